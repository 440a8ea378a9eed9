"""Parse arithmetic, by precedence climbing, and the constants that options take."""

import datetime
import math
import re
from typing import Any

from .._table import nearest
from ._expression import (
    COMPARISONS,
    DATE_FUNCTIONS,
    NOT_PRECEDENCE,
    PRECEDENCE,
    SIGN_PRECEDENCE,
    TRUTHS,
    Binary,
    Column,
    Expression,
    Not,
    Number,
    Option,
    Unary,
    constant,
)
from ._functions import (
    FUNCTIONS,
    MOST_VALUES,
    Among,
    AsFactor,
    Days,
    Function,
    Logarithm,
    Text,
    check_values,
    flattened,
)
from ._learners import LEARNERS, Polynomial
from ._tokens import Token, Tokens

SMOOTHS = ("s", "te", "ti", "psanova")
WHOLE_TERMS = (*SMOOTHS, "ar1", "offset")
_CALLS = FUNCTIONS | LEARNERS
_INSTEAD = {
    "C": "factor(x)",
    "ordered": "factor(x, levels=c(...)), which has treatment contrasts",
    "ln": "log(x)",
    "bs": "s(x)",
    "ns": "s(x)",
    "t2": "te(x, z)",
    "cbind": "a + b ~ ... for components, or I(dead/n) with weights='n' for a binomial share",
    "interaction": "a:b",
    "median": "its value",
    "quantile": "its values",
    "is.na": "a column of its own, since rows with a missing value are dropped",
}
_WORDS = {
    **dict.fromkeys(("True", "TRUE", "T", "true"), True),
    **dict.fromkeys(("False", "FALSE", "F", "false"), False),
    **dict.fromkeys(("None", "NULL", "NA"), None),
}
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def read_expression(tokens: Tokens, least: int = 1) -> Expression:
    """An expression whose operators bind at least as tightly as `least`."""
    start = tokens.peek()
    expression = _operand(tokens, least)
    if isinstance(expression, Text):
        _require_number(tokens, expression, start)
    return expression


def _operand(tokens: Tokens, least: int = 1) -> Expression:
    """The same, or a label."""
    start = tokens.peek()
    left = _signed(tokens)
    while PRECEDENCE.get(tokens.peek().kind, 0) >= least:
        if tokens.peek().kind in COMPARISONS:
            left = _comparison(tokens, left, start)
        elif tokens.peek().kind == "%in%":
            left = read_membership(tokens, left)
        else:
            _require_number(tokens, left, start)
            if (operator := tokens.take().kind) == "^":
                with tokens.nested():
                    right = read_number(tokens, SIGN_PRECEDENCE)
            else:
                right = read_number(tokens, PRECEDENCE[operator] + 1)
            left = Binary(operator, left, right)
    return left


def read_number(tokens: Tokens, least: int = 1) -> Expression:
    """As `read_expression`, where a factor makes no sense."""
    start = tokens.peek()
    expression = _operand(tokens, least)
    _require_number(tokens, expression, start)
    return expression


def _require_number(tokens: Tokens, expression: Expression, start: Token) -> None:
    if isinstance(expression, Text):
        raise tokens.error(
            f"{expression.label} is text. Write a column's name bare, or in backticks", start
        )
    if expression.is_factor:
        raise tokens.error(f"{expression.label} is a factor, but a number is needed here", start)


def _comparison(tokens: Tokens, left: Expression, start: Token) -> Expression:
    sign = tokens.take()
    right = _or_truth(tokens, PRECEDENCE[sign.kind] + 1)
    if tokens.peek().kind in COMPARISONS:
        raise tokens.error("comparisons cannot be chained. Write a < x & x < b")
    sides = [_unwrapped(left), _unwrapped(right)]
    for k, (text, other) in enumerate([sides, sides[::-1]]):
        if not isinstance(text, Text):
            continue
        if isinstance(other, Column | Days) and (day := _day(tokens, text, sign)):
            sides[k] = day
            sides[1 - k] = other if isinstance(other, Days) else Days("as.Date", (other,), (), ())
        elif sign.kind not in ("==", "!="):
            raise tokens.error(
                'labels have no order: use ==, != or %in%. A date is written "2024-04-03"', sign
            )
        elif problem := check_values(other, (text.value,)):
            raise tokens.error(problem, sign)
        else:
            return Among(sign.kind, other, (text.value,), text.text)
    for side in sides:
        _require_number(tokens, side, start)
    return Binary(sign.kind, *sides)


