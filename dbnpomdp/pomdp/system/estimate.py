"""A policy's expected cost by Monte Carlo, with control variates and a confidence interval."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.pomdp.compliance import Compliance
from dbnpomdp.pomdp.evaluation import Evaluation
from dbnpomdp.pomdp.system.accounts import Codes
from dbnpomdp.pomdp.system.beliefs import Beliefs
from dbnpomdp.pomdp.system.control_variates import (
    ObservationControlVariates,
    fitted_control_variate,
)
from dbnpomdp.pomdp.system.decision import SystemPolicy
from dbnpomdp.pomdp.system.simulation import (
    COST_TERMS,
    ROUNDING,
    BatchPolicy,
    ModelEnvironment,
    SimulatedStep,
    rollout,
)
from dbnpomdp.pomdp.tables import Floats

# Is shown each step of a batch, with the decision that led to it.
Callback = Callable[[SimulatedStep, Any], object]
# For each episode, an amount whose mean is 0 given all that went before the step's findings.
Control = Callable[[SimulatedStep], Floats]

# An episode's work rises by about e to this power with each unit of z, as more is found and done.
_GROWTH_OF_WORK = 0.5
_LEAST_TILT = 0.25


class Batch(NamedTuple):
    """Some episodes, with their ``costs[episode]`` discounted to the start.

    There are two control variates: the policy's own, and that of the ``observations``. The
    ``penalties[episode]`` for passing any ``Demands`` count in searches, and in no stated cost.
    """

    environment: ModelEnvironment
    costs: Floats
    control_variate: Floats
    observations: ObservationControlVariates
    penalties: Floats

    @property
    def raw_mean(self) -> float:
        """The ``mean_cost`` without control variates."""
        return float(((self.costs + self.penalties) * self.environment.weights).sum())


def run_batch(
    start: Beliefs,
    policy: BatchPolicy,
    environment: ModelEnvironment,
    callback: Callback | None = None,
    cutoff: float = math.inf,
    control: Control | None = None,
) -> Batch:
    """Simulate to the horizon, or until the ``raw_mean`` has passed the ``cutoff``.

    A policy with no control variate of its own may borrow the ``control``.
    """
    costs, control_variate, penalties = np.zeros((3, len(environment.weights)))
    observations = ObservationControlVariates(environment, start.step)
    batch = Batch(environment, costs, control_variate, observations, penalties)
    decision: Any = None

    def decide(beliefs: Beliefs) -> Codes:
        nonlocal decision
        assert isinstance(policy, SystemPolicy)
        decision = policy.decide(beliefs)
        return decision.actions

    for now in rollout(start, decide if isinstance(policy, SystemPolicy) else policy, environment):
        discount = start.model.discount ** (now.beliefs.step - start.step)
        costs += discount * now.costs.sum(axis=0)
        penalties += discount * now.penalty
        observations.add(now)
        if isinstance(policy, SystemPolicy):
            control_variate += discount * policy.control_variate(now, decision, environment.strata)
        elif control:
            control_variate += discount * control(now)
        if callback:
            callback(now, decision)
        if cutoff < math.inf and batch.raw_mean > cutoff:
            break
    return batch


def mean_cost(batches: Sequence[Batch]) -> float:
    """What every search minimises: the cost, and any penalties."""
    costs = _costs(batches)
    weights = np.concatenate([batch.environment.weights for batch in batches])
    return float((costs * weights).sum() / len(batches))


def mean_difference(
    batches: Sequence[Batch], others: Sequence[Batch], penalised: bool = True
) -> tuple[float, float]:
    """The first costs less the others, on the same episodes, and its 95% half width."""
    own, other = _costs(batches, penalised), _costs(others, penalised)
    weights = np.concatenate([batch.environment.weights for batch in batches]) / len(batches)
    strata = np.concatenate([batch.environment.cells for batch in batches])
    return stratified_mean(own - other, weights, strata)


def best_tilt(batches: Sequence[Batch]) -> float:
    """The ``tilt`` that gives the most precision for the work, judged by these episodes.

    By Neyman's allocation, a z should get episodes in proportion to the standard deviation of their
    costs, over the root of the work that each takes. Both grow about exponentially with z.
    """
    costs = _costs(batches, False)
    factor = np.concatenate([batch.environment.factor for batch in batches])
    points, strata, counts = np.unique(factor, return_inverse=True, return_counts=True)
    spreads = np.array([costs[strata == n].std(ddof=1) for n in range(len(points))])
    if len(points) < 3 or spreads.min() <= ROUNDING * np.median(abs(costs)):
        return 1.0
    growth = np.polyfit(points, np.log(spreads), 1, w=np.sqrt(counts - 1))[0]
    return float(np.clip(growth - _GROWTH_OF_WORK / 2, _LEAST_TILT, 1))


def _costs(batches: Sequence[Batch], penalised: bool = True) -> Floats:
    costs = np.concatenate([batch.costs + penalised * batch.penalties for batch in batches])
    return costs - _control_variate(batches)


def _control_variate(batches: Sequence[Batch]) -> Floats:
    own = np.concatenate([batch.control_variate for batch in batches])
    costs = np.concatenate([batch.costs for batch in batches])
    return own + fitted_control_variate([batch.observations for batch in batches], costs - own)


def stratified_mean(costs: Floats, weights: Floats, strata: np.ndarray) -> tuple[float, float]:
    """The mean, and half the width of its 95% confidence interval."""
    counts = np.maximum(np.bincount(strata), 2)[strata]
    terms = weights * costs
    means = np.bincount(strata, terms) / np.maximum(np.bincount(strata), 1)
    variance = ((terms - means[strata]) ** 2 * counts / (counts - 1)).sum()
    return float(terms.sum()), 1.96 * float(variance) ** 0.5


class ComplianceRecorder:
    """A ``Callback`` that sums one batch's part of a ``Compliance``."""

    def __init__(self, steps: int, weights: Floats) -> None:
        self.weights, self.has_broken = weights, np.zeros((2, len(weights)), dtype=bool)
        self.of_limit, self.of_budget = np.zeros((2, steps)), np.zeros((2, steps + 1))

    def __call__(self, now: SimulatedStep, _: object) -> None:
        step, (limit, _, budget) = now.beliefs.step, now.beliefs.model.demands
        if limit:
            total, is_past = now.limited_sum, now.is_past_limit
            self.of_limit[:, step] = total @ self.weights, is_past @ self.weights
            self.has_broken[0] |= is_past
        if budget:
            excess = now.excess
            self.of_budget[:, step : step + 2] = self.weights @ excess, self.weights @ (excess > 0)
            self.has_broken[1] |= excess.any(axis=1)

    @property
    def found(self) -> Compliance:
        return Compliance(*self.of_limit, *self.of_budget, *(self.has_broken @ self.weights))


