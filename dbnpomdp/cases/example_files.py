"""The files of a bundled example, as a user gets them to edit."""

import csv
import json
import shlex
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

from dbnpomdp.files.spreadsheet.writing import as_workbook


class ExampleFiles(NamedTuple):
    """What to write where, and the words of each command that is to follow."""

    contents: dict[Path, bytes]
    commands: list[list[str]]


def example_files(source: Path, target: Path) -> ExampleFiles:
    """A register and a log are named after the case, so that two cases do not share them.

    A structure with a log gets both as workbooks. The package keeps them as text.
    """
    text, stem = source.read_text(encoding="utf-8"), target.name.removesuffix(".toml")
    if source.with_suffix("").is_dir():
        return _with_records(text, source.with_suffix(""), target)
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
        text = _naming(text, register.name, path)
    return ExampleFiles({target: text.encode(), **tables}, [["plan", str(target), *options]])


def _with_records(text: str, folder: Path, target: Path) -> ExampleFiles:
    """The user makes the fit and the register, by the command that heads the case."""
    stem = target.name.removesuffix(".toml")
    records, log, fit, register = (
        target.with_name(f"{stem}-{name}")
        for name in ("records.xlsx", "log.xlsx", "fit.toml", "register.csv")
    )
    text = _naming(text, f"{folder.name}/fit.toml", fit)
    text = _naming(text, f"{folder.name}/register.csv", register)
    paths = {"ITS_RECORDS": records, "ITS_FIT": fit, "ITS_REGISTER": register}
    words = shlex.split(text.partition("dbnpomdp ")[2].splitlines()[0])
    contents = {
        target: text.encode(),
        records: _as_workbook(folder / "records.csv"),
        log: _as_workbook(folder / "log.csv"),
    }
    return ExampleFiles(contents, [[str(paths.get(w, w)) for w in words], ["plan", str(target)]])


def _naming(text: str, bundled: str, own: Path) -> str:
    return text.replace(json.dumps(bundled), json.dumps(own.name, ensure_ascii=False))


def _as_workbook(path: Path) -> bytes:
    (title,), header, *rows = csv.reader(path.read_text(encoding="utf-8").splitlines())
    return as_workbook(header, (map(_typed, row) for row in rows), title)


def _typed(cell: str) -> object:
    for read in (float, date.fromisoformat):
        with suppress(ValueError):
            return read(cell)
    return cell or None