def _or_truth(tokens: Tokens, least: int = 1) -> Expression:
    """Elsewhere TRUE is a column's name."""
    start, found = tokens.peek(), _operand(tokens, least)
    if start.kind == "name" and start.text in TRUTHS and isinstance(found, Column):
        return Number(TRUTHS[start.text], start.text)
    return found


def _unwrapped(x: Expression) -> Expression:
    """A comparison needs no factor() round a column."""
    plain = isinstance(x, AsFactor) and not x.options and isinstance(x.arguments[0], Column)
    return x.operands[0] if plain else x


def _day(tokens: Tokens, x: Expression, at: Token) -> Number | None:
    if not (isinstance(x, Text) and _DATE.fullmatch(x.value)):
        return None
    try:
        days = datetime.date.fromisoformat(x.value) - datetime.date(1970, 1, 1)
    except ValueError:
        raise tokens.error(f"{x.label} is no date. The order is year-month-day", at) from None
    return Number(float(days.days), x.text)


def at_membership(tokens: Tokens) -> bool:
    """Whether %in% comes next with values, and not with a term."""
    first, second = tokens.peek(1), tokens.peek(2)
    listed = first.text in ("c", "seq") and second.kind == "("
    literal = (second if first.kind == "(" else first).kind in ("number", "string", "[", "-")
    return tokens.peek().kind == "%in%" and (listed or literal)


def read_membership(tokens: Tokens, left: Expression) -> Expression:
    sign, start, x = tokens.take(), tokens.peek(), _unwrapped(left)
    _require_number(tokens, x, sign)
    values = flattened(read_value(tokens, SIGN_PRECEDENCE))
    if problem := check_values(x, values):
        raise tokens.error(problem, start)
    return Among("%in%", x, values, tokens.since(start))


def require_columns(tokens: Tokens, expression: Expression, start: Token) -> Expression:
    if not expression.columns:
        cure = ". For a column named pi, write `pi`" if start.text == "pi" else ""
        raise tokens.error(f"{expression.label} is a constant, but a column is needed{cure}", start)
    return expression


def read_variable(tokens: Tokens) -> Expression:
    """A name or a call that varies by row."""
    start = tokens.peek()
    if start.kind == "string":
        raise tokens.unexpected("a name")
    return require_columns(tokens, _primary(tokens), start)


def read_grouping(tokens: Tokens) -> tuple[Expression, ...]:
    """Variables joined by colons, or nested by %in%."""
    variables: list[Expression] = []
    while not variables or tokens.accept(":", "%in%"):
        variables.append(_single(tokens, tokens.peek(), read_variable(tokens)))
    return tuple(dict.fromkeys(variables))


def _single(tokens: Tokens, start: Token, x: Expression) -> Expression:
    if isinstance(x, Polynomial) and x.learnt is None:
        raise tokens.error("poly() is several columns, so it must be a term or a slope", start)
    return x


def _signed(tokens: Tokens) -> Expression:
    sign = tokens.accept("-", "+", "!")
    if sign is None:
        return _single(tokens, tokens.peek(), _primary(tokens))
    with tokens.nested():
        operand = read_number(tokens, NOT_PRECEDENCE if sign.kind == "!" else SIGN_PRECEDENCE)
    return operand if sign.kind == "+" else (Unary if sign.kind == "-" else Not)(sign.kind, operand)


