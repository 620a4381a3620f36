"""Today's choice for one component: what each open action will cost, by one step of lookahead.

Where the log has left the plan, the POMDP is solved again from today's belief.
"""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp import solvers
from dbnpomdp.errors import LimitError
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.state import ComponentState, CorrectivePolicy
from dbnpomdp.planning.decision import Choice, Decision, Option
from dbnpomdp.pomdp import Belief, Policy
from dbnpomdp.records.replay import Past
from dbnpomdp.solvers.limited.refusal import UnkeptLimitError

# A solver spends nothing on the years after a repair that it would not make, which overstates the
# cost of that option by a tenth or more. A few iterations from there mend most of it.
_BRIEFLY: dict[str, Any] = {"max_iterations": 40, "time_limit": 0.15, "threads": 1}
_MOST_STATES_SOLVED_BRIEFLY = 2_000
# Under a limit, the plan has worked out its own action alone. All successors share this time.
_SECONDS_UNDER_A_LIMIT = 2.0

Solver = Callable[..., solvers.Solution]


@dataclass(frozen=True)
class BestOf:
    """At each belief, follows whichever policy has the lower upper bound there."""

    policies: tuple[Policy, ...]

    def action(self, belief: Belief) -> str:
        return str(min(self.policies, key=lambda policy: policy.value(belief)).action(belief))

    def value(self, belief: Belief) -> float:
        return min(policy.value(belief) for policy in self.policies)


class _Bounded(NamedTuple):
    """An action with bounds on all that follows it, and a policy that reaches the upper one."""

    action: int
    lower: float
    cost: float
    policy: BestOf


def cost_after(model: CaseModel, policy: Policy, belief: Belief, action: int) -> float:
    """The most that the rest of the life is expected to cost, if the policy follows the action."""
    return _bounded(model, BestOf((policy,)), belief, action, None).cost


def reconsider(
    model: CaseModel, solution: solvers.Solution, past: Past, options: Mapping[str, Any]
) -> Choice:
    """An action after which the safety limit cannot be kept is not open, and perhaps none is."""
    belief = ComponentState.belief_of(past.state)
    actions = _actions_left(model, belief, past.repairs.get(0))
    keeping = [action for action in actions if model.keeps_limit(belief, action)]
    ranked, lower = _ranked(model, solution, past, keeping, options) if keeping else ([], None)
    if not ranked:
        safest = min(actions, key=lambda action: model.figure(belief, action))
        return Choice(_decision(safest, 0.0, True), None)
    least = model.surveying.taken(belief.step, belief.block, 0)
    best, idle = ranked[0], next((one.cost for one in ranked if one.action == least), None)
    return Choice(
        _decision(best.action, max((idle or 0.0) - best.cost, 0.0), 0 not in keeping),
        CorrectivePolicy(model, best.policy),
        tuple(Option(model.actions[one.action].name, one.cost) for one in ranked),
        lower,
    )


def _decision(action: int, gain: float, is_forced: bool) -> Decision:
    return Decision(np.array([action], dtype=np.int16), np.array([gain]), np.array([is_forced]))


def _actions_left(model: CaseModel, belief: Belief, logged: str | None) -> list[int]:
    """Those that agree with any repair that the log holds for this year, and mend any failure.

    Each holds the surveys that are due.
    """
    is_open = model.admissible[belief.block]
    if logged is not None:
        is_open = np.array([one.repair == logged for one in model.actions])
    elif model.is_likely_failed(belief) and model.mends_failure.any():
        is_open = model.mends_failure
    actions = model.surveying.taken(belief.step, belief.block, np.flatnonzero(is_open))
    return np.unique(actions).tolist()


def _ranked(
    model: CaseModel,
    solution: solvers.Solution,
    past: Past,
    actions: list[int],
    options: Mapping[str, Any],
) -> tuple[list[_Bounded], float | None]:
    """The open actions, the advised one first, and a lower bound if the POMDP was solved again."""
    belief, known, lower = ComponentState.belief_of(past.state), BestOf((solution.policy,)), None
    solve = partial(solvers.solve, model.pomdp, **options)
    successors = sum(len(model.pomdp.outcomes(belief, action)) for action in actions)
    # A policy has no bound at a belief that its search did not reach.
    is_off_plan = past.departure or past.had_failure or known.value(belief) == math.inf
    if is_off_plan and past.repairs:
        # From today's belief the solver might not repair, so it starts from each successor instead.
        seconds = options["time_limit"] and options["time_limit"] / successors
        solve = partial(solve, time_limit=seconds)
        ranked = _open([_bounded(model, known, belief, action, solve) for action in actions])
        return ranked, min((one.lower for one in ranked), default=None)
    if is_off_plan:
        try:
            again = solve(start=belief)
        except UnkeptLimitError:
            return [], None
        known, lower = BestOf((again.policy, solution.policy)), again.lower

    own = model.pomdp.actions.index(known.action(belief))
    own = int(model.surveying.taken(belief.step, belief.block, own))
    advised = int(CorrectivePolicy(model, known)(past.state)[0])
    briefly = partial(solvers.solve, model.pomdp, **_BRIEFLY)
    is_small = len(model.pomdp.hidden) <= _MOST_STATES_SOLVED_BRIEFLY
    if model.has_limits:
        seconds = max(_SECONDS_UNDER_A_LIMIT / max(successors, 1), _BRIEFLY["time_limit"])
        briefly = partial(briefly, time_limit=seconds, warm_start=solution)
    ranked = []
    for action in actions:
        work = model.actions[action]
        looks = set(work.inspections) - model.case.surveys.keys()
        is_neglected = work.repair and not looks and action != own
        solver = briefly if (is_neglected and is_small) or model.has_limits else None
        one = _bounded(model, known, belief, action, solver)
        # Next year's advice starts from the plan again, so its years ahead are those to announce.
        ranked.append(one._replace(policy=known) if action == own else one)
    if not (ranked := _open(ranked)):
        return [], None
    if advised != own:  # the lower bound is that of leaving the failure, which is not open
        return sorted(ranked, key=lambda one: one.action != advised), None
    # The policy's own action leads unless it is beaten by more than the gap that was asked for.
    enough = ranked[0].cost / (1 - options["gap"])
    return sorted(ranked, key=lambda one: (one.action != own or one.cost > enough, one.cost)), lower


def _open(found: list[_Bounded]) -> list[_Bounded]:
    """From the cheapest."""
    return sorted((one for one in found if one.cost < math.inf), key=lambda one: one.cost)


def _bounded(
    model: CaseModel, known: BestOf, belief: Belief, action: int, solve: Solver | None
) -> _Bounded:
    pomdp, policies = model.pomdp, list(known.policies)
    lower = cost = float(pomdp.immediate(belief.block, action, belief.step) @ belief.probabilities)
    for probability, _, after in pomdp.outcomes(belief, action):
        policy = known
        if solve and after.step != pomdp.horizon:
            # The cost is then that of the known policy, which may be infinite.
            with suppress(UnkeptLimitError, LimitError):
                solution = solve(start=after)
                policy = BestOf((*known.policies, solution.policy))
                policies.append(solution.policy)
                lower += pomdp.discount * probability * solution.lower
        cost += pomdp.discount * probability * policy.value(after)
    return _Bounded(action, lower, cost, BestOf(tuple(policies)))
