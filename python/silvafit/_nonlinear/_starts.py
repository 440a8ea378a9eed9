"""Start values, from a linear regression of the response or of its log.

A parameter may enter as itself or by its log: log(a*d^b) is linear in log a and b.
"""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._compiled import Compiled, compiled, substitute
from .._formula import Binary, Call, Column, Expression, Number, Unary
from .._table import Source

# Each parameter with whether it enters by its log; None where the form does not hold.
Roles = frozenset[tuple[str, bool]] | None
_MOST_ROWS = 30_000


class Forms(NamedTuple):
    """How the parameters enter the expression, and how they enter the log of its size."""

    linear: Roles
    log_linear: Roles


_FREE, _NEITHER = Forms(frozenset(), frozenset()), Forms(None, None)


def forms_of(expression: Expression, parameters: Collection[str]) -> Forms:
    return _forms(expression, frozenset(parameters))


@lru_cache(maxsize=1024)
def _forms(expression: Expression, parameters: frozenset[str]) -> Forms:
    def visit(node: Expression, operands: list[Forms]) -> Forms:
        if isinstance(node, Column) and node.name in parameters:
            return Forms(frozenset({(node.name, False)}), frozenset({(node.name, True)}))
        if all(operand == _FREE for operand in operands):
            return _FREE
        if isinstance(node, Binary):
            return _binary(node.operator, *operands)
        return _call(node.function, operands[0]) if isinstance(node, Call) else operands[0]

    return expression.fold(visit)


def _binary(operator: str, left: Forms, right: Forms) -> Forms:
    if operator in ("+", "-"):
        return Forms(_joined(left.linear, right.linear), None)
    if operator in ("*", "/"):
        scaled = right == _FREE or (left == _FREE and operator == "*")
        linear = _joined(left.linear, right.linear) if scaled else None
        return Forms(linear, _joined(left.log_linear, right.log_linear))
    if operator == "^" and _FREE in (left, right):
        return Forms(None, right.linear if left == _FREE else left.log_linear)
    return _NEITHER


def _call(function: str, argument: Forms) -> Forms:
    return {
        "I": argument,
        "exp": Forms(None, argument.linear),
        "sqrt": Forms(None, argument.log_linear),
        "log": Forms(argument.log_linear, None),
        "log10": Forms(argument.log_linear, None),
    }.get(function, _NEITHER)


def _joined(left: Roles, right: Roles) -> Roles:
    if left is None or right is None:
        return None
    both = left | right
    return both if len(dict(both)) == len(both) else None


def without_offset(expression: Expression, parameters: Collection[str]) -> Expression:
    """The expression less any terms added that have no parameter, as 1.3 is in 1.3 + a*d^b."""
    while isinstance(expression, Binary) and expression.operator in ("+", "-"):
        if not any(name in parameters for name in expression.right.columns):
            expression = expression.left
        elif any(name in parameters for name in expression.left.columns):
            break
        else:
            right = expression.right
            expression = right if expression.operator == "+" else Unary("-", right)
    return expression


def find_start(
    expression: Expression,
    parameters: tuple[str, ...],
    given: Mapping[str, float],
    source: Source,
    observed: Floats,
) -> Floats | None:
    """The given values, and the best for the rest if they enter linearly or in a product of
    powers and exponentials. None if they do not."""
    rest = tuple(name for name in parameters if name not in given)
    found: Floats | None = np.zeros(0)
    if rest:
        if source.n > _MOST_ROWS:
            # Drawn at random, since a stride could fall in step with the table's order.
            rows = np.random.default_rng(0).integers(source.n, size=_MOST_ROWS)
            source, observed = source.take(rows), observed[rows]
        known = {name: Number(given[name]) for name in parameters if name in given}
        with np.errstate(all="ignore"):
            found = _regress(substitute(expression, known), rest, source, observed)
    if found is None:
        return None
    values = dict(zip(rest, found.tolist(), strict=True)) | dict(given)
    return np.array([values[name] for name in parameters])


def fewest_needed(
    expression: Expression, parameters: tuple[str, ...], given: Mapping[str, float]
) -> Mapping[str, float]:
    """The given values, less as many as `find_start` can do without."""
    needed = dict(given)
    for name in (name for name in parameters if name in given):
        rest = [x for x in parameters if x == name or x not in needed]
        linear = forms_of(expression, rest).linear is not None
        if linear or forms_of(without_offset(expression, rest), rest).log_linear is not None:
            del needed[name]
    return needed


def _regress(
    expression: Expression, names: tuple[str, ...], source: Source, observed: Floats
) -> Floats | None:
    if (roles := forms_of(expression, names).linear) is not None:
        logged = _logged(roles, names)
        values, slopes, _ = compiled(expression, names).unchecked(
            source, logged, by_parameters=True
        )
        return _undo_logs(_least_squares(slopes, observed - values), logged)
    product = without_offset(expression, names)
    if (roles := forms_of(product, names).log_linear) is None:
        return None
    logged, of_product = _logged(roles, names), compiled(product, names)
    if product is not expression:
        whole = compiled(expression, names).unchecked(source, logged).values
        observed = observed - whole + of_product.unchecked(source, logged).values
    return _regress_logs(of_product, logged, source, observed)


def _regress_logs(product: Compiled, logged: Floats, source: Source, observed: Floats) -> Floats:
    """Where every multiplier is 1 and every exponent 0, ∂f/f is the design matrix of log f."""
    # An exponent of exactly 0 would hide the rows whose base is 0, and which have no log.
    origin = np.where(logged, 1.0, 1e-100)
    values, slopes, _ = product.unchecked(source, origin, by_parameters=True)
    ratios, design = observed / values, slopes / values
    usable = np.isfinite(ratios) & np.isfinite(design.sum(0))
    signs = _signs(product, origin, source, ratios[usable])
    ratios *= signs.prod()
    if not (usable := usable & (ratios > 0)).any():
        return logged
    if not usable.all():
        design, ratios = design[:, usable], ratios[usable]
    return signs * _undo_logs(_least_squares(design, np.log(ratios)), logged)


def _signs(product: Compiled, origin: Floats, source: Source, ratios: Floats) -> Floats:
    """Ones, but for a multiplier that can turn the product round if most responses need that."""
    if np.count_nonzero(ratios < 0) > np.count_nonzero(ratios > 0):
        values = product.unchecked(source, origin).values
        for place in np.flatnonzero(origin == 1):
            signs = np.where(np.arange(len(origin)) == place, -1.0, 1.0)
            if np.allclose(
                product.unchecked(source, signs * origin).values, -values, 1e-9, 0, True
            ):
                return signs
    return np.ones(len(origin))


def _least_squares(design: Floats, target: Floats) -> Floats:
    """For a design of parameters × rows. A start needs no more than the normal equations."""
    gram, right = design @ design.T, design @ target
    if not np.isfinite(gram.sum() + right.sum()):
        return np.zeros(len(gram))
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1
    scaled = gram / np.outer(lengths, lengths) + 1e-13 * np.eye(len(gram))
    return np.asarray(np.linalg.solve(scaled, right / lengths) / lengths)


def _logged(roles: Roles, names: tuple[str, ...]) -> Floats:
    by_log = dict(roles or ())
    return np.array([float(by_log[name]) for name in names])


def _undo_logs(values: Floats, logged: Floats) -> Floats:
    return np.where(logged, np.exp(np.clip(values, -700, 700)), values)
