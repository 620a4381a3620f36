"""What a plan decides in one step, and the corrective repair of what has failed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.cases.actions import LIKELY_FAILED
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.state import Codes, State

StatePolicy = Callable[[State], Codes]


class Decision(NamedTuple):
    """For each component its action, what that is expected to save, and whether it is forced.

    Under a structure's demands, ``reasons`` has the bits of each one's ``Reason``.
    """

    actions: Codes
    gains: Floats
    forced: NDArray[np.bool_]
    reasons: NDArray[np.uint8] | None = None

    def reason(self, component: int) -> Reason:
        return Reason(0 if self.reasons is None else int(self.reasons[component]))


class Option(NamedTuple):
    """An action, and the most that the rest of the life is expected to cost after it."""

    action: str
    cost: float


class Choice(NamedTuple):
    """Today's ``decision``, and the ``policy`` for the years after it.

    There is no policy if no course keeps the safety limit. A planner that solves again may cost its
    ``options``, and prove a ``lower`` bound on them.
    """

    decision: Decision
    policy: StatePolicy | None
    options: tuple[Option, ...] = ()
    lower: float | None = None


def corrected(state: State, actions: Codes) -> Codes:
    """The actions, with a corrective repair for each component that is likely to have failed.

    The model charges a failure once, so its optimal policy may see no gain in that repair. Any
    survey is still held, and a repair whose campaign is closed must wait.
    """
    model, actions = state.model, actions.copy()
    for one in np.flatnonzero(state.failed() > LIKELY_FAILED).tolist():
        repairs = model.case_of(one).corrective_repairs
        if model.actions[actions[one]].repair not in repairs:
            mending = (model.with_repair(actions[one], name) for name in repairs)
            actions[one] = next((a for a in mending if state.can_be_had(one, a)), actions[one])
    return actions


def demands_by_year(state: State, decision: Decision) -> dict[int, Reason]:
    """What forces the decision's repairs, in this year, and its inspections, in the next."""
    now, later, failed = Reason.CHOSEN, Reason.CHOSEN, state.failed()
    for one in np.flatnonzero(decision.actions).tolist():
        reason = decision.reason(one) & Reason.FORCED
        if state.model.actions[decision.actions[one]].repair:
            now |= Reason.FAILURE if failed[one] > LIKELY_FAILED else reason & ~Reason.SURVEY
            reason &= Reason.SURVEY
        later |= reason
    return {state.step: now, state.step + 1: later}
