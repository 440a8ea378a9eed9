"""Run a program in the core, a batch of draws at a time."""

import secrets
from collections.abc import Iterator, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Floats, Positions
from .._native import core, thread_count
from ._program import Program

_LANES = 128
_VALUES_AT_ONCE = 1 << 20
_MOST_AT_ONCE = 1024


_MOST_DRAWS = 10_000_000


def check_draws(draws: Any, least: int) -> None:
    if isinstance(draws, bool) or not isinstance(draws, Integral) or int(draws) < least:
        raise ValueError(f"draws must be a whole number, {least} or more, not {draws!r}.")
    if int(draws) > _MOST_DRAWS:
        raise ValueError(f"draws must be at most {_MOST_DRAWS:,}, not {draws!r}.")


def checked_seed(seed: Any) -> int:
    """The seed, or a fresh one for None."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**64:
        raise ValueError(f"seed must be None or a whole number from 0 to 2^64 - 1, not {seed!r}.")
    return int(seed)


class Run:
    """A program with its outputs and a seed. Draw j depends on nothing but these and j."""

    def __init__(
        self, program: Program, outputs: Sequence[Any], seed: int, threads: int | None = None
    ) -> None:
        steps = [program.value(x).step for x in outputs]
        self._tables = list(program.tables.values())
        self._seed, self._threads = seed, thread_count(threads)
        self._core = core.Simulation(
            program.rows,
            [
                (x.operation, x.operands, x.number, x.values, x.places, x.splines)
                for x in program.steps
            ],
            [table.size for table in self._tables],
            steps,
        )

    def batches(self, draws: int, kept: int = 0) -> Iterator[range]:
        """Batches small enough to hold the tables, and `kept` more numbers, for each draw."""
        per_draw = kept + sum(table.size for table in self._tables)
        blocks = _VALUES_AT_ONCE // (_LANES * max(per_draw, 1))
        size = min(max(blocks, 1) * _LANES, _MOST_AT_ONCE)
        return (range(first, min(first + size, draws)) for first in range(0, draws, size))

    def values(self, batch: range, rows: range) -> Floats:
        """The first output: rows × draws."""
        tables = self._filled(batch)
        return self._core.values(
            self._seed, batch.start, len(batch), tables, rows.start, len(rows), self._threads
        )

    def sums(self, batch: range, weights: Floats, cells: Positions, count: int) -> Floats:
        """Weighted sums over the rows of each cell: outputs × cells × draws."""
        tables = self._filled(batch)
        return self._core.sums(
            self._seed, batch.start, len(batch), tables, weights, cells, count, self._threads
        )

    def _filled(self, batch: range) -> list[Floats]:
        normals = partial(core.standard_normals, self._seed, batch.start, len(batch))
        return [table.fill(partial(normals, table.stream)) for table in self._tables]


def row_draws(
    program: Program, output: Any, draws: int, seed: int
) -> Iterator[tuple[slice, Floats]]:
    """All the draws, rows × draws, for a slice of the rows at a time."""
    run, step = Run(program, [output], seed), max(1, 8 * _VALUES_AT_ONCE // draws)
    for first in range(0, program.rows, step):
        rows = range(first, min(first + step, program.rows))
        values = np.empty((len(rows), draws))
        for batch in run.batches(draws):
            values[:, batch.start : batch.stop] = run.values(batch, rows)
        yield slice(rows.start, rows.stop), values
