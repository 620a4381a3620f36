"""A grid for chains of many states: a belief is a mean of the three nodes nearest in features.

That is no bound, but it favours no action, and it can leave out what a limit bars.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import (
    FAILED,
    FAILING,
    Beliefs,
    Flags,
    Singles,
    SystemModel,
    SystemPolicy,
)
from dbnpomdp.pomdp.system.beliefs import given_survival
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.evaluation import Evaluator, Stream
from dbnpomdp.solvers.systems.grid.building import BeliefSet, GridBuilder, select_nodes
from dbnpomdp.solvers.systems.grid.tables import MOST_NODES, interpolated
from dbnpomdp.solvers.systems.grid.visited import visited_beliefs
from dbnpomdp.solvers.systems.product.contraction import Mapper, Tensors
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.points import Outcomes, Points
from dbnpomdp.solvers.systems.product.step import Axis, Choices, Layer, Step, over_z

MOST_COMPONENTS, FEWEST_NODES = 3, 12
# The values of all steps take at most so many numbers, and the work about ten seconds of a core.
_MOST_VALUES, _MOST_WORK = 12e6, 1e11
# A value is stored as its logarithm in two bytes: from 1e-12 to 1e16, in steps of 0.1%.
_LEAST_VALUE, _CODES_FOR_A_UNIT = 1e-12, 1000
# No two nodes contradict each other about z by more than this.
_LEAST_LIKELIHOOD = 1e-7


@dataclass(frozen=True, eq=False)
class NearestStep(Step):
    """The later nodes are ``[feature, node]``, and the values are those of beliefs that sum to 1.

    They are therefore contracted for each z, in one tensor with the step's costs.
    """

    builders: Sequence[GridBuilder]

    def tensors(self, is_held: int = 0) -> Tensors:
        later, costs, prior = super().tensors(is_held)
        both = np.zeros(np.add(later.shape, costs.shape), dtype=np.float32)
        both[tuple(map(slice, later.shape))] = later
        both[tuple(slice(size, None) for size in later.shape)] = costs
        return Tensors(np.zeros([1] * both.ndim, dtype=np.float32), both, prior)

    def _weights_and_table(
        self, kind: int, outcomes: Outcomes, basis: Floats
    ) -> tuple[Floats, Singles]:
        count, actions, factors, size = basis.shape
        children = np.arange(len(outcomes.chances))
        weights = np.zeros((len(children), self.later.nodes[kind].shape[1] if self.later else 1))
        table = np.zeros((count, actions, 1 + factors * (weights.shape[1] + size)), np.float32)
        by_z = table[..., 1:].reshape(count, actions, factors, -1)
        by_z[..., -size:] = basis
        if self.later:
            features = self.builders[kind].belief_set(outcomes.rows, outcomes.chances).features
            nodes, shares = interpolated(features, self.later.nodes[kind])
            np.add.at(weights, (children[:, None], nodes), shares)
            chances = self._discount * outcomes.chances[:, None] * outcomes.children.masses
            for child_of in np.moveaxis(outcomes.child_of, -1, 0):
                point, action = np.nonzero(child_of >= 0)
                own = child_of[point, action]
                for node, share in zip(nodes[own].T, shares[own].T, strict=True):
                    by_z[point, action, :, node] += share[:, None] * chances[own]
        return weights, table

    def _later_scales(self, axes: Sequence[Axis], children: np.ndarray) -> float:
        return 1.0


def most_nodes(start: Beliefs) -> int:
    """How many nodes a component can have in each step. 0 if the components are too many."""
    model = start.model
    count, steps = len(model), model.horizon - start.step
    if count > MOST_COMPONENTS:
        return 0
    for_one = len(model.actions) ** count * len(model.factor) * steps
    steps *= model.campaigns.count
    by_work = (_MOST_WORK / for_one) ** (1 / (count + 1))
    return int(min((_MOST_VALUES / steps) ** (1 / count), by_work, MOST_NODES))


def nearest_layers(
    evaluator: Evaluator, earlier: SystemPolicy, nodes: int, episodes: int, stream: Stream
) -> tuple[Layer, ...]:
    """With nodes where the ``earlier`` policy goes, and one action off its way."""
    model, start = evaluator.model, evaluator.start
    visited = visited_beliefs(evaluator, earlier, 2 * nodes, episodes, stream, by_age=False)
    costs, builders = StepCosts(model), GridBuilder.for_each_kind(model)
    chosen: dict[int, list[BeliefSet]] = {step: [] for step in range(start.step, model.horizon)}
    for kind, builder in enumerate(builders):
        rows = np.unique(start.row_of[0, model.kinds == kind])
        children = builder.belief_set(start.rows.take(rows), np.ones(len(rows)))
        for number, own in chosen.items():
            evaluator.clock.check()
            own.append(select_nodes([children], visited[kind][number], nodes))
            children = builder.expand(own[-1])[1]
    layers: list[Layer] = []
    for number in reversed(range(start.step + 1, model.horizon)):
        step, own = (
            NearestStep(costs, number, next(iter(layers), None), builders),
            chosen.pop(number),
        )
        points = [Points.of(model, k, one.rows, _LEAST_LIKELIHOOD) for k, one in enumerate(own)]
        axes = [*map(step.axis, range(model.kind_count), points)]
        values = _backed_up(step, [axes[kind] for kind in model.kinds], evaluator.map)
        has_codes = values.min() > -1e-6 * values.max()
        features = tuple(np.ascontiguousarray(one.features.T) for one in own)
        rounded = from_codes(to_codes(values)) if has_codes else values.astype(np.float32)
        layers.insert(0, Layer(features, rounded))
    return tuple(layers)


def _backed_up(step: Step, axes: Sequence[Axis], mapper: Mapper) -> Floats:
    """Over the actions that the shield would allow. Under a common factor, that depends on the
    nodes of all components, so each combination of their repairs is backed up by itself.
    """
    model, points = step.model, [axis.points for axis in axes]
    totals = over_z(model, [one.masses for one in points])
    least = np.full((model.campaigns.count, *totals.shape), np.inf)
    for parts in product(*(_by_repair(model, axes, place, totals) for place in range(len(axes)))):
        choices, barred = zip(*parts, strict=True)
        values = step.backed_up(points, choices, mapper)
        np.minimum(least, values, out=least, where=~reduce(np.logical_or, barred))
    return np.asarray(least / totals)


def _by_repair(
    model: SystemModel, axes: Sequence[Axis], place: int, totals: Floats
) -> list[tuple[Choices, Flags]]:
    """One component's choices, each part with the combinations of nodes at which it is barred."""
    axis, limit, repair_of = axes[place], model.limit_of[place], model.actions.repair_of
    allowed, masses = (
        model.chain(place).admissible[axis.points.blocks],
        [a.points.masses for a in axes],
    )
    if limit == 1:
        return [(axis.choices(model, allowed), np.zeros((), dtype=bool))]
    choices, hazards = [], []
    for repair, action in zip(*np.unique(repair_of, return_index=True), strict=True):
        own, amounts = allowed & (repair_of == repair), axis.outcomes.amounts[:, action]
        failing, failed = (
            over_z(model, [*masses[:place], amounts[:, quantity], *masses[place + 1 :]]) / totals
            for quantity in (FAILING, FAILED)
        )
        choices.append(axis.choices(model, own))
        hazards.append(given_survival(failing, failed))
        np.moveaxis(hazards[-1], place, 0)[~own.any(axis=1)] = np.inf
    highest = np.maximum(np.min(hazards, axis=0), limit)
    return [(one, hazard > highest) for one, hazard in zip(choices, hazards, strict=True)]


def to_codes(values: np.ndarray) -> NDArray[np.uint16]:
    logs = np.log(np.maximum(values.astype(np.float64) / _LEAST_VALUE, 1))
    return np.minimum(np.rint(_CODES_FOR_A_UNIT * logs), 2**16 - 1).astype(np.uint16)


def from_codes(codes: NDArray[np.uint16]) -> Singles:
    return (_LEAST_VALUE * np.exp(np.arange(2**16) / _CODES_FOR_A_UNIT)).astype(np.float32)[codes]