class Recorder:
    """A ``Callback`` that sums one batch's part of an ``Estimate``."""

    def __init__(self, start: Beliefs, weights: Floats) -> None:
        model, steps, terms = start.model, start.model.horizon, len(start.model.terms)
        self.first_step, self.weights = start.step, weights
        self.terms = model.terms
        self.costs, self.highest_hazard = np.zeros((terms, len(weights))), np.zeros(len(model))
        self.by_step, self.by_component = np.zeros((terms, steps)), np.zeros((terms, len(model)))
        self.campaigns = np.zeros((steps, model.campaigns.count))
        self.compliance = ComplianceRecorder(steps, weights) if model.demands.exist else None
        self.actions = np.zeros((steps, len(model), len(model.actions)))
        self.failures = np.zeros((steps, len(model)))
        self.group_failures = np.zeros((steps, len(model.groups)))

    def __call__(self, now: SimulatedStep, _: object) -> None:
        weights, model, step = self.weights, now.beliefs.model, now.beliefs.step
        discount = model.discount ** (step - self.first_step)
        costs = discount * now.costs
        self.costs += costs
        self.by_step[:, step] = (costs * weights).sum(axis=1)
        self.campaigns[step] = np.einsum("l,lk->k", weights, now.calls)
        if self.compliance:
            self.compliance(now, None)
        episode, component, action = now.acting
        done = self.actions[step]
        places = component * done.shape[1] + action
        done[:] = np.bincount(places, weights[episode], done.size).reshape(done.shape)
        done[:, 0] = weights.sum() - done.sum(axis=1)
        self.failures[step] = np.einsum("l,lc->c", weights, now.events.failing)
        self.group_failures[step] = [(weights * one).sum() for one in now.groups_failing]
        for term, idle, extra in now.own_costs:
            paid = np.bincount(component, weights[episode] * extra, len(model))
            if idle is not None:
                paid = paid + np.einsum("l,lc->c", weights, idle[0]) * idle[1]
            self.by_component[term] += discount * paid
        hazards = now.beliefs.hazard_with_margin(now.forecast).max(axis=0)
        np.maximum(self.highest_hazard, hazards, out=self.highest_hazard)


