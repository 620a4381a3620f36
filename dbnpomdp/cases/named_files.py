"""The files that a case is made from, which no output may replace."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dbnpomdp.cases.columns import read_columns
from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.includes import FILE_KEYS, files_included_by
from dbnpomdp.cases.register import Asset, read_register
from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import is_archive
from dbnpomdp.settings import fold_key, named_file


def files_of_case(case: CaseData) -> Iterator[Path]:
    """The case file, what it includes, its data files, its register, and the files that rows name.

    A stored plan keeps their names but not their folder, so they are also looked for beside it.
    """
    own = case.folder / Path(case.source).name
    if os.path.isfile(own) and not is_archive(own):  # noqa: PTH113 (a source may be any text)
        yield own
        yield from files_included_by(own)
    for folder in dict.fromkeys((case.folder, Path(case.source).absolute().parent)):
        yield from _named_in(case.deterioration.to_dict(), folder)
        if case.structure is not None and isinstance(case.structure.components, str):
            yield (register := named_file(folder, case.structure.components))
            yield from files_of_assets(_rows(register, case))


def files_of_assets(assets: Iterable[Asset]) -> Iterator[Path]:
    for asset in assets:
        yield from _named_in(asset.changes, asset.folder)


def _rows(register: Path, case: CaseData) -> list[Asset]:
    """What is wrong with the register is told where it is put to use."""
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # Few registers name files, and thousands of rows are slow to read.
        if any(map(_names_a_file, read_columns(register, case)[1].keys.values())):
            return read_register(register, case, every_row=True)
    return []


def _named_in(table: Mapping[str, Any], folder: Path) -> Iterator[Path]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _named_in(value, folder)
        elif isinstance(value, str) and _names_a_file(key):
            yield named_file(folder, value)


def _names_a_file(key: str) -> bool:
    return fold_key(key).rpartition(".")[2] in FILE_KEYS
