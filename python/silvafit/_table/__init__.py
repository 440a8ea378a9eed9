"""Tables in, whatever library holds them, and tables out."""

from ._cells import is_number, level_name
from ._coding import COLUMN_THREADS, column_threads
from ._column import Categorical, Coded, Column, Plain
from ._factor import MISSING, UNSEEN, Factor, cross
from ._kept import KeptRows
from ._levels import factor_of_numbers
from ._lookalikes import loose_forms, warn_of_lookalikes, warn_of_near_misses
from ._names import nearest, unknown_column
from ._source import Source, as_source
from ._table import Table, table_of

__all__ = [
    "COLUMN_THREADS",
    "MISSING",
    "UNSEEN",
    "Categorical",
    "Coded",
    "Column",
    "Factor",
    "KeptRows",
    "Plain",
    "Source",
    "Table",
    "as_source",
    "column_threads",
    "cross",
    "factor_of_numbers",
    "is_number",
    "level_name",
    "loose_forms",
    "nearest",
    "table_of",
    "unknown_column",
    "warn_of_lookalikes",
    "warn_of_near_misses",
]
