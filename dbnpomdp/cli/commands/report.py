"""``dbnpomdp report``: a plan as one self-contained page."""

import datetime
import sys
from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cases.named_files import files_of_case
from dbnpomdp.cli.options import Date, Force, PlanFile, Year, today
from dbnpomdp.cli.output import progress_bar
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.maintenance.case import load_plan
from dbnpomdp.phrases import dated
from dbnpomdp.plots.report.analysis import STAGES
from dbnpomdp.plots.report.page import check_report_path, report_on
from dbnpomdp.records.dates import anniversary


def run(
    plan: PlanFile,
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE", help="The page, as .html; or a structure's workbook, as .xlsx."
        ),
    ],
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For a structure: report from today, given this log."),
    ] = None,
    year: Year = None,
    date: Date = None,
    chart: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Also write the decision chart: .pdf, .svg or .png."),
    ] = None,
    time_limit: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="The most time for all that the report works out: 10, or 40 for a structure.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the report's sampling.")] = 0,
    force: Force = False,
) -> None:
    """Write a plan as one HTML page, with its figures; or a structure's programme as a workbook."""
    if out.suffix.lower() not in (".html", ".htm", ".xlsx"):
        raise InputError(
            f"{out}: the report is a web page, so give a name that ends in .html. For a PDF, open "
            "the page in a browser and print it. For a structure's workbook, give .xlsx."
        )
    stored = load_plan(plan)
    inputs = [plan, *([log] if log else []), *files_of_case(stored.case)]
    check_report_path(stored, out, force, inputs)
    if chart:
        from dbnpomdp.plots.saving import FIGURE, figure_format, save_figure  # loads matplotlib

        figure_format(chart)
        check_writable(chart, FIGURE, force, inputs)
    with progress_bar("Report", len(STAGES), has_thread=False) as move:
        stored = report_on(
            stored, out, log, today(year, date), "auto" if time_limit is None else time_limit, seed,
            lambda stage: move(STAGES.index(stage), stage), force,
        )  # fmt: skip
    print(f"Wrote {out}")
    start, first = stored.case.in_service, stored.first_year
    if (
        start
        and year is None
        and date is None
        and anniversary(start, first + 1) <= datetime.date.today()
    ):
        given = "Give" if stored.model.has_ids else "Plan again with"
        print(
            f"It starts in {dated([first], start)}, which is over. {given} --log and --date for a "
            "report from today.",
            file=sys.stderr,
        )
    if chart:
        from dbnpomdp.plots.report.filling import parts_of
        from dbnpomdp.plots.style import offscreen

        with offscreen():
            save_figure(parts_of(stored).chart(stored), chart, force=force)
        print(f"Wrote {chart}")
