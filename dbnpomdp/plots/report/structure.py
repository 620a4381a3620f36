"""The figures and tables that only a structure's report has."""

from collections.abc import Iterator
from importlib.resources import files
from typing import Any

from matplotlib.axes import Axes

from dbnpomdp.maintenance import Plan
from dbnpomdp.phrases import amount, counted, listed, percent, probability
from dbnpomdp.plots.arguments import structure_plan
from dbnpomdp.plots.report import components
from dbnpomdp.plots.report import programme as tables
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.plots.report.pictures import Drawing, Picture
from dbnpomdp.plots.report.text_tables import TextTable
from dbnpomdp.plots.report.yearly_figures import draw_collapse, draw_spending
from dbnpomdp.plots.structure import (
    carriers,
    plot_campaigns,
    plot_programme,
    plot_risk_shares,
    plot_structure_risk,
    risk_in,
)
from dbnpomdp.service.programme import Programme
from dbnpomdp.wording import programme as words
from dbnpomdp.wording.components import calendar_year
from dbnpomdp.wording.course import mean_counts
from dbnpomdp.wording.spending import budget_kept


class StructureParts:
    def __init__(self, analysis: Analysis) -> None:
        self.plan = structure_plan(analysis.plan)
        self.programme = Programme(self.plan)

    @staticmethod
    def chart(plan: Plan) -> Axes:
        return plot_programme(plan)

    def content(self) -> dict[str, Any]:
        return self._for_the_authority() | self._components()

    def _for_the_authority(self) -> dict[str, Any]:
        plan, programme = self.plan, self.programme
        examples = (
            "Each row changes one result of the programme, at the first use of its technique and "
            "on the component with the highest risk. Later inspections find nothing new."
        )
        return {
            "question": words.question(programme),
            "recommendation": words.conclusion(programme),
            "alarms": words.alarms(plan),
            "findings": tables.findings(programme),
            "on_collapse": words.collapse_checked(programme),
            "collapse_legend": words.collapse_legend(programme),
            "collapse": tables.collapse(programme),
            "on_programme": [
                f"This is all the work {words.condition(programme)}. The last findings are those "
                f"of the log. {words.on_years(plan.model)}"
            ],
            "campaigns": tables.campaigns(programme),
            "surveys": tables.surveys(programme),
            "on_spending": [*filter(None, [budget_kept(programme.figures)])],
            "spending_legend": words.spending_legend(programme),
            "spending": tables.spending(programme),
            "on_findings": [mean_counts(plan), *[examples] * bool(programme.examples)],
            "after_findings": tables.after_findings(programme),
            "fingerprints": programme.fingerprints,
        }

    def _components(self) -> dict[str, Any]:
        plan, rows = self.plan, components.components(self.programme)
        years = dict.fromkeys(entry.year for entry in self.programme.figures.course.entries)
        return {
            "work_years": [(year, calendar_year(plan.case, year)) for year in years],
            "components": rows,
            "count": len(plan.ids),
            "headings": components.headings(plan),
            "groups": sorted({row.group for row in rows} - {""}),
            "chart_size": (components.CHART_WIDTH, components.CHART_HEIGHT),
            "ends": [calendar_year(plan.case, year) for year in (0, plan.model.horizon)],
            "risk_shares": self._who_carries(),
            "group_table": self._groups(),
            "script": self._script(),
        }

    @staticmethod
    def _script() -> str:
        return files(__package__).joinpath("components.js").read_text(encoding="utf-8")

    def drawings(self) -> list[Drawing]:
        return [self._by_year, self._work, self._risk, self._network]

    def _by_year(self) -> Iterator[Picture]:
        if self.programme.figures.has_collapse:
            yield Picture.of(
                "collapse",
                draw_collapse(self.programme),
                "The probability of collapse in each year. It rises as damage grows unseen, and "
                "falls after a repair, or an inspection that finds nothing.",
                "Lines of the annual probability of collapse. The table below has the years ahead.",
            )
        yield Picture.of(
            "spending",
            draw_spending(self.programme),
            f"The spending in each year. The bars are {words.condition(self.programme)}.",
            "Bars of the spending in each year. The table below lists it.",
        )

    def _work(self) -> Iterator[Picture]:
        plan, count = self.plan, counted(len(self.plan.ids), "component")
        yield Picture.of(
            "chart",
            plot_campaigns(plan),
            "The work of the programme. Findings add work, in those years and between.",
            "Bars of the work in each year. The tables below list it.",
        )
        yield Picture.of(
            "programme",
            plot_programme(plan),
            "Each component against the years. The marks are the work of the programme.",
            f"A grid of {count} against the years. The tables above list the work on each.",
        )

    def _risk(self) -> Iterator[Picture]:
        plan = self.plan
        yield Picture.of(
            "annual",
            plot_structure_risk(plan),
            "The probability of failing in the year up to each date, on average over all findings.",
            "Lines of the annual probability of failure. For the worst component it peaks at "
            f"{probability(plan.estimate.failures.max())}.",
        )
        yield Picture.of(
            "shares",
            plot_risk_shares(plan),
            "Who carries the risk, and what the work on each costs. The campaigns are left out.",
            f"Stacked bars, from the highest risk: {listed(carriers(plan)[0][:3])}.",
        )

    def _network(self) -> Iterator[Picture]:
        from dbnpomdp.plots.structure_network import plot_structure  # loads networkx

        plan, count = self.plan, counted(len(self.plan.ids), "component")
        yield Picture.of(
            "physics",
            plot_structure(plan),
            "The structure's network, from one year to the next. What lies on the plate is there "
            "once for each component, and only what lies outside joins them.",
            f"An influence diagram with a plate for {count}.",
        )

    def _who_carries(self) -> str:
        plan, (names, costs) = self.plan, carriers(self.plan)
        if not (risks := risk_in(plan, costs)).sum() > 0:
            return "No risk remains."
        total = amount(risks.sum(), plan.case.cost_unit, like=plan.value)
        few = int((risks.cumsum() < risks.sum() / 2).sum()) + 1
        who = listed(names[:few]) if few <= 3 else f"{few:,} of {len(names):,} components"
        who += " and groups" * bool(few > 3 and plan.model.system.groups)
        return (
            f"The risk is {total}, or {percent(risks.sum() / plan.value)} of the cost. Half of it "
            f"or more lies with {who}."
        )

    def _groups(self) -> TextTable:
        groups, chances = self.plan.model.system.groups, self.plan.estimate.group_failures.sum(0)
        rows = [
            (one.name or "all", f"{len(one.members):,}", str(one.tolerated), probability(chance))
            for one, chance in zip(groups, chances, strict=True)
            if one.credited  # The others are there for their part in a collapse.
        ]
        return TextTable(("Group", "Members", "Tolerated", "Expected failures"), rows, [1, 2, 3])
