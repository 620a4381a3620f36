"""``include``: the keys of other files, which join those of a case as it is read.

A case keeps no trace of where a key came from. So its fingerprint is that of the same keys in one
file, a stored plan needs none of the files, and ``replace`` changes any key alike.
"""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dbnpomdp.arguments import refusal
from dbnpomdp.cases.toml_files import read_keys
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.files.spreadsheet.units import ratio_of
from dbnpomdp.files.text import naming
from dbnpomdp.settings import fold_key, named_file

MAX_INCLUDES = 20
FILE_KEYS = ("file", "history")
_INCLUDE = "include"
_UNITS = ("size_unit", "cost_unit")
_REGISTER = ("structure", "components")


def with_included(keys: Mapping[str, Any], source: str, folder: Path) -> dict[str, Any]:
    """The keys with those of the files that they include. One that is given twice is refused."""
    merged = {key: value for key, value in keys.items() if fold_key(key) != _INCLUDE}
    with naming(source):
        _refuse_in_tables(merged)
        for name in _names(keys):
            path = named_file(folder, name)
            with naming(_INCLUDE):
                own = read_keys(path, str(path))
            if _INCLUDE in map(fold_key, own):
                raise InputError(
                    f"{name} has an include of its own. List all the files in the case itself."
                )
            way = path.parent.relative_to(folder) if path.is_relative_to(folder) else path.parent
            merged = _merged(merged, _seen_from_case(own, way, ""), name, "")
    return merged


def files_included_by(case_file: Path) -> list[Path]:
    """What is wrong with the file was told when it was read as a case."""
    with suppress(InputError):
        names = _names(read_keys(case_file, str(case_file)))
        return [named_file(case_file.parent, name) for name in names]
    return []


def _names(keys: Mapping[str, Any]) -> list[str]:
    names = []
    for given in (value for key, value in keys.items() if fold_key(key) == _INCLUDE):
        for name in given if isinstance(given, list | tuple) else [given]:
            if not (isinstance(name, str | Path) and str(name).strip() and str(name).isprintable()):
                raise refusal(_INCLUDE, given, "a file name in quotes, or a list of them")
            names.append(str(name))
    if len(names) > MAX_INCLUDES:
        raise LimitError(f"{len(names)} included files are past the limit of {MAX_INCLUDES}.")
    return names


def _refuse_in_tables(keys: Mapping[str, Any], way: str = "") -> None:
    """TOML gives a line at the end of a file to the last table."""
    for key, value in keys.items():
        if isinstance(value, Mapping) and fold_key(key) != "columns":
            _refuse_in_tables(value, f"{way}{key}.")
        elif fold_key(key) == _INCLUDE:
            raise InputError(f"{way}{key}: Move this line to the top, above the first table.")


def _seen_from_case(table: dict[str, Any], way: Path, name: str) -> dict[str, Any]:
    """A file that an included file names is looked for beside that."""

    def moved(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return value if fold_key(key) == "columns" else _seen_from_case(value, way, key)
        is_file = fold_key(key) in FILE_KEYS or (fold_key(name), fold_key(key)) == _REGISTER
        is_name = isinstance(value, str) and not value.strip().isdecimal()
        return (way / value.strip()).as_posix() if is_file and is_name and way.parts else value

    return {key: moved(key, value) for key, value in table.items()}


def _merged(own: Mapping[str, Any], other: dict[str, Any], name: str, way: str) -> dict[str, Any]:
    merged, spellings = dict(own), {fold_key(key): key for key in own}
    for key, value in other.items():
        if (known := spellings.get(fold_key(key))) is None:
            merged[key] = value
        elif isinstance(own[known], Mapping) and isinstance(value, dict):
            merged[known] = _merged(own[known], value, name, f"{way}{known}.")
        elif not way and fold_key(key) in _UNITS:
            _check_same_unit(known, own[known], value, name)
        else:
            raise InputError(
                f"{way}{known}: This key is given twice, the second time in {name}. Remove one of "
                "the two."
            )
    return merged


def _check_same_unit(key: str, own: object, other: object, name: str) -> None:
    """Each file may say which unit its numbers are in."""
    if ratio_of(str(other), str(own)) != 1:
        cure = f"Fit again with --size-unit {own}" if fold_key(key) == "size_unit" else "Convert it"
        raise InputError(f"{key}: The case is in {own!r}, and {name} in {other!r}. {cure}.")
