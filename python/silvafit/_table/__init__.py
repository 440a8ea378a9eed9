"""Tables in, whatever library holds them, and tables out."""

from ._cells import is_number, level_name
from ._column import Categorical, Coded, Column, Plain
from ._conversion import day_of, factor_of_numbers, warn_of_reference
from ._factor import COLUMN_THREADS, UNSEEN, Factor, column_threads, cross
from ._files import read_table
from ._libraries import is_dask
from ._lookalikes import (
    loose_forms,
    nearest,
    plain_form,
    unknown_column,
    warn_of_lookalikes,
    warn_of_near_misses,
)
from ._source import KeptRows, Source, as_source
from ._surprises import as_decimals, warn_of_order
from ._table import Table, table_of
