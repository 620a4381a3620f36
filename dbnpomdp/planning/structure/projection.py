"""The years ahead of a stock of rated components, as means over sampled histories.

No single course can stand for them. On the likeliest, each component keeps its rating from year to
year, so the stock would never deteriorate and would need no work.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp.system import BatchPolicy, Beliefs, Indices, rollout
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.spending import budget_in, is_closed, mean_spending, mean_work, yearly_prices
from dbnpomdp.solvers.systems.evaluation import ESTIMATING, Evaluator

# Many components average out by themselves, so they need fewer histories.
_HISTORIES_OF_COMPONENTS, _FEWEST_HISTORIES, _MOST_HISTORIES = 100_000, 32, 400
_EARLY_LIKELY_LATE = 0.1, 0.5, 0.9


class NextRepair(NamedTuple):
    """A component's likeliest next ``repair``, with its ``year`` and what it costs then.

    In four histories of five, the next repair comes from ``earliest`` to ``latest``. That is
    ``None`` if it may not come before the horizon.
    """

    repair: str
    year: int
    cost: float
    earliest: int
    latest: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """Arrays by year run from the ``start`` to the horizon itself. Money is not discounted.

    ``shares[year, condition]`` are of the stock's quantity, before that year's repairs. By name,
    each repair and inspection has its ``counts`` and ``costs``. The ``spending`` adds campaigns,
    and what the log has ``spent`` in the first year. By ``[history, component]``, the next repair
    comes in ``next_years``, which is the horizon for none, and is ``next_kinds``, counted from 1.
    """

    start: StructureState
    shares: Floats
    counts: dict[str, Floats]
    costs: dict[str, Floats]
    spending: Floats
    spent: float
    next_years: Indices
    next_kinds: Indices
    share_over_budget: float

    @classmethod
    def of(cls, start: StructureState, policy: BatchPolicy, spent: float) -> Self:
        """The same for the same state."""
        model, system, first = start.model, start.model.system, start.step
        count = np.clip(_HISTORIES_OF_COMPONENTS // len(model), _FEWEST_HISTORIES, _MOST_HISTORIES)
        batches = Evaluator(start.beliefs).environments(int(count), (ESTIMATING, 0))
        shares = np.zeros((model.horizon + 1, len(model.case.conditions or ())))
        actions = np.zeros((model.horizon, len(model), len(system.actions)))
        calls, over, years, kinds = np.zeros((model.horizon, system.campaigns.count)), 0.0, [], []
        for batch in batches:
            weights = batch.weights / len(batches)
            shape, is_over = (len(weights), len(model)), np.zeros(len(weights), dtype=bool)
            years.append(np.full(shape, model.horizon, dtype=np.int32))
            kinds.append(np.zeros(shape, dtype=np.int32))
            for now in rollout(start.beliefs, policy, batch):
                step, (history, one, action) = now.beliefs.step, now.acting
                shares[step] += _shares(model, now.beliefs, weights)
                np.add.at(actions[step], (one, action), weights[history])
                calls[step] += weights @ now.calls
                is_over |= now.excess.any(axis=1)
                repair = system.actions.repair_of[action]
                is_next = (repair > 0) & (kinds[-1][history, one] == 0)
                where = history[is_next], one[is_next]
                years[-1][where], kinds[-1][where] = step, repair[is_next]
            shares[-1] += _shares(model, now.beliefs, weights)  # which have moved on
            over += float(weights @ is_over)
        names, work = system.campaigns.names, mean_work(model, actions)
        spending = mean_spending(model, work, calls.reshape(len(calls), -1, len(names)), names)
        counts = {name: one.counts[first:] for name, one in work.items()}
        costs = {name: one.costs[first:] for name, one in work.items()}
        spending[first] += spent
        money, next_repairs = (costs, spending[first:], spent), (np.vstack(years), np.vstack(kinds))
        return cls(start, shares[first:], counts, *money, *next_repairs, over)

    @property
    def model(self) -> StructureModel:
        return self.start.model

    @property
    def years(self) -> range:
        return range(self.start.step, self.model.horizon + 1)

    @property
    def histories(self) -> int:
        return len(self.next_years)

    def years_with(self, names: Iterable[str] | None = None) -> list[int]:
        """Those with half a job or more on average: of these names, or of any."""
        jobs = np.zeros(len(self.years))
        jobs += sum(self.counts[name] for name in (self.counts if names is None else names))
        return [year for year, mean in zip(self.years, jobs, strict=True) if mean >= 0.5]

    @cached_property
    def budget(self) -> Floats | None:
        amounts = [budget_in(self.model.case, year) for year in self.years]
        return None if None in amounts else np.array(amounts)

    @cached_property
    def other_spending(self) -> Floats:
        """What the ``costs`` leave out: campaigns, and the log's work."""
        rest = self.spending - sum(self.costs.values())
        return np.where(rest > 1e-9 * self.spending, rest, 0.0)

    @cached_property
    def shares_left_alone(self) -> Floats:
        """With no further repair. No finding changes a mean, so one history with none gives it."""
        beliefs, idle = self.start.beliefs.repeated(), self.model.no_codes()[None]
        shares = [_shares(self.model, beliefs, np.ones(1))]
        for _ in self.years[1:]:
            beliefs.advance(beliefs.forecast(beliefs.with_made(idle)), idle)
            shares.append(_shares(self.model, beliefs, np.ones(1)))
        return np.array(shares)

    @cached_property
    def next_repairs(self) -> dict[int, NextRepair]:
        """For each component that is likely to get one.

        Its year is the first by which a repair is more likely than not, and which has its campaign
        and money for it. Medians alone would crowd some years past their budget, so the less likely
        then move on. One that is made though no year could pay for it is forced, and stays.
        """
        model, names, years = self.model, list(self.model.system.actions.repairs), self.years[:-1]
        early, likely, late = np.quantile(
            self.next_years, _EARLY_LIKELY_LATE, axis=0, method="inverted_cdf"
        ).tolist()
        uses = [(self.next_kinds == kind + 1).sum(axis=0) for kind in range(len(names))]
        kinds = np.argmax(uses, axis=0) if names else np.zeros(len(model), dtype=int)
        prices = [yearly_prices(model, name, years) for name in names]
        rooms = np.full(len(self.years), np.inf) if self.budget is None else self.budget
        rooms = rooms - self.spending + sum(self.costs[name] for name in names)
        most = np.inf if self.budget is None else self.budget.max()
        found: dict[int, NextRepair] = {}
        for place, year in enumerate(years):
            chances, left = (self.next_years <= year).mean(axis=0), rooms[place]
            due = [one for one in range(len(model)) if likely[one] <= year and one not in found]
            for one in sorted(due, key=lambda one: -chances[one]):
                name, cost = names[kinds[one]], float(prices[kinds[one]][one, place])
                fits = cost <= left or cost > most or not place  # this year's are decided
                if fits and not is_closed(model, one, name, year):
                    left -= cost
                    latest = max(late[one], year) if late[one] < model.horizon else None
                    found[one] = NextRepair(name, year, cost, early[one], latest)
        return found

    @cached_property
    def soonest_first(self) -> list[int]:
        """The components by the year of their next repair, and then by its mean."""
        found, means = self.next_repairs, self.next_years.mean(axis=0)
        years = [found[one].year if one in found else self.years[-1] for one in range(len(means))]
        return np.lexsort((means, years)).tolist()

    @cached_property
    def named_spending(self) -> Floats:
        """The part of each year's money that the ``next_repairs`` take."""
        spending = np.zeros(len(self.years))
        for one in self.next_repairs.values():
            spending[one.year - self.start.step] += one.cost
        return spending

    def summary(self) -> dict[str, Any]:
        def by_name(names: Iterable[str], rows: Iterable[Floats]) -> dict[str, list[float]]:
            return {name: row.tolist() for name, row in zip(names, rows, strict=True)}

        conditions = self.model.case.conditions or ()
        return {
            "years": list(self.years),
            "histories": self.histories,
            "counts": by_name(self.counts, self.counts.values()),
            "costs": by_name(self.costs, self.costs.values()),
            "spending": self.spending.tolist(),
            "budget": None if self.budget is None else self.budget.tolist(),
            "share_over_budget": None if self.budget is None else self.share_over_budget,
            "shares": by_name(conditions, self.shares.T),
            "shares_with_no_repairs": by_name(conditions, self.shares_left_alone.T),
        }


def _shares(model: StructureModel, beliefs: Beliefs, weights: Floats) -> Floats:
    """Of each condition, summed over the episodes with these weights."""
    quantities = np.outer(weights, model.quantities / model.quantities.sum())
    of_rows = np.bincount(beliefs.row_of.ravel(), quantities.ravel(), beliefs.count)
    return of_rows @ beliefs.rows.marginal[: beliefs.count]
