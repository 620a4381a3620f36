"""A structure under the conventions of practice, against one component's POMDP and plain loops."""

from functools import lru_cache
from itertools import product

import numpy as np
import pytest
from scipy import stats

import dbnpomdp as dp
from dbnpomdp.maintenance import StructureRule, advise
from dbnpomdp.planning.structure.plan import StructurePlan
from dbnpomdp.planning.structure.readings import HiddenStates
from dbnpomdp.pomdp.system import ModelEnvironment, SimulatedStep, barred_actions
from tests.planning.plain_cracks import WALL, Cracks, monopile
from tests.planning.test_practice import GRIND, PRACTICE, SIZING, VARIANTS
from tests.small_cases import quick_fatigue, solved, tiny_case
from tests.structures.small import QUICK, tiny_structure
from tests.structures.test_beliefs import PERSISTENT, start_of

SIZED = {
    "horizon": 5,
    "network.samples": 5000,
    "inspections.nde.noise": 2,
    "inspections.nde.thresholds": [3, 6],
    "repairs.grind": {"cost": 3, "up_to": 3},
}
AT_ONCE = {"cost": 3, "up_to": 2, "instant": True}
SCRAPE = {"cost": 2, "effect": "imperfect", "matrix": np.eye(4)[[0, 0, 1, 3]], "up_to": 6}
TINY = VARIANTS | {
    "a reach, noticed": GRIND | {"failure.noticed": True},
    "a reach, at once": SIZING | {"repairs.grind": AT_ONCE, "failure.yearly_cost": 9},
    "a matrix with a reach": SIZING | {"repairs.scrape": SCRAPE},
}
LEARNED = {
    "classes": {"network.classes": 30},
    "classes that persist": PERSISTENT
    | {"network.classes": 30, "inspections.nde.false_alarm": 0.1},
    "classes, at once": PERSISTENT
    | {"network.classes": 30, "repairs.grind": AT_ONCE | {"up_to": 3}},
    "rate": PERSISTENT | {"network.damage_states": 8, "inspections.nde.correlation": 0.1},
    "parametric": {"network.parameter_states": 3, "network.damage_states": 8},
}


def states_of(model, block, names):
    """The chain's state that each hidden one of the component's own POMDP is."""
    cards = {
        v.name: len(v.states) for v in (*model.pomdp.known.variables, *model.pomdp.hidden.variables)
    }
    codes = [model.codes(block, name) for name in names]
    return np.ravel_multi_index(codes, [cards.get(name, 1) for name in names])


def step_cost(state, action):
    beliefs, actions = state.beliefs, np.int16([[action]])
    forecast = beliefs.forecast(actions)
    events = ModelEnvironment(beliefs, 2, 0)
    events.strata = events.strata[:1]
    return SimulatedStep(beliefs, actions, forecast, events.step(0, actions, forecast)).costs.sum()


@pytest.mark.parametrize("name", [*TINY, *LEARNED])
@pytest.mark.filterwarnings("ignore:.*so few samples")
def test_beliefs_costs_and_repairs_are_those_of_the_component_alone(name):
    case = (
        tiny_case(PRACTICE | TINY[name])
        if name in TINY
        else quick_fatigue(PRACTICE | SIZED | LEARNED[name])
    )
    model, start = case.model(), start_of(case.replace({"structure": {"components": 1}}))
    plan, hidden = StructurePlan(start.model, None), HiddenStates(case, model.tables)
    rng, names = np.random.default_rng(1), list(case.actions)
    for _ in range(3):
        state, belief = start, model.pomdp.initial_belief()
        for step in range(case.horizon):
            allowed = model.admissible[belief.block]
            if model.is_likely_failed(belief):
                allowed = model.mends_failure
            assert (~barred_actions(state.beliefs)[0, 0]).tolist() == allowed.tolist()
            for code in np.flatnonzero(allowed):
                own = belief.probabilities @ model.pomdp.immediate(belief.block, code, step)
                assert step_cost(state, code) == pytest.approx(own, abs=1e-6)
            # A repair that needs a reading is taken whenever it can be.
            rare = np.flatnonzero(allowed & ~model.admissible.all(axis=0))
            action = names[rng.choice(rare if len(rare) else np.flatnonzero(allowed))]
            outcomes = [o for o in model.pomdp.outcomes(belief, action) if o.probability > 1e-3]
            _, finding, belief = outcomes[rng.integers(len(outcomes))]
            state = plan.update(state, {"1": action}, {"1": finding})
            if rng.random() < 0.4:  # a further row of a log
                inspection, technique = list(case.inspections.items())[-1]
                seen = rng.uniform(0.5, 5) if technique.noise else technique.outcomes[1]
                belief = model.observe(belief, inspection, seen)
                state = plan.observe(state, "1", inspection, seen)
            ours = state.beliefs.distribution(0)[states_of(model, belief.block, hidden.names)]
            np.testing.assert_allclose(ours, belief.probabilities, atol=1e-7)