def _primary(tokens: Tokens) -> Expression:
    if tokens.peek().kind not in ("number", "name", "quoted", "string", "("):
        raise tokens.unexpected("a name, a number or '('")
    token = tokens.take()
    if token.kind == "(":
        with tokens.nested():
            inner = read_expression(tokens)
        _close(tokens, "')'")
        return inner
    if token.kind == "number":
        if math.isinf(float(token.text)):
            raise tokens.error("this number is too large", token)
        return Number(float(token.text))
    if token.kind == "string":
        return Text(token.text)
    if token.kind == "quoted":
        return Column(token.text)
    if tokens.peek().kind == "(":
        return _call(tokens, token)
    if token.text == ".":
        raise tokens.error(
            "here '.' does not stand for the other columns. Name each of them", token
        )
    return Number(math.pi) if token.text == "pi" else Column(token.text)


def _call(tokens: Tokens, name: Token) -> Expression:
    if (kind := _CALLS.get(name.text)) is None:
        raise tokens.error(_unknown_function(name.text), name)
    allowed = Logarithm.OPTIONS if name.text == "log" else kind.OPTIONS
    arguments: list[Expression] = []
    options: dict[str, Option] = {}
    tokens.expect("(")
    with tokens.nested():
        while not arguments or tokens.accept(","):
            named = tokens.peek().kind == "name" and tokens.peek(1).kind == "="
            if arguments and (named or allowed or options):
                _read_option(tokens, name.text, allowed, options, named)
            else:
                arguments.append(_argument(tokens, kind))
    if tokens.peek().kind == "=":
        raise tokens.error(f"{name.text}() takes no option here. To compare, write ==")
    _close(tokens, "',' or ')'")
    learnt = options.pop("learnt").value if "learnt" in options else None
    function = name.text
    if "base" in options:
        kind, function = Logarithm, Logarithm.NAMES.get(options["base"].value, "logb")
    call = kind(function, tuple(arguments), tuple(options.values()), learnt)
    if problem := _wrong_arguments(call) or call.problem() or _wrong_learnt(call):
        raise tokens.error(problem, name)
    return call


def _argument(tokens: Tokens, kind: type[Function]) -> Expression:
    start = tokens.peek()
    if kind is Days:
        return _day(tokens, x := _operand(tokens), start) or x
    if kind.count == 3:
        return _or_truth(tokens)
    return read_expression(tokens) if kind.takes_factors else read_number(tokens)


def _read_option(
    tokens: Tokens, function: str, allowed: tuple[str, ...], given: dict[str, Option], named: bool
) -> None:
    start = tokens.peek()
    name = start.text if named else next((x for x in allowed if x not in given), "")
    if name in given:
        raise tokens.error(f"{name}= is given twice", start)
    if name not in (*allowed, "learnt"):
        listed = ", ".join(x for x in allowed if x != "column")
        problem = f"has the options {listed}" if allowed else "takes no options"
        raise tokens.error(f"{function}() {problem}. To compare, write ==", start)
    if named:
        tokens.take(), tokens.take()
    elif start.kind in ("name", "quoted") and start.text not in (*_WORDS, "c", "seq", "exp", "pi"):
        cure = {"poly": "poly(x, 2)*poly(z, 2)", "min": "pmin(x, z)", "max": "pmax(x, z)"}
        if function in cure:
            raise tokens.error(f"{function}() takes one variable. Write {cure[function]}", start)
    given[name] = Option(name, read_value(tokens), tokens.since(start))


def _close(tokens: Tokens, expected: str) -> None:
    if tokens.peek().kind in ("&&", "||"):
        raise tokens.error("join comparisons with a single & or |")
    tokens.expect(")", expected)


def _wrong_arguments(call: Function) -> str | None:
    name, count = call.function, len(call.arguments)
    if name in ("pmin", "pmax"):
        return None if count > 1 else f"{name}() takes two or more arguments, as in {name}(x, 0)"
    if count != call.count:
        wanted = ("one argument", "two arguments", "three arguments")[call.count - 1]
        return f"{name}() takes {wanted}, not {count}"
    dated = name in DATE_FUNCTIONS and not isinstance(call, Days)
    if dated and not isinstance(call.arguments[0], Column):
        return f"{name}() takes the name of a column of dates"
    return None


