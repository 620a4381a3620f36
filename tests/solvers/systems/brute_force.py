"""Small random systems as plain arrays, with their optimum by brute force over every history."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

from dbnpomdp.pomdp import system as s


@dataclass
class Plain:
    """``ways[component][block, action, finding, z, state, next]`` are joint probabilities.

    ``counted[component][block, action, when, state]`` is the chance of being counted at the step's
    end and start. Action 1 may call the next step's campaign, and any other but 0 its own.
    """

    prior: np.ndarray
    initial: list
    ways: list
    next_block: list
    allowed: list
    own: list
    counted: list
    by_count: np.ndarray
    credits: bool
    campaign: float
    next_campaign: float | None
    horizon: int
    discount: float

    @classmethod
    def drawn(cls, seed, components, states, horizon, factors=1, blocks=1, actions=2):
        rng = np.random.default_rng(seed)

        def chances(*shape):
            table = rng.random(shape) ** 4 * (rng.random(shape) < 0.8)
            table[..., rng.integers(shape[-1])] += 0.01
            return table / table.sum(axis=-1, keepdims=True)

        def ways():
            moves = 0.5 * chances(blocks, actions, 1, factors, states, states)
            seen = chances(blocks, actions, states, 2).transpose(0, 1, 3, 2)
            return (moves + 0.5 * np.eye(states)) * seen[:, :, :, None, None]

        def allowed():
            table = rng.random((blocks, actions)) < 0.85
            table[np.arange(blocks), rng.integers(actions, size=blocks)] = True
            return table

        def each(make):
            return [make() for _ in range(components)]

        return cls(
            prior=rng.dirichlet(np.full(factors, 2.0)),
            initial=each(lambda: chances(factors, states).T.copy()),
            ways=each(ways),
            next_block=each(lambda: rng.integers(blocks, size=(blocks, actions, 2))),
            allowed=each(allowed),
            own=each(lambda: rng.normal(1, 3, (blocks, actions, states))),
            counted=each(lambda: rng.random((blocks, actions, 2, states)).round(rng.integers(2))),
            by_count=rng.normal(0, 5, components + 1),
            credits=bool(rng.integers(2)),
            campaign=rng.choice([0.0, 0.7]),
            next_campaign=[None, 0.5][rng.integers(2)],
            horizon=horizon,
            discount=0.8,
        )

    def model(self, is_endless=False):
        count, actions = len(self.ways), self.allowed[0].shape[1]
        steps = np.ones(s.steps_for(self.discount) if is_endless else self.horizon)
        later = None if self.next_campaign is None else self.next_campaign * steps
        others = [f"repair {number}" for number in range(2, actions)]
        pairs = (None, None), ("look", None), *((None, name) for name in others)
        members, credited = np.arange(count, dtype=np.int32), (4,) * self.credits
        return s.SystemModel(
            kinds=members,
            chain_of=members,
            chains=tuple(map(self._chain, members)),
            factor=s.CommonFactor(np.linspace(-1, 1, len(self.prior)), self.prior, False),
            actions=s.Actions({"look": 2}, dict.fromkeys(others, s.Repair()), pairs),
            costs=(s.Cost("own", np.ones((len(steps), count, actions)), 2),),
            campaigns=s.Campaigns(self.campaign * steps, later),
            groups=(s.Group("", members, steps, self.by_count, (3,), credited),),
            limits=s.Limits(np.ones(count)),
            discount=self.discount,
            is_endless=is_endless,
        )

    def _chain(self, number):
        ways, own, counted = self.ways[number], self.own[number], self.counted[number]
        pool, shape = s.PoolBuilder(ways.shape[-1], len(self.prior)), ways.shape[:3]
        moves, likelihood = np.zeros((2, *shape), dtype=np.int32)
        for place in np.ndindex(shape):
            move = ways[place[:2]].sum(axis=0)
            seen = (ways[place].sum(axis=(0, 1)) / move.sum(axis=(0, 1))).clip(0, 1)
            moves[place] = pool.move([pool.matrix(list(move))])
            likelihood[place] = pool.vector(seen)
        quantities = [
            [s.ZERO, s.ZERO, *map(pool.vector, (own[place], *counted[place]))]
            for place in np.ndindex(shape[:2])
        ]
        blocks = np.zeros(shape[0], dtype=np.int32)
        return s.Chain(
            self.initial[number], 0, pool.pool(), self.allowed[number], moves, likelihood,
            np.int32(self.next_block[number]), np.int32(quantities).reshape(*shape[:2], -1),
            blocks + s.NONE, blocks,
        )  # fmt: skip

    def cost(self, policy=None, beliefs=None):
        """The least of any policy, or that of this one. ``beliefs`` only feed the policy."""
        blocks = (0,) * len(self.ways)
        return self._cost(0, blocks, self.initial, False, policy, beliefs)

    def _cost(self, step, blocks, joints, is_held, policy, beliefs):
        """``joints[component][state, z]`` are the probabilities with all findings so far."""
        if step == self.horizon:
            return 0.0
        everyone, least = range(len(blocks)), np.inf
        options = product(*(np.flatnonzero(self.allowed[n][blocks[n]]) for n in everyone))
        for actions in [policy(beliefs)[0]] if policy else options:
            assert all(self.allowed[n][blocks[n], actions[n]] for n in everyone)
            total = self._step_cost(blocks, joints, actions, is_held)
            holds = self.next_campaign is not None and 1 in actions
            last = step + 1 == self.horizon
            for findings in () if last else product(range(2), repeat=len(blocks)):
                ways = [(n, (blocks[n], actions[n], findings[n])) for n in everyone]
                after = [np.einsum("sz,zst->tz", joints[n], self.ways[n][way]) for n, way in ways]
                if not self._mass(after) > 0:
                    continue
                known, own = [self.next_block[n][way] for n, way in ways], None
                if policy:
                    own = beliefs.repeated()
                    own.advance(own.forecast(np.int16([actions])), np.int16([findings]))
                total += self.discount * self._cost(step + 1, known, after, holds, policy, own)
            least = min(least, total)
        return least

    def _mass(self, joints):
        return self.prior @ np.prod([one.sum(axis=0) for one in joints], axis=0)

    def _step_cost(self, blocks, joints, actions, is_held):
        if self.next_campaign is None:
            total = self.campaign * any(actions)
        else:
            total = self.campaign * (max(actions) > 1 and not is_held)
            total += self.next_campaign * (1 in actions)
        total *= self._mass(joints)
        places = list(zip(blocks, actions, strict=True))
        for n, place in enumerate(places):
            priced = joints[n] * self.own[n][place][:, None]
            total += self._mass([*joints[:n], priced, *joints[n + 1 :]])
        for z, when in product(range(len(self.prior)), range(1 + self.credits)):
            chances = [
                counted[place][when] for counted, place in zip(self.counted, places, strict=True)
            ]
            pairs = [u[:, z] @ np.c_[1 - p, p] for u, p in zip(joints, chances, strict=True)]
            total += (-1) ** when * self.prior[z] * reduce(np.convolve, pairs) @ self.by_count
        return total
