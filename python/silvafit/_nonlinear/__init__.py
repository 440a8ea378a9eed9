"""Non-linear fits, additive systems of them, and published equations."""

from . import _records  # noqa: F401
from ._curve import Curve
from ._equation import Equation
from ._fit import NonlinearFit, fit_nonlinear
from ._system import fit_system
from ._system_fit import SystemFit

__all__ = ["Curve", "Equation", "NonlinearFit", "SystemFit", "fit_nonlinear", "fit_system"]
