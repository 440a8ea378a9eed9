"""What every kind of model offers, written once."""

from ._budget import (
    Budget,
    Error,
    Independent,
    Passed,
    Shared,
    covariance_root,
    group_sums,
    interval_columns,
    passed,
)
from ._complete import CompleteRows
from ._doubts import range_report, range_reports, warn_of_ranges
from ._fit import Fit, LeftOut, Likelihood, measured
from ._measurement import height_error, measurement_sds
from ._model import ALIASED, Composite, Model, Ranges
from ._product import Product
from ._regression import REGRESSION_FIELDS, Regression, ranges_of
from ._request import Request, check_choice, check_level
from ._selection import select_rows, without_zero_weights
from ._transform import IDENTITY, Transform

__all__ = [
    "ALIASED",
    "IDENTITY",
    "REGRESSION_FIELDS",
    "Budget",
    "CompleteRows",
    "Composite",
    "Error",
    "Fit",
    "Independent",
    "LeftOut",
    "Likelihood",
    "Model",
    "Passed",
    "Product",
    "Ranges",
    "Regression",
    "Request",
    "Shared",
    "Transform",
    "check_choice",
    "check_level",
    "covariance_root",
    "group_sums",
    "height_error",
    "interval_columns",
    "measured",
    "measurement_sds",
    "passed",
    "range_report",
    "range_reports",
    "ranges_of",
    "select_rows",
    "warn_of_ranges",
    "without_zero_weights",
]
