"""Tests, means and contrasts: against predictions, under relabelling, and on real trees."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import silvafit as sf

pytestmark = pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")

RNG = np.random.default_rng(5)
T = pd.DataFrame(
    {
        "a": RNG.choice(["p", "q", "r"], 300, p=[0.5, 0.3, 0.2]),
        "b": RNG.choice(["u", "v"], 300, p=[0.7, 0.3]),
        "age": RNG.choice([2, 5], 300),
        "site": RNG.integers(0, 7, 300),
        "z": RNG.uniform(1, 2, 300),
    }
)
T["d"] = RNG.uniform(5, 30, 300) + 6 * (T.a == "q")
T["y"] = (
    9 + np.sqrt(T.d) * (1 + 0.1 * (T.a == "r")) + RNG.normal(size=7)[T.site] + RNG.normal(size=300)
)
T["other"] = 0.2 * T.d + RNG.normal(size=300)
RIGHTS = [
    "a*b + d",
    "a*log(d) + b*z + factor(age) + (1 | site)",
    "a + b + s(d, by=a) + (1 | site)",
    "a + b + s(d, by=a, reference='q') + offset(z)",
    "a + b + s(d, by=a, contrast='sum') + te(d, z, k=4)",
    "a*b + s(d, by=a:b, k=5) + s(z, by=factor(site), random=True, k=4)",
    "0 + a + b + a:d:z",
]


def averaged(fit, rows, **fixed):
    """The mean prediction over these rows, with equal weights on the factors that are not fixed."""
    levels = {x: [fixed[x]] if x in fixed else T[x].unique() for x in ("a", "b", "age")}
    cells = [dict(zip(levels, x, strict=True)) for x in itertools.product(*levels.values())]
    return np.mean([fit.predict(rows.assign(**cell), random=False) for cell in cells])


@pytest.mark.parametrize("right", RIGHTS)
def test_means_are_averaged_predictions(right):
    fit = sf.fit(f"y ~ {right}", T)
    means = fit.means("a", by="b", at={"d": [12, 20]})
    assert list(means) == ["d", "b", "a", "estimate", "se", "df", "lower", "upper"]
    assert means.n == 12
    for d, b, a, value in zip(*(means[x] for x in ("d", "b", "a", "estimate")), strict=True):
        assert value == pytest.approx(
            averaged(fit, pd.DataFrame({"d": [d], "z": T.z.mean()}), a=a, b=b)
        )
    overall = [averaged(fit, T[["d", "z"]].mean().to_frame().T, b=b) for b in "uv"]
    assert fit.means("b")["estimate"] == pytest.approx(overall)


@pytest.mark.parametrize("right", RIGHTS[:-1])
def test_a_factors_test_averages_over_all_the_rows(right):
    """Moving the response by the estimated differences must leave none."""
    fit = sf.fit(f"y ~ {right}", T)
    shifts = T.a.map({a: averaged(fit, T, a=a) for a in "pqr"})
    levelled = sf.fit(f"y ~ {right}", T.assign(y=T.y - shifts), hold=fit)
    assert fit.anova()["F"][0] > 0.1
    assert levelled.anova()["F"][0] < 1e-12


@pytest.mark.parametrize("right", [x for x in RIGHTS if "reference" not in x])
def test_the_order_of_the_levels_does_not_matter(right):
    renamed = T.assign(a=T.a.map({"p": "z", "q": "q", "r": "c"}), b=T.b.map({"u": "w", "v": "v"}))
    tests, others = (sf.fit(f"y ~ {right}", x).anova() for x in (T, renamed))
    fixed = [not term.startswith(("s(", "te(")) for term in tests["term"]]
    for name in "df", "den_df", "F", "p":
        assert_allclose(others[name][fixed], tests[name][fixed], rtol=2e-3)


@pytest.mark.parametrize("right", ["a*b", "a*d", "d*z", "a/b", "a:b", "a:d", "0 + a"])
def test_they_are_the_type_iii_tests_of_least_squares(right):
    a, b = (pd.get_dummies(T[x]).to_numpy(float) for x in "ab")
    sums = {"a": a[:, 1:] - a[:, :1], "b": b[:, 1:] - b[:, :1]}
    sums |= {x: (T[x] - T[x].mean()).to_numpy()[:, None] for x in "dz"}
    times = lambda x, y: (x[:, :, None] * y[:, None]).reshape(300, -1)  # noqa: E731
    cells = times(a, b)
    columns = {
        "a/b": [sums["a"], times(a, sums["b"])],
        "a:b": [cells[:, 1:]],
        "a:d": [times(a, T[["d"]].to_numpy())],
        "0 + a": [a],
    }.get(right) or [sums[right[0]], sums[right[2]], times(sums[right[0]], sums[right[2]])]

    def squares(parts):
        x = np.hstack([np.ones((300, 1)) * ("0" not in right), *parts])
        return np.sum((T.y - x @ np.linalg.lstsq(x, T.y, rcond=None)[0]) ** 2)

    fit = (quietly if right == "a:b" else sf.fit)(f"y ~ {right}", T)
    gains = [
        squares(columns[:k] + columns[k + 1 :]) - squares(columns) for k in range(len(columns))
    ]
    tests = fit.anova()
    assert list(tests["df"]) == [x.shape[1] for x in columns]
    assert tests["F"] == pytest.approx(gains / tests["df"] / fit.sigma**2, rel=1e-8)


def test_contrasts_of_a_one_way_layout():
    fit = sf.fit("y ~ a", T)
    pairs, tukey = fit.contrasts("a"), stats.tukey_hsd(*(T.y[T.a == a] for a in "pqr"))
    assert list(zip(pairs["first"], pairs["second"], strict=True)) == [
        *itertools.combinations("pqr", 2)
    ]
    upper = np.triu_indices(3, 1)
    assert_allclose(pairs["p"], tukey.pvalue[upper], rtol=1e-6)
    assert_allclose(pairs["lower"], tukey.confidence_interval().low[upper], rtol=1e-6)
    plain, table = fit.contrasts("a", against="p", adjust="none"), fit.summary().coefficients
    assert list(plain["first"]) == ["q", "r"]
    for name in "estimate", "se", "df", "p":
        assert_allclose(plain[name], table[name][1:])
    least, most = sorted(plain["p"])
    holm = fit.contrasts("a", against="p")
    assert sorted(holm["p"]) == pytest.approx([2 * least, max(2 * least, most)])
    assert_allclose(
        holm["upper"], fit.contrasts("a", against="p", adjust="none", level=0.975)["upper"]
    )


def test_components_add_up_and_a_log_is_undone():
    fit = sf.fit("y + other ~ a + s(d, by=a) + (1 | site)", T)
    parts = [fit[x].contrasts("a", at={"d": [15, 25]})["estimate"] for x in fit.components]
    assert_allclose(sum(parts), fit.contrasts("a", at={"d": [15, 25]})["estimate"])
    assert_allclose(fit.combine({"y": -2}).anova()["F"], fit["y"].anova()["F"])
    logs = sf.fit("log(y) ~ a + log(d)", T)
    expected = logs.interval({"a": list("pqr"), "d": [20] * 3}, scale="original")
    for name in expected:
        assert_allclose(logs.means("a", at={"d": 20}, scale="original")[name], expected[name])


@pytest.mark.parametrize("right", ["a*b", "a*b + s(d, by=a:b, k=4)"])
def test_an_empty_cell_gives_no_number(right):
    fit = quietly(f"y ~ {right}", T[(T.a != "r") | (T.b != "v")])
    with pytest.warns(sf.DataWarning, match="1 of these means cannot be estimated"):
        means = fit.means("a")
    assert all(list(np.isnan(means[x])) == [False, False, True] for x in list(means)[1:])
    with pytest.warns(sf.DataWarning, match="2 of these contrasts"):
        assert list(np.isnan(fit.contrasts("a", by="b")["p"])) == [False] * 4 + [True] * 2
    assert list(np.isnan(fit.anova()["p"][:3])) == [True, True, "s(d" in right]
    assert "No test, for an empty cell" in repr(fit.summary())


def quietly(formula, table):
    with pytest.warns(sf.DataWarning, match="aliased"):
        return sf.fit(formula, table)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.means("site"), r"no fixed factor 'site'.*'a', 'factor\(age\)'"),
        (lambda fit: fit.means("a", at={"h": 1}), r"'h'.*numeric columns 'd'"),
        (lambda fit: fit.means("a", at={"age": 3}), r"no level 3.*'2', '5'"),
        (lambda fit: fit.means("a", at={"d": np.nan}), "missing value"),
        (lambda fit: fit.means("a", at={"d": []}), "no value"),
        (lambda fit: fit.means("a", by="a"), "twice"),
        (lambda fit: fit.contrasts("a", against="s"), r"no level 's'.*'p', 'q', 'r'"),
        (lambda fit: fit.contrasts("a", adjust="sidak"), "'tukey', 'holm' or 'none'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(sf.fit("y ~ a + factor(age) + d + (1 | site)", T))


def test_a_fit_in_chunks_or_without_its_rows_gives_the_same(tmp_path):
    formula = "y ~ a*z + s(d, by=a) + (1 | site)"
    fit = sf.fit(formula, T, weights="z")
    fit.save(tmp_path / "fit.sfm", rows=False)
    chunked = sf.fit(formula, lambda: [T[:100], T[100:]], weights="z")
    for other in sf.load(tmp_path / "fit.sfm"), chunked:
        assert_allclose(other.anova()["F"], fit.anova()["F"], rtol=1e-5)
        assert_allclose(other.means("a")["upper"], fit.means("a")["upper"], rtol=1e-6)


@pytest.mark.parametrize("option", ["", ", reference='p'"])
def test_equal_curves_on_different_ranges_are_seldom_told_apart(option):
    rng, rejected = np.random.default_rng(1), 0
    for _ in range(200):
        d = rng.uniform(5, 35, 120) + np.repeat([0, 5], 60)
        trees = {
            "a": np.repeat(["p", "q"], 60),
            "d": d,
            "y": 2.4 * np.log(d) + rng.normal(0, 0.15, 120),
        }
        fit = sf.fit(f"y ~ a + s(d, k=6, by=a{option})", trees)
        rejected += fit.anova()["p"][0] < 0.05
    assert 2 <= rejected <= 18
    assert np.isnan(fit.summary().coefficients["p"][1])


class TestRoth:
    @pytest.fixture
    def trees(self, real_data):
        return pd.read_csv(real_data("roth2007.csv")).dropna(subset="bole_kg")

    def row(self, formula, trees, term):
        tests = sf.fit(formula, trees).anova()
        return {name: values[list(tests["term"]).index(term)] for name, values in tests.items()}

    def test_families_are_compared_over_the_same_trees(self, trees):
        formula = "log(bole_kg) ~ family + s(dbh_cm, k=6, by=family)"
        found, summary = self.row(formula, trees, "family"), sf.fit(formula, trees).summary()
        assert (found["F"], found["p"]) == pytest.approx((1.7, 0.14), rel=0.05)
        assert list(np.isnan(summary.coefficients["p"])) == [False] + [True] * 4
        assert "centred on its own rows" in repr(summary)

    def test_species_are_compared_between_sites(self, trees):
        found = self.row(
            "log(bole_kg) ~ log(dbh_cm) + factor(age_yr) + species + (1 | site)", trees, "species"
        )
        assert (found["den_df"], found["p"]) == pytest.approx((3, 0.02), rel=0.25)

    @pytest.mark.parametrize("reverse", [False, True])
    def test_a_main_effect_beside_its_interaction(self, trees, reverse):
        trees["family"] = pd.Categorical(trees.family, sorted(set(trees.family), reverse=reverse))
        formula = "log(foliage_kg) ~ family*silviculture + log(dbh_cm) + factor(age_yr)"
        assert self.row(formula, trees, "silviculture")["F"] == pytest.approx(28.76, abs=0.005)
