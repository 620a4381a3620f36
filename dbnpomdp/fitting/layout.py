"""What a user says of a sheet of records, and what a kind of fit looks for in it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypedDict


class Layout(TypedDict, total=False):
    """The keywords that describe a sheet. Each has a flag of the same name, and none is needed."""

    id: str | None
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

    Ratings may be words, and their times are in years unless the sheet says otherwise.
    """

    noun: str
    names: tuple[str, ...]
    is_rating: bool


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
        "value",
    ),
    is_rating=False,
)  # fmt: skip
