"""One term's share of the fit."""

from typing import Any

import numpy as np

from .._arrays import Array, Floats, first_true
from .._design import Grid, Rows
from .._formula import Fixed, Random, Smooth, Term
from .._model import CompleteRows, range_report, warn_of_ranges
from .._named import Named
from .._native import core
from .._table import as_source
from ._coefficients import Coefficients
from ._estimate import Estimate


def effect(
    estimate: Estimate, coefficients: Coefficients, direction: Floats, label: str, data: Any
) -> tuple[dict[str, Array], Floats, Floats, Floats]:
    """The grid's columns if there is no data, the partial effect, its variance and its df."""
    terms = Named(estimate.terms_by_name())[label]
    complete = None
    if data is None:
        rows: Rows = _grid(estimate, terms[0], label)
    else:
        needed = {name for term in terms for name in term.columns}
        complete = CompleteRows(as_source(data), needed)
        rows = Rows(complete.source)
        warn_outside(estimate, needed, rows)
    theta = estimate.coefficients @ direction
    term, found = terms[0], []
    for x in estimate.with_neighbours():
        if isinstance(term, Fixed):
            values, variances = _fixed(x, coefficients, theta, term.label, rows)
        elif isinstance(term, Random):
            # Without fixed parts, since a fixed term may have the group's name.
            _, values, variances = _share(x, theta, term.name, rows, [])
        else:
            values, variances = _penalised(x, theta, term.label, rows)
        found.append((values, x.sigma2(direction) * variances))
    for part in estimate.design.penalised_parts:
        if data is not None and part.random and part.grouping and part.term == term.name:
            part.grouping.warn_of_near_misses(rows)
    columns = np.array([*found[0], estimate.satterthwaite(np.column_stack([x for _, x in found]))])
    values, variances, df = columns if complete is None else complete.spread(columns)
    return rows.columns if isinstance(rows, Grid) else {}, values, variances, df


def warn_outside(estimate: Estimate, columns: set[str], rows: Rows) -> None:
    reports = []
    for x, (lowest, highest) in estimate.ranges.items():
        if columns >= set(x.columns):
            values = rows.numbers(x)
            if (row := first_true(outside := (values < lowest) | (values > highest))) is not None:
                found = int(outside.sum()), rows.source.position(row), values[row]
                reports.append(
                    range_report(x.text if x.operands else x.label, *found, lowest, highest)
                )
    warn_of_ranges(reports)


def random_effects(
    estimate: Estimate, direction: Floats, name: str
) -> tuple[dict[str, Any], Floats, Floats]:
    """The columns that name the levels, their BLUPs, and those errors' variances over σ²."""
    penalised = estimate.design.penalised
    known = Named(
        (label, (n, c)) for n, part in penalised.items() for label, c in part.effects().items()
    )
    number, combination = known[name]
    levels = penalised[number].shape[0]
    margin = None, [np.full(levels, weight) for weight in combination]
    block = core.Link(number, None, None), np.arange(levels, dtype=np.int32), [margin]
    design = estimate.coordinates.design(levels, [block])
    values = design.multiply((estimate.coefficients @ direction)[:, None], 1)[:, 0]
    variances = estimate.solution.row_variances(design, estimate.threads)
    if estimate.report.ratios[Named((x, x) for x in known)[name]] == 0:
        values, variances = np.zeros(levels), np.zeros(levels)
    return dict(penalised[number].level_columns()), values, variances


def _grid(estimate: Estimate, term: Term, name: str) -> Grid:
    design, extents = estimate.design, estimate.extents
    if isinstance(term, Fixed):
        groupings = [design.factors[x] for x in term.variables if x in design.factors]
        return Grid(groupings, {x: extents[x] for x in term.variables if x not in design.factors})
    if isinstance(term, Smooth):
        ranges = {
            x: period or extents[x] for x, period in zip(term.covariates, term.cyclic, strict=True)
        }
        ones = [x for x in term.by if x not in design.factors]
        grouping = design.smooths[term]
        return Grid([grouping] if grouping else [], ranges, ones)
    raise ValueError(f"effect({name!r}) needs data=; ranef() lists a random term's levels.")


def _owned(estimate: Estimate, label: str) -> list[int]:
    return [part.number for part in estimate.design.fixed_parts if label in part.owners]


def _fixed(
    estimate: Estimate, coefficients: Coefficients, theta: Floats, label: str, rows: Rows
) -> tuple[Floats, Floats]:
    design = estimate.design
    chosen = [i for i, column in enumerate(coefficients.columns) if column.term == label]
    units = np.zeros((design.coordinates.size, len(chosen)))
    units[[design.index(coefficients.columns[i]) for i in chosen], np.arange(len(chosen))] = 1
    x = design.columns(rows, None, _owned(estimate, label), label).multiply(units, 1)
    functionals = coefficients.functionals[:, chosen]
    return x @ (theta @ functionals), ((x @ estimate.covariance(functionals)) * x).sum(axis=1)


def _share(
    estimate: Estimate, theta: Floats, label: str, rows: Rows, fixed: list[int]
) -> tuple[core.Design, Floats, Floats]:
    """The columns of a penalised term and of some `fixed` parts, their sum, and its variance."""
    design = estimate.design
    parts = {n: part for n, part in design.penalised.items() if part.term == label}
    columns = estimate.columns(rows, [*fixed, *parts], label)
    variances = estimate.solution.row_variances(columns, estimate.threads)
    for number in parts:
        if (root := estimate.new_levels[number]) is not None:
            loadings = design.unknown_loadings(number, rows, estimate.values[number], root)
            variances += np.square(loadings).sum(axis=1)
    return columns, columns.multiply(theta[:, None], estimate.threads)[:, 0], variances


def _penalised(estimate: Estimate, theta: Floats, label: str, rows: Rows) -> tuple[Floats, Floats]:
    columns, values, variances = _share(estimate, theta, label, rows, _owned(estimate, label))
    if centring := estimate.design.centrings.get(label):
        means = estimate.coordinates.functionals(
            centring.functionals(estimate.design.coordinates.starts)
        )
        solved = estimate.solution.solve(means)
        ((codes, _),) = estimate.design.places(centring.indicators[0].number, rows, np.empty(0))
        curve = np.zeros(rows.n, int) if codes is None else codes
        covariances = columns.multiply(solved, estimate.threads)[np.arange(rows.n), curve]
        values -= (theta @ means)[curve]
        variances += (means * solved).sum(axis=0)[curve] - 2 * covariances
    return values, variances
