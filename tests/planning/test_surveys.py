"""One component with a demanded survey, against brute force and plain loops."""

from itertools import pairwise

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.cases.members import read_members
from dbnpomdp.maintenance import Rule, advise, compare, validate, value_of_information
from dbnpomdp.planning.component.simulation.branches import simulate_branches
from dbnpomdp.pomdp.admissible import Admissible
from dbnpomdp.solvers.allowance import Allowance
from dbnpomdp.solvers.reduction import reduce_blocks
from tests.planning.test_practice import GRIND, PRACTICE, PRIOR, BruteForce
from tests.planning.test_techniques import EYE
from tests.small_cases import INITIAL, TRANSITIONS, quick_fatigue, solved, tiny_case
from tests.solvers.oracles import layout_of

EXACTLY = {"gap": 1e-7, "max_iterations": 200}
VARIANTS = {
    "every year": {"every": 1, "horizon": 3},
    "due in the horizon's year": {"every": 2, "horizon": 4},
    "never due": {"horizon": 3},
    "a reach": GRIND | {"every": 1, "horizon": 2, "failure.cost": 300},
    "a limit": {"safety": {"annual_failure_probability": 0.11}, "failure.cost": 30},
}


def surveyed(every=3, **changes):
    """The survey is dear and sees little, so that no plan would choose it."""
    survey = EYE | {"cost": 4, "pod": {"curve": "exponential", "mean": 30}, "at_least_every": every}
    return tiny_case(PRACTICE | {"inspections.eye": survey} | changes)


def dry(*years):
    return [{"year": year, "action": "eye", "outcome": "dry"} for year in years]


class WithSurvey(BruteForce):
    """It keeps the year of the last survey, as the recursion goes down and comes back."""

    last = 0

    def _from(self, mass, year, *rest):
        self.year = year
        return super()._from(mass, year, *rest)

    def _allows(self, action, *known):
        is_due = self.last + self.case.surveys["eye"] <= self.year + 1 < self.case.horizon
        return super()._allows(action, *known) and ("eye" in action.name or not is_due)

    def _after(self, mass, year, age, record, action, *rest):
        sound, earlier = sum(mass.values()).sum(axis=0)[:3], self.last
        limit = self.case.safety.limit if self.case.safety and not action.repair else 1
        if sound @ TRANSITIONS[age, :3, 3] > limit * sound.sum():
            return np.inf
        self.last = year + 1 if "eye" in action.name else earlier
        cost = super()._after(mass, year, age, record, action, *rest)
        self.last = earlier
        return cost

    def _inspected(self, mass, name):
        first, _, second = name.partition("+")
        for outcome, after, read, is_finding in super()._inspected(mass, first):
            if not second:  # the survey reads no size, and no repair here needs a finding
                yield outcome, after, read, is_finding and first != "eye"
            for more, *rest in super()._inspected(after, second) if second else ():
                yield f"{outcome} and {more}", *rest


@pytest.mark.parametrize("name", VARIANTS)
def test_the_plan_is_the_best_that_holds_the_survey(name):
    case = surveyed(**VARIANTS[name])
    plan, slack = solved(case, **EXACTLY), 3e-3 if name == "a reach" else 2e-4
    assert plan.gap < 1e-4 and plan.value == pytest.approx(WithSurvey(case).cost(), rel=slack)
    assert plan.value == pytest.approx(WithSurvey(case).cost(plan), rel=slack)
    assert sum(plan.cost_split().values()) == pytest.approx(plan.value)
    free = solved(case.replace({"inspections.eye.at_least_every": None}), **EXACTLY)
    assert (plan.value > free.value + 1) == (name != "never due")
    assert all(entry.year < case.horizon for entry in plan.likeliest_course.entries)


