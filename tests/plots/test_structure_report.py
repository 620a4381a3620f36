"""A structure's figures and its page, with names that markup and formulas would misread."""

import csv

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.errors import InputError
from dbnpomdp.plots.structure import carriers, work_by_year
from tests.browser import overflow
from tests.plots.legibility import faults, words
from tests.small_cases import with_solution
from tests.structures.small import QUICK, tiny_structure

pytestmark = pytest.mark.usefixtures("brief_search")

ODD = ['<img src=x onerror="alert(1)">', "</script>$a$ & _b", "a very long name " * 5 + "end"]
IDS = [*ODD, *(f"W{number}" for number in range(1, 13))]
GROUP = '<b>"legs"</b>'
FIGURES = ("campaigns", "programme", "structure_risk", "risk_shares", "structure")


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    register = tmp_path_factory.mktemp("report") / "register.csv"
    with register.open("w", newline="") as stream:
        rows = [(name, GROUP * (n < 4), 4 if n % 2 else 90) for n, name in enumerate(IDS)]
        csv.writer(stream).writerows([("id", "group", "failure.cost"), *rows])
    changes = {"name": "<i>Pont</i></title>", "safety.annual_failure_probability": 0.3}
    return tiny_structure(str(register), changes).plan(**QUICK)


@pytest.fixture(scope="module")
def report(plan, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "structure.html"
    dp.plots.write_report(plan, path)
    return path


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_is_legible_and_takes_only_a_structure(name, plan):
    plot = getattr(dp.plots, f"plot_{name}")
    assert faults(plot(plan)) == []
    with pytest.raises(InputError, match=r"a case with a \[structure\] table"):
        plot(plan.case)


def test_two_hundred_components_fit_on_a_page():
    many = tiny_structure(200, failure=None).plan(**{**QUICK, "max_iterations": 1})
    ax = dp.plots.plot_programme(many)
    assert (faults(ax), ax.figure.get_figheight() < 9) == ([], True)
    assert "the other 188" in words(dp.plots.plot_risk_shares(many))
    with pytest.raises(InputError, match="For a structure, use plot_campaigns"):
        dp.plots.plot_decision_chart(many)


def test_the_figures_add_up_to_the_plan(plan):
    split = plan.cost_split()
    assert carriers(plan)[1].sum() == pytest.approx(plan.value - split["campaign"])
    bars = dp.plots.plot_campaigns(plan).patches
    assert (
        sum(bar.get_height() for bar in bars) == np.count_nonzero(plan.likeliest_course.actions) > 0
    )
    first = plan.campaign_years()[0]
    assert work_by_year(plan)[:first].sum() == 0 < work_by_year(plan)[first].sum()


def shown(page):
    return page.locator("#component-table tbody:visible summary").all_text_contents()


def test_the_reader_sorts_filters_and_opens_the_components(plan, report, open_page):
    page = open_page(report)
    assert (page.locator("h1").text_content(), shown(page)) == (plan.case.name, IDS)
    page.get_by_role("button", name="Risk").click()
    risks = dict(zip(IDS, plan.estimate.by_component[3], strict=True))
    assert [risks[name] for name in shown(page)] == pytest.approx(
        sorted(risks.values())[::-1], 1e-5
    )
    page.get_by_label("Find").fill("w1")
    page.get_by_role("button", name="Component").click()
    assert shown(page) == ["W1", "W10", "W11", "W12"]
    page.get_by_label("Group").select_option(GROUP)
    assert (shown(page), page.locator("#shown").text_content()[:7]) == (["W1"], "1 of 15")
    assert page.locator(".more:visible").count() == 0
    page.get_by_text("W1", exact=True).click()
    assert "failure cost 4" in page.locator(".more:visible").inner_text()
    page.get_by_label("Find").fill("")
    page.get_by_label("Group").select_option("")
    year = plan.campaign_years()[0]
    page.get_by_label("Due in year").select_option(str(year))
    assert set(shown(page)) == {
        IDS[one] for one in np.flatnonzero(plan.likeliest_course.actions[year - 1])
    }


def test_the_page_is_whole_without_javascript_on_a_phone_and_in_print(report, open_page):
    page = open_page(report, width=380, javascript=False)
    assert (shown(page), page.locator("#filters").is_visible()) == (IDS, False)
    page.locator("#component-table summary").nth(2).click()
    assert (page.locator(".more:visible svg").count(), overflow(page)) == (1, 0)
    page.emulate_media(media="print")
    assert (shown(page), page.locator("figure:visible").count()) == (IDS, 8)


def test_a_plan_with_no_lower_bound_says_so(plan):
    assert "No lower bound" in with_solution(plan, lower=None).optimality()
    assert "10% from optimal" in with_solution(plan, lower=0.9 * plan.value).optimality()
