"""Where the lookahead on a grid goes, and how far its cost lies above the grid's bound."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import NONE, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.product.ledger import distinct_rows
from dbnpomdp.solvers.systems.product.points import Points, points_of
from dbnpomdp.solvers.systems.product.step import Axis, Step

# In a sample, a belief off the policy's way counts this much, and chances go as this power.
_OFF_POLICY, _POWER = 0.1, 0.7
# No regret is taken for less than this share of their mean.
_LEAST_REGRET = 0.03
# So many episodes stand for the other components when one component's nodes are chosen.
_KEPT_EPISODES = 16


class Weighted(NamedTuple):
    """Beliefs of one kind, with three ``weights[point]`` that say what it costs to underrate them.

    The first is how often the policy meets one. The second is how often it would by another action,
    which it will take once the error passes that action's regret r. The excess over r is at most
    the error's square over 4 r, and the third weight is the second over 4 r.
    """

    points: Points
    weights: Floats

    @classmethod
    def joined(cls, parts: Sequence["Weighted"]) -> "Weighted":
        points, places = Points.joined([one.points for one in parts]).distinct()
        weights = np.concatenate([one.weights for one in parts])
        return cls(points, np.column_stack([np.bincount(places, one) for one in weights.T]))

    @property
    def sizes(self) -> Floats:
        """One weight for each point."""
        return self.weights[:, 0] + _OFF_POLICY * self.weights[:, 1] + 1e-100

    def times(self, factor: float) -> "Weighted":
        return Weighted(self.points, factor * self.weights)

    def thinned(self, most: int, random: np.random.Generator) -> "Weighted":
        """Priority sampling (Duffield, Lund and Thorup, 2007), which keeps the expected weights."""
        if self.points.size <= most:
            return self
        sizes = self.sizes**_POWER
        priorities = sizes / (1 - random.random(self.points.size))
        order = np.argsort(-priorities)
        chances = np.minimum(sizes[order[:most]] / priorities[order[most]], 1)
        return Weighted(
            self.points.take(order[:most]), self.weights[order[:most]] / chances[:, None]
        )


class Visits(NamedTuple):
    """The beliefs at a step's start: each kind's, and each component's in some ``episodes``."""

    by_kind: list[Weighted]
    episodes: list[Points]

    @classmethod
    def pooled(
        cls, parts: Sequence["Visits"], shares: np.ndarray, most: int, random: np.random.Generator
    ) -> "Visits":
        by_kind = [
            Weighted.joined([*map(Weighted.times, own, shares)]).thinned(most, random)
            for own in zip(*(one.by_kind for one in parts), strict=True)
        ]
        drawn = random.choice(len(parts), _KEPT_EPISODES, p=shares / shares.sum())
        places = drawn * _KEPT_EPISODES + np.arange(_KEPT_EPISODES)
        each = zip(*(one.episodes for one in parts), strict=True)
        return cls(by_kind, [Points.joined(own).take(places) for own in each])


