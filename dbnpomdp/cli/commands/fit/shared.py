"""The flags and the output that all kinds of fit share.

A kind's ``run`` takes the records and its own flags, and returns the fit. It gets the flags that
describe the sheet if it takes ``**layout``, and may add files of its own if it takes ``outputs``.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from dbnpomdp.cli import options
from dbnpomdp.cli.output import print_json
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import check_writable
from dbnpomdp.files.replacing import Kind
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.writing import FIT_FILE
from dbnpomdp.phrases import listed

RecordsFile = Annotated[
    Path, typer.Argument(metavar="RECORDS", help="The records, as CSV or an Excel workbook.")
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADING=TEXT", help="Use only such rows, or with != the others."),
]
Missing = Annotated[
    list[str] | None,
    typer.Option(metavar="CODE", help="What the sheet has for no reading, such as 0."),
]


def _flag(text: str, metavar: str = "HEADING", kind: Any = str) -> Any:
    return Annotated[kind | None, typer.Option(metavar=metavar, help=text)]


_LAYOUT = {
    "id": _flag("The column that names what was inspected. Repeat it for parts.", kind=list[str]),
    "time": _flag("The column of dates, years or times."),
    "value": _flag("The column of ratings or measurements."),
    "time_unit": _flag("The unit of the times, if the sheet does not say it.", "UNIT"),
    "where": Where,
    "missing": Missing,
    "group": _flag("The column that sorts the units into groups."),
    "built": _flag("The column with the year or the date of construction, or none."),
    "repairs": _flag("A column with the dates or the names of repairs, or none.", kind=list[str]),
    "carry": _flag("A column to carry along to the register.", kind=list[str]),
}


@dataclass
class Outputs:
    """The files to write. Each is checked when it is added, so before the long work."""

    records: Path
    force: bool
    writers: dict[Path, Callable[[Any], object]] = field(default_factory=dict)

    def add(self, path: Path, kind: Kind, write: Callable[[Any], object]) -> None:
        """``write`` gets the fit."""
        if path.resolve() in map(Path.resolve, self.writers):
            raise InputError(f"{path}: two outputs have this name. Give each its own.")
        check_writable(path, kind, self.force, [self.records])
        self.writers[path] = write


def as_command(run: Callable[..., Fit]) -> Callable[..., None]:
    """The command of a kind: its own flags, then those of the sheet, then those of the output."""
    own = dict(inspect.signature(run).parameters)
    layout = _LAYOUT if own.pop("layout", None) else {}
    takes_outputs = own.pop("outputs", None)

    def command(
        *,
        out: Annotated[
            Path | None,
            typer.Option(metavar="FILE", help="Write the tables here, and a picture beside them."),
        ] = None,
        json: options.Json = False,
        force: options.Force = False,
        **given: Any,
    ) -> None:
        outputs = Outputs(given["records"], force)
        if out is not None:
            _add_tables_and_picture(outputs, out)
        given = {name: one for name, one in given.items() if name in own or one is not None}
        fit = run(**given, **({"outputs": outputs} if takes_outputs else {}))
        for write in outputs.writers.values():
            write(fit)
        if json:
            print_json(fit.summary())
        else:
            print(f"{fit.describe()}\n\n{_what_next(outputs, out)}")

    keyword = inspect.Parameter.KEYWORD_ONLY
    flags = [
        *(one.replace(kind=keyword) for one in own.values()),
        *(inspect.Parameter(n, keyword, default=None, annotation=t) for n, t in layout.items()),
        *(one for one in inspect.signature(command).parameters.values() if one.kind == keyword),
    ]
    command.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    command.__doc__ = run.__doc__
    return command


def _add_tables_and_picture(outputs: Outputs, out: Path) -> None:
    # Importing matplotlib takes a second.
    from dbnpomdp.plots.fits.choice import plot_fit
    from dbnpomdp.plots.saving import FIGURE, save_figure
    from dbnpomdp.plots.style import offscreen

    def draw(fit: Fit) -> None:
        with offscreen():
            save_figure(plot_fit(fit), out.with_suffix(".png"), force=outputs.force)

    outputs.add(out, FIT_FILE, lambda fit: fit.save(out, force=outputs.force))
    outputs.add(out.with_suffix(".png"), FIGURE, draw)


def _what_next(outputs: Outputs, out: Path | None) -> str:
    written = f"Wrote {listed(outputs.writers)}.\n" if outputs.writers else ""
    if out is None:
        return f"{written}Add --out FILE.toml to write the tables for a case, and a picture."
    return f'{written}A case beside it takes the fit with: include = "{out.name}"'
