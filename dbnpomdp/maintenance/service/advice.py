"""What to do now, from a stored plan and the log so far."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dbnpomdp.errors import InputError
from dbnpomdp.formats.text import warn
from dbnpomdp.maintenance.actions import NO_ACTION, Action
from dbnpomdp.maintenance.case import Case
from dbnpomdp.maintenance.model import CaseModel
from dbnpomdp.maintenance.plan import Plan
from dbnpomdp.maintenance.service.history import Past, YearRecord, look_ahead, replay
from dbnpomdp.maintenance.service.log import MAX_YEAR, Entry, Log, check_year, read_log
from dbnpomdp.pomdp import Belief, Policy
from dbnpomdp.solvers.options import check_gap_and_time, checked_count

if TYPE_CHECKING:
    from dbnpomdp.solvers import Progress, Solution

# How far to look ahead in a life without end.
_YEARS_AHEAD = 50


@dataclass(frozen=True)
class Option:
    """An action, and what the rest of the life is expected to cost at most after choosing it."""

    action: str
    cost: float


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """The state of a component in ``year``, and what to do about it.

    ``action`` names this year's decision: a repair in it is made now, and an inspection in it sees
    the next year. ``options`` has every action that is still open, the advised one first, in money
    of ``year``. ``history`` runs from year 0 to ``year``; ``outlook`` follows the advice from there
    on, while nothing is found.

    ``departure`` says where the log left the plan, if it did. ``solution`` is then the new one.
    """

    case: Case
    year: int
    action: str
    options: tuple[Option, ...]
    history: tuple[YearRecord, ...]
    outlook: tuple[YearRecord, ...]
    departure: str | None = None
    solution: "Solution | None" = None
    notes: tuple[str, ...] = ()

    @property
    def failure_probability(self) -> float:
        """The probability that the component in place has failed by ``year``, given the log."""
        return self.history[-1].failure_probability

    @property
    def inspections(self) -> list[tuple[int, str]]:
        """The (year, name) of each inspection to come while nothing is found."""
        return [
            (r.year, e.action) for r in self.outlook for e in r.events if e.kind == "inspection"
        ]

    @property
    def next_inspection_year(self) -> int | None:
        return self.inspections[0][0] if self.inspections else None

    def summary(self) -> dict[str, object]:
        """The advice, ready for JSON."""
        now = self.history[-1]
        return {
            "year": self.year,
            "action": self.action,
            "failure_probability": self.failure_probability,
            "next_inspection_year": self.next_inspection_year,
            "next_inspection": self.inspections[0][1] if self.inspections else None,
            "size": {"low": now.size_low, "median": now.size_median, "high": now.size_high},
            "options": [{"action": one.action, "cost": one.cost} for one in self.options],
            "departure": self.departure,
            "solved_again": self.solution is not None,
            "gap": self.solution.gap if self.solution else None,
            "notes": list(self.notes),
        }

    def describe(self) -> str:
        """The advice in an engineer's words."""
        from dbnpomdp.maintenance.service.wording import describe_advice

        return describe_advice(self)

    def __repr__(self) -> str:
        return (
            f"<Advice for year {self.year}: {self.action}, failure probability "
            f"{self.failure_probability:.3g}, next inspection in year {self.next_inspection_year}>"
        )


def advise(
    plan: Plan,
    log: Log,
    *,
    year: int | None = None,
    gap: float = 0.01,
    time_limit: float | None = 10.0,
    threads: int | None = None,
    max_iterations: int | None = None,
    progress: "Callable[[Progress], object] | None" = None,
) -> Advice:
    """What to do in ``year``, by default the last year of the log.

    ``log`` is a CSV or Excel file, a DataFrame, or a list of rows such as ``{"year": 18,
    "action": "nde", "outcome": "no-detection"}``. Where it has left the plan, the case is solved
    again from today's belief, with the other arguments, which are those of ``dbnpomdp.solve``.
    """
    if not isinstance(plan, Plan):
        raise InputError(
            f"advise takes a Plan, not a {type(plan).__name__}. Make one with case.plan(), or open "
            "a stored one with dbnpomdp.load."
        )
    check_gap_and_time(gap, time_limit)
    model, case = plan.model, plan.case
    year, entries = _up_to(year, read_log(log, case), case)
    past = replay(model, plan.policy, entries, year)
    notes = _notes(plan, past, year)
    if year == case.horizon:
        return Advice(case, year, NO_ACTION, (), past.records, (), past.departure, None, notes)

    policies, solution = [plan.policy], None
    if past.departure:
        from dbnpomdp.solvers import solve

        solution = solve(
            model.pomdp, start=past.belief, gap=gap, time_limit=time_limit, threads=threads,
            max_iterations=max_iterations, progress=progress,
        )  # fmt: skip
        policies.insert(0, solution.policy)
    policy = BestOf(policies)
    options = _rank(model, policy, past, gap)
    action = model.action(options[0].action)
    outlook = look_ahead(model, policy, past.belief, action, case.horizon or year + _YEARS_AHEAD)
    return Advice(
        case, year, action.name, options, past.records, outlook, past.departure, solution, notes
    )


@dataclass(frozen=True)
class BestOf:
    """Follows whichever policy promises less, and so keeps the better promise."""

    policies: Sequence[Policy]

    def action(self, belief: Belief) -> str:
        return str(min(self.policies, key=lambda policy: policy.value(belief)).action(belief))

    def value(self, belief: Belief) -> float:
        return min(policy.value(belief) for policy in self.policies)


def _up_to(year: int | None, entries: list[Entry], case: Case) -> tuple[int, list[Entry]]:
    """The year to advise on, and the entries known by then. A failure is known a year on."""
    known = [entry.year + (entry.kind == "failure") for entry in entries]
    if year is None:
        year = min(max(known, default=0), case.horizon or MAX_YEAR)
    year = check_year(checked_count("The year", year, 0), case)
    later = [entry for entry, when in zip(entries, known, strict=True) if when > year]
    if later:
        more = f" and {len(later) - 1} more" if len(later) > 1 else ""
        warn(f"{later[0].place}{more}", f"left out, as the advice is for the start of year {year}.")
    return year, [entry for entry, when in zip(entries, known, strict=True) if when <= year]


def _rank(model: CaseModel, policy: BestOf, past: Past, gap: float) -> tuple[Option, ...]:
    """The open options, cheapest first. But the policy's own leads unless it is clearly beaten."""
    actions = [a for a in model.case.actions.values() if past.repair in (None, a.repair)]
    costs = {action.name: _cost(model, policy, past.belief, action) for action in actions}
    ranked = sorted(costs, key=costs.__getitem__)
    own = policy.action(past.belief)
    if own in costs and costs[own] * (1 - gap) <= costs[ranked[0]]:
        ranked.sort(key=lambda name: name != own)
    return tuple(Option(name, costs[name]) for name in ranked)


def _cost(model: CaseModel, policy: BestOf, belief: Belief, action: Action) -> float:
    pomdp = model.pomdp
    now = pomdp.immediate(belief.block, pomdp.actions.index(action.name)) @ belief.probabilities
    following = pomdp.outcomes(belief, action.name)
    later = sum(one.probability * policy.value(one.belief) for one in following)
    return float(now + pomdp.discount * later)


def _notes(plan: Plan, past: Past, year: int) -> tuple[str, ...]:
    notes = []
    if past.overdue:
        notes.append(
            f"The plan has {past.overdue} in year {year}, and the log does not, so it counts as "
            "skipped. If it can still be made this year, make it, add its row and ask again."
        )
    if plan.check and plan.check.warning:
        notes.append(plan.check.warning)
    return tuple(notes)
