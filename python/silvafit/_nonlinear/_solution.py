"""Where the core's search ended, and what the derivatives there say of the parameters."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import Codes, Floats, first_true
from .._compiled import Compiled
from .._errors import ConvergenceWarning, DataError, FormulaError, warn
from .._native import core
from .._table import Source
from ._names import listed, misspelling_hint

CONVERGED, STALLED, UNDEFINED, UNBOUNDED = range(4)

# The core's own, for singular values of the derivatives with columns of length 1.
_RANK_TOLERANCE = 1e-10


class Solution:
    """The least squares of some equations, each a program with its response and its weights."""

    def __init__(
        self,
        equations: Sequence[tuple[Compiled, Floats, Floats | None]],
        source: Source,
        start: Floats,
        threads: int,
        *,
        mixing: Floats | None = None,
        log_covariate: Floats | None = None,
        groups: Codes | None = None,
    ) -> None:
        solved = core.fit_nonlinear(
            [(f.program, f.read(source), y, weights) for f, y, weights in equations],
            source.n,
            np.eye(len(equations)) if mixing is None else mixing,
            start,
            log_covariate,
            groups,
            0 if groups is None else int(groups.max()) + 1,
            threads,
        )
        self.names = equations[0][0].parameters
        self.status, self.steps = solved.status, solved.steps
        self.theta, self.residuals = np.array(solved.parameters), solved.residuals
        self.root, self.exponent, self.deviations = solved.root, solved.exponent, solved.deviations

    @property
    def converged(self) -> bool:
        return self.status == CONVERGED

    @property
    def sound(self) -> bool:
        return self.converged and self.rank == len(self.names)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, Floats]:
        """The lengths of the columns of J, and the singular values and directions of the rest."""
        lengths = np.sqrt(np.square(self.root).sum(0))
        lengths[lengths == 0] = 1
        _, values, directions = np.linalg.svd(self.root / lengths)
        return lengths, values, directions

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self._spectrum[1] > _RANK_TOLERANCE))

    @property
    def inverse_root(self) -> Floats:
        """S with SS' = (J'J)⁻¹, and a column for each direction that the rows determine first."""
        lengths, values, directions = self._spectrum
        return directions.T / np.maximum(values, 1e-16) / lengths[:, None]

    @property
    def inverse(self) -> Floats:
        return (root := self.inverse_root) @ root.T

    @property
    def confounded(self) -> list[str]:
        shares = np.abs(self._spectrum[2][self.rank :]).max(0, initial=0)
        return [name for name, share in zip(self.names, shares, strict=True) if share > 1e-4]

    @property
    def values(self) -> str:
        return ", ".join(f"{x} = {v:.6g}" for x, v in zip(self.names, self.theta, strict=True))

    def refuse_confounding(self, source: Source) -> None:
        if not (names := self.confounded):
            return
        fault = (
            f"the parameters {listed(names)} cannot be told apart: a change in one is undone by "
            "the others. Remove one, or put a number in its place"
            if len(names) > 1 and self.root[:, [self.names.index(x) for x in names]].any(0).all()
            else f"the values of {listed(names)} cannot be told apart: on these rows the equation "
            "is the same for all. Put a number in place of such a parameter"
        )
        raise FormulaError(
            f"{fault}; or, if this is so only at {self.values}, give another start."
            + misspelling_hint(names, source)
        )

    def report_stall(self, what: str, moved: bool) -> None:
        if not moved:
            raise DataError(
                f"the fit of {what} stalled at its start values, {self.values}, which are not an "
                "optimum. Give others in start=."
            )
        warn(
            f"the fit of {what} stalled short of an optimum, at {self.values}, so do not trust "
            "these values. If some grow without end, the rows cannot support so many parameters; "
            "if not, give other start values.",
            ConvergenceWarning,
        )

    def refuse_start(self, compiled: Compiled, source: Source) -> None:
        """Say why the equation or its derivatives cannot be computed at the start values."""
        where = f"at the start values, {self.values}"
        try:
            slopes = compiled.evaluate(source, self.theta, by_parameters=True).by_parameters
        except DataError as fault:
            raise DataError(f"{where}, {fault} Or give other values in start=.") from None
        for name, own in zip(compiled.parameters, slopes, strict=True):
            if (row := first_true(~np.isfinite(own))) is not None:
                raise DataError(
                    f"{where}, {compiled.expression.label} has no derivative in {name!r} in row "
                    f"{source.position(row)}. A power needs a base above zero: check that row, "
                    "or give other values in start=."
                )
        raise DataError(f"{where}, the sum of squares overflows. Give other values in start=.")
