"""The rows of one fit, evaluated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._design import Design, Grouping, Rows
from .._engine import Family, Problem
from .._errors import FormulaError
from .._formula import Fixed, Formula, Term
from .._model import select_rows
from .._table import Factor, Source, as_source
from .._variance import ResidualVariance, VarianceModel, Weights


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
    def of(
        cls,
        formula: Formula,
        source: Source,
        weighting: Weights | None,
        variance: VarianceModel | None,
        levels: tuple[str, ...] | None = None,
    ) -> "Sample":
        """From complete rows with weights above zero. Rows that are not a whole fit's come with
        its residual groups' `levels`, which are empty until they are known."""
        rows = Rows(source)
        responses = [rows.numbers(response) for response in formula.responses]
        groups = None
        if variance:
            groups = variance._fittable(source) if levels is None else variance._factor(source)
        if groups and levels:
            groups = Factor(groups.recode(levels), levels)
        weights = weighting.values(source) if weighting else None
        sample = cls(rows, responses, weighting, weights, variance, groups)
        return sample.under(variance) if variance and variance._known and not groups else sample

    def check_response(self, formula: Formula, family: Family) -> None:
        label, position = formula.responses[0].label, self.rows.source.position
        family.check_response(label, self.responses[0], self.weighting is not None, position)

    def under(self, variance: VarianceModel) -> "Sample":
        """With a known variance model taken into the weights, which must not hold one yet."""
        given = 1.0 if self.weights is None else self.weights
        return replace(
            self,
            variance=variance,
            weights=given / ResidualVariance(1.0, variance).variances(self.rows.source),
        )


def problem_of(
    design: Design,
    sample: Sample,
    ml: bool,
    threads: int,
    targets: Floats | None = None,
    family: Family | None = None,
) -> Problem:
    if not design.fixed_columns and not design.penalised:
        raise FormulaError("the formula has nothing to fit. For a mean alone, write y ~ 1.")
    rows, groups, starts = sample.rows, sample.groups, design.coordinates.starts
    responses = sample.responses
    for term in design.terms:
        # Their ranges need these too, so the core is given them and does not evaluate them again.
        for x in term.variables if isinstance(term, Fixed) else ():
            if x not in design.factors:
                rows.numbers(x)
    offsets = np.broadcast_to(design.offset(rows), rows.n) if design.formula.offsets else None
    if offsets is not None and not family:
        responses, offsets = [responses[0] - offsets], None
    return Problem(
        coordinates=design.coordinates,
        design=design.columns(rows, threads=threads),
        priors=design.priors(),
        fixed=[design.index(column) for column in design.fixed_columns],
        responses=responses,
        weights=sample.weights,
        ml=ml,
        threads=threads,
        indicators=[
            i for centring in design.centrings.values() for i in centring.indicator_columns(starts)
        ],
        groups=groups.codes if groups else None,
        group_count=len(groups.levels) if groups else 1,
        targets=targets,
        family=family,
        offsets=offsets,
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
        columns += tuple(variance._columns(source))
    return select_rows(source, columns, weighting, missing), weighting


def check_offsets(formula: Formula) -> None:
    if len(formula.responses) > 1 and formula.offsets:
        raise FormulaError(
            "an offset cannot be shared out between components. Subtract it from the "
            "component that it belongs to."
        )


def without_constant_factors(formula: Formula, rows: Rows) -> tuple[Formula, list[Grouping]]:
    """The same model of these rows without such factors, and each factor with its one level."""
    fixed = [term for term in formula.terms if isinstance(term, Fixed)]
    factors = dict.fromkeys(x for term in fixed for x in rows.split(term.variables)[0])
    constant = [x for x in factors if len(rows.factor(x).levels) == 1]
    if not constant:
        return formula, []
    terms: dict[object, Term] = {}
    for term in formula.terms:
        if isinstance(term, Fixed):
            rest = tuple(x for x in term.variables if x not in constant)
            terms.setdefault(frozenset(rest), Fixed(rest))
        else:
            terms[term] = term
    intercept = terms.pop(frozenset(), None) is not None or formula.intercept
    reduced = replace(formula, intercept=intercept, terms=tuple(terms.values()))
    return reduced, [rows.learn((x,)) for x in constant]
