"""The sizes of responses and weights whose squares and products keep their digits."""

from collections.abc import Sequence

from .._arrays import Floats
from .._errors import DataError

_LARGEST = 1e100


def check_scale(responses: Sequence[Floats], weights: Floats | None) -> None:
    """Only the largest values count: a row that is tiny beside them adds nothing to any sum."""
    weight = 1.0 if weights is None else float(weights.max(initial=0))
    _check(weight, "the largest weight", "Multiply all weights by one number")
    for values in responses:
        size = max(float(values.max(initial=0)), -float(values.min(initial=0)))
        _check(size, "the largest response", "Give it in other units")
        # The search's information has terms in y²w³.
        _check(size * weight**1.5, "the largest response times weight^1.5", "Rescale the weights")


def _check(size: float, what: str, cure: str) -> None:
    if size and not 1 / _LARGEST <= size <= _LARGEST:
        raise DataError(
            f"{what} is {size:.3g} in size, and outside 1e-100 to 1e100 the fit's squares may "
            f"{'overflow' if size > 1 else 'underflow'}. {cure}."
        )
