"""Fit one awkward model, and set its log-likelihood beside the dense optimiser's."""

import warnings
from dataclasses import dataclass

import numpy as np

import silvafit as sf
from robustness.awkward_models import Case, awkward_case
from robustness.dense_optimum import Likelihood

TOLERANCE = 0.001


@dataclass(frozen=True)
class Verdict:
    """`exact` is the true log-likelihood at the fit's variances, and `nearby` the optimum that a
    descent from there reaches. `best` is the higher of that and the optimum from many starts."""

    case: Case
    said: list
    reported: float = np.nan
    exact: float = np.nan
    nearby: float = np.nan
    best: float = np.nan

    @property
    def passed(self):
        return abs(self.reported - self.best) <= TOLERANCE

    @property
    def diagnosis(self):
        if np.isnan(self.reported):
            return "refused"
        if self.reported > self.best or self.best - self.exact <= TOLERANCE:
            return "inaccurate likelihood"
        return "stopped short" if self.nearby - self.exact > TOLERANCE else "another optimum"


def verdict_on(seed):
    case = awkward_case(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = sf.fit(case.formula, case.table, weights="w", method=case.method, threads=1)
        except ValueError as error:
            return Verdict(case, [repr(error)])
    dense = Likelihood(case.X, case.terms, case.y, case.table["w"], case.method)
    ours = dense.place_of(fit)
    nearby = dense.descend(ours)
    best = dense.exact(min(nearby, dense.best(np.random.default_rng(seed)), key=dense.loss))
    said = [warning.category.__name__ for warning in caught]
    if abs(fit.loglik - best) <= TOLERANCE:
        return Verdict(case, said, fit.loglik, best=best)
    return Verdict(case, said, fit.loglik, dense.exact(ours), dense.exact(nearby), best)
