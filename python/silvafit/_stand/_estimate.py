"""From a stand's sums and their variances to estimates, intervals and budgets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, Floats, first_true
from .._errors import DataError, DataWarning, ExtrapolationWarning, warn
from .._model import Model, check_choice, check_level, interval_columns, range_reports
from .._named import Named
from .._native import thread_count
from .._progress import Progress
from .._simulation import check_draws, checked_seed
from .._table import Table
from ._freedom import inverse_model_df
from ._labels import refuse_rows
from ._monte_carlo import MonteCarlo, Simulated
from ._results import StandTotal
from ._stand import Stand
from ._variances import PARTS, Sources, analytic

# Errors that cancel between two dates leave about this share of a stock, from rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Method:
    """The options that say how the errors are found and shown."""

    name: str
    draws: int
    seed: Any
    level: float
    threads: int | None
    progress: bool | None

    def checked(self) -> "Method":
        check_level(self.level)
        check_choice("method", self.name, ("analytic", "monte_carlo"))
        check_draws(self.draws, 2)
        thread_count(self.threads)
        seed = checked_seed(self.seed)
        return replace(self, seed=seed if self.name == "monte_carlo" else None)

    def totals(
        self, job: str, model: Model, stand: Stand, predictions: Floats, headings: Sequence[str]
    ) -> list[StandTotal]:
        """One for each sum, with its components. A heading follows the response's name."""
        _warn_of_caveats(model, stand, predictions)
        simulated, components = self.seed is not None, model._component_models()
        with Progress(job, self.progress if simulated else False) as shown:
            advance = shown.counter(self.draws * len(headings) * (1 + len(components)), "draws")
            run = MonteCarlo(self.draws, self.seed, self.threads, advance) if simulated else None
            parts = {
                name: list(self._totals(x, stand, predicted(x, stand), run, headings))
                for name, x in components.items()
            }
            return [
                replace(total, _components=Named((name, x[k]) for name, x in parts.items()))
                for k, total in enumerate(self._totals(model, stand, predictions, run, headings))
            ]

    def _totals(
        self,
        model: Model,
        stand: Stand,
        predictions: Floats,
        run: MonteCarlo | None,
        headings: Sequence[str],
    ) -> Iterator[StandTotal]:
        of_cells = stand.cells.sums(predictions)
        values = [stand.plot_values(of, of_cells) for of in stand.sums]
        with np.errstate(over="ignore", invalid="ignore"):
            found = analytic(model, stand)
            drawn = list(run(model, stand, values)) if run else [None] * len(values)
            sampled = [_sampling(stand, own) for own in values]
        least = _rounding(stand, predictions)
        parts = [_parts(x[1], found[k], drawn[k], least) for k, x in enumerate(sampled)]
        wholes = [x[1] + sum(y.values()) for x, y in zip(sampled, found, strict=True)]
        of_model = inverse_model_df(model, stand, found, wholes)
        inventory = stand.inventory
        how = f"{self.draws:,} draws" if run else "analytic"
        for k, (estimates, sampling, inverse_df) in enumerate(sampled):
            variances, whole = parts[k], wholes[k]
            with np.errstate(divide="ignore", invalid="ignore"):
                inverse = of_model[k] + np.square(sampling / whole) * inverse_df
                df = np.where(whole > 0, 1 / inverse, np.inf)
            columns = interval_columns(estimates, variances.sum(axis=0), self.level, df)
            if simulated := drawn[k]:
                _lean(columns, simulated.deviations, self.level)
            estimate, se, lower, upper = (float(x[0]) for x in columns.values())
            _, of_groups, of_strata, of_plots = (
                {name: x[places] for name, x in columns.items()} for places in stand.places
            )
            yield StandTotal(
                estimate=estimate,
                se=se,
                lower=lower,
                upper=upper,
                level=self.level,
                df=float(df[0]),
                variances=Named(zip(PARTS, variances[:, 0].tolist(), strict=True)),
                budget=_budget(found[k], variances[:, 0]),
                plots=Table({"plot": inventory.labels} | of_plots),
                strata=_table("stratum", inventory.strata, of_strata),
                groups=_table("group", stand.groups, of_groups),
                seed=self.seed,
                _heading=f"{model.response} {headings[k]} ({how})",
                _components=Named(),
            )


def _table(name: str, labels: Array, columns: dict[str, Floats]) -> Table | None:
    return Table({name: labels} | columns) if len(labels) else None


