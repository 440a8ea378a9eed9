"""Time one fit in a process of its own, and print a line of JSON.

usage: one_fit.py silvafit|mixedlm-rs CASE PLACE LABEL TABLE.pickle
"""

import importlib
import importlib.util
import json
import sys

import numpy as np
import pandas as pd

import silvafit as sf
from cases import CASES
from measuring import best_of, with_peak

PACKAGE_MISSING = 3


def main() -> None:
    library, name, place, label, table = sys.argv[1:]
    case, frame = CASES[name][int(place)], pd.read_pickle(table)

    def ours() -> dict[str, float]:
        """The estimates are read on the clock, so that no work can be put off until after it."""
        fit = sf.fit(case.formulas[label], frame, **case.options)
        return {"sigma": fit.sigma, "loglik": fit.loglik, "last": fit.fitted[-1]}

    def theirs() -> dict[str, float]:
        model = importlib.import_module("mixedlm_rs").mixedlm(
            "y ~ np.log(d) + np.log(h)", frame, groups=frame["plot"], re_formula="~np.log(d)"
        )
        fit = model.fit()
        return {"sigma": float(np.sqrt(fit.scale)), "loglik": fit.llf}

    if library != "silvafit":
        if importlib.util.find_spec("mixedlm_rs") is None:
            sys.exit(PACKAGE_MISSING)
        importlib.import_module("mixedlm_rs")
    work, repeats = (ours, case.repeats) if library == "silvafit" else (theirs, case.peer_repeats)
    megabytes = with_peak(work)[1]
    seconds, estimates = best_of(repeats, work)
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, **estimates}))


if __name__ == "__main__":
    main()
