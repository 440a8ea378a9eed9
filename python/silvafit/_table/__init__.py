"""Tables in, whatever library holds them, and tables out."""

from ._cells import level_name
from ._coding import COLUMN_THREADS, column_threads
from ._factor import MISSING, UNSEEN, Factor, cross
from ._levels import factor_of_numbers
from ._lookalikes import warn_of_lookalikes, warn_of_near_misses
from ._names import nearest
from ._source import Source, as_source
from ._table import Table

__all__ = [
    "COLUMN_THREADS",
    "MISSING",
    "UNSEEN",
    "Factor",
    "Source",
    "Table",
    "as_source",
    "column_threads",
    "cross",
    "factor_of_numbers",
    "level_name",
    "nearest",
    "warn_of_lookalikes",
    "warn_of_near_misses",
]
