"""The kinds of array that every layer names."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Codes = NDArray[np.int32]
Flags = NDArray[np.bool_]
Positions = NDArray[np.intp]

_Scalar = TypeVar("_Scalar", bound=np.generic)


def read_only(array: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """A view that cannot be written to. The array itself, which may be the user's, stays as is."""
    view = array.view()
    view.setflags(write=False)
    return view


def first_true(flags: Flags) -> int | None:
    return int(flags.argmax()) if np.count_nonzero(flags) else None


def spans(basis: Floats, columns: Floats) -> bool:
    """Whether each of the columns is a combination of those of the basis."""
    axes = np.linalg.qr(basis)[0]
    left = np.linalg.norm(columns - axes @ (axes.T @ columns), axis=0)
    return bool((left <= 1e-7 * np.linalg.norm(columns, axis=0)).all())


def dot(a: Floats, b: Floats) -> float:
    """Not by BLAS, whose threads would change the last bits, and spin while ours work."""
    return float(np.einsum("i,i", a.ravel(), b.ravel()))
