"""The check of a plan from today runs on paths that are weighted by its log."""

import numpy as np
import pytest

from dbnpomdp.errors import DbnPomdpWarning, ImpossibleObservationError
from dbnpomdp.maintenance import validate
from dbnpomdp.planning.component.simulation import posterior
from dbnpomdp.planning.component.simulation.paths import PathSampler
from tests.small_cases import quick_fatigue, solved

pytestmark = pytest.mark.usefixtures("brief_branches")

GAUGE = {"inspections.gauge": {"cost": 1, "noise": 0.5, "thresholds": [2, 5]}}


def row(year, action, outcome=None):
    return {"year": year, "action": action, "outcome": outcome}


def test_the_weights_are_those_of_bayes_rule():
    case = quick_fatigue(GAUGE)
    model = case.model(log=[row(2, "nde", "no-detection"), row(4, "gauge", 3.0)])
    sizes = case.sample_paths(200_000, seed=5)
    weights = np.exp(-sizes[:, 2] / 8) * np.exp(-(((sizes[:, 4] - 3) / 0.5) ** 2) / 2)
    parts, born = posterior.components_today(
        model, PathSampler(case), 200_000, np.random.default_rng(0)
    )
    for age in (7, 10):
        found = np.average(parts.paths.sound_ages <= age, weights=parts.paths.weights)
        assert found == pytest.approx(np.average(sizes[:, age] >= 20, weights=weights), rel=0.08)
    assert born == 0


EARLY = [row(2, "nde", "detection"), row(3, "nde", "detection")]


@pytest.mark.parametrize(
    ("changes", "log"),
    [
        ({}, EARLY),
        ({"horizon": 14}, [*EARLY, row(3, "replace"), row(5, "nde", "no-detection")]),
        ({"horizon": 14, "repairs.replace.instant": True}, [*EARLY, row(3, "replace")]),
        ({"horizon": 14, "failure.noticed": True}, [row(3, "failure")]),
        ({"failure.noticed": True}, EARLY),
        (
            {"horizon": 12, "deterioration.persistent": ["stress_range"]},
            [*EARLY, row(3, "replace")],
        ),
        ({"horizon": "infinite", "discount": 0.7}, EARLY),
    ],
    ids=["found", "repaired", "at once", "failed", "survived", "persistent", "no end"],
)
def test_the_network_and_the_physics_agree_from_today(changes, log):
    plan = solved(quick_fatigue(changes), log=log, year=5)
    on_network = sum(plan.cost_split().values())
    check = validate(plan, half_width=0.01 * on_network, time_limit=None)
    assert check.physics_cost == pytest.approx(on_network, rel=0.03)
    assert check.first_year == 5
    assert not check.annual_failure_probability[:5].any()


def test_a_log_that_no_path_can_give_loses_the_check_and_not_the_plan(monkeypatch):
    plan = solved(quick_fatigue(), log=EARLY)
    monkeypatch.setattr(
        posterior, "_likelihood", lambda model, sampler, parts, *_: (0.0 * parts.folds, parts.found)
    )
    with pytest.raises(ImpossibleObservationError, match="No sampled path"):
        validate(plan)
    with pytest.warns(DbnPomdpWarning, match="No sampled path"):
        assert plan.checked().check is None
