"""A formula for rows in which a fixed factor has only one of its levels left."""

from dataclasses import replace

from .._design import Grouping, Rows
from .._formula import Fixed, Formula, Term


def without_constant_factors(formula: Formula, rows: Rows) -> tuple[Formula, list[Grouping]]:
    """The same model of these rows without such factors, and each factor with its one level."""
    fixed = [term for term in formula.terms if isinstance(term, Fixed)]
    factors = dict.fromkeys(x for term in fixed for x in rows.split(term.variables)[0])
    constant = [x for x in factors if len(rows.factor(x).levels) == 1]
    if not constant:
        return formula, []
    terms: dict[object, Term] = {}
    for term in formula.terms:
        if isinstance(term, Fixed):
            rest = tuple(x for x in term.variables if x not in constant)
            terms.setdefault(frozenset(rest), Fixed(rest))
        else:
            terms[term] = term
    intercept = terms.pop(frozenset(), None) is not None or formula.intercept
    reduced = replace(formula, intercept=intercept, terms=tuple(terms.values()))
    return reduced, [rows.learn((x,)) for x in constant]
