"""The arguments and flags that several commands share."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import parse_date


class MethodName(StrEnum):
    auto = "auto"
    sarsop = "sarsop"
    frtdp = "frtdp"
    perseus = "perseus"


TimeLimit = Annotated[float, typer.Option(metavar="SECONDS", help="Stop solving after this long.")]
Gap = Annotated[
    float, typer.Option(metavar="FRACTION", help="Stop once proved this near to optimal.")
]
Threads = Annotated[
    int | None, typer.Option(metavar="N", help="Threads to solve on.", show_default="all cores")
]
Method = Annotated[MethodName, typer.Option(case_sensitive=False, help="The search to use.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a file of another kind, unless it is an input.")
]
CaseFile = Annotated[
    str, typer.Argument(metavar="CASE", help="A case file, or a bundled example such as 'fatigue'.")
]
PlanFile = Annotated[
    Path, typer.Argument(metavar="PLAN", help="A plan stored by 'plan --out' or 'portfolio'.")
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", help="Workers to start on this machine.", show_default="all cores"),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Use this running Dask cluster. 'processes' works here without Dask.",
    ),
]
Check = Annotated[bool, typer.Option(help="Check the cost in a simulation of continuous damage.")]
Year = Annotated[
    int | None,
    typer.Option(
        metavar="Y", help="Completed years of service.", show_default="the log's last year"
    ),
]
Date = Annotated[
    str | None,
    typer.Option(metavar="DAY", help="Today's date, such as 2026-12-31, in place of --year."),
]
Horizon = Annotated[
    int | None,
    typer.Option(
        metavar="YEARS", help="The year in which service ends.", show_default="the case's"
    ),
]


def today(year: int | None, day: str | None) -> int | date | None:
    """What ``--year`` or ``--date`` says."""
    if day is None:
        return year
    if year is not None:
        raise InputError("--year and --date say the same thing. Give one of them.")
    try:
        return parse_date(day)
    except InputError as error:
        raise InputError(f"--date: {error}") from None
