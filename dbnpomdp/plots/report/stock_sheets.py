"""The workbook's sheets for a stock of rated components. They have every row."""

from collections.abc import Iterator

from dbnpomdp.files.spreadsheet.writing import Lines, Sheet
from dbnpomdp.planning.structure.ranking import RankedProgramme
from dbnpomdp.wording import projection as later
from dbnpomdp.wording import ranking as now

MONEY, SHARE, _FIGURE = "#,##0.00", "0.0%", "#,##0.0"

# A heading, with the spreadsheet's pattern for its numbers.
Columns = list[tuple[str, str | None]]


def stock_sheets(programme: RankedProgramme) -> dict[str, Sheet]:
    found = {
        "Programme": _repairs(programme),
        "Inspections": _inspections(programme),
        "Components": _components(programme),
        "Forecast": _forecast(programme),
    }
    return found | ({"Budgets": _budgets(programme)} if programme.plan.at_budgets else {})


def stock_notes(programme: RankedProgramme) -> dict[str, list[str | None]]:
    return {
        "Question": [later.question(programme)],
        "Conclusion": [*later.conclusion(programme)],
        "Programme": [now.GAIN, now.money_ends(programme), *now.remarks(programme)],
        "Components": [later.NEXT_REPAIR, later.UNNAMED],
        "Forecast": [f"{later.forecast_legend(programme)}.", later.budget_kept(programme)],
        "Budgets": [f"{later.trade_off_legend(programme)}."] * bool(programme.plan.at_budgets),
    }


def _repairs(programme: RankedProgramme) -> Sheet:
    def rows() -> Iterator[list[object]]:
        total = 0.0
        for rank, one in enumerate(programme.repairs, start=1):
            status = "waits for money" if one.waits else "forced" if one.is_forced else "this year"
            money = one.cost, (total := total + one.cost), one.gain, one.gain_per_cost
            name = programme.model.ids[one.component]
            yield [rank, name, status, one.repair, *money, *_known(programme, one.component)]

    columns = _plain("Rank", "Component", "Status", "Repair")
    columns += _money(programme, "Cost", "Running total", "Gain")
    return _sheet([*columns, ("Gain / cost", "0.00"), *_known_columns(programme)], rows())


def _inspections(programme: RankedProgramme) -> Sheet:
    year = _year(programme, programme.year + 1)
    rows = (
        [
            year,
            programme.model.ids[one],
            name,
            programme.cost_of(name, one),
            *_known(programme, one),
        ]
        for name, some in programme.inspections.items()
        for one in some
    )
    columns = [*_plain("Year", "Component", "Inspection"), *_money(programme, "Cost")]
    return _sheet([*columns, *_known_columns(programme)], rows)


def _components(programme: RankedProgramme) -> Sheet:
    def row(one: int) -> list[object]:
        work: list[object] = [None] * 5
        if repair := programme.projection.next_repairs.get(one):
            years = (_year(programme, y) for y in (repair.year, repair.earliest, repair.latest))
            work = [repair.repair, *years, repair.cost]
        own = programme.groups[one] or None, programme.model.quantities[one]
        return [programme.model.ids[one], *own, *_known(programme, one), *work]

    columns = _plain("Component", "Group", "Quantity") + _known_columns(programme)
    columns += _plain("Likely next repair", "Likely year", "Range from", "Range to")
    rows = map(row, range(len(programme.model)))
    return _sheet([*columns, *_money(programme, "Cost")], rows)


def _forecast(programme: RankedProgramme) -> Sheet:
    ahead, names = programme.projection, programme.model.case.conditions or ()
    money = {f"Cost: {name}": costs for name, costs in ahead.costs.items()}
    money |= {"Campaigns and the log": ahead.other_spending} if ahead.other_spending.any() else {}
    money |= {"Spending": ahead.spending, "Likely next repairs": ahead.named_spending}
    money |= {} if ahead.budget is None else {"Budget": ahead.budget}
    columns: Columns = [("Year", None), *((f"Number: {name}", _FIGURE) for name in ahead.counts)]
    columns += _money(programme, *money)
    columns += [
        (f"{what}: {name}", SHARE) for what in ("Share", "With no repairs") for name in names
    ]
    figures = *ahead.counts.values(), *money.values(), *ahead.shares.T, *ahead.shares_left_alone.T
    years = [_year(programme, year) for year in ahead.years]
    return _sheet(columns, zip(years, *(one.tolist() for one in figures), strict=True))


def _budgets(programme: RankedProgramme) -> Sheet:
    plan = programme.plan
    rows = (
        [one.factor, one.value, one.change, one.change_ci95, one.lower, *shares.tolist()]
        for one, shares in zip(plan.at_budgets, programme.mean_shares.values(), strict=True)
    )
    money = _money(programme, "Expected cost", "Change", "Its 95% half width", "Lower bound")
    shares = [(f"Mean share: {name}", SHARE) for name in plan.case.conditions or ()]
    return _sheet([("Budget", "0%"), *money, *shares], rows)


def _known_columns(programme: RankedProgramme) -> Columns:
    texts = _plain("Last rating", "Rated in", "Repaired since")
    return [*texts, *((f"Chance: {name}", SHARE) for name in programme.model.case.conditions or ())]


def _known(programme: RankedProgramme, one: int) -> list[object]:
    rating, year = programme.last_ratings.get(one, (None, None))
    repair = programme.repaired_since.get(one)
    known = rating, _year(programme, year), repair and repair.action
    return [*known, *programme.conditions[one].tolist()]


def _year(programme: RankedProgramme, year: int | None) -> int | None:
    start = programme.model.case.in_service
    return year + start.year if start and year is not None else year


def _plain(*headings: str) -> Columns:
    return [(heading, None) for heading in headings]


def _money(programme: RankedProgramme, *headings: str) -> Columns:
    return [(now.with_unit(programme, heading), MONEY) for heading in headings]


def _sheet(columns: Columns, rows: Lines) -> Sheet:
    formats = {heading: pattern for heading, pattern in columns if pattern}
    return Sheet([heading for heading, _ in columns], rows, formats)
