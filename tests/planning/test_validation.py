import json
from dataclasses import replace

import numpy as np
import pytest

from dbnpomdp.errors import DbnPomdpWarning, InputError
from dbnpomdp.maintenance import Paths, Simulator, load_case, validate
from dbnpomdp.pomdp import evaluate, frontier
from tests.planning.test_options import OPTIONS
from tests.small_cases import chain_paths, quick_fatigue, solved, tiny_case, with_solution


class Chain(Simulator):
    damage_name = "crack"  # as given tables call it


CHAIN = Chain(function=chain_paths, critical_size=10)


def on_its_own_chain(plan, physics=CHAIN):
    """The plan of given tables, with the chain of those tables as physics: the model is exact."""
    case = plan.case.replace({"deterioration": physics})
    return replace(plan, model=replace(plan.model, case=case))


def checked(plan, policy=None, precision=0.01, **options):
    return validate(plan, policy, half_width=precision * plan.value, time_limit=None, **options)


@pytest.mark.parametrize(
    "option",
    ["plain", "immediate", "false alarm", "graded", "instant", "noticed", "noticed and instant"],
)
@pytest.mark.usefixtures("brief_branches")
def test_on_an_exact_network_the_simulated_cost_is_the_expected_one(option):
    plan = on_its_own_chain(solved(tiny_case(OPTIONS[option][0]), gap=1e-6))
    found, exact = checked(plan), evaluate(plan.pomdp, plan.policy)
    assert found.model_cost == plan.value
    assert abs(found.physics_cost - exact.mean) < 1.7 * found.ci95 <= 0.017 * plan.value
    assert found.split == pytest.approx(exact.split, rel=0.04)
    late = 1 if option == "immediate" else 0.9
    annual = exact.amounts["risk"] / (100 * late)
    assert found.annual_failure_probability == pytest.approx(annual, rel=0.08)
    assert found.warning is None


@pytest.mark.usefixtures("brief_branches")
def test_an_endless_plan():
    endless = tiny_case({"horizon": "infinite", "discount": 0.7})
    plan = on_its_own_chain(solved(endless, gap=1e-3, max_iterations=100))
    found = checked(plan)
    assert found.physics_cost == pytest.approx(plan.value, abs=1.7 * found.ci95)


class RepairsAfterTwoDetections:
    def action(self, belief):
        return (
            "replace" if [seen for _, seen in belief.history[-2:]] == ["detection"] * 2 else "look"
        )


@pytest.mark.usefixtures("brief_branches")
def test_a_rule_that_reads_the_history_with_few_beliefs_in_memory(monkeypatch):
    plan = on_its_own_chain(solved(tiny_case({"horizon": 5})))
    exact = evaluate(plan.pomdp, RepairsAfterTwoDetections()).mean
    monkeypatch.setattr(frontier, "rows_that_fit", lambda _: 3)
    found = validate(plan.model, RepairsAfterTwoDetections(), half_width=0.3, time_limit=None)
    assert found.model_cost == pytest.approx(exact, rel=0.1)
    assert found.physics_cost == pytest.approx(exact, abs=1.7 * found.ci95)


@pytest.mark.usefixtures("brief_branches")
def test_an_outcome_that_the_network_holds_impossible():
    """The network's largest size is 10.5, but a sound crack of 9.9 is seen in this physics."""
    curve = {"curve": "table", "sizes": [0, 1.5, 2], "probabilities": [0, 0, 1]}
    only_small = {"deterioration.initial": [1, 0, 0, 0], "deterioration.transitions": [np.eye(4)]}
    plan = solved(tiny_case({"inspections.look.pod": curve, **only_small}))
    large = Simulator(function=lambda n, years, _: np.full((n, years + 1), 9.9), critical_size=10)
    found = validate(on_its_own_chain(plan, large), RepairsAfterTwoDetections())
    assert found.physics_cost == pytest.approx(0.2 * sum(0.9 ** np.arange(2, 6)))


@pytest.mark.usefixtures("brief_branches")
def test_the_interval_covers_the_error_of_a_small_held_out_sample():
    plan = solved(tiny_case(), gap=1e-6)
    scores = []
    for seed in range(20):
        sizes = chain_paths(500, 4, np.random.default_rng(seed))
        physics = Paths(sizes=sizes, critical_size=10, held_out=0.4)
        found = validate(on_its_own_chain(plan, physics), half_width=1e3, time_limit=None)
        scores.append((found.physics_cost - plan.value) / found.ci95)
    assert 0.15 < np.sqrt(np.mean(np.square(scores))) < 0.75


