"""Parse the arguments of a smooth or ar1 term: covariates, then options by name."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from .._errors import FormulaError
from .._table import nearest
from ._arithmetic import read_expression, read_number, require_columns
from ._expression import Expression, constant
from ._tokens import Token, Tokens

_WORDS = {
    **dict.fromkeys(("True", "TRUE", "T", "true"), True),
    **dict.fromkeys(("False", "FALSE", "F", "false"), False),
    **dict.fromkeys(("None", "NULL", "NA"), None),
}
_FROM_MGCV = {
    "bs": "Every smooth is a P-spline, so leave out bs='ps'. For bs='cc' or 'cp', write "
    "cyclic=(lo, hi); for bs='re', (1 | g); for bs='fs', by=g, random=True",
    "m": "Set the B-splines' degree with degree=, and the penalty's with order=",
    "id": "The levels of by= share their smoothness unless shared=False",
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
    return arguments


def _read_covariate(arguments: Arguments) -> None:
    tokens = arguments.tokens
    start = tokens.peek()
    covariate = read_number(tokens)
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
        arguments.options[name.text] = _read_value(tokens)


def _unknown_option(function: str, name: str, allowed: Sequence[str]) -> str:
    problem = f"{function}() has no option {name}="
    if name in _FROM_MGCV and "k" in allowed:
        return f"{problem}. {_FROM_MGCV[name]}"
    if name in ("ki", "penalty"):
        return f"{problem}, which belongs to psanova()"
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


def _read_value(tokens: Tokens) -> Any:
    start = tokens.peek()
    if start.kind == "string":
        return tokens.take().text
    if start.kind == "name" and start.text in _WORDS:
        return _WORDS[tokens.take().text]
    if tokens.at_call("c", "list"):
        tokens.take()
        return _read_tuple(tokens)
    if start.kind == "[" or tokens.at_tuple():
        return _read_tuple(tokens)
    expression = read_number(tokens)
    value = constant(expression)
    if value is None and expression.columns:
        raise tokens.error(
            f"an option cannot use the variable {expression.columns[0]}. Write its value into "
            "the formula: a number, or text in quotes",
            start,
        )
    if value is None:
        raise tokens.error(f"{expression.label} is not a finite number", start)
    return value


def _read_tuple(tokens: Tokens) -> tuple[Any, ...]:
    closing = "]" if tokens.take().kind == "[" else ")"
    with tokens.nested():
        values = [_read_value(tokens)]
        while tokens.accept(",") and tokens.peek().kind != closing:
            values.append(_read_value(tokens))
    tokens.expect(closing, f"',' or {closing!r}")
    return tuple(values)
