"""What holds of every plan, whichever planner made it."""

import json
from functools import cache
from itertools import product

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.errors import InputError
from dbnpomdp.maintenance import Plan, advise, compare
from tests.small_cases import failing_ratings, small_stock, solved, tiny_case, tiny_ratings
from tests.structures.small import QUICK, tiny_structure

YEARS = {"horizon": 6}
LIMIT = YEARS | {"safety.annual_failure_probability": 0.15}
GAUGE = {"inspections.gauge": {"cost": 0.3, "noise": 0.5, "thresholds": [3, 10]}}
# The point-based solver foresees no compulsory repair, so a dear one can favour a rule.
DEAR = {"failure.cost": 100}
CORRELATED = {"correlation": {"deterioration.initial_size": 0.7}}
PAST = [{"year": 1, "action": "look", "outcome": "detection"}]

PAPER, PRACTICE = (YEARS | GAUGE | {"conventions": name} for name in ("paper", "practice"))

MAKERS = {
    "one": lambda keys: solved(tiny_case(keys)),
    "one, under a limit": lambda keys: solved(tiny_case(keys | LIMIT)),
    "one, from today": lambda keys: solved(tiny_case(keys), log=PAST, year=2),
    "a structure of one": lambda keys: tiny_structure(1, keys | DEAR, failure=None).plan(**QUICK),
    "two": lambda keys: tiny_structure(2, keys).plan(**QUICK),
    "five, under a limit": lambda keys: tiny_structure(5, keys | LIMIT, **CORRELATED).plan(**QUICK),
    "four, from today": lambda keys: tiny_structure(4, keys, **CORRELATED).plan(
        log=[{"id": "2"} | PAST[0]], year=2, **QUICK
    ),
}
RATED = {"horizon": 4, "condition.initial": [0.5, 0.3, 0.2, 0]}
RATED_LIMIT = RATED | {"safety.annual_failure_probability": 0.03, "conventions": "paper"}
RATED_PAST = [{"year": 1, "action": "visual", "outcome": "poor"}]
RATED_MAKERS = {
    "ratings, from today": lambda _: solved(tiny_ratings(RATED), log=RATED_PAST, year=1),
    "ratings, under a limit": lambda _: solved(failing_ratings(RATED_LIMIT)),
    "a stock": lambda folder: small_stock(folder, 4, {"horizon": 4}).plan(**QUICK),
}


@pytest.fixture(scope="module", params=[PAPER, PRACTICE], ids=["paper", "practice"])
def keys(request):
    return request.param


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    @cache
    def make(name, conventions):
        if conventions is None:
            return RATED_MAKERS[name](tmp_path_factory.mktemp("stock"))
        return MAKERS[name](PAPER if conventions == "paper" else PRACTICE)

    return make


OF_SIZES = [*product(MAKERS, ["paper", "practice"])]


@pytest.fixture(scope="module", params=[*OF_SIZES, *product(RATED_MAKERS, [None])], ids=str)
def plan(request, made):
    return made(*request.param)


@pytest.fixture(scope="module", params=OF_SIZES, ids=str)
def plan_of_sizes(request, made):
    return made(*request.param)


def row(plan, name, year, action, outcome=None):
    whose = {"id": name} if plan.model.has_ids else {}
    return whose | {"year": year, "action": action, "outcome": outcome}


def life(plan, seed):
    """Each year's state, and the log since the plan's start, when the plan is followed."""
    rng, state, log = np.random.default_rng(seed), plan.start(), []
    for year in range(plan.first_year, plan.case.horizon):
        yield state, list(log)
        actions, found = plan.decide(state), {}
        for name, action in actions.items():
            _, inspection, repair = plan.case.actions[action]
            if repair:
                log.append(row(plan, name, year, repair))
            if inspection:
                is_seen = rng.random() < 0.4 or state.found(inspection)[plan.ids.index(name)]
                found[name] = plan.case.inspections[inspection].outcomes[int(is_seen)]
                log.append(row(plan, name, year + 1, inspection, found[name]))
        state = plan.update(state, actions, found)


