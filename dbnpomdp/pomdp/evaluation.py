"""The expected total of a policy, summed over its tree of outcomes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dbnpomdp.errors import InputError
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.data import Objective
from dbnpomdp.pomdp.forest import Forest
from dbnpomdp.pomdp.model import POMDP
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.tables import Floats, Integers

_MOST_BELIEFS = 20_000
_REPEATS = 8
_STUDENT_95 = 2.365  # for _REPEATS - 1 degrees of freedom
LAST_WEIGHT = 1e-9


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
    forest = Forest.of(pomdp, batch.as_batch_rule(pomdp, policy), horizon, seed, LAST_WEIGHT)
    return evaluate_each(forest, np.zeros(1, dtype=np.int64), max_beliefs)[0]


def evaluate_each(forest: Forest, memories: Integers, max_beliefs: int) -> list[Evaluation]:
    """Evaluate the forest's rule from each of several first memories."""
    tables, whole = forest.walk_exactly(memories, max_beliefs)
    repeated = forest.walk_thinned(np.repeat(memories[~whole], _REPEATS), max_beliefs // 4)
    runs = iter(repeated.reshape(-1, _REPEATS, *tables.shape[1:]))
    return [
        _summarise(forest, table[None] if exact else next(runs))
        for table, exact in zip(tables, whole, strict=True)
    ]


def _summarise(forest: Forest, runs: Floats) -> Evaluation:
    """Join the tables of repeated thinned walks, or take that of the one exact walk."""
    pomdp, exact = forest.pomdp, len(runs) == 1
    totals, table = forest.totals(runs), runs.mean(axis=0)
    error = 0.0 if exact else _STUDENT_95 * float(totals.std(ddof=1)) / math.sqrt(len(runs))
    amounts = dict(zip(pomdp.terms, table.T, strict=False))
    return Evaluation(
        pomdp.objective,
        mean=float(totals.mean()),
        ci95=error + (_bound_after(pomdp, forest.steps) if forest.endless else 0.0),
        exact=exact,
        split={term: float(forest.discounts @ by_step) for term, by_step in amounts.items()},
        amounts=amounts,
        action_probabilities=table[:, len(amounts) :],
    )


def _bound_after(pomdp: POMDP, steps: int) -> float:
    """The most that all steps from ``steps`` on can add to the total, or take from it."""
    largest = sum(float(np.abs(term.pool).max()) for term in pomdp.terms.values())
    return largest * pomdp.discount**steps / (1 - pomdp.discount)
