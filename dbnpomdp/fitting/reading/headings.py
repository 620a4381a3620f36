"""Finding a column: by the heading that the user gave, or else by its usual names."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import product

from dbnpomdp.display import some
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.files.spreadsheet.cells import fold, quote
from dbnpomdp.files.spreadsheet.columns import ColumnTable
from dbnpomdp.files.spreadsheet.units import Heading, split_heading
from dbnpomdp.phrases import listed

NONE = "none"  # as a heading: there is no such column, whatever the headings suggest
# As programs join words: "CrackLength", "length.inch" and "rating2".
_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z]|\d)|(?<=[a-zA-Z]{2})\.(?=[a-zA-Z\d])")


@lru_cache(maxsize=4096)
def spaced(heading: Heading) -> Heading:
    """The heading with its words apart."""
    apart = split_heading(_JOINT.sub(" ", heading.text))
    return Heading(heading.text, apart.name.strip("-.#"), apart.remarks)


def words(heading: Heading) -> list[str]:
    return re.split("[-/]", spaced(heading).name)


def stem(heading: Heading) -> str:
    """The name without its numbers: that which "Rating 1" and "Rating 2" share."""
    return "-".join(word for word in words(heading) if not word.isdigit())


def matching(table: ColumnTable, given: str) -> list[int]:
    """The columns with this heading, whose unit and remarks may be left out."""
    places, name = range(len(table.headings)), fold(given)
    whole = [at for at in places if fold(table.headings[at].text) == name]
    return whole or [
        at for at in places if name in (table.headings[at].name, spaced(table.headings[at]).name)
    ]


def is_none(table: ColumnTable, given: str) -> bool:
    return fold(given) == NONE and not matching(table, given)


def named(table: ColumnTable, given: str, flag: str) -> int:
    """The one column that the user named."""
    found = matching(table, given)
    if not found:
        texts = [heading.text for heading in table.headings if heading.text]
        raise table.fault(
            None,
            f"{flag} is {quote(given)}, but no column has this heading. {suggest(given, texts)}",
        )
    if len(found) > 1:
        raise table.fault(
            None, f"{len(found)} columns are headed {quote(given)}. Rename all but one of them."
        )
    return found[0]


def usual(table: ColumnTable, places: Iterable[int], *tiers: Collection[str]) -> list[int]:
    """The columns with a name from the first tier that has any, or else with such a word."""
    headings = {at: table.headings[at] for at in places}
    stems = {at: [stem(heading)] for at, heading in headings.items()}
    # A letter is a name only by itself: "Test A" has no crack size.
    parts = {at: [w for w in words(heading) if w[1:]] for at, heading in headings.items()}
    for texts, names in product((stems, parts), tiers):
        if found := [at for at in headings if any(text in names for text in texts[at])]:
            return found
    return []


def only(table: ColumnTable, found: Sequence[int], what: str, flag: str) -> int:
    """The one column that was ``found`` for ``what``, such as "the times"."""
    if len(found) == 1:
        return found[0]
    raise unclear(table, found, what, flag)


def unclear(table: ColumnTable, found: Sequence[int], what: str, flag: str) -> InputError:
    if not found:
        texts = [quote(heading.text) for heading in table.headings if heading.text]
        return table.fault(
            None,
            f"no heading says which column has {what}. Name it with {flag}. The headings are "
            f"{', '.join(texts) if len(texts) < 15 else some(texts)}.",
        )
    texts = [table.headings[at].text for at in found]
    typed = texts[0] if re.fullmatch(r"[\w.-]+", texts[0]) else f'"{texts[0]}"'
    return table.fault(
        None,
        f"{what} could be under {listed(map(quote, texts[:6]), 'or')}. Choose one, as in "
        f"{flag} {typed}.",
    )


def unit_of(table: ColumnTable, places: Iterable[int], harmless: Collection[str] = ()) -> str:
    """The unit that these columns share, or "". A heading may be no more than a unit of length."""
    units: dict[str, Heading] = {}
    for heading in (spaced(table.headings[at]) for at in places):
        try:
            unit = heading.unit(harmless)
        except InputError as error:
            raise table.fault(None, error) from None
        units.setdefault(unit or (heading.name if is_length(heading) else ""), heading)
    if len({fold(unit) for unit in units}) > 1:
        texts = listed(quote(heading.text) for heading in list(units.values())[:2])
        raise table.fault(None, f"{texts} differ in their unit. Give all in the same one.")
    return next(iter(units), "")


def is_length(heading: Heading) -> bool:
    return heading.name in ("mm", "millimetres", "millimeters", "inch", "inches", "microns", "mils")
