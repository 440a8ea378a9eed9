"""Validate, compare and average models of any kind."""

from ._average import Average, average
from ._comparison import compare
from ._cross_validation import CrossValidation, cross_validate
from ._validation import validate
