import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

import silvafit as sf
from oracle.cases import TREES
from silvafit.backend import bspline, difference_penalty, row_tensor, solve

Y, N = TREES["y"], len(TREES["y"])
X = np.column_stack([np.ones(N), TREES["x"]])
SITES = (TREES["site"][:, None] == np.unique(TREES["site"])).astype(float)
SITE_TERM = sparse.csr_array(SITES), [sparse.eye_array(SITES.shape[1])]
D, H = bspline(TREES["d"], k=6), bspline(TREES["h"], k=5)
S_D, S_H = difference_penalty(6).to_dense(), difference_penalty(5).to_dense()
TENSOR = row_tensor(D, H), [np.kron(S_D, np.eye(5)), np.kron(np.eye(6), S_H)]


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("convert", [lambda z: z, np.asarray], ids=["sparse", "dense"])
def test_it_equals_the_formula(method, convert):
    ours = solve(
        Y, X, [(convert(TENSOR[0]), TENSOR[1]), SITE_TERM], weights=TREES["w"], method=method
    )
    fit = sf.fit("y ~ x + te(d, h, k=(6, 5)) + (1 | site)", TREES, weights="w", method=method)
    assert ours.converged
    np.testing.assert_allclose(ours.fitted, fit.fitted, atol=1e-4 * fit.sigma)
    np.testing.assert_allclose(
        np.concatenate(ours.variances), list(fit.variances.values()), rtol=1e-3
    )
    assert ours.term_edf == pytest.approx(
        [fit.term_edf["te(d, h)"], fit.term_edf["site"]], abs=1e-3
    )
    assert ours.coef[1] == pytest.approx(fit.coef["x"], rel=1e-5)


def test_penalties_that_do_not_commute_against_dense_algebra():
    rng = np.random.default_rng(3)
    z, roots = rng.normal(size=(N, 12)), rng.normal(size=(2, 8, 12))
    penalties = [root.T @ root for root in roots]
    y = (
        X @ [1, 2]
        + z @ np.linalg.solve(np.vstack(roots)[:12], rng.normal(size=12))
        + rng.normal(size=N)
    )
    ours = solve(y, X, [(z, penalties)])
    q = sum(s * ours.sigma**2 / v for s, v in zip(penalties, ours.variances[0], strict=True))
    m = np.hstack([X, z])
    inverse = np.linalg.inv(m.T @ m + block_diag(np.zeros((2, 2)), q))
    np.testing.assert_allclose(np.r_[ours.coef, ours.effects[0]], inverse @ m.T @ y, atol=1e-8)
    np.testing.assert_allclose(ours.coef_cov, ours.sigma**2 * inverse[:2, :2], rtol=1e-8)
    assert ours.edf == pytest.approx(np.trace(inverse @ m.T @ m), rel=1e-9)
    v = ours.sigma**2 * (np.eye(N) + z @ np.linalg.solve(q, z.T))
    e, log_det = (
        y - X @ ours.coef,
        np.linalg.slogdet(v)[1] + np.linalg.slogdet(X.T @ np.linalg.solve(v, X))[1],
    )
    deviance = log_det + e @ np.linalg.solve(v, e) + (N - 2) * np.log(2 * np.pi)
    assert ours.loglik == pytest.approx(-deviance / 2, abs=1e-8)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("x", [X, None], ids=["with X", "without"])
def test_the_coefficients_give_the_fitted_values(x, method):
    ours = solve(Y, x, [TENSOR, SITE_TERM], method=method)
    total = TENSOR[0].to_dense() @ ours.effects[0] + SITES @ ours.effects[1]
    np.testing.assert_allclose(total + (0 if x is None else x @ ours.coef), ours.fitted, atol=1e-9)
    np.testing.assert_array_equal(ours.residuals, Y - ours.fitted)


def test_weight_zero_leaves_a_row_out_of_the_fit_but_predicts_it():
    kept = np.arange(N) % 5 > 0
    ours = solve(Y, X, [SITE_TERM], weights=kept)
    fewer = solve(Y[kept], X[kept], [(SITE_TERM[0][kept], SITE_TERM[1])])
    assert ours.loglik == pytest.approx(fewer.loglik, abs=1e-10)
    np.testing.assert_allclose(ours.fitted, X @ fewer.coef + SITES @ fewer.effects[0], atol=1e-10)


def test_an_aliased_column_warns_and_gets_zero():
    with pytest.warns(sf.DataWarning, match=r"columns \[2\] of X"):
        ours = solve(Y, np.column_stack([X, X @ [3, 2]]), [])
    np.testing.assert_allclose(ours.coef, [*np.linalg.lstsq(X, Y, rcond=None)[0], 0])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((Y[1:], X, []), {}, "rows and X has"),
        ((Y, None, []), {}, "needs a column or a term"),
        ((Y, X, [SITES]), {}, "must be a pair"),
        ((Y, X, [(SITES[1:], SITE_TERM[1])]), {}, "Z of term 0 has shape"),
        ((Y, X, [(D, S_D)]), {}, "list of at least one penalty"),
        ((Y, X, [(D, [S_H])]), {}, "its Z has 6 columns"),
        ((Y, X, [(D, [np.triu(S_D)])]), {}, "not symmetric"),
        ((Y, X, [(D, [-S_D])]), {}, "positive semi-definite"),
        ((Y, X, [(D, [0 * S_D])]), {}, "not zero"),
        ((Y, X, []), {"weights": -TREES["w"]}, "must not be negative"),
        ((Y, X, []), {"method": "GCV"}, "'REML' or 'ML'"),
        ((Y[:2], X[:2], []), {}, "too few rows"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        solve(*arguments, **options)


def test_a_variance_of_zero_costs_the_other_no_digits():
    rng = np.random.default_rng(2)
    y = np.sin(TREES["d"] / 7) + 0.1 * TREES["h"] + rng.normal(0, 0.3, N)
    ours, fit = solve(y, None, [TENSOR]), sf.fit("y ~ te(d, h, k=(6, 5))", {**TREES, "y": y})
    assert ours.variances[0][1] == 0
    assert ours.variances[0][0] == pytest.approx(fit.variances["te(d, h)[d]"], rel=1e-5)
    np.testing.assert_allclose(TENSOR[0].to_dense() @ ours.effects[0], fit.fitted, atol=1e-6)