def plain_cost(plan, state=None, inspected=False):
    """The expected cost and count of campaigns, over every history. The parts are independent."""
    state, case = state or plan.start(), plan.case
    if state.step == case.horizon:
        return np.zeros(2)
    actions, late = plan.decide(state), case.discount
    works = {name: case.actions[action] for name, action in actions.items()}
    repairs = [work.repair for work in works.values() if work.repair]
    looks = [name for name, work in works.items() if work.inspection]
    now, next_year = bool(repairs) and not inspected, bool(looks)
    price = np.interp([state.step, state.step + 1], [0, 10], [1, 3])
    cost = now * price[0] + next_year * late * price[1] + late * 0.2 * len(looks)
    cost += sum(case.repairs[name].cost for name in repairs)
    failed = np.array(list(state.failure_probabilities().values()))
    hazards = np.array(list(state.annual_failure_probabilities(actions).values()))
    cost += case.failure.cost * hazards @ (1 - failed) + case.failure.yearly_cost * failed.sum()
    total = np.array([late * cost, int(now) + next_year])
    chances = state.outcome_probabilities(plan.model.action_codes(actions))
    for found in product(range(2), repeat=len(looks)):
        seen = dict(zip(looks, found, strict=True))
        if (chance := np.prod([chances[int(n) - 1, k] for n, k in seen.items()])) > 0:
            outcomes = {n: case.inspections["look"].outcomes[k] for n, k in seen.items()}
            later = plain_cost(plan, plan.update(state, actions, outcomes), next_year)
            total += chance * later * [late, 1]
    return total


@pytest.fixture(scope="module", params=[1, 2, 4])
def plan(request):
    keys = {"failure.cost": 150, "failure.yearly_cost": 5, "repairs.replace.cost": 12}
    rising = {"years": [0, 10], "values": [1, 3]}
    case = tiny_structure(request.param, PRACTICE | keys, campaign_cost=rising, failure=None)
    return case.plan(**QUICK)


def test_a_campaign_is_paid_once_for_its_year(plan):
    cost, campaigns = plain_cost(plan)
    assert plan.value == pytest.approx(cost, abs=2 * plan.value_ci95 + 1e-4)
    assert plan.expected_counts()["campaign"] == pytest.approx(campaigns, rel=0.05)
    assert 0.9 * cost < plan.lower <= cost + 1e-6
    assert plan.expected_counts()["inspection"] > 0 < plan.expected_counts()["repair"]
    assert plan.campaign_years() == sorted({row.year for row in plan.likeliest_course.entries})


def test_a_stored_structure_keeps_what_was_found(plan, tmp_path):
    plan.save(tmp_path / "plan")
    again = dp.load(tmp_path / "plan")
    assert plain_cost(again) == pytest.approx(plain_cost(plan))
    rows = [(1, "detection"), (2, "no-detection")]
    log = [{"id": "1", "year": year, "action": "look", "outcome": seen} for year, seen in rows]
    advice = advise(again, log)
    assert advice.state.found("look").tolist() == [True] + [False] * (len(plan.ids) - 1)
    assert "no credit" in " ".join(advice.notes)
    assert again.decide(advice.state).get("1") != "look"


@pytest.mark.parametrize("components", [1, 2, 4])
def test_a_repair_that_is_worth_no_campaign_is_made_in_one_that_is_held(components):
    keys = {"failure.cost": 100, "repairs.replace.cost": 5, "inspections.look.correlation": 0}
    case = tiny_structure(components, PRACTICE | keys, campaign_cost=300, failure=None)
    plan = case.plan(**QUICK)
    state = plan.observe(plan.update(plan.start(), {}), "1", "look", "detection")
    assert plan.decide(state)["1"] == "replace"
    assert not plan.decide(plan.update(state, {}))


@pytest.mark.parametrize("name", ["a reach", "only after a finding", "false alarms"])
def test_without_campaigns_the_cost_is_that_of_the_components_alone(name):
    case = tiny_case(PRACTICE | VARIANTS[name])
    alone = solved(case, gap=1e-6)
    for count in (2, 4):
        plan = case.replace({"structure": {"components": count}}).plan(
            **QUICK | {"max_iterations": 2}
        )
        assert plan.value == pytest.approx(
            count * alone.value, abs=2 * plan.value_ci95 + 0.01 * plan.value
        )
        assert plan.lower <= count * alone.value * (1 + 1e-9)


def test_a_rule_grinds_only_what_it_may_and_repairs_what_has_failed():
    plan = tiny_structure(4, PRACTICE | GRIND | {"horizon": 6}).plan(**QUICK)
    chances = plan.cost_of(StructureRule("look", every=1, repair="grind"), 200).action_probabilities
    done = dict(zip(plan.case.actions, chances.T, strict=True))
    assert done["grind"][0] == 0 < done["grind"][1] < done["replace"][1]
    assert plan.cost_of(StructureRule("look", every=1), 200).split["repair"] > 0