def test_the_figures_agree(plan):
    summary = json.loads(json.dumps(plan.summary()))
    assert isinstance(plan, Plan) and summary["first_year"] == plan.start().step
    assert sum(summary["split"].values()) == pytest.approx(plan.value, rel=0.01)
    assert (plan.lower or 0) <= plan.value + 2 * plan.value_ci95
    assert all(year >= plan.first_year for year in plan.campaign_years())


def test_a_stored_plan_is_the_same_plan(plan, tmp_path):
    plan.save(tmp_path / "plan")
    again = dp.load(tmp_path / "plan")
    assert (again.case, again.describe()) == (plan.case, plan.describe())
    assert [log for _, log in life(again, 0)] == [log for _, log in life(plan, 0)]


def test_a_state_is_never_changed(plan):
    state = plan.update(plan.start(), {})
    before = state.annual_failure_probabilities(), plan.explain(state)
    name, (look, technique) = plan.ids[0], next(iter(plan.case.inspections.items()))
    assert plan.update(state, {name: look}, {name: technique.outcomes[1]}).step == state.step + 1
    plan.observe(state, name, *([look, "fair"] if plan.case.conditions else ["gauge", 4.0]))
    assert (state.annual_failure_probabilities(), plan.explain(state)) == before


def test_a_state_serves_its_own_plan_alone(plan):
    with pytest.raises(InputError, match="another plan"):
        plan.decide(solved(tiny_case()).start())


@pytest.mark.parametrize("seed", range(2))
def test_advice_is_what_the_plan_decides(plan, seed):
    for state, log in life(plan, seed):
        advice = advise(plan, log[::-1], year=state.step, threads=1)
        assert {line.id: line.action for line in advice.work} == plan.decide(state)
        assert advice.state.failure_probabilities() == pytest.approx(state.failure_probabilities())
        if plan.case.conditions:
            assert advice.state.conditions() == pytest.approx(state.conditions())
        assert advice.departure is None


def test_every_limit_is_kept(plan):
    limit = plan.case.safety.limit if plan.case.safety else 1
    for seed in range(5):
        for state, _ in life(plan, seed):
            assert max(state.annual_failure_probabilities(plan.decide(state)).values()) <= limit


def test_what_has_failed_is_repaired(plan_of_sizes):
    plan = plan_of_sizes
    year = plan.first_year + 2
    advice = advise(plan, [row(plan, "1", year, "gauge", 11.0)], threads=1, max_iterations=3)
    assert "1" in advice.likely_failed
    assert ("1", "replace") in [line[:2] for line in advice.work]
    assert plan.decide(advice.state)["1"] == "replace"


def test_a_larger_reading_means_a_higher_risk(plan_of_sizes):
    plan = plan_of_sizes
    state = plan.update(plan.start(), {})
    after = [plan.observe(state, "1", "gauge", size) for size in (3.1, 5.5, 6.5, 9.0)]
    assert (np.diff([one.annual_failure_probabilities()["1"] for one in after]) > 0).all()


def test_no_rule_is_much_cheaper(plan):
    comparison = compare(plan, quick=True)
    best = comparison.best_rule
    assert comparison.plan.cost <= 1.03 * best.cost + comparison.plan.ci95 + best.ci95


def test_one_component_is_the_same_alone_and_as_a_structure(keys):
    lone = MAKERS["a structure of one"](keys)
    plans = lone, solved(lone.case.replace({"structure": None}))
    rows = [(1, "gauge", 2.5), (2, "look", "detection"), (2, "replace"), (4, "gauge", "3 to 10")]
    first, second = (
        advise(plan, [row(plan, "1", *one) for one in rows], year=5, max_iterations=1)
        for plan in plans
    )
    for ours, theirs in zip(first.history, second.history, strict=True):
        assert ours.failure_probability == pytest.approx(theirs.failure_probability)
        assert ours.size_median == pytest.approx(theirs.size_median)
