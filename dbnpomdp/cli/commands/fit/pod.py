"""``dbnpomdp fit pod``."""

from typing import Annotated

from typer import Option

from dbnpomdp.cli.commands.fit.shared import Missing, RecordsFile, Where
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.pod.fit import fit_pod


def run(
    records: RecordsFile,
    size: Annotated[str | None, Option(metavar="HEADING", help="The column of sizes.")] = None,
    result: Annotated[
        list[str] | None,
        Option(metavar="HEADING", help="A column of hits and misses, or of signals. Repeatable."),
    ] = None,
    id: Annotated[
        str | None, Option(metavar="HEADING", help="The column that names the crack.")
    ] = None,
    where: Where = None,
    missing: Missing = None,
    threshold: Annotated[
        float | None,
        Option(metavar="SIGNAL", help="For signals: from which a crack counts as found."),
    ] = None,
    floor: Annotated[
        float | None, Option(metavar="SIGNAL", help="The least that the instrument shows.")
    ] = None,
    ceiling: Annotated[
        float | None, Option(metavar="SIGNAL", help="The most that the instrument shows.")
    ] = None,
    link: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="logit or probit.",
            show_default="logit; probit for signals and repeated looks",
        ),
    ] = None,
    size_scale: Annotated[str, Option(metavar="NAME", help="log or linear.")] = "log",
    signal_scale: Annotated[str, Option(metavar="NAME", help="log or linear.")] = "log",
    size_unit: Annotated[str, Option(metavar="UNIT", help="The case's unit of size.")] = "mm",
    inspection: Annotated[
        str, Option(metavar="NAME", help="The technique's name in the case.")
    ] = "nde",
) -> Fit:
    """Fit a detection curve to hits and misses, or to signals."""
    return fit_pod(
        records,
        size=size,
        result=result,
        id=id,
        where=where,
        missing=missing,
        threshold=threshold,
        floor=floor,
        ceiling=ceiling,
        link=link,
        size_scale=size_scale,
        signal_scale=signal_scale,
        size_unit=size_unit,
        inspection=inspection,
    )
