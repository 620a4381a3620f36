"""Many episodes of a system at once, under any policy and in any environment.

The policy sees only beliefs on the model. The environment gives the findings and the failures.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from dbnpomdp.pomdp.system import _kernels
from dbnpomdp.pomdp.system.accounts import Codes, Outlay
from dbnpomdp.pomdp.system.beliefs import Beliefs, Forecast
from dbnpomdp.pomdp.system.chain import FAILED, FAILING
from dbnpomdp.pomdp.system.model import SystemModel
from dbnpomdp.pomdp.system.pool import NONE, Flags
from dbnpomdp.pomdp.tables import Floats

# Those of a structure.
COST_TERMS = ("campaign", "inspection", "repair", "risk", "group_risk")

# From the beliefs of some episodes to their ``actions[episode, component]``. One with a memory has
# a method ``observe(actions, findings)``, which is called after each step.
BatchPolicy = Callable[[Beliefs], Codes]

ROUNDING = 1e-9
_BYTES_IN_A_BATCH = 100 * 2**20
_COMPONENTS_IN_A_BATCH = 100_000
# The importance distribution of a standard normal z. Most of the risk lies in its upper tail.
_DRAWN_MEAN, _DRAWN_VARIANCE = 0.8, 1.7
_RARE = 0.5  # of an episode


class Events(NamedTuple):
    """What a step brings to ``[episode, component]``, with the ``amounts`` of each quantity.

    Those may be means, if the components are independent under them.
    """

    findings: Codes
    amounts: Floats

    @property
    def already_failed(self) -> Floats:
        return self.amounts[FAILED]

    @property
    def failing(self) -> Floats:
        return self.amounts[FAILING]

    def chances(self, quantities: tuple[int, ...]) -> Floats:
        """The sum of some quantities."""
        return sum((self.amounts[one] for one in quantities[1:]), self.amounts[quantities[0]])


class Environment(Protocol):
    """What happens in some episodes. Each has an importance weight, and a true common factor."""

    weights: Floats
    factor: Floats

    def step(self, step: int, actions: Codes, forecast: Forecast) -> Events: ...

    def innovations(self, now: "SimulatedStep") -> tuple[np.ndarray, Floats]:
        """The inspections of the latest step, as places in its flattened actions. And by
        ``[inspection, finding]``, whether that was drawn, less the probability that it had.
        """
        ...


class ModelEnvironment:
    """Episodes drawn from the model itself, with four ways of reducing variance (Owen, 2013).

    Stratification: each z gets a fixed number of the ``episodes``, at least two, and ``strata`` has
    each episode's. Importance sampling: severe z get more. Conditioning: failures are charged at
    their probabilities. Common random numbers: one ``seed`` gives every policy the same draws.

    A ``tilt`` below 1 says that severe z matter less than is usual. They then get fewer episodes,
    and the very rarest, which take the most work, share two. If it ``is_sparing``, so do all that
    are rare, severe or not. Episodes with the same ``cells`` are drawn alike.
    """

    def __init__(
        self, start: Beliefs, episodes: int, seed: int, tilt: float = 1.0, is_sparing: bool = False
    ) -> None:
        points, prior = start.model.factor.points, start.weights[0]
        mean, variance = tilt * _DRAWN_MEAN, 1 + tilt * (_DRAWN_VARIANCE - 1)
        drawn = prior * np.exp(points**2 / 2 - (points - mean) ** 2 / (2 * variance))
        expected = episodes * drawn / drawn.sum()
        counts = np.maximum(np.rint(expected), 2) * (prior > 0)
        is_rare = (expected[::-1].cumsum()[::-1] < _RARE) & (tilt < 1 or is_sparing)
        is_rare = (is_rare | (expected.cumsum() < _RARE) & is_sparing) & (prior > 0)
        self.strata = np.repeat(
            np.arange(len(prior), dtype=np.int32), (counts * ~is_rare).astype(int)
        )
        self.cells = self.strata
        if len(rare := np.flatnonzero(is_rare).astype(np.int32)):
            chances = drawn[rare] / drawn[rare].sum()
            counts[rare] = 2 * chances
            self.cells = np.append(self.strata, rare[[0, 0]])
            self.strata = np.append(
                self.strata, np.random.default_rng([seed, 1]).choice(rare, 2, p=chances)
            )
        self.weights = prior[self.strata] / counts[self.strata]
        self.factor, self.seed = points[self.strata], seed
        self._keys = np.random.SeedSequence(seed).generate_state(start.model.horizon, np.uint64)

    def split(self, count: int) -> list["ModelEnvironment"]:
        """These episodes as so many batches, whose mean gives the figures of the whole."""
        seeds, parts = np.random.SeedSequence(self.seed).spawn(count), []
        for seed, some in zip(
            seeds, np.array_split(np.arange(len(self.strata)), count), strict=True
        ):
            parts.append(part := copy(self))
            part.strata, part.factor = self.strata[some], self.factor[some]
            part.weights, part.cells = count * self.weights[some], self.cells[some]
            part._keys = seed.generate_state(len(self._keys), np.uint64)
        return parts

    def step(self, step: int, actions: Codes, forecast: Forecast) -> Events:
        amounts = np.empty((forecast.amounts.shape[1], *actions.shape))
        events = Events(np.empty(actions.shape, np.int16), amounts)
        _kernels.draw_findings(
            forecast.pair_of, self.strata, forecast.amounts, forecast.likelihood,
            forecast.is_informative, self._keys[step], *events,
        )  # fmt: skip
        return events

    def innovations(self, now: "SimulatedStep") -> tuple[np.ndarray, Floats]:
        acting = np.flatnonzero(now.actions != 0)
        places = acting[now.beliefs.model.actions.inspection_of[now.actions.take(acting)] > 0]
        strata = self.strata[places // now.actions.shape[1]]
        innovations = -now.forecast.likelihood[now.forecast.pair_of.take(places), :, strata]
        innovations[np.arange(len(places)), now.events.findings.take(places)] += 1
        return places, innovations


@dataclass(frozen=True, eq=False)
class SimulatedStep:
    """One step of some episodes. ``beliefs`` are those at its start, until the next is drawn."""

    beliefs: Beliefs
    actions: Codes
    forecast: Forecast
    events: Events

    @cached_property
    def costs(self) -> Floats:
        """``[term, episode]``, valued at the step's start."""
        model, step, episodes = self.beliefs.model, self.beliefs.step, len(self.beliefs)
        costs, place = np.zeros((len(model.terms), episodes)), model.terms.index
        if not model.campaigns.is_free:
            for call, price in enumerate(model.campaigns.costs[step]):
                name = model.campaigns.terms[call % len(model.campaigns)]
                costs[place(name)] += price * self.calls[:, call]
        for term, idle, extra in self.own_costs:
            costs[term] += np.bincount(self.acting[0], extra, episodes)
            if idle is not None:
                costs[term] += np.einsum("lc,c->l", *idle)
        for group, amount in zip(model.groups, self.groups_failing, strict=True):
            costs[place(group.term)] += group.cost[step] * amount
        return costs

    @cached_property
    def acting(self) -> tuple[np.ndarray, ...]:
        """The episode, the component and the action, wherever there is one to pay for."""
        actions = self.beliefs.without_made(self.actions)
        places = np.flatnonzero(actions != 0)
        return *np.divmod(places, actions.shape[1]), actions.take(places)

    @cached_property
    def own_costs(self) -> list[tuple[int, tuple[Floats, Floats] | None, Floats]]:
        """Each cost's term, any amounts and prices of doing nothing, and what ``acting`` adds."""
        model, (episode, component, action) = self.beliefs.model, self.acting
        found, kinds = [], model.kinds[component]
        for term, prices, quantity in model.paid_costs:
            own, idle = prices[self.beliefs.step], None
            extra = (own - own[:, :1])[kinds, action if own.shape[1] > 1 else 0]
            if quantity != NONE:
                extra *= self.events.amounts[quantity, episode, component]
                idle = self.events.amounts[quantity], own[model.kinds, 0]
            elif own[:, 0].any():
                idle = np.broadcast_to(1.0, self.actions.shape), own[model.kinds, 0]
            found.append((model.terms.index(term), idle, extra))
        return found

    @cached_property
    def outlay(self) -> Outlay:
        return self.beliefs.outlay(self.actions)

    @cached_property
    def calls(self) -> Flags:
        """``[episode, call]``."""
        return self.beliefs.model.campaigns.unpacked(self.outlay.calls)

    @cached_property
    def limited_sum(self) -> Floats:
        """For each episode, without the margin."""
        return self.beliefs.limited_sum(self.forecast)

    @cached_property
    def is_past_limit(self) -> Flags:
        """For each episode, whether the sum that a ``SystemLimit`` binds is, with its margin."""
        if (limit := self.beliefs.model.demands.limit) is None or limit.limit == np.inf:
            return np.zeros(len(self.beliefs), dtype=bool)
        return self.limited_sum * limit.margin > limit.limit * (1 + ROUNDING)

    @cached_property
    def excess(self) -> Floats:
        """``[episode, year]``: by how much the budgets of this year and the next are passed."""
        budget, spending = self.beliefs.model.demands.budget, self.outlay.spending
        if budget is None or spending is None:
            return np.zeros((len(self.beliefs), 2))
        amounts = budget.amounts[self.beliefs.step :][:2]
        return np.maximum(spending - amounts * (1 + ROUNDING), 0)

    @property
    def penalty(self) -> Floats:
        """By episode. Money past the budget counts twice, or work would be left until forced."""
        model = self.beliefs.model
        if not model.demands.exist:
            return np.zeros(len(self.beliefs))
        return model.limit_penalty[self.beliefs.step] * self.is_past_limit + self.excess[:, 0]

    @cached_property
    def groups_failing(self) -> list[Floats]:
        """By group and episode, the factor on its ``cost``: in a structure, that it fails now."""
        groups = self.beliefs.model.groups
        chances = {some: self.events.chances(some) for _, some in self.beliefs.model.counts}
        return [
            np.sum([sign * one.expected(chances[some]) for sign, some in one.parts], axis=0)
            for one in groups
        ]


