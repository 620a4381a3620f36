"""The flags that the fits of measured paths share."""

from typing import Annotated

import typer

PerYear = Annotated[
    float | None,
    typer.Option(metavar="NUMBER", help="How many of the sheet's units of time a year has."),
]
CriticalSize = Annotated[
    float | None, typer.Option(metavar="SIZE", help="The size at which a component has failed.")
]
SizeUnit = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="The unit of the fit's sizes. The sheet's are converted."),
]
