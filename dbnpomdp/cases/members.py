"""The components of a structure, each with a case of its own, and the groups that they form."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.overrides import locate
from dbnpomdp.cases.own_keys import is_own_key, own_keys, with_own_keys
from dbnpomdp.cases.register import Asset, read_register
from dbnpomdp.cases.structure import MAX_COMPONENTS, GroupFailure, Structure, check_group
from dbnpomdp.cases.yearly import completed_years
from dbnpomdp.errors import DbnPomdpError, InputError, LimitError, suggest
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.files.text import warn
from dbnpomdp.settings import MAX_YEARS, KeyFault, fold_key, named_file

_OF_THE_WHOLE = (
    "horizon", "discount", "cost_timing", "conventions", "size_unit", "cost_unit",
)  # fmt: skip
_MOST_ROWS_SHOWN = 5
_NO_GROUP = {"", "-", "none", "n/a", "n.a", "na", "nan", "null", "nil", "no-group"}


@dataclass(frozen=True)
class Member:
    """A component. Like ones share their ``case``, which has no ``[structure]``.

    Without a column of groups, all are in the group "". With one, an empty cell is in none.
    It came into service in the structure's year ``offset``, which is negative for an older one. Its
    case keeps the structure's ``in_service``, as every year is counted from that.
    """

    id: str
    case: CaseData
    group: str | None
    offset: int = 0

    @property
    def surveyed(self) -> int:
        """The year from which its first surveys are counted."""
        return self.offset if self.offset > 0 else self.case.last_rated or 0


def structure_of(case: CaseData) -> Structure:
    if case.structure is None:
        raise InputError(f"{case.source}: This case is one component. Add a [structure] table.")
    return case.structure


def refuse_structure(case: CaseData, what: str) -> None:
    """For what only one component can do: ``what`` follows "cannot"."""
    if case.structure is not None:
        raise InputError(
            f"{case.source}: A structure cannot {what}. Plan it whole, with 'dbnpomdp plan' or "
            "case.plan(). Or remove the [structure] table to work with its typical component."
        )


def read_members(case: CaseData) -> list[Member]:
    """Every component. Any bad row is refused, as a plan without it would be a wrong one."""
    components = structure_of(case).components
    if isinstance(components, int):
        typical = as_member(case)
        members = [Member(str(n + 1), typical, "") for n in range(components)]
    else:
        members = _of_register(case, named_file(case.folder, components))
    _check_collapse(case, members)
    return members


def _check_collapse(case: CaseData, members: list[Member]) -> None:
    """Either half alone would leave collapse out of the plan, and nothing would show it."""
    structure = structure_of(case)
    groups = {
        "failure": structure.failure,
        **{f"groups.{n}": g for n, g in structure.groups.items()},
    }
    keys = [f"structure.{key}" for key, one in groups.items() if one and one.collapse_probability]
    keys += ["failure"] * any(member.case.failure.collapse_probability for member in members)
    if keys and structure.collapse is None:
        raise InputError(
            f"{case.source}: {keys[0]}.collapse_probability: The case does not say what a collapse "
            "costs, or how likely it may be. Under [structure], add a line such as collapse = "
            "{ cost = 100000, annual_probability = 1e-4 }."
        )
    if structure.collapse and not keys:
        raise InputError(
            f"{case.source}: structure.collapse: No failure can lead to it. Give the components a "
            "failure.collapse_probability, or a group its own, or remove this key."
        )
    if keys and (unsaid := [m.id for m in members if _has_no_say(m, structure)]):
        more = f" and {len(unsaid) - 1} more" * (len(unsaid) > 1)
        warn(
            case.source,
            f"failure.collapse_probability: None is given for {unsaid[0]!r}{more}, so such a "
            "failure adds nothing to the probability of collapse. If that is meant, give 0.",
        )


def _has_no_say(member: Member, structure: Structure) -> bool:
    """Whether neither it nor a group of its own says how much it matters."""
    own = (one for name, one in structure.groups.items() if fold(name) == fold(member.group or ""))
    groups = [] if member.group is None else [structure.failure, *own]
    return all(
        one is None or one.collapse_probability is None for one in (member.case.failure, *groups)
    )


def _of_register(case: CaseData, path: Path) -> list[Member]:
    structure = structure_of(case)
    assets = read_register(path, case, every_row=True)
    if len(assets) > MAX_COMPONENTS:
        raise LimitError(
            f"{path}: {len(assets):,} components are past the limit of {MAX_COMPONENTS:,}. Plan "
            "the structure in parts."
        )
    members, faults, rows = [], [], _Rows(case, assets)
    spellings: dict[str, str] = {}
    no_group = _NO_GROUP - set(map(fold, structure.groups))
    for asset in assets:
        try:
            offset, asset = _without_date(asset, case)
            own = rows.case_of(asset)
        except DbnPomdpError as error:
            faults.append(f"{path}, row {asset.row}: {str(error).removeprefix(f'{case.source}: ')}")
            continue
        group: str | None = ""
        if asset.group is not None:
            name = fold(asset.group.rstrip("."))
            group = None if name in no_group else spellings.setdefault(name, asset.group)
        if own.condition and own.condition.initial is not None:  # which tells of its past already
            offset = max(offset, 0)
        members.append(Member(asset.id, own, group, offset))
    if faults:
        more = len(faults) - _MOST_ROWS_SHOWN
        raise InputError("\n".join(faults[:_MOST_ROWS_SHOWN] + [f"and {more} more."] * (more > 0)))
    rows.warn_of_gaps(path, members)
    return members


class _Rows:
    """Makes each row's case. Only what differs in more than its ``own_keys`` is checked anew."""

    def __init__(self, case: CaseData, assets: list[Asset]) -> None:
        self.typical = case.model_copy(update={"draws": None})
        keys = {key for asset in assets for key in asset.changes}
        self.places = {key: place for key in keys if is_own_key(place := locate(case, key))}
        self.cases: dict[str, CaseData] = {}

    def case_of(self, asset: Asset) -> CaseData:
        if asset.error:
            raise InputError(asset.error)
        if (name := repr(asset.changes)) not in self.cases:
            self.cases[name] = self._made(asset)
        if ["quantity"] in self.places.values() and self.cases[name].quantity is None:
            raise InputError(
                "quantity: The cell is empty, though other rows have one. Fill it in, or give the "
                "case a quantity for such rows."
            )
        return self.cases[name]

    def _made(self, asset: Asset) -> CaseData:
        rest, own = {}, dict[str, Any]()
        for key, value in asset.changes.items():
            match self.places.get(key):
                case None if fold_key(key) == "name":
                    pass
                case None:
                    rest[key] = value
                case [_, "initial", name]:
                    own.setdefault("shares", {})[name] = value
                case [*_, str(name)]:
                    own[name] = value
        if "shares" in own and own.setdefault("initial", own["shares"]) is not own["shares"]:
            raise InputError("condition.initial: Give a condition or probabilities, not both.")
        if (name := repr(rest)) not in self.cases:
            self.cases[name] = _own_case(replace(asset, changes=rest), self.typical)
        shared = self.cases[name]
        return with_own_keys(shared, own_keys(shared) | own) if own else shared

    def warn_of_gaps(self, path: Path, members: list[Member]) -> None:
        unrated = [m.id for m in members if "initial" not in own_keys(m.case) and not m.offset]
        if unrated and any("initial" in place for place in self.places.values()):
            more = f" and {len(unrated) - 1:,} more" * (len(unrated) > 1)
            warn(
                str(path),
                f"condition.initial: None is given for {unrated[0]!r}{more}, so the best condition "
                "is taken. Fill it in, or give the case a condition.initial for such rows.",
            )


