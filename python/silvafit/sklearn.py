"""A scikit-learn regressor around a formula. `import silvafit` does not import this module."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from ._arrays import Floats, first_true
from ._errors import DataError, FormulaError
from ._formula import Formula, parse
from ._mixed import fit
from ._model import Request, Transform
from ._table import Source, as_source, warn_of_order
from ._variance import VarianceModel, Weights

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted
except ImportError as error:
    raise ImportError(
        "silvafit.sklearn needs scikit-learn. In a clone of silvafit run: "
        'pip install ".[sklearn]". Or install it alone: pip install scikit-learn'
    ) from error

__all__ = ["FormulaRegressor"]

_RESPONSE = "(y)"
_WEIGHT = "(sample_weight)"


class FormulaRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A smooth additive mixed model as a scikit-learn regressor.

    `y` is the measured response, and predictions are on its scale whatever the left side does to
    it.

    Args:
        formula: As for `silvafit.fit`. The left side only names and transforms `y`, and may be left
            out, as in "~ s(d)". With components, `y` has a column for each.
        family: As in `silvafit.fit`.
        link: Likewise.
        weights: A column of X or an expression such as "1/d^4". It multiplies `sample_weight`.
        variance: `VarGroups`, `VarPower` or `VarSmooth`.
        method: "REML" or "ML".
        random: False predicts as if every level of a random term were unseen.
        correction: For the bias of a back-transform: "normal", "smearing", "delta" or "none".
        feature_names: Names for the columns of an X that has none; else they are x0, x1, ...
        missing: "raise" refuses incomplete rows in `fit`, and "drop" leaves them out.
        threads: The most to use.

    Attributes:
        model_: After `fit`, the silvafit fit.
        n_features_in_: The number of columns of the fitted X.
        feature_names_in_: Their names, if X had any.
    """

    def __init__(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        link: str | None = None,
        weights: str | None = None,
        variance: VarianceModel | None = None,
        method: str = "REML",
        random: bool = True,
        correction: str = "normal",
        feature_names: Sequence[str] | None = None,
        missing: str = "raise",
        threads: int | None = None,
    ) -> None:
        self.formula = formula
        self.family = family
        self.link = link
        self.weights = weights
        self.variance = variance
        self.method = method
        self.random = random
        self.correction = correction
        self.feature_names = feature_names
        self.missing = missing
        self.threads = threads

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A row's residual variance is σ² over its weight, and weight 0 equals dropping it."""
        Request(correction=self.correction).checked()
        features = _table(X, self.feature_names)
        formula = _parsed(self.formula, features)
        warn_of_order({"y": y, "sample_weight": sample_weight}, features.index)
        source = features.with_columns(_responses(formula, y, features.n))
        weights, usual = self._weighting(source), None
        if sample_weight is not None:
            values = _sample_weights(sample_weight, source)
            source = source.with_columns({_WEIGHT: values})
            weights = f"`{_WEIGHT}`" + (f" * ({weights})" if weights else "")
        options: dict[str, Any] = {"missing": self.missing, "threads": self.threads}
        model = fit(
            formula.text,
            source,
            weights=weights,
            family=self.family,
            link=self.link,
            variance=self.variance,
            method=self.method,
            **options,
        )
        if sample_weight is not None:
            usual = float(values[model.rows].mean())
        self.model_, self._usual_weight, self._names = model, usual, features.names
        self._flat, self.n_features_in_ = np.asarray(y).ndim == 1, len(features.names)
        self.__dict__.pop("feature_names_in_", None)
        if _has_names(X):
            self.feature_names_in_ = np.array(features.names, object)
        return self

    def predict(self, X: Any) -> Floats:
        """The mean of `y` for each row, with a column for each component if `y` had columns."""
        check_is_fitted(self, "model_")
        source, model = _table(X, self._names), self.model_
        if self._usual_weight is not None:
            # The back-transform needs a new row's variance, which must not depend on the
            # weights' unit.
            source = source.with_columns({_WEIGHT: self._usual_weight})
        parts = [model[name] for name in model.components] if len(model.components) > 1 else [model]
        options = {"scale": "original", "correction": self.correction}
        columns = [part.predict(source, random=self.random, **options) for part in parts]
        return columns[0] if self._flat else np.column_stack(columns)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def _weighting(self, source: Source) -> str | None:
        if self.weights is None:
            return None
        if not isinstance(self.weights, str):
            raise TypeError(
                "weights must be a column's name or an expression, so that it follows the rows "
                "into each fold. Pass an array to fit() as sample_weight."
            )
        return Weights.attach(self.weights, source)[0].expression.text


