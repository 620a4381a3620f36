"""The lower bound: backward induction on exact grids, whose nodes follow the lookahead."""

from collections.abc import Sequence
from math import ceil, log, prod
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.product.contraction import MOST_AXES
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.ledger import WAITS, Ledger, distinct_rows
from dbnpomdp.solvers.systems.product.nodes import Nodes, corners_by_step
from dbnpomdp.solvers.systems.product.points import Points, points_of
from dbnpomdp.solvers.systems.product.selection import MOST_NODES, selected
from dbnpomdp.solvers.systems.product.step import Choices, Layer, Step, over_z, rounded_down
from dbnpomdp.solvers.systems.product.visits import Visits, follow, members_of

# The values of all steps are at most so many numbers. Their backups try at most so many joint
# actions in all, which takes a core about 20 seconds.
_MOST_VALUES, _MOST_WORK = 64e6, 4e10
# Three grids are held at a time. A backup needs about this many layers more, for each action.
_GRIDS, _LAYERS_FOR_AN_ACTION = 3, 4
_MOST_JOINT_ACTIONS, _MOST_COEFFICIENTS = 2_500, 20_000
# The corners may take this share of an axis, and no more than so many.
_SHARE_OF_CORNERS, _MOST_CORNERS = 0.5, 40
# With no horizon, the steps have layers of their own until the discount has come down to this.
_OWN_LAYERS_UNTIL, _MOST_OWN_LAYERS = 0.2, 8
_FOLLOWED_UNTIL, _MOST_FOLLOWED = 0.01, 200
# Sweeps on the last layer: times 1 - discount from a bound, and in all from nothing. They end
# sooner if the values are within this share of their limit.
_SWEEPS, _FIRST_SWEEPS, _SWEEPS_FOR_A_TEST, _SETTLED = 2, 200, 10, 2e-4
# An axis chooses among so many beliefs for each node of an even share, as far as memory goes.
_CANDIDATES, _MOST_CANDIDATES, _NUMBERS_IN_VISITS = 8, 300, 4e6
_FIRST_EXPLORATION = 0.1


class Frame(NamedTuple):
    """What a system allows: ``corners[layer][kind]``, and the most combinations in a layer.

    Each layer has all of those for each of the ``ledger``'s states ``known[layer]``.
    """

    ledger: Ledger
    known: list[Floats]
    corners: list[tuple[Nodes, ...]]
    room: float
    least_room: int
    candidates: int

    @classmethod
    def of(cls, start: Beliefs, memory: float) -> "Frame | None":
        """``None`` if the components are too many."""
        model, count, actions = start.model, len(start.model), len(start.model.actions)
        if count > MOST_AXES or actions**count > _MOST_JOINT_ACTIONS:
            return None
        if StepCosts(model).size ** count > _MOST_COEFFICIENTS:
            return None
        layers = backups = model.horizon - start.step - 1
        if model.is_endless:
            layers = 1 + min(_steps_until(model, _OWN_LAYERS_UNTIL) - 1, _MOST_OWN_LAYERS)
            backups = layers + ceil(_SWEEPS / (1 - model.discount))
        ledger = Ledger(model, is_certain=True)
        if (known := ledger.reachable(start, layers)) is None:
            return None
        if count == MOST_AXES and (ledger.surveys or ledger.budget):  # they need an axis
            return None
        held = max(sum(map(len, known)), 1)
        backups *= max((len(distinct_rows(one[:, WAITS - 1 :])[0]) for one in known), default=1)
        room = min(
            _MOST_VALUES / held,
            memory / 8 / (_GRIDS * held + _LAYERS_FOR_AN_ACTION * actions),
            _MOST_WORK / (max(backups, 1) * actions**count * (1 + len(model.factor) / 4)),
            float(MOST_NODES) ** count,
        )
        most = int(min(_SHARE_OF_CORNERS * room ** (1 / count), _MOST_CORNERS))
        points, _ = points_of(start, np.zeros(1, dtype=np.intp))
        by_kind = [
            corners_by_step(model, kind, Points.joined([points[n] for n in own]), layers, most)
            for kind, own in enumerate(members_of(model))
        ]
        corners = [*zip(*by_kind, strict=True)]
        least = max((prod(own[kind].size for kind in model.kinds) for own in corners), default=1)
        numbers = sum(one.beliefs.size for one in points) / count * model.kind_count
        candidates = min(_NUMBERS_IN_VISITS, memory / 128) / (numbers * max(layers, 1))
        frame = cls(ledger, known, corners, room, least, int(max(candidates, 8)))
        return frame if least <= room else None

    @property
    def has_free_corners(self) -> bool:
        return any(one.are_free for own in self.corners[:1] for one in own)


