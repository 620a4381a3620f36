"""A structure's policy for ratings in another world, whose discrete model is the whole truth."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dbnpomdp.planning.check import Goal, Validation, World
from dbnpomdp.planning.structure.compiling import compile_member
from dbnpomdp.planning.structure.learning import Correlation, learn_component
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.starts import with_waiting
from dbnpomdp.pomdp.system import (
    BatchPolicy,
    Beliefs,
    Codes,
    Events,
    Forecast,
    ModelEnvironment,
    SimulatedStep,
    SystemModel,
    _kernels,
    batch_size,
    rollout,
)
from dbnpomdp.pomdp.system.estimate import stratified_mean

# The cost of so many components, over all lives, is known to about a percent.
_COMPONENTS_IN_A_BATCH = 4_000


class _OtherModel(ModelEnvironment):
    """Findings and amounts follow the ``true`` beliefs, which take in the same findings.

    They give the highest ``hazards[component]`` so far, and the latest step's ``collapse[life]``.
    """

    def __init__(self, start: Beliefs, episodes: int, seed: int) -> None:
        super().__init__(start, episodes, seed)
        self.true = start.repeated(len(self.weights))
        self.hazards, self.collapse = np.zeros(len(start.model)), np.zeros(len(self.weights))

    def step(self, step: int, actions: Codes, forecast: Forecast) -> Events:
        true, model = self.true, self.true.model
        events = super().step(step, actions, own := true.forecast(actions))
        if model.limits.exist:
            self.hazards = np.maximum(
                self.hazards, true.annual_failure_probability(own).max(axis=0)
            )
        if model.has_system_limit:
            self.collapse = true.limited_sum(own)
        true.advance(own, events.findings)
        return events


def check_in_model(
    model: StructureModel,
    start: Beliefs,
    new_policy: Callable[[], BatchPolicy],
    goal: Goal,
    seed: int,
    world: World,
) -> Validation:
    """With no expected cost beside it yet.

    Today's conditions are those of the ``start``: a stock's log is too long to weigh in each world.
    """
    began, system = time.perf_counter(), model.system
    true = _moved(start, _in(world, model))
    size = min(_COMPONENTS_IN_A_BATCH // len(model), batch_size(system))
    costs, failures = np.zeros((len(system.terms), 0)), np.zeros(system.horizon)
    shares, collapse, seeds = 0.0, 0.0, np.random.default_rng(seed)
    while True:
        environment = _OtherModel(true, max(size, 2), int(seeds.integers(2**63)))
        more = np.zeros((len(system.terms), len(environment.weights)))
        for year in rollout(start, new_policy(), environment):
            more += system.discount ** (year.beliefs.step - start.step) * year.costs
            failures[year.beliefs.step] += year.events.failing.mean(axis=1).sum()
            collapse = max(collapse, _collapse(year, environment))
        costs, shares = (
            np.hstack([costs, more]),
            max(shares, (environment.hazards / model.limits).max()),
        )
        lives = costs.shape[1]
        cost, ci95 = stratified_mean(
            costs.sum(axis=0), np.full(lives, 1 / lives), np.zeros(lives, int)
        )
        split = dict(zip(system.terms, costs.mean(axis=1).tolist(), strict=True))
        check = Validation(math.nan, cost, ci95, split, failures / lives, lives, None, start.step)
        if lives >= goal.lives_needed(check, 0) or time.perf_counter() - began > goal.seconds:
            break
    return replace(
        check,
        safety={"physics": float(shares)} if model.has_limits else None,
        collapse={"near_limit": {"physics": collapse}} if system.has_system_limit else None,
    )


def _collapse(year: SimulatedStep, environment: _OtherModel) -> float:
    """The highest true probability, in the lives in which the plan says that it keeps its limit."""
    if not year.beliefs.model.has_system_limit:
        return 0.0
    return float(environment.collapse[~year.is_past_limit].max(initial=0))


def _in(world: World, model: StructureModel) -> SystemModel:
    """With the world's chains. Prices and demands stay."""
    system, correlation = model.system, Correlation(model.system.factor, {})
    kinds, made = np.unique(system.chain_of, return_index=True)[1], []
    for kind, own in zip(kinds.tolist(), system.chains, strict=True):
        case = world(model.cases[kind])
        chain, readings = compile_member(case, learn_component(case, correlation, 1), correlation)
        made.append(with_waiting(chain, readings, own.blocks - chain.blocks)[0])
    return replace(system, chains=tuple(made))


def _moved(beliefs: Beliefs, system: SystemModel) -> Beliefs:
    """The same beliefs, with what they mean on other chains."""
    moved = replace(beliefs.repeated(), model=system)
    _kernels.Rows(system.kernel, moved.rows).summarise(0, moved.count)
    return moved
