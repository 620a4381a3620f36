"""One-way sensitivity analysis: the optimum and its policy, as one cost is scaled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dbnpomdp.analysis.series import GAP, Series
from dbnpomdp.arguments import checked_choice, checked_floats, checked_instance, refusal
from dbnpomdp.display import Table, card
from dbnpomdp.pomdp import POMDP, Evaluation, Label, Objective, Policy, evaluate, utilities
from dbnpomdp.pomdp.model import A_MODEL
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers import Solution

_MAX_FACTORS = 200
_BELIEFS = 2000  # in a step of each policy's evaluation


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What ``sweep_cost`` returns. Each array has an entry for each of ``factors``.

    Attributes
    ----------
    term : str
    objective : {"cost", "reward"}
    factors : ndarray
        In rising order, with 1 among them.
    lower, upper : ndarray
        Proved bounds on the optimum.
    kept, kept_ci95 : ndarray
        The total of keeping the policy for the factor 1, and its 95% half-width.
    policies : tuple of Policy
        The best found. Their vectors may hold the totals at a neighbouring factor.
    split : dict of str to ndarray
        Each term's part of that policy's total, with the factor applied.
    uses : dict of dict of ndarray
        ``uses[decision][choice]`` is how many times that policy is expected to make that choice.
    is_endless : bool
        Whether the model runs for ever. Step t then counts ``discount ** t`` in ``uses``.
    exact : bool
        Whether ``kept``, ``split`` and ``uses`` follow every outcome, or are estimates.
    """

    term: str
    objective: Objective
    factors: Floats
    lower: Floats
    upper: Floats
    kept: Floats
    kept_ci95: Floats
    policies: tuple[Policy, ...]
    split: Mapping[str, Floats]
    uses: Mapping[str, Mapping[Label, Floats]]
    is_endless: bool
    exact: bool

    @property
    def table(self) -> pd.DataFrame:
        """A row for each factor. The columns are in groups: optimum, kept, split and uses."""
        groups: dict[str, Mapping[Any, Floats]] = {
            "optimum": {"lower": self.lower, "upper": self.upper},
            "kept": {"mean": self.kept, "ci95": self.kept_ci95},
            "split": self.split,
            **{f"uses of {decision}": own for decision, own in self.uses.items()},
        }
        columns = {(group, key): one for group, own in groups.items() for key, one in own.items()}
        return pd.DataFrame(columns, pd.Index(self.factors, name="factor"))

    def __repr__(self) -> str:
        first, last = self.factors[[0, -1]]
        return f"<Sweep of {self.term!r}: {len(self.factors)} factors from {first:g} to {last:g}>"

    def _repr_html_(self) -> str:
        table = self.table
        headings = ["factor", *(f"{group}: {key}" for group, key in table.columns)]
        return card(f"Sweep of {self.term!r}", Table(headings, list(table.itertuples())))


