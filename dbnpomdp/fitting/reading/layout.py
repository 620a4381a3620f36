"""What a user says of a sheet of records, and what a kind of fit looks for in it."""

from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from numbers import Real
from typing import Any, NamedTuple, TypedDict

from dbnpomdp.arguments import checked_instance, checked_list, refusal
from dbnpomdp.files.spreadsheet.cells import as_text
from dbnpomdp.files.spreadsheet.workbook import as_cell


class Layout(TypedDict, total=False):
    """The keywords that describe a sheet. Each has a flag of the same name, and none is needed."""

    id: Sequence[str] | str | None
    time: str | None
    value: str | None
    time_unit: str | None
    where: Mapping[str, object] | Sequence[str] | str | None
    missing: Sequence[str | float] | str | float | None
    group: str | None
    built: str | None
    repairs: Sequence[str] | str | None
    carry: Sequence[str] | str | None


class Subject(NamedTuple):
    """What is read at each visit: a ``noun`` for it, and its usual headings, folded.

    Ratings may be words, and their times are in years unless the sheet says otherwise. What is
    on the ``scale``, if the user gave one, is never taken for a code or a slip.
    """

    noun: str
    names: tuple[str, ...]
    is_rating: bool
    scale: Sequence[str | float] = ()


RATINGS = Subject(
    "ratings",
    (
        "rating", "ratings", "condition", "state", "grade", "score", "index", "condition-rating",
        "condition-state", "condition-index", "condition-grade", "condition-score", "bci", "pci",
        "value",
    ),
    is_rating=True,
)  # fmt: skip
SIZES = Subject(
    "measurements",
    (
        "size", "length", "depth", "crack", "crack-length", "crack-depth", "crack-size", "a",
        "damage", "loss", "wear", "wastage", "degradation", "increase", "measurement", "reading",
        "value", "wall-loss", "thickness-loss", "pit-depth", "corrosion",
    ),
    is_rating=False,
)  # fmt: skip


def checked_sequence(name: str, value: object, wanted: str) -> list[Any]:
    """A set has no order, and a dictionary or a table would give its keys."""
    if isinstance(value, AbstractSet | Mapping) or getattr(value, "ndim", 1) > 1:
        raise refusal(name, value, wanted)
    return checked_list(name, value, wanted)


def checked_text(name: str, value: object) -> str | None:
    return None if value is None else checked_instance(name, value, str, "a text")


def checked_headings(name: str, value: object) -> list[str]:
    wanted = "a heading, or a list of them"
    if value is None or isinstance(value, str):
        return [] if value is None else [value]
    items = checked_sequence(name, value, wanted)
    return [checked_instance(name, one, str, wanted) for one in items]


def checked_texts(name: str, value: object) -> list[str]:
    """One text or number, or a list of them, as a sheet would show them."""
    if value is None:
        return []
    wanted = "a text or a number, or a list of them"
    items = [value] if isinstance(value, str | Real) else checked_sequence(name, value, wanted)
    return [
        as_text(as_cell(one)) if isinstance(one, Real) else checked_instance(name, one, str, wanted)
        for one in items
    ]
