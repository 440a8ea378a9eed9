"""Keep a file of each kind that has none, with the numbers that it gave before it was saved.

    cd tests && python -m saving.keep

Kept files stand for users' files, so they are never written again.
"""

import json

import numpy as np

from saving.contents import KEPT
from saving.kinds import KINDS, LATER, lasting_numbers, made, quietly


def keep(name, model, rows):
    if not (path := KEPT / f"{name}.sfm").exists():
        numbers, _ = quietly(lasting_numbers, model)
        model.save(path, rows=rows)
        plain = {key: np.where(np.isnan(x), None, x).tolist() for key, x in numbers.items()}
        path.with_suffix(".json").write_text(json.dumps(plain) + "\n")


if __name__ == "__main__":
    for kind in KINDS.keys() - LATER.keys():
        keep(kind, made(kind), True)
    keep("without_rows", made("components"), False)
