"""A finite MDP that is never costlier than a component's POMDP (Lovejoy, 1991; Hauskrecht, 2000).

Each belief that can follow a *node*, its *child*, is split exactly into a convex combination of
nodes. That is a free hint of the state, by which the planner learns which node holds. Hints to
different components are independent, and cannot raise a system's optimum. Every state is a node, a
*corner*, so a split always exists. The best one is a small linear program.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse, special

from dbnpomdp.pomdp.system import FAILED, FAILING, Chain, Flags
from dbnpomdp.pomdp.system.pool import ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds import _kernels
from dbnpomdp.solvers.systems.bounds.relaxation import Component

# A child is split among so many of the nearest nodes, and the corners.
_CANDIDATES = 32
# Children that differ only in these last bits of each number differ by rounding alone.
_ROUNDING_BITS = 12
# Between splits of equal worth, the one that tells least is taken.
_TIE_BREAK = 0.01
# The share of the actions that is kept from earlier policies, or else they would take turns.
_MEMORY = 0.4
_LEAST_FLOW = 1e-7
# Few blocks are gone through several times, so that a round looks about so many steps ahead.
VISITS = 30
# These bound the memory: steps, corners in all steps, and entries of the corners' children.
_MOST_STEPS, _MOST_CORNERS, _MOST_ENTRIES = 300, 80_000, 10_000_000


def are_few(components: Sequence[Component]) -> bool:
    """Whether the corners of all fit in memory."""
    cells = entries = 0
    for one in components:
        if len(one.prices) > _MOST_STEPS:
            return False
        chain, blocks = one.unfolded()
        in_step = reachable(chain, blocks, len(one.prices))
        cells += in_step.sum() * chain.states
        entries += in_step.any(axis=0).sum() * chain.states**2 * chain.move[0].size
        if cells > _MOST_CORNERS or entries > _MOST_ENTRIES:
            return False
    return True


def reachable(chain: Chain, first_blocks: Integers, steps: int) -> Flags:
    """``[step, block]``."""
    table = np.zeros((steps, chain.blocks), dtype=bool)
    table[0, first_blocks] = True
    is_possible = (chain.likelihood != ZERO) & chain.admissible[..., None]
    for step in range(steps - 1):
        table[step + 1, chain.next_block[is_possible & table[step, :, None, None]]] = True
    return table


class Nodes:
    """Of a chain that z does not move. They have ``beliefs[node, state]`` in ``blocks[node]``.

    The ``starts`` are nodes, unless it ``splits_starts``, which are then children: each node is
    work in every step that has its block. ``child_of[node, action, finding]`` follows with
    ``chances``. A child is ``weights`` of the nodes ``parts``, and a ``rest`` of the corners.
    ``worth`` is each node's cost-to-go, and ``policy[node, action]`` what is done there. Those two
    steer the splits and the growth, and any values leave the bound true.
    """

    def __init__(
        self,
        chain: Chain,
        blocks: Integers,
        beliefs: Floats,
        steps: int,
        splits_starts: bool = False,
    ) -> None:
        self.chain, self.in_step = chain, reachable(chain, blocks, steps)
        self.splits_starts = splits_starts
        met = np.flatnonzero(self.in_step.any(axis=0))
        self._order = met[self.in_step[:, met].argmax(axis=0).argsort(kind="stable")]
        self._operator = cache(lambda *place: chain.operator(*place).T.tocsr())
        self._vectors, self._numbers = chain.pool.vectors_at(0), dict[bytes, int]()
        self._room: dict[str, np.ndarray] = {}
        states, (actions, findings) = chain.states, chain.move.shape[1:]
        self.beliefs, self.children, self.rest = np.zeros((3, 0, states))
        self.blocks, self.child_blocks = np.zeros((2, 0), np.int64)
        self.child_of = np.zeros((0, actions, findings), np.int64)
        self.chances, self.policy = np.zeros(self.child_of.shape), np.zeros((0, actions))
        self.parts, self.weights = np.zeros((0, _CANDIDATES), np.int64), np.zeros((0, _CANDIDATES))
        self.amounts = np.zeros((0, actions, chain.quantities.shape[2]))
        self.worth, self.flows = np.zeros((2, 0))
        self._first_corner = np.zeros(chain.blocks, np.int64)
        for block in self._order.tolist():
            self._first_corner[block] = self._add(block, np.eye(states))[0]
        self._corners = len(self.blocks)
        self.starts = np.zeros(len(blocks), np.int64)
        for block in np.unique(blocks).tolist():
            add = self._numbered if splits_starts else self._add
            self.starts[blocks == block] = add(block, beliefs[blocks == block])

    def __len__(self) -> int:
        return len(self.blocks)

    def transitions(self) -> sparse.csr_array:
        """``[node * actions + action, next node]``."""
        return _matrix(self.chances, self.child_of, len(self.children)) @ self._splits()

    def entries(self) -> sparse.csr_array:
        """``[start, node]``."""
        nodes = self._splits() if self.splits_starts else sparse.eye_array(len(self), format="csr")
        return nodes[self.starts]

    def _splits(self) -> sparse.csr_array:
        """``[child, node]``."""
        corners = self._first_corner[self.child_blocks, None] + np.arange(self.chain.states)
        return _matrix(
            np.hstack([self.weights, self.rest]), np.hstack([self.parts, corners]), len(self)
        )

    def by_step(
        self, own: Component
    ) -> tuple[list[Integers], list[Floats], list[sparse.csr_array]]:
        """For each step its *cells*, which are the nodes that it can have, and two tables.

        They have a row for each cell and action: its cost, and its chances of the next cells.
        """
        cells = [np.flatnonzero(blocks[self.blocks]) for blocks in self.in_step]
        memories, blocks = np.divmod(self.blocks, own.chain.blocks)
        memories, transitions = memories % len(own.memory.after), self.transitions()
        excess = own.excess(blocks, self.amounts[..., FAILED], self.amounts[..., FAILING])
        excess *= own.by_block[blocks, None]
        barred, costs, onward = np.where(own.chain.admissible[blocks], 0, np.inf), [], list[Any]()
        for step, (here, prices) in enumerate(zip(cells, own.prices, strict=True)):
            paid = self.paid(here, prices) + own.memory.costs[step, memories[here]]
            costs.append(paid + own.by_step[step] * excess[here] + barred[here])
            if (
                0 < step < len(cells) - 1
                and not np.diff(self.in_step[step - 1 :][:3], axis=0).any()
            ):
                onward.append(onward[-1])
            elif step + 1 < len(cells):
                rows = (here[:, None] * len(prices) + np.arange(len(prices))).ravel()
                onward.append(transitions[rows][:, cells[step + 1]])
            else:
                onward.append(sparse.csr_array(np.ones((paid.size, 1))))
        return cells, costs, onward

    def paid(self, nodes: Integers, prices: Floats) -> Floats:
        """``[node, action]``, at ``prices[action, 1 + quantity]``."""
        return np.asarray(
            prices[:, 0] + np.einsum("naq,aq->na", self.amounts[nodes], prices[:, 1:])
        )

    def learn(self, flows: Floats, worth: Floats) -> None:
        """From a policy's discounted ``flows[node, action]``."""
        self.flows, self.worth = flows.sum(axis=1), worth
        seen = self.flows > 0
        latest = flows[seen] / self.flows[seen, None]
        self.policy[seen] += (1 - _MEMORY) * (latest - self.policy[seen])

    def grow(self, masses: Floats, most: int, discount: float, ahead: int = VISITS) -> None:
        """Follow the policy from the ``masses`` at the starts, and split again what it meets.

        In each block, up to the ``most`` children whose splits give most away become nodes.
        """
        visits = max(len(self._order), min(len(self.in_step), ahead))
        for block in np.resize(self._order, visits).tolist():
            onward = discount * self.flows[:, None, None] * self.policy[..., None] * self.chances
            flows: Any = np.bincount(self.child_of.ravel(), onward.ravel(), len(self.children))
            if self.splits_starts:
                flows += np.bincount(self.starts, masses, len(flows))
            own = np.flatnonzero((self.child_blocks == block) & (flows > _LEAST_FLOW))
            flows, stakes = flows[own], self._stakes(block)
            # A block that is in many steps costs more work for each node.
            share = min(flows.sum(), 1) ** 0.5 / self.in_step[:, block].sum() ** 0.25
            count = int(np.ceil(most * share))
            told = _entropy(self.children[own], stakes)
            nodes = self._inner(block)
            entropies = np.zeros(len(self))
            entropies[nodes] = _entropy(self.beliefs[nodes], stakes)
            told -= (self.weights[own] * entropies[self.parts[own]]).sum(axis=1)
            told[told < 1e-9 * stakes.max()] = 0
            worst = np.argsort(-flows * told, kind="stable")[: 4 * count]
            features = np.sqrt(self.children[own[worst]] * stakes)
            picks = worst[_kernels.farthest_points(features, flows[worst], told[worst], count)]
            self._promote(block, own[picks])
            told[picks] = 0
            self._split(block, own[told > 0])
            self.flows[self.blocks == block] = 0
            np.add.at(self.flows, self.parts[own], flows[:, None] * self.weights[own])
            self.flows[self._corners_of(block)] += flows @ self.rest[own]
            if not self.splits_starts:
                self.flows[self.starts] += masses * (self.blocks[self.starts] == block)
        # A child that nothing has reached would otherwise give its state away.
        fresh = ~self.weights.any(axis=1) & (self.rest.max(axis=1) < 1)
        fresh[self.child_of[: self._corners][self.chances[: self._corners] > 0]] = False
        for block in self._order.tolist():
            self._split(block, np.flatnonzero(fresh & (self.child_blocks == block)))

    def _corners_of(self, block: int) -> Integers:
        return self._first_corner[block] + np.arange(self.chain.states)

    def _inner(self, block: int) -> Integers:
        return self._corners + np.flatnonzero(self.blocks[self._corners :] == block)

    def _stakes(self, block: int) -> Floats:
        """For each state, roughly how much it matters to know of it."""
        costs = self.worth[self._corners_of(block)]
        costs = costs - costs.min()
        return costs + costs.mean() / 2 if costs.any() else np.ones(len(costs))

    def _promote(self, block: int, children: Integers) -> None:
        """Until it is solved, a new node has the worth and the policy of its split."""
        weights, parts, rest = self.weights[children], self.parts[children], self.rest[children]
        worth, policy = (
            np.einsum("ck,ck...->c...", weights, table[parts])
            + rest @ table[self._corners_of(block)]
            for table in (self.worth, self.policy)
        )
        nodes = self._add(block, self.children[children])
        self.worth[nodes] = worth
        self.policy[nodes] += (1 - _MEMORY / 2) * (policy - self.policy[nodes])
        self.weights[children], self.rest[children] = np.eye(1, _CANDIDATES), 0
        self.parts[children] = nodes[:, None]

    def _split(self, block: int, children: Integers) -> None:
        nodes, stakes = self._inner(block), self._stakes(block)
        if not (len(nodes) and len(children)):
            return
        beliefs, own = self.beliefs[nodes], self.children[children]
        gains = self.worth[nodes] - beliefs @ self.worth[self._corners_of(block)]
        gains = np.maximum(gains, 0) + _TIE_BREAK * _entropy(beliefs, stakes)
        # By Hellinger's distance, with the states weighted.
        roots = (np.sqrt(one * stakes, dtype=np.float32) for one in (own, beliefs))
        distances = (beliefs @ stakes / 2).astype(np.float32) - next(roots) @ next(roots).T
        count = min(_CANDIDATES, len(nodes))
        nearest = np.argpartition(distances, count - 1)[:, :count].astype(np.int64, order="C")
        weights, rest = _kernels.split(own, beliefs, gains, nearest)
        by_node = np.zeros(len(self))
        by_node[nodes] = gains
        old = (self.weights[children] * by_node[self.parts[children]]).sum(axis=1)
        is_better = (weights * gains[nearest]).sum(axis=1) > old
        better = children[is_better]
        self.weights[better], self.rest[better] = 0, rest[is_better]
        self.weights[better, :count] = weights[is_better]
        self.parts[better, :count] = nodes[nearest[is_better]]

    def _add(self, block: int, beliefs: Floats) -> Integers:
        chain, count = self.chain, len(beliefs)
        child_of = np.zeros((count, *self.child_of.shape[1:]), np.int64)
        chances = np.zeros(child_of.shape)
        is_possible = (chain.likelihood[block] != ZERO) & chain.admissible[block, :, None]
        # A block that only the last step reaches has no children.
        is_possible &= self.in_step[:-1, block].any()
        for action, finding in np.argwhere(is_possible).tolist() if count else ():
            joint = (self._operator(block, action, finding) @ beliefs.T).T
            chances[:, action, finding] = totals = joint.sum(axis=1)
            child_of[totals > 0, action, finding] = self._numbered(
                chain.next_block[block, action, finding],
                joint[totals > 0] / totals[totals > 0, None],
            )
        # Until more is known, any action is as likely that keeps the part as old as idling does.
        ages = chain.age[chain.next_block[block, :, 0]]
        usual = chain.admissible[block] * np.where(ages == ages[0], 1, 0.02)
        self._extend(
            beliefs=beliefs,
            blocks=np.full(count, block),
            child_of=child_of,
            chances=chances,
            amounts=np.tensordot(beliefs, self._vectors[chain.quantities[block]], (1, 2)),
            policy=np.tile(usual / usual.sum(), (count, 1)),
            worth=np.zeros(count),
            flows=np.zeros(count),
        )
        return np.arange(len(self) - count, len(self))

    def _numbered(self, block: int, children: Floats) -> Integers:
        """Like children, such as all that follow a renewal, share a number and a split."""
        known, bits = self._numbers, np.ascontiguousarray(children).view(np.int64)
        keys = np.c_[
            np.full(len(bits), block), (bits + 2 ** (_ROUNDING_BITS - 1)) >> _ROUNDING_BITS
        ]
        numbers = np.array([known.setdefault(key.tobytes(), len(known)) for key in keys], np.int64)
        distinct, places = np.unique(numbers, return_index=True)
        if len(new := children[places[distinct >= len(self.children)]]):
            nothing = np.zeros((len(new), _CANDIDATES), np.int64)
            blocks = np.full(len(new), block)
            self._extend(
                children=new, rest=new, child_blocks=blocks, parts=nothing, weights=nothing
            )
        return numbers

    def _extend(self, **rows: np.ndarray) -> None:
        """Each array is the head of one with room to spare, so that few rows are ever copied."""
        for name, more in rows.items():
            old = getattr(self, name)
            room, size = self._room.get(name, old), len(old) + len(more)
            if size > len(room):
                room = self._room[name] = np.empty((2 * size, *old.shape[1:]), old.dtype)
            if old.base is not room:
                room[: len(old)] = old
            room[len(old) : size] = more
            setattr(self, name, room[:size])


def _entropy(beliefs: Floats, stakes: Floats) -> Floats:
    return special.entr(beliefs) @ stakes


def _matrix(values: Floats, columns: Integers, width: int) -> sparse.csr_array:
    """With a row for each place on the axes before the last."""
    is_set = values > 0
    indptr = np.append(0, is_set.sum(axis=-1).cumsum()).astype(np.int32)
    columns = columns.astype(np.int32)
    return sparse.csr_array((values[is_set], columns[is_set], indptr), (len(indptr) - 1, width))
