"""The compiled search of a graph of beliefs, and the plan that it holds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import POMDP, Policy
from dbnpomdp.pomdp.belief import Starts
from dbnpomdp.pomdp.fingerprints import SUMS, Fingerprinter
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.shielded import Decisions, ShieldedPolicy
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.limited._search import Search
from dbnpomdp.solvers.limited.arrays import flat_arrays, take_arrays
from dbnpomdp.solvers.limited.relaxation import Relaxation

SLICE = 20_000  # of work between two checks of the clock: a millisecond or two


class Values(NamedTuple):
    """Costs from the start. No policy costs more than ``most``.

    ``upper`` is infinite until a safe plan is known, and ``lower`` once none can exist.
    """

    lower: float
    estimate: float
    upper: float
    most: float


class BeliefGraph:
    """``worst_cost`` is the most that any policy costs, from any belief that it can reach."""

    def __init__(
        self, pomdp: POMDP, starts: Starts, memory: int, relaxation: Relaxation | None = None
    ) -> None:
        first_step, self._shield = starts[0][1].step, Shield.of(pomdp)
        self._unconstrained = (
            _no_vectors(pomdp) if relaxation is None else relaxation.solution.policy
        )
        self._fingerprinter = Fingerprinter.for_states(len(pomdp.hidden))
        take_arrays(pomdp, first_step, allowance := Allowance())
        memory -= int(allowance.memory_taken)
        arrays = flat_arrays(pomdp, self._shield, self._unconstrained, starts, self._fingerprinter)
        self.worst_cost = float(arrays["most"].max())
        self.search = Search(
            {**arrays, "lower_bound": relaxation and relaxation.lower_bound},
            np.array([chance for chance, _ in starts]),
            [belief.block for _, belief in starts],
            np.array([belief.probabilities for _, belief in starts]),
            memory,
        )

    @property
    def values(self) -> Values:
        return Values(*self.search.values())

    def find_any_plan(self, must_stop: Callable[[], bool]) -> bool | None:
        """Whether some plan keeps the limits. None if the search was stopped before it knew."""
        while self.values.upper == math.inf and self.values.lower < math.inf:
            nodes = self.search.nodes
            self.search.improve(SLICE, 2 * (self.values.most - self.values.lower) + 1)
            if self.search.nodes == nodes:
                self.search.sweep()
            if self.search.is_full or must_stop():
                break
        if self.values.upper < math.inf:
            return True
        return False if self.values.lower == math.inf else None

    def policy(self) -> ShieldedPolicy:
        """The policy whose cost is at most ``values.upper``."""
        return self._policy(*self.search.decisions())

    def shield_alone(self) -> ShieldedPolicy:
        """A policy with none of the graph's decisions."""
        none = np.zeros(0, dtype=np.int64)
        return self._policy(none.reshape(0, SUMS), none, np.zeros(0))

    def _policy(self, prints: Integers, actions: Integers, costs: Floats) -> ShieldedPolicy:
        order = np.argsort(prints[:, 0], kind="stable")
        values = self._unconstrained.cost_sign * costs[order] + 0.0
        decisions = Decisions(self._fingerprinter, prints[order], actions[order], values)
        return ShieldedPolicy.around(self._unconstrained, self._shield, decisions)


def _no_vectors(pomdp: POMDP) -> Policy:
    none = np.zeros(0, dtype=np.int64)
    vectors = np.zeros((0, len(pomdp.hidden)))
    return Policy(pomdp.actions, pomdp.objective, pomdp.horizon, vectors, none, none, none)
