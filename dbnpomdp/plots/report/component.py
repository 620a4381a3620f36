"""The figures and tables that only one component's report has."""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

from matplotlib.axes import Axes

from dbnpomdp.cases.safety import reliability_index
from dbnpomdp.maintenance import Plan, value_of_information
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.phrases import listed
from dbnpomdp.planning.component.diagram import build_diagram
from dbnpomdp.planning.component.findings import RECORD, RESULT
from dbnpomdp.planning.component.model import ADMISSIBLE
from dbnpomdp.planning.component.tabulating import DETECTABILITY
from dbnpomdp.planning.course import Course, best_plausible
from dbnpomdp.plots.arguments import component_plan, years_to_show
from dbnpomdp.plots.bounds import plot_bounds
from dbnpomdp.plots.case_lanes import Lanes, case_chart, lanes_of
from dbnpomdp.plots.comparison import plot_actions
from dbnpomdp.plots.decision_chart import draw_chart, plot_decision_chart
from dbnpomdp.plots.history import draw_history
from dbnpomdp.plots.life import plot_belief, plot_realisation
from dbnpomdp.plots.reliability import plot_reliability_index
from dbnpomdp.plots.report import text_tables
from dbnpomdp.plots.report.analysis import STAGES, Analysis
from dbnpomdp.plots.report.answers import answers_of
from dbnpomdp.plots.report.pictures import RULES_SHOWN, Drawing, Picture
from dbnpomdp.plots.report.sentences import money, recommendation
from dbnpomdp.plots.report.text_tables import TextTable, course_in_words, findings_in_words, unit_of
from dbnpomdp.plots.risk import annual_failure, draw_annual_failure
from dbnpomdp.plots.words import scientific
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.service.condition import history_of, outlook_of
from dbnpomdp.wording.comparison import until_failed
from dbnpomdp.wording.course import if_quiet, while_quiet

_MOST_YEARS_IN_THE_CHART = 50
_FOR_THE_ANSWERS, _FOR_THE_INFORMATION = 0.6, 0.4  # shares of the time that is left
_FOUND = "Damage that is “found by” a technique is found by it again, until it is repaired."
_NODES = {
    DETECTABILITY: "“Detectability” is how easily this very crack is seen, for its size.",
    RESULT: "“Result” is what this year's inspection means for a repair.",
    RECORD: "“Record” is the same for all inspections since the last repair.",
    ADMISSIBLE: "“Admissible” bars a repair that the findings do not allow.",
}


class ComponentParts:
    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.plan = analysis, component_plan(analysis.plan)

    @staticmethod
    def chart(plan: Plan) -> Axes:
        return plot_decision_chart(plan, title=plan.case.name)

    @cached_property
    def lanes(self) -> Lanes:
        last = min(years_to_show(self.plan), self.plan.first_year + _MOST_YEARS_IN_THE_CHART)
        return lanes_of(self.plan, years=last)

    @cached_property
    def annual(self) -> tuple[Floats, Floats]:
        return annual_failure(self.plan)

    def content(self) -> dict[str, Any]:
        answers = answers_of(self.plan, self.analysis.deadline.part(_FOR_THE_ANSWERS))
        return {
            "recommendation": recommendation(self.plan),
            "log": text_tables.log(self.plan),
            "fingerprints": {"case": self.plan.case.fingerprint()[:16]},
            **self.policy_content(),
            "answers": answers,
            "script": answers and answers.script,
            "information": self._information(),
            "risk_shares": self._total_risk() if self.plan.case.can_fail else "",
        }

    def policy_content(self) -> dict[str, Any]:
        return {
            "first_findings": text_tables.first_findings(self.lanes),
            "after_what": "the first finding",
            "courses": text_tables.courses(self.lanes),
        }

    def drawings(self) -> list[Drawing]:
        shared = (_network, _today, *[_risk] * self.plan.case.can_fail, _actions, _bounds)
        return [*self.policy_drawings(), *(partial(draw, self) for draw in shared)]

    def policy_drawings(self) -> list[Drawing]:
        return [partial(draw, self) for draw in (_life, _chart)]

    def _information(self) -> TextTable:
        plan, analysis = self.plan, self.analysis
        analysis.begin(STAGES[3])
        seconds = analysis.deadline.seconds(_FOR_THE_INFORMATION)
        savings = value_of_information(plan, seconds, seed=analysis.seed)
        rows = [
            (
                name,
                money(plan, best, False),
                f"{money(plan, low, False)} to {money(plan, up, False)}",
            )
            if best < math.inf
            else (name, "needed for the limit", "")
            for name, best, low, up in savings
        ]
        return TextTable(
            ("Information", f"Saves{unit_of(plan.case)}", "Proved range"), rows, [1, 2]
        )

    def _total_risk(self) -> str:
        (planned, idle), check = self.annual, self.plan.check
        text = (
            f"Summed over {len(planned) - self.plan.first_year} years and over all findings, the "
            f"probability of failure is {scientific(planned.sum())}, against "
            f"{scientific(idle.sum())} with no action{until_failed(self.analysis.comparison)}."
        )
        if check is None:
            return text
        highest = scientific(check.annual_failure_probability[: len(planned)].max())
        return f"{text} In the simulation, the highest annual average is {highest}."


