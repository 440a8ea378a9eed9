"""An input's error that the rows of a group have in common."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats, Positions, first_true
from .._errors import DataError
from .._formula import Column, factor, parse_grouping
from .._table import Source, cross
from ._request import Request, measurement_sds


@dataclass(frozen=True)
class SharedError:
    """A value in `errors=`: one error for all the rows of a group, such as a species' wood density
    or a crew's bias, or without `by` for all rows. More trees do not average it out.

    Args:
        sd: The standard deviation: a number, a column's name or a function of the values.
        by: The column of groups, or crossed ones.
    """

    sd: float | str | Callable[[Floats], Any]
    _: KW_ONLY
    by: str | None = None

    def __post_init__(self) -> None:
        if self.by is not None and not isinstance(self.by, str):
            raise TypeError(f"by must be a column's name, not {self.by!r}.")


def with_errors(
    request: Request,
    errors: Any,
    source: Source,
    inputs: Collection[str],
    labelled: Source | None = None,
) -> Request:
    """The request with a user's `errors`. `labelled` has the same rows, and more columns by which
    to share."""
    given = errors.items() if isinstance(errors, Mapping) else ()
    shared = {name: x for name, x in given if isinstance(x, SharedError)}
    plain = {**errors, **{name: x.sd for name, x in shared.items()}} if shared else errors
    sds = measurement_sds(plain, source, inputs)
    levels = {x: _levels(x, shared[x].by, sds[x], labelled or source) for x in shared if x in sds}
    return replace(request, errors=sds, shared=levels)


def _levels(name: str, by: str | None, sd: Floats, source: Source) -> Positions:
    if by is None:
        return np.zeros(source.n, np.intp)
    variables = (Column(by),) if by in source else parse_grouping(by)
    codes = cross([factor(x, source) for x in variables]).codes
    if (row := first_true(lacking := (codes < 0) & (sd > 0))) is not None:
        raise DataError(
            f"the error of {name!r} is shared by {by!r}, which is missing in {lacking.sum():,} of "
            f"{source.n:,} rows (the first is row {source.position(row)}). Give them a label."
        )
    return np.maximum(codes, 0).astype(np.intp)
