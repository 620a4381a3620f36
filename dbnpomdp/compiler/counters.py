"""Campaigns, surveys, budgets and sums, written out as ordinary variables, costs and constraints.

What they must remember becomes a known variable: whether the step's campaign is called already,
the steps since each survey, the money that is gone, and the step itself where that matters.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np

from dbnpomdp.compiler.process import constant, unused_name
from dbnpomdp.errors import InputError
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.demands import (
    SetUp,
    Spending,
    Survey,
    WeightedSum,
    in_steps,
    last_change,
)
from dbnpomdp.network.model import Amount, Model
from dbnpomdp.network.nodes import Declared, Label
from dbnpomdp.network.parent_table import Floats, ParentTable, check_table_size

_ROUNDING = 1e-9  # as for a system's budget
_NOTHING = ParentTable((), np.zeros(()))


def with_counters(model: Model, discount: float, last_step: int = 0) -> Model:
    """The same diagram, with no ``demands``. Each table's size is checked before it is made.

    If it needs to count the steps, it does so up to ``last_step`` at least.
    """
    if not model.demands:
        return model
    model.joint_actions()  # which refuses too many
    own = last_special_step(model)
    writer = _Writer(model, discount, 1 + (max(own, last_step) if own else 0))
    for name, demand in sorted(model.demands.items(), key=lambda one: type(one[1]) is Spending):
        match demand:
            case SetUp():
                writer.add_campaign(name, demand)
            case Survey():
                writer.add_survey(name, demand)
            case Spending():
                writer.add_budget(name, demand)
            case WeightedSum():
                parts = (part.written_out(f"A term of {name!r}") for part in demand.parts())
                writer.add_limit(name, summed(name, parts), demand.limit)
    return writer.finished()


def last_special_step(model: Model) -> int:
    """The step from which its demands, and the costs of its budgets, stay the same."""
    demands = model.demands.values()
    names = (name for one in demands if isinstance(one, Spending) for name in one.names)
    costs = [model.amounts[name] for name in names if name in model.amounts]
    single = [step + 1 for one in costs for step in one.tables if step is not None]
    lists = [last_change(one.by_step) for one in costs if one.by_step is not None]
    return max([0, *(one.last_change for one in demands), *single, *lists])


def called_name(campaign: str) -> str:
    return f"{campaign} is called"


def waited_name(survey: str, event: int) -> str:
    return f"steps since {survey}" + f" ({event + 1})" * (event > 0)


def spent_name(budget: str) -> str:
    return f"spent of {budget}"


def combined(name: str, function: Callable[..., np.ndarray], *tables: ParentTable) -> ParentTable:
    """``function`` of the tables' entries, for each combination of all their parents."""
    cards = {parent: card for table in tables for parent, card in table.cards.items()}
    cure = "Keep the components apart, with flat=False, or use fewer."
    check_table_size(list(cards.values()), f"The joint table of {name!r}", cure)
    return ParentTable(tuple(cards), np.asarray(function(*(t.spread(cards) for t in tables))))


def summed(name: str, tables: Iterable[ParentTable]) -> ParentTable:
    return reduce(lambda total, one: combined(name, np.add, total, one), tables, _NOTHING)


def _any(name: str, events: Iterable[ParentTable]) -> ParentTable:
    return combined(name, np.sign, summed(name, events))


