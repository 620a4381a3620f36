"""A table that depends on how many of some events happen, as the cost of a k-out-of-n system."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from dbnpomdp.arguments import checked_floats, checked_list, refusal
from dbnpomdp.errors import InputError
from dbnpomdp.network.nodes import Declared, Node, as_nodes, declared
from dbnpomdp.network.parent_table import Floats, ParentTable, check_table_size, digest

_AN_EVENT = "an event, as in {('pump', 0): 'failed'} or (parents, probabilities)"


@dataclass(frozen=True, eq=False)
class CountTable:
    """It is ``values[m]`` if m of the events happen, less ``values[k]`` if k of ``since`` do.

    Each event is a table of probabilities. Given their parents, the events are independent.
    """

    events: tuple[ParentTable, ...]
    values: Floats
    since: tuple[ParentTable, ...] = ()

    @cached_property
    def parents(self) -> tuple[Node, ...]:
        return tuple(dict.fromkeys(p for e in (*self.events, *self.since) for p in e.parents))

    def mapped(self, change: Callable[[ParentTable], ParentTable]) -> "CountTable":
        events, since = (tuple(map(change, some)) for some in (self.events, self.since))
        return CountTable(events, self.values, since)

    def renamed(self, rename: Callable[[Node], Node]) -> "CountTable":
        return self.mapped(lambda event: event.renamed(rename))

    def fingerprint(self) -> Hashable:
        both = (sorted(repr(e.fingerprint()) for e in es) for es in (self.events, self.since))
        return *map(tuple, both), digest(self.values)

    def written_out(self, what: str) -> ParentTable:
        """Its expectation, for each combination of all the parents."""
        cards = {p: card for e in (*self.events, *self.since) for p, card in e.cards.items()}
        top = int(np.flatnonzero(np.r_[True, np.diff(self.values) != 0])[-1])
        check_table_size([top + 1, *cards.values()], what)
        entries = _expected(self.events, self.values[: top + 1], cards)
        if self.since:
            entries = entries - _expected(self.since, self.values[: top + 1], cards)
        return ParentTable(tuple(cards), np.broadcast_to(entries, tuple(cards.values())).copy())


def _expected(events: Iterable[ParentTable], values: Floats, cards: Mapping[Node, int]) -> Floats:
    # What is still to be expected after each count so far. The last value holds for any more.
    expected = values.reshape(-1, *[1] * len(cards))
    for event in events:
        own = {node: card if node in event.parents else 1 for node, card in cards.items()}
        chance, one_more = event.spread(own), np.concatenate([expected[1:], expected[-1:]])
        mixed = (1 - chance) * expected + chance * one_more
        expected = np.where(expected == one_more, expected, mixed)
    return expected[0]


def count_table(
    owner: str, variables: Mapping[str, Declared], events: Any, values: Any, since: Any
) -> CountTable:
    """From the arguments of ``add_count_cost``."""
    tables = event_tables(owner, variables, "events", events)
    earlier = () if since is None else event_tables(owner, variables, "since", since)
    if earlier and len(earlier) != len(tables):
        raise InputError(
            f"{owner} has {len(tables)} events, and {len(earlier)} in since. Give as many of each."
        )
    costs = checked_floats("values", values)
    if costs.ndim != 1 or not 2 <= len(costs) <= len(tables) + 1 or not np.isfinite(costs).all():
        raise InputError(
            f"{owner} counts {len(tables)} event{'s' * (len(tables) > 1)}. Give values as a list "
            f"of finite numbers, at least 2 and at most {len(tables) + 1}: the cost if none "
            "happens, if one does, and so on. The last holds for any more."
        )
    return CountTable(tables, np.pad(costs, (0, len(tables) + 1 - len(costs)), "edge"), earlier)


def event_tables(
    owner: str, variables: Mapping[str, Declared], argument: str, given: Any
) -> tuple[ParentTable, ...]:
    is_pair = isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], list)
    is_one = is_pair or isinstance(given, Mapping)
    listed = [given] if is_one else checked_list(argument, given, f"{_AN_EVENT}, or a list")
    if not listed:
        raise refusal(argument, given, _AN_EVENT)
    return tuple(table for event in listed for table in _tables(owner, variables, event))


def _tables(owner: str, variables: Mapping[str, Declared], event: Any) -> list[ParentTable]:
    """The event's probabilities: once, or for each copy of the variables that it names."""
    if isinstance(event, Mapping) and event:
        return [
            ParentTable(nodes, _indicator(variables, nodes, list(event.values())))
            for nodes in _copies(owner, variables, as_nodes(list(event)))
        ]
    if not isinstance(event, tuple | list) or len(event) != 2:
        raise refusal("An event", event, _AN_EVENT)
    chances = checked_floats(owner, event[1])
    if not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"{owner} takes the probability that an event happens. Give 0 to 1.")
    return [ParentTable(nodes, chances) for nodes in _copies(owner, variables, as_nodes(event[0]))]


def _indicator(
    variables: Mapping[str, Declared], nodes: tuple[Node, ...], states: list[Any]
) -> Floats:
    marks = [
        np.isin(np.arange(len(variables[name])), variables[name].positions(some))
        for (name, _), some in zip(nodes, states, strict=True)
    ]
    check_table_size([len(mark) for mark in marks], "The table of an event")
    return reduce(np.multiply.outer, marks).astype(np.float64)


def _copies(
    owner: str, variables: Mapping[str, Declared], nodes: tuple[Node, ...]
) -> list[tuple[Node, ...]]:
    """A name such as "pump" that is not declared stands for each of pump[0], pump[1] and so on."""
    indices = {
        stem: [name.removeprefix(stem) for name in variables if name.startswith(f"{stem}[")]
        for stem, _ in nodes
        if stem not in variables
    }
    for stem, found in indices.items():
        if not found:
            declared({name.partition("[")[0]: v for name, v in variables.items()}, stem)
    (first, usual), *others = indices.items() or [("", [""])]
    for stem, found in others:
        if set(found) != set(usual):
            raise InputError(
                f"{owner} names {first!r} and {stem!r} in one event, but not every component has "
                "both. List an event for each component, with its index."
            )
    return [
        tuple((name + index * (name in indices), slice_) for name, slice_ in nodes)
        for index in usual
    ]
