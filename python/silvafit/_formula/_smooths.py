"""Parse the arguments of a smooth or ar1 term; fill in a smooth's defaults and check its
options."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._errors import FormulaError
from .._table import level_name, nearest
from ._arithmetic import read_expression, read_value, require_columns
from ._expression import Expression
from ._functions import flattened
from ._terms import Random, Smooth
from ._tokens import Token, Tokens

_FROM_MGCV = {
    "id": "The levels of by= share their smoothness unless shared=False",
}
MOST_PER_MARGIN = 1_000
MOST_PER_TENSOR = 5_000

_OPTIONS = (
    "k",
    "degree",
    "order",
    "cyclic",
    "by",
    "shared",
    "reference",
    "contrast",
    "random",
    "bs",
    "m",
)
_DEFAULT_K = {"s": 20, "te": 10, "ti": 10, "psanova": 20}
_DEFAULT_KI = 10
_MARGINS = {
    "s": ((1,), "one covariate", " For a surface, write te(x, z)."),
    "te": ((2, 3), "two or three covariates", " For a curve, write s(x)."),
    "ti": ((2, 3), "two or three covariates", " For a curve, write s(x)."),
    "psanova": ((2,), "two covariates", " For a curve, write s(x); for three, te(x, z, w)."),
}


@dataclass
class Arguments:
    """An option's value is a float, text, a boolean, None, or a tuple of those."""

    tokens: Tokens
    function: Token
    covariates: list[Expression] = field(default_factory=list)
    by: tuple[Expression, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    places: dict[str, Token] = field(default_factory=dict)

    def error(self, message: str, option: str = "") -> FormulaError:
        """An error that points at the option if it was given, and else at the term."""
        return self.tokens.error(message, self.places.get(option, self.function))


def read_arguments(tokens: Tokens, allowed: Sequence[str]) -> Arguments:
    arguments = Arguments(tokens, tokens.take())
    tokens.expect("(")
    with tokens.nested():
        while tokens.peek().kind != ")":
            if tokens.peek().kind == "name" and tokens.peek(1).kind == "=":
                _read_option(arguments, allowed)
            else:
                _read_covariate(arguments)
            if not tokens.accept(","):
                break
    tokens.expect(")", "',' or ')'")
    if arguments.options.get("bs") != "re" and (
        x := [x for x in arguments.covariates if x.is_factor]
    ):
        raise arguments.error(f"{x[0].label} is a factor, but a number is needed here")
    return arguments


def _read_covariate(arguments: Arguments) -> None:
    tokens = arguments.tokens
    start = tokens.peek()
    covariate = read_expression(tokens)
    if arguments.places or (arguments.covariates and not covariate.columns):
        raise tokens.error("covariates come first, and then options by name, as in k=10", start)
    if covariate in arguments.covariates:
        raise tokens.error(f"{covariate.label} is given twice. Name each covariate once", start)
    arguments.covariates.append(require_columns(tokens, covariate, start))


def _read_option(arguments: Arguments, allowed: Sequence[str]) -> None:
    tokens = arguments.tokens
    name = tokens.take()
    tokens.expect("=")
    if name.text not in allowed:
        raise tokens.error(_unknown_option(arguments.function.text, name.text, allowed), name)
    if name.text in arguments.places:
        raise tokens.error(f"{name.text}= is given twice", name)
    arguments.places[name.text] = name
    if name.text == "by":
        arguments.by = _read_by(tokens)
    else:
        arguments.options[name.text] = read_value(tokens)


def _unknown_option(function: str, name: str, allowed: Sequence[str]) -> str:
    problem = f"{function}() has no option {name}="
    if name in _FROM_MGCV and "k" in allowed:
        return f"{problem}. {_FROM_MGCV[name]}"
    if name in ("ki", "penalty", "shape"):
        return f"{problem}, which belongs to {'s' if name == 'shape' else 'psanova'}()"
    meant = nearest(name, allowed)
    if meant:
        return f"{problem}. Did you mean {meant}=?"
    return f"{problem}. Its options are {', '.join(allowed)}"


def _read_by(tokens: Tokens) -> tuple[Expression, ...]:
    if tokens.peek().kind == "name" and tokens.peek().text in ("None", "NULL"):
        tokens.take()
        return ()
    variables: list[Expression] = []
    while not variables or tokens.accept(":"):
        start = tokens.peek()
        variables.append(require_columns(tokens, read_expression(tokens), start))
    return tuple(dict.fromkeys(variables))


def read_smooth(tokens: Tokens) -> Smooth | Random:
    kind: Any = tokens.peek().text
    arguments = read_arguments(
        tokens, _OPTIONS + {"psanova": ("ki", "penalty"), "s": ("shape",)}.get(kind, ())
    )
    if kind == "s" and arguments.options.get("bs") == "re":
        return _random_effect(arguments)
    _translate_mgcv(arguments)
    _check_margins(arguments, kind)
    k = _whole_numbers(arguments, "k", _DEFAULT_K[kind], 2, MOST_PER_MARGIN)
    arguments.options.setdefault("degree", tuple(min(x - 1.0, 3.0) for x in k))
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
        shape=_choice(arguments, "shape", None, "increasing", "decreasing"),
    )
    if smooth.shape and any(smooth.cyclic):
        raise arguments.error("a cyclic curve returns to its start, so it has no shape", "shape")
    _check_psanova(arguments, smooth)
    _check_sizes(arguments, smooth)
    _check_by(arguments, smooth)
    return smooth


def _random_effect(arguments: Arguments) -> Random:
    if not arguments.covariates or len(arguments.options) > 1:
        raise arguments.error('write s(g, bs="re"), or s(x, g, bs="re") for a slope', "bs")
    variables = tuple(dict.fromkeys([*arguments.covariates, *arguments.by]))
    return Random(variables, True, (), True, mixed=len(variables) > 1)


def _translate_mgcv(arguments: Arguments) -> None:
    options = arguments.options
    if set(flattened(options.get("bs", "ps"))) != {"ps"}:
        raise arguments.error(
            "every smooth is a P-spline, so write bs='ps' or leave it out. For bs='cc' or 'cp', "
            "write cyclic=(lo, hi); for bs='fs', by=g, random=True",
            "bs",
        )
    if "m" not in options:
        return
    m = flattened(options["m"])
    alone = "bs" in options and not options.keys() & {"degree", "order"}
    pair = len(m) == 1 or (len(m) == 2 and len(arguments.covariates) == 1)
    if not (alone and pair and all(isinstance(x, float) for x in m)):
        raise arguments.error(
            "set the B-splines' degree with degree=, and the penalty's with order=", "m"
        )
    options["degree"], options["order"] = m[0] + 1, m[-1]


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


def _choice(arguments: Arguments, name: str, default: Any, *others: Any) -> Any:
    value = arguments.options.get(name, default)
    if not any(value == x and type(value) is type(x) for x in (default, *others)):
        raise arguments.error(f"{name}= must be {' or '.join(map(repr, (default, *others)))}", name)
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
