"""sf.fit against dense algebra at the same variances, for every kind of term."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest

import silvafit as sf
from oracle.blocks import Grouped
from oracle.cases import CASES, TREES, WEIGHTS, Case
from oracle.neighbours import neighbours, ratios_of
from oracle.solution import Solution
from oracle.trees import new_trees
from silvafit._model import Request
from silvafit._table import Source

TOLERANCE = 1e-8
NEW = new_trees(TREES)
PENALISED = [name for name, case in CASES.items() if case.design.keys]
RANDOM = [name for name in PENALISED if any(b.random for b in CASES[name].design.penalised)]
GROUPED = [name for name in RANDOM if any(isinstance(b, Grouped) for b in CASES[name].blocks)]
SMOOTH = [name for name, case in CASES.items() if case.design.has_smooths]


@dataclass(frozen=True)
class Pair:
    case: Case
    fit: object
    dense: Solution


@cache
def fitted(name, response, setting):
    """The setting is a method, or "held" for REML at the variance ratios of another response."""
    case, method = CASES[name], method_of(setting)
    hold = fitted(name, "other", method) if setting == "held" else None
    formula = f"{response} ~ {case.right_side}"
    return sf.fit(formula, TREES, weights=case.weights, method=method, hold=hold)


@cache
def paired(name, setting):
    case, fit = CASES[name], fitted(name, "y", setting)
    y = TREES["y"] - case.offset_in(TREES)
    return Pair(case, fit, Solution(case.design, y, ratios_of(fit), method_of(setting)))


def method_of(setting):
    return "REML" if setting == "held" else setting


def each_setting(names, settings=("REML", "ML", "held")):
    pairs = [(n, s) for n in names for s in settings if s != "held" or n in PENALISED]
    return pytest.mark.parametrize(("name", "setting"), pairs)


def assert_close(ours, dense, scale=None):
    """Within the tolerance, relative to the largest of the oracle's values."""
    scale = np.max(np.abs(dense), initial=1e-4) if scale is None else scale
    np.testing.assert_allclose(ours, dense, rtol=0, atol=TOLERANCE * scale, equal_nan=False)


def assert_same_intervals(pair, table, **options):
    offset, weights = pair.case.offset_in(table), WEIGHTS[pair.case.weights](table)
    for kind, level, residual_weights in (
        ("confidence", 0.95, np.inf),
        ("prediction", 0.8, weights),
    ):
        ours = pair.fit.interval(table, kind=kind, level=level, **options)
        df = None
        if any(block.random for block in pair.case.design.penalised):
            # tests/inference holds these to an oracle of their own.
            request = Request(kind, "model", **options)
            df = pair.fit._ask("interval", Source(table), request, level, False)[0][4]
            assert 1 <= df.min() <= df.max() <= pair.fit.n
        dense = pair.dense.interval(
            table, residual_weights=residual_weights, level=level, df=df, **options
        )
        assert_close(ours["se"], dense["se"])
        for column in ("estimate", "lower", "upper"):
            assert_close(ours[column], dense[column] + offset)
    assert_close(pair.fit.predict(table, **options), dense["estimate"] + offset)


@each_setting(CASES)
def test_variances_have_their_names(name, setting):
    fit, design = fitted(name, "y", setting), CASES[name].design
    assert fit.converged
    assert set(fit.variances) == set(design.keys)
    assert all(variance >= 0 for variance in fit.variances.values())
    assert set(fit.boundary) == {key for key, variance in fit.variances.items() if variance == 0}


@each_setting(CASES)
def test_fitted_values_and_sigma(name, setting):
    pair = paired(name, setting)
    assert_close(pair.fit.fitted, pair.dense.fitted + pair.case.offset_in(TREES))
    assert_close(pair.fit.residuals, pair.dense.y - pair.dense.fitted)
    assert_close(pair.fit.sigma, pair.dense.sigma)


