"""Backward induction over every combination of the components' nodes.

The nodes lie where an earlier policy's lives went, and one action off their way.
"""

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import given_survival
from dbnpomdp.structures.decision import StructurePolicy
from dbnpomdp.structures.grid import MOST_NODES, Layer, Singles, beside_met
from dbnpomdp.structures.joint.policy import JointPolicy, from_codes, to_codes
from dbnpomdp.structures.joint.steps import AFTER, AXES, BEFORE, FIGURES, Prospects, core
from dbnpomdp.structures.meeting import beliefs_met, builders_of
from dbnpomdp.structures.model import StructureModel
from dbnpomdp.structures.trials import Bench

# The values of all steps take at most so many numbers, and the work about ten seconds of a core.
_MOST_VALUES, _MOST_WORK, FEWEST_NODES = 12e6, 1e11, 12


def most_nodes(model: StructureModel) -> int:
    """How many nodes a component can have in each step. 0 if the components are too many."""
    count, steps = len(model), model.horizon
    if count > AXES:
        return 0
    for_one = len(model.actions) ** count * len(model.factor) * steps
    by_work = (_MOST_WORK / for_one) ** (1 / (count + 1))
    return int(min((_MOST_VALUES / steps) ** (1 / count), by_work, MOST_NODES))


def joint_policy(
    bench: Bench, earlier: StructurePolicy, nodes: int, lives: int, draw: tuple[int, int]
) -> JointPolicy:
    model = bench.model
    met = beliefs_met(bench, earlier, 2 * nodes, lives, draw, by_age=False)
    layers: list[list[Layer]] = []
    for kind, builder in enumerate(builders_of(model)):
        layers.append([])
        children = builder.candidates(bench.start.rows.take(np.array([kind])), np.ones(1))
        for step in range(model.horizon):
            bench.clock.check()
            layer, children = builder.expand(beside_met([children], met[kind][step], nodes))
            layers[kind].append(layer)
    # The nodes after a step are those of the next. After the last, any one will do.
    after = tuple(
        tuple(
            np.ascontiguousarray(one.T)
            for one in [*(x.features for x in own[1:]), own[0].features[:1]]
        )
        for own in layers
    )
    values = [np.zeros((1,) * AXES, dtype=np.float32)]
    for step in reversed(range(1, model.horizon)):
        kinds = [
            Prospects.of(model, k, step, own[step], after[k][step]) for k, own in enumerate(layers)
        ]
        axes = [kinds[kind] for kind in model.kinds]
        axes += [Prospects.of_nothing(model)] * (AXES - len(model))
        values.insert(0, _back_up(bench, step, axes, values[0]))
    return JointPolicy(model, after, tuple(from_codes(to_codes(one)) for one in values))


def _back_up(bench: Bench, step: int, axes: list[Prospects], later: Singles) -> Singles:
    model, prior = bench.model, bench.model.factor.weights
    table = np.pad(model.case.discount * later, (0, FIGURES)).astype(np.float32)
    table[-FIGURES:, -FIGURES:, -FIGURES:] = core(model, step)
    # Given the nodes, z has the product of their evidence, which each axis brings its part of.
    odds = [one.evidence / prior ** (1 - 1 / AXES) for one in axes]
    odds = [one / one.max(axis=1, keepdims=True) + 1e-9 for one in odds]
    totals = _over_z(odds)
    first, second, third = map(_matrices, axes, odds, later.shape)
    third = third.transpose(1, 0, 3, 2).reshape(third.shape[1], -1, third.shape[2])
    barriers = [_barriers(model, axis, axes, odds, totals) for axis in range(AXES)]

    def lowest(action: int) -> Singles:
        best = np.full(totals.shape, np.inf, dtype=np.float32)
        once = (first[:, action] @ table.reshape(len(table), -1)).reshape(
            len(prior), -1, *table.shape[1:]
        )
        for b, barrier in enumerate(barriers[1]):
            twice = (second[:, None, b] @ once).transpose(1, 2, 0, 3).reshape(-1, third.shape[1])
            for c, last in enumerate(barriers[2]):
                costs = (twice @ third[c]).reshape(totals.shape)
                for barred in (barriers[0][action], barrier, last):
                    if barred is not None:
                        costs[barred] = np.inf
                np.minimum(best, costs, out=best)
        return best

    return (np.min([*bench.map(lowest, range(first.shape[1]))], axis=0) / totals).astype(np.float32)


def _matrices(one: Prospects, odds: Floats, children: int) -> Singles:
    """``[z, action, node, child or figure]``."""
    nodes, actions, findings, factors = one.chances.shape
    table = np.zeros((nodes, actions, children + FIGURES, factors))
    table[:, :, children:] = one.figures
    node, action = np.indices((nodes, actions))
    for finding, k in np.ndindex(findings, one.edges.shape[-1]):
        chances = one.chances[:, :, finding] * one.shares[:, :, finding, k, None]
        table[node, action, one.edges[:, :, finding, k]] += chances
    table *= odds[:, None, None]
    # Tiny numbers would slow the processor down.
    return np.ascontiguousarray(np.where(table > 1e-12, table, 0).transpose(3, 1, 0, 2), np.float32)


def _over_z(parts: list[Floats]) -> Floats:
    """``[node, node, node]``: the sum over z of the product of the parts."""
    return (parts[0][:, None] * parts[1]) @ parts[2].T


def _barriers(
    model: StructureModel, axis: int, axes: list[Prospects], odds: list[Floats], totals: Floats
) -> list[np.ndarray | None]:
    """For each action of one component, where its safety limit bars it."""
    figures = axes[axis].figures
    if axis >= len(model) or model.limits[axis] == 1:
        return [None] * figures.shape[1]

    def mean(figure: Floats) -> Floats:
        return _over_z([one * figure if n == axis else one for n, one in enumerate(odds)]) / totals

    plain = figures[:, np.unique(model.repair_of, return_index=True)[1]].swapaxes(0, 1)
    hazards = [given_survival(mean(f[:, AFTER] - f[:, BEFORE]), mean(f[:, BEFORE])) for f in plain]
    allowed = np.maximum(np.min(hazards, axis=0), model.limits[axis])
    barred = [hazard > allowed for hazard in hazards]
    return [barred[repair] for repair in model.repair_of]
