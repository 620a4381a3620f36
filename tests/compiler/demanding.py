"""Pumps under every sort of demand: as a diagram, and in plain loops."""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np

import dbnpomdp as dp

ACTION, FAILED = ("action", 0), {("pump", 1): "failed"}
CHOICES = ["run", "look", "renew", "both"]
LOOKS, RENEWS = ["look", "both"], ["renew", "both"]
WATER, FIRST = np.array([0.7, 0.3]), np.array([0.9, 0.1, 0])
WEAR = np.array([[[1 - p, p, 0], [0, 0.6, 0.4], [0, 0, 1]] for p in (0.1, 0.3)])
# By action, water, state and next state. A new pump wears in its first step too.
MOVES = np.array([WEAR, WEAR, WEAR[:, [0, 0, 0]], WEAR[:, [0, 0, 0]]])
LOOKING, RENEWING, DAMAGE = np.array([0, 1, 0, 1]), np.array([0, 0, 6, 6]), np.array([0, 0, 9])


def pump():
    one, water, old = dp.DynamicInfluenceDiagram(), ("water", 0), ("pump", 0)
    one.add_state("water", ["clean", "sandy"], static=True)
    one.add_state("pump", ["good", "worn", "failed"])
    one.add_decision("action", CHOICES)
    one.add_observation("seen", ["nothing", "wear"])
    one.add_cpds(
        dp.SparseCPD(water, 2, WATER[:, None]),
        dp.SparseCPD(old, 3, FIRST[:, None]),
        dp.SparseCPD(("pump", 1), 3, MOVES.reshape(-1, 3).T, [ACTION, water, old], [4, 2, 3]),
        dp.SparseCPD.deterministic(
            ("seen", 1), 2, np.outer(LOOKING, [0, 1, 1]), [ACTION, ("pump", 1)]
        ),
    )
    one.add_cost("looking", [ACTION], LOOKING)
    one.add_cost("renewing", [ACTION], RENEWING)
    one.add_cost("damage", [("pump", 1)], DAMAGE)
    return one


def pumps(count):
    return pump().replicate(count, shared=["water"])


def at(by_step, step):
    return by_step[min(step, len(by_step) - 1)]


@dataclass(frozen=True)
class Job:
    """A boat serves all looks, a step ahead, and the first pump's renewal. A crane does others."""

    every: tuple[int, ...] = (3, 2)
    last: int | None = None
    boat: tuple[float, ...] = (2.0,)
    closed: tuple[int, ...] = ()
    budget: tuple[float, ...] = (100.0,)
    weights: tuple[float, ...] = (1.0, 0.5)
    both: float = 2.0
    limit: float = 10.0
    discount: float = 0.9

    def diagram(self):
        count = len(self.every)
        plant, renewals = pumps(count), [{(f"action[{n}]", 0): RENEWS} for n in range(count)]
        plant.add_campaign(
            "boat", renewals[0], self.boat, ahead={ACTION: LOOKS}, closed=self.closed
        )
        plant.add_campaign("crane", renewals[1:], 3)
        plant.add_survey("survey", {ACTION: LOOKS}, self.every, last=self.last)
        plant.add_budget("budget", ["renewing", "boat", "crane"], self.budget, ahead={"looking": 2})
        counts = [(FAILED, [0, 0, self.both])]
        plant.add_sum_constraint("flood", FAILED, self.weights, limit=self.limit, counts=counts)
        return plant

    def start(self):
        """The step, P(water, each pump), whether the boat is there, the money gone, the waits."""
        belief = WATER
        for _ in self.every:
            belief = np.multiply.outer(belief, FIRST)
        return 0, belief, False, 0.0, (0,) * len(self.every)

    def step(self, state, actions):
        """The cost, the money of two steps, the sum, what is broken, and what can follow."""
        step, belief, is_there, gone, waits = state
        after, states = np.zeros(belief.shape), list(product(range(3), repeat=len(actions)))
        for water in range(2):
            moves = reduce(np.kron, MOVES[list(actions), water])
            after[water].flat = belief[water].ravel() @ moves
        looks, renewals = LOOKING[list(actions)], RENEWING[list(actions)]
        calls_boat = bool(renewals[0]) and not is_there
        now = renewals.sum() + calls_boat * at(self.boat, step) + 3 * renewals[1:].any()
        later = looks.any() * at(self.boat, step + 1)
        cost, total, seen = now + looks.sum() + self.discount * later, 0.0, {}
        for new in states:
            failed, chance = np.equal(new, 2), after[:, *new].sum()
            cost += chance * DAMAGE[list(new)].sum()
            total += chance * (failed @ self.weights + self.both * (failed.sum() > 1))
            shown = tuple((looks * np.sign(new)).tolist())
            seen.setdefault(shown, np.zeros(belief.shape))[:, *new] = after[:, *new]
        money = gone + now, later + 2 * looks.sum()
        waits = tuple(0 if look else wait + 1 for look, wait in zip(looks, waits, strict=True))
        is_broken = {
            "boat": (calls_boat and step in self.closed)
            or (looks.any() and step + 1 in self.closed),
            "survey": (self.last is None or step <= self.last)
            and np.greater_equal(waits, self.every).any(),
            "budget": any(money[n] > at(self.budget, step + n) for n in range(2)),
            "flood": total > self.limit,
        }
        following = {
            shown: (one.sum(), (step + 1, one / one.sum(), looks.any(), money[1], waits))
            for shown, one in seen.items()
            if one.any()
        }
        return cost, money, total, {name for name in is_broken if is_broken[name]}, following

    def optimum(self, horizon, state=None):
        """Of all policies that keep every demand after every history."""
        state, best = state or self.start(), np.inf
        if state[0] == horizon:
            return 0.0
        for actions in product(range(4), repeat=len(self.every)):
            cost, _, _, broken, following = self.step(state, actions)
            if not broken:
                later = sum(p * self.optimum(horizon, one) for p, one in following.values())
                best = min(best, cost + self.discount * later)
        return best
