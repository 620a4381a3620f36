"""The figures of a plan from today start in its first year, and keep the years of service."""

import pytest

from dbnpomdp import plots
from dbnpomdp.errors import InputError
from tests.small_cases import solved, tiny_case

LOG = [{"year": 2, "action": "look", "outcome": "no-detection"}]


@pytest.fixture(scope="module")
def plan():
    return solved(tiny_case({"horizon": 8}), log=LOG, year=3)


def test_a_life_starts_from_todays_belief(plan):
    (line,) = (one for one in plots.plot_realisation(plan).lines if one.get_gid() == "course")
    years, failed = line.get_data()
    assert (years[0], years[-1]) == (3, 8)
    assert failed[0] == pytest.approx(plan.model.failure_probability(plan.pomdp.initial_belief()))
    assert list(plots.plot_belief(plan).lines[0].get_xdata()) == [3, 4, 5, 6, 7, 8]


def test_the_past_cannot_be_drawn_as_part_of_the_plan(plan):
    with pytest.raises(InputError, match="from 4 to 8"):
        plots.plot_decision_chart(plan, years=3)
    with pytest.raises(InputError, match="from 4 to 8"):
        plots.plot_realisation(plan, findings={2: "detection"})


def test_the_report_lists_the_log(plan, tmp_path):
    plots.write_report(plan, tmp_path / "today.html", time_limit=0.2)
    page = (tmp_path / "today.html").read_text(encoding="utf-8")
    assert "The plan starts in year 3, after 1 inspection." in page
    assert "from year 3 to 8, in money of year 3" in page
