"""``dbnpomdp advise``: what to do now, given the inspections so far."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.cli.options import Date, Force, Gap, Json, PlanFile, Threads, TimeLimit, Year, today
from dbnpomdp.cli.output import print_json, solving_bar
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.files.spreadsheet.writing import check_table_path
from dbnpomdp.maintenance import advise
from dbnpomdp.maintenance.case import load_plan
from dbnpomdp.service.work_sheet import WORK_LIST


def run(
    plan: PlanFile,
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG",
            help="A CSV or Excel table: year (or date), action, outcome; for a structure, id too.",
        ),
    ],
    year: Year = None,
    date: Date = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the history: .png, .svg or .pdf.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write this year's work list: .csv or .xlsx."),
    ] = None,
    time_limit: TimeLimit = 10.0,
    gap: Gap = 0.01,
    threads: Threads = None,
    json: Json = False,
    force: Force = False,
) -> None:
    """Say what to do now, given the inspections and repairs so far.

    For a structure, that is this year's work list. For one component whose log has left the plan,
    the case is solved again from what is known today.
    """
    stored = load_plan(plan)
    if plot and len(stored.ids) > 1:
        raise InputError(f"{plan}: --plot draws one component. For a structure, give --out.")
    inputs = [plan, log, *files_of_case(stored.case)]
    if plot:
        from dbnpomdp.plots import plot_history
        from dbnpomdp.plots.saving import FIGURE, figure_format, save_figure

        figure_format(plot)
        check_writable(plot, FIGURE, force, inputs)
    if out:
        check_table_path(out, WORK_LIST, force, inputs)
    with solving_bar(time_limit) as progress:
        advice = advise(
            stored, log, year=today(year, date), gap=gap, time_limit=time_limit,
            threads=threads, progress=progress,
        )  # fmt: skip
    if out:
        advice.save(out, force=force)
    if plot:
        save_figure(plot_history(advice), plot, force=force)
    if json:
        print_json(advice.summary())
    else:
        print(advice.describe() + (f"\n\nThe list is written to {out}." if out else ""))
