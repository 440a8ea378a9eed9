"""From trees to a stand's total, with an error budget."""

from ._chain import chain
from ._result import StandTotal
from ._total import stand_total

__all__ = ["StandTotal", "chain", "stand_total"]
