"""A fit's tables as commented TOML."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomlkit

from dbnpomdp.files.replacing import opening_with
from dbnpomdp.wording.lines import wrap

_OPENING = "Written by dbnpomdp fit."
_USE = 'A case takes these tables with include = "NAME OF THIS FILE" at its top.'
_DRAWS = "Joint draws from the fit's uncertainty: one draw has the same position in every list."
_LONGEST_LINE = 80

FIT_FILE = opening_with("a fit that 'dbnpomdp fit' wrote", f"# {_OPENING}".encode())

Comments = Mapping[tuple[str, ...], str]


def as_toml(tables: Mapping[str, Any], description: str, comments: Comments) -> str:
    """Numbers keep all their digits, so that the file and the tables are one and the same case."""
    document = tomlkit.document()
    for line in [f"{_OPENING} {_USE}", "", *description.splitlines()]:
        document.add(_comment(line))
    document.add(tomlkit.nl())
    _fill(document, plain(tables), (), {("draws",): _DRAWS, **comments})
    return "\n".join(map(str.rstrip, tomlkit.dumps(document).split("\n")))


def plain(value: Any) -> Any:
    """With Python's own dictionaries, lists and numbers."""
    if isinstance(value, Mapping):
        return {key: plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _fill(table: Any, keys: dict[str, Any], path: tuple[str, ...], comments: Comments) -> None:
    for key in sorted(keys, key=lambda key: isinstance(keys[key], dict)):
        value, lines = keys[key], wrap(comments.get((*path, key), ""))
        inner = None
        if isinstance(value, dict):
            is_bare = not lines and all(isinstance(one, dict) for one in value.values())
            inner = tomlkit.table(is_super_table=is_bare)
        for line in lines:
            (table if inner is None else inner).add(_comment(line))
        if inner is not None:
            _fill(inner, value, (*path, key), comments)
        table.add(key, _item(value) if inner is None else inner)


def _item(value: Any) -> Any:
    """A matrix gets a line for each row."""
    if not isinstance(value, list):
        return value
    array = tomlkit.array()
    array.extend(value)
    is_nested = any(isinstance(one, list | dict) for one in value)
    return array.multiline(is_nested and len(str(value)) > _LONGEST_LINE)


def _comment(line: str) -> Any:
    # A name from the sheet must not end the comment, and TOML allows no control character in one.
    return tomlkit.comment("".join(letter if letter.isprintable() else " " for letter in line))
