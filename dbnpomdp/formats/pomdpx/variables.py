"""The ``<Variable>`` section: the axes that tables may have, and what each stands for."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from dbnpomdp.errors import suggest
from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.model import Group, check_sizes
from dbnpomdp.formats.markup import Element
from dbnpomdp.formats.numerals import as_count, quoted
from dbnpomdp.pomdp import Space, Variable

_PREFIXES = {"statevar": "s", "obsvar": "o", "actionvar": "a"}


@dataclass(frozen=True, eq=False)
class Declarations:
    """The variables of a file."""

    known: Group
    hidden: Group
    actions: Group
    observations: Group
    rewards: tuple[str, ...]

    @cached_property
    def positions(self) -> dict[str, dict[str, int]]:
        """For each axis, the position of each of its values."""
        positions = {}
        for space, before, after in (self.known, self.hidden, self.actions, self.observations):
            for variable, first, second in zip(space.variables, before, after, strict=True):
                values = {str(state): i for i, state in enumerate(variable.states)}
                positions[first] = positions[second] = values
        return positions

    @cached_property
    def previous(self) -> dict[str, str]:
        """The ``vnamePrev`` of each ``vnameCurr``."""
        after, before = self.known.after + self.hidden.after, self.known.before + self.hidden.before
        return dict(zip(after, before, strict=True))

    def find(self, axis: str, value: str) -> int | None:
        """The position of a value that is given by its name or by its index, if there is one."""
        values = self.positions[axis]
        if value in values:
            return values[value]
        index = as_count(value.removeprefix("+"))
        is_index = index is not None and index < len(values) and axis not in self._numbered
        return index if is_index else None

    def position(self, axis: str, value: str, where: Element) -> int:
        if (position := self.find(axis, value)) is not None:
            return position
        values = self.positions[axis]
        cure = suggest(value[:100], list(values)[:5000])
        if as_count(value) is not None and axis not in self._numbered:
            cure = f"Their indices run from 0 to {len(values) - 1}."
        raise where.error(f"{quoted(value)} is not a value of {quoted(axis)}. {cure}")

    @cached_property
    def _numbered(self) -> set[str]:
        """The axes with a number among their names. There, an index could be taken for a name."""
        return {axis for axis, values in self.positions.items() if any(map(str.isdigit, values))}


def read_declarations(section: Element) -> Declarations:
    section.allow("StateVar", "ObsVar", "ActionVar", "RewardVar", "TerminalStateRewardVar")
    states = section.all("StateVar")
    known = [element for element in states if _is_observed(element)]
    hidden = [element for element in states if not _is_observed(element)]
    groups = (known, hidden, section.all("ActionVar"), section.all("ObsVar"))
    for tag in ("StateVar", "ActionVar"):
        if not section.all(tag):
            section.one(tag)
    limits.check_limit(sum(map(len, groups)), limits.MAX_VARIABLES, "variables")
    check_sizes(*(math.prod(map(_size, group)) for group in groups))

    names = [name for element in section.children for name in _names(element)]
    for name, times in Counter(names).items():
        if times > 1 or len(name.split()) != 1 or name.lower() == "null":
            raise section.error(
                f"{quoted(name)} cannot name a variable. Give each its own name, of one word."
            )
    short = [_stem(*_names(element)) for element in states]
    taken = Counter(short + [name for e in (*groups[2], *groups[3]) for name in _names(e)])
    rename = {
        _names(element)[0]: stem
        for element, stem in zip(states, short, strict=True)
        if stem and taken[stem] == 1 and (stem == _names(element)[0] or stem not in names)
    }
    rewards = tuple(element.attribute("vname") for element in section.all("RewardVar"))
    return Declarations(*(_group(group, rename) for group in groups), rewards)  # type: ignore[call-arg, arg-type]


def _is_observed(element: Element) -> bool:
    return element.option("fullyObs", ("true", "false", "1", "0"), "false") in ("true", "1")


def _names(element: Element) -> list[str]:
    keys = ("vnamePrev", "vnameCurr") if element.tag == "statevar" else ("vname",)
    return [element.attribute(key) for key in keys]


def _stem(before: str, after: str) -> str:
    """``rock`` for ``rock_0`` and ``rock_1``."""
    return before[:-1].rstrip("_-.") if before[:-1] == after[:-1] else before


def _size(element: Element) -> int:
    element.allow("ValueEnum", "NumValues")
    names, count = element.optional("ValueEnum"), element.optional("NumValues")
    sizes = {len(names.text.split())} if names else set()
    sizes |= {as_count(count.text.removeprefix("+")) or 0} if count else set()
    if len(sizes) != 1:
        raise element.error("a variable needs either a <ValueEnum> or a <NumValues>. Give one.")
    if 0 in sizes:
        raise element.error("a variable needs a count of 1 or more, or the names of its values.")
    return sizes.pop()


def _values(element: Element) -> tuple[str, ...]:
    if (domain := element.optional("ValueEnum")) is None:
        prefix = _PREFIXES[element.tag]
        return tuple(f"{prefix}{i}" for i in range(_size(element)))
    values = tuple(domain.text.split())
    for value, times in Counter(values).items():
        if times > 1 or value in ("*", "-"):
            raise domain.error(
                f"{quoted(value)} cannot name a value here. Give each its own name, other than "
                "'*' and '-'."
            )
    return values


def _group(elements: list[Element], rename: dict[str, str]) -> Group:
    before, after = (tuple(_names(element)[i] for element in elements) for i in (0, -1))
    variables = (
        Variable(rename.get(name, name), _values(element))
        for name, element in zip(before, elements, strict=True)
    )
    return Group(Space(tuple(variables)), before, after)
