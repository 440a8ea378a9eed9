"""Non-linear fits, additive systems of them, and published equations."""

from . import _records
from ._curve import Curve
from ._equation import Equation
from ._fit import NonlinearFit
from ._mixed_fit import NonlinearMixedFit
from ._request import fit_nonlinear
from ._system_fit import SystemFit
from ._system_request import fit_system
