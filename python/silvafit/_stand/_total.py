"""From a tree list to a stand's total, with its error budget."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Array, Floats, Positions, first_true
from .._drawn import Drawn
from .._errors import DataError, DataWarning, ExtrapolationWarning, warn
from .._formula import Column, factor, parse_grouping
from .._html import report_html, table_html
from .._model import (
    Model,
    Request,
    check_choice,
    check_level,
    interval_columns,
    measurement_sds,
    range_reports,
)
from .._named import Named
from .._native import core, thread_count
from .._progress import Progress
from .._simulation import check_draws, checked_seed
from .._table import Source, Table, as_source, cross
from ._inventory import labels_of, read_inventory, refuse_rows
from ._variances import PARTS, MonteCarlo, Stand, Variances, analytic

Method = Callable[[Model, Stand, Floats], Variances]


@dataclass(frozen=True, eq=False, repr=False)
class StandTotal(Drawn):
    """The result of `stand_total`.

    `variances` has the four parts of se²: sampling, model, residual and measurement. `plots` has
    each plot's value per unit area, and `groups` the totals that `by` asked for. `df` is the
    interval's degrees of freedom, and `seed` repeats a simulation. `total["stem"]` is a
    component's total.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    df: float
    variances: Mapping[str, float]
    plots: Table
    groups: Table | None
    seed: int | None
    _heading: str
    _components: Mapping[str, "StandTotal"] = field(default_factory=Named)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self._components)

    def __getitem__(self, component: str) -> "StandTotal":
        return self._components[component]

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def _repr_html_(self) -> str:
        figure = self._figure
        totals = [("total", self), *((name, self[name]) for name in self.components)]
        estimates = [[x, *map(figure, (t.estimate, t.se, t.lower, t.upper))] for x, t in totals]
        errors = [
            [part, figure(math.sqrt(variance)), f"{variance / self.se**2 if self.se else 0:.1%}"]
            for part, variance in self.variances.items()
        ]
        level = f"{100 * self.level:g}%"
        return report_html(
            [self._heading],
            table_html(["", "estimate", "se", f"{level} lower", f"{level} upper"], estimates),
            table_html(["error", "sd", "of variance"], errors),
            "" if self.groups is None else self.groups._repr_html_(),
        )

    def __repr__(self) -> str:
        figure = self._figure
        margin = (
            f" (± {(self.upper - self.lower) / 2 / abs(self.estimate):.1%})"
            if self.estimate
            else ""
        )
        lines = [
            self._heading,
            f"estimate {figure(self.estimate)}, se {figure(self.se)}",
            f"{100 * self.level:g}% interval {figure(self.lower)} to {figure(self.upper)}{margin}",
            "",
            f"{'error':<12}{'sd':>14}{'of variance':>13}",
        ]
        for part, variance in self.variances.items():
            share = variance / self.se**2 if self.se else 0.0
            lines.append(f"{part:<12}{figure(math.sqrt(variance)):>14}{share:>13.1%}")
        if self._components:
            width = max(12, *(len(name) + 1 for name in self._components))
            lines += ["", f"{'component':<{width}}{'estimate':>14}{'se':>13}"]
            for name, total in self._components.items():
                lines.append(f"{name:<{width}}{figure(total.estimate):>14}{figure(total.se):>13}")
        return "\n".join(lines if self.groups is None else [*lines, "", repr(self.groups)])

    def _figure(self, value: float) -> str:
        """To the third digit of the standard error."""
        unit = self.se or abs(self.estimate) / 1000 or 1
        return f"{value:,.{max(0, 2 - math.floor(math.log10(unit)))}f}"


