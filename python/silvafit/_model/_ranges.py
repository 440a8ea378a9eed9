"""The range of the data behind a model."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._arrays import Flags, Floats
from .._errors import ExtrapolationWarning, warn
from .._formula import Expression, numbers
from .._table import Source


class ValidRange:
    """The lowest and highest value of each of some columns or expressions."""

    def __init__(self, bounds: Mapping[Expression, tuple[float, float]]) -> None:
        self.bounds = dict(bounds)

    @classmethod
    def learn(cls, expressions: Iterable[Expression], source: Source) -> "ValidRange":
        columns = {x: numbers(x, source) for x in expressions}
        return cls({x: (float(own.min()), float(own.max())) for x, own in columns.items()})

    def holds(self, source: Source) -> Flags:
        inside = np.ones(source.n, bool)
        for _, _, outside in self._excesses(source):
            inside &= ~outside
        return inside

    def warn_outside(self, source: Source) -> None:
        """One warning, naming each variable that some row takes out of its range."""
        warn_of_ranges(self.reports(source))

    def reports(self, source: Source) -> list[str]:
        reports = []
        for expression, values, outside in self._excesses(source):
            (lowest, highest), row = self.bounds[expression], int(outside.argmax())
            count = int(outside.sum())
            reports.append(
                f"{expression.label!r} is outside the model's range, {lowest:.6g} to "
                f"{highest:.6g}, in {count:,} row{'s' * (count > 1)} (row "
                f"{source.position(row)} has {values[row]:.6g})"
            )
        return reports

    def _excesses(self, source: Source) -> Iterator[tuple[Expression, Floats, Flags]]:
        for expression, (lowest, highest) in self.bounds.items():
            values = numbers(expression, source)
            # An expression may round differently from one array length to another.
            outside = (values < lowest - 4e-16 * abs(lowest)) | (
                values > highest + 4e-16 * abs(highest)
            )
            if np.count_nonzero(outside):
                yield expression, values, outside


def warn_of_ranges(reports: list[str]) -> None:
    if reports:
        warn("; ".join(reports) + ". Use in_range() to find such rows.", ExtrapolationWarning)
