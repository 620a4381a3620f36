"""Plans in formats 5 and 6 keep what those formats added."""

from pathlib import Path

import pytest

import dbnpomdp as dp


def test_margins_and_a_rule_open():
    plan = dp.load(Path(__file__).parent / "stored/version-5.plan")
    assert plan.is_cut_short and plan.margin == pytest.approx(2.28, abs=0.01)
    assert plan.campaign_years() == [5, 7, 9, 11, 14, 17]
    assert "simple rule" in plan.describe()


def test_campaigns_a_survey_a_budget_and_a_limit_on_collapse_open():
    plan = dp.load(Path(__file__).parent / "stored/version-6.plan")
    figures = plan.summary()
    assert plan.first_year == 2 and plan.value == pytest.approx(105.92, abs=0.01)
    assert figures["spending"] == [0, 0, 9, 9, 23, 0, 0]
    assert figures["collapse_probability"][:2] == pytest.approx([7.408e-5, 1.875e-4], rel=1e-3)
    flooded = plan.update(plan.start(), {"leg": "survey"}, {"leg": "flooded"})
    assert plan.decide(flooded) == {"leg": "clamp"}


def test_a_stock_with_its_prices_of_money_opens():
    plan = dp.load(Path(__file__).parent / "stored/stock-version-6.plan")
    assert [one.value for one in plan.at_budgets] == pytest.approx([324.9, 323.1, 320.0], abs=0.1)
    assert plan.start().conditions()[0] == pytest.approx([0.35, 0.516, 0.126, 0.008], abs=1e-3)
    work = plan.decide(plan.start())
    assert [name for name, action in work.items() if action.startswith("patch")] == ["B2", "B3"]
    assert plan.ranked.projection.spending.max() <= 120
