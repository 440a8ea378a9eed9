"""The rows of one fit, evaluated."""

from dataclasses import dataclass, replace
from typing import Any

from .._arrays import Floats
from .._design import Rows
from .._errors import FormulaError
from .._formula import Formula
from .._model import select_rows
from .._table import Factor, Source, as_source
from .._variance import ResidualVariance, VarGroups, VarianceModel, Weights


@dataclass(frozen=True)
class Sample:
    """`weights` are the engine's: those of `weighting`, over a known `variance`'s variances."""

    rows: Rows
    responses: list[Floats]
    weighting: Weights | None
    weights: Floats | None
    variance: VarianceModel | None
    groups: Factor | None

    @classmethod
    def read(
        cls, formula: Formula, data: Any, weights: Any, variance: VarianceModel | None, missing: str
    ) -> "Sample":
        source, weighting = select(formula, formula.columns, data, weights, variance, missing)
        return cls.of(formula, source, weighting, variance)

    @classmethod
    def of(
        cls,
        formula: Formula,
        source: Source,
        weighting: Weights | None,
        variance: VarianceModel | None,
    ) -> "Sample":
        """From complete rows with weights above zero."""
        rows = Rows(source)
        responses = [rows.numbers(response) for response in formula.responses]
        groups = variance._fittable(source) if isinstance(variance, VarGroups) else None
        weights = weighting.values(source) if weighting else None
        sample = cls(rows, responses, weighting, weights, variance, groups)
        return sample.under(variance) if variance and variance._known else sample

    def under(self, variance: VarianceModel) -> "Sample":
        """With a known variance model taken into the weights, which must not hold one yet."""
        given = 1.0 if self.weights is None else self.weights
        return replace(
            self,
            variance=variance,
            weights=given / ResidualVariance(1.0, variance).variances(self.rows.source),
        )


def select(
    formula: Formula,
    columns: tuple[str, ...],
    data: Any,
    weights: Any,
    variance: VarianceModel | None,
    missing: str,
) -> tuple[Source, Weights | None]:
    """The rows with a weight, and values in `columns` and for the variance model."""
    check_offsets(formula)
    source, weighting = as_source(data), None
    if weights is not None:
        weighting, source = Weights.attach(weights, source)
    if variance is not None:
        check_variance(variance)
        columns += tuple(variance._columns(source))
    return select_rows(source, columns, weighting, missing), weighting


def check_offsets(formula: Formula) -> None:
    if len(formula.responses) > 1 and formula.offsets:
        raise FormulaError(
            "an offset cannot be shared out between components. Subtract it from the "
            "component that it belongs to."
        )


def check_variance(variance: VarianceModel) -> None:
    if not isinstance(variance, VarianceModel):
        raise TypeError(
            "variance must be a variance model such as VarPower('d') or VarGroups('g'), not "
            f"{variance!r}."
        )
    if isinstance(variance, VarGroups) and variance.sd is not None:
        raise ValueError(
            "a fit estimates its groups' standard deviations, so leave out sd=. To keep known "
            "ones, pass weights of 1/sd^2, or hold= an earlier fit."
        )
