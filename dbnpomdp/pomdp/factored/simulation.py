"""``simulate`` for a system: any policy, in its own model or in another of the same components."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.errors import warn
from dbnpomdp.pomdp.compliance import Compliance
from dbnpomdp.pomdp.factored.belief import FactoredBelief, Past, as_episode
from dbnpomdp.pomdp.factored.factoring import Factoring
from dbnpomdp.pomdp.factored.policy import FactoredPolicy
from dbnpomdp.pomdp.factored.step import advance_by_sight, check_admissible, check_demands
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.simulation import Simulation, WorldSimulation
from dbnpomdp.pomdp.system import Beliefs, Codes, ModelEnvironment, batch_size, rollout
from dbnpomdp.pomdp.system.estimate import Recorder, stratified_mean
from dbnpomdp.pomdp.tables import Floats, Integers

_ROUNDING = 1e-9


class _Planner:
    """Acts in some episodes of a ``world``, on beliefs that it keeps in the model of ``start``."""

    def __init__(
        self, start: FactoredBelief, policy: DecisionRule, world: Factoring, episodes: int
    ) -> None:
        self.model, self.policy, self.world = start.factoring, policy, world
        self.own = None if world.system is self.model.system else start.alone().repeated(episodes)
        self.step = start.step
        self.is_impossible = np.zeros(episodes, dtype=bool)
        self.is_over = np.zeros((episodes, len(world.components)), dtype=bool)
        # Episodes with the same history so far are asked about once.
        self.pasts, self.past_of = [start.past], np.zeros(episodes, dtype=np.int64)
        self.is_planned = type(policy) is FactoredPolicy

    def __call__(self, true: Beliefs) -> Codes:
        beliefs = replace(true if self.own is None else self.own, step=self.step)
        self.step += 1
        self.blocks, self.true_blocks = beliefs.blocks(), true.blocks()
        if isinstance(self.policy, FactoredPolicy) and self.is_planned:
            self.actions = self.policy.act(beliefs)
        else:
            self.actions = self._asked(beliefs.repeated())
        if beliefs.model.limits.exist:
            hazards = beliefs.hazard_with_margin(beliefs.forecast(self.actions))
            self.is_over |= hazards > beliefs.model.limit_of * (1 + _ROUNDING)
        if self.own is None:
            return self.actions
        theirs = np.empty_like(self.actions)
        pairs = zip(self.model.components, self.world.components, strict=True)
        for place, (ours, other) in enumerate(pairs):
            numbers = (ours.choices[:, None] == other.choices).argmax(axis=1)
            theirs[:, place] = numbers[self.actions[:, place]]
        return theirs

    def _asked(self, beliefs: Beliefs) -> Codes:
        _, firsts = np.unique(self.past_of, return_index=True)
        known: dict[object, Codes] = {}
        actions = np.empty((len(firsts), len(self.model.components)), dtype=np.int16)
        for row, episode, past in zip(actions, firsts.tolist(), self.pasts, strict=True):
            choice = self.policy.action(FactoredBelief(self.model, beliefs, episode, past))
            if (key := repr(choice)) not in known:
                known[key] = self.model.action_codes(choice)
            row[:] = known[key]
        check_admissible(self.model, self.blocks[firsts], actions)
        return actions[self.past_of]

    def observe(self, actions: Codes, findings: Codes) -> None:
        seen = self.world.observations_of(self.true_blocks, actions, findings)
        if self.own is not None:
            blocks = _next_blocks(self.world, self.true_blocks, actions, findings)
            known = {
                name: codes
                for one, own in zip(self.world.components, blocks.T, strict=True)
                for name, codes in zip(one.known.names, one.known.codes[own].T, strict=True)
            }
            self.is_impossible |= advance_by_sight(self.model, self.own, self.actions, seen, known)
            findings = self.own.findings
        if not self.is_planned:
            blocks = _next_blocks(self.model, self.blocks, self.actions, findings)
            histories = np.column_stack([self.past_of, findings])
            _, firsts, past_of = np.unique(histories, True, True, axis=0)
            self.pasts = [
                Past(self.actions[e], seen[e], blocks[e], self.pasts[self.past_of[e]])
                for e in firsts.tolist()
            ]
            self.past_of = past_of.ravel()


def _next_blocks(
    factoring: Factoring, blocks: np.ndarray, actions: Codes, findings: Codes
) -> Integers:
    columns = enumerate(zip(blocks.T, actions.T, findings.T, strict=True))
    return np.column_stack([factoring.system.chain(n).next_block[place] for n, place in columns])


class _Run(NamedTuple):
    simulation: Simulation
    impossible: float
    over_limit: Mapping[str, float]
    figures: Mapping[str, Floats]


def simulated(
    start: FactoredBelief,
    policy: DecisionRule,
    episodes: int,
    rng: np.random.Generator,
    stop: int,
    world: FactoredBelief | None,
) -> Simulation:
    """From ``start``, up to the step ``stop``. ``world`` is the start in another model."""
    believed = start
    if isinstance(policy, FactoredPolicy) and policy.factoring.system is not start.factoring.system:
        # As any solved policy does, it goes on filtering with its own model.
        start.factoring.check_is_alike(policy.factoring, "The policy")
        system = policy.factoring.system
        own = as_episode(policy.factoring, start) if start.step else Beliefs.at_start(system)
        believed = FactoredBelief(policy.factoring, own)
    in_model = _run(start, believed, policy, episodes, rng, stop, start.factoring)
    if world is None:
        if in_model.impossible:
            warn(
                "This model shows what the policy's own model holds impossible. To see how often, "
                "use simulate(solution.pomdp, policy, world=this_model).impossible."
            )
        return in_model.simulation
    start.factoring.check_is_alike(world.factoring, "The world")
    run = _run(world, believed, policy, episodes, rng, stop, start.factoring)
    return WorldSimulation(
        **vars(run.simulation),
        model=in_model.simulation,
        impossible=run.impossible,
        over_limit=run.over_limit,
        figures=run.figures,
    )


def _run(
    start: FactoredBelief,
    believed: FactoredBelief,
    policy: DecisionRule,
    episodes: int,
    rng: np.random.Generator,
    stop: int,
    asked: Factoring,
) -> _Run:
    world, first, sign = start.factoring, start.alone(), asked.cost_sign
    system, count = world.system, len(world.components)
    # With no horizon all steps are alike, and the system's prices begin at step 0.
    origin = first.step * system.is_endless
    first, stop = replace(first, step=first.step - origin), min(stop - origin, system.horizon)
    batches, samples = -(-episodes // batch_size(system)), []
    by_term, by_component = np.zeros(len(system.terms)), np.zeros((len(system.terms), count))
    (failing, sound), impossible, over = np.zeros((2, origin + stop, count)), 0.0, np.zeros(count)
    kept: list[Compliance] = []
    for number in range(batches):
        environment = ModelEnvironment(
            first, (episodes + number) // batches, int(rng.integers(2**63))
        )
        weights = environment.weights / batches
        planner, record = _Planner(believed, policy, world, len(weights)), Recorder(first, weights)
        for now in islice(rollout(first, planner, environment), stop - first.step):
            check_demands(world, now.beliefs, now.actions, origin)
            record(now, None)
            failing[origin + now.beliefs.step] += weights @ now.events.failing
            sound[origin + now.beliefs.step] += weights @ (1 - now.events.already_failed)
        samples.append((record.costs.sum(axis=0), weights, environment.strata))
        kept += [record.compliance.found] if record.compliance else []
        by_term += record.by_step.sum(axis=1)
        by_component += record.by_component
        impossible += float(weights @ planner.is_impossible)
        over += weights @ planner.is_over
    costs, weights, strata = map(np.concatenate, zip(*samples, strict=True))
    mean, ci95 = stratified_mean(costs, weights, strata)
    split = _named_split(world, sign * by_term, sign * by_component)
    hazards = np.divide(failing, sound, out=np.full(sound.shape, np.nan), where=sound > 0)
    ours, theirs = (
        enumerate(one.limit for one in f.components) for f in (believed.factoring, world)
    )
    totals: list[Any] = [sum(some) for some in zip(*kept, strict=True)]
    compliance = Compliance(*totals) if system.demands.limit or system.demands.budget else None
    return _Run(
        Simulation(asked.objective, sign * mean, ci95, split, len(costs), compliance=compliance),
        impossible,
        {limit.name: float(over[place]) for place, limit in ours if limit},
        {limit.name: limit.figure(hazards[:, place]) for place, limit in theirs if limit},
    )


def _named_split(factoring: Factoring, by_term: Floats, by_component: Floats) -> dict[str, float]:
    """The diagram's own costs, from those of the system's terms, also by ``[term, component]``."""
    split: dict[str, float] = defaultdict(float)
    rows = {term: row for row, term in enumerate(factoring.system.terms)}
    for place, one in enumerate(factoring.components):
        for term, name in one.terms.items():
            split[name] += float(by_component[rows[term], place])
    for term, name in factoring.joint_terms.items():
        split[name] += float(by_term[rows[term]])
    return dict(split)
