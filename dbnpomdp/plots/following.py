"""Following a policy through one life of a component, year by year."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dbnpomdp.cases.actions import FAILURE, Action
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.course import nothing_found
from dbnpomdp.pomdp import Belief, DecisionRule
from dbnpomdp.pomdp.model import Outcome


class Year(NamedTuple):
    """The action at a belief, all that could follow, and what did.

    ``found`` says that what followed was a finding or a noticed failure.
    """

    belief: Belief
    action: Action
    outcomes: list[Outcome]
    taken: Outcome
    found: bool


def follow_policy(
    model: CaseModel,
    policy: DecisionRule,
    belief: Belief,
    years: int,
    findings: Mapping[int, str] | None = None,
    rng: np.random.Generator | None = None,
) -> Iterator[Year]:
    """The years from ``belief`` on.

    Each outcome is that of ``findings``, or else drawn by ``rng``, or else the mildest. A
    crack that was found is found again, at its lowest plausible size.
    """
    findings = findings or {}
    while belief.step < years:
        action = model.action(policy.action(belief))  # type: ignore[arg-type]
        order = [*model.case.outcomes_of(action.inspection), FAILURE]
        outcomes = model.pomdp.outcomes(belief, action.name)
        outcomes.sort(key=lambda one: order.index(str(one.observation)))
        if belief.step + 1 in findings:
            taken = _given(outcomes, findings[belief.step + 1], belief.step + 1, action)
        elif rng is not None:
            chances = np.array([one.probability for one in outcomes])
            taken = outcomes[rng.choice(len(outcomes), p=chances / chances.sum())]
        else:
            taken = _mildest(model, action, outcomes, order)
        yield Year(belief, action, outcomes, taken, taken.observation != order[0])
        belief = taken.belief


def _mildest(
    model: CaseModel, action: Action, outcomes: list[Outcome], order: list[str]
) -> Outcome:
    possible = {one.observation: one for one in outcomes}
    chances = [possible[name].probability if name in possible else 0.0 for name in order[:-1]]
    code = np.array([model.code(action.inspection, action.repair)], dtype=np.int16)
    return possible.get(order[nothing_found(model, code, np.array([chances]))[0]], outcomes[0])


def _given(outcomes: list[Outcome], finding: str, year: int, action: Action) -> Outcome:
    possible = {one.observation: one for one in outcomes}
    if isinstance(finding, str) and finding in possible:
        return possible[finding]
    if action.inspection is None:
        raise InputError(
            f"findings: the policy makes no inspection in year {year}. Take the years from the "
            "decision chart, or draw a real log with advise and plot_history."
        )
    raise InputError(
        f"findings: {action.inspection!r} cannot give {finding!r} in year {year}. "
        + suggest(finding, possible)
    )
