"""Laplace's criterion, its gradient and its optimum, against dense algebra."""

import numpy as np
import pytest

import silvafit as sf
from oracle.laplace import FAMILIES, Laplace, plots

each_family = pytest.mark.parametrize(("family", "link"), FAMILIES)
each_method = pytest.mark.parametrize("method", ["ML", "REML"])


def fitted(formula, data, family, link, **options):
    options.setdefault("weights", "trials" if family == "binomial" else None)
    return sf.fit(formula, data, family=family, link=link, **options)


def indicators(codes):
    return 1.0 * (codes[:, None] == np.unique(codes))


def own_parameters(fit):
    return getattr(fit, "dispersion", 1.0), getattr(fit, "power", getattr(fit, "theta", 0.0))


@each_family
@each_method
def test_the_likelihood_and_the_covariance_are_the_dense_ones(family, link, method):
    data = plots(family, link)
    offset = 0.2 * data["z"]
    formula = "y ~ x + offset(0.2*z) + (1 + x | plot) + (1 | crew)"
    fit = fitted(formula, data, family, link, method=method, weights="trials")
    sd = np.sqrt(list(fit.variances.values()))
    rho = np.nan_to_num(next(iter(fit.correlations.values())))
    plot, x = indicators(data["plot"]), data["x"][:, None]
    z = [plot * (sd[0] + rho * sd[1] * x), plot * x * sd[1] * np.sqrt(max(1 - rho**2, 0))]
    z = np.hstack([*z, sd[2] * indicators(data["crew"])])
    dense = Laplace(family, link, data["y"], np.hstack([x**0, x]), data["trials"], offset)
    beta = np.array(list(fit.coef.values()))
    assert fit.loglik == pytest.approx(
        dense(z, beta, *own_parameters(fit), method == "REML"), abs=1e-5
    )
    if method == "REML":
        assert beta == pytest.approx(dense.theta[:2], abs=1e-7)
        assert fit.coef_cov == pytest.approx(np.linalg.inv(dense.hessian)[:2, :2], rel=1e-5)


@each_family
@each_method
def test_no_dense_optimiser_does_better(family, link, method):
    data = plots(family, link, seed=1, n=90, groups=30)
    fit = fitted("y ~ x + (1 | plot)", data, family, link, method=method)
    x = np.column_stack([np.ones(90), data["x"]])
    dense = Laplace(family, link, data["y"], x, data["trials"] if family == "binomial" else 1.0)
    assert fit.converged
    assert fit.loglik == pytest.approx(
        dense.best([indicators(data["plot"])], fit, method == "REML"), abs=1e-4
    )


@each_family
@each_method
@pytest.mark.parametrize(
    "right", ["x + s(z) + (1 + x | plot) + (1 | crew)", "te(x, z, k=4, by=side) + ar1(plot)"]
)
def test_the_gradient_is_that_of_finite_differences(family, link, method, right):
    data = plots(family, link, seed=2)
    data["side"] = np.where(data["crew"] < 3, "north", "south")
    variance = sf.VarGroups("side") if family in ("gaussian", "gamma", "tweedie") else None
    fit = fitted(f"y ~ {right}", data, family, link, method=method, variance=variance)
    model, products = fit._estimate.refitting(False)
    values, groups = fit._estimate.solution.ratios
    at = (
        [np.where(x == 0, 0.02, x) * 0.8 + 0.05 * (np.arange(len(x)) % 3 == 0) for x in values],
        groups,
    )
    _, x, _ = model.score(products, at, np.empty(0))
    shift = 0.03 * np.cos(np.arange(len(x))) * np.where(x > 0, np.minimum(x, 1), 0.1)
    _, x, gradient = model.score(products, at, shift)
    for j, size in enumerate(np.where(x > 0, np.minimum(x, 1), 0.1)):
        f = [
            model.score(products, at, shift + k * 4e-3 * size * np.eye(len(x))[j])[0]
            for k in (-2, -1, 1, 2)
        ]
        assert gradient[j] * size == pytest.approx(
            np.dot(f, [1, -8, 8, -1]) / 12 / 4e-3, rel=1e-6, abs=1e-6
        )


def test_each_count_may_have_an_effect_of_its_own_but_no_binary_row():
    data = plots("negative_binomial", "log", n=40, groups=40)
    fit = sf.fit("y ~ 1 + (1 | plot)", data, family="poisson", method="ML")
    dense = Laplace("poisson", "log", data["y"], np.ones((40, 1)))
    assert fit.loglik == pytest.approx(dense.best([np.eye(40)], fit), abs=1e-4)
    with pytest.raises(sf.DataError, match="for each of the 40 rows"):
        sf.fit("I(y > 1) ~ 1 + (1 | plot)", data, family="binomial")
