"""Which fits' likelihoods can be set beside each other, and tests of the nested ones."""

import math
from collections.abc import Mapping
from itertools import permutations
from typing import Any

from .._model import Fit, Likelihood, Model
from ._reference import same_values


class Likelihoods:
    def __init__(self, models: Mapping[str, Model]) -> None:
        self._names = list(models)
        self._fits = {name: x for name, x in models.items() if isinstance(x, Fit) and x._keeps_rows}
        found = {name: fit._likelihood() for name, fit in self._fits.items()}
        self.of = {name: own for name, own in found.items() if own is not None}

    def why_no_aic(self) -> str | None:
        """Why the fits' AICs cannot be ranked, if they cannot."""
        if lacking := [name for name in self._names if name not in self.of]:
            return f"{lacking[0]!r} has no likelihood of its response alone"
        first, *others = self._names
        for name in others:
            if not same_values(self.of[first].observed, self.of[name].observed):
                return f"{first!r} and {name!r} are likelihoods of the response on different scales"
        return None

    def why_no_loglik(self) -> str | None:
        """The same for the log-likelihoods, given that the AICs can be."""
        first, *others = self._names
        for name in others:
            own, other = self.of[first].restricted, self.of[name].restricted
            if (own is None) != (other is None):
                return f"one of {first!r} and {name!r} is fitted by REML and one by ML"
            if own != other:
                return f"{first!r} and {name!r} are fitted by REML with different fixed effects"
        return None

    def tests(self) -> dict[str, dict[str, Any]]:
        """Each fit against the smallest one that contains it: nested_in, chi2, df and p."""
        tests = {
            x: {"nested_in": "", "chi2": math.nan, "df": math.nan, "p": math.nan}
            for x in self._names
        }
        pairs = sorted(permutations(self.of, 2), key=lambda pair: self.of[pair[1]].parameters)
        for name, larger in pairs:
            own, other = self.of[name], self.of[larger]
            if (
                not tests[name]["nested_in"]
                and other.parameters > own.parameters
                and _comparable(own, other)
                and self._fits[name]._nested_in(self._fits[larger])
            ):
                tests[name] = {"nested_in": larger, **_ratio_test(own, other)}
        return tests


def _comparable(own: Likelihood, other: Likelihood) -> bool:
    return own.restricted == other.restricted and same_values(own.observed, other.observed)


def _ratio_test(smaller: Likelihood, larger: Likelihood) -> dict[str, float]:
    chi2, df = max(2 * (larger.value - smaller.value), 0.0), larger.parameters - smaller.parameters
    return {"chi2": chi2, "df": df, "p": chi_square_tail(chi2, round(df))}


def chi_square_tail(x: float, df: int) -> float:
    """A finite sum for whole degrees of freedom: Q(a + 1, t) = Q(a, t) + tᵃe⁻ᵗ/Γ(a + 1)."""
    if not 0 < (t := x / 2) < math.inf:
        return 1.0 if t == 0 else 0.0 if t > 0 else math.nan
    shapes = [df % 2 / 2 + step for step in range(df // 2)]
    terms = [math.exp(a * math.log(t) - t - math.lgamma(a + 1)) for a in shapes]
    return min(math.fsum(terms) + df % 2 * math.erfc(math.sqrt(t)), 1.0)
