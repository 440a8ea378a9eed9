"""Parse a smooth term, fill in its defaults and check its options."""

import math
from typing import Any

from .._table import level_name
from ._arguments import Arguments, read_arguments
from ._terms import Smooth
from ._tokens import Tokens

MOST_PER_MARGIN = 1_000
MOST_PER_TENSOR = 5_000

_OPTIONS = ("k", "degree", "order", "cyclic", "by", "shared", "reference", "contrast", "random")
_DEFAULT_K = {"s": 20, "te": 10, "ti": 10, "psanova": 20}
_DEFAULT_KI = 10
_MARGINS = {
    "s": ((1,), "one covariate", " For a surface, write te(x, z)."),
    "te": ((2, 3), "two or three covariates", " For a curve, write s(x)."),
    "ti": ((2, 3), "two or three covariates", " For a curve, write s(x)."),
    "psanova": ((2,), "two covariates", " For a curve, write s(x); for three, te(x, z, w)."),
}


def read_smooth(tokens: Tokens) -> Smooth:
    kind: Any = tokens.peek().text
    arguments = read_arguments(
        tokens, (*_OPTIONS, "ki", "penalty") if kind == "psanova" else _OPTIONS
    )
    _check_margins(arguments, kind)
    k = _whole_numbers(arguments, "k", _DEFAULT_K[kind], 2, MOST_PER_MARGIN)
    ki = _whole_numbers(arguments, "ki", _DEFAULT_KI, 2, MOST_PER_MARGIN)
    smooth = Smooth(
        kind=kind,
        covariates=tuple(arguments.covariates),
        k=k,
        ki=ki if kind == "psanova" else k,
        degree=_whole_numbers(arguments, "degree", 3, 1 if kind == "psanova" else 0, 7),
        order=_whole_numbers(arguments, "order", 2, 1, 4),
        cyclic=_periods(arguments),
        penalty=_choice(arguments, "penalty", "sum", "product"),
        by=arguments.by,
        shared=_choice(arguments, "shared", True, False),
        reference=_reference(arguments),
        contrast=_choice(arguments, "contrast", None, "sum"),
        random=_choice(arguments, "random", False, True),
    )
    _check_psanova(arguments, smooth)
    _check_sizes(arguments, smooth)
    _check_by(arguments, smooth)
    return smooth


def _check_margins(arguments: Arguments, kind: str) -> None:
    counts, wanted, cure = _MARGINS[kind]
    count = len(arguments.covariates)
    if count not in counts:
        cure = cure if 0 < count <= 3 else ""
        raise arguments.error(f"{kind}() takes {wanted}, not {count}.{cure}".rstrip("."))


def _whole_numbers(
    arguments: Arguments, name: str, default: int, least: int, most: int
) -> tuple[int, ...]:
    margins = len(arguments.covariates)
    given = arguments.options.get(name, float(default))
    values = given if isinstance(given, tuple) else (given,)
    if len(values) not in (1, margins):
        raise arguments.error(
            f"{name}= has {len(values)} values. Give one, or one for each covariate ({margins})",
            name,
        )
    if not all(isinstance(x, float) and x.is_integer() and least <= x <= most for x in values):
        raise arguments.error(f"{name}= must be a whole number from {least} to {most:,}", name)
    return tuple(map(int, values)) * (margins // len(values))


def _choice(arguments: Arguments, name: str, default: Any, other: Any) -> Any:
    value = arguments.options.get(name, default)
    if not any(value == x and type(value) is type(x) for x in (default, other)):
        raise arguments.error(f"{name}= must be {default!r} or {other!r}", name)
    return value


def _reference(arguments: Arguments) -> str | None:
    value = arguments.options.get("reference")
    if isinstance(value, tuple):
        raise arguments.error("reference= names one level, as in reference='I214'", "reference")
    return None if value is None else level_name(value)


def _periods(arguments: Arguments) -> tuple[tuple[float, float] | None, ...]:
    margins, given = len(arguments.covariates), arguments.options.get("cyclic")
    if given is None or given is False:
        return (None,) * margins
    periods = (given,) if margins == 1 and _is_pair(given) else given
    if not (
        isinstance(periods, tuple)
        and len(periods) == margins
        and all(period is None or _is_pair(period) for period in periods)
    ):
        example = "(0, 365)" if margins == 1 else f"((0, 365){', None' * (margins - 1)})"
        raise arguments.error(
            f"cyclic= gives the two ends of each covariate's period, as in cyclic={example}",
            "cyclic",
        )
    if any(period and not 0 < period[1] - period[0] < math.inf for period in periods):
        raise arguments.error("cyclic=(lo, hi) needs lo below hi, by a finite length", "cyclic")
    return periods


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and [type(end) for end in value] == [float, float]


def _check_psanova(arguments: Arguments, smooth: Smooth) -> None:
    if smooth.kind != "psanova":
        return
    reason = "psanova() splits off straight lines, so"
    if any(smooth.cyclic):
        raise arguments.error(f"{reason} it cannot be cyclic. Use te(), or s() and ti()", "cyclic")
    if set(smooth.order) != {2}:
        raise arguments.error(f"{reason} its order is 2. Use te(), or s() and ti()", "order")


def _check_sizes(arguments: Arguments, smooth: Smooth) -> None:
    for name, sizes in (("k", smooth.k), ("ki", smooth.ki)):
        for size, degree, order in zip(sizes, smooth.degree, smooth.order, strict=True):
            if size <= max(degree, order):
                other, value = ("degree", degree) if degree >= order else ("order", order)
                raise arguments.error(
                    f"{name}={size} must exceed {other}={value} in {smooth.label}. Raise {name} "
                    f"to {value + 1} or more, or lower the {other}",
                    name,
                )
    if (size := math.prod(smooth.ki)) > MOST_PER_TENSOR:
        name = "ki" if smooth.kind == "psanova" else "k"
        raise arguments.error(
            f"{smooth.label} has a tensor of {size:,} B-splines, and the limit is "
            f"{MOST_PER_TENSOR:,}. Lower {name}",
            name,
        )


def _check_by(arguments: Arguments, smooth: Smooth) -> None:
    forms = {
        "reference": smooth.reference is not None,
        "contrast": smooth.contrast is not None,
        "random": smooth.random,
    }
    chosen = [name for name, used in forms.items() if used]
    needing = chosen if smooth.shared else [*chosen, "shared"]
    if needing and not smooth.by:
        raise arguments.error(
            f"{needing[0]}= says how a factor's levels differ. Name the factor with by=", needing[0]
        )
    if len(chosen) > 1:
        raise arguments.error(
            f"{chosen[0]}= and {chosen[1]}= exclude each other. Keep one of them", chosen[1]
        )