@pytest.mark.parametrize("last", [0, 1, 3])
def test_a_plan_from_a_log_counts_from_its_last_survey(last):
    case, log = surveyed(every=2, horizon=6, **{"failure.yearly_cost": 30}), dry(last) * bool(last)
    plan, brute = solved(case, log=log or None, year=3, **EXACTLY), WithSurvey(case)
    mass, brute.last = {frozenset(): np.outer(PRIOR, INITIAL)}, last
    for year in range(1, 4):
        mass = {found: one @ TRANSITIONS[year - 1] for found, one in mass.items()}
        mass = next(brute._inspected(mass, "eye"))[1] if year == last else mass
    cost = brute._from(mass, 3, 2, np.inf, (False, False), None, None) / sum(mass.values()).sum()
    assert plan.lower * 0.9997 < cost < plan.value * 1.0003 < 1.01 * cost
    assert plan.start().surveys_due()["eye"].tolist() == [last + 2]
    assert ("eye" in plan.decide(plan.start()).get("1", "")) == (last < 3)


def test_a_survey_needs_no_constrained_search():
    second = {"inspections.gauge": {"cost": 1, "noise": 1, "thresholds": [2], "at_least_every": 2}}
    pomdp = surveyed(**GRIND, **second).pomdp()
    assert len(Admissible.of(pomdp).constraints) == len(pomdp.constraints) == 3


def years_surveyed(model, policy, years, rng):
    belief, held = model.pomdp.initial_belief(), [0]
    while belief.step < years:
        outcomes = model.pomdp.outcomes(belief, action := policy.action(belief))
        belief = outcomes[rng.integers(len(outcomes))].belief
        held += [belief.step] * ("eye" in action)
    return held


@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": 9},
        {"horizon": "infinite", "discount": 0.6},
        {"horizon": 9, "failure.noticed": True},
        {"horizon": 6, "safety": {"annual_failure_probability": 0.11}},
    ],
    ids=str,
)
def test_the_plan_and_every_rule_hold_the_survey_whatever_is_found(changes):
    plan, rng = solved(surveyed(**changes), max_iterations=60), np.random.default_rng(0)
    comparison, years = compare(plan, quick=True), plan.case.horizon or 12
    for policy in [plan.policy, *(row.policy for row in comparison.rules)]:
        for _ in range(3):
            held = years_surveyed(plan.model, policy, years, rng)
            assert max(b - a for a, b in pairwise([*held, years])) <= 3
            assert plan.case.horizon not in held
    kept = [row for row in comparison.rules if row.keeps_limits]
    assert kept and min(row.evaluation.mean for row in kept) >= plan.lower * 0.999
    assert all("survey" in row.description for row in comparison.rules)


def test_a_rule_tells_its_own_findings_from_those_of_a_survey():
    model = surveyed(horizon=9).model()
    rule = Rule(model, "look", every=6, repair="replace")
    belief = model.pomdp.initial_belief()
    for action, outcome in [
        ("do-nothing", "not-inspected"),
        ("replace", "not-inspected"),
        ("replace+eye", "wet"),
    ]:
        belief = model.update(belief, action, outcome)
    assert rule.action(belief) == "look"
    assert rule.action(model.update(belief, "eye+look", "wet and detection")) == "replace"
    assert Rule(model, "eye", every=6, repair="replace").action(belief) == "replace"


@pytest.fixture(scope="module")
def plan():
    survey = EYE | {"cost": 0.5, "at_least_every": 3}
    return solved(quick_fatigue(PRACTICE | {"inspections.eye": survey, "network.classes": 60}))


def test_joined_inspections_cost_on_continuous_cracks_what_the_model_says(plan):
    rule = Rule(plan.model, "nde", every=3, repair="replace")
    expected = plan.cost_of(rule)
    assert expected.action_probabilities[2, plan.model.code("eye+nde")] > 0.9
    check = validate(plan, rule, half_width=0.02 * expected.mean, time_limit=None)
    assert check.physics_cost == pytest.approx(expected.mean, rel=0.08)
    assert check.split["inspection"] == pytest.approx(expected.split["inspection"], rel=0.02)
    figures = simulate_branches(plan.model, rule, 0.1, np.inf, 0, most_work=1e6)
    assert any(" and " in outcome for one in figures for _, outcome in one.findings)


