"""What a plan is compared with: rules that are tuned on some episodes, and costed on others."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dbnpomdp.arguments import checked_count
from dbnpomdp.pomdp.system import Beliefs, Estimate, SystemModel, SystemPolicy
from dbnpomdp.pomdp.system.memory import Spare
from dbnpomdp.solvers.deadline import Deadline
from dbnpomdp.solvers.options import checked_threads
from dbnpomdp.solvers.systems.clock import StopError
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.priced.policy import PricedPolicy
from dbnpomdp.solvers.systems.rules.costing import FIRST_ROUND, Costing
from dbnpomdp.solvers.systems.rules.independent import Charges, planned_alone
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.tuning import Search, episodes_for_tuning, represented

DO_NOTHING, ALONE = "do nothing", "each alone"
# What is left of doing nothing under demands.
SURVEYS_ALONE, FORCED_ALONE = "surveys alone", "forced work alone"

# Rules are costed on so many times the episodes for tuning. That is fewer for many components,
# unless only episodes can show that a limit is passed.
_TIMES_AT_FIRST, _TIMES_FOR_MANY, _MANY = 3, 2, 100
# The best is costed again, in rounds of so many times those episodes.
_TIMES_IN_A_ROUND, _MOST_ROUNDS = 6, 3
# They end at this share of its cost, or if quick at this share of the plan's own half width. The
# saving's interval is then a sixth wider than with an exact figure for the rule.
_PRECISE_ENOUGH, _BESIDE_THE_PLAN = 0.002, 0.6
# Another that then seems cheaper gets those rounds too, until its interval is only so much wider.
_TOO_WIDE = 1.1
_TIMES_FOR_ONE_RULE = 16  # that is asked for by name
_ROUNDING = 1e-9
# With no inspection and no noticed failure, all episodes of one z are alike.
_EPISODES_WITHOUT_FINDINGS = 4
# Rules are tuned, and components planned alone, for about so many kinds of component at most.
_KINDS = 48
# A rule passes a limit on a sum clearly more often than the plan if it does in more than this many
# times the plan's mean number of steps, and this many besides, by two standard errors.
_TIMES_AS_OFTEN, _STEPS_BESIDES = 1.5, 0.05
_SHARE_OF_SEARCH, _SHARE_OF_RANKING = 0.5, 0.8  # of the time that is left


class Baseline(NamedTuple):
    """A family's best ``rule``. Components planned alone have none, but their ``charges``."""

    family: str
    rule: HeuristicRule | None
    estimate: Estimate
    keeps_limits: bool
    charges: Charges = Charges()


def evaluate_rule(
    start: Beliefs,
    rule: HeuristicRule,
    episodes: int | None,
    seed: int,
    plan: SystemPolicy | None = None,
) -> Estimate:
    """The expected cost of a rule from ``start``, which is one episode.

    The values of a ``plan`` for the same model may narrow its interval.
    """
    rule.check(start.model)
    if episodes is None:
        episodes = _TIMES_FOR_ONE_RULE * episodes_for_tuning(
            start.model, False, bool(rule.worst_first)
        )
    with _on_threads(start, seed, plan) as evaluator:
        return Costing(evaluator, checked_count("episodes", episodes, 4), {"": rule}).estimate("")


def tune_rules(
    start: Beliefs,
    plan_cost: float,
    quick: bool,
    seed: int,
    progress: Callable[[float], None],
    deadline: Deadline | None = None,
    plan_ci95: float = 0.0,
    plan_past_limit: float = 0.0,
    by_condition: bool = False,
    plan: SystemPolicy | None = None,
) -> list[Baseline]:
    """The best of each family from ``start``, with doing nothing first.

    ``plan_cost`` sets the scale of the first guesses. ``progress`` gets the share that is done.
    A rule is held to about the plan's ``steps_past_limit``.
    Hidden states that are conditions, from the best to the worst, get the rules ``by_condition``.
    Past the ``deadline``, only the rules with no inspection and the best of the rest are costed.
    """
    model, deadline = start.model, deadline or Deadline()
    episodes, blind = episodes_for_tuning(model, quick, by_condition), _without_inspection(model)
    charges = Charges()
    has_many = len(model) > _MANY and model.has_safe_repair
    size = (_TIMES_FOR_MANY if has_many else _TIMES_AT_FIRST) * episodes
    # The shield makes episodes dear, and rules differ by far more than their intervals.
    is_brief = quick and model.has_system_limit
    size, rounds = (episodes, 1) if is_brief else (size, _MOST_ROUNDS)
    keeps = partial(_keeps_limits, model, _TIMES_AS_OFTEN * plan_past_limit + _STEPS_BESIDES)
    with _on_threads(start, seed, plan) as evaluator:
        costing = Costing(evaluator, size, {**blind}, _TIMES_IN_A_ROUND * episodes)
        few = costing
        if not (model.is_noticed.any() or model.demands.exist):
            few, costing.policies = Costing(evaluator, _EPISODES_WITHOUT_FINDINGS, {**blind}), {}
        costs = {name: few.estimate(name) for name in blind}
        fewer = start if by_condition else represented(start, _KINDS)
        search = Search(replace(evaluator, start=fewer), plan_cost, quick)
        run = search.run_by_condition if by_condition else search.run
        with _until(evaluator, deadline.part(_SHARE_OF_SEARCH)):
            run(lambda done: progress(_SHARE_OF_SEARCH * done))
        costing.policies |= search.winners
        # A limit is passed mostly where z is severe. And all that is compared shares its episodes.
        if model.has_safe_repair and few is not costing:
            costing.tilt = search.tilt
        costs |= {name: costing.estimate(name) for name in search.ranked[:1]}
        with _until(evaluator, deadline.part(_SHARE_OF_RANKING)):
            for done, name in enumerate(search.ranked):
                costs[name] = costing.estimate(name)
                progress(_SHARE_OF_SEARCH + _SHARE_OF_SEARCH * done / (2 * len(search.winners)))
            if not by_condition:
                costing.policies[ALONE], charges = planned_alone(
                    search.evaluator, episodes, search.surcharge
                )
                costs[ALONE] = costing.estimate(ALONE)
        progress(_SHARE_OF_RANKING)
        with _until(evaluator, deadline):
            _refine_the_best(costing, costs, plan_ci95 * quick, rounds, keeps)
    progress(1.0)
    rules = blind | search.winners
    return [
        Baseline(name, rules.get(name), costs[name], keeps(costs[name]), charges)
        for name in (*rules, ALONE)
        if name in costs
    ]


