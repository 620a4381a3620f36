"""Whether two models move and observe alike, by the content of their tables."""

import hashlib
from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp import POMDP, Label
from dbnpomdp.pomdp.tables import Integers, Transition


@dataclass(frozen=True, eq=False)
class Dynamics:
    """For each action: its name, a digest of its tables, and the observations that it can give.

    A digest is taken when the model is solved, so it also shows a later change in place.
    """

    names: list[Label]
    digests: list[bytes]
    observations: list[Integers]
    observation_count: int

    @classmethod
    def of(cls, pomdp: POMDP) -> "Dynamics":
        branches, emissions, actions = pomdp.branches, pomdp.emissions, len(pomdp.actions)
        matrices = np.array([_matrix_digest(matrix) for matrix in branches.matrices], dtype="S32")
        counts = np.diff(branches.start)
        entry_actions = np.repeat(np.arange(len(counts)) % actions, counts)
        digests, observations = [], []
        for action in range(actions):
            rows, index = np.unique(emissions.index[:, action], return_inverse=True)
            possible = np.flatnonzero(emissions.pool[rows].max(axis=0).max(axis=0) > 0)
            tables = [_digest(emissions.pool[row].take(possible, axis=1)) for row in rows]
            own = entry_actions == action
            moves = branches.block[own], branches.weight[own], matrices[branches.matrix[own]]
            digests.append(_digest(counts[action::actions], *moves, np.array(tables, "S32")[index]))
            observations.append(possible)
        return cls(list(pomdp.actions), digests, observations, len(pomdp.observations))

    def within(self, earlier: "Dynamics") -> tuple[Integers, Integers] | None:
        """Each action's number in ``earlier``, and the new number of each of its observations.

        None unless every action is one of its actions, with the same tables.
        """
        positions = {name: position for position, name in enumerate(earlier.names)}
        actions = [positions.get(name, -1) for name in self.names]
        if -1 in actions or [earlier.digests[action] for action in actions] != self.digests:
            return None
        before = np.concatenate([earlier.observations[action] for action in actions])
        after = np.concatenate(self.observations)
        renumbered = np.full(earlier.observation_count, -1)
        renumbered[before] = after
        return (np.array(actions), renumbered) if (renumbered[before] == after).all() else None


def _matrix_digest(matrix: Transition) -> bytes:
    reset = [part for part in (matrix.leaving, matrix.arriving) if part is not None]
    return _digest(matrix.moves.indptr, matrix.moves.indices, matrix.moves.data, *reset)


def _digest(*arrays: np.ndarray) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        kind = {"i": np.int64, "u": np.int64, "f": np.float64}.get(array.dtype.kind)
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array, dtype=kind).data)
    return digest.digest()