def test_a_survey_that_is_overdue_is_said_and_booked_at_once(plan):
    late, in_time = (advise(plan, dry(year), year=5, max_iterations=5) for year in (1, 4))
    assert "due in year 4" in late.describe() and "was due" not in in_time.describe()
    assert "eye" in late.work[0].action
    assert all("eye" in option.action for option in late.options)
    assert late.state.surveys_due()["eye"].tolist() == [4]
    assert not all("eye" in option.action for option in in_time.options)
    assert not any("eye" in option.action for option in advise(plan, dry(6), year=9).options)


def test_a_lost_result_does_not_restart_the_clock_but_a_missed_crack_does(plan):
    state = plan.update(plan.start(), {"1": "eye"}, {"1": "wet"})
    lost, missed = (plan.update(state, {"1": "eye"}, {"1": seen}) for seen in (None, "dry"))
    assert [one.surveys_due()["eye"][0] for one in (lost, missed)] == [4, 5]
    assert missed.belief.block == plan.update(state, {"1": "eye"}, {"1": "wet"}).belief.block
    np.testing.assert_allclose(lost.belief.probabilities, missed.belief.probabilities)


def test_a_stored_plan_keeps_its_surveys(plan, tmp_path):
    plan.save(tmp_path / "weld.plan")
    assert dp.load(tmp_path / "weld.plan").describe() == plan.describe()
    assert [row.name for row in value_of_information(plan, max_iterations=2)][:-1] == ["nde"]


def test_a_picture_counts_each_technique_of_a_joined_action():
    comparison = compare(solved(surveyed(every=1, horizon=3)), quick=True)
    assert comparison.plan.evaluation.action_probabilities[0, 3] == 1  # eye+look
    totals = [text.get_text() for text in dp.plots.plot_actions(comparison).texts]
    assert totals[0].split(" + ")[1] == "2.00"


def test_the_search_starts_from_a_policy_that_holds_the_surveys_and_no_more():
    plan = solved(surveyed(horizon=9, **{"failure.cost": 0}), max_iterations=0)
    cost = 4 * sum(plan.case.discount ** (step + 2) for step in (2, 5))  # by the paper's timing
    assert plan.solution.value == pytest.approx(cost, rel=1e-6)


def test_a_counter_adds_little_to_the_work_of_reducing():
    def seconds_counted(every):
        pomdp = surveyed(every, horizon=12).pomdp()
        start, allowance = pomdp.initial_belief(), Allowance()
        blocks = reduce_blocks(pomdp, {start.block: start.probabilities}, True, allowance)
        return allowance.seconds_taken / len(blocks)

    assert seconds_counted(8) < 0.7 * seconds_counted(2)


def test_renewal_cycles_share_their_bounds_though_the_last_survey_is_free(plan):
    assert plan.pomdp.depends_on_step and layout_of(plan.pomdp).is_renewed.any()


def test_an_instant_repair_with_a_reach_gets_classes_that_one_pomdp_can_hold():
    grind = {"cost": 1, "effect": "perfect", "up_to": 3, "instant": True}
    sizing = {"inspections.nde.noise": 0.5, "inspections.nde.thresholds": [3]}
    keys = PRACTICE | sizing | {"horizon": 60, "network": {}, "repairs.grind": grind}
    case = quick_fatigue(keys)
    slow, given = ({"repairs.grind.instant": False}, {"network.classes": 260})
    assert case.chosen_network.classes < 100
    assert [case.replace(one).chosen_network.classes for one in (slow, given)] == [260, 260]
    [member, _] = read_members(case.replace({"structure": {"components": 2}}))
    assert member.case.replace({"name": "weld"}).chosen_network.classes == 260
