"""Campaigns, surveys, a budget and a limit on a sum mean the same, flat or apart."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dbnpomdp as dp
from dbnpomdp.pomdp.factored.belief import as_episode
from tests.compiler.demanding import ACTION, CHOICES, FAILED, LOOKS, RENEWS, Job, pump, pumps
from tests.structures.test_diagram import expected_cost

HORIZON = 4


def some(values, least, most):
    return st.lists(st.sampled_from(values), min_size=least, max_size=most).map(tuple)


JOBS = st.builds(
    Job,
    every=some([1, 2, 3], 2, 2),
    last=st.sampled_from([None, 1, 2]),
    boat=some([0.0, 2.0, 5.0], 1, 3),
    closed=some(range(5), 0, 2),
    budget=some([0.0, 6.0, 11.0, 30.0], 1, 3),
    weights=some([0.0, 0.5, 1.0], 2, 2),
    both=st.sampled_from([0.0, 2.0]),
    limit=st.sampled_from([0.037, 0.21]),
)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(JOBS, st.integers(0, 2**32))
def test_both_models_follow_the_plain_loop_along_any_history(job, seed):
    flat, apart = (dp.compile_pomdp(job.diagram(), 0.9, HORIZON, flat=f) for f in (True, False))
    rng, system = np.random.default_rng(seed), apart.factoring.system
    state, joint, belief = job.start(), flat.initial_belief(), apart.initial_belief()
    has_been_late = False
    for step in range(HORIZON):
        actions = tuple(rng.integers(4, size=2).tolist())
        cost, money, total, broken, following = job.step(state, actions)
        action = tuple(CHOICES[a] for a in actions)
        place = joint.block, flat.actions.index(action)
        figures = {
            name: one.figures(joint.probabilities[None], *place)[0]
            for name, one in flat.constraints.items()
        }
        passed = {n for n, one in flat.constraints.items() if figures[n] > one.limit}
        assert flat.immediate(*place, step) @ joint.probabilities == pytest.approx(cost)
        assert figures["flood"] == pytest.approx(total)
        assert {name.split("[")[0].split()[0] for name in passed} == broken
        codes = apart.factoring.action_codes(action)
        for own in (belief.alone(), as_episode(apart.factoring, joint)):
            assert expected_cost(own, codes) == pytest.approx(cost)
            assert own.limited_sum(own.forecast(codes[None])) == pytest.approx([total])
            if not has_been_late:
                assert own.spending(codes[None])[0] == pytest.approx(money)
                assert own.waited[0, :, 0].tolist() == list(state[-1])
        closed = system.campaigns.closed
        is_closed = closed is not None and belief.alone().calls(codes[None])[0] & closed[step]
        assert bool(is_closed) == ("boat" in broken)
        shown = list(following)[rng.integers(len(following))]
        state, seen = following[shown][1], tuple(["nothing", "wear"][n] for n in shown)
        joint, belief = flat.update(joint, action, seen), apart.update(belief, action, seen)
        has_been_late |= "budget" in broken or np.greater_equal(state[-1], job.every).any()


@pytest.mark.parametrize(
    "job",
    [
        Job(limit=0.35, closed=(2,), boat=(2.0, 5.0)),
        Job(every=(2, 1), last=1, budget=(11.0, 21.0, 9.0, 0.0), limit=0.9),
    ],
)
def test_the_flat_optimum_is_that_of_brute_force(job):
    solution = dp.solve(dp.compile_pomdp(job.diagram(), 0.9, 3, flat=True), gap=1e-9, threads=1)
    assert solution.value == pytest.approx(job.optimum(3))


def test_demands_of_one_component_stay_its_own_when_it_is_replicated():
    one = pump()
    one.add_campaign("boat", {ACTION: RENEWS}, 2, ahead={ACTION: LOOKS})
    one.add_budget("purse", ["boat", "renewing"], [0, 8])
    one.add_survey("survey", {ACTION: LOOKS}, 2)
    one.add_sum_constraint("risk", FAILED, 2, limit=0.5)
    model = dp.compile_pomdp(one.replicate(8, shared=["water"]), 0.9, 3)
    system, start = model.factoring.system, model.initial_belief()
    assert system.kind_count == 1 and system.demands.surveys.names == ("survey",)
    assert system.campaigns.is_free and system.limits.by_kind.tolist() == [0.25]
    with pytest.raises(dp.InputError, match="rules out"):
        model.update(start, ("renew",) + ("run",) * 7, {})
    looked = model.update(start, ("look",) + ("run",) * 7, {"seen[0]": "wear"})
    for place, boat in enumerate([0, 2]):  # Only the first pump's own boat is there.
        action = tuple("renew" if n == place else "run" for n in range(8))
        after = model.update(looked, action, {})
        damage = sum(9 * after.marginal(f"pump[{n}]")["failed"] for n in range(8))
        cost = expected_cost(looked.alone(), model.factoring.action_codes(action))
        assert cost == pytest.approx(6 + boat + damage)


def test_a_component_with_a_clock_of_its_own_has_the_beliefs_of_the_joint_model():
    (one := pump()).add_budget("purse", ["renewing"], [0, 8])
    plant = one.replicate(2, shared=["water"])
    plant.add_campaign("boat", {ACTION: LOOKS}, 2, closed=[3])
    model = dp.compile_pomdp(plant, 0.9, 4, flat=False)
    belief, joint = model.initial_belief(), model.flattened().initial_belief()
    for _ in range(3):
        belief, joint = (model.update(b, ("run", "run"), ("nothing",) * 2) for b in (belief, joint))
    assert belief.probabilities == pytest.approx(joint.probabilities)
    assert as_episode(model.factoring, joint).blocks()[0].tolist() == belief.blocks.tolist()


def test_a_joint_model_that_is_too_large_is_refused_before_it_is_built():
    plant = pumps(8)
    plant.add_survey("survey", {ACTION: LOOKS}, 5)
    plant.add_sum_constraint("flood", FAILED, limit=1)
    plant.add_campaign("boat", {ACTION: RENEWS}, np.arange(2000))
    with pytest.raises(dp.LimitError, match=r"'boat'.*flat=False"):
        dp.compile_pomdp(plant, 0.9, 3, flat=True)


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda d: d.add_budget("second", ["looking"], 5), "budgets"),
        (lambda d: d.add_budget("second", ["crane"], 5), "budgets"),  # the second pump's alone
        (lambda d: d.add_sum_constraint("second", FAILED, limit=1), "sums"),
        (lambda d: d.add_survey("second", {ACTION: RENEWS}, 3, last=1), "last step"),
        (lambda d: d.add_campaign("fuel", {ACTION: "run"}, 1), "choice that does neither"),
        (lambda d: d.add_count_cost("renewing[0]", {ACTION: RENEWS}, [0, 6, 9]), "cannot hold"),
    ],
)
def test_what_only_a_joint_model_can_hold_is_refused_apart(add, words):
    add(plant := Job().diagram())
    assert dp.compile_pomdp(plant, 0.9, 2).constraints
    with pytest.raises(dp.InputError, match=words):
        dp.compile_pomdp(plant, 0.9, 2, flat=False)


def test_demands_that_change_with_the_step_need_a_horizon_apart():
    with pytest.raises(dp.InputError, match=r"'boat'.*horizon"):
        dp.compile_pomdp(Job(closed=(2,)).diagram(), 0.9, flat=False)