def predicted(model: Model, stand: Stand) -> Floats:
    trees = stand.trees
    predictions = model._estimate_for(trees, stand.request) if trees.n else np.empty(0)
    refuse_rows(~np.isfinite(predictions), trees, "no finite prediction")
    return predictions


def _sampling(stand: Stand, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Each figure's estimate, its sampling variance, and the inverse of the degrees of freedom of
    that, which are Satterthwaite's over the strata."""
    inventory, count, none = stand.inventory, len(stand.inventory.strata), np.zeros(len(values))
    inverses, strata = 1 / np.maximum(inventory.counts - 1, 1), inventory.sampling_variances(values)
    variances, (means, of_means) = strata.sum(axis=0), inventory.own_means(values[:, 0])
    pooled = inverses @ np.square(strata / np.where(variances > 0, variances, 1.0))
    return (
        np.concatenate([inventory.shares @ values, means[:count], values[:, 0]]),
        np.concatenate([variances, of_means[:count], none]),
        np.concatenate([pooled, inverses[:count], none]),
    )


def _rounding(stand: Stand, predictions: Floats) -> Floats:
    """The variance of each figure that cannot be told from zero."""
    cells, least = stand.cells, np.zeros(stand.places[3].stop)
    if cells.pairs:
        sizes = np.abs(cells.density[: cells.pairs] * predictions[: cells.pairs])
        least[:] = sizes.sum() / stand.plot_count
        least[: stand.places[1].stop] *= stand.inventory.shares.sum()
    return np.square(_ROUNDING * least)


def _parts(sampling: Floats, sources: Sources, drawn: Simulated | None, least: Floats) -> Floats:
    """Parts × figures."""
    parts = np.zeros((len(PARTS), len(sampling)))
    parts[0] = sampling
    if drawn:
        resampled = len(drawn.deviations)
        parts[0, :resampled], parts[1:] = drawn.variances[0, :resampled], drawn.variances[1:]
    else:
        for (part, _), variances in sources.items():
            parts[PARTS.index(part)] += variances
    if (place := first_true(~np.isfinite(parts[:, 0]))) is not None:
        raise DataError(
            f"the total's {PARTS[place]} variance is not finite. Check the inputs' units, and that "
            "the coefficients and sigma are on the scale of the formula's left side."
        )
    return np.where(parts < least, 0.0, parts)


def _lean(columns: dict[str, Floats], deviations: Floats, level: float) -> None:
    """Simulated bounds are the draws' percentiles about the estimate. Those of a few resampled
    plots lie too close, so they are moved apart to the width of Student's interval."""
    estimate, se, lower, upper = (x[: len(deviations)] for x in columns.values())
    low, high = np.quantile(deviations, [(1 - level) / 2, (1 + level) / 2], axis=1)
    usable = (low < 0) & (high > 0) & (se > 0)
    stretch = np.maximum((upper - lower)[usable] / (high - low)[usable], 1)
    lower[usable] = estimate[usable] + stretch * low[usable]
    upper[usable] = estimate[usable] + stretch * high[usable]


def _budget(sources: Sources, parts: Floats) -> Table:
    """A simulation gives only the parts, which their sources share as they do in the formulas."""
    rows = [("plots", "sampling", parts[0])]
    for part, variance in zip(PARTS[1:], parts[1:], strict=True):
        own = {name: x[0] for (of, name), x in sources.items() if of == part}
        whole = sum(own.values())
        if variance and not 0 < whole < math.inf:
            rows.append((" and ".join(own) or part, part, variance))
        else:
            rows += [
                (name, part, variance * (x / whole)) for name, x in own.items() if x and variance
            ]
    names, of, variances = map(np.array, zip(*rows, strict=True))
    shares = variances / (parts.sum() or 1)
    return Table({"source": names, "part": of, "variance": variances, "share": shares})


def _warn_of_caveats(model: Model, stand: Stand, predictions: Floats) -> None:
    trees = stand.trees
    if not trees.n:
        return
    _, flags, caveats = model._ask("flags", trees, stand.request, 0.95, True)
    if reports := range_reports(caveats, trees):
        outside = ~model.in_range(trees)
        terms = (stand.sums[0].weights * stand.shares)[stand.cells.of_row] * stand.cells.density
        terms = np.abs(terms * predictions)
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