def _wrong_learnt(call: Function) -> str | None:
    learnt: Any = call.learnt
    sound = learnt is None or (
        isinstance(learnt, tuple)
        and len(learnt) == call.learnt_size()
        and all(isinstance(x, float) and math.isfinite(x) for x in learnt)
    )
    return None if sound else "learnt= is for what a fit has saved. Leave it out"


def _unknown_function(name: str) -> str:
    if name in WHOLE_TERMS:
        return f"{name}() is a term of its own on the right of '~'. Join it to the others with '+'"
    if name in _INSTEAD:
        return f"there is no function {name}(). Write {_INSTEAD[name]}"
    meant = nearest(name.rpartition(".")[2], (*_CALLS, *WHOLE_TERMS))
    if meant:
        return f"there is no function {name}(). Did you mean {meant}()?"
    return f"there is no function {name}(). The functions are {', '.join((*_CALLS, *WHOLE_TERMS))}"


def read_value(tokens: Tokens, least: int = PRECEDENCE["+"]) -> Any:
    """A float, text, a boolean, None, or a tuple of those."""
    start = tokens.peek()
    if start.kind == "string":
        return tokens.take().text
    if start.kind == "name" and start.text in _WORDS:
        return _WORDS[tokens.take().text]
    if tokens.peek(start.kind == "-").text in ("Inf", "inf"):
        sign = -1 if tokens.accept("-") else 1
        return sign * float(tokens.take().text)
    if tokens.at_call("seq"):
        return _read_sequence(tokens)
    if tokens.at_call("c", "list"):
        tokens.take()
        return _read_tuple(tokens)
    if start.kind == "[" or tokens.at_tuple():
        return _read_tuple(tokens)
    expression = read_number(tokens, least)
    value = _constant(tokens, expression, start)
    if expression.precedence < SIGN_PRECEDENCE or not tokens.accept(":"):
        return value
    last = _constant(tokens, read_number(tokens, SIGN_PRECEDENCE), start)
    return _steps(tokens, start, value, last, 1.0 if last >= value else -1.0)


def _constant(tokens: Tokens, expression: Expression, start: Token) -> float:
    if expression.columns:
        raise tokens.error(
            f"an option cannot use the variable {expression.columns[0]}. Write its value into "
            "the formula: a number, or text in quotes",
            start,
        )
    if (value := constant(expression)) is None:
        raise tokens.error(f"{expression.label} is not a finite number", start)
    return value


def _read_tuple(tokens: Tokens) -> tuple[Any, ...]:
    closing, values = "]" if tokens.take().kind == "[" else ")", []
    with tokens.nested():
        while tokens.peek().kind != closing:
            values.append(read_value(tokens))
            if not tokens.accept(","):
                break
    tokens.expect(closing, f"',' or {closing!r}")
    return tuple(values)


def _read_sequence(tokens: Tokens) -> tuple[float, ...]:
    start, allowed = tokens.take(), ("from", "to", "by", "length.out")
    given: dict[str, Option] = {}
    tokens.expect("(")
    with tokens.nested():
        while not given or tokens.accept(","):
            _read_option(tokens, "seq", allowed, given, tokens.peek(1).kind == "=")
    tokens.expect(")", "',' or ')'")
    values: dict[str, Any] = {x.name: x.value for x in given.values()}
    first, last, step, count = (values.get(x, math.nan) for x in allowed)
    if len(values) > 3 or {*map(type, values.values())} != {float} or math.isnan(last - first):
        raise tokens.error("write a sequence as seq(0, 60, by=10)", start)
    if "length.out" in values:
        if count < 2 or not count.is_integer():
            raise tokens.error("length.out= must be a whole number, 2 or more", start)
        step = (last - first) / (count - 1)
    return _steps(tokens, start, first, last, 1.0 if math.isnan(step) else step)


def _steps(
    tokens: Tokens, start: Token, first: float, last: float, step: float
) -> tuple[float, ...]:
    if not (step and math.isfinite(step) and 0 <= (count := (last - first) / step) < MOST_VALUES):
        raise tokens.error(f"a sequence must have from 1 to {MOST_VALUES} values", start)
    return tuple(
        (min if step > 0 else max)(first + k * step, last) for k in range(int(count + 1e-10) + 1)
    )
