"""One component: a mixed-observability MDP given the common factor, as the kernels step it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp.system.pool import NONE, ZERO, Flags, Indices, Pool, pulled_back, within
from dbnpomdp.pomdp.tables import Floats

# The first two quantities of every chain: having failed once any repair is made, and failing in the
# step. A limit is on their ratio, the hazard ``FAILING / (1 - FAILED)``.
FAILED, FAILING = range(2)


@dataclass(frozen=True, eq=False, repr=False)
class Chain:
    """The state of a component, and all that moves it or shows it. Prices play no part.

    The state is a *block*, which is known, and a hidden one. A new system has the ``first_block``
    and ``initial[state, z]``. Only what is ``admissible[block, action]`` may be done, and action 0
    is to do nothing. A *finding* is all that a step shows. By ``[block, action, finding]``, the
    belief makes a ``move`` of the ``pool``, is weighted by the vector ``likelihood``, and is then
    in the ``next_block``. Any ``observation`` gives the finding's number in the user's model.

    ``quantities[block, action]`` are vectors, whose means at the step's start are what costs and
    limits depend on. If there is a ``renewal``, the last finding is a failure that shows at once,
    whose probability is ``FAILING``, and that move then brings a new part.

    The rest guides the planner. A part's age is ``age[block]``, or with ``NONE`` one more than a
    step before. Beliefs are interpolated within a ``family[block]``. A chain whose one harm is
    failure says for each action whether it ``fills`` its step, so that nothing can fail in it.
    """

    initial: Floats
    first_block: int
    pool: Pool
    admissible: Flags
    move: Indices
    likelihood: Indices
    next_block: Indices
    quantities: Indices
    age: Indices
    family: Indices
    renewal: int = NONE
    observation: Indices | None = None
    fills: Flags | None = None

    @property
    def states(self) -> int:
        return len(self.initial)

    @property
    def blocks(self) -> int:
        return len(self.move)

    @property
    def outcomes(self) -> int:
        return self.move.shape[2]

    @property
    def noticed(self) -> bool:
        return self.renewal != NONE

    @property
    def is_of_failure(self) -> bool:
        """Whether its builder has said that failure is the harm that there is to avoid."""
        return self.fills is not None

    @property
    def is_riskless(self) -> Flags:
        """For each action, whether nothing can fail in its step."""
        if self.fills is not None:
            return self.fills
        return np.asarray((self.quantities[..., FAILING] == ZERO).all(axis=0))

    @cached_property
    def is_informative(self) -> Flags:
        """``[block, action]``: whether any finding but the first can follow."""
        return np.ascontiguousarray((self.likelihood[..., 1:] != ZERO).any(axis=2))

    def operator(self, block: int, action: int, finding: int, z: int = 0) -> sparse.csr_array:
        """``[state, next state]``: the probability of the finding and of the next state."""
        pool, place = self.pool, (block, action, finding)
        likelihood = pool.vector(self.likelihood[place])
        joint = pool.written_out(self.move[place], z) * likelihood[:, z % likelihood.shape[1]]
        if self.noticed and finding == self.outcomes - 1:
            joint = joint @ pool.written_out(self.renewal, z)
        return sparse.csr_array(joint)

    def amounts(self, block: int, action: int) -> Floats:
        """``[quantity, state, z]``."""
        vectors = map(self.pool.vector, self.quantities[block, action])
        return np.array([np.broadcast_to(one, self.initial.shape) for one in vectors])

    def finding(
        self, block: int, action: int, observation: int | None, next_block: int | None = None
    ) -> np.ndarray:
        """The findings that agree with what is given."""
        agrees = self.likelihood[block, action] != ZERO
        if observation is not None:
            own = self.observation
            agrees &= observation == (np.arange(len(agrees)) if own is None else own[block, action])
        if next_block is not None:
            agrees &= self.next_block[block, action] == next_block
        return np.flatnonzero(agrees)

    def at(self, kept: np.ndarray) -> Self:
        """With only these values of z."""
        return replace(self, initial=self.initial.take(kept, -1), pool=self.pool.at(kept))

    def averaged(self, weights: Floats) -> Self:
        """With one value of z."""
        initial = np.ascontiguousarray(self.initial @ weights[:, None])
        return replace(self, initial=initial, pool=self.pool.averaged(weights))

    @cached_property
    def idle_class(self) -> Indices:
        """For each block. Those of one class have the same future if left alone (bisimulation)."""
        likelihood = self.likelihood[:, 0]
        classes = numbered(np.hstack([self.move[:, 0], likelihood, self.quantities[:, 0]]))
        while True:
            onward = np.where(likelihood == ZERO, NONE, classes[self.next_block[:, 0]])
            finer = numbered(np.column_stack([classes, onward]))
            if finer.max() == classes.max():
                return classes
            classes = finer

    def left_alone(
        self, quantity: int | tuple[int, ...], steps: Sequence[int], weights: Floats
    ) -> Floats:
        """``[idle class, steps, state]``: the mean of a quantity so many steps on, with no action.

        z is averaged with these ``weights`` in each step. A noticed failure stays ``FAILED``.
        A tuple of quantities is summed, and there a noticed failure counts for nothing.
        """
        blocks = np.unique(self.idle_class, return_index=True)[1]
        alone = replace(
            self.averaged(weights),
            move=self.move[blocks],
            likelihood=self.likelihood[blocks],
            next_block=self.idle_class[self.next_block[blocks]],
        )
        vectors = self.quantities[blocks, :1][..., np.atleast_1d(quantity)]
        values = alone.pool.vectors_at(0)[vectors].sum(axis=2)
        table, backward = np.empty((len(blocks), len(steps), self.states)), alone.backward(0)
        for step in range(max(steps) + 1):
            table[:, np.equal(steps, step)] = values
            values = backward(values, float(quantity == FAILED))
        return table

    def backward(self, action: int) -> Callable[..., Floats]:
        """For a chain with one z: what takes ``values[block, any, state]`` back through a step.

        A second argument is the value after a noticed failure, which is otherwise 0.
        """
        pool, vectors, ways = self.pool, self.pool.vectors_at(0), []
        move, likelihood = self.move[:, action], self.likelihood[:, action]
        for finding in range(self.outcomes):
            is_possible = likelihood[:, finding] != ZERO
            for number in np.unique(move[is_possible, finding]).tolist():
                own = np.flatnonzero(is_possible & (move[:, finding] == number))
                ways.append(
                    (finding, own, vectors[likelihood[own, finding], None], pool.products(number))
                )

        def backward(values: Floats, if_failed: float = 0.0) -> Floats:
            out = np.zeros(values.shape)
            for finding, own, chances, products in ways:
                later = values[self.next_block[own, action, finding]]
                if self.noticed and finding == self.outcomes - 1:
                    later = np.full(later.shape, if_failed)
                joint = (chances * later).reshape(-1, self.states)
                out[own] += pulled_back(products, joint.T).T.reshape(later.shape)
            return out

        return backward

    def fits(self, actions: int, factors: int, quantities: int) -> bool:
        """Whether stored arrays agree with each other and these sizes: the kernels trust them."""
        pool, shape = self.pool, self.move.shape
        vectors = len(pool.vectors) + len(pool.vectors_by_z)
        return (
            pool.fits()
            and self.initial.shape == (pool.states, pool.factors) == (pool.states, factors)
            and len(shape) == 3
            and min(*shape, pool.states) > 0
            and shape == self.likelihood.shape == self.next_block.shape
            and (self.observation is None or self.observation.shape == shape)
            and self.admissible.shape == shape[:2] == (self.blocks, actions)
            and self.quantities.shape == (*shape[:2], quantities)
            and self.age.shape == self.family.shape == (self.blocks,)
            and (self.fills is None or self.fills.shape == (actions,))
            and bool(self.admissible.any(axis=1).all())
            and within(np.append(self.move, self.renewal), NONE, len(pool.moves))
            and within(np.append(self.likelihood, self.quantities), 0, vectors)
            and within(np.append(self.next_block, self.first_block), 0, self.blocks)
            and self.age.min() >= NONE
        )


def numbered(rows: Iterable[np.ndarray]) -> Indices:
    """For each row a number, which like rows share. They count up as new rows come."""
    numbers: dict[bytes, int] = {}
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows], np.int32)
