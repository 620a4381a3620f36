"""A grid for chains of many states: a belief is a mean of the three nodes nearest in features.

That is no bound, but it favours no action, and it can leave out what a limit bars.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import Beliefs, Singles, SystemPolicy
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.evaluation import Evaluator, Stream
from dbnpomdp.solvers.systems.grid.building import BeliefSet, GridBuilder, select_nodes
from dbnpomdp.solvers.systems.grid.tables import MOST_NODES, interpolated
from dbnpomdp.solvers.systems.grid.visited import visited_beliefs
from dbnpomdp.solvers.systems.product.contraction import Tensors
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.ledger import WAITS, Ledger, distinct_rows
from dbnpomdp.solvers.systems.product.limits import bars_at_nodes
from dbnpomdp.solvers.systems.product.points import Outcomes, Points
from dbnpomdp.solvers.systems.product.step import Axis, Layer, Step, over_z

MOST_COMPONENTS, FEWEST_NODES = 3, 12
# The values of all steps take at most so many numbers, and the work about ten seconds of a core.
_MOST_VALUES, _MOST_WORK, _MOST_COMPARISONS = 12e6, 1e11, 2e9
# A value is stored as its logarithm in two bytes: from 1e-12 to 1e16, in steps of 0.1%.
_LEAST_VALUE, _CODES_FOR_A_UNIT = 1e-12, 1000
# No two nodes contradict each other about z by more than this.
_LEAST_LIKELIHOOD = 1e-7
# As in the kernel that picks nodes: beliefs within this squared distance get only one.
_SAME = 1e-5
_DIGITS = 5  # of a feature, beyond which there is only rounding


@dataclass(frozen=True, eq=False)
class NearestStep(Step):
    """The later nodes are ``[feature, node]``, and the values are those of beliefs that sum to 1.

    They are therefore contracted for each z, in one tensor with the step's costs.
    """

    builders: Sequence[GridBuilder]

    @cached_property
    def tensors(self) -> Tensors:
        later, costs, prior = Step(self.costs, self.ledger, self.number, self.later).tensors
        both = np.zeros((len(later), *np.add(later.shape, costs.shape)[1:]), dtype=np.float32)
        both[tuple(map(slice, later.shape))] = later
        both[:, *(slice(size, None) for size in later.shape[1:])] = costs
        return Tensors(np.zeros((len(both), *[1] * len(self.model)), np.float32), both, prior)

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
            if self.model.has_system_limit:  # the cost jumps at it, so no far node is mixed in
                away = features - self.later.nodes[kind].T[nodes[:, 0]]
                shares[np.square(away).sum(axis=1) <= _SAME] = np.eye(1, shares.shape[1])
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
    """How many nodes a component can have in each step. 0 if the product is too large."""
    model = start.model
    count, steps = len(model), model.horizon - start.step
    if count > MOST_COMPONENTS:
        return 0
    ledger = Ledger(model, is_certain=False)
    if (known := ledger.reachable(start, steps - 1)) is None:
        return 0
    known.append(ledger.state_of(start))
    waits = sum(len(distinct_rows(one[:, WAITS:])[0]) if ledger.surveys else 1 for one in known)
    by_work = _MOST_WORK / (len(model.actions) ** count * len(model.factor) * waits)
    values = min(_MOST_VALUES, _MOST_COMPARISONS / len(ledger.boxes)) / sum(map(len, known))
    return int(min(values ** (1 / count), by_work ** (1 / (count + 1)), MOST_NODES))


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
            every = _distinct(children, nodes) if model.has_system_limit else None
            own.append(every or select_nodes([children], visited[kind][number], nodes))
            children = builder.expand(own[-1])[1]
    layers, ledger = list[Layer](), Ledger(model, is_certain=False)
    states = ledger.reachable(start, model.horizon - start.step - 1)
    assert states is not None
    for number in reversed(range(start.step + 1, model.horizon)):
        step, own = (
            NearestStep(costs, ledger, number, next(iter(layers), None), builders),
            chosen.pop(number),
        )
        points = [Points.of(model, k, one.rows, _LEAST_LIKELIHOOD) for k, one in enumerate(own)]
        axes = [*map(step.axis, range(model.kind_count), points)]
        known = states.pop()
        values = _backed_up(step, known, [axes[kind] for kind in model.kinds], evaluator)
        # Penalties that no plan avoids would leave the codes too few digits for the costs.
        has_codes = values.min() > -1e-6 * values.max() and not ledger.budget
        features = tuple(np.ascontiguousarray(one.features.T) for one in own)
        rounded = from_codes(to_codes(values)) if has_codes else values.astype(np.float32)
        layers.insert(0, Layer(features, rounded, known))
    return tuple(layers)


def _distinct(beliefs: BeliefSet, most: int) -> BeliefSet | None:
    """All of them, if they are so few. Even near ones may lie on two sides of a limit."""
    first, alike = distinct_rows(beliefs.features.round(_DIGITS) + np.float32(0))
    if len(first) > most:
        return None
    rows, weights = beliefs.rows.take(beliefs.places[first]), np.bincount(alike, beliefs.weights)
    return BeliefSet(rows, np.arange(len(first)), beliefs.features[first], weights.astype(float))


def _backed_up(step: Step, known: Floats, axes: Sequence[Axis], evaluator: Evaluator) -> Floats:
    """Over the actions that the shield would allow."""
    model, points = step.model, [axis.points for axis in axes]
    allowed = [model.chain(place).admissible[one.blocks] for place, one in enumerate(points)]
    choices, bars = [*map(Axis.choices, axes, allowed)], bars_at_nodes(step, axes)
    evaluator.clock.check()
    values = step.backed_up(known, points, choices, evaluator.map, bars)
    return np.asarray(values / over_z(model, [one.masses for one in points]))


def to_codes(values: np.ndarray) -> NDArray[np.uint16]:
    logs = np.log(np.maximum(values.astype(np.float64) / _LEAST_VALUE, 1))
    return np.minimum(np.rint(_CODES_FOR_A_UNIT * logs), 2**16 - 1).astype(np.uint16)


def from_codes(codes: NDArray[np.uint16]) -> Singles:
    return (_LEAST_VALUE * np.exp(np.arange(2**16) / _CODES_FOR_A_UNIT)).astype(np.float32)[codes]