def rollout(
    start: Beliefs, policy: BatchPolicy, environment: Environment
) -> Iterator[SimulatedStep]:
    """Each step from ``start``, which is one episode, to the horizon."""
    beliefs, observe = start.repeated(len(environment.weights)), getattr(policy, "observe", None)
    while beliefs.step < beliefs.model.horizon:
        actions = np.ascontiguousarray(beliefs.with_made(policy(beliefs)), dtype=np.int16)
        forecast = beliefs.forecast(actions)
        events = environment.step(beliefs.step, actions, forecast)
        if observe:
            observe(actions, events.findings)
        yield (now := SimulatedStep(beliefs, actions, forecast, events))
        beliefs.advance(forecast, events.findings, now.outlay)


def batch_size(model: SystemModel) -> int:
    """Enough episodes to outweigh Python's overhead, and few enough to fit in memory."""
    # Most components of most episodes share their row with others.
    row_bytes = 8 * (model.kernel.width + 3) * (len(model.factor) + 1) / 4
    components = min(_COMPONENTS_IN_A_BATCH, _BYTES_IN_A_BATCH / row_bytes)
    return max(int(components / len(model)), 1)


class Trajectory(NamedTuple):
    """The ``actions[step, component]`` of one history. It ``is_quiet`` if nothing is found."""

    actions: Codes
    probability: float
    is_quiet: bool


def most_likely_trajectory(policy: BatchPolicy, start: Beliefs) -> Trajectory:
    """From ``start`` on, if each inspection gives its likeliest outcome and no failure shows."""
    beliefs, model = start.repeated(), start.model
    actions = np.zeros((model.horizon, len(model)), dtype=np.int16)
    probability, is_quiet, everyone = 1.0, True, np.arange(len(model))
    for step in range(start.step, model.horizon):
        actions[step] = policy(beliefs)[0]
        forecast = beliefs.forecast(actions[step : step + 1])
        given_z = forecast.likelihood[forecast.pair_of[0]]
        marginal = given_z @ beliefs.weights[0]
        marginal[np.arange(marginal.shape[1]) == model.failure_findings[:, None]] *= 1e-300
        findings = marginal.argmax(axis=1).astype(np.int16)
        probability *= float(given_z[everyone, findings].prod(axis=0) @ beliefs.weights[0])
        is_quiet = is_quiet and not findings.any()
        beliefs.advance(forecast, findings[None])
    return Trajectory(actions, probability, is_quiet)
