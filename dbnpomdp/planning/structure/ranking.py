"""The programme of a stock of rated components: this year's repairs in order, and what follows."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dbnpomdp.planning.decision import Decision, demands_by_year
from dbnpomdp.planning.structure.model import StructureModel
from dbnpomdp.planning.structure.projection import Projection
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry, Kind
from dbnpomdp.records.spending import Bill, bills, budget_in, is_closed, price, spent_in
from dbnpomdp.solvers.systems import never_affordable, ranked_repairs

if TYPE_CHECKING:
    from dbnpomdp.planning.structure.plan import StructurePlan

_DIGITS = 5  # gains are kept in single precision, so the rest is rounding


class RankedRepair(NamedTuple):
    """Made now, it is expected to ``gain`` so much beyond its ``cost``, against waiting a year."""

    component: int
    repair: str
    cost: float
    gain: float
    is_forced: bool
    waits: bool

    @property
    def gain_per_cost(self) -> float | None:
        return self.gain / self.cost if self.cost else None


class LastRating(NamedTuple):
    """From the log, or else from the register, which may leave out the ``year``."""

    rating: str
    year: int | None


@dataclass(frozen=True, eq=False, repr=False)
class RankedProgramme:
    """From the ``state`` to which the ``log`` has led. Repairs that it holds are not listed."""

    plan: "StructurePlan"
    state: StructureState
    decision: Decision
    log: tuple[Entry, ...]

    @property
    def model(self) -> StructureModel:
        return self.plan.model

    @property
    def year(self) -> int:
        return self.state.step

    @cached_property
    def repairs(self) -> list[RankedRepair]:
        """The forced, the others that are made, and those that wait; by gain for the money."""
        model, beliefs, found = self.model, self.state.beliefs, []
        ranked = ranked_repairs(beliefs, self.plan.policy.decide(beliefs))
        names = ["", *model.system.actions.repairs]
        made = model.system.actions.repair_of[self._actions]
        kinds = np.where(made > 0, made, ranked.repairs[0] * ranked.waits[0])
        kinds[list(self.state.repairs_made)] = 0
        for one in np.flatnonzero(kinds).tolist():
            name = names[kinds[one]]
            gain = float(ranked.gains[0, one]) * bool(kinds[one] == ranked.repairs[0, one])
            flags = bool(made[one] and self._is_forced(one)), not made[one]
            found.append(RankedRepair(one, name, self.cost_of(name, one), gain, *flags))
        return sorted(found, key=self._order)

    @cached_property
    def funded(self) -> list[RankedRepair]:
        return [one for one in self.repairs if not one.waits]

    @cached_property
    def waiting(self) -> list[RankedRepair]:
        return [one for one in self.repairs if one.waits]

    @cached_property
    def inspections(self) -> dict[str, list[int]]:
        """By technique, the components that are to have it next year."""
        booked = defaultdict(list)
        for one in np.flatnonzero(self._actions).tolist():
            for name in self.model.actions[self._actions[one]].inspections:
                booked[name].append(one)
        return dict(booked)

    @cached_property
    def bills(self) -> list[Bill]:
        """For this year's repairs, and next year's inspections."""
        repairs = (self._entry(one.repair, one.component) for one in self.funded)
        looks = (self._entry(name, one) for name, some in self.inspections.items() for one in some)
        return bills(self.model, [*repairs, *looks], self._logged)

    def cost_of(self, work: str, component: int) -> float:
        """Of a repair in this year, or of an inspection in the next."""
        return price(self.model, self._entry(work, component))

    @property
    def spent(self) -> float:
        """What the log's work has cost in this year."""
        return spent_in(self.year, self._logged)

    @property
    def spending(self) -> float:
        """All of this year's, with the log's."""
        return self.spent + spent_in(self.year, self.bills)

    @cached_property
    def largest_amount(self) -> float:
        return max(self.budget or 0, self.spending, *(one.cost for one in self.repairs))

    @property
    def budget(self) -> float | None:
        return budget_in(self.model.case, self.year)

    @property
    def demands(self) -> dict[int, Reason]:
        """What forces work in this year, and in the next."""
        return demands_by_year(self.state, self.decision._replace(actions=self._actions))

    @cached_property
    def conditions(self) -> Floats:
        """``[component, condition]``."""
        return self.state.conditions()

    @cached_property
    def last_ratings(self) -> dict[int, LastRating]:
        cases = enumerate(self.model.members)
        found = {
            one: LastRating(case.condition.last_rating, case.last_rated)
            for one, case in cases
            if case.condition and case.condition.last_rating
        }
        for entry in self._rows("inspection"):
            technique = self.model.case.inspections[entry.action]
            found[entry.component] = LastRating(technique.outcome_of(entry.outcome), entry.year)
        return found

    @cached_property
    def repaired_since(self) -> dict[int, Entry]:
        """Each logged repair that no rating has followed."""
        rated = {one: last.year or 0 for one, last in self.last_ratings.items()}
        rows = self._rows("repair")
        return {row.component: row for row in rows if row.year >= rated.get(row.component, 0)}

    @cached_property
    def groups(self) -> list[str]:
        """For each component, the group of its deterioration, if it has one."""
        return [getattr(case.deterioration, "group", None) or "" for case in self.model.members]

    @cached_property
    def worst_left(self) -> list[int]:
        """Those that get no repair this year, though they were last given the worst rating, or are
        likelier than not in the worst condition. The plan may take such a rating for a misreading.
        """
        worst, chances = (self.model.case.conditions or ())[-1], self.conditions[:, -1]
        rated = {one for one, last in self.last_ratings.items() if last.rating == worst}
        left = (rated - self.repaired_since.keys()) | set(np.flatnonzero(chances > 0.5).tolist())
        left -= {one.component for one in self.funded} | self.state.repairs_made.keys()
        return sorted(left, key=lambda one: (-chances[one], one))

    def has_closed_repairs(self, component: int) -> bool:
        """Whether any of its repairs needs a campaign that cannot be had this year."""
        model = self.model
        return any(is_closed(model, component, name, self.year) for name in model.case.repairs)

    def is_too_dear(self, one: RankedRepair) -> bool:
        return one.component in self.too_dear.get(one.repair, ())

    @cached_property
    def too_dear(self) -> dict[str, set[int]]:
        """By repair, the components for which it costs more than any year's budget."""
        table = never_affordable(self.model.system, self.year).T[1:]
        pairs = zip(self.model.case.repairs, table, strict=True)
        return {name: set(np.flatnonzero(flags).tolist()) for name, flags in pairs if flags.any()}

    @cached_property
    def projection(self) -> Projection:
        return Projection.of(self.state, self.plan.policy, self.spent)

    @property
    def mean_shares(self) -> dict[float, Floats]:
        """By the factor on the budget, each condition's share on average over the years."""
        return {one.factor: one.shares[self.year :].mean(axis=0) for one in self.plan.at_budgets}

    def summary(self) -> dict[str, Any]:
        """Ready for JSON. Years are those of service."""
        ids, names = self.model.ids, self.model.case.conditions or ()
        ranked = [
            {
                "rank": rank, "id": ids[one.component], "repair": one.repair, "cost": one.cost,
                "gain": one.gain, "gain_per_cost": one.gain_per_cost, "forced": one.is_forced,
                "waits": one.waits,
            }
            for rank, one in enumerate(self.repairs, start=1)
        ]  # fmt: skip
        ratings, upcoming = self.last_ratings, self.projection.next_repairs
        return {
            "year": self.year,
            "budget": self.budget,
            "spending": self.spending,
            "repairs": ranked,
            "inspections": {n: [ids[one] for one in some] for n, some in self.inspections.items()},
            "forecast": self.projection.summary(),
            "components": {
                name: {
                    "last_rating": ratings[one]._asdict() if one in ratings else None,
                    "conditions": dict(zip(names, self.conditions[one].tolist(), strict=True)),
                    "next_repair": upcoming[one]._asdict() if one in upcoming else None,
                }
                for one, name in enumerate(ids)
            },
        }

    @cached_property
    def _actions(self) -> np.ndarray:
        return self.state.beliefs.without_made(self.decision.actions)

    @cached_property
    def _logged(self) -> list[Bill]:
        return bills(self.model, [entry for entry in self.log if entry.year >= self.year - 1])

    def _entry(self, work: str, component: int) -> Entry:
        kind: Kind = "repair" if work in self.model.case.repairs else "inspection"
        return Entry(self.year + (kind != "repair"), kind, work, None, "The list", None, component)

    def _is_forced(self, component: int) -> bool:
        """Whether its repair is. A survey that goes with it forces only itself."""
        reasons = self.decision.reason(component) & Reason.FORCED
        return bool(self.decision.forced[component] and reasons != Reason.SURVEY)

    def _rows(self, kind: Kind) -> list[Entry]:
        return sorted((row for row in self.log if row.kind == kind), key=lambda row: row.year)

    def _order(self, one: RankedRepair) -> tuple[float, ...]:
        """Of those that gain alike, the worst comes first, and then the one rated longest ago."""
        merit = np.inf if one.gain_per_cost is None else float(f"{one.gain_per_cost:.{_DIGITS}g}")
        worst = round(float(self.conditions[one.component, -1]), _DIGITS)
        _, year = self.last_ratings.get(one.component, (None, None))
        return one.waits, not one.is_forced, -merit, -worst, year or 0, one.component
