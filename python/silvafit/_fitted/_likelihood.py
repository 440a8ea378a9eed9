"""A likelihood, with what it takes to say whether another can be set beside it."""

from dataclasses import dataclass

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Likelihood:
    """`observed` holds the values whose density this is, on the model's scale: one a row, or a
    column for each response of a joint likelihood. `parameters` counts all that were estimated,
    σ and other variances included. `restricted` is None for ML, and names the fixed effects that
    REML took out. `conditional_aic` stands in for the usual AIC where effects are penalised."""

    value: float
    parameters: float
    observed: Floats
    restricted: frozenset[str] | None = None
    conditional_aic: float | None = None

    @property
    def aic(self) -> float:
        if self.conditional_aic is None:
            return 2 * (self.parameters - self.value)
        return self.conditional_aic