def _without_date(asset: Asset, case: CaseData) -> tuple[int, Asset]:
    """The structure's year in which the row came into service, and its rest.

    It is counted as a log's dates are, so the component is never younger than it really is.
    """
    changes = {key: one for key, one in asset.changes.items() if fold_key(key) != "in_service"}
    dates = [one for key, one in asset.changes.items() if key not in changes]
    if not dates:
        return 0, asset
    if case.in_service is None:
        raise InputError(
            "in_service: The case has no such date to count the years from. Give it the "
            "structure's own in_service."
        )
    assert isinstance(dates[0], date)
    offset, horizon = completed_years(case.in_service, dates[0]), case.longest_age
    if offset >= horizon:
        raise InputError(
            f"in_service: {dates[0]} is not before the end of the structure's life, in "
            f"{case.in_service.year + horizon}. Correct the date, or delete the row."
        )
    if horizon - offset > MAX_YEARS:
        raise LimitError(
            f"in_service: Since {dates[0]}, its life would be past the limit of {MAX_YEARS} years. "
            "Correct the date."
        )
    return offset, replace(asset, changes=changes)


def _own_case(asset: Asset, typical: CaseData) -> CaseData:
    for key in asset.changes:
        if fold_key(key).split(".")[0] == "structure":
            raise InputError(
                f"{key} is not a component's own. Give it in the case: a group's figures go in a "
                "table such as [structure.groups.legs]."
            )
    own = replace(asset, changes={**asset.changes, "name": typical.name}).case(typical)
    if fault := own.deterioration.why_incomplete:
        raise InputError(fault)
    if own.conditions != typical.conditions or own.can_fail != typical.can_fail:
        raise InputError(
            "The conditions, and whether the last is failure, are the same for the whole "
            "structure. Give them in the case, with any [failure] table."
        )
    for key in _OF_THE_WHOLE:
        if getattr(own, key) != getattr(typical, key):
            raise InputError(f"{key} is the same for the whole structure. Give it in the case.")
    for name, inspection in own.inspections.items():
        if inspection.at_least_every and not typical.inspections[name].at_least_every:
            raise InputError(
                f"inspections.{name}.at_least_every: The case does not demand this survey. Give it "
                f"there too: {own.horizon}, the horizon, leaves the other rows without one."
            )
    if list(own.actions) != list(typical.actions):
        raise InputError(
            "Its actions differ from those of the case. Keep each repair's effect and instant as "
            "the case has them, and give the other kind of repair a name of its own there."
        )
    return as_member(own)


