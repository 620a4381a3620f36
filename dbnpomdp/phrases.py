"""Figures and lists as they stand in a sentence."""

import math
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby


def amount(value: float, unit: str = "", like: float | None = None) -> str:
    """A cost with four digits, or with the decimals that ``like`` would have."""
    size = abs(value if like is None else like)
    decimals = 3 - math.floor(math.log10(size)) if size > 1e-9 else 0
    return f"{value:,.{max(decimals, 0)}f} {unit}".rstrip()


def capitalised(text: str) -> str:
    """Unlike ``str.capitalize``, it leaves the case of the user's names further on."""
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """A share in two digits, which rounds to 100% only if it is."""
    return (
        f"{100 * share:.2g}%"
        if share < 0.095
        else f"{share:.0%}"
        if share < 0.99
        else f"{share:.1%}"
    )


def probability(value: float) -> str:
    """In three digits, and below a tenth as codes write it: 9.68e-4, or 1e-3."""
    if not 0 < value < 0.1:
        return f"{value:.3g}"
    digits, exponent = f"{value:.2e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def chance(share: float) -> str:
    """A percentage, or a power of ten where that would be tiny: 12%, or 2e-6."""
    return percent(share) if share >= 1e-4 else probability(float(f"{share:.2g}"))


def of_histories(share: float) -> str:
    """Such as "12% of the sampled histories". A sample cannot tell one tiny share from another."""
    size = "under 0.1%" if share < 1e-3 else "all" if share > 1 - 1e-9 else percent(share)
    return f"{size} of the sampled histories"


def findings(found: Iterable[Sequence[object]]) -> str:
    """Of (year, outcome) pairs, such as: after "detection" in year 9."""
    words = [f'"{outcome}" in year {year}' for year, outcome in found]
    return f"after {listed(words)}" if words else "with nothing found"


def listed(items: Iterable[object], conjunction: str = "and") -> str:
    """Such as "11, 17 and 23". No items give no text."""
    words = [str(item) for item in items]
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as "1 repair" or "1,200 repairs"."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def years(numbers: Iterable[int]) -> str:
    """Such as "years 4, 9 and 12 to 20"."""
    numbers, words = list(numbers), []
    for _, pairs in groupby(enumerate(numbers), key=lambda pair: pair[1] - pair[0]):
        run = [number for _, number in pairs]
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 3 else [*map(str, run)]
    return f"year{'s' * (len(numbers) > 1)} {listed(words)}"


def dated(numbers: Iterable[int], start: date | None) -> str:
    """With the calendar years in which they begin: "years 4 and 9 (2008 and 2013)"."""
    numbers = list(numbers)
    if start is None:
        return years(numbers)
    return f"{years(numbers)} ({years(start.year + one for one in numbers).partition(' ')[2]})"


def with_unit(value: object, unit: str = "") -> str:
    """A number followed by its unit, or a distribution or a table with the unit in brackets."""
    if isinstance(value, float):
        return f"{value:,.10g} {unit}".rstrip()
    return f"{value} ({unit})" if unit else str(value)


def plus_minus(value: float, ci95: float, unit: str = "") -> str:
    """A cost with its half width, which gets more decimals where it would read as zero."""
    if ci95 <= 1e-9 * abs(value):  # rounding
        return amount(value, unit)
    error = amount(ci95, like=min(value, 1000 * ci95) or value)
    return f"{amount(value)} +/- {error} {unit}".rstrip()
