"""What stands beside a name in a heading, or beside a number in a cell: units and remarks.

Nothing is thrown away unread. A remark is converted, is known to be harmless, or is refused. The
errors raised here name the heading or the cell, and leave it to the caller to say where it is.

pint gives the factors, but never sees the user's text. It would read "mil" as an angle and "mPa" as
a millipascal, and would work out any power. So only the spellings listed here count as units.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import (
    Cell,
    Formatted,
    as_text,
    clean,
    fold,
    number_readings,
    parse_number,
    quote,
    tidy,
)

# What a caller may want, beside a unit such as "mm": a count or a ratio, a part of one, or a cost.
PLAIN, SHARE, MONEY = "", "fraction", "money"
TIME_NAMES = ("time", "t", "age", "elapsed", "elapsed-time", "timestamp", "time-stamp")

_SPELLINGS = {
    "meter": "m meter meters metre metres",
    "centimeter": "cm centimeter centimeters centimetre centimetres",
    "millimeter": "mm millimeter millimeters millimetre millimetres",
    "micrometer": "\u03bcm um micron microns micrometer micrometers micrometre micrometres",
    "kilometer": "km kilometer kilometers kilometre kilometres",
    "inch": "in inch inches \" '' \u201d \u2032\u2032",
    "foot": "ft foot feet",
    "thou": "mil mils thou",
    "pascal": "pa pascal pascals",
    "kilopascal": "kpa kilopascal kilopascals",
    "megapascal": "mpa megapascal megapascals",
    "gigapascal": "gpa gigapascal gigapascals",
    "bar": "bar",
    "psi": "psi",
    "ksi": "ksi kpsi",
    "newton": "n",
    "decanewton": "dan",
    "kilonewton": "kn",
    "meganewton": "mn",
    "force_kilogram": "kgf kp",
    "force_pound": "lbf",
    "kip": "kip kips",
    "millisecond": "ms msec millisecond milliseconds",
    "second": "s sec secs second seconds",
    "minute": "min mins minute minutes",
    "hour": "h hr hrs hour hours",
    "day": "d day days",
    "week": "wk wks week weeks",
    "month": "mo month months",
    "year": "a y yr yrs year years annum",
    "hertz": "hz",
    "elongation": "strain \u03b5",
    "microelongation": "microstrain microstrains \u03bcstrain ustrain \u03bc\u03b5 \u03bce ue",
    "share": "fraction",
    "hundredth": "% pct percent percentage",
    "money": "money $ \u20ac \u00a3 \u00a5 eur euro euros usd dollars gbp nok dkk sek kr chf cad "
    "aud nzd jpy cny inr brl sgd",
}
_WORDS = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_TIMES = ("millisecond", "second", "minute", "hour", "day", "week", "month", "year")
# pint has strains and shares as plain numbers, so it would turn a share of cycles into a count.
_DEFINITIONS = (
    "elongation = [strain]",
    "share = [share]",
    "hundredth = share / 100",
    "money = [money]",
)
_MULTIPLES = {"k": 1e3, "thousand": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9}
_PHRASES = {
    r"\bhourly\b": "/h", r"\bdaily\b": "/d", r"\bweekly\b": "/wk", r"\bmonthly\b": "/mo",
    r"\b(?:yearly|annual(?:ly)?|p\.a\b\.?)": "/a", r"\bper ?cent\b": "%", r"\bmpy\b": "mils/a",
    r"\b(?:per|each|every)\b|^(?:an?|1 ?/) ?(?=hour|day|week|month|year)|^1 ?/": "/",
    r"^in (?![/^-])": "", r"(?<=[a-z])\.(?![a-z\d])": "", r"\bof$": "",
    r"\bk(?=eur|usd|gbp|nok|dkk|sek|[$\u20ac\u00a3])": "k ",
    r"\bm ?(?=eur|usd|gbp|nok|dkk|sek|[$\u20ac\u00a3])": "million ",
}  # fmt: skip
_TERM = re.compile(
    r" ?(?P<per>/)? ?(?:"
    r"[x\u00d7*]? ?(?:(?:10 ?(?:\^|\*\*)|1e) ?\+?(?P<exponent>-?\d\d?)"
    r"|(?P<ten>1(?:,?000){1,3}))(?!\d)"
    r"|(?P<count>[1-9]\d{0,3})[ -]?(?=(?:year|yr|month|week|day|hour|hr|minute)s?\b|h\b)"
    r"|[*\u00b7]? ?(?P<word>[^\W\d_]+|[^\w\s/^*-]{1,2})(?:(?:\^|\*\*)?(?P<power>-?[12]))?(?!\d)"
    r")"
)
_SUPERSCRIPT = re.compile("[\u207b\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_NO_UNIT = {"", "-", "1", "no-unit", "unitless", "dimensionless"}
_LONGEST_UNIT, _LONGEST_HEADING = 60, 200

BRACKETS = re.compile(r"\(([^()]*)\)|\[([^][]*)\]|\{([^{}]*)\}")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
_JOINT = re.compile(r"[\s_]*[,:][\s_]*|[\s_]*(?=[/%\u00d7])|[\s_-]+")
# After a mere space, these are part of the name, as in "inspection year" and "gauge A".
_PART_OF_A_NAME = {"a", "d", "k", "n", "y", "min", "hour", "day", "week", "month", "year", "strain"}
_NUMBER_FIRST = re.compile(r"([+\-\u2212]?[\d.,][\d.,' \u00a0\u202f]*(?:[eE][+-]?\d+)?)(.+)")


@dataclass(frozen=True)
class Heading:
    """A heading's ``text``, split into its folded ``name`` and the ``remarks`` beside that."""

    text: str
    name: str
    remarks: tuple[str, ...] = ()

    def unit(self, harmless: Collection[str] = ()) -> str:
        """The unit that the remarks give, or "" if they give none. Any other remark is refused.

        ``harmless`` has the folded words and remarks that do not change what the numbers mean.
        """
        units: dict[_Unit | None, str] = {}
        for remark in self.remarks:
            if rest := _without(remark, harmless):
                if not is_unit(rest):
                    raise InputError(
                        f"the heading {quote(self.text)} says {quote(remark)}, which is no known "
                        "unit and may change what the column means. If it does not, remove it."
                    )
                units[_parse(rest)] = rest
        # "Cycles (millions) per year" has one unit in two parts. "in mm" over "in" has two.
        return " ".join(sorted(units.values(), key=lambda unit: _spelled(unit).startswith("/")))

    def factor(self, wanted: str | None, harmless: Collection[str] = ()) -> float:
        """What turns the column's numbers into the ``wanted`` unit. See ``unit_factor``."""
        return unit_factor(self.unit(harmless), wanted, f"the heading {quote(self.text)}")


