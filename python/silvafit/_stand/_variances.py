"""The four variances of a stand's sums, by formula or by simulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Positions
from .._errors import DataError
from .._model import Error, Independent, Model, Request, group_sums
from .._native import core, thread_count
from .._simulation import Program, Run, Simulator
from .._table import Source
from ._inventory import Inventory

PARTS = ("sampling", "model", "residual", "measurement")


@dataclass(frozen=True)
class Stand:
    """Complete trees in their plots. `group` has each one's among `group_count`, which is zero if
    no totals by group are wanted."""

    trees: Source
    inventory: Inventory
    request: Request
    group: Positions
    group_count: int

    @property
    def plot_count(self) -> int:
        return len(self.inventory.labels)

    def plot_values(self, predictions: Floats) -> Floats:
        """Plots × (the total, then each group), per unit area."""
        inventory, width = self.inventory, max(self.group_count, 1)
        cells = inventory.plot * width + self.group
        values = group_sums(inventory.density * predictions, cells, self.plot_count * width)
        values = values.reshape(-1, width)
        return np.column_stack([values.sum(axis=1), values[:, : self.group_count]])


@dataclass(frozen=True)
class Variances:
    """A row for each of `PARTS`. `totals` has a column for the total and then for each group, and
    `plots` one for each plot. A simulation gives the totals' draws, less their mean, too."""

    totals: Floats
    plots: Floats
    deviations: Floats | None = None


def analytic(model: Model, stand: Stand, values: Floats) -> Variances:
    totals, plots = np.zeros((4, 1 + stand.group_count)), np.zeros((4, stand.plot_count))
    inventory, weights = stand.inventory, stand.inventory.weights
    totals[0] = inventory.sampling_variances(values).sum(axis=0)
    for part, errors in enumerate(_errors(model, stand), start=1):
        for error in errors:
            totals[part, :1] += error.of_sums(weights, np.zeros_like(stand.group), 1)
            if stand.group_count:
                totals[part, 1:] += error.of_sums(weights, stand.group, stand.group_count)
            plots[part] += error.of_sums(inventory.density, inventory.plot, stand.plot_count)
    return Variances(totals, plots)


def _errors(model: Model, stand: Stand) -> list[Sequence[Error]]:
    trees, request = stand.trees, stand.request
    if not trees.n:
        return []
    budget = model._budget(trees, request.random, request.correction)
    measured = np.square(model._changes(trees, request)) if request.errors else ()
    return [budget.model, budget.residual, [*budget.measurement, *map(Independent, measured)]]


@dataclass(frozen=True)
class MonteCarlo:
    """Each draw is summed three times: with drawn coefficients, then with drawn measurements too,
    then with residuals and unknown effects too. What each step adds is that part of the budget."""

    draws: int
    seed: int
    threads: int | None
    advance: Callable[[int], None]

    def __call__(self, model: Model, stand: Stand, values: Floats) -> Variances:
        program, inventory = Program(stand.trees.n), stand.inventory
        run = Run(program, _outputs(model, stand, program), self.seed, self.threads)
        cells = _Cells(stand)
        totals, plots = _Moments(), _Moments()
        resample = _Resampler(inventory, values, program.stream("plots"))
        deviations = np.empty((1 + stand.group_count, self.draws))
        for batch in run.batches(self.draws, 3 * (cells.count + stand.plot_count)):
            sums = run.sums(batch, inventory.density, cells.of_tree, cells.count)
            _check_finite(sums, inventory, cells.plot)
            steps = np.stack([sums[0], sums[2] - sums[1], sums[1] - sums[0]])
            plots.add(cells.by_plot(steps))
            sampling = resample(self.seed, batch, thread_count(self.threads))
            parts = np.concatenate([sampling[None], cells.totals(steps)])
            totals.add(parts)
            deviations[:, batch.start : batch.stop] = parts.sum(axis=0)
            self.advance(len(batch))
        deviations -= deviations.mean(axis=1, keepdims=True)
        of_plots = np.vstack([np.zeros(stand.plot_count), plots.variance()])
        return Variances(totals.variance(), of_plots, deviations)


def _outputs(model: Model, stand: Stand, program: Program) -> list[object]:
    if not stand.trees.n:
        return [0.0] * 3
    request = stand.request
    exact = Simulator(program, stand.trees, "expectation", request.random, request.correction)
    measured = exact.with_errors(request.errors, model._signed_inputs())
    return [model._draw(x) for x in (exact, measured, replace(measured, kind="prediction"))]


class _Cells:
    """The combinations of plot and group in which there are trees."""

    def __init__(self, stand: Stand) -> None:
        width, self._stand = max(stand.group_count, 1), stand
        keys = stand.inventory.plot * width + stand.group
        distinct, self.of_tree = np.unique(keys, return_inverse=True)
        self.plot, self._group = np.divmod(distinct, width)
        self.count = len(distinct)

    def by_plot(self, sums: Floats) -> Floats:
        return _added(sums, self.plot, self._stand.plot_count)

    def totals(self, sums: Floats) -> Floats:
        count = self._stand.group_count
        weighted = sums * self._stand.inventory.shares[self.plot, None]
        groups = _added(weighted, self._group, count) if count else weighted[:, :0]
        return np.concatenate([weighted.sum(axis=1, keepdims=True), groups], axis=1)


def _added(sums: Floats, labels: Positions, count: int) -> Floats:
    """Parts × cells × draws to parts × labels × draws."""
    order = np.argsort(labels, kind="stable")
    present, starts = np.unique(labels[order], return_index=True)
    added = np.zeros((len(sums), count, sums.shape[2]))
    if len(present) == len(labels):
        added[:, labels] = sums
    else:
        added[:, present] = np.add.reduceat(sums[:, order], starts, axis=1)
    return added


class _Resampler:
    def __init__(self, inventory: Inventory, values: Floats, stream: int) -> None:
        self._units = inventory.deviations(values)[np.argsort(inventory.stratum, kind="stable")]
        self._starts, self._stream = [0, *np.cumsum(inventory.counts).tolist()], stream

    def __call__(self, seed: int, batch: range, threads: int) -> Floats:
        return core.resampled_sums(
            seed, batch.start, len(batch), self._stream, self._units, self._starts, threads
        ).T


class _Moments:
    """Variances along the last axis, batch by batch, about the first draw to keep their digits."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, draws: Floats) -> None:
        if not self._count:
            self._origin = draws[..., :1].copy()
            self._sums, self._squares = np.zeros((2, *draws.shape[:-1]))
        shifted = draws - self._origin
        self._count += draws.shape[-1]
        self._sums += shifted.sum(axis=-1)
        self._squares += np.einsum("...j,...j->...", shifted, shifted)

    def variance(self) -> Floats:
        centred: Floats = self._squares - np.square(self._sums) / self._count
        return np.maximum(centred, 0) / (self._count - 1)


def _check_finite(sums: Floats, inventory: Inventory, plot: Positions) -> None:
    if not (finite := np.isfinite(sums).all(axis=(0, 2))).all():
        raise DataError(
            f"a draw in plot {inventory.labels[plot[finite.argmin()]].item()!r} is not finite: a "
            "drawn input or coefficient left the model's domain. Check the errors and their units, "
            "or use method='analytic'."
        )
