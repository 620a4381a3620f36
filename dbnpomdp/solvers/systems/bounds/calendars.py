"""A bound in which the components share their calendar of campaigns. ``induction`` proves it."""

from dataclasses import replace
from time import time

import numpy as np
from scipy import optimize, special

from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.induction import Induction, Met, Record
from dbnpomdp.solvers.systems.bounds.memory import remembering
from dbnpomdp.solvers.systems.bounds.nodes import Nodes, are_few
from dbnpomdp.solvers.systems.bounds.partition import Partition
from dbnpomdp.solvers.systems.bounds.relaxation import FEW_KINDS, Relaxation

# The first theta times a campaign's cost, and the most that a round changes it by.
_THETA, _THETA_STEP = 8.0, 1.25
# Entropies far below this are no reason to change it.
_LEAST_ENTROPY = 0.01
# New nodes for each block in the first round, how that number grows, and how the classes do.
_FIRST_NODES, _MORE_NODES, _MORE_CLASSES, _MOST_ROUNDS = 24, 1.25, 1.3, 20
# The nodes grow for this share of the time. All ends once three rounds gain so little of the bound.
_SHARE_FOR_GROWING, _LEAST_GAIN = 0.45, 0.0005
# These bound the memory: cells, which are a kind's nodes in a step, entries of any one table, and
# the values of all cells and classes.
_MOST_CELLS, _MOST_ENTRIES, _MOST_VALUES = 250_000, 10_000_000, 5e7
_BYTES_PER_VALUE = 8
_FEWEST_COMPONENTS = 4


def can_share_calendars(relaxation: Relaxation) -> bool:
    """Whether campaigns matter, z moves nothing, and the nodes of all kinds fit in memory."""
    if relaxation.is_endless or not relaxation.setups.any():
        return False
    if len(relaxation.components) > FEW_KINDS or (relaxation.classes.sizes != 1).any():
        return False
    if any(one.is_moved_by_z for one in relaxation.components):
        return False
    is_small = are_few(_with_one_campaign(relaxation).components)
    return is_small and bool(relaxation.counts.sum() >= _FEWEST_COMPONENTS)


def _with_one_campaign(relaxation: Relaxation) -> Relaxation:
    """The dearest. For any others, the components pay their shares."""
    count, setups = relaxation.campaigns, relaxation.setups
    is_used = relaxation.shares.any(axis=(0, 1))
    kept = int(np.argmax(setups.reshape(-1, count).sum(axis=0) * is_used))
    components = []
    for kind, one in enumerate(relaxation.components):
        calls = one.calls >> kept & 1 | (one.calls >> kept + count & 1) << 1
        components.append(replace(relaxation.paying(kind, np.arange(count) != kept), calls=calls))
    shares, setups = relaxation.shares[..., [kept]], setups[:, kept::count]
    return replace(relaxation, components=tuple(components), setups=setups, shares=shares)


def calendar_bound(relaxation: Relaxation, allowance: Allowance, rounds: float) -> float:
    """Grow the nodes and the classes of calendars where the bound's own policy goes."""
    began, end, search = time(), allowance.end(), _Search(relaxation, allowance.memory)
    growing_ends, bounds = began + _SHARE_FOR_GROWING * (end - began), [search.improve()]
    for number in range(int(min(rounds, _MOST_ROUNDS))):
        allowance.check()
        took, began = time() - began, time()
        has_settled = len(bounds) > 3 and np.ptp(bounds[-4:]) <= _LEAST_GAIN * abs(bounds[-1])
        if has_settled or began + _MORE_CLASSES * took > end:
            break
        if search.has_room and began < growing_ends:
            search.grow(round(_FIRST_NODES * _MORE_NODES**number))
        search.refine()
        bounds.append(search.improve())
    return max(bounds)