def follow(
    evaluator: Evaluator,
    steps: Sequence[Step],
    episodes: int,
    most: int,
    random: np.random.Generator,
    exploration: float = 0.0,
) -> tuple[list[Visits], Floats]:
    """The visits of each step but the first, with the ``most`` beliefs, and each episode's slack.

    That is the discounted sum of the lookahead's value less the grid's. Its mean is what the policy
    costs more than the bound, since the values in between cancel. No limit is kept here, and a
    component takes a random action with the probability ``exploration``.
    """
    model, slacks, visits = evaluator.model, np.zeros(episodes), []
    points, places = points_of(evaluator.start, np.zeros(1, dtype=np.intp))
    places, ledger = places.repeat(episodes, axis=0), steps[0].ledger
    known = ledger.state_of(evaluator.start).repeat(episodes, axis=0)
    by_kind: list[Weighted] = []
    expected = np.zeros(episodes)
    for number, step in enumerate(steps):
        evaluator.clock.check()
        axes = [*map(step.axis, model.kinds, points)]
        allowed = [one.outcomes.allowed[own] for one, own in zip(axes, places.T, strict=True)]
        first, alike = distinct_rows(np.column_stack([known, places]))
        values = step.action_values(known[first], axes, places[first], evaluator.map)
        values = step.offered(values, known[first], [one[first] for one in allowed])
        if number:
            slack = values.reshape(len(first), -1).min(axis=1)[alike] - expected
            slacks += model.discount**number * slack
            odds = np.abs(slack) + np.abs(slack).mean() + 1e-100
            drawn = places[random.choice(episodes, _KEPT_EPISODES, p=odds / odds.sum())]
            visits.append(Visits(by_kind, [*map(Points.take, points, drawn.T)]))
        if number == len(steps) - 1:
            break
        best = values.reshape(len(first), -1).argmin(axis=1)[alike]
        actions = np.column_stack(np.unravel_index(best, values.shape[1:]))
        for own, taken in zip(allowed, actions.T, strict=True):
            np.copyto(taken, _one_of(own, random), where=random.random(episodes) < exploration)
        children = _drawn(model, axes, places, actions, random)
        known = ledger.after(step.number, known, actions)
        expected = step.later_values(known, axes, children)
        regrets = [one[alike] for one in _regrets(values)]
        following = [*map(_following, axes, places.T, actions.T, regrets)]
        by_kind = [
            Weighted.joined([following[n] for n in own]).thinned(most, random)
            for own in members_of(model)
        ]
        for place, axis in enumerate(axes):
            kept, places[:, place] = np.unique(children[:, place], return_inverse=True)
            points[place] = axis.outcomes.children.take(kept)
    return visits, slacks


def members_of(model: SystemModel) -> list[np.ndarray]:
    return [np.flatnonzero(model.kinds == kind) for kind in range(model.kind_count)]


def _one_of(weights: np.ndarray, random: np.random.Generator) -> np.ndarray:
    sums = weights.cumsum(axis=1)
    return np.asarray((sums < sums[:, -1:] * (1 - random.random((len(sums), 1)))).sum(axis=1))


def _drawn(
    model: SystemModel,
    axes: Sequence[Axis],
    places: np.ndarray,
    actions: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """``[episode, component]``: children, drawn given a z that is drawn from the belief."""
    masses = [axis.points.masses[own] for axis, own in zip(axes, places.T, strict=True)]
    z, drawn = _one_of(reduce(np.multiply, masses, model.factor.weights), random), []
    for axis, own, taken in zip(axes, places.T, actions.T, strict=True):
        children, outcomes = axis.outcomes.child_of[own, taken], axis.outcomes
        chances = outcomes.chances[children] * outcomes.children.masses[children, z[:, None]]
        drawn.append(children[np.arange(len(own)), _one_of(chances * (children != NONE), random)])
    return np.column_stack(drawn)


def _regrets(values: Floats) -> list[Floats]:
    """For each component, ``[belief, action]``: what the best joint action with it costs more."""
    regrets, rest = [], np.ascontiguousarray(np.moveaxis(values, 0, -1))
    while rest.ndim > 1:
        least = rest.reshape(len(rest), -1, len(values)).min(axis=1)
        regrets.append((least - least.min(axis=0)).T)
        rest = rest.min(axis=0)
    return regrets


def _following(axis: Axis, places: np.ndarray, actions: np.ndarray, regrets: Floats) -> Weighted:
    outcomes, is_taken = axis.outcomes, actions[:, None] == np.arange(regrets.shape[1])
    least = _LEAST_REGRET * regrets[np.isfinite(regrets)].mean() + 1e-30
    each = np.stack([is_taken, ~is_taken, ~is_taken / (4 * (regrets + least))], axis=-1)
    sums = np.zeros((*outcomes.allowed.shape, 3))
    np.add.at(sums, places, each / len(places))
    point, action, _ = np.nonzero(outcomes.child_of != NONE)
    return Weighted(outcomes.children, sums[point, action] * outcomes.chances[:, None])
