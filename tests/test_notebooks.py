from xml.etree import ElementTree

import numpy as np
import pytest

import silvafit as sf
from silvafit import _html
from silvafit._summary import Summary

TAG = "<i>&x"
OWN_TAGS = {"all", "div", "p", "strong", "br", "table", "thead", "tbody", "tr", "th", "td"}


@pytest.fixture(scope="module")
def results():
    """Each with the function for its HTML. Every name that a user can choose holds markup."""
    trial = sf.datasets.simulated_trial(rows=216)
    data = {**trial, TAG: trial["h"], **{x: np.char.add(TAG, trial[x]) for x in ("site", "block")}}
    data[f"{TAG}g"] = trial["clone"]
    fit = sf.fit(f"`{TAG}` + stem ~ site + s(d, k=6) + (1 | `{TAG}g`)", data)
    curve = sf.fit_nonlinear(f"`{TAG}` ~ a*d^b", data)
    system = sf.fit_system([f"`{TAG}` ~ a*d^b", "stem ~ c*d^2"], data)
    return {
        "fit": (fit, _html.fit_html),
        "curve": (curve, _html.fit_html),
        "system": (system, _html.fit_html),
        "equation": (sf.Equation(f"`{TAG}` ~ a*d", {"a": 2}), _html.fit_html),
        "summary": (fit.summary(), Summary._repr_html_),
        "curve summary": (curve.summary(), Summary._repr_html_),
        "total": (
            sf.stand_total(fit, data, plot="block", plot_area=0.1),
            sf.StandTotal._repr_html_,
        ),
        "folds": (
            sf.cross_validate(curve, data, folds=data["site"]),
            sf.CrossValidation._repr_html_,
        ),
        "coef": (fit.coef, _html.named_html),
        "table": (sf.Table({TAG: [TAG]}), sf.Table._repr_html_),
    }


def parsed(result, as_html):
    return ElementTree.fromstring(f"<all>{as_html(result).replace('<br>', '<br/>')}</all>")


def rows(result, as_html):
    cells = ([cell.text for cell in row] for row in parsed(result, as_html).iter("tr"))
    return {name: own for name, *own in cells}


@pytest.mark.filterwarnings("ignore::silvafit.ExtrapolationWarning")
class TestNotebooks:
    def test_markup_in_names_stays_text(self, results):
        for name, own in results.items():
            tree = parsed(*own)
            assert {x.tag for x in tree.iter()} <= OWN_TAGS, name
            assert TAG in "".join(tree.itertext()), name

    def test_each_repr_is_short_and_names_no_address(self, results):
        for name, (result, _) in results.items():
            assert " at 0x" not in repr(result), name
            assert "np.float64" not in repr(result), name
            assert len(repr(result).splitlines()) < 30, name

    def test_a_fit_and_its_summary_show_the_coefficients(self, results):
        fit, name = results["fit"][0], f"site[{TAG}S2]"
        for kind in "fit", "summary":
            shown = list(map(float, rows(*results[kind])[name][:2]))
            assert shown == pytest.approx([fit.coef[name], fit.coef_se[name]], rel=1e-4)

    def test_a_total_shows_its_components_and_errors(self, results):
        total, shown = results["total"][0], rows(*results["total"])
        own = total[TAG]
        figures = [float(x.replace(",", "")) for x in shown[TAG]]
        want = [own.estimate, own.se, own.lower, own.upper]
        assert figures == pytest.approx(want, abs=total.se / 100)
        share = 100 * total.variances["model"] / total.se**2
        assert float(shown["model"][1].rstrip("%")) == pytest.approx(share, abs=0.05)
