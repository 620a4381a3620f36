"""A finished grid, as the arrays that the kernels read."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.system import NONE, Actions, Chain, Indices, Singles, _kernels
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.grid.features import FEATURES, Features

# As in the kernels: the nodes of an interpolation, and those of a layer.
NEIGHBOURS, MOST_NODES = 3, 512


@dataclass(frozen=True, eq=False, repr=False)
class Layout:
    """Where the nodes lie.

    They come in layers, which begin at ``layer_starts``: one for each age of a repaired part, then
    one for the *original* part in each step. That is the part in place in the ``first`` step,
    whatever its age. ``nodes`` holds each layer's ``[feature, node]``.

    A *cell* is a node in a step. The step ``first + t`` has the repaired parts younger than t, and
    then the original. Earlier steps have none.
    """

    features: Features
    nodes: Singles
    layer_starts: Indices
    first: int = 0

    @property
    def steps(self) -> int:
        """From the first on."""
        return len(self.layer_starts) // 2

    @cached_property
    def step_starts(self) -> Indices:
        counts = self.layer_starts[: self.steps] + np.diff(self.layer_starts)[self.steps :]
        return np.cumsum([*[0] * (self.first + 1), *counts], dtype=np.int32)

    @cached_property
    def cell_nodes(self) -> Indices:
        starts, steps = self.layer_starts, self.steps
        parts = [
            np.r_[: starts[t], starts[steps + t] : starts[steps + t + 1]] for t in range(steps)
        ]
        return np.concatenate(parts, dtype=np.int32)

    def fits(self, steps: int) -> bool:
        """Whether stored arrays agree with each other: the kernels trust them."""
        counts = np.diff(self.layer_starts)
        return (
            0 <= self.first < steps
            and counts.shape == (2 * (steps - self.first),)
            and bool(self.layer_starts[0] == 0 and 0 < counts.min() <= counts.max() <= MOST_NODES)
            and self.nodes.shape == (FEATURES * self.layer_starts[-1],)
        )


class Transitions(NamedTuple):
    """The MDP on the nodes. ``evidence[node, z]`` is the posterior of z on a node's own findings.

    ``amounts[node, effect, quantity, z]`` serve all actions of one ``effect_of[action]``, and
    ``likelihood`` is by ``[node, action, finding, z]``. A finding leads to the ``edges[node,
    action, finding]`` among the next step's cells, with the ``edge_weights`` of the interpolation.
    Those are -1 if it is impossible. Only what is ``admissible[node, action]`` may be chosen, and
    no other action but 0 has edges. ``watched`` is that of ``watched_actions``.
    """

    repair_of: Indices
    inspection_of: Indices
    effect_of: Indices
    watched: Indices
    admissible: NDArray[np.uint8]
    evidence: Singles
    amounts: Singles
    likelihood: Singles
    edges: Indices
    edge_weights: Singles


class Grid(NamedTuple):
    layout: Layout
    transitions: Transitions


def watched_actions(chain: Chain, actions: Actions) -> Indices:
    """A number for each action whose findings go into the control variate, and else ``NONE``.

    Failures are too rare to be worth it, and so are a repair's findings where failure is the harm.
    """
    is_watched = (actions.inspection_of > 0) & (actions.repair_of == 0)
    if not chain.is_of_failure:
        is_watched = np.asarray(chain.is_informative.any(axis=0))
    return np.where(is_watched, is_watched.cumsum() - 1, NONE).astype(np.int32)


def interpolated(features: Singles, nodes: Singles) -> tuple[Indices, Singles]:
    """For each row of ``features``, some of ``nodes[feature, node]`` and their weights."""
    chosen = np.zeros((len(features), NEIGHBOURS), dtype=np.int32)
    weights = np.zeros(chosen.shape, dtype=np.float32)
    _kernels.interpolate_all(features, nodes, chosen, weights)
    return chosen, weights


def singles(array: Floats) -> Singles:
    """In single precision, without the tiny numbers whose products are slow subnormals."""
    return np.ascontiguousarray(np.where(np.abs(array) > 1e-15, array, 0), dtype=np.float32)
