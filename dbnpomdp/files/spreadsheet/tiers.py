"""A header in two rows: years above "Deck" and "Pier", or "Rating" above the years."""

import re
from collections.abc import Sequence
from itertools import zip_longest

from dbnpomdp.files.spreadsheet.cells import Cell, as_line, as_text

_YEAR = re.compile(r"(?:19|20)\d\d")


def joined_tiers(upper: Sequence[Cell], lower: Sequence[Cell]) -> list[Cell] | None:
    """Headings such as "Deck 2019", or None if the rows are not the two tiers of a header.

    A merged cell comes in each of its columns from a workbook, and only in the first from CSV.
    """
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    if len(set(pairs[0]) - {""}) > 1:  # a title above the header, or the header above a record
        return None
    header, spanning, above = [as_line(pairs[0])], list[str](), ""
    for pair in pairs[1:]:
        high, low = (as_text(cell).removesuffix(".0") for cell in pair)
        above = high or above
        year, name = (above, low) if _YEAR.fullmatch(above) else (low, above)
        if _YEAR.fullmatch(year) and name[:1].isalpha() and not _YEAR.search(name):
            spanning.append(above)
            header.append(f"{name} {year}")
        else:
            header.append(low or high)
    return [*header] if 0 < 2 * len(set(spanning)) <= len(spanning) else None
