"""Every size and index that crosses the binding is checked.

Each call works as written, and must be refused when any one argument is spoilt as listed.
"""

import numpy as np
import pytest

from silvafit._native import core

TEXT = np.array([b"1", b"2.5", b"", b"x"])
N = 12
X, CODES = np.linspace(0, 1, N), np.arange(N, dtype=np.int32) % 3
Y = np.sin(7 * X) + CODES
SPLINES, LAYOUT = core.BSplines(0, 1, 6, 3, False), core.Layout([(1, 1), (3, 1)])
ONES = (None, [None])


def design(rows=N, part=1, basis=None, coding=None, codes=CODES, margin=(None, [X])):
    blocks = [
        (core.Link(0, None, None), None, [ONES]),
        (core.Link(part, basis, coding), codes, [margin]),
    ]
    return core.Design(LAYOUT, rows, blocks)


def products(responses=(Y,), weights=None, groups=None, count=1):
    return design().cross_products(list(responses), weights, groups, count, 1)


def solution(priors=None, omitted=4, targets=None, anchor=None, start=None, roots=()):
    priors = [None, core.diagonal_prior(np.ones((1, 1)), True)] if priors is None else priors
    model = core.MixedModel(priors, np.zeros(omitted, bool), False, targets, anchor, roots)
    return model.fit(products(), start, True, 50, 1)


def passes(responses=(Y,), weights=None, groups=None, derived=4, taken_out=(5, 1)):
    rows = core.RowsInMemory(design(), responses, weights, groups, 1)
    return rows.roots(np.ones((derived, 1)), np.ones(taken_out), 1)


def solved(parts=2, fixed=(0,), indicators=(), targets=None, held=None):
    priors = [None, core.diagonal_prior(np.ones((1, 1)), True), None][:parts]
    rows = core.RowsInMemory(design(), [Y], None, None, 1)
    return core.solve(rows, priors, fixed, indicators, False, targets, held, 50, 1e10, 1)


def sparse(width=3, starts=(0, 1, 2, 3), columns=(0, 1, 2), values=(1, 1, 1)):
    return core.SparseRows(width, starts, columns, values)


def penalty(count=1, penalties=(0, 0, 0), rows=(0, 1, 2), columns=(0, 1, 2), values=(1, 1, 1)):
    return solution([None, core.penalty_prior(count, penalties, rows, columns, values)])


def program(inputs=1, parameters=1, result=0, columns=(X,), rows=N, values=(1.0,), steps=None):
    steps = np.zeros((0, 4), np.int32) if steps is None else steps
    compiled = core.Program(inputs, parameters, [], steps, result)
    return compiled.evaluate(list(columns), rows, values, True, True, 1)


def ledger(entries=(0, 1), series=(0, 0), days=(1, 2), withdrawn=(0,), fixed=X, codes=None):
    held = core.SampleLedger()
    held.add([1, 1], entries, series, days, [0.0, 1.0], [1.0, 1.0])
    held.withdraw([2], withdrawn)
    return held.calibrate(core.WeekModel(1, 0.5, 4), X * 0 + 5, fixed, X, X, codes, None, 2, 2.0, 1)


def simulation(operands=(0, 1), values=X, table=0, places=CODES, size=3, output=2):
    steps = [
        ("given", [], 0, values, None, []),
        ("entry", [], table, None, places.astype(np.intp), []),
        ("-", list(operands), 0, None, None, []),
    ]
    return core.Simulation(N, steps, [size], [output])


def ones(rows, column):
    return core.SparseRows(column + 1, range(rows + 1), [column] * rows, np.ones(rows))


def simulated_rows(first=0, count=2, tables=((3, 2),), first_row=0, rows=N):
    given = [np.ones(shape) for shape in tables]
    return simulation().values(1, first, count, given, first_row, rows, 1)


def simulated_sums(weights=X, cells=CODES, count=3):
    return simulation().sums(1, 0, 2, [np.ones((3, 2))], weights, cells.astype(np.intp), count, 1)


def nonlinear(columns=(X,), y=Y, weights=None, rows=N, mixing=1, start=1, logs=None, groups=None):
    line = core.Program(1, 1, [], [[2, 0, 1, -1]], 2)
    equations = [(line, list(columns), y, weights)]
    count = int(groups is not None)
    return core.fit_nonlinear(
        equations, rows, np.eye(mixing), np.ones(start), logs, groups, count, 1
    )


def resampled(first=0, count=2, starts=(0, N)):
    return core.resampled_sums(1, first, count, 0, X[:, None], list(starts), 1)


