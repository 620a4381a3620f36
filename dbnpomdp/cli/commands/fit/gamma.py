"""``dbnpomdp fit gamma``."""

from typing import Annotated, Any

from typer import Option

from dbnpomdp.cli.commands.fit.growth import CriticalSize, PerYear, SizeUnit
from dbnpomdp.cli.commands.fit.shared import RecordsFile
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.growth.gamma import fit_gamma


def run(
    records: RecordsFile,
    per_year: PerYear = None,
    critical_size: CriticalSize = None,
    initial_size: Annotated[float | None, Option(metavar="SIZE", help="The size when new.")] = None,
    nominal: Annotated[
        str | None,
        Option(
            metavar="SIZE",
            help="If the readings are what is left: what there was when new, or its column.",
        ),
    ] = None,
    size_unit: SizeUnit = None,
    no_scatter: Annotated[bool, Option("--no-scatter", help="One scale for all units.")] = False,
    exponent: Annotated[
        float | None, Option(metavar="NUMBER", help="The power of the age, if it is known.")
    ] = None,
    noise: Annotated[
        float | None,
        Option(metavar="SIZE", help="The standard deviation of a reading, if it is known."),
    ] = None,
    **layout: Any,
) -> Fit:
    """Fit a gamma process to a few measured paths, such as those of corrosion or wear."""
    return fit_gamma(
        records,
        per_year=per_year,
        critical_size=critical_size,
        initial_size=initial_size,
        nominal=_number_or_heading(nominal),
        size_unit=size_unit,
        scatter=not no_scatter,
        exponent=exponent,
        noise=noise,
        **layout,
    )


def _number_or_heading(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text
