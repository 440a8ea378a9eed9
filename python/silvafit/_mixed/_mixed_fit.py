"""A fitted mixed model."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from .._arrays import Flags, Floats, Positions, read_only
from .._design import Grouping, Rows, drawn_sum
from .._errors import DataError
from .._formula import Formula, numbers, numeric_columns, response_of
from .._html import fit_html
from .._model import (
    ALIASED,
    IDENTITY,
    Error,
    Fit,
    LeftOut,
    Likelihood,
    Model,
    Passed,
    Request,
    Transform,
    interval_columns,
    measured,
    select_rows,
)
from .._named import Named
from .._simulation import Normals, Simulator
from .._summary import Summary
from .._table import KeptRows, Source, Table, as_source
from .._variance import ResidualVariance, VarianceModel, Weights
from ._anova import anova
from ._calibration import Calibration, Trees, calibration_of, check_informative
from ._coefficients import Coefficients
from ._effects import effect, random_effects
from ._estimate import Estimate
from ._means import Means
from ._nesting import fixed_signature, is_nested
from ._profile import variance_intervals
from ._ratio import VarianceRatio, variance_ratio
from ._report import summarise
from ._sample import Sample, without_constant_factors
from ._solving import estimate
from ._uncertainty import SolvedError, unknown_effects

_LEAST_SHARE = 1e-5


class MixedFit(Fit):
    """The result of `fit`. With several components it is their total; `fit["stem"]` is one of
    them and `combine` any weighted sum, each a fit with its own σ and intervals."""

    # The fixed factors that a refit left out, as its rows have only one of their levels.
    _sole_levels: Sequence[Grouping] = ()
    _calibration: Calibration | None = None

    def __init__(self, estimate: Estimate, direction: Floats | None = None, name: str = "") -> None:
        """It is the combination `direction` of the estimate's responses."""
        self._estimate = estimate
        responses = estimate.design.formula.responses
        self._direction = np.ones(len(responses)) if direction is None else direction
        self._sigma2 = estimate.sigma2(self._direction)
        self._sigma = math.sqrt(self._sigma2)
        self._theta = estimate.coefficients @ self._direction[:, None]
        self._df = estimate.n - estimate.edf
        self._ranges = estimate.ranges
        self._transform = _transform(estimate.design.formula, self._direction)
        names = [response_of(x, estimate.design.formula.predictor_columns) for x in responses]
        self._response = name or " + ".join(names)

    @property
    def response(self) -> str:
        return self._response

    def _repr_html_(self) -> str:
        return fit_html(self)

    def __repr__(self) -> str:
        rows = f", calibrated with {self._calibration.n:,} rows" if self._calibration else ""
        return (
            f"<{type(self).__name__} of {self.response} in {self.formula!r}: n {self.n:,}, "
            f"edf {self.edf:.2f}, {self._spread}{rows}>"
        )

    @property
    def _spread(self) -> str:
        return f"sigma {self.sigma:.5g}"

    @property
    def _quality(self) -> list[str]:
        """The first ends the summary's line of likelihoods, and any others follow it."""
        return [f"adjusted R2 {self.r2_adjusted:.4f}"]

    @property
    def formula(self) -> str:
        """The formula that was fitted."""
        return self._estimate.design.formula.text

    @property
    def method(self) -> str:
        """Either "REML" or "ML"."""
        return self._estimate.method

    @property
    def family(self) -> str:
        """The response's distribution."""
        return family.name if (family := self._estimate.family) else "gaussian"

    @property
    def link(self) -> str:
        """What turns the mean into the linear predictor."""
        return family.link if (family := self._estimate.family) else "identity"

    @property
    def components(self) -> tuple[str, ...]:
        """The responses of the formula's left side."""
        return tuple(x.label for x in self._estimate.design.formula.responses)

    def __getitem__(self, component: str) -> "MixedFit":
        """One component, as a fit."""
        return self.combine({component: 1.0})

    # Without this Python would iterate through __getitem__(0), (1), ...
    __iter__ = None

    def combine(self, weights: Mapping[str, float]) -> "MixedFit":
        """A weighted sum of the components, as a fit. Those not named get weight 0."""
        direction, name = direction_of(weights, self.components)
        return type(self)(self._estimate, direction, "" if (direction == 1).all() else name)

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._estimate)

    @property
    def coef(self) -> Mapping[str, float]:
        """Fixed effects by name, in formula order. Aliased ones are left out, as are a smooth's
        linear columns, which belong to its curve."""
        values = self._theta[:, 0] @ self._coefficients.functionals
        return Named(zip(self._coefficients.names, values.tolist(), strict=True))

    @property
    def coef_cov(self) -> Floats:
        """The covariance matrix of `coef`, in its order."""
        return self._sigma2 * self._estimate.covariance(self._coefficients.functionals)

    @property
    def coef_se(self) -> Mapping[str, float]:
        """The standard errors of `coef`, by name."""
        forms = self._estimate.solution.forms(self._coefficients.functionals)
        se = self._sigma * np.sqrt(forms)  # Its square may overflow.
        return Named(zip(self._coefficients.names, se.tolist(), strict=True))

    @property
    def sigma(self) -> float:
        """The residual standard deviation at weight 1; with `VarGroups` the first group's, with
        `VarPower` where the covariate is 1, and with `VarSmooth` a typical fitted row's."""
        return self._sigma

    @cached_property
    def variance(self) -> VarianceModel | None:
        """The residual variance model with its fitted values, if there is one."""
        return self._residuals[0].model

    @property
    def variances(self) -> Mapping[str, float]:
        """The variance of each random effect, and σ²/λ for each penalty of a smooth."""
        return Named((name, self._sigma2 * r) for name, r in self._estimate.report.ratios.items())

    @property
    def correlations(self) -> Mapping[Any, float]:
        """By pair of random effects, NaN if either has no variance; and each ar1 term's ρ."""
        return Named(self._estimate.report.correlations)

    @property
    def boundary(self) -> list[str]:
        """The variances that are zero."""
        return [name for name, ratio in self._estimate.report.ratios.items() if ratio == 0]

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return self._estimate.converged

    @property
    def iterations(self) -> int:
        """The number of steps in the search for the variances."""
        return self._estimate.iterations

    @property
    def edf(self) -> float:
        """The effective dimension, fixed effects included."""
        return self._estimate.edf

    @property
    def term_edf(self) -> Mapping[str, float]:
        """The effective dimension by term. It sums to `edf`."""
        return Named(self._estimate.term_edf)

    @property
    def part_edf(self) -> Mapping[str, float]:
        """The effective dimension that goes with each of `variances`, such as psanova's five."""
        ratios = self._estimate.report.ratios
        return Named((x, edf if ratios[x] else 0.0) for x, edf in self._estimate.report.edf.items())

    @property
    def loglik(self) -> float:
        """The REML or ML log-likelihood, as lme4 defines it."""
        return self._estimate.loglik(self._direction)

    @property
    def aic(self) -> float:
        """Conditional on the variances, with `edf` + 1 parameters and the variance model's."""
        return self._estimate.aic(self._direction)

    @property
    def r2_adjusted(self) -> float:
        """With n − `edf` residual degrees of freedom; about zero if there is no intercept."""
        return self._estimate.r2_adjusted(self._direction)

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self._estimate.n

    @property
    def rows(self) -> Positions:
        """The positions in the table of the rows used."""
        return read_only(self._kept.source().positions)

    @cached_property
    def fitted(self) -> Floats:
        """The fitted values of the rows used, random effects included."""
        rows, direction = self._estimate.rows, self._direction
        fitted = rows.fitted[:, 0] if direction.tolist() == [1] else rows.fitted @ direction
        return read_only(fitted + rows.offset * direction[0] if rows.offset.any() else fitted)

    @cached_property
    def residuals(self) -> Floats:
        """Observed less fitted, not weighted."""
        return read_only(self._estimate.rows.observed @ self._direction - self.fitted)

    def ranef(self, term: str) -> Table:
        """A table of level, estimate and se for one random effect, named as in `variances`."""
        levels, values, variances = random_effects(self._estimate, self._direction, term)
        table = {**levels, "estimate": values, "se": np.sqrt(self._sigma2 * variances)}
        name = Named((x, x) for x in self.variances)[term]
        for new in (
            self._calibration.ranef(self._estimate, self._direction, name)
            if self._calibration
            else ()
        ):
            table = {x: np.concatenate([table[x], new[x]]) for x in table}
        return Table(table)

    def effect(self, term: str, data: Any = None, *, level: float = 0.95) -> Table:
        """A term's partial effect with se, lower and upper, at the rows of `data`.

        Without data it is shown on a grid over its fitted range, whose columns lead the table. A
        smooth's curves sum to zero over their fitted rows.
        """
        grid, values, variances, df = effect(
            self._estimate, self._coefficients, self._direction, term, data
        )
        columns = interval_columns(values, variances, level, df)
        return Table({name + "_" * (name in columns): x for name, x in grid.items()} | columns)

    def summary(self) -> Summary:
        """A printable report, with the tests of `anova`."""
        return summarise(self)

    def anova(self) -> Table:
        """A table of term, df, den_df, F and p: each fixed term's and smooth's Wald test.

        A factor's test compares its marginal means, with equal weights on the other factors' levels
        and over all the fitted rows, so the order of the levels does not matter. `den_df` is
        Satterthwaite's. A test that needs an empty cell is NaN.
        """
        return anova(self._estimate, self._coefficients, self._direction)

    def means(
        self,
        factor: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        scale: str = "model",
    ) -> Table:
        """A table of a fixed factor's marginal means, with estimate, se, df, lower and upper.

        The other factors' levels have equal weights, random effects are zero, and each numeric
        column is at its mean. `at={"d": [10, 20]}` and `by="site"` give a block of rows each.
        `scale="original"` undoes the response's transform, corrected for the residual variance.
        """
        return Means(self._estimate, self._direction, factor, by, at).table(
            level, scale, self._transform
        )

    def contrasts(
        self,
        factor: str,
        by: str | Sequence[str] | None = None,
        at: Mapping[str, Any] | None = None,
        against: Any = None,
        adjust: str | None = None,
        level: float = 0.95,
    ) -> Table:
        """A table of first, second, estimate, se, df, lower, upper and p: differences of `means`.

        They are of all pairs, or of each level less the one `against`. `adjust` is "tukey", "holm"
        or "none", within a block; by default Tukey's for all pairs and Holm's with `against`.
        """
        return Means(self._estimate, self._direction, factor, by, at).contrasts(
            against, adjust, level
        )

    def variance_ratio(self, expression: str, level: float = 0.95) -> VarianceRatio:
        """Arithmetic on the random effects' variances and `residual`, such as
        "4*mum/(mum + residual)", with `estimate`, and `se`, `lower` and `upper` by the delta
        method."""
        return variance_ratio(self._estimate, self._direction, expression, level)

    def variance_intervals(self, level: float = 0.95) -> Table:
        """A table of term, estimate, lower and upper for each random effect's variance and for
        `residual`, from the profile of the fit's own REML or ML likelihood. It needs the rows."""
        return variance_intervals(self._estimate, self._direction, level)

    def calibrate(self, trees: Any, *, weights: Any = None) -> "MixedFit":
        """A fit in which the new plots or sites of these trees have their EBLUP, with its error.

        Nothing is fitted again: coefficients, variances and the known levels' effects stay. The
        trees need the response. Calibrating again adds trees to the earlier ones.
        """
        trees = self._trees(trees, weights)
        return self._with(calibration_of(self._estimate, trees, self._calibration))

    def _with(self, calibration: Calibration) -> "MixedFit":
        return CalibratedFit(self, calibration)

    def _of(self, estimate: Estimate) -> "MixedFit":
        """The same view of another estimate, with no calibration."""
        return MixedFit(estimate, self._direction, self.response)

    def _trees(self, data: Any, given: Any) -> Trees:
        estimate, source, weights = self._estimate, as_source(data), None
        if given is not None:
            weights, source = Weights.attach(given, source)
        responses = estimate.design.formula.responses
        columns = [*self._inputs(True), *(name for x in responses for name in x.columns)]
        source = select_rows(source, columns, weights, "drop")
        residual = estimate.residual(1.0)
        if weights:
            residual = replace(residual, weights=weights, array=False)
        elif residual.array:
            self._residual_variance(source, None)  # It warns that these rows count as weight 1.
        ratios = residual.variances(source)
        if (gaps := np.isnan(ratios)).any():
            raise DataError(
                f"row {source.position(int(gaps.argmax()))} lacks a value that its weight or its "
                "residual variance needs. Fill it, or leave the row out."
            )
        check_informative(estimate, source)
        self._inspect(source, True)
        rows = Rows(source)
        fitted = estimate.columns(rows).multiply(estimate.coefficients, estimate.threads)
        residuals = np.column_stack([numbers(x, source) for x in responses]) - fitted
        residuals[:, 0] -= estimate.design.offset(rows)
        return Trees(source, 1 / ratios, residuals)

    # What predicting, totals and simulation need.

    def _inputs(self, random: bool) -> Iterable[str]:
        estimate = self._estimate
        return estimate.design.formula.predictor_columns if random else estimate.population_inputs

    def _measured_inputs(self, random: bool) -> Collection[str]:
        variables = (*self._estimate.extents, *self._estimate.design.formula.offsets)
        numeric = {name for x in variables for name in numeric_columns(x)}
        return [name for name in self._inputs(random) if name in numeric]

    def _random_groupings(self) -> Iterable[Grouping]:
        parts = self._estimate.design.penalised.values()
        return [part.grouping for part in parts if part.random and part.grouping]

    def _random_terms(self) -> list[str]:
        return [part.term for part in self._estimate.design.penalised.values() if part.random]

    @cached_property
    def _residuals(self) -> Sequence[ResidualVariance]:
        return [self._estimate.residual(self._sigma2)]

    @property
    def _never_negative(self) -> bool:
        """Whether a negative mean is worth a warning."""
        estimate, used = self._estimate, self._direction != 0
        if estimate.family or self._transform != IDENTITY:
            return False
        negatives = estimate.negatives
        return negatives is not None and not (negatives[used].any() or (self._direction < 0).any())

    def _neighbours(self) -> Iterator[Model]:
        for near in itertools.islice(self._estimate.with_neighbours(), 1, None):
            yield self._of(near)._with(self._calibration) if self._calibration else self._of(near)

    def _satterthwaite(self, variances: Floats) -> Floats:
        return self._estimate.satterthwaite(variances)

    @property
    def _working_residuals(self) -> Floats:
        """On the scale of the terms' effects."""
        return self.residuals

    def _standardised_residuals(self) -> Floats:
        precisions = self._estimate.rows.precisions
        weighted = self.residuals if precisions is None else self.residuals * np.sqrt(precisions)
        return weighted / (self._sigma or 1)

    def _component_models(self) -> Mapping[str, Model]:
        responses = self._estimate.design.formula.responses
        weights = {x.label: float(w) for x, w in zip(responses, self._direction, strict=True) if w}
        if len(weights) < 2:
            return {}
        return {name: self.combine({name: weight}) for name, weight in weights.items()}

    def _named_components(self) -> Mapping[str, Model]:
        return {name: self[name] for name in self.components} if len(self.components) > 1 else {}

    def _coefficient_errors(self, source: Source, random: bool) -> Sequence[Error]:
        estimate, rows, calibration = self._estimate, Rows(source, random=random), self._calibration
        leverage = (
            (calibration.z.columns(rows), calibration.leverage) if calibration and random else None
        )
        return [SolvedError(estimate.solution, self._sigma2, estimate.columns(rows), leverage)]

    def _effect_errors(self, source: Source, random: bool) -> Sequence[Error]:
        rows, calibration = Rows(source, random=random), self._calibration
        errors: list[Error] = [
            Passed(x.error(self._sigma), 1.0, source=f"{self.response} effects of {x.term}")
            for x in unknown_effects(self._estimate, rows, calibration)
        ]
        if calibration and random:
            errors.append(
                SolvedError(calibration.solution, self._sigma2, calibration.z.columns(rows))
            )
        return errors

    def _draw_mean(self, simulator: Simulator) -> Any:
        estimate, rows, calibration = (
            self._estimate,
            Rows(simulator.source, random=simulator.random),
            self._calibration,
        )
        size, derived = estimate.coordinates.own_size, estimate.coordinates.derived

        def drawn(normals: Normals, wanted: Positions) -> Floats:
            return self._theta[wanted] + self._sigma * normals.correlated(estimate.solution, wanted)

        def coefficients(normals: Normals, wanted: Positions) -> Floats:
            theta = drawn(normals, wanted)
            if derived is None:
                return theta
            return theta + derived[wanted] @ drawn(normals, np.arange(size, len(self._theta)))

        key, parts = (id(self), "coefficients"), estimate.design.drawn_parts(rows, estimate.values)
        offset = sum(simulator.evaluate(x) for x in estimate.design.formula.offsets)
        mean = drawn_sum(simulator, key, parts, coefficients) + offset * float(self._direction[0])
        if not calibration:
            return mean

        def effects(normals: Normals, wanted: Positions) -> Floats:
            known: Floats = calibration.solution.coefficients[wanted] @ self._direction[:, None]
            taken = normals.correlated(estimate.solution, wanted, calibration.leverage)
            return known - self._sigma * taken

        parts = calibration.z.drawn_parts(rows, calibration.z.values)
        return mean + drawn_sum(simulator, (id(self), "calibrated"), parts, effects, key)

    def _draw_effects(self, simulator: Simulator) -> Any:
        rows, calibration = Rows(simulator.source, random=simulator.random), self._calibration
        unknown = unknown_effects(self._estimate, rows, calibration)
        effects = sum(x.draw(simulator, id(self), self._sigma) for x in unknown)
        if not calibration:
            return effects

        def errors(normals: Normals, wanted: Positions) -> Floats:
            return self._sigma * normals.correlated(calibration.solution, wanted)

        parts = calibration.z.drawn_parts(rows, calibration.z.values)
        return effects + drawn_sum(simulator, (id(self), "uncalibrated"), parts, errors)

    # What refitting and comparing need.

    @property
    def _kept(self) -> KeptRows:
        return self._estimate.rows.kept

    @property
    def _keeps_rows(self) -> bool:
        return self._estimate.fitted_rows is not None

    def _refit(self, source: Source) -> Self:
        if self._calibration:
            raise ValueError(
                "a calibrated fit cannot be fitted again. Use the fit that it came from, or "
                "validate it on trees that did not calibrate it."
            )
        weighting, variance = self._estimate.weighting, self._estimate.asked_variance
        source = select_rows(source, (), weighting, "raise")
        if variance and (groups := variance._factor(source)):
            # A group's only row cannot give it a variance, and without one has no weight.
            source = source.take(np.flatnonzero(np.bincount(groups.codes)[groups.codes] > 1))
        formula, sole = without_constant_factors(self._estimate.design.formula, Rows(source))
        sample = Sample.of(formula, source, weighting, variance)
        refit = type(self)(self._estimate_again(formula, sample), self._direction, self.response)
        refit._sole_levels = sole
        return refit

    def _estimate_again(self, formula: Formula, sample: Sample) -> Estimate:
        fitted = self._estimate
        ml, held = fitted.method == "ML", fitted.held
        return estimate(
            formula, sample, ml=ml, hold=held, threads=fitted.threads, family=fitted.family
        )

    def _leverages(self) -> Floats:
        estimate = self._estimate
        design = estimate.columns(Rows(estimate.rows.kept.source()))
        variances = estimate.solution.row_variances(design, estimate.threads)
        return (
            variances if estimate.rows.precisions is None else variances * estimate.rows.precisions
        )

    def _scaled_residuals(self) -> tuple[Floats, float]:
        """Over REML's σ whatever the method, so that a regression's equal R's."""
        estimate, direction = self._estimate, self._direction
        residuals = (
            estimate.rows.observed - estimate.rows.fitted
        ) @ direction - estimate.rows.offset * direction[0]
        df = estimate.n - len(estimate.estimated)
        sigma2 = self._sigma2 * estimate.solution.residual_df / df
        with np.errstate(divide="ignore", invalid="ignore"):
            precisions = np.divide(
                1.0 if estimate.rows.precisions is None else estimate.rows.precisions, sigma2
            )
            return residuals * np.sqrt(precisions), df

    def _likelihood(self) -> Likelihood:
        estimate, direction = self._estimate, self._direction
        variances = len(estimate.report.ratios) + len(estimate.report.correlations)
        return Likelihood(
            estimate.loglik(direction),
            len(estimate.estimated) + variances + 1 + estimate.variance_parameters,
            estimate.rows.observed @ direction,
            fixed_signature(estimate) if estimate.method == "REML" else None,
            estimate.aic(direction),
        )

    def _nested_in(self, other: Fit) -> bool:
        return (
            isinstance(other, MixedFit)
            and (self.family, self.link) == (other.family, other.link)
            and self._is_at_its_optimum
            and other._is_at_its_optimum
            and is_nested(self._estimate, other._estimate)
        )

    @property
    def _is_at_its_optimum(self) -> bool:
        """A component has the variances that are best for the total, and not for itself."""
        return bool((self._direction == 1).all()) or not self._has_free_variances

    @property
    def _has_free_variances(self) -> bool:
        estimate = self._estimate
        return bool(
            estimate.design.penalised or estimate.group_ratios or estimate.estimates_a_curve
        )

    @property
    def _has_deletion_formula(self) -> bool:
        return not self._has_free_variances

    def _left_out(self) -> LeftOut:
        """Not for a row that holds nearly all of a coefficient or of the residual: the formulas
        would lose its digits."""
        estimate, direction = self._estimate, self._direction
        weights = (
            np.ones(estimate.n) if estimate.rows.precisions is None else estimate.rows.precisions
        )
        shares, observed = 1 - self._leverages(), estimate.rows.observed @ direction
        residuals = (
            observed - estimate.rows.fitted @ direction - estimate.rows.offset * direction[0]
        )
        squares = float(weights @ np.square(residuals))
        errors = residuals / np.maximum(shares, _LEAST_SHARE)
        left = squares - weights * residuals * errors
        rows = np.flatnonzero((shares > _LEAST_SHARE) & (left > _LEAST_SHARE * squares))
        variances = left[rows] / (estimate.solution.residual_df - 1) / weights[rows]
        mean = (observed - errors)[rows]
        return LeftOut(rows, mean, variances / shares[rows], variances, max(self._df - 1, 1))

    def _has_mean(self, source: Source) -> Flags:
        rows, known = Rows(source), np.ones(source.n, bool)
        for grouping in (*self._estimate.fixed_groupings, *self._sole_levels):
            known &= grouping.codes(rows) >= 0
        places = np.flatnonzero(known)
        if self._estimate.probe is not None:
            _, flags, _ = self._ask("flags", source.take(places), Request(), 0.95, True)
            known[places] = flags & ALIASED == 0
        return known

    def _observed(self, source: Source) -> Floats:
        responses, rows = self._estimate.design.formula.responses, Rows(source)
        if len(responses) == 1:
            name = response_of(responses[0], self._estimate.design.formula.predictor_columns)
            return float(self._direction[0]) * measured(name, source)
        pairs = [(w, x) for w, x in zip(self._direction, responses, strict=True) if w]
        return sum((w * rows.numbers(x) for w, x in pairs), np.zeros(source.n))


