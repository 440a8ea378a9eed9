"""Run the C host of examples/, built for any platform, on a file of every kind of model, and
compare its intervals with Python's. The arguments are its command."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from saving.kinds import KINDS, made, new_trees

warnings.simplefilter("ignore")
new, gaps = new_trees(), {}
lines = [",".join(map(str, row)).replace("nan", "") for row in zip(*new.values(), strict=True)]
with tempfile.TemporaryDirectory() as folder:
    files = Path(folder, "model.sfm"), Path(folder, "trees.csv")
    files[1].write_text("\n".join([",".join(new), *lines]), encoding="utf-8")
    for kind in sorted(KINDS.keys() - {"yields"}):
        made(kind).save(files[0])
        output = subprocess.check_output([*sys.argv[1:], *files], encoding="utf-8")
        found = np.array([x.split(",")[:3] for x in output.splitlines()[-len(lines) :]], float)
        interval = made(kind).interval(new, kind="prediction", scale="original")
        expected = np.column_stack([interval[x] for x in ("estimate", "lower", "upper")])
        np.testing.assert_allclose(found, expected, rtol=1e-10, err_msg=kind)
        gaps[kind] = np.nanmax(np.abs(found / expected - 1))
print(f"{len(gaps)} kinds of model, whose figures differ by at most {max(gaps.values()):.1e}")
