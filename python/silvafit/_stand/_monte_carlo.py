"""The four variances of a stand's sums, by simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Floats, Positions
from .._errors import DataError
from .._model import Model
from .._native import core, thread_count
from .._simulation import Program, Run, Simulator
from ._inventory import Inventory
from ._stand import Stand, Sum


@dataclass(frozen=True)
class Simulated:
    """`variances` has a row for each part and a column for each figure, but only the estimate and
    the groups are resampled. `deviations` has the draws of those, less their mean."""

    variances: Floats
    deviations: Floats


@dataclass(frozen=True)
class MonteCarlo:
    """Each draw is summed three times: with drawn coefficients and shared errors, then with drawn
    measurements too, then with residuals and unknown effects too. What each step adds is that part
    of the budget."""

    draws: int
    seed: int
    threads: int | None
    advance: Callable[[int], None]

    def __call__(self, model: Model, stand: Stand, values: list[Floats]) -> Iterator[Simulated]:
        """For each sum, given its plots' values. All have the same draws."""
        program = Program(stand.trees.n, stand.cells.pairs, stand.correlation)
        run = Run(program, _outputs(model, stand, program), self.seed, self.threads)
        for of, own in zip(stand.sums, values, strict=True):
            resample = _Resampler(stand.inventory, own, program.stream("plots"))
            yield self._simulated(run, stand, of, resample)

    def _simulated(self, run: Run, stand: Stand, of: Sum, resample: "_Resampler") -> Simulated:
        layers, moments = [_Layer(stand, *layer) for layer in of.layers], _Moments()
        resampled, figures = stand.places[1].stop, stand.places[3].stop
        deviations = np.empty((resampled, self.draws))
        for batch in run.batches(self.draws, 3 * (max(x.count for x in layers) + figures)):
            parts = np.zeros((4, figures, len(batch)))
            parts[0, :resampled] = resample(self.seed, batch, thread_count(self.threads))
            for layer in layers:
                layer.add(run, batch, parts[1:])
            moments.add(parts)
            deviations[:, batch.start : batch.stop] = parts[:, :resampled].sum(axis=0)
            self.advance(len(batch))
        return Simulated(moments.variance(), deviations - deviations.mean(axis=1, keepdims=True))


def _outputs(model: Model, stand: Stand, program: Program) -> list[object]:
    if not stand.trees.n:
        return [0.0] * 3
    request, signed = stand.request, model._signed_inputs()
    exact = Simulator(program, stand.trees, "expectation", request.random, request.correction)
    shared = exact.with_errors(
        {x: request.errors[x] for x in request.shared}, request.shared, signed
    )
    measured = exact.with_errors(request.errors, request.shared, signed)
    steps = replace(shared, measuring=False), measured, replace(measured, kind="prediction")
    return [model._draw(x) for x in steps]


class _Layer:
    """Its draws are summed over each combination of plot and group in which there are trees."""

    def __init__(self, stand: Stand, weights: Floats, group: Positions) -> None:
        width, cells, self._stand = max(len(stand.groups), 1), stand.cells, stand
        distinct, places = np.unique(cells.plot * width + group, return_inverse=True)
        self._density, self._of_row = cells.density * weights[cells.of_row], places[cells.of_row]
        self._plot, self._group = np.divmod(distinct, width)
        self.count = len(distinct)

    def add(self, run: Run, batch: range, parts: Floats) -> None:
        """To the model's, the residual's and the measurements' parts × figures × draws."""
        stand, inventory = self._stand, self._stand.inventory
        sums = run.sums(batch, self._density, self._of_row, self.count)
        _check_finite(sums, inventory, self._plot)
        steps = np.stack([sums[0], sums[2] - sums[1], sums[1] - sums[0]])
        total, groups, strata, plots = stand.places
        weighted = steps * inventory.shares[self._plot, None]
        parts[:, total] += weighted.sum(axis=1, keepdims=True)
        parts[:, plots] += _added(steps, self._plot, stand.plot_count)
        if count := len(stand.groups):
            parts[:, groups] += _added(weighted, self._group, count)
        if count := len(inventory.strata):
            weighted = steps * inventory.own_shares[self._plot, None]
            parts[:, strata] += _added(weighted, inventory.stratum[self._plot], count)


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