def other_design():
    return core.Design(core.Layout([(1, 1)]), N, [(core.Link(0, None, None), None, [ONES])])


def other_products():
    return other_design().cross_products([Y], None, None, 1, 1)


CALLS = {
    "splines": (
        lambda size=6, degree=3, upper=1, derivative=0, x=X: core.BSplines(
            0, upper, size, degree, False
        ).evaluate(x, derivative),
        {
            "size": [-1, 3],
            "degree": [-1, 99],
            "upper": [0, np.nan],
            "derivative": [-1],
            "x": [X[None]],
        },
    ),
    "differences": (
        lambda size=5, order=2: core.differences(size, order, False),
        {"size": [-1, 2, 10**9], "order": [-1, 5]},
    ),
    "spectrum": (
        lambda size=5, constraint=None: core.difference_spectrum(size, 2, False, constraint),
        {"size": [-1, 10**9], "constraint": [np.ones(4)]},
    ),
    "eigen": (lambda shape=(2, 2): core.symmetric_eigen(np.ones(shape)), {"shape": [(2, 3)]}),
    "layout": (
        lambda part=(1, 1): core.Layout([part]),
        {"part": [(0, 1), (1, -1), (2**40, 2**40)]},
    ),
    "sparse": (
        sparse,
        {
            "width": [-1, 2],
            "starts": [(), (1, 1, 2, 3), (0, 9, 2, 3), (0, 1, 2, 4)],
            "columns": [(0, 1), (0, -1, 2), (0, 1, 3)],
            "values": [(1, 1)],
        },
    ),
    "row tensor": (
        lambda starts=(0, 1, 2, 3): core.row_tensor(sparse(), sparse(starts=starts)),
        {"starts": [(0, 1, 3)]},
    ),
    "design": (
        design,
        {
            "rows": [-1, N + 1],
            "part": [-1, 2],
            "basis": [np.ones((2, 1)), np.ones((1, 2))],
            "coding": [sparse(width=4), sparse(starts=(0, 1, 3))],
            "codes": [CODES[1:], CODES + 1],
            "margin": [
                (None, [X[1:]]),
                (None, []),
                (None, [X, X]),
                (SPLINES, [X]),
                (SPLINES, [None]),
            ],
        },
    ),
    "survey": (lambda values=X: core.survey(values, 1), {"values": [np.ones((2, 2))]}),
    "sorted codes": (
        lambda values=X, missing=None: core.code_sorted(values, missing, 1),
        {"values": [np.ones((2, 2))], "missing": [X[1:] > 0]},
    ),
    "pair codes": (lambda b=CODES: core.code_pairs(CODES, b, 3, 1), {"b": [CODES[1:]]}),
    "record codes": (
        lambda values=X: core.code_records(values, 1),
        {"values": [X[::2], X[::-1], np.ones((2, 2))]},
    ),
    "numerals": (
        lambda cells=TEXT: core.read_numerals(cells, "."),
        {"cells": [X, TEXT[::2], TEXT.reshape(2, 2)]},
    ),
    "multiply": (lambda rows=4: design().multiply(np.ones((rows, 1)), 1), {"rows": [0, 3, 5]}),
    "products": (
        products,
        {
            "responses": [(), (Y[1:],)],
            "weights": [X[1:], -X],
            "groups": [CODES, CODES[1:] * 0, CODES * 0 - 1],
            "count": [0, -1, 10**9],
        },
    ),
    "gram": (lambda column=0: products().gram([column]), {"column": [-1, 4]}),
    "add": (
        lambda other=products: products().add(other()),
        {"other": [other_products, lambda: products((Y, Y)), lambda: products(count=2)]},
    ),
    "fit": (
        solution,
        {
            "priors": [
                [None],
                [None] * 3,
                [None, core.diagonal_prior(np.ones((2, 1)), True)],
                [None, core.autoregressive_prior(np.array([0.0, 1.0]))],
            ],
            "omitted": [3, 5],
            "targets": [np.ones((2, 1))],
            "roots": [[np.eye(4)], [np.eye(5)] * 2, [np.eye(5) * np.nan]],
            "anchor": [np.ones((3, 1)), np.ones((4, 2))],
            "start": [
                ([np.ones(0)], np.ones(1)),
                ([np.ones(0), np.ones(2)], np.ones(1)),
                ([np.ones(0), np.ones(1)], np.ones(2)),
            ],
        },
    ),
    "passes": (
        passes,
        {
            "responses": [(), (Y[1:],)],
            "weights": [X[1:]],
            "groups": [CODES, CODES[1:] * 0],
            "derived": [3, 5],
            "taken_out": [(4, 1), (5, 2)],
        },
    ),
    "guarded fit": (
        solved,
        {
            "parts": [1, 3],
            "fixed": [(-1,), (0, 0), (0, 4)],
            "indicators": [(-1,), (4,)],
            "targets": [np.ones((2, 1))],
            "held": [([np.ones(0)], np.ones(1))],
        },
    ),
    "penalty": (
        penalty,
        {
            "count": [0, -1],
            "penalties": [(0, 0), (0, 0, 1), (0, 0, -1)],
            "rows": [(0, 1), (0, 1, 3), (0, 1, -1)],
            "columns": [(0, 1), (0, 1, 3), (0, 1, -1)],
            "values": [(1, 1)],
        },
    ),
    "solve": (lambda rows=4: solution().solve(np.ones((rows, 1))), {"rows": [3, 5]}),
    "sparse solve": (
        lambda rows=4, most=4: solution().solve_sparse(ones(rows, 0), most),
        {"rows": [3, 5], "most": [3]},
    ),
    "draw": (
        lambda first=0, count=2, wanted=(3,), k=None: solution().draw(
            1, first, count, 0, wanted, k
        ),
        {"first": [1], "count": [-1], "wanted": [(4,), (-1,)], "k": [ones(3, 0), ones(4, 4)]},
    ),
    "correction": (lambda of=products: solution().correction(of()), {"of": [other_products]}),
    "row variances": (lambda of=design: solution().row_variances(of(), 1), {"of": [other_design]}),
    "program": (
        program,
        {
            "inputs": [-1, 2],
            "parameters": [-1, 2],
            "result": [-1, 2],
            "columns": [(), (X[1:],)],
            "rows": [-1, N + 1],
            "values": [()],
            "steps": [
                [[0, 9, 0, -1]],
                [[0, 0, -9, -1]],
                [[99, 0, 0, -1]],
                [[4, 0, 1, 9]],
                [[0, 0]],
            ],
        },
    ),
    "week effect": (
        lambda weeks=4, residuals=X: core.WeekModel(1, 0.5, weeks).effect(CODES, residuals, X + 1),
        {"weeks": [0, 521], "residuals": [X[1:]]},
    ),
    "ledger": (
        ledger,
        {
            "entries": [(0,), (0, 0)],
            "series": [(0,), (0, -1)],
            "days": [(1,)],
            "withdrawn": [(0, 1), (-1,)],
            "fixed": [X[1:]],
            "codes": [CODES[1:]],
        },
    ),
    "simulation": (
        simulation,
        {
            "operands": [(0,), (0, 2), (-1, 0)],
            "values": [None, X[1:]],
            "table": [-1, 1],
            "places": [CODES[1:], CODES + 1],
            "size": [-1, 2],
            "output": [-1, 3],
        },
    ),
    "simulated rows": (
        simulated_rows,
        {
            "first": [-1, 2**40],
            "count": [-1, 3],
            "tables": [(), ((2, 2),), ((3,),)],
            "first_row": [-1, 1],
            "rows": [-1, N + 1],
        },
    ),
    "simulated sums": (
        simulated_sums,
        {"weights": [X[1:]], "cells": [CODES[1:], CODES + 1, CODES - 1], "count": [-1, 2]},
    ),
    "nonlinear": (
        nonlinear,
        {
            "columns": [(), (X[1:],)],
            "y": [Y[1:]],
            "weights": [X[1:]],
            "rows": [-1, N + 1],
            "mixing": [2],
            "start": [0, 2],
            "logs": [X[1:]],
            "groups": [CODES, CODES[1:] * 0, CODES * 0 - 1],
        },
    ),
    "normals": (
        lambda count=2, rows=2: core.standard_normals(1, 0, count, 0, rows),
        {"count": [-1], "rows": [-1]},
    ),
    "resampling": (resampled, {"count": [-1], "starts": [(0, N + 1), (-1, N), (0, 9, 3, N)]}),
}
SPOILT = [
    pytest.param(call, {argument: value}, id=f"{name}-{argument}-{number}")
    for name, (call, arguments) in CALLS.items()
    for argument, values in arguments.items()
    for number, value in enumerate(values)
]


@pytest.mark.parametrize(("call", "spoilt"), SPOILT)
def test_a_wrong_size_or_index_is_refused(call, spoilt, capfd):
    call()
    with pytest.raises(ValueError, match=r"\w"):
        call(**spoilt)
    assert capfd.readouterr() == ("", "")
