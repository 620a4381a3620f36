"""The policy of a model with constraints."""

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.errors import InputError, warn
from dbnpomdp.pomdp.belief import Belief, checked_belief
from dbnpomdp.pomdp.data import ModelData
from dbnpomdp.pomdp.fingerprints import Fingerprinter
from dbnpomdp.pomdp.frontier import block_by_block
from dbnpomdp.pomdp.policy import Policy
from dbnpomdp.pomdp.safe_vectors import SafeVectors
from dbnpomdp.pomdp.shield import Shield
from dbnpomdp.pomdp.space import Label
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(frozen=True, eq=False)
class Decisions:
    """Beliefs, by their sorted fingerprints, each with its action and its bound on the total."""

    fingerprinter: Fingerprinter
    prints: Integers
    actions: Integers
    values: Floats

    def __len__(self) -> int:
        return len(self.actions)

    def rows(self, step: int, block: int, beliefs: Floats) -> Integers:
        """The row of each belief, or -1."""
        prints = self.fingerprinter.of(step, block, beliefs)
        return self.fingerprinter.find(prints, self._first_sums, self.prints)

    @cached_property
    def _first_sums(self) -> Integers:
        return np.ascontiguousarray(self.prints[:, 0])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ShieldedPolicy(Policy):
    """A ``Policy`` that keeps the constraints of its model after every history.

    ``solve`` gives one for a model with constraints. It holds an action for each belief that the
    search has expanded, and perhaps safe vectors, each of which serves a whole cone of beliefs. It
    follows whichever has the better bound. Where it has neither, a shield permits only the actions
    that keep the limits now, and after which they can still be kept whatever is observed. Among
    those it takes the best for the unconstrained policy. That is safe, but may be costly: for a
    good plan from such a belief, solve again with ``start=belief``.

    Attributes
    ----------
    unconstrained : Policy
        The policy with no limits. ``vectors`` and the arrays that go with them are its own.
    decisions : sized
        The beliefs that the search has expanded.
    safe_vectors : sized, or None
        Alpha vectors, each with the beliefs from which its plan keeps the limits.

    Examples
    --------
    >>> from dbnpomdp import POMDP, Constraint, solve
    >>> moves = [[[0.9, 0.1], [0, 1]], [[1, 0], [1, 0]]]
    >>> pump = POMDP.from_arrays(
    ...     moves, [[[1], [1]]] * 2, cost=[[0, 1], [9, 9]], discount=0.9, initial=[1, 0],
    ...     actions=["run", "renew"],
    ... )
    >>> worn = Constraint.from_array([[0, 1], [0, 0]], limit=0.05)
    >>> policy = solve(pump.with_constraints({"worn": worn})).policy
    >>> used = pump.update(pump.initial_belief(), "run")
    >>> policy.action(used), policy.unconstrained.action(used)
    ('renew', 'run')
    """

    shield: Shield
    decisions: Decisions
    safe_vectors: SafeVectors | None = None

    def __repr__(self) -> str:
        return f"<ShieldedPolicy: {self.size_in_words}>"

    @property
    def size_in_words(self) -> str:
        sizes = {"searched beliefs": self.decisions, "safe vectors": self.safe_vectors}
        held = [f"{len(part):,} {name}" for name, part in sizes.items() if part]
        return f"{', '.join(held) or '0 searched beliefs'}, and a shield for the rest"

    @classmethod
    def around(cls, policy: Policy, shield: Shield, decisions: Decisions) -> "ShieldedPolicy":
        return cls(**_plain_fields(policy), shield=shield, decisions=decisions)

    @property
    def unconstrained(self) -> Policy:
        """The policy with no limits."""
        return Policy(**_plain_fields(self))

    def action(self, belief: Belief) -> Label:
        """What to do now.

        Parameters
        ----------
        belief : Belief

        Returns
        -------
        The name of the action, as in ``pomdp.actions``.
        """
        belief = self._checked(belief)
        [action] = self._in_block(belief.step, belief.block, belief.probabilities[None])
        return self.actions[action]

    def value(self, belief: Belief) -> float:
        """A bound on the policy's expected total from a belief on: it does this well or better.

        Parameters
        ----------
        belief : Belief

        Returns
        -------
        float
            Discounted to the belief's own step. At a belief that is left to the shield, there is
            no bound: a cost is infinite, and a reward is minus infinity.
        """
        belief = self._checked(belief)
        if belief.step == self.horizon:
            return 0.0
        _, [cost] = self._planned(belief.step, belief.block, belief.probabilities[None])
        return float(self.cost_sign * cost)

    def as_batch(self, pomdp: ModelData) -> "ShieldedPolicy":
        if len(pomdp.known) != len(self.shield.stays_sure):
            raise InputError(
                f"The policy does not fit {pomdp}. Use the model that it was made for."
            )
        return self

    def choose(self, step: int, blocks: Integers, beliefs: Floats, memory: NDArray) -> Integers:
        """The position of the action to take at each row of ``beliefs``."""
        return block_by_block(blocks, beliefs, partial(self._in_block, step))

    def _checked(self, belief: Belief) -> Belief:
        return checked_belief(belief, self.vectors.shape[1], len(self.shield.stays_sure))

    def _in_block(self, step: int, block: int, beliefs: Floats) -> Integers:
        actions, costs = self._planned(step, block, beliefs)
        if (is_left := costs == np.inf).any():
            actions[is_left] = self._through_the_shield(step, block, beliefs[is_left])
        return actions

    def _planned(self, step: int, block: int, beliefs: Floats) -> tuple[Integers, Floats]:
        """Each belief's action and its bound as a cost, which is infinite if it has none."""
        step = self._stage(step)
        actions, costs = np.zeros(len(beliefs), dtype=np.int64), np.full(len(beliefs), np.inf)
        if self.safe_vectors is not None:
            stage = step * len(self.shield.stays_sure) + block
            actions, costs = self.safe_vectors.lowest(stage, beliefs)
        rows = self.decisions.rows(step, block, beliefs)
        known = np.flatnonzero(rows >= 0)
        bounds = self.cost_sign * self.decisions.values[rows[known]]
        better = known[bounds <= costs[known]]
        actions[better] = self.decisions.actions[rows[better]]
        costs[known] = np.minimum(bounds, costs[known])
        return actions, costs

    def remember(self, memory: NDArray, actions: Integers, observations: Integers) -> NDArray:
        return memory

    def _through_the_shield(self, step: int, block: int, beliefs: Floats) -> Integers:
        permitted = self.shield.best_actions(block, beliefs)
        actions = permitted.argmax(axis=1)
        if (rows := self._rows.get((self._stage(step), block))) is None:
            return actions
        if not self.covers(step, block, beliefs).all():
            warn(
                "The policy met a belief that its start cannot lead to. It takes an action that "
                "the shield permits, which may be far from the best. Solve again with start=belief."
            )
        choices, costs = self.choices[rows], self.cost_sign * (beliefs @ self.vectors[rows].T)
        usable = permitted[:, choices]
        best = np.where(usable, costs, np.inf).argmin(axis=1)
        return np.where(usable.any(axis=1), choices[best], actions)


def _plain_fields(policy: Policy) -> dict[str, Any]:
    return {field.name: getattr(policy, field.name) for field in fields(Policy)}
