"""``dbnpomdp portfolio``: a plan for each row of an asset register."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.cli import options
from dbnpomdp.cli.options import CaseFile, Check, Gap, Json, Method, MethodName, TimeLimit
from dbnpomdp.cli.output import print_json, progress_bar
from dbnpomdp.maintenance import load_case, plan_portfolio
from dbnpomdp.service.portfolio.results import Portfolio

_MOST_WARNINGS_SHOWN = 5


def run(
    case: CaseFile,
    register: Annotated[
        Path, typer.Argument(help="A CSV or Excel table: a row for each asset, with its id.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for plans and tables.")],
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plan from today, given this log with a column 'id'."),
    ] = None,
    year: Annotated[
        int | None,
        typer.Option(
            metavar="Y", help="Completed years of service.", show_default="each asset's last"
        ),
    ] = None,
    date: options.Date = None,
    time_limit: TimeLimit = 10.0,
    gap: Gap = 0.01,
    method: Method = MethodName.auto,
    threads: Annotated[int, typer.Option(metavar="N", help="Threads for each plan.")] = 1,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    check: Check = True,
    json: Json = False,
    force: options.Force = False,
) -> None:
    """Make a plan for each row of an asset register.

    A second run makes only the plans that are missing or changed. The exit status is 1 if any row
    could not be planned.
    """
    with progress_bar("Planning", 1.0) as move:
        portfolio = plan_portfolio(
            load_case(case),
            register,
            out,
            log=log,
            year=options.today(year, date),
            workers=workers,
            scheduler=scheduler,
            gap=gap,
            time_limit=time_limit,
            method=method.value,
            threads=threads,
            check=check,
            progress=lambda done, total: move(done / total, f"{done:,} of {total:,} assets"),
            force=force,
        )
    _print_troubles(portfolio, register)
    if json:
        print_json({"folder": str(out), "assets": [asset.summary() for asset in portfolio.assets]})
    else:
        print(portfolio.describe())
    if portfolio.failed:
        raise typer.Exit(1)


def _print_troubles(portfolio: Portfolio, register: Path) -> None:
    warned = [asset for asset in portfolio.assets if asset.warnings]
    for asset in warned[:_MOST_WARNINGS_SHOWN]:
        print(f"Warning: asset {asset.id!r}: {' '.join(asset.warnings)}", file=sys.stderr)
    if more := len(warned[_MOST_WARNINGS_SHOWN:]):
        print(f"Warning: the summary holds warnings for {more:,} more.", file=sys.stderr)
    for asset in portfolio.failed:
        print(f"Error: {register}, asset {asset.id!r}, {asset.status}", file=sys.stderr)
