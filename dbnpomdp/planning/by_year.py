"""A structure's spending and its probability of collapse, year by year."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from dbnpomdp.planning.course import Course
from dbnpomdp.planning.decision import Decision, demands_by_year
from dbnpomdp.pomdp.system import Estimate, Reason, SystemModel
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.spending import (
    Bill,
    bills,
    budget_in,
    excess_over_budget,
    mean_spending,
    mean_work,
    spent_in,
)
from dbnpomdp.records.state import Model, State


class Violations(NamedTuple):
    """The shares of lives that ever pass the limit on collapse, and the budget, if there is one."""

    past_limit: float | None = None
    over_budget: float | None = None

    @classmethod
    def of(cls, estimate: Estimate, system: SystemModel) -> Self:
        if (found := estimate.compliance) is None:
            return cls()
        return cls(
            min(float(found.ever_past_limit), 1.0) if system.has_system_limit else None,
            min(float(found.ever_over_budget), 1.0) if system.demands.budget else None,
        )


@dataclass(frozen=True, eq=False, repr=False)
class ByYear:
    """Along the ``course`` on which nothing new is found, and over the ``estimate``'s histories.

    Arrays begin with the plan's first year. Money is not discounted, and leaves out what the log
    holds. Probabilities have no margin.
    """

    start: State
    course: Course
    decide: Callable[[State], Decision]
    estimate: Estimate
    system: SystemModel

    @property
    def model(self) -> Model:
        return self.start.model

    @cached_property
    def years(self) -> range:
        """The horizon's own year counts only if an inspection may fall in it."""
        first, horizon = self.start.step, self.model.case.longest_age
        is_used = self._expected_spending[horizon] or spent_in(horizon, self.bills)
        return range(first, horizon + bool(is_used))

    @cached_property
    def bills(self) -> list[Bill]:
        return bills(self.model, self.course.entries, self._logged)

    @cached_property
    def _logged(self) -> list[Bill]:
        return bills(self.model, self.model.log)

    @property
    def spent(self) -> float:
        """What the log's work has cost in the first year."""
        return spent_in(self.start.step, self._logged)

    @cached_property
    def spending(self) -> Floats:
        return np.array([spent_in(year, self.bills) for year in self.years])

    @property
    def expected_spending(self) -> Floats:
        return self._expected_spending[self.years]

    @cached_property
    def _expected_spending(self) -> Floats:
        estimate, names = self.estimate, self.system.campaigns.names
        calls = estimate.campaigns.reshape(len(estimate.campaigns), -1, len(names))
        return mean_spending(self.model, mean_work(self.model, estimate.actions), calls, names)

    @cached_property
    def budget(self) -> Floats | None:
        amounts = [budget_in(self.model.case, year) for year in self.years]
        return None if None in amounts else np.array(amounts)

    @cached_property
    def excess(self) -> dict[int, float]:
        """By year, how far the course passes the budget, with what the log has spent."""
        own = [*self._logged, *self.bills]
        over = {y: excess_over_budget(self.model.case, y, spent_in(y, own)) for y in self.years}
        return {year: excess for year, excess in over.items() if excess}

    @property
    def excess_for(self) -> dict[int, Reason]:
        """For each such year, what forces work in it."""
        return self._along_course[1]

    @cached_property
    def _along_course(self) -> tuple[Floats, dict[int, Reason]]:
        """All that needs the states, in one pass: a large structure's are too big to keep."""
        collapse, forcing = [], dict.fromkeys(self.excess, Reason.CHOSEN)
        for state, actions in zip(self.states(), self.course.actions, strict=True):
            collapse.append(state.collapse(actions) if self.has_collapse else 0.0)
            if years := forcing.keys() & {state.step, state.step + 1}:
                demands = demands_by_year(state, self.decide(state))
                forcing |= {year: forcing[year] | demands[year] for year in years}
        return np.array(collapse), forcing

    @property
    def has_demands(self) -> bool:
        """Whether the case has a collapse, a budget or kinds of campaign."""
        structure = self.model.case.structure
        return (
            self.has_collapse or self.budget is not None or bool(structure and structure.campaigns)
        )

    @property
    def has_collapse(self) -> bool:
        structure = self.model.case.structure
        return bool(structure and structure.collapse)

    @property
    def collapse_probability(self) -> Floats | None:
        """For each year before the horizon, after its repairs."""
        return self._along_course[0] if self.has_collapse else None

    @property
    def is_proved(self) -> bool:
        """Whether the limit on collapse is kept whatever is found."""
        return self.system.has_system_limit and self.system.keeps_system_limit

    @property
    def years_past_limit(self) -> list[int]:
        """Those in which the course passes the limit on collapse."""
        figures = () if self.collapse_probability is None else self.collapse_probability
        pairs = zip(self.years, figures, strict=False)
        return [year for year, figure in pairs if self.model.passes_collapse_limit(figure)]

    @property
    def highest_later_share(self) -> float:
        """Of the histories, the most that are past that limit in one year after the first."""
        found = self.estimate.compliance
        return float(found.past_limit[self.start.step + 1 :].max(initial=0)) if found else 0.0

    @property
    def expected_collapse_probability(self) -> Floats | None:
        found = self.estimate.compliance
        return found.limited_sum[self.start.step :] if found and self.has_collapse else None

    @property
    def violations(self) -> Violations:
        return Violations.of(self.estimate, self.system)

    @property
    def expected_excess(self) -> Floats | None:
        found = self.estimate.compliance
        return found.excess[self.years] if found and self.budget is not None else None

    def summary(self) -> dict[str, Any]:
        (past_limit, over_budget), excess = self.violations, self.excess
        has_limit = past_limit is not None
        lists = {
            "collapse_probability": self.collapse_probability,
            "expected_collapse_probability": self.expected_collapse_probability,
            "spending": self.spending,
            "expected_spending": self.expected_spending,
            "budget": self.budget,
            "excess": None if self.budget is None else [excess.get(y, 0.0) for y in self.years],
        }
        return {
            **{key: None if one is None else [*map(float, one)] for key, one in lists.items()},
            "spent": self.spent,
            "share_over_budget": over_budget,
            "collapse_limit": self.model.collapse_limit if has_limit else None,
            "collapse_margin": self.model.collapse_margin,
            "collapse_limit_proved": self.is_proved if has_limit else None,
            "share_past_collapse_limit": past_limit,
        }

    def states(self) -> Iterator[State]:
        state, course = self.start, self.course
        yield state
        for actions, outcomes in zip(course.actions[:-1], course.outcomes, strict=False):
            yield (state := state.stepped(actions, outcomes)[0])
