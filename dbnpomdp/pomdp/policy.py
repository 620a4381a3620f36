"""Policies: anything that turns a belief into an action, and the alpha-vector kind."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.belief import Belief
from dbnpomdp.pomdp.data import Objective
from dbnpomdp.pomdp.space import Choice, Label, Space
from dbnpomdp.pomdp.tables import Floats, Integers


class DecisionRule(Protocol):
    """What ``simulate`` asks of a policy."""

    def action(self, belief: Belief) -> Choice: ...


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """Alpha vectors: take the action of the vector that is best at the belief.

    Row i of ``vectors`` holds a cost or reward for each hidden state, as ``objective`` says. It
    serves block ``blocks[i]`` in step ``steps[i]``, and takes action ``choices[i]``. Rows are
    sorted by step and then block. With an infinite horizon all steps are 0 and serve any step.

    ``edges``, where present, has rows (vector, observation, next vector): the policy graph whose
    value the vectors are at least as good as.
    """

    actions: Space
    objective: Objective
    horizon: int | None
    vectors: Floats
    choices: Integers
    blocks: Integers
    steps: Integers
    edges: Integers | None = None

    def __repr__(self) -> str:
        return f"<Policy: {len(self.vectors):,} alpha vectors of {self.vectors.shape[1]:,} states>"

    def action(self, belief: Belief) -> Label:
        """What to do now."""
        return self.actions[self.choices[self._best_at(belief)]]

    def value(self, belief: Belief) -> float:
        """What the policy is sure to reach from ``belief`` on, discounted to the belief's step."""
        if belief.step == self.horizon:
            return 0.0
        return float(self.vectors[self._best_at(belief)] @ belief.probabilities)

    def best_vectors(self, step: int, block: int, beliefs: Floats) -> Integers:
        """The row of ``vectors`` that is best at each row of ``beliefs``."""
        rows = self._rows.get((0 if self.horizon is None else step, block))
        if rows is None:
            if self.horizon is not None and step >= self.horizon:
                raise InputError(
                    f"The policy ends after {self.horizon} steps; this is step {step}."
                )
            raise InputError(
                f"The policy does not cover block {block} in step {step}, which its start cannot "
                "reach. Solve again with start=belief."
            )
        values = beliefs @ self.vectors[rows].T
        best = values.argmin(axis=1) if self.objective == "cost" else values.argmax(axis=1)
        return rows.start + best

    def _best_at(self, belief: Belief) -> int:
        if np.shape(belief.probabilities) != self.vectors.shape[1:]:
            raise InputError(
                f"The belief has {np.size(belief.probabilities)} states and the policy "
                f"{self.vectors.shape[1]}. Use the model that the policy was made for."
            )
        return int(self.best_vectors(belief.step, belief.block, belief.probabilities[None])[0])

    @cached_property
    def _rows(self) -> dict[tuple[int, int], slice]:
        changes = np.flatnonzero((np.diff(self.steps) != 0) | (np.diff(self.blocks) != 0)) + 1
        starts, stops = [0, *changes.tolist()], [*changes.tolist(), len(self.steps)]
        return {
            (int(self.steps[start]), int(self.blocks[start])): slice(start, stop)
            for start, stop in zip(starts, stops, strict=True)
        }