class _Search:
    """Each kind's nodes and induction, and the thetas and the classes that they share."""

    def __init__(self, relaxation: Relaxation, memory: float = np.inf) -> None:
        steps, usual = len(relaxation.setups), relaxation.setups[relaxation.setups > 0].mean()
        self.relaxation = relaxation = _with_one_campaign(relaxation)
        self.thetas = np.full(steps, _THETA / usual)
        self.most_values = min(_MOST_VALUES, memory / _BYTES_PER_VALUE)
        self.discounts = np.maximum(relaxation.discounts, 1e-100)
        self.partition, self.kinds = Partition(*relaxation.setups.shape), list[Induction]()
        self.possible, self.gains = np.flatnonzero(relaxation.weights), list[Floats]()
        for number, one in enumerate(relaxation.components):
            beliefs = one.starts.beliefs[..., self.possible].swapaxes(1, 2)
            chain, blocks = one.unfolded()
            blocks, repairs = blocks.repeat(len(self.possible)), relaxation.actions.repair_of > 0
            # An original part is in few steps of each age, so it can afford many more nodes.
            chain = remembering(chain, np.maximum(repairs, [[0], [1]])[..., None])
            nodes = Nodes(chain, blocks, beliefs.reshape(len(blocks), -1), steps)
            self.kinds.append(Induction(relaxation, number, nodes, self.partition))

    @property
    def has_room(self) -> bool:
        entries = sum(kind.nodes.children.size + kind.nodes.parts.size for kind in self.kinds)
        shares = self._cells().sum() / _MOST_CELLS, entries / _MOST_ENTRIES
        return bool(_MORE_NODES * max(*shares, self._values() / self.most_values) <= 1)

    @property
    def _temperatures(self) -> Floats:
        """What a unit of entropy costs in each step, discounted to the start."""
        return self.discounts / self.thetas

    def grow(self, most: int) -> None:
        for number, kind in enumerate(self.kinds):
            kind.nodes.grow(self._masses(number).ravel(), most, self.relaxation.discount)
            kind.update()

    def refine(self) -> None:
        room = min((_MORE_CLASSES - 1) * self._values(), self.most_values - self._values())
        self.partition.refine(self.gains, self._cells(), room)

    def improve(self) -> float:
        """The bound, whose flows then steer the odds, the nodes, the thetas and the next cuts."""
        counts, pairs = self.relaxation.counts, [(kind, list[Record]()) for kind in self.kinds]
        bound, first = self._total([kind.backward(self.thetas, tape) for kind, tape in pairs])
        found = [k.forward(self._masses(k.kind)[..., None] * first, tape) for k, tape in pairs]
        self.gains, (entropies, divergences) = [], np.zeros((2, len(self.thetas)))
        for step, by_kind in enumerate(zip(*found, strict=True)):
            met = Met._make(np.average(one, 0, counts) for one in zip(*by_kind, strict=True))
            entropies[step], divergences[step] = met.entropy, counts.sum() * met.divergence
            self.partition.learn(step, met.masses)
            self.gains.append(self._gains(step, met))
        entropies[0] += self.relaxation.weights[self.possible] @ special.entr(first).sum(axis=1)
        self._balance(entropies + _LEAST_ENTROPY, np.maximum(divergences, 0) + _LEAST_ENTROPY)
        return bound

    def _gains(self, step: int, met: Met) -> Floats:
        """Of a cut before each candidate.

        All components must then take one side, so the sides' mean shares become geometric means.
        But the choice between them is merged a step earlier, where its entropy costs more.
        """
        masses = met.masses.repeat(np.diff(self.partition.layer(step).by_class))
        sides = met.losses / np.maximum(masses, 1e-300)
        own, earlier = self._temperatures[[step, max(step - 1, 0)]]
        entropy = special.entr(special.softmax(sides, axis=0)).sum(axis=0)
        return masses * (-own * np.logaddexp(*sides) - (earlier - own) * entropy)

    def _balance(self, entropies: Floats, divergences: Floats) -> None:
        """The bound is highest where they are equal, and a divergence grows about as theta squared.

        The temperature must not rise from one step to the next.
        """
        old = self._temperatures
        squares = old**2 * divergences / entropies
        best = optimize.isotonic_regression(squares, weights=entropies, increasing=False).x ** 0.5
        new = np.clip(np.sqrt(old * best), old / _THETA_STEP, old * _THETA_STEP)
        self.thetas = self.discounts / np.minimum.accumulate(new)

    def _cells(self) -> Integers:
        return np.sum([[len(cells) for cells in kind.cells] for kind in self.kinds], axis=0)

    def _values(self) -> int:
        return int(self._cells() @ [len(one) for one in self.partition.held[:-1]])

    def _masses(self, kind: int) -> Floats:
        counts = self.relaxation.components[kind].starts.counts
        return np.outer(counts / counts.sum(), self.relaxation.weights[self.possible])

    def _total(self, values: list[Floats]) -> tuple[float, Floats]:
        """The mean over z of the soft minimum, and the weights of ``[z, j]`` in that."""
        relaxation, theta = self.relaxation, self.thetas[0]
        pairs = zip(relaxation.components, values, strict=True)
        powers = -theta * sum(np.tensordot(one.starts.counts, own, 1) for one, own in pairs)
        by_z = -special.logsumexp(powers, axis=1) / theta
        bound = relaxation.constant + relaxation.weights[self.possible] @ by_z
        return float(bound), special.softmax(powers, axis=1)