@each_setting(CASES)
def test_coefficients(name, setting):
    pair = paired(name, setting)
    names, (coef, cov) = pair.case.design.names, pair.dense.coefficients()
    assert list(pair.fit.coef) == list(pair.fit.coef_se) == names
    chosen = [names.index("x")] if pair.case.overlapping else list(range(len(names)))
    assert_close([pair.fit.coef[names[i]] for i in chosen], coef[chosen])
    assert_close([pair.fit.coef_se[names[i]] for i in chosen], np.sqrt(cov.diagonal())[chosen])
    assert_close(pair.fit.coef_cov[np.ix_(chosen, chosen)], cov[np.ix_(chosen, chosen)])


@each_setting(CASES)
def test_effective_dimensions(name, setting):
    pair = paired(name, setting)
    fit, dense = pair.fit, pair.dense
    assert_close(fit.edf, dense.edf)
    assert set(fit.part_edf) == set(fit.variances)
    for keys, edf in dense.part_edf().items():
        assert_close(sum(fit.part_edf[key] for key in keys), edf, scale=dense.edf)
    assert set(fit.term_edf) == set(dense.term_edf())
    assert_close(sum(fit.term_edf.values()), dense.edf)
    if not pair.case.overlapping:
        assert dict(fit.term_edf) == pytest.approx(dense.term_edf(), abs=TOLERANCE * dense.edf)


@each_setting(CASES)
def test_aic_and_adjusted_r2(name, setting):
    pair = paired(name, setting)
    assert_close(pair.fit.aic, pair.dense.aic())
    # lm's R² has no counterpart where the constant is only implied, or beside an offset.
    if name not in ("offset", "s without intercept"):
        assert_close(pair.fit.r2_adjusted, pair.dense.r2_adjusted(), scale=1)


@each_setting([name for name in CASES if name not in SMOOTH], ("REML", "held"))
def test_reml_likelihood_without_smooths(name, setting):
    pair = paired(name, setting)
    assert_close(pair.fit.loglik, pair.case.design.loglik(pair.dense.y, pair.dense.ratios))


@pytest.mark.parametrize("name", SMOOTH)
def test_reml_likelihood_with_smooths_up_to_its_constant(name):
    pairs = paired(name, "REML"), paired(name, "held")
    best, held = (pair.case.design.loglik(pair.dense.y, pair.dense.ratios) for pair in pairs)
    assert_close(pairs[0].fit.loglik - pairs[1].fit.loglik, best - held, scale=abs(best))


@pytest.mark.parametrize("name", CASES)
def test_ml_likelihood(name):
    pair = paired(name, "ML")
    assert_close(pair.fit.loglik, pair.case.design.loglik(pair.dense.y, pair.dense.ratios, "ML"))


@each_setting(PENALISED, ("REML", "ML"))
def test_no_small_step_raises_the_likelihood(name, setting):
    pair = paired(name, setting)
    design, y, ratios = pair.case.design, pair.dense.y, pair.dense.ratios
    reached = design.loglik(y, ratios, setting)
    for step, moved in neighbours(design, ratios):
        assert design.loglik(y, moved, setting) < reached + 1e-6, step


@pytest.mark.parametrize("name", PENALISED)
def test_hold_keeps_the_ratios(name):
    source = ratios_of(fitted(name, "other", "REML"))
    assert paired(name, "held").dense.ratios == pytest.approx(source, rel=TOLERANCE, abs=0)


@each_setting(GROUPED)
def test_random_effects(name, setting):
    pair = paired(name, setting)
    for block in (block for block in pair.case.blocks if isinstance(block, Grouped)):
        for key in block.keys:
            ours, (estimate, se) = pair.fit.ranef(key), pair.dense.ranef(block, key)
            levels = [str(level) for level in ours["level"]]
            assert sorted(levels) == block.levels
            assert_close(ours["estimate"][np.argsort(levels)], estimate)
            assert_close(ours["se"][np.argsort(levels)], se)


