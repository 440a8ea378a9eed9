"""A curve whose parameters have fixed and random effects.

It holds the linearised model as an ordinary `MixedFit`, which has the coefficients, variances and
errors. cpp/src/predictor/mixed_curve.cpp says how the two predict together.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Flags, Floats, Positions
from .._compiled import compiled
from .._design import Grouping
from .._formula import numeric_columns
from .._html import fit_html
from .._mixed import MixedFit
from .._model import IDENTITY, Budget, Error, Fit, Likelihood, Model, Request
from .._named import Named
from .._simulation import Simulator
from .._summary import Summary
from .._table import KeptRows, Source, Table, as_source
from .._variance import ResidualVariance, VarianceModel
from ._calibration import calibrated
from ._curve import Outcome
from ._linearisation import Point
from ._means import CurveMeans

if TYPE_CHECKING:
    from ._request import CurveRequest

_OF_THE_TANGENT = "moments", "noise", "correction", "budget"


class NonlinearMixedFit(Fit):
    """The result of `fit_nonlinear` with `parameters`, or with a power of the fitted value. Its
    tests, errors and degrees of freedom are those of the linearised model."""

    def __init__(
        self, request: "CurveRequest", linear: MixedFit, loglik: float, outcome: Outcome
    ) -> None:
        self._request, self._linear, self._loglik, self._outcome = request, linear, loglik, outcome
        self._models, self._curve = request.models, compiled(request.relation.right, ())
        self._df, self._ranges, self._transform = linear._df, linear._ranges, linear._transform

    def __repr__(self) -> str:
        stalled = "" if self.converged else ", not converged"
        models = "".join(f", {x}" for x in self.parameters)
        figures = f"n {self.n:,}, sigma {self.sigma:.5g}{stalled}"
        return f"<NonlinearMixedFit {self.formula!r}{models}: {figures}>"

    def _repr_html_(self) -> str:
        return fit_html(self)

    @property
    def formula(self) -> str:
        """The equation that was fitted, without its `parameters`."""
        return self._request.relation.text

    @property
    def parameters(self) -> tuple[str, ...]:
        """The formulas of the parameters' models."""
        return self._models.formulas

    @property
    def response(self) -> str:
        return self._linear.response

    @property
    def method(self) -> str:
        """Either "ML" or "REML"."""
        return self._request.method

    def _renamed(self, values: Mapping[str, float]) -> Mapping[str, float]:
        return Named((self._models.renamed(name), x) for name, x in values.items())

    @property
    def coef(self) -> Mapping[str, float]:
        """The fixed effects, with names such as "a" and "a.species[oak]"."""
        return self._renamed(self._linear.coef)

    @property
    def coef_se(self) -> Mapping[str, float]:
        """The standard errors of `coef`, by name."""
        return self._renamed(self._linear.coef_se)

    @property
    def coef_cov(self) -> Floats:
        """The covariance matrix of `coef`, in its order."""
        return self._linear.coef_cov

    @property
    def sigma(self) -> float:
        """The residual standard deviation, as for `fit`. With no random effect its square has the
        divisor n − p."""
        return self._linear.sigma

    @property
    def variance(self) -> VarianceModel | None:
        """The residual variance model with its fitted values, if there is one."""
        return self._linear.variance

    @property
    def variances(self) -> Mapping[str, float]:
        """Of each random effect, with names such as "plot[a]"."""
        return self._renamed(self._linear.variances)

    @property
    def correlations(self) -> Mapping[Any, float]:
        """By pair of random effects, NaN if either has no variance."""
        pairs = self._linear.correlations.items()
        return Named((tuple(map(self._models.renamed, pair)), x) for pair, x in pairs)

    @property
    def boundary(self) -> list[str]:
        """The variances that are zero."""
        return list(map(self._models.renamed, self._linear.boundary))

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return self._outcome.converged

    @property
    def iterations(self) -> int:
        """The number of linear models that were solved."""
        return self._outcome.iterations

    @property
    def loglik(self) -> float:
        """That of the linearised model, which under ML is nlme's."""
        return self._loglik

    @property
    def aic(self) -> float:
        """Conditional on the variances, as for `fit`."""
        return self._linear.aic

    @property
    def edf(self) -> float:
        """The effective dimension, fixed effects included."""
        return self._linear.edf

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._outcome.n

    @property
    def rows(self) -> Positions:
        """The positions in the table of the rows used."""
        return self._linear.rows

    @property
    def fitted(self) -> Floats:
        """The fitted values of the rows used, random effects included."""
        return self._linear.fitted

    @property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return self._linear.residuals

    def ranef(self, term: str) -> Table:
        """A table of level, estimate and se for one random effect, named as in `variances`."""
        return self._linear.ranef(
            Named(zip(self.variances, self._linear.variances, strict=True))[term]
        )

    def parameter_values(self, data: Any, *, random: bool = True) -> Table:
        """A table of each parameter's value at each row, such as every plot's own asymptote."""
        values = self._values(as_source(data), random)
        return Table(dict(zip(self._models.names, values, strict=True)))

    def _with_names(self, table: Table, column: str) -> Table:
        names = np.array(
            [
                " with ".join(map(self._models.renamed, x.split(" with ")))
                for x in table[column].tolist()
            ],
            str,
        )
        return Table(dict(table) | {column: names})

    def anova(self) -> Table:
        """A table of term, df, den_df, F and p: the Wald test of each parameter's fixed terms."""
        return self._with_names(self._linear.anova(), "term")

    def summary(self) -> Summary:
        """A printable report, with the tests of `anova`."""
        report = self._linear.summary()
        heading = [
            f"Non-linear fit: {self.formula}",
            *(f"  {x}" for x in self.parameters),
            f"{self.method} on {self.n:,} rows: edf {self.edf:.2f}, sigma {self.sigma:.5g}",
            f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.1f}",
            *(self.variance._heading if self.variance else []),
        ]
        columns = {
            "coefficients": "name",
            "terms": "term",
            "variances": "name",
            "correlations": "name",
        }
        tables: dict[str, Any] = {
            x: self._with_names(getattr(report, x), y) for x, y in columns.items()
        }
        return replace(report, heading=heading, **tables)

    def means(
        self,
        factor: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        scale: str = "model",
        *,
        parameter: str | None = None,
    ) -> Table:
        """A fixed factor's marginal means of the curve, or of one `parameter`, as for `fit`."""
        transform = IDENTITY if parameter else self._transform
        return CurveMeans(self, parameter, factor, by, at).table(level, scale, transform)

    def contrasts(
        self,
        factor: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        against: Any = None,
        adjust: str | None = None,
        level: float = 0.95,
        *,
        parameter: str | None = None,
    ) -> Table:
        """The differences of `means`, as for `fit`."""
        return CurveMeans(self, parameter, factor, by, at).contrasts(against, adjust, level)

    def calibrate(self, trees: Any, *, weights: Any = None) -> "NonlinearMixedFit":
        """A fit in which the new plots of these trees have their own curves, with their error.

        Their effects are the modes given the trees, with all that was fitted held. Calibrating
        again adds trees to the earlier ones, which stay linearised where they were.
        """
        return calibrated(self, trees, weights)

    def _with(self, linear: MixedFit) -> "NonlinearMixedFit":
        return NonlinearMixedFit(self._request, linear, self._loglik, self._outcome)

    # The linear model's rows.

    def _selecting(self, source: Source, name: str) -> Source:
        """Rows at which the linear model is one parameter."""
        names, zeros = self._models.names, np.zeros(source.n)
        units = np.array([zeros + (x == name) for x in names])
        return source.with_columns(Point(zeros, [0.0] * len(names), zeros, units).columns(names))

    def _values(self, source: Source, random: bool) -> Floats:
        """Parameters × rows."""
        request = Request(scale="model", random=random)
        units = (self._selecting(source, name) for name in self._models.names)
        return np.array([self._linear._estimate_for(x, request) for x in units])

    def _point(self, source: Source, values: Floats) -> Point:
        names, inputs = self._models.names, [x.name for x in self._curve.inputs]
        own = source.with_columns(dict(zip(names, values, strict=True)))
        fitted, _, slopes = self._curve.evaluate(own, by_inputs=True)
        return Point(np.empty(0), values, fitted, slopes[[inputs.index(x) for x in names]])

    def _tangent(self, source: Source, random: bool) -> Source:
        if (key := ("tangent", self, repr(random))) not in source.cache:
            source.cache[key] = self._point(source, self._values(source, random)).columns(
                self._models.names
            )
        return source.with_columns(source.cache[key])

    # What predicting, totals and simulation need.

    def _ask(
        self, question: str, source: Source, request: Request, level: float, inspect: bool
    ) -> Any:
        if question not in _OF_THE_TANGENT:
            return super()._ask(question, source, request, level, inspect)
        return self._linear._ask(
            question, self._tangent(source, request.random), request, level, inspect
        )

    def _real(self, names: Iterable[str]) -> list[str]:
        """The table's own among these, and the curve's numeric columns."""
        own = dict.fromkeys([*numeric_columns(self._curve.expression), *names])
        return [x for x in own if x in self._request.inputs]

    def _inputs(self, random: bool) -> Iterable[str]:
        return self._real([*self._curve.columns, *self._linear._inputs(random)])

    def _measured_inputs(self, random: bool) -> Collection[str]:
        return self._real(self._linear._measured_inputs(random))

    def _random_terms(self) -> list[str]:
        return self._linear._random_terms()

    def _random_groupings(self) -> Iterable[Grouping]:
        return self._linear._random_groupings()

    @property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return self._linear._residuals

    def _neighbours(self) -> Iterator[Model]:
        return (self._with(x) for x in self._linear._neighbours() if isinstance(x, MixedFit))

    def _satterthwaite(self, variances: Floats) -> Floats:
        return self._linear._satterthwaite(variances)

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        return self._linear._coefficient_errors(self._tangent(source, random), random)

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        return self._linear._effect_errors(self._tangent(source, random), random)

    def _budget(self, source: Source, random: bool, correction: str) -> Budget:
        means = self._estimate_for(source, Request(correction=correction, random=random))
        return replace(super()._budget(source, random, correction), mean=means)

    def _draw_mean(self, simulator: Simulator) -> Any:
        """The coefficients' error goes through the tangent, as in any curve. The unknown effects
        and the drawn inputs go through the curve, unless they leave its domain."""
        source, linear, right = simulator.source, self._linear, self._request.relation.right
        tangent = replace(simulator, source=self._tangent(source, simulator.random))
        point = self._point(source, self._values(source, simulator.random))
        values = dict(zip(self._models.names, point.values, strict=True))
        rest = linear._draw_mean(tangent) - point.fitted
        held = simulator.evaluate(right, values)
        if simulator.kind == "expectation":
            return held + rest
        effects = {
            x: linear._draw_effects(replace(simulator, source=self._selecting(source, x)))
            for x in self._models.random_names
        }
        drawn = simulator.evaluate(right, values | {x: values[x] + u for x, u in effects.items()})
        # A difference from itself is zero only where it is finite.
        straight = held + linear._draw_effects(tangent)
        return simulator.program.where(drawn - drawn, straight, drawn) + rest

    def _draw(self, simulator: Simulator) -> Any:
        draw = super()._draw(simulator)
        if simulator.kind != "expectation":
            return draw
        source, request = simulator.source, Request.of(simulator)
        straight = self._linear._estimate_for(self._tangent(source, request.random), request)
        return draw + (self._estimate_for(source, request) - straight)

    # What refitting and comparing need.

    @property
    def _kept(self) -> KeptRows:
        return self._outcome.rows

    @property
    def _keeps_rows(self) -> bool:
        return self._outcome.kept is not None

    def _refit(self, source: Source) -> Fit:
        if self._linear._calibration:
            return self._linear._refit(source)  # It says why not.
        return self._request.fit(source, "drop")

    def _leverages(self) -> Floats:
        return self._linear._leverages()

    def _scaled_residuals(self) -> tuple[Floats, float]:
        return self._linear._scaled_residuals()

    def _likelihood(self) -> Likelihood:
        own = self._linear._likelihood()
        fixed = frozenset({self._request.relation.right.text, *(own.restricted or ())})
        return replace(own, value=self.loglik, restricted=fixed if self.method == "REML" else None)

    def _nested_in(self, other: Fit) -> bool:
        return isinstance(other, NonlinearMixedFit) and self._request.is_within(
            self._kept.source(), other._request, other._kept.source()
        )

    def _has_mean(self, source: Source) -> Flags:
        return self._linear._has_mean(source)
