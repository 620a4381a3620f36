"""How the plan of one component answers each first finding."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import LIKELY_FAILED, Action
from dbnpomdp.planning.course import Step, follow, nothing_found
from dbnpomdp.planning.decision import StatePolicy
from dbnpomdp.records.state import State

_RAREST_FINDING = 1e-6


class Response(NamedTuple):
    """After the ``outcome`` of an ``inspection`` in ``year``, which has this ``probability``.

    ``action`` is the first that follows, in the step ``action_step``; it is ``None`` if there is
    none. If it is an inspection, ``repairs_after`` has each (outcome, repair) that follows it at
    once, and ``found_by`` the techniques that are sure to have found the damage by then.
    """

    year: int
    inspection: str
    outcome: str
    probability: float
    is_likely_failed: bool
    action: Action | None
    action_step: int
    repairs_after: tuple[tuple[str, str], ...]
    found_by: tuple[str, ...]


def first_responses(start: State, policy: StatePolicy) -> Iterator[Response]:
    model = start.model
    for step, _ in follow(start, policy, nothing_found):
        for inspection, outcome, chance, after in _findings(
            step, _RAREST_FINDING / step.probability, int(step.outcomes[0])
        ):
            steps = (one for one, _ in follow(after, policy, nothing_found))
            first = next((one for one in steps if one.actions[0]), None)
            action = first and model.actions[first.actions[0]]
            repairing = [
                (name, repair)
                for _, name, _, state in (_findings(first, _RAREST_FINDING) if first else ())
                if state.step != model.case.horizon
                and (repair := model.actions[policy(state)[0]].repair)
            ]
            yield Response(
                after.step, inspection, outcome, step.probability * chance,
                bool(after.failed()[0] > LIKELY_FAILED), action, (first or step).state.step,
                () if action and action.repair else tuple(repairing),
                tuple(name for name in model.case.inspections if after.found(name)[0]),
            )  # fmt: skip


def _findings(step: Step, rarest: float, best: int = 0) -> Iterator[tuple[str, str, float, State]]:
    """The technique, each outcome after the ``best``, its probability, and the state after it."""
    model = step.state.model
    if inspection := model.actions[step.actions[0]].inspection:
        for code, outcome in enumerate(model.case_of(0).outcomes_of(inspection)):
            if code > best and (chance := float(step.chances[0, code])) >= rarest:
                after = step.state.stepped(step.actions, np.array([code], dtype=np.int16))[0]
                yield inspection, outcome, chance, after