def _today(parts: ComponentParts) -> Iterator[Picture]:
    plan, model = parts.plan, parts.plan.model
    if model.is_new:
        return
    repair = model.actions[plan.advised(plan.start())[0]].repair
    ahead = outlook_of(plan.start(), Course.of(plan.start(), plan.advised, best_plausible))
    yield Picture.of(
        "today",
        draw_history(plan.case, history_of(model, model.log, plan.first_year), ahead, None, repair),
        f"The years so far, given the log, and those ahead under the plan {if_quiet(plan.case)}.",
        f"A line through the years up to {plan.first_year}, with a mark for each row of the log.",
    )


def _actions(parts: ComponentParts) -> Iterator[Picture]:
    plan, comparison = parts.plan, parts.analysis.comparison
    if plan.case.inspections or plan.case.repairs:
        counts = comparison.plan.evaluation.action_probabilities[: years_to_show(plan)].sum(axis=0)
        uses = [f"{n} {c:.2f} times" for n, c in zip(plan.case.actions, counts, strict=True) if c]
        yield Picture.of(
            "actions",
            plot_actions(comparison, max_rules=RULES_SHOWN),
            "How often each inspection and repair is made, on average over all lives.",
            f"Stacked bars of the number of actions. On average the plan uses {listed(uses)}.",
        )


def _chart(parts: ComponentParts) -> Iterator[Picture]:
    lanes = parts.lanes
    yield Picture.of(
        "chart",
        draw_chart(case_chart(parts.plan.case, lanes)),
        "The decision chart. Start on the top line. The number in each mark is its year: an "
        "inspection sees the damage of that year, and a repair starts in it.",
        f"A calendar of {lanes.years - lanes.first_year} years. {while_quiet(lanes.had_finding)}: "
        f"{course_in_words(lanes.rows[0])}. A table below lists each branch.",
    )


def _risk(parts: ComponentParts) -> Iterator[Picture]:
    plan = parts.plan
    if (highest := plan.highest_annual_failure_probability) > 0:
        yield Picture.of(
            "annual",
            plot_reliability_index(plan),
            "The reliability index of each year, given the findings and survival so far. Higher is "
            "safer. It falls with the years, and rises after an inspection with good news."
            + " No history enters the shaded band."
            * (plan.case.safety is not None),
            "Lines of the annual reliability index. After the worst findings it falls to "
            f"{reliability_index(highest):.2f}.",
        )
    planned, idle = parts.annual
    dots = " The dots are from simulated lives, and scatter where failures are rare."
    yield Picture.of(
        "annual",
        draw_annual_failure(parts.plan, planned, idle),
        "The probability of failing in each year, on average over all that inspections may find."
        + dots * (parts.plan.check is not None),
        f"Lines of the annual probability of failure. It peaks at {scientific(planned.max())} "
        f"with the plan, and at {scientific(idle.max())} with no action.",
    )


def _life(parts: ComponentParts) -> Iterator[Picture]:
    row = _row_to_illustrate(parts.lanes)
    findings = {lane.year: lane.findings[0] for lane in parts.lanes.way_to(row)}
    story = findings_in_words(parts.lanes, row)
    yield Picture.of(
        "life",
        plot_realisation(parts.plan, findings=findings),
        f"One life under the plan: {story}. Nothing else is found. Each inspection changes what "
        "is known, and with it the probability.",
        f"A line of the probability of failure, through a life with {story}.",
    )
    yield Picture.of(
        "life",
        plot_belief(parts.plan, findings=findings),
        "What is believed about the size of the damage in that same life. Darker is likelier; the "
        "top edge is the critical size.",
        f"A map of the probability of reaching each size in each year, in a life with {story}.",
    )


def _row_to_illustrate(lanes: Lanes) -> int:
    """The row of the likeliest branch that holds a repair, or else that of the trunk."""
    repairing = [
        (lane.probability, row)
        for row, lane in enumerate(lanes.rows)
        if any(mark.kind == "repair" for mark in lane.marks)
    ]
    return max(repairing, default=(1, 0))[1]


def _network(parts: ComponentParts) -> Iterator[Picture]:
    from dbnpomdp.plots.diagram import draw_graph  # only the process that draws it loads networkx

    diagram = build_diagram(parts.plan.case, parts.plan.model.tables, DiagramParts()).graph()
    arcs = [f"{tail[0]} to {head[0]}" for tail, head in diagram.edges if tail[0] != head[0]]
    caption = "The network, from one year to the next. An arrow shows what depends on what."
    names = {name for name, _ in diagram}
    meanings = [text for name, text in _NODES.items() if name in names]
    meanings += [_FOUND] * bool(parts.plan.model.findings.found)
    yield Picture.of(
        "physics",
        draw_graph(diagram),
        " ".join(filter(None, [caption, parts.plan.model.tables.legend, *meanings])),
        f"An influence diagram, with arrows from {listed(dict.fromkeys(arcs))}.",
    )


def _bounds(parts: ComponentParts) -> Iterator[Picture]:
    plan, best = parts.plan, parts.analysis.comparison.best_rule
    rules = {"Best simple rule": best.cost}
    yield Picture.of(
        "bounds",
        plot_bounds(plan.solution, rules=rules, unit=plan.case.cost_unit),
        "The solver's progress. The best possible cost lies in the shaded band. A solid line that "
        "has gone flat means that the plan has settled, even while the lower bound rises.",
        f"Two lines against solving time. The plan's cost falls to {money(plan, plan.value)}, "
        f"and the lower bound rises to {money(plan, plan.lower)}.",
    )