@dataclass(frozen=True)
class _Unit:
    multiple: float
    powers: tuple[tuple[str, int], ...]


def split_heading(heading: Cell, below: Cell = "", names: Collection[str] = ()) -> Heading:
    """The name and the remarks of a heading. ``below`` is its cell in a row of units.

    Whatever is in brackets is a remark. So is a unit at the end, as in "Stress / MPa", "stress_ksi"
    and "cycles per day", unless it is part of one of the folded ``names``.
    """
    text = " ".join(tidy(as_text(heading)).split())
    if under := tidy(as_text(below)):
        text += f" {under}" if BRACKETS.fullmatch(under) else f" ({under})"
    if len(text) > _LONGEST_HEADING:
        return Heading(text, fold(text))
    remarks: list[str] = []
    name = (text.lstrip("# ") or text).translate(_WIDE_BRACKETS)
    while found := BRACKETS.search(name):
        remarks += re.split(r";|,(?!\d{3})", found[found.lastindex or 0])
        name = f"{name[: found.start()]} {name[found.end() :]}"
    name = name.strip(" :*_,/")
    for joint in _JOINT.finditer(name) if fold(name) not in names else ():
        start, end = name[: joint.start()], name[joint.end() :]
        if start and is_unit(end) and (joint[0].strip(" _-") or fold(end) not in _PART_OF_A_NAME):
            name, remarks = start, [_without_slash(end, fold(start)), *remarks]
            break
    return Heading(text, fold(name), tuple(filter(None, map(str.strip, remarks))))


