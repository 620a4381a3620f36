"""The report's page, worked out and written."""

from collections.abc import Callable, Iterable
from datetime import date
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import Literal

from dbnpomdp.arguments import checked_path, checked_positive, checked_progress
from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath, atomic_write, check_writable
from dbnpomdp.files.replacing import Kind, opening_with
from dbnpomdp.files.spreadsheet.writing import is_untouched, write_workbook
from dbnpomdp.maintenance import Plan
from dbnpomdp.planning.plan import checked_plan
from dbnpomdp.plots.arguments import structure_plan
from dbnpomdp.plots.report.analysis import analyse, with_a_check
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.records.dates import Today
from dbnpomdp.records.log import Log
from dbnpomdp.service.programme import Programme
from dbnpomdp.service.today import from_today
from dbnpomdp.solvers.deadline import Deadline

_SECONDS_FOR_ONE, _SECONDS_FOR_MORE = 10.0, 40.0
_FOR_A_LATER_LOG = 0.2  # a share of the time
WORKBOOK = Kind("a programme's workbook that is still as it was written", is_untouched)
REPORT = opening_with(
    "a plan's report",
    rb'<!DOCTYPE html>.{,1000}href="data:,">\n<title>[^<]*: inspection and repair plan</title>',
)


def write_report(
    plan: Plan,
    path: FilePath,
    *,
    log: Log | None = None,
    year: int | date | None = None,
    time_limit: float | Literal["auto"] | None = "auto",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
    force: bool = False,
) -> None:
    """Write a plan as one HTML page that needs no other file, and prints on A4.

    The report sets the plan beside the best rules, and solves the case without each inspection to
    value it. A structure's is for an authority: it has the findings so far, the probability of
    collapse, the programme and the spending. Those also come as a workbook.

    Parameters
    ----------
    plan : Plan
        From ``case.plan()`` or ``load``.
    path : str or path
        The page to write. For a structure, a name that ends in ``.xlsx`` gives the workbook.
    log : str, path, DataFrame or list of dict, optional
        For a structure, a later log than its plan was made from, as ``advise`` takes it. All the
        figures then start from today.
    year : int or date, optional
        For a structure, the completed years of service, or today's date. By default, the last
        year of the log.
    time_limit : float, None or "auto", default "auto"
        The most seconds for all that the report works out: the rules, the value of information,
        the doubtful inputs, the answers to findings, and a simulation if the plan has no check.
        The page says what was cut short. ``"auto"`` is 10 for one component, and 40 for more.
        Drawing cannot be cut short, and takes about a second. With None, a seed repeats exactly.
    seed : int, default 0
        Seed of the report's own sampling.
    progress : callable, optional
        Called with the name of each stage as it begins.
    force : bool, default False
        Replace a file that is there even if it is not a report.
    """
    checked_plan("write_report", plan)
    report_on(plan, path, log, year, time_limit, seed, checked_progress(progress), force)


def report_on(
    plan: Plan,
    path: FilePath,
    log: Log | None,
    year: Today | None,
    time_limit: float | Literal["auto"] | None,
    seed: int,
    progress: Callable[[str], None],
    force: bool,
) -> Plan:
    """Write the report, and give the plan as it stands there."""
    random_generator(seed)
    if isinstance(time_limit, str) and time_limit == "auto":
        time_limit = _SECONDS_FOR_ONE if len(plan.ids) == 1 else _SECONDS_FOR_MORE
    if time_limit is not None:
        checked_positive("The time limit", time_limit, "a number of seconds above zero")
    check_report_path(plan, path, force, [log] if isinstance(log, str | PathLike) else [])
    deadline, was_checked = Deadline(time_limit), plan.check is not None
    plan = from_today(plan, log, year, deadline.part(_FOR_A_LATER_LOG), seed)
    if is_workbook(path):
        from dbnpomdp.plots.report.workbook import sheets

        if was_checked and plan.check is None:  # A later start must not hide a warning.
            plan = with_a_check(plan, deadline, seed, progress)
        write_workbook(path, sheets(Programme(structure_plan(plan))), WORKBOOK, force)
        return plan
    with analyse(plan, deadline, seed, progress) as analysis:
        # This loads matplotlib, while another core is at work already.
        from dbnpomdp.plots.report.filling import fill_in

        page = fill_in(analysis)
    with atomic_write(path, REPORT, force) as stream:
        stream.write(page.encode(errors="replace"))
    return plan


def is_workbook(path: FilePath) -> bool:
    return Path(checked_path("The path", path)).suffix.lower() == ".xlsx"


def check_report_path(plan: Plan, path: FilePath, force: bool, inputs: Iterable[FilePath]) -> None:
    if is_workbook(path) and not plan.model.has_ids:
        raise InputError(
            f"{path}: only a structure's programme comes as a workbook. For one component, give a "
            "name that ends in .html."
        )
    kind = WORKBOOK if is_workbook(path) else REPORT
    check_writable(path, kind, force, chain(inputs, files_of_case(plan.case)))