def test_held_out_paths_are_not_learned_from():
    sizes = np.ones((1_000, 3))
    sizes[:50, 1:] = sizes[50:150, 2] = 2
    learned, held_out = Paths(sizes=sizes, critical_size=2).split()
    assert (sizes[held_out] == 2).sum(axis=0).tolist() == [0, 10, 30]
    assert (len(held_out), sorted([*learned, *held_out])) == (200, list(range(1_000)))


RARE = {"deterioration.cycles_per_year": 6.5e5, "failure.cost": 1e6}
WELD = {"cost": 20, "effect": "imperfect", "size": {"distribution": "exponential", "mean": 0.3}}


@pytest.mark.parametrize(
    "changes",
    [{}, RARE, {"repairs.weld": WELD}, {"failure.noticed": True, "repairs.replace.instant": True}],
    ids=["usual", "rare", "new size", "noticed"],
)
@pytest.mark.usefixtures("brief_branches")
def test_the_default_network_gives_the_simulated_cost(changes):
    plan = solved(quick_fatigue({"network.samples": 150_000, **changes}), max_iterations=400)
    found = checked(plan, precision=0.01)
    assert found.physics_cost == pytest.approx(plan.value, rel=0.02)
    assert plan.inspection_years()


@pytest.mark.usefixtures("brief_branches")
def test_corrosion_gives_the_simulated_cost():
    shorter = {"horizon": 12, "deterioration.shape": 1.3, "network.samples": 100_000}
    plan = solved(load_case("corrosion").replace(shorter))
    assert checked(plan, precision=0.006).physics_cost == pytest.approx(plan.value, rel=0.02)


def test_plan_warns_of_a_fine_rate_network(cli, tmp_path):
    fine = {"kind": "rate", "damage_states": 60, "smallest_size": 0.1, "samples": 50_000}
    with pytest.warns(DbnPomdpWarning, match=r"more\. A rate network forgets.* Remove \[network\]"):
        plan = solved(quick_fatigue({"network": fine}), check=True)
    assert "does not hold" in " ".join(plan.describe().split())
    plan.save(tmp_path / "fine.plan")
    run = cli("validate", tmp_path / "fine.plan", "--json", "--half-width", 0.3)
    found = json.loads(run.out)
    assert (run.status, found["model_cost"]) == (0, plan.value)
    assert found["physics_cost"] - found["ci95"] > 1.02 * plan.value
    assert "Warning: The expected cost" in run.err
    text = cli("validate", tmp_path / "fine.plan", "--half-width", 0.3).out
    assert f"highest in year {np.argmax(found['annual_failure_probability']) + 1}" in text


def test_a_loose_upper_bound_is_not_blamed_on_the_network():
    plan = on_its_own_chain(solved(tiny_case()))
    plan = with_solution(plan, upper=1.1 * plan.value)
    assert "give it more time" in checked(plan).warning


def test_a_seed_repeats():
    plan = on_its_own_chain(solved(tiny_case()))
    first, again, other = (checked(plan, seed=seed).physics_cost for seed in (1, 1, 2))
    assert first == again != other


def test_no_physics_is_said(cli, tmp_path):
    solved(tiny_case(), check=True).save(tmp_path / "tables.plan")
    run = cli("validate", tmp_path / "tables.plan")
    assert (run.status, run.out) == (2, "")
    assert "tables.plan" in run.err
    assert "no physics" in run.err
    assert "'grind'" in load_case("fatigue-detailed").why_no_physics
    with pytest.raises(InputError, match="half width is 0"):
        validate(on_its_own_chain(solved(tiny_case())), half_width=0)


@pytest.mark.usefixtures("brief_branches")
def test_thinning_the_lives_of_far_years_loses_no_failure():
    """With this discount, lives are halved in the years 6 and 9."""
    case = quick_fatigue({"discount": 0.6, "repairs": {}, "inspections": {}})
    check = validate(solved(case), half_width=0.01, time_limit=None)
    sizes = case.sample_paths(400_000)
    expected = np.diff((sizes >= 20).mean(axis=0))
    assert check.annual_failure_probability[4:] == pytest.approx(expected[4:], rel=0.05)
