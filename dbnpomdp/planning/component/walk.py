"""A policy's tree of outcomes, year by year, in its own model or in another one.

The policy goes by its own beliefs. Beside each is the true one, given the same findings. Histories
that end in one belief of the policy have one future, so they are joined, and their true beliefs
mixed. A tree that grows too wide all the same is resampled without bias.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import POMDP, DecisionRule
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp._kernels import observed
from dbnpomdp.pomdp.filtering import Filter
from dbnpomdp.pomdp.forest import resample
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.pomdp.tables import Floats, Integers


class Arrivals(NamedTuple):
    """The ways into a year's ``rows``: from which of the year before, by what, and how likely."""

    rows: Integers
    parents: Integers
    actions: Integers
    observations: Integers
    weights: Floats


class Year(NamedTuple):
    """Each row has the policy's ``own`` belief, the ``true`` one, a probability and an action."""

    own: batch.Frontier
    true: batch.Frontier
    weights: Floats
    actions: Integers
    arrivals: Arrivals | None


def walk(
    pomdp: POMDP,
    policy: DecisionRule,
    last_year: int,
    most: int,
    seed: int = 0,
    world: POMDP | None = None,
    trees: int = 1,
) -> Iterator[Year]:
    """Up to ``last_year``, whose row of actions is all zero.

    A ``world`` has the same known variables. Each of the ``trees`` is resampled by itself, to at
    most ``most`` histories for each observation: so rare observations are followed too.
    """
    world, rule = world or pomdp, batch.as_batch_rule(pomdp, policy)
    matching, seen_count = Filter(pomdp, policy), len(pomdp.observations)
    own, true = (
        replace(batch.first_frontier(one)[0].take(np.zeros(trees, int)), trees=np.arange(trees))
        for one in (pomdp, world)
    )
    weights, arrivals, rng = np.ones(trees), None, random_generator(seed)
    while own.step < last_year:
        yield Year(own, true, weights, actions := batch.decide(rule, own), arrivals)
        outcomes = batch.forecast(world, true, actions)
        chances = weights[outcomes.parent] * outcomes.probability
        strata = own.trees[outcomes.parent] * seen_count + outcomes.observation
        picks, chances = resample(chances, strata, most, rng)
        parents, blocks, seen = (
            one[picks] for one in (outcomes.parent, outcomes.block, outcomes.observation)
        )
        columns = world.emissions.index[blocks, actions[parents]] * seen_count + seen
        masses = observed(
            outcomes.predicted, outcomes.source[picks], world.emissions.columns, columns
        )
        if world is not pomdp:
            known = dict(zip(world.known.names, world.known.codes[blocks].T, strict=True))
            believed = batch.forecast(pomdp, own, actions)
            outcomes, picks, _ = matching.match(believed, parents, seen, known)
        own, rows = batch.follow(pomdp, rule, outcomes, picks)
        weights = np.bincount(rows, chances).astype(np.float64, copy=False)
        beliefs = np.zeros((len(own), masses.shape[1]))
        np.add.at(beliefs, rows, masses * (chances / weights[rows])[:, None])
        true = replace(own, beliefs=beliefs, blocks=np.zeros_like(own.blocks))
        true.blocks[rows], arrivals = (
            blocks,
            Arrivals(rows, parents, actions[parents], seen, chances),
        )
    yield Year(own, true, weights, np.zeros(len(own), dtype=np.int64), arrivals)