def sweep_cost(
    pomdp: POMDP,
    term: str,
    factors: ArrayLike = (0.25, 0.5, 1, 2, 4),
    *,
    time_limit: float | None = 10.0,
    **options: Any,
) -> Sweep:
    """Solve again with one cost or reward scaled by each factor, and say what changes.

    Each solve starts from its neighbour's. A policy's total is linear in the factor, so the optimal
    cost is concave in it, and the bounds at one factor tighten those at the others.

    Parameters
    ----------
    pomdp : POMDP
    term : str
        The name of one of ``pomdp.terms``.
    factors : array_like, default (0.25, 0.5, 1, 2, 4)
        Each is 0 or more. The factor 1 is always added.
    time_limit : float or None, default 10
        Seconds, shared among the solves. Evaluating their policies comes on top.
    **options
        Those of ``solve``, but for ``start``: use ``pomdp.with_start``. The ``gap`` is 0.001
        unless given.

    Returns
    -------
    Sweep
        Its ``table`` has the bounds on the optimum, the total of keeping the original policy, the
        total's split among the terms, and how often each action is taken.

    Examples
    --------
    >>> from dbnpomdp import Term
    >>> pump = POMDP.from_arrays([[[1]]] * 2, cost=[[0], [0]], discount=1, horizon=1)
    >>> costs = {"risk": Term.from_array([[3], [0]]), "premium": Term.from_array([[0], [4]])}
    >>> sweep = sweep_cost(pump.with_terms(costs), "risk", [1, 2])
    >>> sweep.upper, sweep.kept
    (array([3., 4.]), array([3., 6.]))
    """
    pomdp = checked_instance("pomdp", pomdp, POMDP, A_MODEL).flattened()
    term, scales = checked_choice("The term", term, pomdp.terms), _checked_factors(factors)
    series = Series(len(scales), time_limit, {"gap": GAP, **options})
    own, sign = pomdp.terms[term], pomdp.cost_sign
    with np.errstate(over="ignore"):  # with_terms refuses what is not finite
        scaled = [utilities.scaled(own, scale) for scale in scales]
    models = [pomdp.with_terms({**pomdp.terms, term: one}) for one in scaled]

    def evaluated(model: POMDP, policy: Policy) -> Evaluation:
        return evaluate(model, policy, max_beliefs=_BELIEFS, seed=options.get("seed", 0))

    one = int(np.searchsorted(scales, 1))
    solutions = _solved(models, one, series)
    found = [evaluated(pomdp, solution.policy) for solution in solutions]
    # The total of each policy (rows) at each factor.
    totals = np.array([each.mean + (scales - 1) * each.split[term] for each in found])
    lower, upper = np.sort([[sign * s.lower, sign * s.upper] for s in solutions]).T
    best = np.arange(len(scales))
    for row, each in enumerate(found):
        if each.exact and pomdp.horizon is not None:  # with none, the walk leaves out a tail
            best = np.where(sign * totals[row] < upper, row, best)
            upper = np.minimum(upper, sign * totals[row])
    lower = np.minimum(_concave_envelope(scales, lower), upper)
    lower, upper = np.sort([sign * lower, sign * upper], axis=0)

    one = int(best[one])
    errors = found[one].ci95 * np.maximum(scales, 1)
    if not found[one].exact:  # the same seed gives the same walk, and so the same totals
        errors = np.array([evaluated(model, solutions[one].policy).ci95 for model in models])
    split = {name: np.array([found[row].split[name] for row in best]) for name in pomdp.terms}
    is_endless = pomdp.horizon is None and pomdp.ending is None
    uses = np.array([_uses(pomdp, found[row], is_endless) for row in best])
    return Sweep(
        term=term,
        objective=pomdp.objective,
        factors=scales,
        lower=lower,
        upper=upper,
        kept=totals[one],
        kept_ci95=errors,
        policies=tuple(solutions[row].policy for row in best),
        split={**split, term: scales * split[term]},
        uses={
            v.name: dict(zip(v.states, pomdp.actions.marginal(uses, v.name).T, strict=True))
            for v in pomdp.actions.variables
        },
        is_endless=is_endless,
        exact=all(each.exact for each in found),
    )


def _checked_factors(factors: ArrayLike) -> Floats:
    given = checked_floats("factors", factors)
    is_valid = np.isfinite(given) & (given >= 0)
    if given.ndim != 1 or not 0 < given.size <= _MAX_FACTORS or not is_valid.all():
        wanted = f"a list of 1 to {_MAX_FACTORS} numbers of 0 or more, such as [0.5, 2]"
        raise refusal("factors", factors, wanted)
    return np.union1d(given, [1.0])


def _solved(models: list[POMDP], first: int, series: Series) -> list[Solution]:
    """From the model at ``first`` outwards, each warm started from the one before."""
    found = {first: series.solve(models[first])}
    for row in [*range(first + 1, len(models)), *reversed(range(first))]:
        found[row] = series.solve(models[row], found[row - 1 if row > first else row + 1])
    return [found[row] for row in range(len(models))]


def _concave_envelope(x: Floats, y: Floats) -> Floats:
    """The least concave function that is at least ``y``: the highest chord over each point."""
    raised = y.copy()
    for i in range(1, len(x) - 1):
        shares = (x[i] - x[:i, None]) / (x[i + 1 :] - x[:i, None])
        raised[i] = max(y[i], (y[:i, None] + shares * (y[i + 1 :] - y[:i, None])).max())
    return raised


def _uses(pomdp: POMDP, found: Evaluation, is_endless: bool) -> Floats:
    chances = found.action_probabilities[pomdp.first_step :]
    return np.asarray((pomdp.discount if is_endless else 1.0) ** np.arange(len(chances)) @ chances)