@each_setting(CASES)
def test_new_rows(name, setting):
    pair = paired(name, setting)
    assert_same_intervals(pair, NEW)
    assert pair.fit.in_range(NEW).all()
    weights = WEIGHTS[pair.case.weights](NEW)
    assert_close(pair.fit.residual_sd(NEW), pair.dense.sigma / np.sqrt(weights))


@each_setting(RANDOM, ("REML", "held"))
def test_without_the_random_effects(name, setting):
    assert_same_intervals(paired(name, setting), NEW, random=False)


@each_setting(RANDOM, ("REML", "held"))
def test_unseen_levels(name, setting):
    """Among known levels, so that a new block of a known site occurs."""
    row, table = np.arange(len(NEW["d"])), dict(NEW)
    for group, every in (("plot", 2), ("site", 3), ("block", 4), ("clone", 2)):
        if group not in CASES[name].right_side.split(" + "):
            table[group] = np.where(row % every == 0, "unseen", NEW[group])
    table["year"] = np.where(row % 5 == 0, 1990, NEW["year"])
    assert_same_intervals(paired(name, setting), table)


@pytest.mark.parametrize("name", [name for name in SMOOTH if name != "cyclic by"])
def test_outside_the_range(name):
    row = np.arange(len(NEW["d"]))
    table = NEW | {
        "d": np.choose(row % 3, [NEW["d"], 2.0, 52.0]),
        "h": np.choose(row % 4, [NEW["h"], NEW["h"], 1.5, 36.0]),
    }
    pair = paired(name, "REML")
    with pytest.warns(sf.ExtrapolationWarning):
        assert_same_intervals(pair, table)
    assert not pair.fit.in_range(table)[row % 3 > 0].any()


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
def test_a_cyclic_smooth_repeats():
    pair = paired("cyclic by", "REML")
    for turns in (-1, 2):
        later = NEW | {"doy": NEW["doy"] + 365 * turns}
        assert_close(pair.fit.predict(later), pair.dense.interval(NEW)["estimate"])


COMPONENTS = ["weighted regression", "correlated slope", "additive mixed", "te by", "psanova by"]


@pytest.mark.parametrize("name", COMPONENTS)
def test_the_total_chooses_the_ratios(name):
    total, alone = fitted(name, "stem + branch", "REML"), fitted(name, "y", "REML")
    np.testing.assert_allclose(total.fitted, alone.fitted, rtol=0, atol=1e-4 * alone.sigma)
    assert_close(total["stem"].fitted + total["branch"].fitted, total.fitted)


@pytest.mark.parametrize("name", COMPONENTS)
@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize(
    ("select", "stem", "branch"),
    [
        pytest.param(lambda fit: fit, 1, 1, id="total"),
        pytest.param(lambda fit: fit["stem"], 1, 0, id="stem"),
        pytest.param(lambda fit: fit["branch"], 0, 1, id="branch"),
        pytest.param(lambda fit: fit.combine({"stem": 2.0, "branch": -0.5}), 2, -0.5, id="both"),
        pytest.param(lambda fit: fit.combine({"branch": 3.0}), 0, 3, id="one"),
    ],
)
def test_components(name, method, select, stem, branch):
    case, total = CASES[name], fitted(name, "stem + branch", method)
    y = stem * TREES["stem"] + branch * TREES["branch"]
    fit, dense = select(total), Solution(case.design, y, ratios_of(total), method)
    coef, cov = dense.coefficients()
    assert ratios_of(fit) == pytest.approx(dense.ratios, rel=TOLERANCE, abs=0)
    assert_close(fit.sigma, dense.sigma)
    assert_close(fit.fitted, dense.fitted)
    assert_close(fit.edf, dense.edf)
    assert_close(fit.aic, dense.aic())
    assert_close(fit.r2_adjusted, dense.r2_adjusted(), scale=1)
    assert_close(list(fit.coef.values()), coef)
    assert_close(fit.coef_cov, cov)
    assert_same_intervals(Pair(case, fit, dense), NEW)
