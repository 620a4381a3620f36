"""A report's figure, and those that every report has."""

from base64 import b64encode
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from dbnpomdp.maintenance import Compared
from dbnpomdp.phrases import listed, percent
from dbnpomdp.plots.calibration import plot_calibration
from dbnpomdp.plots.comparison import plot_costs
from dbnpomdp.plots.physics import plot_detection, plot_indications, plot_paths
from dbnpomdp.plots.report.analysis import Analysis
from dbnpomdp.plots.report.sentences import money
from dbnpomdp.plots.saving import render_once
from dbnpomdp.plots.words import scientific
from dbnpomdp.wording.lines import TERM_NAMES

RULES_SHOWN = 5
_MOST_INDICATION_FIGURES = 3


class Picture(NamedTuple):
    """``place`` names where it goes on the page, and ``address`` holds the figure."""

    place: str
    address: str
    caption: str
    alternative: str

    @classmethod
    def of(cls, place: str, axes: Axes, caption: str, alternative: str) -> "Picture":
        address = "data:image/svg+xml;base64," + b64encode(render_once(axes)).decode()
        return cls(place, address, caption, alternative)


# Some pictures, which any process can draw apart from the others.
Drawing = Callable[[], Iterator[Picture]]


def common_drawings(analysis: Analysis) -> list[Drawing]:
    of_sizes = () if analysis.plan.case.conditions else (_calibration, _physics)
    return [partial(draw, analysis) for draw in (_costs, *of_sizes)]


def _costs(analysis: Analysis) -> Iterator[Picture]:
    def split(row: Compared) -> str:
        paid = {name: row.split.get(term) for term, name in TERM_NAMES.items()}
        return listed(f"{money(analysis.plan, cost)} for {n}" for n, cost in paid.items() if cost)

    comparison = analysis.comparison
    yield Picture.of(
        "costs",
        plot_costs(comparison, max_rules=RULES_SHOWN),
        "Where the money goes, under the plan and under the cheapest rules."
        + " Risk is the cost of a failure times its probability." * analysis.plan.case.can_fail,
        f"Stacked bars of cost. The plan has {split(comparison.plan) or 'none'}. The best rule has "
        f"{split(comparison.best_rule) or 'none'}.",
    )


def _calibration(analysis: Analysis) -> Iterator[Picture]:
    case = analysis.plan.case
    if fit := case.deterioration.calibration(case.longest_age):
        yield Picture.of(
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
        yield Picture.of(
            "physics",
            plot_paths(case, seed=analysis.seed),
            "Sampled lives of components that are left alone.",
            f"Lines of the size of the damage against time. A life fails at {critical}.",
        )
    if case.inspections:
        size = case.deterioration.critical_size / 2
        chances = (f"{n} {percent(i.at_least([size])[0, 0])}" for n, i in case.inspections.items())  # type: ignore[arg-type]
        yield Picture.of(
            "physics",
            plot_detection(case),
            "The probability that an inspection finds something, by the true size of the damage.",
            f"Curves of the probability of detection. At half {critical}: {listed(chances)}.",
        )
    graded = [name for name, seen in case.inspections.items() if len(seen.outcomes) > 2]
    for name in graded[:_MOST_INDICATION_FIGURES]:
        yield Picture.of(
            "physics",
            plot_indications(case, name),
            f"The probability of each outcome of {name}, by the true size of the damage.",
            f"A curve for each of the outcomes {listed(case.inspections[name].outcomes)}.",
        )
