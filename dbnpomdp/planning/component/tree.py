"""A policy as a tree: a trunk on which nothing is found, and a branch for each finding."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from dbnpomdp.arguments import checked_number
from dbnpomdp.cases.actions import Action
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.course import YEARS_SHOWN_WITH_NO_END
from dbnpomdp.pomdp import Belief
from dbnpomdp.pomdp.policy import DecisionRule

_LEAST_PROBABILITY = 1e-9


class Finding(NamedTuple):
    """An outcome other than the best. ``branch`` is ``None`` where it is too rare to follow."""

    outcome: str
    probability: float
    branch: "Branch | None"


class Step(NamedTuple):
    """One year: ``belief`` is held, and ``probability`` reached, before the action."""

    year: int
    action: Action
    belief: Belief
    probability: float
    findings: tuple[Finding, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Branch:
    """What is done after ``finding`` for as long as nothing more is found.

    All probabilities are those of the whole history, from the start of the tree.
    """

    finding: str | None
    probability: float
    steps: tuple[Step, ...]

    def __repr__(self) -> str:
        return (
            f"<Branch after {self.finding or 'the start'}, probability {self.probability:.3g}: "
            f"inspections {self.inspections}, repairs {self.repairs}>"
        )

    @property
    def inspections(self) -> list[tuple[int, str]]:
        """(The year that it sees, its name) for each inspection."""
        return [(step.year + 1, name) for step in self.steps for name in step.action.inspections]

    @property
    def repairs(self) -> list[tuple[int, str]]:
        return [(s.year, s.action.repair) for s in self.steps if s.action.repair]


def decision_tree(
    model: CaseModel,
    policy: DecisionRule,
    min_probability: float = 1e-3,
    start: Belief | None = None,
) -> Branch:
    """The trunk, with every branch of at least ``min_probability``; 1 gives the trunk alone.

    With an infinite horizon the tree is cut after 50 years.
    """
    checked_number("min_probability", min_probability, _LEAST_PROBABILITY, 1)
    start = model.pomdp.initial_belief() if start is None else model.checked_belief(start)
    end = model.pomdp.horizon or start.step + YEARS_SHOWN_WITH_NO_END
    least = math.inf if min_probability >= 1 else min_probability

    def follow(finding: str | None, probability: float, belief: Belief) -> Branch:
        steps, reached = [], probability
        while belief.step < end:
            action = model.action(model.pomdp.actions.index(policy.action(belief)))
            quiet, findings = None, []
            for chance, outcome, after in _outcomes(model, belief, action):
                if outcome is None:
                    quiet = (reached * chance, after)
                    continue
                is_followed = reached * chance >= least
                branch = follow(outcome, reached * chance, after) if is_followed else None
                findings.append(Finding(outcome, reached * chance, branch))
            steps.append(Step(belief.step, action, belief, reached, tuple(findings)))
            if quiet is None:
                break
            reached, belief = quiet
        return Branch(finding, probability, tuple(steps))

    return follow(None, 1.0, start)


def _outcomes(
    model: CaseModel, belief: Belief, action: Action
) -> list[tuple[float, str | None, Belief]]:
    """What can follow, from the best outcome to the worst, with ``None`` for nothing found."""
    names = model.case.outcomes_of(action.inspection)
    ranks: dict[object, int] = {name: rank for rank, name in enumerate(names)}
    following = model.pomdp.outcomes(belief, action.name)
    return [
        (chance, None if outcome == names[0] else str(outcome), after)
        for chance, outcome, after in sorted(following, key=lambda o: ranks.get(o[1], len(ranks)))
    ]