def stand_total(
    model: Model,
    trees: Any,
    *,
    plot: str,
    plot_area: float | str | None = None,
    stand_area: float | str | Mapping[Any, float] | None = None,
    plots: Any = None,
    strata: str | None = None,
    expansion: str | None = None,
    by: str | None = None,
    finite_population: bool = False,
    method: str = "analytic",
    errors: Mapping[str, Any] | None = None,
    draws: int = 10_000,
    seed: int | None = None,
    level: float = 0.95,
    correction: str = "normal",
    random: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> StandTotal:
    """The mean of the plots' values per unit area, times `stand_area` if given, with its errors.

    `plot` names the column of plots, and `plot_area` is a number or a column. `plots` is a table of
    all plots, so that empty ones count. `strata` names a column; `stand_area` is then a dict or a
    column of their areas, without which strata weigh as their numbers of plots. `expansion` names
    a column of how many trees each stands for: in its plot, or per unit area without `plot_area`.
    `by` names a column, or crossed expressions, by whose groups totals are wanted too.

    `method="monte_carlo"` simulates the same four variances as the formulas give. The estimate is
    the same by either method: on the original scale, with its bias corrected.
    """
    if not isinstance(model, Model):
        raise TypeError(
            f"stand_total takes a model and then the trees, not a {type(model).__name__}."
        )
    check_level(level)
    check_choice("method", method, ("analytic", "monte_carlo"))
    check_draws(draws, 2)
    thread_count(threads)
    source = as_source(trees)
    inventory = read_inventory(
        source, plot, plot_area, stand_area, plots, strata, expansion, finite_population
    )
    request = _request(model, source, correction, random, errors)
    group, labels = _groups(source, by)
    stand = Stand(source, inventory, request, group, len(labels))
    _warn_of_caveats(model, stand)
    simulated, seed = method == "monte_carlo", checked_seed(seed)
    how = f"{draws:,} draws" if simulated else "analytic"
    report = _Report(stand, level, labels, stand_area is None, how, seed if simulated else None)
    components = model._component_models()
    with Progress("stand_total", progress if simulated else False) as shown:
        advance = shown.counter(draws * (1 + len(components)), "draws")
        run: Method = MonteCarlo(draws, seed, threads, advance) if simulated else analytic
        totals = Named((name, report.total(part, run)) for name, part in components.items())
        return replace(report.total(model, run), _components=totals)


def _request(model: Model, trees: Source, correction: str, random: bool, errors: Any) -> Request:
    request = Request("prediction", "original", correction, random).checked()
    if (lacking := model._complete_rows(trees, random).lacking).any():
        gaps = {x: trees.missing(x) for x in model._inputs(random) if x in trees}
        names = [repr(x) for x, gap in gaps.items() if gap is not None and gap[lacking].any()]
        refuse_rows(lacking, trees, f"no prediction, for want of {' or '.join(names)}")
    return replace(request, errors=measurement_sds(errors, trees, model._measured_inputs(random)))


def _groups(trees: Source, by: str | None) -> tuple[Positions, Array]:
    if by is None:
        return np.zeros(trees.n, np.intp), np.empty(0)
    if not isinstance(by, str):
        raise TypeError(f"by must be a column's name or an expression, not {by!r}.")
    variables = (Column(by),) if by in trees else parse_grouping(by)
    groups = cross([factor(x, trees) for x in variables])
    refuse_rows(groups.codes < 0, trees, f"no group in {by!r}")
    labels = labels_of(trees, by, groups.levels) if by in trees else np.array(groups.levels)
    return groups.codes.astype(np.intp), labels


def _predictions(model: Model, stand: Stand) -> Floats:
    trees = stand.trees
    predictions = model._estimate_for(trees, stand.request) if trees.n else np.empty(0)
    refuse_rows(~np.isfinite(predictions), trees, "no finite prediction")
    return predictions


def _refuse_overflow(variances: Variances) -> None:
    if (part := first_true(~np.isfinite(variances.totals.sum(axis=1)))) is not None:
        raise DataError(
            f"the total's {PARTS[part]} variance is not finite. Check the inputs' units, and that "
            "the coefficients and sigma are on the scale of the formula's left side."
        )


def _warn_of_caveats(model: Model, stand: Stand) -> None:
    trees, random = stand.trees, stand.request.random
    if not trees.n:
        return
    unknown = model._lacks_variance(trees, random)
    refuse_rows(unknown, trees, "no residual variance, for want of a weight or a group")
    _, flags, caveats = model._ask("flags", trees, stand.request, 0.95, True)
    if reports := range_reports(caveats, trees):
        outside = ~model.in_range(trees)
        terms = stand.inventory.weights * _predictions(model, stand)
        warn(
            f"{int(outside.sum()):,} of {trees.n:,} trees, with "
            f"{terms[outside].sum() / (terms.sum() or math.inf):.1%} of the total, lie outside the "
            f"model's range: {'; '.join(reports)}. Use in_range() to find them.",
            ExtrapolationWarning,
        )
    if model._unreported:
        warn(
            f"the total's error leaves out that of the {' and of the '.join(model._unreported)}, "
            "which the equation does not give.",
            DataWarning,
        )
    model._warn_left_out(trees, "prediction")
    model._warn_of_others(caveats, flags, trees)


@dataclass(frozen=True)
class _Report:
    """What the totals of a model and of its components have in common."""

    stand: Stand
    level: float
    group_labels: Array
    per_area: bool
    how: str
    seed: int | None

    def total(self, model: Model, method: Method) -> StandTotal:
        inventory = self.stand.inventory
        values = self.stand.plot_values(_predictions(model, self.stand))
        with np.errstate(over="ignore", invalid="ignore"):
            variances = method(model, self.stand, values)
        _refuse_overflow(variances)
        of_totals, of_plots = self._model_df(model, values, variances)
        df = self._degrees_of_freedom(values, variances, of_totals)
        columns = self._totals(inventory.shares @ values, variances, df)
        plots = interval_columns(values[:, 0], variances.plots.sum(axis=0), self.level, of_plots)
        groups = {"group": self.group_labels} | {name: x[1:] for name, x in columns.items()}
        estimate, se, lower, upper = (float(x[0]) for x in columns.values())
        return StandTotal(
            estimate=estimate,
            se=se,
            lower=lower,
            upper=upper,
            level=self.level,
            df=float(df[0]),
            variances=Named(zip(PARTS, variances.totals[:, 0].tolist(), strict=True)),
            plots=Table({"plot": inventory.labels} | plots),
            groups=Table(groups) if self.stand.group_count else None,
            seed=self.seed,
            _heading=self._heading(model),
        )

    def _model_df(self, model: Model, values: Floats, variances: Variances) -> list[Floats]:
        """Those of the model's and the residual's parts of each total, and of each plot's whole."""
        found = [analytic(x, self.stand, values) for x in model._neighbours()]
        simulated = found and variances.deviations is not None
        found.insert(0, analytic(model, self.stand, values) if simulated else variances)
        parts = [x.totals[1:3].sum(axis=0) for x in found], [x.plots.sum(axis=0) for x in found]
        return [model._satterthwaite(np.column_stack(x)) for x in parts]

    def _degrees_of_freedom(self, values: Floats, variances: Variances, of_model: Floats) -> Floats:
        """Satterthwaite's, from the strata's and the model's. Measurement errors count as known."""
        inventory = self.stand.inventory
        strata, fitted = inventory.sampling_variances(values), variances.totals[1:3].sum(axis=0)
        whole = strata.sum(axis=0) + fitted + variances.totals[3]
        whole = np.where(whole > 0, whole, 1.0)
        inverse = (1 / np.maximum(inventory.counts - 1, 1)) @ np.square(strata / whole)
        with np.errstate(divide="ignore"):
            df: Floats = 1 / (inverse + np.square(fitted / whole) / of_model)
        return df

    def _totals(self, estimate: Floats, variances: Variances, df: Floats) -> dict[str, Floats]:
        """Simulated bounds are the draws' percentiles about the estimate. Those of a few resampled
        plots lie too close, so they are moved apart to the width of Student's interval."""
        se = np.sqrt(variances.totals.sum(axis=0))
        half = se * [core.t_critical(self.level, x) for x in df]
        below, above = -half, half
        if variances.deviations is not None:
            tails = [(1 - self.level) / 2, (1 + self.level) / 2]
            low, high = np.quantile(variances.deviations, tails, axis=1)
            usable = (low < 0) & (high > 0)
            stretch = np.maximum(2 * half / np.where(usable, high - low, 1.0), 1)
            below, above = np.where(usable, stretch * [low, high], [below, above])
        return {
            "estimate": estimate,
            "se": se,
            "lower": estimate + below,
            "upper": estimate + above,
        }

    def _heading(self, model: Model) -> str:
        inventory, plots = self.stand.inventory, self.stand.plot_count
        extent = (
            "per unit area" if self.per_area else f"on an area of {inventory.areas.sum():,.10g}"
        )
        strata = f" in {len(inventory.areas):,} strata" * (len(inventory.areas) > 1)
        return (
            f"{model.response} {extent}, from {self.stand.trees.n:,} trees on {plots:,} "
            f"plot{'s' * (plots > 1)}{strata} ({self.how})"
        )