def split_cell(cell: Cell) -> tuple[Cell, str]:
    """The number and the unit of a cell such as "2.8 mm" or "35%". Any other cell has no unit."""
    if isinstance(cell, Formatted):
        return float(cell.figure) if cell.unit else cell, cell.unit
    if type(cell) is str and len(cell) <= _LONGEST_HEADING:
        found = _NUMBER_FIRST.fullmatch(cell)
        if found and number_readings(number := found[1].strip()) and is_unit(found[2]):
            return number, found[2].strip()
        if cell.startswith(tuple("$\u20ac\u00a3\u00a5")) and number_readings(cell[1:]):
            return cell[1:].strip(), cell[0]
    return cell, ""


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number, with a unit or without."""
    return bool(number_readings(split_cell(clean(cell))[0]))


def parse_quantity(
    cell: Cell, wanted: str | None, unit: str = "", mark: str | None = None
) -> float:
    """The number in a cell, in the ``wanted`` unit. ``unit`` is that of its heading.

    A cell may repeat that unit, or give one where the heading has none.
    """
    number, own = split_cell(cell)
    value = parse_number(number, mark)
    if own and unit and _parse(own) != _parse(unit):
        raise InputError(
            f"{quote(cell)} stands under a heading that says {quote(unit)}. Give it in that unit."
        )
    value *= unit_factor(own or unit, wanted, quote(cell))
    if not math.isfinite(value):
        raise InputError(f"{quote(cell)} is too large. Check its exponent and its unit.")
    # Or 0.3 cm would fall short of a threshold of 3 mm, by a rounding error.
    return float(f"{value:.14g}") if own or unit else value


def is_unit(text: str) -> bool:
    """Whether the text is a known unit or multiple, such as "N/mm2", "per day" or "x10^6"."""
    return _parse(text) is not None


def is_unit_row(cells: Collection[Cell]) -> bool:
    """Whether these cells, just below a header, give its units: "(s)", "MPa", "[-]" or nothing."""
    texts = [as_text(cell) for cell in cells if cell != ""]
    return bool(texts) and all(
        not number_readings(split_cell(text.strip("()"))[0])
        and (BRACKETS.fullmatch(text) or fold(text) in _NO_UNIT or is_unit(text))
        for text in texts
    )


def split_rate(unit: str) -> tuple[str, str]:
    """The two parts of a count's unit, such as "millions" and "per day". Either may be empty.

    A length of time, as in "cycles in 25 years", is read as "per 25 years".
    """
    text = _spelled(unit)
    found = re.search(r"/|(?<![\d^+e,-])\d+[ -]?(?=[ymwdh])(?!mi[lo])", text)
    if found is None:
        return unit, ""
    return text[: found.start()].strip(), "per " + text[found.start() :].lstrip("/ ")


def converts(unit: str, wanted: str) -> bool:
    """Whether ``unit`` measures what ``wanted`` does."""
    return ratio_of(unit, wanted) is not None


def unit_factor(unit: str, wanted: str | None, subject: str = "") -> float:
    """What turns a number in ``unit`` into one in ``wanted``. With no unit, that is 1.

    ``wanted`` is ``None`` if the case's own unit is not known, and then any unit is refused.
    ``subject`` is what the message says has the unit.
    """
    if not unit:
        return 1.0
    opening = f"{subject or 'this'} is in {quote(unit)}"
    if wanted is None:
        raise InputError(
            f"{opening}, but the case does not say which unit it works in. Give the numbers in "
            "the case's own unit, and leave the unit out."
        )
    ratio = ratio_of(unit, wanted)
    # The case does not say whether its own costs are in thousands.
    if ratio is None or (wanted == MONEY and ratio != 1):
        goal = {PLAIN: "a plain number", SHARE: "a share", MONEY: "the case's costs"}.get(wanted)
        raise InputError(
            f"{opening}, which cannot be converted to {goal or wanted}. Give the numbers "
            f"{'as ' + goal if goal else 'in ' + wanted}, and correct the unit or leave it out."
        )
    return ratio


def _without_slash(unit: str, name: str) -> str:
    """The slash of "Stress / MPa" and "t/s" sets the unit off. That of "cycles/day" divides."""
    parsed = _parse(unit)
    is_rate = parsed is not None and any(part in _TIMES for part, _ in parsed.powers)
    divides = is_rate and name not in TIME_NAMES and _spelled(unit).count("/") == 1
    return unit if divides else unit.lstrip("/ ")


def _without(remark: str, harmless: Collection[str]) -> str:
    if fold(remark) in harmless or fold(remark) in _NO_UNIT:
        return ""

    def kept(found: re.Match[str]) -> str:
        return "" if fold(found[1]) in harmless else found[0]

    # The "in" of "in cycles" goes with its word, or it would be left as an inch.
    return re.sub(r"(?:\bin\s+(?=\w))?([^\s/]+)", kept, remark, flags=re.IGNORECASE).strip()


@lru_cache(maxsize=1024)
def _spelled(text: str) -> str:
    text = _SUPERSCRIPT.sub(lambda found: f"^{found[0]}", text)
    text = unicodedata.normalize("NFKC", text).casefold().replace("\u2212", "-")
    text = " ".join(text.replace("_", " ").split())
    for phrase, meaning in _PHRASES.items():
        text = re.sub(phrase, meaning, text)
    return text.strip()


@lru_cache(maxsize=1024)
def _parse(text: str) -> _Unit | None:
    if len(text) > _LONGEST_UNIT or (text := _spelled(text)) in ("", "n/a"):
        return None
    multiple, powers, at, sign = 1.0, list[tuple[str, int]](), 0, 1
    while at < len(text):
        if not (term := _TERM.match(text, at)):
            return None
        at, sign, word = term.end(), -1 if term["per"] else sign, term["word"]
        if word in _WORDS:
            powers.append((_WORDS[word], sign * int(term["power"] or 1)))
        elif word and word.removesuffix("s") in _MULTIPLES and not term["power"]:
            multiple *= _MULTIPLES[word.removesuffix("s")] ** sign
        elif term["exponent"]:
            multiple *= 10.0 ** (sign * int(term["exponent"]))
        elif term["ten"] or term["count"]:
            multiple *= float((term["ten"] or term["count"]).replace(",", "")) ** sign
        else:
            return None
    return _Unit(multiple, tuple(powers)) if 1e-12 <= multiple <= 1e12 else None


@lru_cache(maxsize=1024)
def ratio_of(unit: str, wanted: str) -> float | None:
    given, goal = (_parse(text) if text else _Unit(1.0, ()) for text in (unit, wanted))
    if given is None or goal is None:
        return 1.0 if fold(unit) == fold(wanted) else None
    # A bare multiple, as in "range (x1000)", is one of the wanted unit only if that is a count.
    if given.powers == goal.powers:
        return given.multiple / goal.multiple
    if not given.powers or not goal.powers:
        return None
    registry = _registry()
    ratio = registry.Quantity(given.multiple / goal.multiple)
    for name, power in (*given.powers, *((name, -power) for name, power in goal.powers)):
        ratio = ratio * registry.Unit(name) ** power
    return float(f"{ratio.m_as(''):.15g}") if ratio.dimensionless else None


@cache
def _registry() -> Any:
    import pint  # Loading it takes most of a second, and most files need no conversion.

    registry: Any = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
