"""Changing a case by dotted keys, such as ``deterioration.stress_range.mean``."""

from collections.abc import Iterable, Mapping
from typing import Any

from dbnpomdp.cases.conditions import Condition
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.safety import Collapse, Safety
from dbnpomdp.cases.structure import GroupFailure
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.physics.growth_law import GrowthLaw
from dbnpomdp.physics.spectrum import Spectrum
from dbnpomdp.settings import Settings, fold_key

Place = list[str | int]
_INITIAL: Place = ["condition", "initial"]
_TABLES_OF_NAMES = (["structure", "campaigns"], ["deterioration", "groups"])
# A key of one of these may be given where the case lacks the table.
_OPTIONAL_TABLES: dict[tuple[str | int, ...], type[Settings]] = {
    ("safety",): Safety,
    ("condition",): Condition,
    ("structure", "collapse"): Collapse,
    ("structure", "failure"): GroupFailure,
    ("deterioration", "growth"): GrowthLaw,
    ("deterioration", "spectrum"): Spectrum,
}


def changed(case: Settings, changes: Mapping[str, Any], from_file: Iterable[str]) -> dict[str, Any]:
    """The keys of the case after the changes, not yet checked.

    ``from_file`` are the keys that hold the deterioration's data file, which a new file replaces.
    """
    # Tables that no change touches stay as they are, so that a register's rows share them.
    keys, has_shares = dict(case), False
    for dotted, value in changes.items():
        *way, last = place = locate(case, dotted, may_add=isinstance(value, Mapping | Settings))
        table: Any = keys
        if place == ["size_unit"]:  # by which the deterioration is checked
            _table_at(keys, "deterioration")
        if way[::2] == ["inspections", "outcomes"]:  # one name among the others
            names = dict(case)["inspections"][way[1]].outcomes
            own = _table_at(_table_at(keys, "inspections"), str(way[1]))
            own.setdefault("outcomes", list(names))
        for step in way:
            table = table[step] if isinstance(step, int) else _table_at(table, step)
        if way == _INITIAL and not has_shares:  # one distribution gives way to another as a whole
            table.clear()
            has_shares = True
        for name in _displaced(place, value, from_file):
            table.pop(name, None)
        if value is not None:
            table[last] = value
        elif isinstance(last, int) or last in table:
            del table[last]
    return keys


def _displaced(place: Place, value: object, from_file: Iterable[str]) -> Iterable[str]:
    """The keys of the same table that say the same in another way, or follow from this one."""
    match place:
        case ["deterioration", *_, "file" | "history"]:
            return from_file
        case ["deterioration", *_, "matrix"]:
            return ["file"]
        case ["repairs", _, "matrix"]:
            return ["effect"]
        case ["safety", _] if value is not None:
            return Safety.model_fields
        case ["structure", "collapse", key] if key != "cost" and value is not None:
            return ["annual_probability", "reliability_index"]
    return []


def _table_at(table: dict[str, Any], key: str) -> Any:
    """A copy, as the table may be the caller's own. A constant gives way to a distribution."""
    given = table.get(key)
    inner: Any = given.to_dict() if isinstance(given, Settings) else given
    # Default names would outlive a change of the thresholds that they quote.
    if isinstance(given, Inspection) and not given.has_own_outcomes:
        del inner["outcomes"]
    table[key] = inner.copy() if isinstance(inner, dict | list) else {}
    return table[key]


def locate(case: Settings, dotted: str, may_add: bool = False) -> Place:
    """The steps to a key, as the case spells them. ``may_add`` lets in a new name."""
    place: Place = []
    here: Any = case
    parts = str(dotted).split(".")
    while parts:
        if isinstance(here, tuple) and len(here) == 1 and not parts[0].strip().isdecimal():
            place.append(0)
            here = here[0]
        options = _options(None if place == _INITIAL else here, place)
        options = {fold_key(name): (name, None) for name in _names_at(case, place)} | options
        # A name may hold dots of its own, so the longest match comes first.
        for length in range(len(parts), 0, -1):
            if (step := fold_key(".".join(parts[:length]))) in options:
                break
        else:
            if may_add and (isinstance(here, Mapping) or place in _TABLES_OF_NAMES):
                return [*place, ".".join(parts)]
            raise _unknown(dotted, parts, options)
        key, here = options[step]
        place.append(key)
        parts = parts[length:]
    return place


def _names_at(case: Settings, place: Place) -> Iterable[str]:
    """Those of the deterioration that a table may have, though the case's does not."""
    if place == _INITIAL:
        return dict(case)["deterioration"].condition_names or ()
    is_of_pairs = place[:2] == ["deterioration", "correlation"] and len(place) < 4
    return dict(case)["deterioration"].uncertain_keys if is_of_pairs else ()


def _options(here: Any, place: Place) -> dict[str, tuple[str | int, Any]]:
    if isinstance(here, Settings | Mapping):
        return {fold_key(key): (key, value) for key, value in dict(here).items()}
    if isinstance(here, tuple):
        return {str(number + 1): (number, item) for number, item in enumerate(here)}
    if table := _OPTIONAL_TABLES.get(tuple(place)):
        return {key: (key, None) for key in table.model_fields}
    may_be_uncertain = place[0] == "deterioration" or place[-1] == "size"
    if isinstance(here, float) and may_be_uncertain and len(place) <= 2 + (place[0] == "repairs"):
        return {key: (key, None) for key in Distribution.model_fields}
    return {}


def _unknown(dotted: str, parts: list[str], options: Mapping[str, object]) -> InputError:
    cure = suggest(parts[0], options) if options else f"Remove {'.' + '.'.join(parts)!r} from it."
    return InputError(f"The case has no key {dotted!r}: {parts[0]!r} is not known there. {cure}")
