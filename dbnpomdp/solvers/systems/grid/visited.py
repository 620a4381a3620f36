"""The beliefs that a policy visits, which is where the next policy needs its nodes."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from dbnpomdp.pomdp.system import Decision, SimulatedStep, SystemPolicy
from dbnpomdp.pomdp.system.beliefs import AGE, KIND
from dbnpomdp.solvers.systems.evaluation import Evaluator, Stream
from dbnpomdp.solvers.systems.grid.building import BeliefSet, GridBuilder, subsample
from dbnpomdp.solvers.systems.grid.tables import Grid


def initial_grids(evaluator: Evaluator) -> Iterator[Grid]:
    """For each chain, from the start's beliefs and for the steps that are left."""
    model = evaluator.model

    def grid_of(number: int) -> Grid:
        builder = GridBuilder(
            model.chains[number], model.factor, model.actions, model.horizon, model.kernel, number
        )
        return builder.for_start(evaluator.start, len(model.chains))

    return evaluator.map(grid_of, range(len(model.chains)))


def visited_beliefs(
    evaluator: Evaluator,
    policy: SystemPolicy,
    most: int,
    episodes: int,
    stream: Stream,
    *,
    by_age: bool,
) -> list[dict[int, list[BeliefSet]]]:
    """For each kind, by layer. A layer keeps the ``most`` typical of each step.

    The layers are the steps; or, ``by_age``, those of a ``Layout``.
    """
    model, environment = evaluator.model, evaluator.environments(episodes, stream)[0]
    builders = GridBuilder.for_each_kind(model)
    visited: list[dict[int, list[BeliefSet]]] = [defaultdict(list) for _ in builders]

    def collect(now: SimulatedStep, _: Decision) -> None:
        beliefs, each = now.beliefs, environment.weights.repeat(len(model))
        weights = np.bincount(beliefs.row_of.ravel(), each).astype(np.float64)
        labels = beliefs.rows.labels[: len(weights)]
        layers = np.full(len(labels), beliefs.step)
        if by_age:
            first = evaluator.start.step
            ages = np.minimum(labels[:, AGE], beliefs.step - first)
            layers = ages + (model.horizon - first) * (ages == beliefs.step - first)
        for kind, builder in enumerate(builders):
            is_own = labels[:, KIND] == kind
            for layer in np.unique(layers[is_own]).tolist():
                rows = np.flatnonzero(is_own & (layers == layer))
                found = builder.belief_set(beliefs.rows.take(rows), weights[rows])
                visited[kind][layer].append(subsample([found], most))

    evaluator.run(policy, environment, collect)
    return visited