class _Writer:
    def __init__(self, model: Model, discount: float, steps: int) -> None:
        self.model, self.discount = model, discount
        self.variables, self.amounts = dict(model.variables), dict(model.amounts)
        self.first, self.later = dict(model.first), dict(model.later)
        self.clock, self.steps = unused_name("step", [*model.variables, *model.amounts]), steps
        # What each campaign takes of this step's money, and of the next's.
        self.calls: dict[str, tuple[ParentTable, ParentTable]] = {}
        if self.steps > 1:
            ticks = ParentTable(((self.clock, 0),), np.arange(self.steps) + 1)
            self._add_counter(self.clock, range(self.steps), ticks)

    def finished(self) -> Model:
        parts = self.variables, self.first, self.later, self.amounts
        return Model(*parts, self.model.bans, self.model.steps)

    def add_campaign(self, name: str, campaign: SetUp) -> None:
        now, ahead = _any(name, campaign.events[: campaign.own]), _any(name, campaign.ahead)
        if campaign.own and campaign.ahead:
            called = self._add_counter(called_name(name), ("no", "yes"), ahead)
            now = combined(name, lambda needed, held: needed * (1 - held), now, called)
        own, later = self.calls[name] = self._times(name, campaign.cost, now, ahead)
        total = combined(name, lambda a, b: a + self.discount * b, own, later)
        self.amounts[name] = Amount("cost", {None: total})
        if campaign.closed:
            is_closed = np.isin(np.arange(self.steps), campaign.closed).astype(float)
            barred = _any(name, self._times(name, is_closed, now, ahead))
            self.add_limit(unused_name(f"{name} when closed", self.amounts), barred, 0)

    def add_survey(self, name: str, survey: Survey) -> None:
        last = self.steps if survey.last is None else survey.last
        may_be_due = self._by_step((np.arange(self.steps) <= last).astype(float))
        for number, (made, every) in enumerate(zip(survey.events, survey.every, strict=True)):
            counter = waited_name(name, number)
            waited = ParentTable(((counter, 0),), np.arange(every))
            after = combined(name, lambda steps, is_made: (steps + 1) * (1 - is_made), waited, made)
            self._add_counter(counter, range(every), after)
            is_late = replace(after, entries=after.entries >= every)
            own = name if len(survey.events) == 1 else f"{name}[{number}]"
            missed = combined(name, np.multiply, is_late, may_be_due)
            self.add_limit(unused_name(own, self.amounts), missed, 0)

    def add_budget(self, name: str, budget: Spending) -> None:
        own, later = (summed(name, some) for some in self._spending(name, budget))
        limits = [self._by_step(budget.limit, first) for first in (0, 1)]
        if later.entries.any():
            # All amounts that are past every limit are one state.
            most = 2 * budget.limit.max() or 1.0
            capped = np.minimum(later.entries, most)
            digits = 12 - int(np.log10(most))
            amounts, states = np.unique(np.append(0, capped).round(digits), return_inverse=True)
            after = replace(later, entries=states[1:].reshape(capped.shape))
            counter = self._add_counter(spent_name(name), amounts.tolist(), after)
            own = combined(name, np.add, own, replace(counter, entries=amounts))
        if len(budget.limit) == 1:
            limit = float(budget.limit[0]) * (1 + _ROUNDING)
            return self.add_limit(name, combined(name, np.maximum, own, later), limit)
        excess = (
            combined(name, lambda spent, limit: spent - limit * (1 + _ROUNDING), *pair)
            for pair in zip((own, later), limits, strict=True)
        )
        return self.add_limit(name, combined(name, np.maximum, *excess), 0)

    def add_limit(self, name: str, table: ParentTable, limit: float) -> None:
        table = replace(table, entries=np.asarray(table.entries, dtype=np.float64)).given({})
        given = np.ones(table.entries.shape)
        self.amounts[name] = Amount("constraint", {None: table}, None, limit, given)

    def _spending(self, name: str, budget: Spending) -> tuple[list[ParentTable], ...]:
        """The parts of what a step takes of its own money, and of the next step's."""
        parts: tuple[list[ParentTable], ...] = [], []
        for cost in dict.fromkeys(budget.names):
            factors = budget.factors(cost)
            if cost in self.calls:
                tables, factors = self.calls[cost], (factors[0], factors[0])
            else:
                tables = (self._in_any_step(name, cost),) * 2
            for some, table, factor in zip(parts, tables, factors, strict=True):
                some += [replace(table, entries=factor * table.entries)] if factor else []
        return parts

    def _in_any_step(self, name: str, cost: str) -> ParentTable:
        amount = self.model.amounts[cost]
        tables = amount.written_out(cost)
        if None not in tables:
            cases = [tables.get(step, _NOTHING) for step in range(self.steps)]
            return ParentTable.switch((self.clock, 0), cases)
        factors = np.ones(1) if amount.by_step is None else amount.by_step
        return combined(name, np.multiply, tables[None], self._by_step(factors))

    def _times(
        self, name: str, by_step: Floats, now: ParentTable, ahead: ParentTable
    ) -> tuple[ParentTable, ParentTable]:
        """The first table times this step's number, and the second times the next step's."""
        own, later = (
            combined(name, np.multiply, table, self._by_step(by_step, first)).given({})
            for first, table in enumerate((now, ahead))
        )
        return own, later

    def _by_step(self, numbers: Floats, first: int = 0) -> ParentTable:
        return ParentTable(((self.clock, 0),), in_steps(numbers, self.steps, first)).given({})

    def _add_counter(self, name: str, states: Iterable[Label], after: ParentTable) -> ParentTable:
        """A variable that starts in its first state, and stops at its last. Gives its position."""
        if name in self.variables:
            raise InputError(f"The compiler needs the name {name!r}. Give that variable another.")
        labels = tuple(states)
        positions = replace(after, entries=np.minimum(after.entries, len(labels) - 1).astype(int))
        self.variables[name] = Declared(name, "state", labels)
        self.first[name] = constant((name, 0), len(labels), 0)
        self.later[name] = (Conditional.deterministic((name, 1), len(labels), positions),)
        return ParentTable(((name, 0),), np.arange(len(labels)))