@pytest.mark.filterwarnings("ignore:.*passes the limit")
@pytest.mark.parametrize("count", [2, 4])
def test_a_repair_that_needs_a_finding_proves_no_limit(count):
    keys = {"repairs.replace.preventive": False, "safety.annual_failure_probability": 0.09}
    keys |= {
        "inspections.look.cost": 30,
        "inspections.look.pod": {"curve": "exponential", "mean": 1},
    }
    plan = tiny_structure(count, PRACTICE | keys, failure=None).plan(**QUICK)
    assert plan.limits_proved is False and not plan.past_limit
    assert plan.inspection_years()
    assert all(row.kind == "inspection" for row in plan.course_with_no_finding.entries)


def test_the_work_list_tells_this_years_campaign_from_the_next():
    plan = tiny_structure(4, PRACTICE | {"repairs.replace.cost": 5}).plan(**QUICK)
    log = [{"id": "1", "year": 1, "action": "look", "outcome": "detection"}]
    assert "to this year's campaign" in advise(plan, log).describe()
    first = plan.inspection_years()[0]
    assert f"campaign for year {first}" in advise(plan, [], year=first - 1).describe()


def test_a_coarse_search_gives_a_plan_for_the_whole_model(monkeypatch):
    case = tiny_structure(5, PRACTICE | GRIND, correlation={"deterioration.initial_size": 0.6})
    plans = []
    for most in (np.inf, 0):
        monkeypatch.setattr("dbnpomdp.planning.structure.size._MOST_STATES_IN_A_FULL_SEARCH", most)
        plans.append(case.plan(**QUICK))
    whole, coarse = plans
    assert coarse.policy.model is coarse.model.system
    assert coarse.value != whole.value == pytest.approx(coarse.value, rel=0.03)


def test_the_states_of_false_alarms_count_against_the_memory(monkeypatch):
    monkeypatch.delattr("dbnpomdp.planning.structure.learning.learn_tables")
    many = {"components": 10_000, "correlation": {"deterioration.stress_range": 0.5}}
    look = {"cost": 1, "pod": {"curve": "exponential", "mean": 8}, "false_alarm": 0.1}
    case = quick_fatigue(PRACTICE | {"structure": many, "inspections": dict.fromkeys("abc", look)})
    with pytest.raises(dp.LimitError, match=r"structure\.components.*in parts"):
        case.plan()


def test_no_likely_branch_of_five_plain_welds_passes_the_limit(brief_bound):
    keys = {"structure": {"components": 5, "campaign_cost": 10}}
    plan = monopile(keys | {"safety.annual_failure_probability": 5e-4}).plan(check=False, **QUICK)
    cracks, rng, hazards = Cracks(0.5, 17, seed=2), np.random.default_rng(0), []
    # The persistent keys are drawn higher still, so that more cracks fail on each branch.
    load, geometry = cracks.scores[:2]
    load += 1.2
    geometry += 0.8
    cracks.weights = stats.norm.pdf(load) / stats.norm.pdf(load, 2, 1.2) / len(load)
    cracks.weights *= stats.norm.pdf(geometry) / stats.norm.pdf(geometry, 0.8)

    @lru_cache(maxsize=150)
    def after(history):
        """The number of a weld, its age, whether it is found, and the weights of its cracks."""
        if not history:
            return 0, 0, False, cracks.weights
        (weld, age, is_found, weights), last = after(history[:-1]), history[-1]
        if last == "weld":
            return weld + 1, 0, False, weights
        was_sound, is_sound = (weights @ (cracks.size(weld, a) < WALL) for a in (age, age + 1))
        hazards.append((weights.sum(), 1 - is_sound / was_sound))
        if last and not is_found:
            seen, is_found = cracks.detection(weld, age + 1), last == "detection"
            weights = weights * (seen if is_found else 1 - seen)
        return weld, age + 1, is_found, weights

    for _ in range(12):
        state, histories = plan.start(), dict.fromkeys(plan.ids, ())
        for _ in range(plan.case.horizon):
            actions, found = plan.decide(state), {}
            for name, history in histories.items():
                if actions.get(name) == "acfm":
                    chance = after((*history, "detection"))[-1].sum() / after(history)[-1].sum()
                    found[name] = "detection" if rng.random() < chance else "no-detection"
                histories[name] += (found.get(name, actions.get(name)),)
                after(histories[name])
            state = plan.update(state, actions, found)
    chances, figures = np.transpose(hazards)
    assert plan.limits_proved and 0.8 * 5e-4 < figures[chances >= 0.005].max() <= 1.1 * 5e-4
