"""The report's figures, each with its caption and its text alternative."""

from base64 import b64encode
from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.axes import Axes

from dbnpomdp.cases.safety import reliability_index
from dbnpomdp.network.parts import DiagramParts
from dbnpomdp.phrases import listed, percent
from dbnpomdp.planning.diagram import build_diagram
from dbnpomdp.plots.arguments import years_to_show
from dbnpomdp.plots.bounds import plot_bounds
from dbnpomdp.plots.calibration import plot_calibration
from dbnpomdp.plots.comparison import plot_actions, plot_costs
from dbnpomdp.plots.decision_chart import draw_lanes
from dbnpomdp.plots.diagram import draw_graph
from dbnpomdp.plots.history import draw_history
from dbnpomdp.plots.lanes import Lanes
from dbnpomdp.plots.life import plot_belief, plot_realisation
from dbnpomdp.plots.physics import plot_detection, plot_indications, plot_paths
from dbnpomdp.plots.reliability import plot_reliability_index
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.plots.report.sentences import money, split_in_words
from dbnpomdp.plots.report.text_tables import course_in_words, findings_in_words
from dbnpomdp.plots.risk import draw_annual_failure
from dbnpomdp.plots.saving import render
from dbnpomdp.plots.words import scientific
from dbnpomdp.service.history import look_ahead, replay

RULES_SHOWN = 5
_MOST_INDICATION_FIGURES = 3


class Picture(NamedTuple):
    """``place`` names where it goes on the page."""

    place: str
    axes: Axes
    caption: str
    alternative: str

    @property
    def address(self) -> str:
        return "data:image/svg+xml;base64," + b64encode(render(self.axes, "svg")).decode()


def draw_all(analysis: Analysis) -> Iterator[Picture]:
    for draw in (
        _today,
        _chart,
        _comparison,
        _risk,
        _life,
        _calibration,
        _physics,
        _network,
        _bounds,
    ):
        yield from draw(analysis)


def _today(analysis: Analysis) -> Iterator[Picture]:
    plan, model = analysis.plan, analysis.plan.model
    if model.today is None:
        return
    past = replay(model, plan.policy, model.log, plan.first_year)
    first = plan.trunk.steps[0].action
    ahead = look_ahead(model, plan.policy, past.belief, first, analysis.lanes.years)
    yield Picture(
        "today",
        draw_history(plan.case, past.records, ahead),
        "The years so far, given the log, and those ahead under the plan if nothing is found.",
        f"A line through the years up to {plan.first_year}, with a mark for each row of the log.",
    )


def _chart(analysis: Analysis) -> Iterator[Picture]:
    lanes = analysis.lanes
    yield Picture(
        "chart",
        draw_lanes(analysis.plan.case, lanes),
        "The decision chart. Start on the top line. The number in each mark is its year: an "
        "inspection sees the damage of that year, and a repair starts in it.",
        f"A calendar of {lanes.years - lanes.first_year} years. While nothing is found: "
        f"{course_in_words(lanes.rows[0])}. A table below lists each branch.",
    )


def _comparison(analysis: Analysis) -> Iterator[Picture]:
    plan, comparison = analysis.plan, analysis.comparison
    yield Picture(
        "costs",
        plot_costs(comparison, max_rules=RULES_SHOWN),
        "Where the money goes, under the plan and under the cheapest rules. Risk is the cost of "
        "a failure times its probability.",
        f"Stacked bars of cost. The plan has {split_in_words(plan, comparison.plan.split)}. The "
        f"best rule has {split_in_words(plan, comparison.best_rule.split)}.",
    )
    if plan.case.inspections or plan.case.repairs:
        counts = comparison.plan.evaluation.action_probabilities[: years_to_show(plan)].sum(axis=0)
        uses = [f"{n} {c:.2f} times" for n, c in zip(plan.case.actions, counts, strict=True) if c]
        yield Picture(
            "actions",
            plot_actions(comparison, max_rules=RULES_SHOWN),
            "How often each inspection and repair is made, on average over all lives.",
            f"Stacked bars of the number of actions. On average the plan uses {listed(uses)}.",
        )


