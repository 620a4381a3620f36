"""A work list as a sheet, which is a log once its outcomes are filled in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.own_tables import table_kind
from dbnpomdp.files.spreadsheet.writing import check_table_path, write_table
from dbnpomdp.pomdp.system import Reason
from dbnpomdp.records.dates import anniversary
from dbnpomdp.records.entries import Entry
from dbnpomdp.records.spending import campaign_of, price
from dbnpomdp.wording.keys import means_something
from dbnpomdp.wording.ranking import last_rating, probable_condition, waits
from dbnpomdp.wording.work_list import AT_ONCE, after_repair, alarm_in_words, reason

if TYPE_CHECKING:
    from dbnpomdp.service.work_list import WorkItem, WorkList

_COLUMNS = (
    "id", "year", "action", "outcome", "due_from", "cost", "annual_failure_probability", "limit",
    "rank", "gain_per_cost", "last_rating", "condition", "reason", "campaign",
)  # fmt: skip
_OF_A_RANKING = {"rank", "gain_per_cost", "last_rating", "condition"}
WORK_LIST = table_kind(
    "a blank work list (one that has been filled in is a log)",
    _COLUMNS,
    ("id", "year", "action", "outcome", "reason"),
    filled=("reason",),
    blank=("outcome",),
)


def write_work_list(listing: WorkList, path: FilePath, force: bool) -> None:
    check_table_path(path, WORK_LIST, force, files_of_case(listing.plan.case))
    own = (name for name in _COLUMNS if means_something(listing.plan.case, name))
    columns = [name for name in own if listing.ranked or name not in _OF_A_RANKING]
    lines = (map(row.get, columns) for row in _rows(listing))
    write_table(path, columns, lines, WORK_LIST, force)


def _rows(listing: WorkList) -> Iterator[dict[str, object]]:
    model, start = listing.plan.model, listing.plan.case.in_service
    # A failure or a passed limit that has no line of work must not be missing from the sheet.
    for alarm in listing.alarms:
        if alarm.is_beyond_repair or not (listing.choice or alarm.is_logged):
            repair = None if alarm.is_beyond_repair else alarm.repair
            yield _row(listing, alarm.component, listing.year, repair, alarm_in_words(model, alarm))
    at_once = listing.collapse.clearing.inspections if listing.collapse else ()
    rows = [(row, AT_ONCE) for row in at_once]
    for line, item in zip(listing.work, listing.items, strict=True):
        for row in listing.entries_of(item.component, item.action):
            rows.append((row, _own_reason(listing, item, row) if listing.ranked else line.reason))
    hazards, repairs = listing.state.hazards(), listing.ranked.repairs if listing.ranked else []
    ranks = {
        one.component: {"rank": rank, "gain_per_cost": round(one.gain_per_cost or 0, 3)}
        for rank, one in enumerate(repairs, start=1)
    }

    def work(row: Entry, why: str) -> dict[str, object]:
        one = row.component
        return _row(listing, one, row.year, row.action, why) | {
            "due_from": start and anniversary(start, row.year).isoformat(),
            "cost": float(f"{price(model, row):.12g}"),
            "annual_failure_probability": float(f"{hazards[one]:.3g}"),
            "campaign": campaign_of(model, one, row.action),
            **(ranks.get(one, {}) if row.kind == "repair" else {}),
        }

    # What must be done this year comes before what is booked for the next.
    yield from (work(row, why) for row, why in rows if row.kind == "repair")
    # With no action, a repair that waits is a harmless row of a log.
    if ranked := listing.ranked:
        for one in ranked.waiting:
            why = waits(ranked, one)
            yield _row(listing, one.component, listing.year, "none", why) | ranks[one.component]
    yield from (work(row, why) for row, why in rows if row.kind != "repair")


def _own_reason(listing: WorkList, item: WorkItem, row: Entry) -> str:
    """A ranked repair stands apart from the inspection that follows it, or that waits."""
    if row.kind == "repair":
        return reason(listing.plan.model, item._replace(surveys_due={}), listing.year)
    if repair := item.action.repair or listing.past.repairs.get(item.component):
        return after_repair(listing.plan.model, item, listing.year, repair)
    item = item._replace(reasons=item.reasons & ~Reason.PUT_OFF)
    return reason(listing.plan.model, item, listing.year)


def _row(
    listing: WorkList, component: int, year: int, action: str | None, why: str
) -> dict[str, object]:
    name, limit = listing.plan.ids[component], listing.limit_of(component)
    row: dict[str, object] = {"id": name, "year": year, "action": action}
    if listing.ranked:
        row["last_rating"] = last_rating(listing.ranked, component)
        row["condition"] = probable_condition(listing.ranked, component)
    return row | {"limit": limit, "reason": why}
