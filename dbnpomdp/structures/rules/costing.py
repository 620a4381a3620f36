"""What any policy for a structure costs, on lives of the network."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import Evaluation
from dbnpomdp.structures.beliefs import Beliefs
from dbnpomdp.structures.estimate import Batch, Estimate
from dbnpomdp.structures.lives import TERMS, BatchPolicy, Ledger, NetworkTruth
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.trials import COSTING, Bench, Trial
from dbnpomdp.structures.watching import live_watched

# Each batch of lives gets a policy of its own, as a rule remembers what it has seen.
NewPolicy = Callable[[], BatchPolicy]

# Purposes of lives, beside the planner's: rules share no random number with it, or between these.
TUNING, REPORTING = COSTING + 1, COSTING + 2
_ROUNDING = 1e-9


class Costed(NamedTuple):
    estimate: Estimate
    keeps_limits: bool


def try_rule(
    start: Beliefs, policy: BatchPolicy, truth: NetworkTruth, enough: float = math.inf
) -> Trial | None:
    """``None`` once the lives have cost more than ``enough``, luck and all."""
    trial = Trial.blank(truth)
    for year in live_watched(start, policy, truth):
        trial.add(year)
        if trial.spent > enough:
            return None
    return trial


def cost_on_network(bench: Bench, new_policy: NewPolicy, lives: int, draw: int = 0) -> Costed:
    """On lives that no rule was tuned on. Each ``draw`` has its own."""

    def run(truth: NetworkTruth) -> Batch:
        ledger, trial = Ledger(bench.start, truth), Trial.blank(truth)
        for year in live_watched(bench.start, new_policy(), truth):
            ledger.add(year)
            trial.add(year)
        return Batch(trial, ledger.record)

    estimate = Estimate.of(list(bench.map(run, bench.truths(lives, (REPORTING, draw), 2))))
    return Costed(estimate, bool((estimate.highest <= bench.model.limits + _ROUNDING).all()))


def evaluation_of(model: StructureModel, estimate: Estimate) -> Evaluation:
    """In the form of one component's. An action's probability is its mean over the components."""
    worth = model.case.discount ** np.arange(model.horizon)
    is_exact = estimate.ci95 <= _ROUNDING * estimate.value
    return Evaluation(
        objective="cost",
        mean=estimate.value,
        ci95=0.0 if is_exact else estimate.ci95,
        exact=is_exact,
        split=dict(zip(TERMS, estimate.by_year.sum(axis=1).tolist(), strict=True)),
        amounts=dict(zip(TERMS, estimate.by_year / worth, strict=True)),
        action_probabilities=estimate.actions.mean(axis=1),
    )
