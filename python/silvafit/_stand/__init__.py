"""From trees to a stand's total and its change, with an error budget."""

from ._by_group import by_group
from ._chain import chain
from ._change import stand_change
from ._results import StandChange, StandTotal
from ._total import stand_total
