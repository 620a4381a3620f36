"""``solve`` and ``simulate`` keep a diagram's demands, and say where they cannot."""

import numpy as np
import pytest

import dbnpomdp as dp
from dbnpomdp.solvers.sampled import solve_by_components
from tests.compiler.demanding import ACTION, CHOICES, FAILED, LOOKS, RENEWS, Job, pump, pumps

QUICK = {"time_limit": None, "max_iterations": 1, "threads": 1}
MANY = {"every": (3,) * 6, "weights": (1.0, 0.5) * 3}


def walked(job, model, policy, rng):
    """The cost of one episode by the plain loop, and what it breaks."""
    state, belief, total, broken = job.start(), model.initial_belief(), 0.0, set()
    for step in range(model.horizon):
        action = policy.action(belief)
        cost, _, _, now, following = job.step(state, tuple(map(CHOICES.index, action)))
        shown = list(following)[rng.choice(len(following), p=[p for p, _ in following.values()])]
        state, total, broken = following[shown][1], total + 0.9**step * cost, broken | now
        belief = model.update(belief, action, tuple(["nothing", "wear"][n] for n in shown))
    return total, broken


class Always:
    def __init__(self, *actions):
        self.actions = actions

    def action(self, belief):
        return self.actions[belief.step]


def test_the_policy_keeps_all_and_is_said_to_only_where_that_is_proved(tmp_path):
    job = Job(every=(3, 2, 2) * 2, weights=MANY["weights"], closed=(3,), limit=0.6)
    model, rng = dp.compile_pomdp(job.diagram(), 0.9, 4), np.random.default_rng(0)
    dp.write_policy(dp.solve(model, **QUICK), tmp_path / "plant.solution")
    solution = dp.load(tmp_path / "plant.solution")
    assert solution.compliance.ever_over_budget == 0
    assert all("may pass it" in solution.in_words[name] for name in ("limit", "budget"))
    assert not any(walked(job, solution.pomdp, solution.policy, rng)[1] for _ in range(2))
    run = dp.simulate(model, solution.policy, episodes=500)
    assert run.mean == pytest.approx(solution.value, abs=2 * (run.ci95 + solution.ci95))
    assert 0 < run.compliance.limited_sum.max() <= 0.6 and {"boat", "crane"} <= run.split.keys()


def test_a_limit_of_zero_on_a_sum_is_kept_by_renewing_all_that_could_fail():
    plant = pumps(9)
    plant.add_sum_constraint("flood", FAILED, limit=0)
    solution = dp.solve(dp.compile_pomdp(plant, 0.9, 2), **QUICK)
    assert not solution.compliance.limited_sum.any()
    # In the first step any pump may be worn. Then a look is cheaper than renewing a good one.
    assert 9 * 6 < solution.value < 9 * 6 * 1.9 and solution.lower <= solution.upper


def aging(closed, is_shared=True):
    """A pump that is two steps old must be renewed, which needs a crane."""
    one, age = pump(), ("age", 0)
    one.add_state("age", [0, 1, 2])
    after = np.array([[1, 2, 2]] * 2 + [[0, 0, 0]] * 2)
    one.add_cpds(
        dp.SparseCPD(age, 3, [[1], [0], [0]]),
        dp.SparseCPD.deterministic(("age", 1), 3, after, [ACTION, age]),
    )
    one.add_constraint("old", [ACTION, age], [[0, 0, 1]] * 2 + [[0, 0, 0]] * 2, limit=0)
    plant = one.replicate(9, shared=["water"]) if is_shared else one
    plant.add_campaign("crane", {ACTION: RENEWS}, 3, closed=closed)
    return dp.compile_pomdp(plant if is_shared else one.replicate(9, shared=["water"]), 0.9, 4)


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_closed_campaign_is_refused_only_where_a_constraint_may_need_it(is_shared):
    with pytest.raises(dp.InputError, match=r"step 2.*closed"):
        dp.solve(aging([2, 3], is_shared), **QUICK)
    solution = dp.solve(model := aging([1], is_shared), **QUICK)
    run = dp.simulate(model, solution.policy, episodes=200)
    assert run.mean == pytest.approx(solution.value, rel=0.05)


