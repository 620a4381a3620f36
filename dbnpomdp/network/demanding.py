"""Adding campaigns, surveys, budgets and limits on sums to a diagram."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dbnpomdp.arguments import checked_count, checked_floats, checked_list, checked_number, refusal
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.amounts import AmountKind, amount_key, with_table
from dbnpomdp.network.content import Contents
from dbnpomdp.network.counts import count_table, event_tables
from dbnpomdp.network.demands import Demand, SetUp, Spending, Survey, WeightedSum, last_change
from dbnpomdp.network.nodes import Node, as_nodes, declared
from dbnpomdp.network.parent_table import Floats, ParentTable

MAX_STEP = 10_000

Costs = str | Iterable[str] | Mapping[str, float]


class WithDemands(ABC):
    """The methods that bind the work on all components."""

    @abstractmethod
    def _contents(self) -> Contents: ...

    @abstractmethod
    def _include(self, more: Contents) -> None: ...

    def add_campaign(
        self,
        name: str,
        work: Any,
        cost: ArrayLike,
        *,
        ahead: Any = None,
        closed: Iterable[int] = (),
    ) -> None:
        """Add a set-up cost, which is paid once in each step in which any work needs it.

        Parameters
        ----------
        name : str
        work : dict, or a list of them
            Choices, as the ``events`` of ``add_count_cost``. None if all its work is ``ahead``.
        cost : float or list of float
            One number, or one for each step from 0. The last holds for any later step.
        ahead : dict, or a list of them, optional
            Work that belongs to the next step's campaign, as an inspection that sees the end of
            its step does. The ``work`` of that next step then shares the cost.
        closed : list of int, optional
            The steps in which the campaign cannot be had.

        Examples
        --------
        The divers who inspect can also repair what they find, except in step 3:

        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> weld, do = DynamicInfluenceDiagram(), ("action", 0)
        >>> weld.add_decision("action", ["wait", "inspect", "grind"])
        >>> jacket = weld.replicate(5)
        >>> jacket.add_campaign("divers", {do: "grind"}, 450, ahead={do: "inspect"}, closed=[3])
        """
        owner = _owner("campaign", name)
        own = () if work is None and ahead is not None else self._work(owner, "work", work)
        later = () if ahead is None else self._work(owner, "ahead", ahead)
        steps = checked_list("closed", closed, "a list of steps")
        barred = sorted({checked_count("A step of closed", one, 0, MAX_STEP) for one in steps})
        table = SetUp(own + later, len(own), _by_step(owner, "cost", cost), tuple(barred))
        self._add_demand("cost", name, table)

    def add_survey(
        self, name: str, work: Any, every: int | Iterable[int], *, last: int | None = None
    ) -> None:
        """Demand that some work is done at least once in every so many steps.

        The count begins at step 0, so with ``every=5`` the first is due in step 4.

        Parameters
        ----------
        name : str
        work : dict, or a list of them
            Choices, as the ``events`` of ``add_count_cost``. Each event is demanded by itself.
        every : int or list of int
            For all events, or for each.
        last : int, optional
            The last step in which any can fall due. By default, there is no such step.

        Examples
        --------
        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump = DynamicInfluenceDiagram()
        >>> pump.add_decision("action", ["run", "inspect", "replace"])
        >>> pump.add_survey("class survey", {("action", 0): ["inspect", "replace"]}, every=5)
        """
        owner = _owner("survey", name)
        events = self._work(owner, "work", work)
        listed = checked_list("every", every) if np.iterable(every) else [every] * len(events)
        steps = tuple(checked_count("every", one, 1, MAX_STEP) for one in listed)
        _check_one_each(owner, "every", len(steps), len(events))
        end = None if last is None else checked_count("last", last, 0, MAX_STEP)
        self._add_demand("constraint", name, Survey(events, steps, end))

    def add_budget(self, name: str, costs: Costs, limit: ArrayLike, *, ahead: Costs = ()) -> None:
        """Limit what some costs may come to in each step. Nothing is discounted or carried over.

        Parameters
        ----------
        name : str
        costs : list of str, or dict of str to float
            Campaigns, and costs that depend on decisions alone. A name without its index stands
            for every copy. A dict gives a factor for each.
        limit : float or list of float
            One number, or one for each step from 0. The last holds for any later step.
        ahead : list of str, or dict of str to float, optional
            Costs that are paid from the next step's money. A campaign is always paid from that of
            the step which it belongs to, so it goes in ``costs``.

        Examples
        --------
        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump = DynamicInfluenceDiagram()
        >>> pump.add_decision("action", ["run", "inspect", "replace"])
        >>> pump.add_cost("work", [("action", 0)], [0, 1, 20])
        >>> plant = pump.replicate(5)
        >>> plant.add_campaign("visit", {("action", 0): ["inspect", "replace"]}, 10)
        >>> plant.add_budget("budget", ["work", "visit"], limit=[30, 30, 60])
        """
        owner, held = _owner("budget", name), self._contents()
        own, later = (_factors(owner, held, *one) for one in (("costs", costs), ("ahead", ahead)))
        if not own and not later:
            raise refusal("costs", costs, "the names of some costs, as in ['work']")
        tables = (table for cost in (*own, *later) for table in held.amounts[cost].tables.values())
        names = dict.fromkeys(parent for table in tables for parent, _ in table.parents)
        deciding = [(n, 0) for n in names if declared(held.variables, n).kind == "decision"]
        self._add_budget(name, deciding, own, later, limit)

    def add_sum_constraint(
        self,
        name: str,
        events: Any,
        weights: ArrayLike = 1.0,
        *,
        limit: float,
        counts: Iterable[tuple[Any, ArrayLike]] = (),
    ) -> None:
        """Limit a weighted sum of probabilities, given all that was observed, in every step.

        It is ``add_constraint`` for a sum over components, and needs no joint table.

        Parameters
        ----------
        name : str
        events : dict, (list, array_like), or a list of these
            As for ``add_count_cost``. None if the sum has only ``counts``.
        weights : float or list of float, default 1
            For all events, or for each.
        limit : float
        counts : list of (events, values), optional
            Further terms, each as for ``add_count_cost``.

        Examples
        --------
        A flood has a chance of 1% for each failed pump, and of 30% more if two have failed:

        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump, failed = DynamicInfluenceDiagram(), {("pump", 1): "failed"}
        >>> pump.add_state("pump", ["good", "failed"])
        >>> plant, two = pump.replicate(5), (failed, [0, 0, 0.3])
        >>> plant.add_sum_constraint("flood", failed, 0.01, limit=0.005, counts=[two])
        """
        owner, variables = _owner("constraint", name), self._contents().variables
        counted = []
        for pair in checked_list("counts", counts, "a list of (events, values)"):
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise refusal("An item of counts", pair, "a pair (events, values)")
            counted.append(count_table(owner, variables, pair[0], pair[1], None))
            _check_not_negative(owner, "values", counted[-1].values)
        own = () if events is None and counted else event_tables(owner, variables, "events", events)
        factors = checked_floats("weights", weights)
        factors = factors if factors.ndim else np.full(len(own), factors)
        _check_not_negative(owner, "weights", factors)
        _check_one_each(owner, "weights", len(factors), len(own))
        table = WeightedSum(
            (*own, *(event for count in counted for event in count.events)),
            factors,
            tuple(count.values for count in counted),
            checked_number("limit", limit, 0),
        )
        self._add_demand("constraint", name, table)

    def _add_budget(
        self,
        name: str,
        deciding: Iterable[Node],
        costs: Mapping[str, float],
        ahead: Mapping[str, float],
        limit: ArrayLike,
    ) -> None:
        owner, variables = _owner("budget", name), self._contents().variables
        cards = {node: len(declared(variables, node[0])) for node in as_nodes(deciding)}
        events = tuple(ParentTable((node,), np.ones(card)) for node, card in cards.items())
        own, later = (
            {n: checked_number(f"The factor of {n!r}", factor, 0) for n, factor in some.items()}
            for some in (costs, ahead)
        )
        table = Spending(events, own, later, _by_step(owner, "limit", limit))
        self._add_demand("constraint", name, table)

    def _work(self, owner: str, argument: str, given: Any) -> tuple[ParentTable, ...]:
        variables = self._contents().variables
        events = event_tables(owner, variables, argument, given)
        for event in events:
            others: list[Node] = [p for p in event.parents if variables[p[0]].kind != "decision"]
            if others or not event.parents or set(event.entries.flat) not in ({1}, {0, 1}):
                fault = f"{others[0]} is no decision" if others else "an event is no such choice"
                raise InputError(
                    f"{owner} takes {argument} as choices, but {fault}. Give {{(decision, 0): "
                    "choice}."
                )
        return events

    def _add_demand(self, kind: AmountKind, name: str, table: Demand) -> None:
        held = self._contents()
        earlier = amount_key(kind, name, held.variables, held.amounts)[2]
        self._include(Contents({}, {}, {name: with_table(earlier, name, None, table, None)}))


def _owner(what: str, name: object) -> str:
    if not isinstance(name, str) or not name:
        raise refusal(f"The name of a {what}", name, "a string")
    return f"The {what} {name!r}"


def _by_step(owner: str, argument: str, given: ArrayLike) -> Floats:
    numbers = np.atleast_1d(checked_floats(argument, given))
    _check_not_negative(owner, argument, numbers)
    if not 0 < len(numbers) <= MAX_STEP:
        raise refusal(argument, given, f"a number, or a list for 1 to {MAX_STEP:,} steps")
    return numbers[: last_change(numbers) + 1]


def _check_not_negative(owner: str, argument: str, numbers: Floats) -> None:
    if numbers.ndim != 1 or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{owner} cannot take its {argument}. Give finite numbers from 0 up.")


def _check_one_each(owner: str, argument: str, given: int, events: int) -> None:
    if given != events:
        raise InputError(
            f"{owner} has {events} event{'s' * (events != 1)}, but {given} numbers in {argument}. "
            "Give one number, or one for each."
        )


def _factors(owner: str, held: Contents, argument: str, given: Costs) -> dict[str, float]:
    """By the name of each copy."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Mapping):
        names = checked_list(argument, names, "a list of names, or {name: factor}")
    known = [name for name, one in held.amounts.items() if one.kind == "cost"]
    factors: dict[str, float] = {}
    stems, exact = {name.partition("[")[0] for name in known}, set(known)
    for name in names:
        if not isinstance(name, str):
            raise refusal(f"An item of {argument}", name, "the name of a cost")
        copies = [name] if name in exact else [one for one in known if one.startswith(f"{name}[")]
        if not copies:
            raise InputError(f"{owner} names {name!r}, which is no cost. {suggest(name, stems)}")
        factors |= dict.fromkeys(copies, names[name] if isinstance(names, Mapping) else 1.0)
    return factors
