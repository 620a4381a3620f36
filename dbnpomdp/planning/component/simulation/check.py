"""One component's policy on continuous damage: its cost, and its highest annual probability."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from dbnpomdp.cases.yearly import typical
from dbnpomdp.errors import InputError
from dbnpomdp.phrases import findings, percent, probability
from dbnpomdp.planning.check import Goal, Validation, World
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.simulation import branches
from dbnpomdp.planning.component.simulation.cost import estimate_cost
from dbnpomdp.planning.component.simulation.paths import physics_of
from dbnpomdp.planning.component.tree import Branch
from dbnpomdp.pomdp import DecisionRule, evaluate

# The highest figure given the findings is wanted to this share, in this share of the time limit.
_BRANCH_PRECISION, _SHARE_FOR_BRANCHES, _WORK_BESIDE_A_COST = 0.01, 0.2, 1e7
# In another world, that figure is wanted to this share beside a limit, and to this with none.
_ROUGH_PRECISION, _ROUGHER_PRECISION = 0.05, 0.1
# There the cost is wanted to 1% alone, for which these lives hold enough of the rare events.
_FEWEST_LIVES_IN_A_WORLD = 20_000
# One of many draws needs less, as their errors average out.
_FEWEST_LIVES_IN_A_DRAW, _WORK_IN_A_DRAW = 4_000, 5e6
# With no horizon, ages past the oldest matter while their discount is above this.
_WEIGHT_THAT_COUNTS = 0.001


def check_rule(
    model: CaseModel, rule: DecisionRule, goal: Goal, seed: int, world: World | None = None
) -> Validation:
    if reason := model.case.why_no_physics:
        raise InputError(f"{model.case.source}: There is nothing to validate on. {reason}")
    expected = evaluate(model.pomdp, rule).mean
    if world:
        tree = branches.likely_tree(model, rule)
        return check_in_world(model, rule, tree, expected, goal, seed, world)
    return check_policy(model, rule, expected, lambda: expected, goal, seed, is_quick=False)


def check_policy(
    model: CaseModel,
    policy: DecisionRule,
    expected: float,
    evaluated: Callable[[], float],
    goal: Goal,
    seed: int,
    is_quick: bool,
) -> Validation:
    """``expected`` may be an upper bound on the ``evaluated`` cost in the discrete model.

    A quick check looks at the branches only under a safety limit.
    """

    def cure(check: Validation) -> str:
        if check.differs_from(evaluated()):
            return _better_network(model)
        return "The solver stopped before its upper bound had settled: give it more time."

    for_cost = goal if is_quick else replace(goal, seconds=(1 - _SHARE_FOR_BRANCHES) * goal.seconds)
    check = estimate_cost(model, policy, for_cost, seed)
    check = check.beside(expected, 0.0, typical(model.case.failure.cost), cure)
    if is_quick and not model.has_limits:
        return check
    precision, seconds, work = _BRANCH_PRECISION, _SHARE_FOR_BRANCHES * goal.seconds, math.inf
    if goal.half_width and not model.has_limits:  # the cost is asked for, and no warning hangs here
        work = _WORK_BESIDE_A_COST
    if is_quick:
        precision, seconds, work = branches.QUICK_PRECISION, goal.seconds, branches.QUICK_WORK
    figures = branches.simulate_branches(model, policy, precision, seconds, seed, 0, work)
    passing = branches.worst_past_limit(figures, model.limits[0])
    warning = _broken_limit(model, passing) if passing else None
    return replace(_with_highest(check, figures), safety_warning=warning)


def check_in_world(
    model: CaseModel,
    policy: DecisionRule,
    tree: Branch | None,
    expected: float,
    goal: Goal,
    seed: int,
    world: World,
    is_quick: bool = False,
) -> Validation:
    """No figure is expected to hold there, so none gets a warning. A ``tree`` adds the risk."""
    began, truth = time.perf_counter(), world(model.case)
    for_cost = replace(goal, seconds=goal.seconds / (2 if tree else 1))
    fewest = _FEWEST_LIVES_IN_A_DRAW if is_quick else _FEWEST_LIVES_IN_A_WORLD
    check = replace(
        estimate_cost(model, policy, for_cost, seed, truth, fewest), model_cost=expected
    )
    if tree is None:
        return check
    left = goal.seconds - (time.perf_counter() - began)
    precision, work = (
        _ROUGH_PRECISION if model.has_limits else _ROUGHER_PRECISION,
        _WORK_IN_A_DRAW if is_quick else branches.QUICK_WORK,
    )
    figures = branches.simulate_tree(model, tree, truth, precision, left, seed, 0, work)
    return _with_highest(check, figures)


def _with_highest(check: Validation, figures: list[branches.BranchFigure]) -> Validation:
    if not figures:
        return check
    highest = max(figures)
    return replace(
        check,
        highest_annual_failure_probability=highest.figure,
        highest_ci95=highest.ci95,
        highest_year=highest.year,
        highest_findings=highest.findings,
        highest_on_network=highest.on_network,
    )


def _broken_limit(model: CaseModel, worst: branches.BranchFigure) -> str:
    fault = (
        f"The safety limit is {probability(model.limits[0])}, but in the simulation the "
        f"probability of failing in year {worst.year} {findings(worst.findings)} is "
        f"{probability(worst.figure)} +/- {percent(worst.ci95 / worst.figure)}."
    )
    if worst.on_network > model.limits[0]:
        return f"{fault} This policy passes the limit in the discrete model too."
    too_low = f"The discrete model's figure, {probability(worst.on_network)}, is too low."
    return f"{fault} {too_low} {_better_network(model)}"


def _better_network(model: CaseModel) -> str:
    case, tables = model.case, model.tables
    if physics_of(case).grows_by_random_steps(case.chosen_network.oldest_age or 1):
        bins = max(2 * len(model.midpoints) * tables.has_bins, 60)
        return (
            'This damage grows by random steps. In [network], give only kind = "rate" and '
            f"damage_states = {bins}."
        )
    is_cut_short = not case.horizon and case.discount ** (tables.ages - 1) > _WEIGHT_THAT_COUNTS
    return tables.cure(case.deterioration, is_cut_short)
