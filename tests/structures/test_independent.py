"""A plan from today, under all demands, held against an independent simulator."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from dbnpomdp import load
from dbnpomdp.cases.members import read_members
from dbnpomdp.maintenance import Case, validate
from dbnpomdp.planning.check import Goal
from dbnpomdp.planning.structure.simulation.check import check_policy
from dbnpomdp.planning.structure.simulation.margin import demanded
from tests.structures.independent.audit import audit
from tests.structures.independent.lives import Structure, with_no_finding
from tests.structures.small import QUICK

TODAY, LIMIT = 10, 1e-4
REGISTER = """id,deterioration.fatigue_life,failure.collapse_probability
brace,20,1e-4
other,20,1e-4
third,20,1e-4
leg,60,0.02
"""
LOG = [
    *(
        (name, year, "flooded", "dry")
        for name in ("brace", "other", "third", "leg")
        for year in (4, 8)
    ),
    ("brace", 6, "acfm", 1.8),
    ("brace", 6, "grind", None),
    ("leg", 6, "acfm", "no-detection"),
]


def jacket(folder, **network):
    (folder / "welds.csv").write_text(REGISTER)
    return Case(
        horizon=16,
        discount=0.95,
        deterioration={
            "model": "sn",
            "curve": {"standard": "dnv-2016", "detail": "T", "environment": "cathodic"},
            "fatigue_life": 100,
            "cycles_per_year": 5e6,
            "weibull_shape": 0.9,
            "critical_size": 25,
        },
        network=network,
        failure={"cost": 100, "collapse_probability": 1e-4},
        inspections={
            "flooded": {
                "cost": 1,
                "campaign": "rov",
                "at_least_every": 4,
                "outcomes": ["dry", "flooded"],
                "pod": {"curve": "table", "sizes": [24.9, 25], "probabilities": [0, 0.95]},
            },
            "acfm": {
                "cost": 12,
                "campaign": "divers",
                "pod": {"curve": "offshore-poor"},
                "noise": 0.5,
                "thresholds": [3],
            },
        },
        repairs={
            "grind": {"cost": 15, "campaign": "divers", "instant": True, "up_to": 3},
            "clamp": {"cost": 100, "campaign": "divers", "preventive": False},
        },
        structure={
            "components": str(folder / "welds.csv"),
            "budget": 260,
            "correlation": {"load_factor": 0.5},
            "collapse": {"cost": 20_000, "annual_probability": LIMIT},
            "campaigns": {"rov": {"cost": 150, "years": [11, 13, 14, 15]}, "divers": {"cost": 80}},
        },
    )


def planned(case, **options):
    rows = [dict(zip(("id", "year", "action", "outcome"), row, strict=True)) for row in LOG]
    # The lower bound would take longer than all else here.
    with patch("dbnpomdp.solvers.systems.solving.lower_bound", return_value=0.0):
        return case.plan(log=rows, year=TODAY, check=False, **QUICK | options)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return planned(jacket(tmp_path_factory.mktemp("jacket"), samples=100_000))


@pytest.fixture(scope="module")
def structure(plan):
    welds = {member.id: member.case for member in read_members(plan.case)}
    return Structure(plan.case, welds, LOG, TODAY, lives=40_000, particles=32_768)


@pytest.fixture(scope="module")
def check(plan):
    return validate(plan, half_width=0.01 * plan.value, time_limit=None)


def test_independent_lives_find_the_cost_and_every_demand_kept(plan, structure):
    found, stated = audit(plan, structure, lives=1500, filtered=3), plan.estimate.compliance
    assert found.ci95 < 0.015 * found.cost
    assert found.cost == pytest.approx(plan.value, rel=0.02)
    assert found.faults == []
    assert found.over_budget == pytest.approx(stated.ever_over_budget, abs=0.02)
    assert found.past_limit == pytest.approx(stated.ever_past_limit, abs=0.02)
    claimed, filtered = found.collapse.T
    assert 0.5 * LIMIT < filtered[claimed <= LIMIT].max() < 1.05 * LIMIT


def test_the_audit_is_the_same_in_batches(plan, structure):
    whole, parted = (audit(plan, structure, 40, filtered=0, at_once=n) for n in (None, 15))
    assert (parted.cost, parted.ci95) == pytest.approx((whole.cost, whole.ci95))
    assert parted.split == pytest.approx(whole.split)
    assert parted[3:6] == whole[3:6]


def test_the_audit_finds_a_plan_that_breaks_the_demands(plan, structure):
    class Careless:
        start, update = plan.start, plan.update

        def decide(self, state):
            return {11: {"other": "flooded"}, 15: {"leg": "grind"}}.get(state.step, {})

    faults = " ".join(audit(Careless(), structure, lives=50, filtered=0).faults)
    assert "rov is called in year 12" in faults
    assert "leg: flooded is due in year 12" in faults
    assert "leg: grind in year 15" in faults


def test_the_check_has_the_collapse_of_the_independent_filter(plan, structure, check):
    own = structure.collapse(with_no_finding(plan, structure).rows[0])
    by_year = check.collapse["no_finding_by_year"]
    ratios = by_year["physics"] / own
    assert ratios == pytest.approx(1, abs=0.15) and ratios.mean() == pytest.approx(1, abs=0.05)
    assert np.divide(by_year["ci95"], by_year["physics"]).mean() < 0.05
    near = check.collapse["near_limit"]
    assert near["physics"] == pytest.approx(near["model"], rel=0.12)
    assert check.collapse["holds"] and not check.warnings
    assert check.first_year == TODAY and check.split["collapse"] > 0
    assert check.physics_cost == pytest.approx(plan.value, rel=0.02)


def test_a_stored_plan_keeps_its_check(plan, check, tmp_path):
    replace(plan, check=check).save(tmp_path / "jacket.plan")
    assert load(tmp_path / "jacket.plan").check.collapse == check.collapse


def test_a_margin_makes_up_for_a_coarse_network(plan, tmp_path):
    assert plan.model.system.demands.limit.margin == 1
    case = jacket(tmp_path, samples=20_000, kind="rate", damage_states=4)
    coarse = planned(case, max_iterations=1)
    system = coarse.model.system
    assert 1.3 < system.demands.limit.margin < 2
    bare = system.demands._replace(limit=replace(system.demands.limit, margin=1.0))
    expected = coarse.estimate.evaluation(case.discount)
    kept, broken = (
        check_policy(model, lambda: demanded, expected, Goal(1e9, 1, np.inf), 0)
        for model in (coarse.model, replace(coarse.model, system=replace(system, demands=bare)))
    )
    assert kept.collapse["holds"] and not kept.safety_warning
    assert max(kept.collapse["no_finding_by_year"]["physics"]) < 1.05 * LIMIT
    assert broken.collapse["holds"] is False and "structure.collapse" in broken.safety_warning
    assert "does not keep" in " ".join(replace(coarse, check=broken).describe().split())