class ExactGrid:
    """``layers`` are for the steps after the start. With no horizon, the last serves for ever."""

    def __init__(self, evaluator: Evaluator, frame: Frame, random: np.random.Generator) -> None:
        self.evaluator, self.frame, self.random = evaluator, frame, random
        self.model, self.costs = evaluator.model, StepCosts(evaluator.model)
        self.visits: list[Visits] = []
        self.layers: list[Layer] = []

    def induct(self, room: float) -> None:
        """New layers, on the corners alone until there are visits to choose more nodes from."""
        model, mapper, layers = self.model, self.evaluator.map, list[Layer]()
        later = self.layers[-1] if model.is_endless and self.layers else None
        for place, nodes in reversed([*enumerate(self.frame.corners)]):
            self.evaluator.clock.check()
            step = self._step(1 + place, later)
            if self.visits:
                nodes, choices = selected(step, nodes, self.visits[place], room, mapper)
            else:
                choices = [step.choices(kind, own.points) for kind, own in enumerate(nodes)]
            later = self._backed_up(step, self.frame.known[place], nodes, choices)
            if model.is_endless and not layers:
                later = self._settled(later, is_bound=bool(self.layers))
            layers.append(later)
        self.layers = layers[::-1]

    def lower(self) -> float:
        start, step = self.evaluator.start, self._step(0, next(iter(self.layers), None))
        points, places = points_of(start, np.zeros(1, dtype=np.intp))
        axes = [*map(step.axis, self.model.kinds, points)]
        known = self.frame.ledger.state_of(start)
        values = step.action_values(known, axes, places, proves=True)
        return float(step.offered(values, known, [one.outcomes.allowed for one in axes]).min())

    def explore(self, episodes: int, room: float) -> Floats:
        """Add the lookahead's visits to the earlier ones, and return each episode's slack."""
        model, random, count = self.model, self.random, len(self.layers)
        most = int(min(_CANDIDATES * room ** (1 / len(model)), _MOST_CANDIDATES))
        most = min(most, self.frame.candidates)
        later: Sequence[Layer | None] = [*self.layers, None]
        if model.is_endless:
            more = max(min(_steps_until(model, _FOLLOWED_UNTIL), _MOST_FOLLOWED) - count, 1)
            later = self.layers + self.layers[-1:] * more
        steps = [self._step(*one) for one in enumerate(later)]
        exploration = 0.0 if self.visits else _FIRST_EXPLORATION
        visits, slacks = follow(self.evaluator, steps, episodes, most, random, exploration)
        if model.is_endless:
            tail, shares = visits[count - 1 :], model.discount ** np.arange(len(visits) - count + 1)
            visits[count - 1 :] = [Visits.pooled(tail, shares, most, random)]
        if self.visits:
            pairs = zip(visits, self.visits, strict=True)
            visits = [Visits.pooled(pair, np.full(2, 0.5), most, random) for pair in pairs]
        self.visits = visits
        return slacks

    def _step(self, after: int, later: Layer | None) -> Step:
        number = 0 if self.model.is_endless else self.evaluator.start.step + after
        return Step(self.costs, self.frame.ledger, number, later)

    def _backed_up(
        self, step: Step, known: Floats, nodes: tuple[Nodes, ...], choices: list[Choices]
    ) -> Layer:
        kinds = self.model.kinds
        own = [nodes[kind].points for kind in kinds], [choices[kind] for kind in kinds]
        return Layer(nodes, step.backed_up(known, *own, self.evaluator.map), known)

    def _settled(self, layer: Layer, is_bound: bool) -> Layer:
        """Value iteration on one layer. Whatever it starts from, the least change in its last sweep
        gives a lower bound (MacQueen, 1966). A backup of a bound is one already.
        """
        model, discount = self.model, self.model.discount
        choices = [self._step(0, layer).choices(k, one.points) for k, one in enumerate(layer.nodes)]
        masses = over_z(model, [layer.nodes[kind].points.masses for kind in model.kinds])
        sweeps = ceil(_SWEEPS / (1 - discount)) if is_bound else _FIRST_SWEEPS
        scales = np.where(masses > 0, masses, np.nan)
        for left in reversed(range(sweeps)):
            self.evaluator.clock.check()
            earlier, step = layer, self._step(0, layer)
            layer = self._backed_up(step, layer.known, layer.nodes, choices)
            if left % _SWEEPS_FOR_A_TEST == 0:
                changes = np.subtract(layer.values, earlier.values, dtype=np.float64) / scales
                low, high = (
                    discount / (1 - discount) * np.array([np.nanmin(changes), np.nanmax(changes)])
                )
                if high - low <= _SETTLED * np.nanmean(np.abs(layer.values / scales + low)):
                    break
        rise = max(low, 0) if is_bound else low
        return layer._replace(values=rounded_down(layer.values + rise * masses))


def _steps_until(model: SystemModel, weight: float) -> int:
    return ceil(log(weight) / log(model.discount))
