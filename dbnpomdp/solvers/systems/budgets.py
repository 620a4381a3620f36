"""What a budget does to a policy: which repairs its money buys, and what more or less would buy."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    Batch,
    Beliefs,
    Decision,
    Estimate,
    Flags,
    Indices,
    ModelEnvironment,
    SimulatedStep,
    SystemModel,
    SystemPolicy,
    barred_actions,
)
from dbnpomdp.pomdp.system.estimate import Recorder, mean_difference
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.certainties import is_too_dear
from dbnpomdp.solvers.systems.evaluation import ESTIMATING, Evaluator
from dbnpomdp.solvers.systems.priced.search import PriceSearch, episodes_to_compare
from dbnpomdp.solvers.systems.product.policy import JointPolicy

FACTORS = (0.9, 1.0, 1.1)
_TIMES_THE_EPISODES = 2  # of a comparison in the search


class RankedRepairs(NamedTuple):
    """By ``[episode, component]``: the repair that is made, or else that which ``waits`` for money.

    ``repairs`` count from 1. Made now, one ``gains`` so much beyond its own price, and takes so
    much of this year's ``money``.
    """

    repairs: Indices
    waits: Flags
    gains: Floats
    money: Floats

    @property
    def merits(self) -> Floats:
        """The gain for the money."""
        free = np.where(self.gains > 0, np.inf, 0.0)
        return np.divide(self.gains, self.money, out=free, where=self.money > 0)


def ranked_repairs(beliefs: Beliefs, decision: Decision) -> RankedRepairs:
    """Gains are over the best action with no repair. What waits is what more money would buy first.

    A policy that keeps no gain for each action has none that waits.
    """
    model, actions, budget = beliefs.model, beliefs.model.actions, beliefs.model.demands.budget
    step, made = min(beliefs.step, model.horizon - 1), actions.repair_of[decision.actions]
    prices = budget.work[step, :, :, 0] if budget else model.work_costs[1][step]
    prices = (prices[:, actions.of_repair] - prices[:, :1])[model.kinds]
    repairs, gains = made, decision.gains.astype(float)
    if (wanted := getattr(decision.details, "wanted", None)) is not None:
        table, barred = decision.details.gains.astype(float), barred_actions(beliefs)
        allowed = table if barred is None else np.where(barred, -np.inf, table)
        makes = actions.repair_of == np.arange(len(actions.of_repair))[:, None]
        best = np.stack([allowed[..., one].max(axis=2) for one in makes], axis=2)
        # A compulsory repair leaves no action without one.
        best -= np.where(np.isfinite(best[..., 0]), best[..., 0], table[..., makes[0]].max(axis=2))[
            ..., None
        ]
        merits = best / np.maximum(prices, 1e-300 + 1e-12 * prices.max())
        merits[:, never_affordable(model, step)] *= 1e-9  # those wait only if no other gains
        repairs = np.where(
            (made == 0) & (actions.repair_of[wanted] > 0), merits.argmax(axis=2), made
        )
        gains = np.take_along_axis(best, repairs[..., None], axis=2)[..., 0]
    money = prices[np.arange(len(model)), repairs]
    return RankedRepairs(repairs, repairs != made, np.where(repairs > 0, gains, 0), money)


def never_affordable(model: SystemModel, first_step: int = 0) -> Flags:
    """``[component, repair]``: it costs more than the budget of each year. Repair 0 is none."""
    return np.asarray(is_too_dear(model)[first_step:, :, model.actions.of_repair].all(axis=0))[
        model.kinds
    ]


class BudgetOutcome(NamedTuple):
    """What follows if each year's budget is multiplied by a ``factor``.

    The cost's ``value`` is the policy's own, and a ``change`` that is within ``change_ci95``.
    ``split`` has it by term. ``shares[year, hidden state]`` are the expected ones at each year's
    start, up to the horizon. If it ``is_replanned``, it has its own prices and ``lower`` bound.
    Otherwise it is the same policy, which did not foresee that budget.
    """

    factor: float
    value: float
    change: float
    change_ci95: float
    lower: float | None
    is_replanned: bool
    split: dict[str, float]
    shares: Floats


def at_budgets(
    evaluator: Evaluator,
    policy: SystemPolicy,
    value: float,
    lower: float | None,
    weights: Floats,
    search: PriceSearch | None = None,
) -> tuple[BudgetOutcome, ...]:
    """For a ``policy`` of this ``value`` and ``lower`` bound, on common random numbers.

    It is planned again if a ``search`` found it. The components count with their ``weights`` in the
    shares. There is no outcome for a joint policy, whose tables hold for one budget only.
    """
    if evaluator.model.demands.budget is None or isinstance(policy, JointPolicy):
        return ()
    run = partial(_run, evaluator.serial, policy, weights / weights.sum(), search)
    runs, outcomes = dict(zip(FACTORS, evaluator.map(run, FACTORS), strict=True)), []
    for factor, own in runs.items():
        change, ci95 = mean_difference(own.batches, runs[1].batches, penalised=False)
        parts = own.estimate.by_step.sum(axis=1) * (value + change) / (own.estimate.value or 1)
        split = dict(zip(own.estimate.terms, parts.tolist(), strict=True))
        proof = (lower, True) if factor == 1 else (own.lower, search is not None)
        outcomes.append(
            BudgetOutcome(factor, value + change, change, ci95, *proof, split, own.shares)
        )
    return tuple(outcomes)


class _Run(NamedTuple):
    batches: list[Batch]
    estimate: Estimate
    shares: Floats
    lower: float | None


def _run(
    evaluator: Evaluator,
    policy: SystemPolicy,
    weights: Floats,
    search: PriceSearch | None,
    factor: float,
) -> _Run:
    start, model, lower = evaluator.start, evaluator.model, None
    if factor != 1 and (budget := model.demands.budget):
        budget = replace(budget, amounts=factor * budget.amounts)
        model = replace(model, demands=model.demands._replace(budget=budget))
        start, policy = replace(start, model=model), policy.on(model)
        evaluator = replace(evaluator, start=start)
        if search:
            search = PriceSearch(evaluator, search)
            search.adjust()
            policy, lower = search.policy, search.lower if np.isfinite(search.lower) else None
    shares = np.zeros((model.horizon + 1, model.kernel.width))

    def batch(environment: ModelEnvironment) -> tuple[Batch, Recorder]:
        recorder, last = Recorder(start, environment.weights), [start]

        def add(beliefs: Beliefs) -> None:
            own = beliefs.rows.conditional[beliefs.row_of]
            by_z = beliefs.weights * environment.weights[:, None]
            shares[beliefs.step] += np.einsum(
                "lsz,lz->s", np.einsum("lcsz,c->lsz", own, weights), by_z
            )

        def record(now: SimulatedStep, decision: Decision) -> None:
            recorder(now, decision)
            add(now.beliefs)
            last[0] = now.beliefs

        found = evaluator.run(policy, environment, record)
        add(last[0])  # which has been advanced to the horizon
        return found, recorder

    episodes = _TIMES_THE_EPISODES * episodes_to_compare(model)
    runs = [*map(batch, evaluator.environments(episodes, (ESTIMATING, 0)))]
    return _Run([one for one, _ in runs], Estimate.of(runs), shares / len(runs), lower)