def test_a_budget_that_nothing_can_force_is_kept_for_ever():
    plant = pumps(12)
    plant.add_campaign("boat", {ACTION: RENEWS}, 2, ahead={ACTION: LOOKS})
    plant.add_budget("budget", ["renewing", "boat"], 9, ahead=["looking"])
    solution = dp.solve(model := dp.compile_pomdp(plant, 0.6), **QUICK)
    assert "whatever" in solution.in_words["budget"] and "limit" not in solution.in_words
    belief = model.initial_belief()
    for _ in range(model.factoring.system.horizon + 2):
        belief = model.update(belief, ("run",) * 12, {})
    assert sum(one in RENEWS for one in solution.policy.action(belief)) <= 1
    assert not dp.simulate(model, solution.policy, episodes=50).compliance.excess.any()


def test_where_a_survey_costs_more_than_the_budget_a_small_model_refuses_and_a_large_one_warns():
    for flat in (True, False):
        with pytest.raises(dp.InputError, match="No policy"):
            dp.solve(dp.compile_pomdp(Job(budget=(3.0,)).diagram(), 0.9, 3, flat=flat), **QUICK)
    model = dp.compile_pomdp(Job(**MANY, budget=(3.0,)).diagram(), 0.9, 3)
    with pytest.warns(dp.DbnPomdpWarning, match="passes the budget"):
        solution = dp.solve(model, **QUICK)
    assert solution.summary()["ever_over_budget"] == pytest.approx(1)


def test_the_bound_apart_holds_for_the_optimum_of_the_joint_model():
    job = Job(every=(2, 1), last=1, budget=(11.0, 21.0, 9.0, 0.0), limit=0.9)
    options = {"gap": 1e-3, "memory_limit": None, "progress": None, "start": None, "seed": 0}
    model = dp.compile_pomdp(job.diagram(), 0.9, 3, flat=False)
    found = solve_by_components(model, **QUICK, **options)
    best = dp.solve(model.flattened(), gap=1e-9, threads=1).value
    assert found.lower <= best * (1 + 1e-9) and found.value == pytest.approx(best, rel=0.02)


def test_simulate_measures_a_users_policy_and_refuses_one_that_breaks_a_rule():
    job = Job(every=(3, 3), closed=(1,), budget=(5.0,), limit=0.25)
    model = dp.compile_pomdp(job.diagram(), 0.9, 3, flat=False)
    run, look, state, sums = ("run", "run"), ("look", "look"), job.start(), []
    for actions in [(0, 0), (0, 0), (1, 1)]:
        _, _, total, _, following = job.step(state, actions)
        state, sums = next(iter(following.values()))[1], [*sums, total]
    found = dp.simulate(model, Always(run, run, look), episodes=20)
    assert found.compliance.limited_sum == pytest.approx(sums)
    assert found.compliance.past_limit == pytest.approx(1.0 * np.greater(sums, 0.25))
    assert found.compliance.excess == pytest.approx([0, 0, 0, 1])
    assert "100% past the budget" in repr(found)
    for policy, words in ((Always(look), "'boat'.*step 1"), (Always(run, run, run), "'survey'")):
        with pytest.raises(dp.InputError, match=words):
            dp.simulate(model, policy, episodes=20)


def test_a_restart_remembers_the_boat_the_money_and_the_surveys(tmp_path):
    model = dp.compile_pomdp(Job(**MANY).diagram(), 0.9, 4)
    belief = model.update(model.initial_belief(), ("look",) + ("run",) * 5, {"seen[0]": "wear"})
    solution = dp.solve(model.with_start(belief).with_horizon(3), **QUICK)
    dp.write_policy(solution, tmp_path / "plant.solution")
    start = dp.load(tmp_path / "plant.solution").pomdp.initial_belief().alone()
    assert (start.held[0], start.spent[0]) == (1, 4)
    assert start.waited.ravel().tolist() == [0, 1, 1, 1, 1, 1]


def test_what_many_components_could_not_be_sure_to_keep_is_refused():
    closed = Job(every=(2,) * 9, weights=(1.0,) * 9, closed=(2, 3)).diagram()
    (one := pump()).add_constraint("risk", [("pump", 1)], [0, 0, 1], limit=0.1)
    limited = one.replicate(9, shared=["water"])
    limited.add_campaign("crane", {ACTION: RENEWS}, 3, closed=[2])
    apart = pumps(9)
    apart.add_survey("looks", {ACTION: "look"}, 3)
    apart.add_survey("renewals", {ACTION: "renew"}, 3)
    apart.add_sum_constraint("flood", FAILED, limit=9)
    for plant, words in ((closed, "'survey'"), (limited, "ever closed"), (apart, "'looks'")):
        with pytest.raises(dp.InputError, match=words):
            dp.solve(dp.compile_pomdp(plant, 0.9, 4), **QUICK)
