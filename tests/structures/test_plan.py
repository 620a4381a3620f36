"""A structure's plan, from outside."""

import numpy as np
import pytest

import dbnpomdp as dp
from tests.structures.small import QUICK, PlainLives, tiny_structure

CORRELATED = {"correlation": {"deterioration.initial_size": 0.7}}


@pytest.fixture(scope="module", params=[{}, CORRELATED], ids=["independent", "correlated"])
def plan(request):
    return tiny_structure(6, {"horizon": 6}, **request.param).plan(**QUICK)


def test_the_promise_is_what_plain_lives_cost(plan):
    cost, ci95 = PlainLives(plan.case).costs(plan, lives=200)["risk"]
    assert abs(cost - plan.value) < 1.5 * np.hypot(ci95, plan.value_ci95) < 0.1 * cost
    assert sum(plan.cost_split().values()) == pytest.approx(plan.value)


def test_a_stored_plan_decides_alike(plan, tmp_path):
    plan.save(tmp_path / "structure.plan")
    again = dp.load(tmp_path / "structure.plan")
    assert again.summary() == plan.summary()
    assert again.case == plan.case
    assert PlainLives(plan.case).costs(again, 10) == PlainLives(plan.case).costs(plan, 10)


def test_a_state_is_never_changed(plan):
    state = plan.update(plan.start(), {})
    before = state.annual_failure_probabilities(), plan.explain(state)
    later = plan.update(state, {"1": "look", "2": "replace"}, {"1": "detection"})
    plan.observe(state, "3", "look", "detection")
    assert (state.annual_failure_probabilities(), plan.explain(state)) == before
    assert later.step == state.step + 1 == 2
