"""Components of other ages than their structure, against a single component of that age."""

from dataclasses import replace

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.errors import InputError
from dbnpomdp.planning.structure.starts import with_margins_of_older
from dbnpomdp.records.replay import last_state
from dbnpomdp.records.today import known_for_advice, known_today
from tests.small_cases import quick_fatigue
from tests.structures.small import QUICK, model_of

AGES = {"old": 4, "same": 0, "young": -2}


def of_three_ages(folder, changes=None, **structure):
    rows = "".join(f"{name},{2010 - age}-01-01\n" for name, age in AGES.items())
    (folder / "welds.csv").write_text("id,in_service\n" + rows)
    keys = {"horizon": 6, "in_service": "2010-01-01", "network.classes": 30}
    keys["structure"] = {"components": "welds.csv", **structure}
    return quick_fatigue().replace(keys | (changes or {}), folder)


@pytest.mark.parametrize(
    "changes", [{}, {"conventions": "practice"}, {"failure.noticed": True}], ids=str
)
def test_each_is_filtered_as_a_single_component_of_its_age(tmp_path, changes):
    case = of_three_ages(tmp_path, changes)
    beliefs = model_of(case).new_state().beliefs
    single = case.replace({"structure": None, "horizon": 10}).model()
    (idle, look, *_), own = case.actions, [single.pomdp.initial_belief()] * 3

    def nothing_found(belief, action):
        return single.pomdp.outcomes(belief, action)[0].belief

    for _ in range(AGES["old"]):
        own[0] = nothing_found(own[0], idle)
    for step in range(6):
        actions = [int(step == 2)] * 3
        forecast = beliefs.forecast(np.array([actions], dtype=np.int16))
        hazards = forecast.failing[forecast.pair_of[0], 0]
        for one, age in enumerate(AGES.values()):
            action, wanted = (idle, look)[actions[one]], 0
            if step + age >= 0:
                wanted = single.annual_failure_probability(own[one], action)
                own[one] = nothing_found(own[one], action)
            assert hazards[one] == pytest.approx(wanted, rel=1e-6, abs=1e-12)
        beliefs.advance(forecast, np.zeros((1, 3), dtype=np.int16))
    assert hazards[0] > hazards[1] > hazards[2] > 0


def test_an_older_part_that_was_not_seen_to_fail_tells_of_the_common_factor(tmp_path):
    correlation = {"deterioration.stress_range": 0.8}
    case = of_three_ages(tmp_path, {"failure.noticed": True}, correlation=correlation)
    start = model_of(case).new_state().beliefs
    (tmp_path / "welds.csv").write_text("id\nA\nB\n")
    new = model_of(case.replace({"horizon": 10})).new_state().beliefs
    weights = new.weights[0].copy()
    for _ in range(AGES["old"]):
        forecast = new.forecast(np.zeros((1, 2), dtype=np.int16))
        weights *= forecast.likelihood[0, 0]
        new.advance(forecast, np.zeros((1, 2), dtype=np.int16))
    assert start.weights[0] == pytest.approx(weights / weights.sum(), rel=0.02)
    assert start.weights[0, -1] < 0.9 * start.model.factor.weights[-1]


def test_a_plan_starts_when_all_are_in_service_and_costs_what_each_would_alone(tmp_path):
    case = of_three_ages(tmp_path)
    plan = case.plan(**QUICK, check=False)
    assert plan.first_year == 2
    plan.save(tmp_path / "ages.plan")
    assert np.array_equal(dp.load(tmp_path / "ages.plan").start().failed(), plan.start().failed())
    alone = [
        case.replace({"structure": None, "horizon": 6 + age}).plan(
            year=2 + age, check=False, **QUICK | {"max_iterations": 25}
        )
        for age in AGES.values()
    ]
    assert plan.value == pytest.approx(sum(one.value for one in alone), rel=0.03)
    with pytest.raises(InputError, match=r"structure\.components: 'young'.* from 2 on"):
        case.plan(year=1, **QUICK)
    with pytest.raises(InputError, match=r"'old' has an in_service.*case\.plan"):
        case.diagram()


def test_a_measured_size_is_weighed_at_the_age_of_an_older_part(tmp_path):
    gauge = {"cost": 1, "noise": 0.5, "thresholds": [2]}
    case = of_three_ages(tmp_path, {"inspections": {"gauge": gauge}})
    (tmp_path / "log.csv").write_text("id,year,action,outcome\nold,3,gauge,3.1\n")
    (tmp_path / "own.csv").write_text("year,action,outcome\n7,gauge,3.1\n")
    model, single = model_of(case), case.replace({"structure": None, "horizon": 10})
    found = last_state(model, known_for_advice(model, tmp_path / "log.csv", 3).entries, 3)
    wanted = last_state(single.model(), known_today(single, tmp_path / "own.csv", 7).entries, 7)
    assert found.hazards()[0] == pytest.approx(wanted.hazards()[0], rel=1e-6)
    assert found.sizes(0)[1] == pytest.approx(wanted.sizes(0)[1], abs=1e-9)


def test_the_margin_of_an_older_part_covers_its_true_age(tmp_path):
    system = model_of(of_three_ages(tmp_path)).system
    margins = np.tile([1, 1, 1, 1, 1, 1.5, 1.2], (1, 2, 1))
    raised = with_margins_of_older(replace(system, limits=replace(system.limits, margins=margins)))
    assert raised.limits.margins[0].tolist() == [[1, *[1.5] * 5, 1.2], margins[0, 1].tolist()]


def test_a_component_is_never_younger_than_it_is(tmp_path):
    case = of_three_ages(tmp_path)
    (tmp_path / "welds.csv").write_text("id,in_service\nold,2008-11-01\nyoung,2012-11-01\n")
    model = model_of(case)
    assert model.offsets.tolist() == [-2, 2]
    log = [{"id": "young", "date": "2012-12-01", "action": "nde", "outcome": "no-detection"}]
    assert [row.year for row in known_for_advice(model, log, None).entries] == [2]
