"""The unit in which a case takes each of its keys, and a register's cells converted to it."""

import re
from collections.abc import Mapping, Sequence

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.overrides import locate
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet import units
from dbnpomdp.files.spreadsheet.cells import Cell, fold, parse_number, quote
from dbnpomdp.files.spreadsheet.notes import check_notes
from dbnpomdp.files.spreadsheet.units import MONEY, PLAIN, SHARE, Heading

_SIZE, _STRESS, _YEARS, _YEARLY, _GROWTH = "size", "MPa", "years", "/year", "size/year"
_KEYS = {
    _SIZE: "critical_size initial_size smallest_size size sizes thickness reference_thickness "
    "attachment_length noise thresholds pod scale",
    _STRESS: "stress_range weibull_scale ranges cut_off",
    _YEARS: "horizon fatigue_life design_life coating_life years oldest_age at_least_every "
    "last_rated",
    "hours": "hours",
    _YEARLY: "cycles_per_year",
    _GROWTH: "rate",
    PLAIN: "cycles samples",
    SHARE: "discount annual_failure_probability false_alarm probabilities held_out bending_share "
    "load_factor miner_sum aspect_ratio collapse_probability annual_probability",
    MONEY: "cost replacement_cost campaign_cost yearly_cost final_cost budget",
}
_KIND_OF = {key: kind for kind, keys in _KEYS.items() for key in keys.split()}
# These have the unit of the distribution, the curve or the table that they stand in.
_OF_THEIR_TABLE = ("mean", "std", "scale", "low", "high", "median", "x0", "values")
# Words of a heading that change nothing.
_HARMLESS = ("estimated", "assumed", "nominal", "design", "approx", "approx.", "of", "service")
_OF_A_YEAR = ("annual", "yearly", "per-year", "p.a.")
_NO_UNIT_IN_A_NAME = ("in", "second", "min", "bar", "foot", "strain", "fraction", "money")
_PLACE_OF_A_UNIT = re.compile(r"(?: in |, | / )(\S+)$")
_CURRENCIES = {
    "\u20ac|euro": "eur", "\u00a3": "gbp", "\u00a5": "jpy cny", "kr": "nok dkk sek",
    r"\$|dollar": "usd cad aud nzd sgd",
}  # fmt: skip
_CURRENCY_CODE = re.compile("eur|usd|gbp|nok|dkk|sek|chf|cad|aud|nzd|jpy|cny|inr|brl|sgd")


