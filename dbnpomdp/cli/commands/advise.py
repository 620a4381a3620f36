"""``dbnpomdp advise``: what to do now, given the inspections so far."""

from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cli.options import Gap, Json, PlanFile, Threads, TimeLimit, Year
from dbnpomdp.cli.output import print_json, solving_bar
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.maintenance import advise
from dbnpomdp.maintenance.stored import load_plan


def run(
    plan: PlanFile,
    log: Annotated[
        Path,
        typer.Argument(
            metavar="LOG", help="A CSV or Excel table: year (or date), action, outcome."
        ),
    ],
    year: Year = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the history: .png, .svg or .pdf.")
    ] = None,
    time_limit: TimeLimit = 10.0,
    gap: Gap = 0.01,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Say what to do now, given the inspections and repairs so far.

    Where the log has left the plan, the case is solved again from what is known today.
    """
    if plot:
        from dbnpomdp.plots import plot_history
        from dbnpomdp.plots.saving import figure_format, save_figure

        figure_format(plot)
        check_writable(plot)
    stored = load_plan(plan)
    with solving_bar(time_limit) as progress:
        advice = advise(
            stored, log, year=year, gap=gap, time_limit=time_limit, threads=threads,
            progress=progress,
        )  # fmt: skip
    if plot:
        save_figure(plot_history(advice), plot)
    if json:
        print_json(advice.summary())
    else:
        print(advice.describe())