def as_member(case: CaseData) -> CaseData:
    """Without the structure, but with its classes, of which one component alone may get fewer."""
    network = case.network
    if case.instant_reaches and (classes := case.chosen_network.classes):
        network = network.model_copy(update={"classes": classes})
    return case.model_copy(update={"structure": None, "network": network, "draws": None})


def groups_of(case: CaseData, members: list[Member]) -> dict[str, tuple[GroupFailure, list[int]]]:
    """The figures and the members' positions, for each group whose failure counts."""
    structure = structure_of(case)
    places: dict[str, list[int]] = defaultdict(list)
    for place, member in enumerate(members):
        if member.group is not None:
            places[member.group].append(place)
    own = {fold(name): name for name in structure.groups}
    for name in structure.groups:
        if fold(name) not in map(fold, places):
            known = [group for group in places if group]
            cure = suggest(name, known) if known else "Give the register a column headed group."
            raise InputError(f"{case.source}: structure.groups.{name}: No row is in it. {cure}")
    alone = [m for m in members if m.group is None and not m.case.failure.collapse_probability]
    alone = [member for member in alone if not member.case.conditions]
    if free := [m.id for m in alone if m.case.failure.cost == 0]:
        warn(
            case.source,
            f"The failure of {free[0]!r} costs nothing, as it is in no group and its failure.cost "
            "is 0. If that is not meant, give it one of the two.",
        )
    if structure.failure is not None and not places:
        warn(
            case.source,
            "structure.failure has no effect, as the register puts no row in a group. Fill in its "
            "column of groups, or delete that column to make all rows one group.",
        )
    groups = {}
    for name, inside in places.items():
        key, figures = "failure", structure.failure
        if given := own.get(fold(name)):
            key, figures = f"groups.{given}", structure.groups[given].over(figures)
        if figures is not None:
            _check_figures(case, key, name, figures, len(inside))
            groups[name] = figures, inside
    return groups


def _check_figures(case: CaseData, key: str, name: str, figures: GroupFailure, size: int) -> None:
    try:
        check_group(key, figures, size)
    except KeyFault as fault:
        which = f", for the group {name!r}" if name and key == "failure" else ""
        raise InputError(f"{case.source}: structure.{fault.key}{which}: {fault}") from None
