"""The files of a bundled example, as a user gets them to edit."""

import csv
import json
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from dbnpomdp.files.spreadsheet.writing import as_workbook


class ExampleFiles(NamedTuple):
    """What to write where, and the options of ``plan`` that go with them."""

    contents: dict[Path, bytes]
    options: list[str]


def example_files(source: Path, target: Path) -> ExampleFiles:
    """A register and a log are named after the case, so that two cases do not share them.

    A structure with a log gets both as workbooks. The package keeps them as text.
    """
    text, stem = source.read_text(encoding="utf-8"), target.name.removesuffix(".toml")
    register, log = source.with_suffix(".csv"), source.with_name(f"{source.stem}-log.csv")
    tables, options = {}, []
    if log.is_file():
        own, own_log = target.with_name(f"{stem}.xlsx"), target.with_name(f"{stem}-log.xlsx")
        tables = {own: _as_workbook(register), own_log: _as_workbook(log)}
        # The day of the assessment stands in the command that heads the case.
        options = ["--log", str(own_log), "--date", text.partition("--date ")[2].split()[0]]
    elif register.is_file():
        tables = {target.with_name(f"{stem}.csv"): register.read_bytes()}
    for path in list(tables)[:1]:
        text = text.replace(json.dumps(register.name), json.dumps(path.name, ensure_ascii=False))
    return ExampleFiles({target: text.encode(), **tables}, options)


def _as_workbook(path: Path) -> bytes:
    (title,), header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return as_workbook(header, (map(_typed, row) for row in rows), title)


def _typed(cell: str) -> object:
    for read in (float, date.fromisoformat):
        with suppress(ValueError):
            return read(cell)
    return cell or None
