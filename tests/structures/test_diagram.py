"""A structure's plan rests on its diagram: both give the same, along random histories."""

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.compiler.compile import compile_model
from dbnpomdp.maintenance import Case
from dbnpomdp.network.diagram import checked_model
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.pomdp.system import CommonFactor, ModelEnvironment, SimulatedStep
from dbnpomdp.records.spending import mean_spending, mean_work
from tests.structures.small import QUICK, tiny_structure
from tests.structures.test_beliefs import start_of

RISING = {"years": [0, 3], "values": [1, 4]}
SIZED = {"pod": {"curve": "exponential", "mean": 1.0}, "noise": 0.3, "thresholds": [1.5]}
PLATES = {
    "horizon": 3,
    "discount": 0.9,
    "deterioration": {
        "model": "wastage",
        "rate": {"distribution": "lognormal", "mean": 0.7, "std": 0.5},
        "critical_size": 3,
        "persistent": ["rate"],
    },
    "network": {"classes": 4, "samples": 2000},
    "failure": {"cost": 20, "yearly_cost": 3},
    "safety": {"annual_failure_probability": 0.3},
    "inspections": {"look": {"cost": 1, "correlation": 0, **SIZED}},
    "repairs": {"renew": {"cost": RISING}},
    "structure": {
        "components": 2,
        "campaign_cost": RISING,
        "failure": {"cost": 500, "tolerated": 1},
        "correlation": {"rate": 0.6},
    },
}
CASES = {
    "a campaign for each year": {},
    "the paper's": {"conventions": "paper", "failure.yearly_cost": None},
    "noticed": {"conventions": "paper", "failure": {"cost": 20, "noticed": True}},
    "bins": {"network": {"damage_states": 3, "samples": 2000}, "deterioration.persistent": [],
             "deterioration.initial_size": {"distribution": "exponential", "mean": 0.4},
             "structure.correlation": {"initial_size": 0.6},
             "repairs.renew.instant": True, "repairs.renew.preventive": True},
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")
def test_the_flat_pomdp_of_the_diagram_has_the_plans_costs_and_forecasts(name, monkeypatch):
    factor = CommonFactor(np.array([-1.5, 0, 1.5]), np.array([2, 5, 2]) / 9)
    monkeypatch.setattr(CommonFactor, "for_correlation", lambda correlation: factor)
    monkeypatch.setattr("dbnpomdp.planning.structure.assembly.with_margins", lambda m, *_: m)
    case = Case(**PLATES).replace(CASES[name])
    pomdp, start = compile_model(checked_model(case.diagram()), 0.9, 3), start_of(case)
    plan, system, rng = (
        StructurePlan(start.model, None),
        start.model.system,
        np.random.default_rng(0),
    )
    for _ in range(6):
        state, belief = start, pomdp.initial_belief()
        for step in range(case.horizon):
            allowed = state.beliefs.by_block(system.allowed)[0]
            codes = np.int16([rng.choice(np.flatnonzero(one)) for one in allowed])
            action = tuple(list(case.actions)[code] for code in codes)
            place = belief.block, pomdp.actions.index(action)
            flat = pomdp.immediate(*place, step) @ belief.probabilities
            assert expected_cost(state.beliefs, codes) == pytest.approx(flat, rel=1e-8, abs=1e-8)
            limits = [pomdp.constraints[f"safety[{n}]"] for n in "12"]
            hazards = [max(one.figures(belief.probabilities[None], *place)[0], 0) for one in limits]
            assert state.hazards(codes) == pytest.approx(hazards, abs=1e-8)
            outcomes = [o for o in pomdp.outcomes(belief, action) if o.probability > 1e-3]
            _, findings, belief = outcomes[rng.integers(len(outcomes))]
            state = plan.update(
                state, *(dict(zip("12", own, strict=True)) for own in (action, findings))
            )
            z = pomdp.hidden.codes[:, pomdp.hidden.names.index("common factor")]
            assert state.beliefs.weights[0] == pytest.approx(
                np.bincount(z, belief.probabilities), abs=1e-8
            )


def expected_cost(beliefs, codes):
    """Of a step, as the planner's simulations charge it at each value of the common factor."""
    count = len(beliefs.model.factor)
    each, actions = beliefs.repeated(count), np.tile(codes, (count, 1))
    forecast, world = each.forecast(actions), ModelEnvironment(each, 2 * count, 0)
    world.strata = np.arange(count, dtype=np.int32)
    step = SimulatedStep(each, actions, forecast, world.step(beliefs.step, actions, forecast))
    return step.costs.sum(axis=0) @ beliefs.weights[0]


@pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")
def test_the_compiler_keeps_the_members_apart_and_bounds_their_cost():
    changes = {
        "structure.components": 5,
        "safety": None,
        "repairs.grind": {"cost": 1, "up_to": 1.5},
    }
    case = Case(**PLATES).replace(changes)
    pomdp, start = case.pomdp(), start_of(case)
    plan, ids, state, belief = (
        StructurePlan(start.model, None),
        "12345",
        start,
        pomdp.initial_belief(),
    )
    for _ in range(case.horizon):
        allowed = state.beliefs.by_block(start.model.system.allowed)[0]
        codes = np.where(allowed.all(axis=1), [2, 0, 3, 0, 1], [1, 1, 1, 0, 0]).astype(np.int16)
        action = tuple(list(case.actions)[code] for code in codes)
        own = expected_cost(belief.alone(), codes)
        assert own == pytest.approx(expected_cost(state.beliefs, codes), abs=1e-8)
        findings = [
            case.inspections["look"].outcomes[n % 2 == 0] if code == 1 else "not-inspected"
            for n, code in enumerate(codes)
        ]
        belief = pomdp.update(belief, action, tuple(findings))
        state = plan.update(
            state, *(dict(zip(ids, own, strict=True)) for own in (action, findings))
        )
    assert dp.solve(pomdp, **QUICK | {"max_iterations": 1}).lower > 0


def test_the_pomdp_of_a_small_structure_bounds_its_plan():
    case = tiny_structure(2)
    best, plan = dp.solve(case.pomdp(), gap=1e-3, threads=1), case.plan(**QUICK)
    assert best.lower - 2 * plan.value_ci95 <= plan.value <= 1.01 * best.upper
    assert {"action[1]", "action[2]", "campaign", "group risk"} <= {n for n, _ in case.diagram()}
    with pytest.raises(dp.InputError, match="Leave tables out"):
        case.diagram(case.learn())


def test_a_diagram_that_would_not_fit_in_memory_is_refused_before_learning(tmp_path, monkeypatch):
    monkeypatch.delattr("dbnpomdp.planning.structure.learning.learn_tables")
    rows = "".join(f"\n{number},{number + 1}" for number in range(200))
    (register := tmp_path / "plates.csv").write_text("id,failure.cost" + rows)
    changes = {"horizon": 60, "network.classes": 400, "structure.components": register}
    with pytest.raises(dp.LimitError, match=r"structure\.components.*case\.plan"):
        Case(**PLATES).replace(changes).diagram()


@pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")
def test_a_noticed_failure_that_no_path_had_gives_a_new_part():
    changes = {"deterioration.critical_size": 1e6, "failure": {"cost": 20, "noticed": True}}
    state = start_of(Case(**PLATES).replace(changes | {"safety": None}))
    for findings in ({}, {"2": "failure"}):
        state = StructurePlan(state.model, None).update(state, {}, findings)
    assert state.beliefs.ages().tolist() == [[2, 0]]
    assert state.beliefs.distribution(1).sum() == pytest.approx(1)


@pytest.mark.parametrize("conventions", ["practice", "paper"])
@pytest.mark.parametrize(
    "changes",
    [
        {"inspections": {}},
        {"repairs": {}},
        {"inspections": {}, "repairs": {}},
        {"structure.campaign_cost": 0},
        {"structure": {"components": 1, "campaign_cost": 2}},
    ],
)
@pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")
def test_the_join_finds_the_campaign_whatever_work_there_is(changes, conventions):
    plain = {"conventions": conventions, "failure.yearly_cost": None, "safety": None}
    case = Case(**PLATES).replace(plain | changes)
    system = start_of(case).model.system
    assert system.campaigns.count == 1 + case.is_practice
    assert system.campaigns.is_free == ("structure.campaign_cost" in changes)
    assert [group.counted for group in system.groups] == [(0, 1)] * (len(system) > 1)


IN_SERVICE = {
    "safety": None,
    "failure.collapse_probability": 0.01,
    "network.classes": 3,
    "inspections.look": {"cost": 1, "correlation": 0, "campaign": "rov", "pod": SIZED["pod"]},
    "inspections.dry": {
        "cost": RISING, "correlation": 0, "campaign": "rov", "at_least_every": 2,
        "pod": {"curve": "exponential", "mean": 3.0},
    },
    "structure": {
        "components": "plates.csv",
        "campaign_cost": RISING,
        "campaigns": {"rov": {"cost": 5, "years": [0, 1, 2]}, "ropes": {"cost": RISING}},
        "failure": {"cost": 500, "tolerated": 1, "collapse_probability": 0.2},
        "collapse": {"cost": {"years": [0, 3], "values": [900, 300]}, "annual_probability": 0.01},
        "budget": {"years": [0, 3], "values": [6, 12]},
    },
}  # fmt: skip


@pytest.mark.filterwarnings("ignore::dbnpomdp.errors.DbnPomdpWarning")
def test_a_case_in_service_has_the_same_demands_as_a_plan_flat_and_apart(tmp_path):
    header = "id,failure.collapse_probability,inspections.look.campaign,repairs.renew.campaign"
    (register := tmp_path / "plates.csv").write_text(f"{header}\n1,,,\n2,0.03,ropes,ropes")
    whole = IN_SERVICE["structure"] | {"components": register}
    case = Case(**PLATES).replace(IN_SERVICE | {"structure": whole})
    flat, apart = (dp.compile_pomdp(case.diagram(), 0.9, 3, flat=flat) for flat in (True, False))
    start, names, rng = start_of(case), list(case.actions), np.random.default_rng(0)
    plan, system = StructurePlan(start.model, None), start.model.system
    assert system.campaigns.names == ("", "rov", "ropes") and len(system.chains) == 1
    assert apart.factoring.system.campaigns.costs == pytest.approx(system.campaigns.costs)
    for _ in range(8):
        state, joint, belief = start, flat.initial_belief(), apart.initial_belief()
        spent, mobilised = np.zeros(4), set()
        for step in range(case.horizon):
            allowed = state.beliefs.by_block(system.allowed)[0]
            codes = np.int16([rng.choice(np.flatnonzero(one)) for one in allowed])
            action = tuple(names[code] for code in codes)
            for name, (look, renew) in zip(action, [("rov", ""), ("ropes",) * 2], strict=True):
                prices = {
                    "look": (1, 1, look),
                    "dry": (1, step + 2, "rov"),
                    "renew": (0, step + 1, renew),
                }
                for later, price, campaign in (prices[n] for n in name.split("+") if n in prices):
                    year, is_new = step + later, (step + later, campaign) not in mobilised
                    spent[year] += price + is_new * (5 if campaign == "rov" else year + 1)
                    mobilised.add((year, campaign))
            place, chances = (joint.block, flat.actions.index(action)), joint.probabilities
            figures = {n: c.figures(chances[None], *place)[0] for n, c in flat.constraints.items()}
            assert figures["campaign: rov when closed"] == ((3, "rov") in mobilised)
            excess = max(spent[step : step + 2] - 6 - 2 * np.arange(step, step + 2))
            assert figures["budget"] == pytest.approx(excess, abs=1e-6)
            own = apart.factoring.action_codes(action)
            for beliefs, taken in ((state.beliefs, codes), (belief.alone(), own)):
                cost = flat.immediate(*place, step) @ chances
                assert expected_cost(beliefs, taken) == pytest.approx(cost, rel=1e-8)
                assert beliefs.spending(taken[None])[0] == pytest.approx(spent[step : step + 2])
                total = beliefs.limited_sum(beliefs.forecast(taken[None]))[0]
                assert total == pytest.approx(figures["limit on collapse"], abs=1e-10)
            is_late = [step == 1 and "dry" not in name for name in action] & (
                state.beliefs.waited[0, :, 0] > 0
            )
            assert [figures[f"survey: dry[{n}]"] for n in range(2)] == is_late.tolist()
            outcomes = [o for o in flat.outcomes(joint, action) if o.probability > 1e-3]
            _, findings, joint = outcomes[rng.integers(len(outcomes))]
            belief = apart.update(belief, action, findings)
            state = plan.update(
                state, *(dict(zip("12", one, strict=True)) for one in (action, findings))
            )


def test_a_case_with_no_budget_and_no_cost_of_collapse_still_states_its_money_and_its_risk():
    changes = {"failure.collapse_probability": 0.01, "safety": None, "structure.correlation": {}}
    changes |= {"structure.collapse": {"annual_probability": 0.5}}
    model = start_of(Case(**PLATES).replace(changes)).model
    limit, _, budget = model.system.demands
    assert budget is None and limit.limit == 0.5
    assert "collapse" not in model.system.terms and limit.weights.tolist() == [0.01]
    actions, calls = np.zeros((3, len(model.ids), 3)), np.zeros((3, 2, 1))
    actions[1, 0], calls[1, :, 0] = [0.25, 0.5, 0.25], [0.25, 0.5]
    spending = mean_spending(model, mean_work(model, actions), calls, model.system.campaigns.names)
    assert spending.tolist() == [0, (2 + 2) / 4, (1 + 3) / 2, 0]