def joined_runs(
    runs: list[tuple[Batch, Recorder]], more: list[tuple[Batch, Recorder]]
) -> list[tuple[Batch, Recorder]]:
    """Both, for the same ``Estimate`` in less memory: the first holds the others' large tables."""
    if not runs:
        return more
    first, other = copy(runs[0][1]), copy(more[0][1])
    for name in ("by_component", "actions", "failures"):
        setattr(first, name, getattr(first, name) + getattr(other, name))
        setattr(other, name, 0.0)
    return [(runs[0][0], first), *runs[1:], (more[0][0], other), *more[1:]]


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The expected cost from ``first_step`` on is within ``ci95`` of ``value``, at 95% confidence.

    Costs are discounted to that step: ``by_step[term, step]`` sums to ``value``, and
    ``by_component[term, component]`` has each one's own. ``campaigns[step, call]``, ``actions[step,
    component, action]``, ``failures[step, component]`` and ``group_failures[step, group]`` are
    probabilities. All are 0 in earlier steps. A model with demands has a ``compliance``.
    ``highest_hazard[component]`` includes any margin. The mean ``penalty`` is no part of the value.
    """

    value: float
    ci95: float
    episodes: int
    by_step: Floats
    by_component: Floats
    campaigns: Floats
    actions: Floats
    failures: Floats
    group_failures: Floats
    highest_hazard: Floats
    first_step: int = 0
    terms: tuple[str, ...] = COST_TERMS
    compliance: Compliance | None = None
    penalty: float = 0.0

    @classmethod
    def of(cls, runs: Sequence[tuple[Batch, Recorder]]) -> "Estimate":
        batches, records = zip(*runs, strict=True)
        costs = np.concatenate([record.costs for record in records], axis=1)
        control = _control_variate(batches)
        weights = np.concatenate([batch.environment.weights for batch in batches]) / len(runs)
        strata = np.concatenate([batch.environment.cells for batch in batches])
        value, ci95 = stratified_mean(costs.sum(axis=0) - control, weights, strata)
        names = "by_step", "by_component", "campaigns", "actions", "failures", "group_failures"
        means: dict[str, Any] = {n: sum(getattr(r, n) for r in records) / len(runs) for n in names}
        # The terms share the correction in proportion to their covariance with the control variate.
        sums = (costs * weights).sum(axis=1)
        shares = np.abs(((costs - sums[:, None]) * control * weights).sum(axis=1)) * (sums != 0)
        corrected = sums - (sums.sum() - value) * shares / (shares.sum() or 1)
        factors = np.divide(corrected, sums, out=np.ones_like(sums), where=sums != 0)[:, None]
        means |= {name: factors * means[name] for name in ("by_step", "by_component")}
        means["highest_hazard"] = np.max([record.highest_hazard for record in records], axis=0)
        means |= {"first_step": records[0].first_step, "terms": records[0].terms}
        if found := [record.compliance.found for record in records if record.compliance]:
            each: list[Any] = [sum(some) / len(runs) for some in zip(*found, strict=True)]
            means["compliance"] = Compliance(*each)
            means["penalty"] = float(np.concatenate([one.penalties for one in batches]) @ weights)
        return cls(value, ci95, len(control), **means)

    @property
    def steps_past_limit(self) -> float:
        """Their mean number, after the first: no policy can inspect in time for that one."""
        found = self.compliance
        return float(found.past_limit[self.first_step + 1 :].sum()) if found else 0.0

    def evaluation(self, discount: float) -> Evaluation:
        """In the form of a POMDP's. An action's probability is its mean over the components."""
        discounts = discount ** np.maximum(np.arange(len(self.campaigns)) - self.first_step, 0)
        is_exact = self.ci95 <= ROUNDING * abs(self.value)
        return Evaluation(
            objective="cost",
            mean=self.value,
            ci95=0.0 if is_exact else self.ci95,
            exact=is_exact,
            split=dict(zip(self.terms, self.by_step.sum(axis=1).tolist(), strict=True)),
            amounts=dict(zip(self.terms, self.by_step / discounts, strict=True)),
            action_probabilities=self.actions.mean(axis=1),
        )
