"""``dbnpomdp fit ratings``."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from dbnpomdp.arguments import refusal
from dbnpomdp.cli.commands.fit.shared import Outputs, RecordsFile
from dbnpomdp.files.spreadsheet.writing import check_table_path
from dbnpomdp.fitting.fit import Fit
from dbnpomdp.fitting.ratings.fitting import fit_ratings
from dbnpomdp.fitting.ratings.register import REGISTER


def _text(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def run(
    records: RecordsFile,
    conditions: Annotated[
        str | None, _text("A,B,...", "The scale from best to worst, or the bands' names.")
    ] = None,
    bands: Annotated[
        str | None, _text("X,Y,...", "For an index: the limits between the conditions.")
    ] = None,
    best: Annotated[str | None, _text("high|low", "Which end of a numeric scale is best.")] = None,
    since: Annotated[
        float | None, _text("YEAR", "Fit from this year on. By default, from any clear change.")
    ] = None,
    register: Annotated[
        Path | None, _text("FILE", "Write each unit's probabilities of today's conditions here.")
    ] = None,
    today: Annotated[
        str | None, _text("DATE", "The register's date or year. By default, the last record's.")
    ] = None,
    inspection: Annotated[str, _text("NAME", "The inspection's name in the case.")] = "visual",
    transitions: Annotated[
        str | None, _text("A:B,...", "The changes that can happen. By default, one step worse.")
    ] = None,
    rates: Annotated[str | None, _text("A:B=RATE,...", "Yearly rates that are fixed.")] = None,
    exact: Annotated[
        str | None, _text("CONDITION", "One that is never left, and is dated exactly.")
    ] = None,
    misreadings: Annotated[
        str, _text("PATTERN", "neighbours, none, any, or pairs A:B where A can be read as B.")
    ] = "neighbours",
    unlogged_repairs: Annotated[
        bool, typer.Option(help="Allow for repairs that the records leave out.")
    ] = True,
    priors: Annotated[bool, typer.Option(help="Use weak priors.")] = True,
    starts: Annotated[int, _text("N", "From how many points to search.")] = 4,
    seed: Annotated[int, _text("N", "For the starts and the draws.")] = 0,
    *,
    outputs: Outputs,
    **layout: Any,
) -> Fit:
    """Fit deterioration, misreadings and repairs to condition ratings."""
    if register is not None:
        outputs.add(
            register, REGISTER, lambda fit: fit.save_register(register, force=outputs.force)
        )
        check_table_path(register, REGISTER, outputs.force)
    fixed = (entry.rpartition("=") for entry in _items(rates) or ())
    return fit_ratings(
        records,
        conditions=_items(conditions),
        bands=None if bands is None else [_number("--bands", one) for one in bands.split(",")],
        best=best,  # type: ignore[arg-type]
        since=since,
        transitions=_items(transitions),
        rates={pair: _number("--rates", rate) for pair, _, rate in fixed},
        exact=exact,
        misreadings=misreadings.split(",") if ":" in misreadings else misreadings,
        unlogged_repairs=unlogged_repairs,
        priors=priors,
        starts=starts,
        inspection=inspection,
        today=None if today is None else _time(today),
        seed=seed,
        **layout,
    )


def _items(text: str | None) -> list[str] | None:
    return None if text is None else text.split(",")


def _number(flag: str, text: str) -> float:
    with suppress(ValueError):
        return float(text)
    raise refusal(f"A value of {flag}", text, "a number, with a point for decimals")


def _time(text: str) -> date | float:
    for read in (float, date.fromisoformat):
        with suppress(ValueError):
            return read(text)
    raise refusal("--today", text, "a date such as 2024-06-30, or a year")