class KeyUnits:
    """Converts the cells of one register. A row that gives its own units is converted to those."""

    def __init__(self, case: CaseData, notes: Sequence[str], mark: str | None) -> None:
        self.case, self.notes, self.mark = case, notes, mark
        self.kinds: dict[str, str | None] = {}
        self.given: dict[str, str] = {}
        self.checked: set[tuple[str, str]] = set()
        self.first_currency = ""

    def add_column(self, key: str, heading: Heading, keys: Sequence[str]) -> None:
        """Read a heading. ``keys`` are those of all the columns, which may set the units."""
        place = [step for step in locate(self.case, key) if isinstance(step, str)]
        kind = self.kinds[key] = _kind(place, self.case, keys)
        if place == ["quantity"]:  # in whatever unit the costs are for
            self.given[key] = ""
            return
        words = {word for step in place for word in fold(step).split("-")}
        harmless = {*_HARMLESS, *(w for w in words if kind is None or not units.is_unit(w))}
        harmless |= set(_OF_A_YEAR) if words & {"annual", "collapse", "yearly"} else set()
        harmless |= {fold(place[-1])} if place[:2] == ["condition", "initial"] else set()
        label = {_SIZE: self.case.size_unit, MONEY: self.case.cost_unit}.get(kind or "", "")
        harmless |= {fold(label)} if label and not units.is_unit(label) else set()
        inside = [] if heading.name == fold(key) else _units_in_name(heading, kind)
        heading = Heading(heading.text, heading.name, (*inside, *heading.remarks))
        unit = self.given[key] = heading.unit(harmless)
        if unit and not {"size-unit", "cost-unit"} & set(map(fold, keys)):
            subject = f"the heading {quote(heading.text)}"
            units.unit_factor(unit, self._wanted(key, unit, {}, subject), subject)

    def number(self, key: str, cell: Cell, heading: str, own: Mapping[str, str]) -> float:
        """The cell in the key's unit. ``own`` has the row's size-unit and cost-unit, if any."""
        unit = units.split_cell(cell)[1] or self.given[key]
        if unit:
            subject = f"{quote(cell)} under {quote(heading)}"
            wanted = self._wanted(key, unit, own, subject)
            self._check_currency(key, self.given[key], own, subject)
            return units.parse_quantity(cell, wanted, self.given[key], self.mark)
        wanted = self._own_unit(key, own)
        if wanted and self.kinds[key] != SHARE and (key, wanted) not in self.checked:
            check_notes(self.notes, heading, wanted)
            self.checked.add((key, wanted))
        return parse_number(cell, self.mark)

    def _own_unit(self, key: str, own: Mapping[str, str]) -> str | None:
        kind, size = self.kinds[key], own.get("size-unit") or self.case.size_unit
        if kind == MONEY:
            return own.get("cost-unit") or self.case.cost_unit or MONEY
        return kind and kind.replace(_SIZE, size)

    def _wanted(self, key: str, unit: str, own: Mapping[str, str], subject: str) -> str | None:
        kind, wanted = self.kinds[key], self._own_unit(key, own)
        if kind is None:
            raise InputError(
                f"{subject} is in {quote(unit)}, and {key} cannot be converted from that. Give it "
                "as the case file does, with no unit."
            )
        if kind == _YEARLY and units.converts(unit, PLAIN):
            return PLAIN
        # Paris' constant may be for any unit of stress, so MPa are only taken as they stand.
        if kind == _STRESS and not self.case.deterioration.works_in_mm:
            return wanted if units.unit_factor(unit, wanted, subject) == 1 else None
        if wanted == MONEY and units.converts(unit, MONEY) and units.unit_factor(unit, "EUR") != 1:
            raise InputError(
                f"{subject} is in {quote(unit)}, but the case does not say what its own costs are "
                'in. Give it a cost_unit, such as "EUR" or "kEUR".'
            )
        self._check_currency(key, unit, own, subject)
        return wanted

    def _check_currency(self, key: str, unit: str, own: Mapping[str, str], subject: str) -> None:
        if self.kinds[key] != MONEY or not _currencies(unit):
            return
        self.first_currency = self.first_currency or unit
        usual = own.get("cost-unit") or self.case.cost_unit or self.first_currency
        if _currencies(usual) and _currencies(usual).isdisjoint(_currencies(unit)):
            raise InputError(
                f"{subject} is in {quote(unit)}, and other costs are in {quote(usual)}. Give them "
                "all in one currency."
            )


def _kind(place: list[str], case: CaseData, keys: Sequence[str]) -> str | None:
    if place[:2] == ["condition", "initial"]:
        return SHARE
    is_part = place[-1] in _OF_THEIR_TABLE and len(place) > 2
    kind = _KIND_OF.get(place[-2] if is_part else place[-1])
    has_exponents = "deterioration.exponent" in map(fold, keys)
    if kind == _GROWTH and (has_exponents or getattr(case.deterioration, "exponent", 1) != 1):
        return None
    return kind


def _units_in_name(heading: Heading, kind: str | None) -> list[str]:
    """As in "Months of life" and "k$ per failure". Single letters are seldom units there."""
    words = [word for word in heading.name.split("-") if word not in _NO_UNIT_IN_A_NAME]
    words = [w for w in words if len(w) > 1 or not w.isalpha() or (w, kind) == ("k", MONEY)]
    # What stands where a unit would, as in "Life in cycles", must be read even if it is none.
    last = [] if heading.remarks else _PLACE_OF_A_UNIT.findall(heading.text)
    return [*filter(units.is_unit, words), *last]


def _currencies(unit: str) -> set[str]:
    """The ISO 4217 codes that the unit may stand for."""
    text = unit.casefold()
    by_sign = (codes.split() for sign, codes in _CURRENCIES.items() if re.search(sign, text))
    return set(_CURRENCY_CODE.findall(text) or next(by_sign, []))
