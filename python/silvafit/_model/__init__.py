"""What every kind of model offers, written once."""

from ._budget import (
    Budget,
    Error,
    Independent,
    Passed,
    Shared,
    covariance_root,
    crossed_cells,
    group_sums,
    interval_columns,
    passed,
)
from ._caveats import range_report, range_reports, warn_of_ranges
from ._fit import ROWS_NOT_KEPT, Fit, LeftOut, Likelihood, measured
from ._model import ALIASED, Composite, Model, Ranges
from ._product import Product
from ._regression import REGRESSION_FIELDS, Regression, ranges_of
from ._request import Request, check_choice, check_level, height_error
from ._rows import CompleteRows, select_rows, without_zero_weights
from ._shared_error import SharedError, with_errors
from ._transform import IDENTITY, Transform
