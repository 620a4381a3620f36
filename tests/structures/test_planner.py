"""From a structure's case to its plan: its limits, its workers, its files and what it refuses."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.solvers.systems import clock
from dbnpomdp.workers.jobs import run_jobs
from dbnpomdp.workers.opening import open_workers
from tests.small_cases import quick_fatigue, with_solution
from tests.structures.small import QUICK, PlainLives, tiny_structure

STORED = Path(__file__).parent / "stored"


def with_register(tmp_path, text, changes=None, **keys):
    (tmp_path / "welds.csv").write_text(text)
    return tiny_structure(tmp_path / "welds.csv", changes, **keys)


def test_the_time_limit_holds_for_the_whole_call(monkeypatch):
    readings = iter(np.arange(0, 1e4, 0.01))
    monkeypatch.setattr(clock, "monotonic", lambda: float(next(readings)))
    told = []
    plan = tiny_structure(5).plan(time_limit=5, threads=1, progress=told.append)
    assert plan.stopped == "time"
    assert 4 < plan.solve_seconds <= 5
    stages = list(dict.fromkeys(one.stage for one in told))
    assert stages == ["learning", "proving", "planning", "costing"]
    costs = [one.cost for one in told if one.cost]
    assert costs == sorted(costs, reverse=True)
    assert all(0 <= one.share <= 1 for one in told)


def test_every_limit_is_kept_in_a_register_of_unlike_groups(tmp_path):
    rows = [f"W{n},{'ab'[n % 2] * (n < 16)},{20 + n},{(0.04, 0.1)[n % 3 > 0]}" for n in range(20)]
    text = "\n".join(["id,group,failure.cost,safety.annual_failure_probability", *rows])
    case = with_register(tmp_path, text, correlation={"deterioration.initial_size": 0.5})
    plan, rng = case.plan(**QUICK), np.random.default_rng(0)
    assert (plan.estimate.highest_hazard <= plan.model.system.limit_of).all()
    for chance in (0, 0.3, 1):
        state = plan.start()
        for _ in range(case.horizon):
            actions = plan.decide(state)
            risks = list(state.annual_failure_probabilities(actions).values())
            assert (risks <= plan.model.system.limit_of).all()
            looks = [name for name, action in actions.items() if action == "look"]
            found = {n: "detection" if rng.random() < chance else "no-detection" for n in looks}
            state = plan.update(state, actions, found)


def die_once(marker):
    if not marker.exists():
        marker.touch()
        os._exit(1)
    return marker.name


def test_a_dead_worker_loses_nothing(tmp_path):
    jobs = [partial(die_once, tmp_path / "first"), partial(str, 2)]
    with open_workers("processes", 2) as workers:
        assert [one.made for one in run_jobs(jobs, workers, lambda *_: None)] == ["first", "2"]


@pytest.mark.parametrize("name", ["joint", "bidding"])
def test_a_plan_of_format_3_opens_whole(name):
    plan = dp.load(STORED / f"{name}.plan")
    cost, ci95 = PlainLives(plan.case).costs(plan, lives=40)["risk"]
    assert abs(cost - plan.value) < 2 * np.hypot(ci95, plan.value_ci95) < 0.5 * cost


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limit": None}, "Give time_limit or max_iterations"),
        ({"time_limit": -1}, "seconds above 0"),
        ({"max_iterations": 0}, "whole number"),
        ({"seed": "x"}, "The seed"),
        ({"workers": 0}, "number of workers"),
        ({"gap": 0.01}, "Leave out --gap"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        tiny_structure().plan(**options)


def test_bad_structures_get_their_place_and_cure(tmp_path):
    structure = {"components": 2, "correlation": {"deterioration.cycles_per_year": 0.5}}
    with pytest.raises(InputError, match=r"structure\.correlation: .* is a constant.* Give it a"):
        quick_fatigue({"structure": structure})
    with pytest.raises(InputError, match=r"failure\.tolerated: .* never fail.* at most 2"):
        tiny_structure(3, failure={"cost": 9, "tolerated": 3})
    with pytest.raises(InputError, match=r"welds\.csv, row 3: .*failure\.cost"):
        with_register(tmp_path, "id,failure.cost\nA,5\nB,-1\nC,7\n").plan(**QUICK)


def test_too_many_different_components_are_refused(tmp_path):
    text = "id,failure.cost\n" + "".join(f"W{n},{n + 1}\n" for n in range(230))
    with pytest.raises(LimitError, match="230 different components are past the limit of 225"):
        with_register(tmp_path, text, {"horizon": 100}).plan(**QUICK)


def test_too_many_different_groups_are_refused(tmp_path):
    text = "id,group,failure.cost\n" + "".join(f"W{n},g{n},{n + 1}\n" for n in range(201))
    keys = {"failure": {"cost": 9}, "correlation": {"deterioration.initial_size": 0.5}}
    with pytest.raises(LimitError, match="201 different groups are past the limit of 200"):
        with_register(tmp_path, text, **keys).plan(**QUICK)


def test_a_plan_of_format_4_opens_with_its_due_inspections_and_its_check():
    plan = dp.load(STORED / "limited.plan")
    assert plan.policy.lookahead == 2
    assert plan.check.physics_cost == pytest.approx(plan.value, rel=0.1)
    work = [plan.explain(state) for state in while_nothing_is_found(plan)]
    assert any(line.forced and line.action == "look" for lines in work for line in lines)


def while_nothing_is_found(plan):
    state = plan.start()
    for _ in range(plan.case.horizon):
        yield state
        actions = plan.decide(state)
        looks = {name: "no-detection" for name, action in actions.items() if action == "look"}
        state = plan.update(state, actions, looks)


def test_a_stored_plan_keeps_its_lookahead_and_its_guard_band(tmp_path):
    plan = dp.load(STORED / "limited.plan")
    policy = replace(plan.policy, lookahead=3, guard_band=0.3)
    with_solution(plan, policy=policy).save(tmp_path / "plan")
    policy = dp.load(tmp_path / "plan").policy
    assert (policy.lookahead, policy.guard_band) == (3, 0.3)


def test_a_noticed_failure_leaves_the_hazards_ahead_to_the_survivors():
    keys = {"correlation": {"deterioration.initial_size": 0.7}}
    plan = tiny_structure(4, {"horizon": 8, "failure.noticed": True}, **keys).plan(**QUICK)
    beliefs = plan.update(plan.start(), {"2": "look"}, {"2": "detection"}).beliefs
    chain, belief = beliefs.model.chain(0), beliefs.distribution(0)
    for age in range(1, 5):
        survived, failed = (belief @ chain.operator(age, 0, n) for n in (0, chain.outcomes - 1))
        expected, belief = failed.sum() / belief.sum(), survived
        assert beliefs.annual_ahead(age - 1)[0][0, 0] == pytest.approx(expected, rel=1e-9)
