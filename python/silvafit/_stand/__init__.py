"""From trees to a stand's total, with an error budget."""

from ._chain import chain
from ._total import StandTotal, stand_total
