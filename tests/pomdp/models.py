"""Small models for the tests, and slow, plain ways to work out their answers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dbnpomdp.pomdp import POMDP, Branches, Policy, Shared, Space, Term, Transition, Variable


def space(name, count):
    return Space((Variable(name, tuple(f"{name}{i}" for i in range(count))),))


def distributions(rng, *shape):
    """Random rows that sum to 1, with some zeros."""
    values = rng.random(shape) * (rng.random(shape) < 0.7)
    values[..., 0] += values.sum(axis=-1) == 0
    return values / values.sum(axis=-1, keepdims=True)


@dataclass
class Dense:
    """A model as full arrays: b is a block, h a hidden state, a an action, o an observation."""

    initial: np.ndarray  # [b, h]
    moves: np.ndarray  # [b, a, h, b', h']
    emissions: np.ndarray  # [b', a, h', o]
    terms: dict  # name: [b, a, h]
    pomdp: POMDP


def random_model(seed, *, blocks=2, hidden=3, actions=3, signals=2, discount=0.9, horizon=4):
    """Blocks that move at random and tell of the hidden state; the last action is a reset."""
    rng = np.random.default_rng(seed)
    initial = distributions(rng, blocks * hidden).reshape(blocks, hidden)
    moves = distributions(rng, blocks, actions, hidden, blocks * hidden)
    moves = moves.reshape(blocks, actions, hidden, blocks, hidden)
    fresh = distributions(rng, hidden)
    moves[:, -1] = 0
    moves[:, -1, :, 0] = fresh
    emissions = distributions(rng, blocks, actions, hidden, signals)
    terms = {name: rng.normal(size=(blocks, actions, hidden)) for name in ("upkeep", "risk")}

    matrices = [Transition(sparse.csr_array((hidden, hidden)), np.ones(hidden), fresh)]
    rows = []
    for block in range(blocks):
        for action in range(actions - 1):
            rows.append([(after, 0.5, len(matrices) + after) for after in range(blocks)])
            matrices += [
                Transition(sparse.csr_array(2 * moves[block, action, :, after]))
                for after in range(blocks)
            ]
        rows.append([(0, 1.0, 0)])
    index = np.arange(blocks * actions).reshape(blocks, actions)
    pomdp = POMDP(
        known=space("season", blocks),
        hidden=space("state", hidden),
        actions=space("act", actions),
        observations=space("signal", signals),
        initial=sparse.csr_array(initial),
        branches=Branches.from_lists(rows, matrices),
        emissions=Shared(index, emissions.reshape(-1, hidden, signals)),
        terms={name: Term(index, term.reshape(-1, hidden)) for name, term in terms.items()},
        objective="cost",
        discount=discount,
        horizon=horizon,
    )
    return Dense(initial, moves, emissions, terms, pomdp)


def random_policy(pomdp, seed, *, each=4):
    """Arbitrary alpha vectors for every step and block."""
    rng = np.random.default_rng(seed)
    steps, blocks, _ = np.indices((pomdp.horizon or 1, len(pomdp.known), each)).reshape(3, -1)
    return Policy(
        pomdp.actions,
        pomdp.objective,
        pomdp.horizon,
        vectors=rng.normal(size=(len(steps), len(pomdp.hidden))),
        choices=rng.integers(len(pomdp.actions), size=len(steps)),
        blocks=blocks,
        steps=steps,
    )


class CountsAlarms:
    """A rule that needs the history: equal beliefs do not mean equal actions."""

    def action(self, belief):
        return f"act{sum(seen == 'signal1' for _, seen in belief.history) % 3}"


class Always:
    def __init__(self, action):
        self.choice = action

    def action(self, belief):
        return self.choice