def _parsed(text: str, features: Source) -> Formula:
    one_sided = isinstance(text, str) and text.lstrip().startswith("~")
    formula = parse(f"`{_RESPONSE}` {text}" if one_sided else text, lambda: features.names)
    for response in formula.responses:
        if Transform.of(response, formula.predictor_columns).kind == "unknown":
            raise FormulaError(
                f"{response.label} cannot be taken back to the scale of y, as arithmetic, logs and "
                "powers of one column can. Compute it first, and pass that as y."
            )
    return formula


def _has_names(X: Any) -> bool:
    if isinstance(X, np.ndarray):
        return X.dtype.names is not None
    if hasattr(X, "iloc") and hasattr(X, "columns"):
        return any(isinstance(name, str) for name in X.columns)
    return isinstance(X, Mapping) or hasattr(X, "schema")


def _table(X: Any, names: Sequence[str] | None) -> Source:
    """A table as it is; an array with these names for its columns."""
    if _has_names(X):
        return as_source(X)
    if hasattr(X, "toarray"):
        raise TypeError("X must not be sparse. Pass labels as they are, or call X.toarray().")
    array = np.asarray(X, object if isinstance(X, list | tuple) else None)
    if array.ndim != 2:
        raise DataError(
            f"X must be a table or a 2-D array, but its shape is {array.shape}. Reshape your data "
            "with X.reshape(-1, 1) if it is one feature, or X.reshape(1, -1) if it is one row."
        )
    if not array.shape[1]:
        raise DataError(
            f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required."
        )
    names = [f"x{i}" for i in range(array.shape[1])] if names is None else names
    if isinstance(names, str) or len(set(names)) != len(names):
        raise ValueError(f"feature_names must be a list of distinct names, not {names!r}.")
    if len(names) != array.shape[1]:
        raise DataError(
            f"X has {array.shape[1]} features, but FormulaRegressor is expecting {len(names)} "
            f"features as input: {', '.join(map(repr, names))}."
        )
    return Source(dict(zip(names, array.T, strict=True)))


def _responses(formula: Formula, y: Any, n: int) -> dict[str, Any]:
    names = formula.response_columns
    if y is None:
        raise ValueError("FormulaRegressor requires y to be passed, but the target y is None.")
    given = as_source(y).names if _has_names(y) else names
    if given != names and set(given) == set(names):
        raise DataError(f"y has the columns {given}. Put them in the formula's order, {names}.")
    values = np.asarray(y)
    if values.shape != (n, len(names)) and (len(names) > 1 or values.shape != (n,)):
        raise DataError(
            f"y has shape {values.shape}, but needs {n} rows, as X has, and a column for each "
            f"response of the formula: {', '.join(map(repr, names))}."
        )
    return dict(zip(names, values.reshape(n, -1).T, strict=True))


def _sample_weights(given: Any, source: Source) -> Floats:
    weights, source = Weights.attach(np.asarray(given), source)
    values = weights.values(source)
    if (row := first_true(np.isnan(values))) is not None:
        raise DataError(f"sample_weight is missing in row {row}. Give weight 0 to leave a row out.")
    if len(values) and not values.any():
        raise DataError("every sample_weight is zero, which leaves no row to fit.")
    return values
