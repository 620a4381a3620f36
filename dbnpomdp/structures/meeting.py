"""The beliefs that a policy's lives meet, which is where the next policy needs its nodes."""

from collections import defaultdict

import numpy as np

from dbnpomdp.structures.beliefs import AGE, KIND
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.grid import Builder, Candidates, thinned
from dbnpomdp.structures.lives import Year
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.trials import Bench


def builders_of(model: StructureModel) -> list[Builder]:
    """One for each kind."""
    parts = model.factor, model.repair_of, model.look_of, model.kernel
    return [Builder(model.chains[chain], *parts, chain) for chain in model.chain_of]


def beliefs_met(
    bench: Bench,
    policy: StructurePolicy,
    most: int,
    lives: int,
    draw: tuple[int, int],
    *,
    by_age: bool,
) -> list[dict[int, list[Candidates]]]:
    """For each kind, by layer. A layer keeps the ``most`` typical of each step.

    The layers are the steps; or, ``by_age``, the ages of renewed parts and then of first ones.
    """
    builders = builders_of(bench.model)
    met: list[dict[int, list[Candidates]]] = [defaultdict(list) for _ in builders]
    truth = bench.truths(lives, draw)[0]

    def note(year: Year, *_: object) -> None:
        beliefs = year.beliefs
        each = truth.weights.repeat(len(bench.model))
        weights = np.bincount(beliefs.row_of.ravel(), each).astype(np.float64)
        labels = beliefs.rows.labels[: len(weights)]
        if by_age:
            layers = labels[:, AGE] + bench.model.horizon * (labels[:, AGE] == beliefs.step)
        else:
            layers = np.full(len(labels), beliefs.step)
        for kind, builder in enumerate(builders):
            is_own = labels[:, KIND] == kind
            for layer in np.unique(layers[is_own]).tolist():
                rows = np.flatnonzero(is_own & (layers == layer))
                found = builder.candidates(beliefs.rows.take(rows), weights[rows])
                met[kind][layer].append(thinned([found], most))

    bench.run(policy, truth, note)
    return met