def _without_inspection(model: SystemModel) -> dict[str, HeuristicRule]:
    idle = FORCED_ALONE if model.has_system_limit else DO_NOTHING
    return {SURVEYS_ALONE if model.demands.surveys else idle: HeuristicRule()} | {
        f"{name} at the limit": HeuristicRule(repair=name)
        for number, name in enumerate(model.actions.repairs, start=1)
        if model.limits.exist and model.admissible[:, 0, number].any()
    }


def _keeps_limits(model: SystemModel, most_often: float, cost: Estimate) -> bool:
    is_too_often = cost.steps_past_limit > most_often + 2 * math.sqrt(most_often / cost.episodes)
    return bool((cost.highest_hazard <= model.limit_of + _ROUNDING).all()) and not is_too_often


def _refine_the_best(
    costing: Costing,
    costs: dict[str, Estimate],
    plan_ci95: float,
    most_rounds: int,
    keeps_limits: Callable[[Estimate], bool],
) -> None:
    """The lowest of noisy estimates is biased low, so the cheapest is costed again, afresh."""
    model, sampled = costing.evaluator.model, [name for name in costs if name in costing.policies]

    def cheapest() -> str:
        return min(costs, key=lambda name: (not keeps_limits(costs[name]), costs[name].value))

    def needs_more(name: str, half_width: float) -> bool:
        enough = max(_PRECISE_ENOUGH * abs(costs[name].value), half_width)
        return name in sampled and costs[name].ci95 > enough

    def update(name: str, rounds: range) -> None:
        """A limit that was passed in any round stays passed."""
        fresh = costing.beside(name, rounds, anchor, anchored)
        highest = np.maximum(fresh.highest_hazard, costs[name].highest_hazard)
        costs[name] = replace(fresh, highest_hazard=highest)

    if not needs_more(best := cheapest(), 0):
        return
    # Of those that may be the best, the most central tells the most about the others.
    near = [name for name in sampled if costs[name].value <= costs[best].value + costs[best].ci95]
    near = sorted((n for n in near if keeps_limits(costs[n])), key=lambda n: costs[n].value)
    anchor = min(near or [best], key=lambda name: sum(costing.gap(name, n)[1] for n in near))
    anchored, enough = range(1, 1), 0.0
    while len(anchored) < most_rounds and needs_more(anchor, enough):
        anchored = range(1, anchored.stop + 1)
        update(anchor, anchored)
        for name in sampled:
            if name != anchor:
                update(name, FIRST_ROUND)
        enough = _BESIDE_THE_PLAN * plan_ci95 * model.has_safe_repair
    rounds = dict.fromkeys(costs, 0) | {anchor: len(anchored)}
    # Only episodes can show that a limit is kept, where no repair is sure to keep it.
    enough = _TOO_WIDE * costs[anchor].ci95 * model.has_safe_repair
    while rounds[best := cheapest()] < len(anchored) and needs_more(best, enough):
        rounds[best] += 1
        update(best, anchored[: rounds[best]])


@contextmanager
def _until(evaluator: Evaluator, deadline: Deadline) -> Iterator[None]:
    """The work inside ends at the deadline, in every thread."""
    clock = evaluator.clock
    clock.begin("comparing", clock.seconds + deadline.left)
    try:
        yield
    except StopError:
        deadline.stops(math.inf)
    clock.begin("comparing")


@contextmanager
def _on_threads(start: Beliefs, seed: int, plan: SystemPolicy | None) -> Iterator[Evaluator]:
    pool = ThreadPoolExecutor(checked_threads(None))
    start = replace(start, spare=Spare())
    control = plan.prepared().control if isinstance(plan, PricedPolicy) else None
    evaluator = Evaluator(start, checked_count("The seed", seed), threads=pool, control=control)
    try:
        yield evaluator
    finally:
        evaluator.clock.halt()  # after Ctrl-C, this ends the work in the threads
        pool.shutdown(cancel_futures=True)
