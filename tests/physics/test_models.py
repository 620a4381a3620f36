"""Each fatigue model through a whole plan: its promise, its file, its JSON and its assumptions."""

import json

import pytest

import dbnpomdp as dp
from dbnpomdp.maintenance import load_case, validate
from dbnpomdp.wording.assumptions import list_assumptions
from tests.small_cases import solved

pytestmark = pytest.mark.usefixtures("brief_branches")

LOAD_FACTOR = {"distribution": "lognormal", "mean": 1, "std": 0.2}
CRACK = {"model": "crack", "growth": {"environment": "air"}, "load_factor": LOAD_FACTOR}
HISTORY = {"history": [0, 60, 10, 35, 5, 110, 20, 45, 0], "hours": 0.1}
MODELS = {
    "sn": {"deterioration.fatigue_life": 20},
    "two stages under a history": {
        "deterioration": {**CRACK, "critical_size": 20, "spectrum": HISTORY, "initial_size": 1}
    },
    "sn at a weld toe": {
        "deterioration.fatigue_life": 20,
        "deterioration.geometry": "surface",
        "deterioration.thickness": 30,
        "deterioration.attachment_length": 40,
    },
}


def kept_through_a_repair(case):
    rows = {label: text for _, label, text in list_assumptions(case)}
    return rows.get("Kept through a repair")


@pytest.mark.parametrize("changes", MODELS.values(), ids=MODELS)
def test_the_expected_cost_holds_and_the_plan_opens_again(changes, tmp_path):
    case = load_case("weld").replace({"horizon": 12, "network.samples": 40_000, **changes})
    solved(case).save(tmp_path / "a.plan")
    plan = dp.load(tmp_path / "a.plan")
    assert plan.case.fingerprint() == case.fingerprint()
    assert list_assumptions(plan.case) == list_assumptions(case)
    assert plan.inspection_years()
    check = validate(plan, half_width=0.01 * plan.value, time_limit=None)
    assert check.physics_cost == pytest.approx(sum(plan.cost_split().values()), rel=0.025)


def test_the_json_and_the_assumptions_say_what_was_fitted(cli):
    found = json.loads(cli("plan", "weld", "--json", "--gap", "0.9", "--no-check").out)
    fit = found["calibration"]
    assert len(fit["sn_failure_probability"]) == len(fit["crack_failure_probability"]) == 25
    assert fit["crack_failure_probability"][-1] == pytest.approx(
        fit["sn_failure_probability"][-1], rel=0.1
    )
    rows = {label: text for _, label, text in list_assumptions(load_case("weld"))}
    assert f"{fit['weibull_scale']:.5g}" in rows["Stress ranges"]
    assert f"mean {fit['ln_c_mean']:.4g}, std {fit['ln_c_std']:.3g}" in rows["Fitted: ln C"]


def test_the_assumptions_say_what_a_repair_leaves():
    weld, fatigue = load_case("weld"), load_case("fatigue")
    assert kept_through_a_repair(weld) == "load_factor. The rest is drawn afresh."
    forgetful = weld.replace({"deterioration.persistent": []})
    assert 'give persistent = ["load_factor"]' in kept_through_a_repair(forgetful)
    assert 'give persistent = ["stress_range"]' in kept_through_a_repair(fatigue)
    assert kept_through_a_repair(fatigue.replace({"deterioration.stress_range": 70})) is None
