"""What each action that is open this year will cost, and the policy to follow after it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from dbnpomdp import solvers
from dbnpomdp.cases.actions import NOT_INSPECTED, Action
from dbnpomdp.planning.model import ComponentModel
from dbnpomdp.pomdp import Belief, Policy
from dbnpomdp.service.history import Past, quiet_outcome

# A solver spends nothing on the years after a repair that it would not make, which overstates the
# cost of that option by a tenth or more. A few iterations from there mend most of it.
_BRIEFLY: dict[str, Any] = {"max_iterations": 40, "time_limit": 0.15, "threads": 1}
_MOST_STATES_SOLVED_BRIEFLY = 2_000

Solver = Callable[..., solvers.Solution]


@dataclass(frozen=True)
class BestOf:
    """Follows whichever policy promises less, and so keeps the better promise.

    A policy's promise holds only for beliefs that its own start can reach.
    """

    policies: tuple[Policy, ...]

    def action(self, belief: Belief) -> str:
        return str(min(self.policies, key=lambda policy: policy.value(belief)).action(belief))

    def value(self, belief: Belief) -> float:
        return min(policy.value(belief) for policy in self.policies)


class Course(NamedTuple):
    """An action with bounds on all that follows, and the policy for when it finds nothing."""

    action: Action
    lower: float
    cost: float
    policy: BestOf


def weigh_options(
    model: ComponentModel, policy: Policy, past: Past, options: Mapping[str, Any]
) -> tuple[list[Course], float | None]:
    """The open courses, the advised one first, and a floor on their cost if it was solved again.

    ``options`` are those of ``solve``.
    """
    belief, known, floor = past.belief, BestOf((policy,)), None
    actions = [a for a in model.case.actions.values() if past.repair in (None, a.repair)]
    solve = partial(solvers.solve, model.pomdp, **options)
    if past.departure and past.repair:
        # From today's belief the solver might not repair, so it starts from each sequel instead.
        sequels = sum(len(model.pomdp.outcomes(belief, action.name)) for action in actions)
        solve = partial(solve, time_limit=options["time_limit"] and options["time_limit"] / sequels)
        courses = sorted((_course(model, known, belief, a, solve) for a in actions), key=_cost)
        return courses, min(course.lower for course in courses)
    if past.departure:
        solution = solve(start=belief)
        known, floor = BestOf((solution.policy, policy)), solution.lower

    own, briefly = known.action(belief), partial(solvers.solve, model.pomdp, **_BRIEFLY)
    is_small = len(model.pomdp.hidden) <= _MOST_STATES_SOLVED_BRIEFLY
    courses = []
    for action in actions:
        is_neglected = action.repair and not action.inspection and action.name != own
        solver = briefly if is_neglected and is_small else None
        courses.append(_course(model, known, belief, action, solver))
    # The policy's own action leads unless it is beaten by more than the gap that was asked for.
    enough = min(map(_cost, courses)) / (1 - options["gap"])
    courses.sort(key=lambda one: (one.action.name != own or one.cost > enough, one.cost))
    return courses, floor


def _cost(course: Course) -> float:
    return course.cost


def _course(
    model: ComponentModel, known: BestOf, belief: Belief, action: Action, solve: Solver | None
) -> Course:
    pomdp, quiet = model.pomdp, known
    now = pomdp.immediate(belief.block, pomdp.actions.index(action.name), belief.step)
    lower = cost = float(now @ belief.probabilities)
    nothing = NOT_INSPECTED
    if action.inspection:
        nothing = quiet_outcome(model, model.update(belief, action.name), action.inspection)
    for probability, observation, after in pomdp.outcomes(belief, action.name):
        policy = known
        if solve and after.step != pomdp.horizon:
            solution = solve(start=after)
            policy = BestOf((*known.policies, solution.policy))
            lower += pomdp.discount * probability * solution.lower
        cost += pomdp.discount * probability * policy.value(after)
        if observation == nothing:
            quiet = policy
    return Course(action, lower, cost, quiet)
