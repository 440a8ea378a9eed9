"""Time one fit in a process of its own, and print a line of JSON.

usage: one_fit.py LIBRARY CASE LABEL TABLE.pickle
"""

import importlib
import importlib.util
import json
import re
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cases import CASES, Case
from measuring import best_of, with_peak

PACKAGE_MISSING = 3
# A shared machine has slow spells, so all calls, the peers' too, are repeated for these seconds.
SPAN = 3


def mixedlm_rs(library: Any, formula: str, case: Case, frame: pd.DataFrame) -> dict[str, float]:
    fit = library.mixedlm("y ~ ld + lh", frame, groups=frame["plot"], re_formula="~ld").fit()
    return {"sigma": float(np.sqrt(fit.scale)), "loglik": fit.llf}


def glmm(library: Any, formula: str, case: Case, frame: pd.DataFrame) -> dict[str, float]:
    """With as few of its tests as it allows."""
    family = case.options.get("family", "gaussian").replace("_", "")
    quick = {"satterthwaite": False} if family == "gaussian" else {"wald_se": "rx"}
    return {"loglik": library.fit(frame, formula, family, anova_test="Wald", **quick).loglik}


def gpboost(library: Any, formula: str, case: Case, frame: pd.DataFrame) -> dict[str, float]:
    response, *columns = re.findall(r"\w+", formula.partition("(")[0])
    likelihood = case.options["family"].replace("binomial", "bernoulli_logit", response == "dead")
    model = library.GPModel(group_data=frame["plot"].cat.codes.to_numpy(), likelihood=likelihood)
    model.fit(y=frame[response].to_numpy(), X=np.c_[np.ones(len(frame)), frame[columns]])
    return {"loglik": -model.get_current_neg_log_likelihood()}


def silvafit(library: Any, formula: str, case: Case, frame: pd.DataFrame) -> dict[str, float]:
    """The estimates are read on the clock, so that no work can be put off until after it."""
    fit = case.function(formula, frame, **case.options)
    sigma = getattr(fit, "sigma", None) or getattr(fit, "dispersion", 1.0) ** 0.5
    return {"sigma": sigma, "loglik": fit.loglik, "last": fit.fitted[-1]}


LIBRARIES = {x.__name__.replace("_", "-"): x for x in (silvafit, mixedlm_rs, glmm, gpboost)}


def main() -> None:
    library, name, label, table = sys.argv[1:]
    case, frame, run = CASES[name], pd.read_pickle(table), LIBRARIES[library]
    if importlib.util.find_spec(run.__name__) is None:
        sys.exit(PACKAGE_MISSING)
    work = partial(run, importlib.import_module(run.__name__), case.formulas[label], case, frame)
    repeats = case.repeats if library == "silvafit" else case.peer_repeats
    megabytes = with_peak(work)[1]
    seconds, estimates = best_of(repeats, work, SPAN)
    print(json.dumps({"seconds": seconds, "megabytes": megabytes, **estimates}))


if __name__ == "__main__":
    main()