def _risk(analysis: Analysis) -> Iterator[Picture]:
    plan = analysis.plan
    if (highest := plan.highest_annual_failure_probability) > 0:
        yield Picture(
            "annual",
            plot_reliability_index(plan),
            "The reliability index of each year, given the findings and survival so far. Higher is "
            "safer. It falls as the damage grows, and rises after an inspection that finds nothing."
            + " No history enters the shaded band."
            * (plan.case.safety is not None),
            "Lines of the annual reliability index. After the worst findings it falls to "
            f"{reliability_index(highest):.2f}.",
        )
    planned, idle = analysis.annual_with_plan, analysis.annual_with_no_action
    dots = " The dots are from simulated lives, and scatter where failures are rare."
    yield Picture(
        "annual",
        draw_annual_failure(analysis.plan, planned, idle),
        "The probability of failing in each year, on average over all that inspections may find."
        + dots * (analysis.plan.check is not None),
        f"Lines of the annual probability of failure. It peaks at {scientific(planned.max())} "
        f"with the plan, and at {scientific(idle.max())} with no action.",
    )


def _life(analysis: Analysis) -> Iterator[Picture]:
    row = _row_to_illustrate(analysis.lanes)
    findings = {lane.year: lane.findings[0] for lane in analysis.lanes.way_to(row)}
    story = findings_in_words(analysis.lanes, row)
    yield Picture(
        "life",
        plot_realisation(analysis.plan, findings=findings),
        f"One life under the plan: {story}. Nothing else is found. Each inspection changes what "
        "is known, and with it the probability.",
        f"A line of the probability of failure, through a life with {story}.",
    )
    yield Picture(
        "life",
        plot_belief(analysis.plan, findings=findings),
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


def _calibration(analysis: Analysis) -> Iterator[Picture]:
    case = analysis.plan.case
    if fit := case.deterioration.calibration(case.longest_age):
        yield Picture(
            "physics",
            plot_calibration(case),
            "An SN curve knows no crack size, so a crack is fitted to it, and the plan is made for "
            "that crack. The index is for having failed by each year; higher is safer.",
            f"Two curves of the reliability index. By year {case.longest_age}, the probability of "
            f"failure is {scientific(fit.sn[-1])} on the SN curve, and {scientific(fit.crack[-1])} "
            "for the fitted crack.",
        )


def _physics(analysis: Analysis) -> Iterator[Picture]:
    case = analysis.plan.case
    critical = f"the critical size of {case.deterioration.critical_size:g} {case.size_unit}"
    if analysis.plan.case.deterioration.has_paths:
        yield Picture(
            "physics",
            plot_paths(case, seed=analysis.seed),
            "Sampled lives of components that are left alone.",
            f"Lines of the size of the damage against time. A life fails at {critical}.",
        )
    if case.inspections:
        size = case.deterioration.critical_size / 2
        chances = (f"{n} {percent(i.at_least([size])[0, 0])}" for n, i in case.inspections.items())  # type: ignore[arg-type]
        yield Picture(
            "physics",
            plot_detection(case),
            "The probability that an inspection finds something, by the true size of the damage.",
            f"Curves of the probability of detection. At half {critical}: {listed(chances)}.",
        )
    graded = [name for name, seen in case.inspections.items() if len(seen.outcomes) > 2]
    for name in graded[:_MOST_INDICATION_FIGURES]:
        yield Picture(
            "physics",
            plot_indications(case, name),
            f"The probability of each outcome of {name}, by the true size of the damage.",
            f"A curve for each of the outcomes {listed(case.inspections[name].outcomes)}.",
        )


def _network(analysis: Analysis) -> Iterator[Picture]:
    diagram = build_diagram(analysis.plan.case, analysis.plan.model.tables, DiagramParts()).graph()
    arcs = [f"{tail[0]} to {head[0]}" for tail, head in diagram.edges if tail[0] != head[0]]
    caption = "The network, from one year to the next. An arrow shows what depends on what."
    yield Picture(
        "physics",
        draw_graph(diagram),
        f"{caption} {analysis.plan.model.tables.legend}".rstrip(),
        f"An influence diagram, with arrows from {listed(dict.fromkeys(arcs))}.",
    )


def _bounds(analysis: Analysis) -> Iterator[Picture]:
    plan, best = analysis.plan, analysis.comparison.best_rule
    rules = {"Best simple rule": best.cost}
    yield Picture(
        "bounds",
        plot_bounds(plan.solution, rules=rules, unit=plan.case.cost_unit),
        "The solver's progress. The best possible cost lies in the shaded band. A solid line that "
        "has gone flat means that the plan has settled, even while the floor still rises.",
        f"Two lines against solving time. The plan's cost falls to {money(plan, plan.value)}, "
        f"and the floor rises to {money(plan, plan.lower)}.",
    )
