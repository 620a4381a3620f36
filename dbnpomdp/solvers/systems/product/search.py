"""Ever finer exact grids, until the gap is closed or the clock stops them."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from dbnpomdp.pomdp.system import Beliefs, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.clock import Clock
from dbnpomdp.solvers.systems.evaluation import SEARCHING, Evaluator
from dbnpomdp.solvers.systems.product.bound import ExactGrid, Frame
from dbnpomdp.solvers.systems.product.nearest import MOST_COMPONENTS
from dbnpomdp.solvers.systems.product.policy import JointPolicy

# On each axis, the first grid has some nodes beyond its corners, and more while it is still small.
_FIRST_NODES, _NODES_IF_SMALL, _SMALL_ROOM = 3, 16, 1e4
_GROWTH = 3.0
_FEWEST_EPISODES, _MORE_EPISODES, _MOST_EPISODES = 64, 32, 512
# The policy needs no rival if an axis has room for so many nodes for each corner.
_NODES_FOR_A_CORNER = 2.5
# The search leaves the final estimate this share of the gap, for its own error.
_SPARE_GAP = 0.15


def suffices(start: Beliefs, memory: float) -> bool:
    """Whether ``solve_system`` would need nothing but exact grids."""
    frame = Frame.of(start, memory)
    return frame is not None and _suffices(frame, start.model)


def _suffices(frame: Frame, model: SystemModel) -> bool:
    is_roomy = frame.room >= frame.least_room * _NODES_FOR_A_CORNER ** len(model)
    return is_roomy and frame.ledger.is_whole and not (frame.has_free_corners or _has_shield(model))


class ExactSearch:
    """``lower`` is the best bound so far, and ``policy`` the lookahead of the least ``upper``.

    That is the top of a 95% interval, which is biased by the choice. It ignores any limits.
    """

    def __init__(self, evaluator: Evaluator, frame: Frame, origin: int) -> None:
        self.evaluator, self.model = evaluator, evaluator.model
        self.frame, self.origin = frame, origin
        self.grid = ExactGrid(evaluator, frame, np.random.default_rng([evaluator.seed, SEARCHING]))
        self.lower, self.upper = -math.inf, math.inf
        self.policy: JointPolicy | None = None
        self._largest_slacks = deque[float](maxlen=2)
        count, self._passes = len(self.model), 0
        corners = frame.least_room ** (1 / count)
        small = min((corners + _NODES_IF_SMALL) ** count, _SMALL_ROOM)
        self._room = max((corners + _FIRST_NODES) ** count, small) / _GROWTH

    @classmethod
    def of(cls, evaluator: Evaluator, memory: float, origin: int = 0) -> "ExactSearch | None":
        """``None`` where its bound would not be worth its time."""
        frame = Frame.of(evaluator.start, memory)
        if frame is None or (frame.has_free_corners and len(evaluator.model) > MOST_COMPONENTS):
            return None
        return cls(evaluator, frame, origin)

    @property
    def suffices(self) -> bool:
        """Whether its policy is as good as any that the planner would find."""
        return _suffices(self.frame, self.model)

    def begin(self) -> None:
        """A first bound and policy, on the corners alone, which no limit of time cuts short."""
        self.grid.evaluator = replace(self.evaluator, clock=Clock())
        self._induct(0)
        self.grid.evaluator = self.evaluator

    def run(self, gap: float, is_timed: bool) -> None:
        """It returns when the ``gap`` seems closed. A pass is a tick of the clock.

        If it ``is_timed``, a grid grows no further than the time that is left allows.
        """
        clock, seconds = self.evaluator.clock, 0.0
        if not self.grid.layers:
            self._induct(0)
        if not self.grid.visits:
            self._explore(_FEWEST_EPISODES, self._room)
        while True:
            began, growth = clock.seconds, _GROWTH
            if seconds and is_timed:
                growth = min(max(0.9 * clock.left / seconds, 1 / _GROWTH), _GROWTH)
            self._room, self._passes = min(self._room * growth, self.frame.room), self._passes + 1
            lower, policy = self._induct(self._room)
            episodes = min(_FEWEST_EPISODES + _MORE_EPISODES * self._passes, _MOST_EPISODES)
            slacks = self._explore(episodes, self._room * _GROWTH)
            upper = lower + slacks.mean() + 1.96 * slacks.std(ddof=1) / episodes**0.5
            if upper < self.upper:
                self.upper, self.policy, clock.cost = upper, policy, lower + slacks.mean()
            seconds = clock.seconds - began
            if is_within(self.lower, self.upper, gap * (1 - _SPARE_GAP)):
                return
            clock.tick()

    def unseen(self, episodes: int) -> float:
        """What histories that none of so many episodes met may add to the policy's cost.

        By the rule of three, their probability is below 3 / episodes. Each is taken to have the
        largest slack of the last two grids. On a fine grid, they can have all that is left.
        """
        return 3 * max(self._largest_slacks, default=0.0) / episodes

    def _explore(self, episodes: int, room: float) -> Floats:
        slacks = self.grid.explore(episodes, room)
        self._largest_slacks.append(float(np.abs(slacks).max()))
        return slacks

    def _induct(self, room: float) -> tuple[float, JointPolicy]:
        self.grid.induct(room)
        lower, start = self.grid.lower(), self.evaluator.start
        policy = JointPolicy(self.model, tuple(self.grid.layers), None, start.step, self.origin)
        self.lower = self.evaluator.clock.lower = max(self.lower, lower)
        if self.upper == math.inf:
            self.policy = policy
        return lower, policy


def is_within(lower: float, upper: float, gap: float) -> bool:
    """A gap of 0 is closed when only the rounding of single precision is left of it."""
    return upper - lower <= max(gap, 1e-4) * min(abs(lower), abs(upper))


def _has_shield(model: SystemModel) -> bool:
    return model.limits.exist or model.corrective is not None
