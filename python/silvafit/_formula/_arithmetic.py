"""Parse arithmetic, by precedence climbing."""

import math

from .._table import nearest
from ._expression import (
    COMPARISONS,
    DATE_FUNCTIONS,
    FUNCTIONS,
    PRECEDENCE,
    SIGN_PRECEDENCE,
    Binary,
    Call,
    Column,
    Expression,
    Number,
    Unary,
)
from ._tokens import Token, Tokens

SMOOTHS = ("s", "te", "ti", "psanova")
WHOLE_TERMS = (*SMOOTHS, "ar1", "offset")
_KNOWN = (*FUNCTIONS, *DATE_FUNCTIONS, "factor")
_INSTEAD = {
    "C": "factor(x)",
    "as.factor": "factor(x)",
    "ln": "log(x)",
    "log1p": "log(x + 1)",
    "log2": "I(log(x)/log(2))",
    "min": "pmin(x, z)",
    "max": "pmax(x, z)",
    "poly": "x + I(x^2), or s(x)",
    "bs": "s(x)",
    "ns": "s(x)",
    "t2": "te(x, z)",
    "cbind": "a + b ~ ... for several responses",
    "interaction": "a:b",
}


def read_expression(tokens: Tokens, least: int = 1) -> Expression:
    """An expression whose operators bind at least as tightly as `least`."""
    start = tokens.peek()
    left = _signed(tokens)
    while PRECEDENCE.get(tokens.peek().kind, 0) >= least:
        _require_number(tokens, left, start)
        operator = tokens.take().kind
        if operator == "^":
            with tokens.nested():
                right = read_number(tokens, SIGN_PRECEDENCE)
        else:
            right = read_number(tokens, PRECEDENCE[operator] + 1)
        if operator in COMPARISONS and tokens.peek().kind in COMPARISONS:
            raise tokens.error("comparisons cannot be chained. Write a < x & x < b")
        left = Binary(operator, left, right)
    return left


def read_number(tokens: Tokens, least: int = 1) -> Expression:
    """As `read_expression`, where factor() makes no sense."""
    start = tokens.peek()
    expression = read_expression(tokens, least)
    _require_number(tokens, expression, start)
    return expression


def _require_number(tokens: Tokens, expression: Expression, start: Token) -> None:
    if isinstance(expression, Call) and expression.function == "factor":
        raise tokens.error(f"{expression.label} is a factor, but a number is needed here", start)


def require_columns(tokens: Tokens, expression: Expression, start: Token) -> Expression:
    if not expression.columns:
        cure = ". For a column named pi, write `pi`" if start.text == "pi" else ""
        raise tokens.error(f"{expression.label} is a constant, but a column is needed{cure}", start)
    return expression


def read_variable(tokens: Tokens) -> Expression:
    """A name or a call that varies by row."""
    start = tokens.peek()
    return require_columns(tokens, _primary(tokens), start)


def read_grouping(tokens: Tokens) -> tuple[Expression, ...]:
    """Variables joined by colons."""
    variables = [read_variable(tokens)]
    while tokens.accept(":"):
        variables.append(read_variable(tokens))
    return tuple(dict.fromkeys(variables))


def _signed(tokens: Tokens) -> Expression:
    sign = tokens.accept("-", "+")
    if sign is None:
        return _primary(tokens)
    with tokens.nested():
        operand = read_number(tokens, SIGN_PRECEDENCE)
    return Unary("-", operand) if sign.kind == "-" else operand


def _primary(tokens: Tokens) -> Expression:
    if tokens.peek().kind not in ("number", "name", "quoted", "("):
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
    if token.kind == "quoted":
        return Column(token.text)
    if tokens.peek().kind == "(":
        return _call(tokens, token)
    if token.text == ".":
        raise tokens.error("'.' does not stand for the other columns. Name each of them", token)
    return Number(math.pi) if token.text == "pi" else Column(token.text)


def _call(tokens: Tokens, name: Token) -> Call:
    if name.text not in _KNOWN:
        raise tokens.error(_unknown_function(name.text), name)
    read = read_expression if name.text == "factor" else read_number
    tokens.expect("(")
    with tokens.nested():
        arguments = [read(tokens)]
        while tokens.accept(","):
            arguments.append(read(tokens))
    if tokens.peek().kind == "=":
        raise tokens.error(f"{name.text}() takes no options. To compare, write ==")
    _close(tokens, "',' or ')'")
    call = Call(name.text, tuple(arguments))
    if problem := _wrong_arguments(call):
        raise tokens.error(problem, name)
    return call


def _close(tokens: Tokens, expected: str) -> None:
    if tokens.peek().kind in ("&&", "||"):
        raise tokens.error("join comparisons with a single & or |")
    tokens.expect(")", expected)


def _wrong_arguments(call: Call) -> str | None:
    name, count = call.function, len(call.arguments)
    if name in ("pmin", "pmax"):
        return None if count > 1 else f"{name}() takes two or more arguments, as in {name}(x, 0)"
    if count != 1:
        return f"{name}() takes one argument, not {count}"
    if name in DATE_FUNCTIONS and not isinstance(call.arguments[0], Column):
        return f"{name}() takes the name of a column of dates"
    return None


def _unknown_function(name: str) -> str:
    if name in WHOLE_TERMS:
        return f"{name}() is a term of its own on the right of '~'. Join it to the others with '+'"
    if name in _INSTEAD:
        return f"there is no function {name}(). Write {_INSTEAD[name]}"
    meant = nearest(name.rpartition(".")[2], _KNOWN + WHOLE_TERMS)
    if meant:
        return f"there is no function {name}(). Did you mean {meant}()?"
    return f"there is no function {name}(). The functions are {', '.join(_KNOWN + WHOLE_TERMS)}"
