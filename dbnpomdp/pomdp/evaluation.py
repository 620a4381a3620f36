"""The expected total of a policy, summed over its tree of outcomes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.model import POMDP, Objective
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.simulation import random_generator, steps_to_fade
from dbnpomdp.pomdp.tables import Floats, Integers

_MOST_BELIEFS = 20_000
_FEWEST_BELIEFS = 8
_REPEATS = 8
_STUDENT_95 = 2.365  # for _REPEATS - 1 degrees of freedom
_LAST_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """A policy's discounted total, ``mean``, and its ``split`` among the model's terms.

    ``exact`` says that every branch was followed. Otherwise ``mean`` is an estimate without bias,
    within ``ci95`` with 95% confidence. With an infinite horizon, ``ci95`` also holds a bound on
    the steps left out, whose discount is below 1e-9.

    ``amounts[term][t]`` is the expected undiscounted amount of step t, and
    ``action_probabilities[t, a]`` the probability of taking action a in it.
    """

    objective: Objective
    mean: float
    ci95: float
    exact: bool
    split: Mapping[str, float]
    amounts: Mapping[str, Floats]
    action_probabilities: Floats

    def __repr__(self) -> str:
        error = ", exact" if self.exact else f" ± {self.ci95:.2g}"
        return f"<Evaluation: {self.objective} {self.mean:.6g}{error}>"


def evaluate(
    pomdp: POMDP,
    policy: DecisionRule,
    *,
    horizon: int | None = None,
    max_beliefs: int | None = None,
    seed: int = 0,
) -> Evaluation:
    """Follow every outcome of any object with a method ``action(belief)``.

    Where a step has more than ``max_beliefs`` outcomes (by default, as many as fit in modest
    memory), the unlikely ones are thinned at random, several times over, and the result says how
    precise it is. ``horizon`` ends the tree before the model does.
    """
    if max_beliefs is None:
        max_beliefs = min(_MOST_BELIEFS, batch.rows_that_fit(pomdp))
    elif not isinstance(max_beliefs, int | np.integer) or max_beliefs < 1:
        raise InputError(f"max_beliefs is {max_beliefs!r}. Give a whole number, 1 or more.")
    finite = batch.steps_to_run(pomdp, horizon)
    steps = finite or steps_to_fade(pomdp.discount, _LAST_WEIGHT)
    tree = _Tree(pomdp, batch.as_batch_rule(pomdp, policy), steps, random_generator(seed))

    trunk, crown = tree.walk(*batch.first_frontier(pomdp), max_beliefs)
    runs = [trunk]
    if crown is not None:
        # The far future of an endless model weighs little, and gets as few beliefs.
        fading = 1.0 if finite else pomdp.discount
        runs = [trunk + tree.walk_thinned(*crown, max_beliefs / 4, fading) for _ in range(_REPEATS)]

    terms, discounts = len(pomdp.terms), pomdp.discount ** np.arange(steps)
    totals = [float(discounts @ run[:, :terms].sum(axis=1)) for run in runs]
    error = 0.0 if crown is None else _STUDENT_95 * np.std(totals, ddof=1) / math.sqrt(_REPEATS)
    table = np.mean(runs, axis=0)
    return Evaluation(
        pomdp.objective,
        mean=float(np.mean(totals)),
        ci95=float(error) + (0.0 if finite else _bound_after(pomdp, steps)),
        exact=crown is None,
        split=dict(zip(pomdp.terms, (discounts @ table[:, :terms]).tolist(), strict=True)),
        amounts=dict(zip(pomdp.terms, table[:, :terms].T, strict=True)),
        action_probabilities=table[:, terms:],
    )


def thin(weights: Floats, count: int, rng: np.random.Generator) -> tuple[Integers, Floats]:
    """At most ``count`` positions, with new weights whose expectations are the old ones.

    Weights above a threshold are kept as they are, and the rest are sampled up to it, which adds
    the least variance (Fearnhead and Clifford, J. R. Stat. Soc. B 65, 2003).
    """
    possible = np.flatnonzero(weights)
    if len(possible) <= count:
        return possible, weights[possible]
    order = possible[np.argsort(weights[possible], kind="stable")]
    rising = weights[order]
    sums = np.cumsum(rising)
    # With the i + 1 lightest sampled, this many of them can stay.
    places = count - len(rising) + 1 + np.arange(len(rising))
    last = np.flatnonzero((places >= 1) & (rising * places <= sums))[-1]
    threshold = sums[last] / places[last]
    points = (np.arange(places[last]) + rng.random()) * threshold
    sampled = np.minimum(np.searchsorted(sums, points, side="right"), last)
    kept = np.concatenate([order[sampled], order[last + 1 :]])
    return kept, np.concatenate([np.full(len(sampled), threshold), rising[last + 1 :]])


@dataclass(frozen=True)
class _Tree:
    """Walks fill a table with a row for each step: the terms' amounts, then the actions' shares."""

    pomdp: POMDP
    rule: batch.BatchRule
    steps: int
    rng: np.random.Generator

    def walk(
        self, frontier: batch.Frontier, weights: Floats, most: int
    ) -> tuple[Floats, tuple[batch.Forecast, Floats] | None]:
        """Follow every outcome, and return those of the first step that has too many."""
        table = self._empty_table()
        while ahead := self._step(frontier, weights, table):
            outcomes, chances = ahead
            if len(chances) > most:
                return table, ahead
            frontier, rows = batch.follow(self.pomdp, self.rule, outcomes, np.arange(len(chances)))
            weights = np.bincount(rows, chances)
        return table, None

    def walk_thinned(
        self, outcomes: batch.Forecast, chances: Floats, most: float, fading: float
    ) -> Floats:
        """Go on from ``outcomes`` with about ``most`` beliefs, times ``fading`` in each step."""
        table = self._empty_table()
        while True:
            picks, kept = thin(chances, max(_FEWEST_BELIEFS, int(most)), self.rng)
            most *= fading
            frontier, rows = batch.follow(self.pomdp, self.rule, outcomes, picks)
            if not (ahead := self._step(frontier, np.bincount(rows, kept), table)):
                return table
            outcomes, chances = ahead

    def _step(
        self, frontier: batch.Frontier, weights: Floats, table: Floats
    ) -> tuple[batch.Forecast, Floats] | None:
        """Fill the step's row; unless it is the last, give its outcomes and their chances."""
        actions = batch.decide(self.rule, frontier)
        shares = np.bincount(actions, weights, minlength=len(self.pomdp.actions))
        table[frontier.step] = [*weights @ batch.amounts(self.pomdp, frontier, actions), *shares]
        if frontier.step + 1 == self.steps:
            return None
        outcomes = batch.forecast(self.pomdp, frontier, actions)
        return outcomes, weights[outcomes.parent] * outcomes.probability

    def _empty_table(self) -> Floats:
        return np.zeros((self.steps, len(self.pomdp.terms) + len(self.pomdp.actions)))


def _bound_after(pomdp: POMDP, steps: int) -> float:
    """The most that all steps from ``steps`` on can add to the total, or take from it."""
    largest = sum(float(np.abs(term.pool).max()) for term in pomdp.terms.values())
    return largest * pomdp.discount**steps / (1 - pomdp.discount)
