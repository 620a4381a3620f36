"""What an inspection says of a component by itself, as a log has it, and not at a step's end."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.component.findings import Findings
from dbnpomdp.planning.component.tabulating import DETECTABILITY, RATE
from dbnpomdp.pomdp.system import NONE, Chain, Flags, Indices
from dbnpomdp.pomdp.system.pool import within
from dbnpomdp.pomdp.tables import Floats

# A structure's third quantity: having failed at the step's start, before any repair.
BEGAN_FAILED = 2
# Two more with ratings: the mean yearly and final cost of the condition, as shares of the highest.
YEARLY_COST, FINAL_COST = 3, 4


class Readings(NamedTuple):
    """The first three are as in the component's chain, but by ``[block, inspection, finding]``.

    Inspection 0 is none. ``found[block, inspection]`` says that it is known to have found damage.
    """

    move: Indices
    likelihood: Indices
    next_block: Indices
    found: Flags

    def fits(self, chain: Chain, inspections: int) -> bool:
        """Whether stored tables point only to what the chain has."""
        shape = chain.blocks, 1 + inspections, chain.outcomes
        return (
            all(table.shape == shape for table in self[:3])
            and self.found.shape == shape[:2]
            and within(self.move, NONE, len(chain.pool.moves))
            and within(self.likelihood, 0, len(chain.pool.vectors))
            and within(self.next_block, 0, chain.blocks)
        )


def staying_found(case: CaseData, *, is_hidden: bool) -> list[str]:
    """The techniques whose detections stay: those with false alarms, or those without."""
    techniques = case.inspections.items()
    return [
        n for n, one in techniques if case.stays_found(n) and bool(one.false_alarm) == is_hidden
    ]


def outcome_count(case: CaseData) -> int:
    """With a last one for a noticed failure."""
    return max(case.all_inspections.values(), default=1) + case.failure.noticed


@dataclass(frozen=True, eq=False)
class HiddenStates:
    """The order of a chain's states: (found, level of detectability, K, damage).

    After a false alarm nobody knows whether the damage was truly found. So ``found`` has a bit for
    each of the ``techniques`` that have them.
    """

    case: CaseData
    tables: NetworkTables

    @cached_property
    def techniques(self) -> list[str]:
        return staying_found(self.case, is_hidden=True)

    @property
    def names(self) -> list[str]:
        """Those of the variables, as far as the diagram has them."""
        found = [Findings(self.case).found[name] for name in reversed(self.techniques)]
        return [*found, DETECTABILITY, RATE, self.tables.damage_name(self.case.deterioration)]

    def by_state(self, table: Floats) -> Floats:
        """``[..., state]``, from ``[..., level, damage]``. One level stands for all."""
        *first, _, damages = table.shape
        levels, rates = len(self.tables.level_weights), len(self.tables.initial)
        shape = *first, 2 ** len(self.techniques), levels, rates, damages
        return np.broadcast_to(table[..., None, :, None, :], shape).reshape(*first, -1).copy()

    def weighing(self, inspection: str, ways: Floats, is_found: bool) -> Floats | sparse.csr_array:
        """By state, or ``[from, to]`` where it is hidden whether the damage ``is_found``.

        The ``ways[way, state]`` of a finding are: missed, first detected, and found again.
        """
        missed, detected, again = ways
        if inspection not in self.techniques:
            return again if is_found else missed + detected
        stride = len(missed) >> (len(self.techniques) - self.techniques.index(inspection))
        has_bit = np.arange(len(missed)) // stride % 2 > 0
        diagonals = [np.where(has_bit, again, missed), np.where(has_bit, 0, detected)[:-stride]]
        return sparse.diags_array(diagonals, offsets=[0, stride], format="csr")
