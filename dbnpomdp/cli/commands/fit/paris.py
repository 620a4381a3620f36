"""``dbnpomdp fit paris``."""

from typing import Annotated, Any

from typer import Option

from dbnpomdp.arguments import refusal
from dbnpomdp.cli.commands.fit.growth import CriticalSize, PerYear, SizeUnit
from dbnpomdp.cli.commands.fit.shared import RecordsFile
from dbnpomdp.files.spreadsheet import units
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.growth.paris import fit_paris


def run(
    records: RecordsFile,
    stress_range: Annotated[
        str | None,
        Option(metavar="MPA", help="That of the records, or the heading of a column with it."),
    ] = None,
    geometry_factor: Annotated[
        list[str] | None,
        Option(metavar="Y", help="One number, or SIZE=Y for each point of a table. Repeatable."),
    ] = None,
    width: Annotated[
        float | None, Option(metavar="SIZE", help="Or the width of a plate with a centre crack.")
    ] = None,
    cycles_per_year: Annotated[
        float | None, Option(metavar="NUMBER", help="The load cycles in a year of service.")
    ] = None,
    per_year: PerYear = None,
    critical_size: CriticalSize = None,
    size_unit: SizeUnit = None,
    m: Annotated[
        float | None, Option("--m", metavar="NUMBER", help="The exponent, if it is known.")
    ] = None,
    **layout: Any,
) -> Fit:
    """Fit Paris' law to a few measured cracks."""
    is_number = stress_range is not None and units.is_number(stress_range)
    return fit_paris(
        records,
        stress_range=units.parse_quantity(str(stress_range), "MPa") if is_number else stress_range,
        geometry_factor=_geometry(geometry_factor) if geometry_factor else None,
        width=width,
        cycles_per_year=cycles_per_year,
        per_year=per_year,
        critical_size=critical_size,
        size_unit=size_unit,
        m=m,
        **layout,
    )


def _geometry(texts: list[str]) -> float | dict[str, Any]:
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        sizes, values = zip(*sorted([*map(float, one.split("="))] for one in texts), strict=True)
    except ValueError:
        wanted = "one number such as 1.12, or the flag with SIZE=Y for each point, such as 20=1.05"
        raise refusal("--geometry-factor", " ".join(texts), wanted) from None
    return {"sizes": sizes, "values": values}