class CalibratedFit(MixedFit):
    """The result of `calibrate`. What it reports of the fit is as before, but for `ranef`, which
    lists the new levels after the fitted ones."""

    _calibration: Calibration

    def __init__(self, fit: MixedFit, calibration: Calibration) -> None:
        super().__init__(fit._estimate, fit._direction, fit.response)
        self._plain: MixedFit = fit._plain if isinstance(fit, CalibratedFit) else fit
        self._calibration = calibration

    def combine(self, weights: Mapping[str, float]) -> "CalibratedFit":
        return CalibratedFit(self._plain.combine(weights), self._calibration)


def direction_of(weights: Mapping[str, float], components: Sequence[str]) -> tuple[Floats, str]:
    """A weight for each component, and the name of that sum."""
    if not isinstance(weights, Mapping) or not weights:
        raise ValueError(f"combine takes a dict of weights by component: {components}.")
    places = Named((name, place) for place, name in enumerate(components))
    direction = np.zeros(len(places))
    for name, weight in weights.items():
        if not isinstance(weight, Real) or not math.isfinite(weight):
            raise DataError(f"the weight of {name!r} must be a finite number, not {weight!r}.")
        direction[places[name]] += float(weight)
    pieces = [
        name if weight == 1 else f"{weight:g}*{name}"
        for name, weight in zip(places, direction, strict=True)
        if weight
    ]
    return direction, " + ".join(pieces) or "0"


def _transform(formula: Formula, direction: Floats) -> Transform:
    """A sum or a multiple of transformed responses has no original scale."""
    pairs = zip(formula.responses, direction, strict=True)
    used = [(Transform.of(x, formula.predictor_columns), w) for x, w in pairs if w]
    if all(transform == IDENTITY for transform, _ in used):
        return IDENTITY
    alone = len(used) == 1 and used[0][1] == 1
    return (
        used[0][0]
        if alone
        else Transform("unknown", label="a combination of transformed responses")
    )
