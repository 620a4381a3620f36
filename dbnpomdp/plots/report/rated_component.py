"""The figures and tables of the report on one component with ratings."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from dbnpomdp.planning.component.by_rating import ByRating
from dbnpomdp.plots.conditions import plot_conditions
from dbnpomdp.plots.life import plot_belief
from dbnpomdp.plots.rating_chart import draw_rating_chart, usual_answers
from dbnpomdp.plots.report.component import ComponentParts
from dbnpomdp.plots.report.pictures import Drawing, Picture
from dbnpomdp.plots.report.text_tables import TextTable
from dbnpomdp.wording import conditions as words


class RatedComponentParts(ComponentParts):
    @property
    def by_rating(self) -> ByRating:
        assert self.plan.by_rating is not None
        return self.plan.by_rating

    def policy_content(self) -> dict[str, Any]:
        case, found = self.plan.case, self.by_rating
        given = f"Given{words.span_in_words(case, found)}"
        headings, *rows = words.condition_rows(case, found.years, found.conditions)
        return {
            "first_findings": TextTable(
                ("Rating", given, "Then"), words.after_ratings(case, found), []
            ),
            "after_what": "a rating",
            "courses": self._chart_as_table(),
            "conditions": TextTable(["Year", *headings[1:]], rows, range(1, len(headings))),
        }

    def policy_drawings(self) -> list[Drawing]:
        return [partial(draw, self) for draw in (_chart, _conditions)]

    def _chart_as_table(self) -> TextTable:
        case, found = self.plan.case, self.by_rating
        rows = [
            (
                words.rating_in_words(case, rating),
                str(year),
                "; or ".join(
                    words.work_in_words(case, kind, wait, wait)
                    for kind, wait in usual_answers(chances)
                ),
            )
            for rating, by_year in found.follow_ups.items()
            for year, chances in by_year.items()
        ]
        return TextTable(("Rating", "In year", "Then"), rows, [])


def _chart(parts: RatedComponentParts) -> Iterator[Picture]:
    yield Picture.of(
        "chart",
        draw_rating_chart(parts.plan.case, parts.by_rating),
        "The decision chart: what comes next, by the year of an inspection and its rating.",
        "A grid of years and ratings, with the next work in each cell. A table below lists them.",
    )


def _conditions(parts: RatedComponentParts) -> Iterator[Picture]:
    plan = parts.plan
    at_the_end = words.likely_conditions(plan.case, parts.by_rating.conditions[-1])
    yield Picture.of(
        "conditions",
        plot_conditions(plan),
        "The expected condition under the plan, over all the ratings that may be given.",
        f"Stacked probabilities of the conditions. In the last year: {at_the_end}.",
    )
    yield Picture.of(
        "conditions",
        plot_belief(plan, seed=parts.analysis.seed),
        "One sampled life under the plan. Each rating changes what is believed of the condition, "
        "and the plan acts on that belief.",
        "Stacked probabilities of the conditions through one life, below its ratings and repairs.",
    )
