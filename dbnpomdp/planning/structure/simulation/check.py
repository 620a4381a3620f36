"""A structure's policy on continuous, correlated damage: its cost, and its limits."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dbnpomdp.phrases import percent, probability
from dbnpomdp.planning.check import ALLOWED_EXCESS, HALF_WIDTHS, Goal, Validation, World
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.simulation.collapse import WithNoFinding, with_no_finding
from dbnpomdp.planning.structure.simulation.cost import ROUNDING, estimate_cost, sampling
from dbnpomdp.planning.structure.simulation.paths import FOLDS
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp import Evaluation
from dbnpomdp.pomdp.system import BatchPolicy, SystemLimit

_COMPONENTS_IN_A_DRAW = 2_000
_CURE = "In [network], give more samples and more classes, and plan again."


def check_policy(
    model: StructureModel,
    new_policy: Callable[[], BatchPolicy],
    expected: Evaluation,
    goal: Goal,
    seed: int,
    world: World | None = None,
    is_quick: bool = False,
) -> Validation:
    """No figure is expected to hold in another ``world``, so none gets a warning there."""
    began, limit = time.monotonic(), None if world else model.system.demands.limit
    start = StructureState.beliefs_of(model.first_state())
    # Only the environment reads the cases. The beliefs and the costs are the system's.
    true = replace(model, cases=tuple(map(world, model.cases))) if world else model
    with sampling(true, seed) as sampler:
        quiet = limit and with_no_finding(sampler, start, new_policy())
        left = max(goal.seconds - (time.monotonic() - began), goal.seconds / 2)
        # One of many draws needs few lives, as their errors average out.
        fewest = max(2 * FOLDS, _COMPONENTS_IN_A_DRAW // len(model)) if world and is_quick else None
        check = estimate_cost(sampler, start, new_policy, replace(goal, seconds=left), fewest)
    if world:
        return replace(check, model_cost=expected.mean, model_ci95=expected.ci95)
    dearest = max(model.system.failure_costs.max(), model.system.group_costs.max())
    check = check.beside(expected.mean, expected.ci95, dearest, lambda _: _CURE)
    broken = [check.safety and _broken_limit(check.safety)]
    if limit and quiet:
        collapse = _collapse(limit, quiet, check)
        check = replace(check, collapse=collapse)
        broken.append(_broken_collapse(collapse))
    texts = " ".join(text for text in broken if text)
    return replace(check, safety_warning=f"{texts} {_CURE}" if texts else None)


def _is_past(figures: dict[str, float], allowed: float) -> bool:
    return figures["physics"] - HALF_WIDTHS * figures["ci95"] > allowed * (1 + ALLOWED_EXCESS)


def _broken_limit(safety: dict[str, float]) -> str | None:
    if not _is_past(safety, max(safety["near_limit"], 1)):
        return None
    return (
        f"Where the discrete model puts components at {safety['near_limit']:.0%} of their safety "
        f"limit, the simulation puts them at {safety['physics']:.0%} +/- {safety['ci95']:.0%}."
    )


def _collapse(limit: SystemLimit, quiet: WithNoFinding, check: Validation) -> dict[str, Any]:
    """See ``Validation``. A year that the plan says is past the limit is none of its claims."""
    by_year = {key: figures.tolist() for key, figures in quiet._asdict().items()}
    is_claimed = quiet.model * limit.margin <= limit.limit * (1 + ROUNDING)
    worst = None
    if len(quiet.model):
        least = quiet.physics - HALF_WIDTHS * quiet.ci95
        step = int(np.lexsort([least, is_claimed])[-1])
        worst = {key: figures[step] for key, figures in by_year.items()}
        worst["year"] = check.first_year + step
    near = check.collapse and check.collapse["near_limit"]
    claims = [one for one in (is_claimed.any() and worst, near) if one]
    is_limited = math.isfinite(limit.limit)
    return {
        "limit": limit.limit if is_limited else None,
        "margin": limit.margin,
        "holds": not any(_is_past(one, limit.limit) for one in claims) if is_limited else None,
        "near_limit": near,
        "no_finding": worst,
        "no_finding_by_year": by_year,
    }


def _broken_collapse(collapse: dict[str, Any]) -> str | None:
    if collapse["holds"] is not False:
        return None
    figures, where = collapse["near_limit"], "In the years that come nearest to it"
    if not (figures and _is_past(figures, collapse["limit"])):
        figures = collapse["no_finding"]
        where = f"In year {figures['year']}, if nothing new is found"
    return (
        f"structure.collapse: The plan does not keep the limit of {probability(collapse['limit'])} "
        f"a year. {where}, the discrete model gives {probability(figures['model'])}, but the "
        f"simulation {probability(figures['physics'])} +/- "
        f"{percent(figures['ci95'] / figures['physics'])}."
    )
