"""The margin on a limit on collapse, from a plain policy on continuous damage.

That policy does only what the shield demands, so it stays as near the limit as any plan can. Lives
are counted and not timed, so every machine finds the same margin.
"""

import math
from dataclasses import replace

import numpy as np

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.planning.check import HALF_WIDTHS, Goal
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.simulation.collapse import with_no_finding
from dbnpomdp.planning.structure.simulation.cost import estimate_cost, sampling
from dbnpomdp.planning.structure.simulation.environment import StructureSampler
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp.system import Beliefs, Codes, shielded

# Not the check's, which would then repeat the errors of this sample.
_SEED = 2**40
# A margin changes what the policy does, so it is tried again.
_ROUNDS = 3
# The model may be too low by this share. The check allows more, as a plan's histories differ.
_ALLOWED = 0.02
# Years count if the simulation puts them past this share of the limit.
_NEAR = 0.5
# Beyond this the model is no guide to a plan, and the check says so.
_LARGEST = 30.0
_COMPONENTS, _LIVES = 24_000, (32, 1600)


def with_collapse_margin(model: StructureModel) -> StructureModel:
    """The margin stays 1 unless the discrete model is significantly too low."""
    limit = model.system.demands.limit
    if not (limit and math.isfinite(limit.limit)) or any(c.why_no_physics for c in model.cases):
        return model
    start = StructureState.beliefs_of(model.first_state())
    try:
        with sampling(model, _SEED) as sampler:
            for _ in range(_ROUNDS):
                if (margin := _needed(sampler, start)) == limit.margin:
                    break
                limit = replace(limit, margin=margin)
                system = replace(model.system, demands=model.system.demands._replace(limit=limit))
                sampler.model = model = replace(model, system=system)
                start = replace(start, model=system)
    except ImpossibleObservationError:
        pass  # The check of the plan warns of it.
    return model


def demanded(beliefs: Beliefs) -> Codes:
    return shielded(beliefs, np.zeros(beliefs.row_of.shape, dtype=np.int16))


def _needed(sampler: StructureSampler, start: Beliefs) -> float:
    """The margin so far, or a larger one that reaches the top of the simulation's interval."""
    limit, lives = start.model.demands.limit, int(np.clip(_COMPONENTS / len(start.model), *_LIVES))
    assert limit is not None
    figures = np.array(with_no_finding(sampler, start, demanded))
    goal = Goal(None, 1.0, math.inf, lives=lives)
    if found := estimate_cost(sampler, start, lambda: demanded, goal, lives).collapse:
        figures = np.column_stack([figures, list(found["near_limit"].values())])
    modelled, simulated, ci95 = figures
    is_too_low = simulated - HALF_WIDTHS * ci95 > (1 + _ALLOWED) * limit.margin * modelled
    counts = is_too_low & (simulated > _NEAR * limit.limit)
    ratios = (simulated + ci95)[counts] / np.maximum(modelled[counts], 1e-300)
    return min(float(ratios.max(initial=limit.margin)), _LARGEST)
