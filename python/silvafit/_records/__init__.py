"""Models as plain records: what a model file holds, and what the core builds a predictor from.

The format is a promise for ever, and docs/saving.md sets it out. Each package defines the records
of its own classes. A field's meaning never changes; new state is a new optional field.
"""

from ._container import Refusal
from ._fields import (
    ANY_NUMBER,
    EXPRESSION,
    EXPRESSIONS,
    FLAG,
    INDICES,
    MATRIX,
    MODEL,
    NAMES,
    NOT_NEGATIVE,
    NUMBER,
    RANGES,
    SIZE,
    TEXT,
    THREADS,
    VECTOR,
    WHOLE,
    Array,
    Choice,
    Derived,
    Many,
    Maybe,
    Optional,
    Pairs,
    Ref,
    Row,
    UnlessLeftOut,
    Whole,
    all_below,
)
from ._file import decoded, encoded, read_whole, replace_whole, save
from ._rows import KEPT
from ._schema import RECORDS, Field, Reader, Record, Writer, require
from ._terms import DEGREE, TERMS, VARIABLES, K
