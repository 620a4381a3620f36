"""The figures and tables that the report on a stock of rated components has."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from dbnpomdp.phrases import capitalised, counted, percent
from dbnpomdp.plots.arguments import ranked_programme
from dbnpomdp.plots.conditions import plot_conditions
from dbnpomdp.plots.report import sentences
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.plots.report.components import Figure
from dbnpomdp.plots.report.pictures import Drawing, Picture
from dbnpomdp.plots.report.sentences import Headline
from dbnpomdp.plots.report.structure import StructureParts
from dbnpomdp.plots.report.text_tables import TextTable
from dbnpomdp.plots.stock import draw_budgets, draw_expected_spending, plot_ranking
from dbnpomdp.solvers.systems.rules.worst_first import WORST_FIRST
from dbnpomdp.wording import projection as later
from dbnpomdp.wording import ranking as now
from dbnpomdp.wording.collapse import collapse_kept
from dbnpomdp.wording.comparison import advantage
from dbnpomdp.wording.components import calendar_year, in_the_year
from dbnpomdp.wording.conditions import share
from dbnpomdp.wording.programme import alarms, on_years

# The workbook has all the rows. A reader takes in fewer, and a browser is slow with more.
_MOST_FUNDED, _MOST_WAITING, _MOST_IDS, _MOST_COMPONENTS = 150, 20, 40, 5000
_NEAR_YEARS = 4


class Row(NamedTuple):
    """A component, with the ``year`` of its next repair."""

    id: str
    group: str
    year: int | None
    texts: list[str]
    figures: list[Figure]


class StockParts(StructureParts):
    def __init__(self, analysis: Analysis) -> None:
        super().__init__(analysis)
        self.analysis, self.ranked = analysis, ranked_programme(analysis.plan)

    def content(self) -> dict[str, Any]:
        plan, ranked = self.plan, self.ranked
        made = len(ranked.funded)
        rows = [*map(self._row, ranked.projection.soonest_first[:_MOST_COMPONENTS])]
        funded = range(min(made, _MOST_FUNDED))
        waiting = range(made, min(made + _MOST_WAITING, len(ranked.repairs)))
        years = sorted({row.year for row in rows if row.year is not None})
        return {
            "question": later.question(ranked),
            "recommendation": [*later.conclusion(ranked), *self._on_worst_first()],
            "alarms": alarms(plan),
            "headlines": self._headlines() + sentences.headlines(self.analysis),
            "ranking": {
                "title": f"The repairs of {in_the_year(plan.case, ranked.year)}",
                "legend": now.GAIN if ranked.repairs else now.this_year(ranked),
                "headings": [*map(capitalised, now.headings(ranked))],
                "numeric": now.NUMERIC,
                "parts": [
                    (now.rows(ranked, funded), made - len(funded)),
                    (now.rows(ranked, waiting), len(ranked.waiting) - len(waiting)),
                ],
                "end": now.money_ends(ranked),
                "remarks": now.remarks(ranked),
                "worst": now.worst_heading(ranked),
                "worst_left": self._worst_left(),
            },
            "on_forecast": [f"{later.forecast_legend(ranked)}.", later.budget_kept(ranked) or ""],
            "forecast": _table(later.by_year(ranked, ranked.projection.years)),
            "on_next": [later.NEXT_REPAIR, later.UNNAMED],
            "next_years": self._next_years(),
            "budgets_legend": f"{later.trade_off_legend(ranked)}.",
            "budgets": _table(later.trade_off(ranked)),
            "on_collapse": [*filter(None, [collapse_kept(plan)])],
            "on_years": on_years(plan.model),
            "components": rows,
            "headings": self._headings,
            "count": len(plan.ids),
            "groups": sorted({row.group for row in rows} - {""}),
            "work_years": [(year, calendar_year(plan.case, year)) for year in years],
            "risk_shares": self._who_carries() if plan.case.can_fail else "",
            "group_table": self._groups(),
            "fingerprints": self.programme.fingerprints,
            "script": self._script(),
        }

    def drawings(self) -> list[Drawing]:
        assert self.ranked.projection.next_repairs is not None  # before processes share the work
        return [self._this_year, self._later, *[self._risk] * self.plan.case.can_fail]

    def _headlines(self) -> list[Headline]:
        ranked, case, ahead = self.ranked, self.plan.case, self.ranked.projection
        worst, end = capitalised(later.worn_name(ranked)), in_the_year(case, ahead.years[-1])
        shares = *ahead.shares[[0, -1]], ahead.shares_left_alone[-1]
        first, last, alone = (share(float(later.worn(ranked, one))) for one in shares)

        made = f"for {now.cost_in(ranked, ranked.year)}"
        backlog = f"for {now.money(ranked, sum(one.cost for one in ranked.waiting))}"
        return [
            Headline("This year", counted(len(ranked.funded), "repair"), made),
            Headline("Waiting for money", counted(len(ranked.waiting), "repair"), backlog),
            Headline(f"{worst} now", first, later.shares_of(ranked)),
            Headline(f"{worst} in {end}", last, f"expected; {alone} with no repairs"),
        ]

    def _on_worst_first(self) -> list[str]:
        comparison = self.analysis.comparison
        rival = next((row for row in comparison.rules if row.name.startswith(WORST_FIRST)), None)
        if rival is None or comparison.is_rough or advantage(comparison.plan, rival) <= 0:
            return []
        return [
            f"Repairing the worst first would cost {sentences.money(self.plan, rival.cost)}, and "
            f"this programme {sentences.money(self.plan, comparison.plan.cost)}: "
            f"{percent(rival.saving)} less."
        ]

    def _next_years(self) -> TextTable:
        ranked, ahead, rows = self.ranked, self.ranked.projection, []
        named = defaultdict[int, dict[str, list[str]]](lambda: defaultdict(list))
        for one in ahead.soonest_first:
            if repair := ahead.next_repairs.get(one):
                named[repair.year][repair.repair].append(self.plan.ids[one])
        for place, year in list(enumerate(ahead.years[:-1]))[1 : 1 + _NEAR_YEARS]:
            work = " ".join(f"{name}: {_some(ids)}." for name, ids in named[year].items())
            sums = ahead.named_spending[place], ahead.spending[place]
            money = (now.money(ranked, one, with_unit=False) for one in sums)
            rows.append((calendar_year(self.plan.case, year), work or "none", *money))
        return TextTable(
            ("Year", "Likely next repairs", "Their cost", "All spending"), rows, [2, 3]
        )

    @property
    def _headings(self) -> list[str]:
        """Of a ``Row``, without its group."""
        texts = "Component", "Last rating", "Probably", "Next repair"
        return [*texts, "Likely in", "Range", now.with_unit(self.ranked, "Cost")]

    def _worst_left(self) -> TextTable:
        left = self.ranked.worst_left
        rows = [
            [row.id, *row.texts, *(figure.text for figure in row.figures)]
            for row in map(self._row, left[:_MOST_IDS])
        ]
        if (more := len(left) - len(rows)) > 0:
            rows.append([f"and {more:,} more", *[""] * (len(self._headings) - 1)])
        return TextTable(self._headings, rows, range(4, len(self._headings)))

    def _row(self, one: int) -> Row:
        ranked, model = self.ranked, self.plan.model
        texts = [now.last_rating(ranked, one), now.probable_condition(ranked, one), "none likely"]
        figures = [Figure("", model.horizon), Figure("", model.horizon), Figure("", 0)]
        if repair := ranked.projection.next_repairs.get(one):
            texts[-1] = repair.repair
            figures = [
                Figure(calendar_year(model.case, repair.year), repair.year),
                Figure(later.range_of(ranked, repair), repair.earliest),
                Figure(now.money(ranked, repair.cost, with_unit=False), repair.cost),
            ]
        return Row(model.ids[one], ranked.groups[one], repair and repair.year, texts, figures)

    def _this_year(self) -> Iterator[Picture]:
        if self.ranked.repairs:
            yield Picture.of(
                "ranking",
                plot_ranking(self.plan),
                "The repairs in their order. Each is as wide as its cost, so its area is its gain.",
                "Steps of the gain for the money. The table above lists the repairs.",
            )
        if self.plan.at_budgets:
            yield Picture.of(
                "budgets",
                draw_budgets(self.ranked),
                f"The expected share that is {later.worn_name(self.ranked)}, under each budget.",
                "A line for each budget. The table above has the means over the years.",
            )

    def _later(self) -> Iterator[Picture]:
        yield Picture.of(
            "shares by year",
            plot_conditions(self.plan),
            "The expected share of each condition, under the programme.",
            f"Stacked shares by year. {later.outlook(self.ranked)}",
        )
        yield Picture.of(
            "spending",
            draw_expected_spending(self.ranked),
            "The expected spending in each year.",
            "Bars of the spending in each year. The table below lists it.",
        )


def _table(cells: list[list[str]]) -> TextTable:
    headings, *rows = cells
    return TextTable([*map(capitalised, headings)], rows, range(1, len(headings)))


def _some(ids: list[str]) -> str:
    more = len(ids) - _MOST_IDS
    return ", ".join(ids[:_MOST_IDS]) + f" and {more:,} more" * (more > 0)
