"""Deterioration as a Markov chain over named conditions, as bridges and roads are rated."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.physics.base import Assumption, Deterioration
from dbnpomdp.physics.matrix_file import read_matrix
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.probabilities import find_fault, rescaled
from dbnpomdp.settings import (
    Array,
    KeyFault,
    Name,
    Settings,
    check_probabilities,
    data_file,
    folded,
    one_of,
)

MAX_CONDITIONS = 32
MAX_GROUPS = 200


def check_matrix(
    key: str, matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str], what: str
) -> None:
    """Refuse what is not a distribution for each of ``rows``. ``what`` says what a column is."""
    if matrix.shape != (len(rows), len(columns)):
        has = "{} rows of {}".format(*matrix.shape) if matrix.ndim == 2 else "no rows of numbers"
        raise KeyFault(
            key,
            f"It has {has}. Give {len(rows)} rows, one for each condition, of {len(columns)} "
            f"numbers, one for each {what}.",
        )
    fault, totals = find_fault(matrix), matrix.sum(axis=0)
    if fault and not fault.is_rounding and any(np.allclose(totals, n, 0.01) for n in (1, 100)):
        raise KeyFault(
            key, f"Its columns add up, and not its rows. Transpose it: a column for each {what}."
        )
    check_probabilities(key, matrix, lambda row: f"The numbers for {rows[row]!r}")


def _with_file_read(table: Any, conditions: object, info: ValidationInfo) -> Any:
    if not isinstance(table, Mapping) or not isinstance(conditions, list | tuple):
        return table
    table = folded(table)
    # A stored case has both, with the file's content as an array.
    if table.get("file") is not None and isinstance(table.get("matrix"), list):
        raise KeyFault("file", "Give this or matrix, not both.")
    if table.get("file") is None or table.get("matrix") is not None:
        return table
    with data_file(table["file"], info) as path:
        matrix = read_matrix(path, [*map(str, conditions)])
    return {**table, "file": str(table["file"]), "matrix": matrix}


_MOST_MATRICES = 4  # among the assumptions; more would fill pages


class RatingGroup(Settings):
    """The deterioration of one group, such as the bridges of steel.

    Parameters
    ----------
    matrix : array_like of shape (conditions, conditions)
        A year's probabilities, as ``[from][to]``.
    file : str, optional
        Instead, a sheet that holds them.
    """

    keys_from_file: ClassVar[tuple[str, ...]] = ("matrix",)

    matrix: Array
    file: str | None = None


class Ratings(Deterioration):
    """Named conditions, and the probabilities of moving between them in a year.

    Parameters
    ----------
    conditions : list of str
        Their names, from the best to the worst.
    matrix : array_like of shape (conditions, conditions), optional
        A year's probabilities with no repair, as ``[from][to]``.
    file : str, optional
        Instead, a sheet that holds them, perhaps with the names as headings.
    groups : dict, optional
        For each group, a table with its own ``matrix`` or ``file``.
    group : str, optional
        Which of them this component is in. Without it, ``matrix`` holds.

    Examples
    --------
    >>> Ratings(conditions=["good", "poor"], matrix=[[0.9, 0.1], [0, 1]]).transitions[0]
    array([0.9, 0.1])
    """

    damage_name = "condition state"
    keys_from_file = ("matrix",)

    model: Annotated[str, one_of("ratings")] = "ratings"
    conditions: tuple[Name, ...]
    matrix: Array | None = None
    file: str | None = None
    groups: Mapping[Name, RatingGroup] | None = None
    group: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping):
            return given
        conditions = folded(given).get("conditions")
        table = _with_file_read(given, conditions, info)
        if not isinstance(table.get("groups"), Mapping):
            return table
        groups = {}
        for name, own in table["groups"].items():
            try:
                groups[name] = _with_file_read(own, conditions, info)
            except KeyFault as fault:
                raise KeyFault(f"groups.{name}.{fault.key}", str(fault)) from None
        return {**table, "groups": groups}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_names()
        if self.matrix is None and not self.groups:
            raise KeyFault(
                "matrix",
                "This key is missing. Give a year's probabilities, with a row for each condition, "
                "or a file that holds them. 'dbnpomdp fit ratings' finds them from records.",
            )
        for key, matrix in self.matrices.items():
            check_matrix(key, matrix, self.conditions, self.conditions, "condition a year later")
            if np.tril(matrix, -1).sum() > np.triu(matrix, 1).sum():
                raise KeyFault(
                    key,
                    "By this, conditions improve more than they worsen. List them from the best to "
                    "the worst, with a row for each condition now.",
                )
        if self.group is not None:
            object.__setattr__(self, "group", self._known_group(self.group))
        return self

    def _check_names(self) -> None:
        for key, names, most in (
            ("conditions", self.conditions, MAX_CONDITIONS),
            ("groups", [*(self.groups or ())], MAX_GROUPS),
        ):
            if len(names) > most:
                raise LimitError(f"{key}: {len(names)} are past the limit of {most}. Merge some.")
            spelt = [*map(fold, names)]
            if twice := [name for name in names if spelt.count(fold(name)) > 1]:
                raise KeyFault(key, f"{twice[-1]!r} is given twice. Give each a name of its own.")
        if len(self.conditions) < 2:
            raise KeyFault("conditions", "Give two names or more, from the best to the worst.")

    def _known_group(self, group: str) -> str:
        known = {fold(name): name for name in self.groups or ()}
        if fold(group) not in known:
            new = "give it a matrix under [deterioration.groups]."
            cure = f"{suggest(group, known.values())} Or {new}" if known else f"First {new}"
            raise KeyFault("group", f"The group {group!r} is not known. {cure}")
        return known[fold(group)]

    @property
    def matrices(self) -> dict[str, np.ndarray]:
        """All that are given, each under the key that gave it."""
        tables: dict[str, Ratings | RatingGroup] = {"": self}
        tables |= {f"groups.{name}.": one for name, one in (self.groups or {}).items()}
        return {
            way + ("file" if one.file else "matrix"): one.matrix
            for way, one in tables.items()
            if one.matrix is not None
        }

    @property
    def _in_use(self) -> "Ratings | RatingGroup":
        return self.groups[self.group] if self.groups and self.group else self

    @property
    def transitions(self) -> Floats:
        """``[from, to]``: the matrix of this component's group."""
        if (matrix := self._in_use.matrix) is None:
            raise InputError(str(self.why_incomplete))
        return rescaled(matrix)

    @property
    def why_incomplete(self) -> str | None:
        if self._in_use.matrix is not None:
            return None
        return (
            "deterioration.group: This key is missing. Give one of "
            f"{', '.join(map(repr, self.groups or ()))}, in the case or in a register's column "
            "headed deterioration.group."
        )

    @property
    def condition_names(self) -> tuple[str, ...]:
        return self.conditions

    def identity(self, years: int) -> object:
        return [self.conditions, self.group, self._in_use.matrix]

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        file = self._in_use.file
        yield "Model", "condition ratings" + (f" from {file}" if file else "")
        yield "Conditions", ", ".join(self.conditions)
        own: dict[str, Ratings | RatingGroup] = {self.group or "": self._in_use}
        if not self.group:
            own = {"": self, **(self.groups or {})}
        for group, table in own.items():
            rows = () if table.matrix is None else rescaled(table.matrix)
            if group and len(own) > _MOST_MATRICES:
                yield f"Unchanged after a year ({group})", in_words(np.diag(rows), self.conditions)
                continue
            for name, row in zip(self.conditions, rows, strict=False):
                label = f"A year after {name}" + (f" ({group})" if group else "")
                yield label, in_words(row, self.conditions)

    def warnings(self, years: int) -> Iterator[str]:
        if self._in_use.matrix is None:
            return
        key = f"groups.{self.group}.matrix" if self.group else "matrix"
        if (rising := np.tril(self.transitions, -1).sum(axis=1)).any():
            yield (
                f"deterioration.{key}: {self.conditions[rising.argmax()]!r} improves by itself, "
                f"with a probability of {rising.max():.2g} a year, so the plan counts on that for "
                "free. If those are repairs or misreadings, add them to the diagonal instead."
            )

    def why_not_simulated(self, horizon: int | None) -> str:
        return "The plan is computed on the conditions themselves, so its cost needs no check."


def in_words(probabilities: Floats, names: Sequence[str]) -> str:
    """As in "good 90%, fair 10%"."""
    pairs = zip(names, probabilities, strict=True)
    return ", ".join(f"{name} {100 * share:.3g}%" for name, share in pairs if share)
