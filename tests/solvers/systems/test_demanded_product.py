"""A few components under demands: the joint policy against brute force and the flat POMDP."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dbnpomdp as dp
from dbnpomdp.formats.systems.solution import pack_system_solution, unpack_system_solution
from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import JointPolicy, solve_system
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.product.nearest import FEWEST_NODES, most_nodes, nearest_layers
from tests.compiler.demanding import Job
from tests.solvers.systems.demanded_optimum import drawn_start, optimum, outcome_of
from tests.solvers.systems.demanding import LOOK, demanding_system, with_limit
from tests.structures.small import tiny_structure

BRIEF = {"time_limit": None, "max_iterations": 2, "threads": 1}
pytestmark = pytest.mark.usefixtures("few_episodes")


class Idle(s.SystemPolicy):
    def decide(self, beliefs):
        actions = s.shielded(beliefs, np.zeros(beliefs.row_of.shape, np.int16))
        return s.Decision(actions, np.zeros(actions.shape, np.float32), actions > 0)


def joint_policy(start, nodes=512):
    """With a node for every belief, where those are few."""
    layers = nearest_layers(Evaluator(start), Idle(), nodes, 8, (0, 0))
    return JointPolicy(start.model, layers, first_step=start.step)


def binding_start(seed, size=2, steps=3):
    """Doing no more than the surveys would pass its limit in the last step."""
    start = drawn_start(seed, size, steps, must=False, **({"finding": False} if seed % 3 else {}))
    later = s.share_of_limit(start, np.zeros((1, size), np.int16), steps - 1)[0]
    share = np.random.default_rng(seed).uniform(0.3, 0.9)
    return replace(
        start, model=with_limit(start.model, share * later * start.model.demands.limit.limit)
    )


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(1, 5), (2, 3), (2, 3), (3, 2)]))
@example(1, (3, 2))  # a second group, of only some components
@example(238, (2, 3))  # two near beliefs lie on two sides of the limit
@example(150, (1, 5))  # a belief is all but a node, and the next nearest is past the limit
def test_the_joint_policy_costs_no_more_than_the_best_that_keeps_every_demand(seed, shape):
    start = binding_start(seed, *shape)
    best, found = optimum(start, is_strict=True), outcome_of(joint_policy(start), start)
    assert optimum(start, is_strict=False) - 1e-9 <= found.cost <= 1.003 * best
    assert found.past_limit == 0 or not start.model.keeps_system_limit


def pumps(horizon, **keys):
    diagram = Job(last=horizon - 2, **keys).diagram()
    flat, apart = (dp.compile_pomdp(diagram, 0.9, horizon, flat=one) for one in (True, False))
    return dp.solve(flat, gap=1e-3, time_limit=None, threads=1), apart.factoring.system


def test_each_demand_binds_and_the_plan_has_the_flat_optimum():
    keys = {"every": (3, 3), "closed": (3,), "limit": 0.2, "budget": (12.0,)}
    flat, model = pumps(5, **keys)
    found = solve_system(model, **BRIEF)
    assert found.estimate.value == pytest.approx(flat.upper, rel=0.005)
    assert 0.6 * flat.lower < found.lower <= flat.upper
    for slack in {"every": (9, 9)}, {"closed": ()}, {"limit": 9.0}, {"budget": (99.0,)}:
        assert pumps(5, **keys | slack)[0].upper < 0.99 * flat.lower


def test_a_survey_is_made_early_though_its_finding_is_known():
    """A found crack stays found. So the look tells nothing, but it saves a campaign."""
    model = (
        tiny_structure(2, IN_SERVICE | {"horizon": 6}, **CAMPAIGNS).plan(**BRIEF)._solution.policy
    )
    assert not model._due.is_futile[..., model.model.demands.surveys.makes[:, 0]].any()


IN_SERVICE = {
    "conventions": "practice", "inspections.look.correlation": 0,
    "inspections.look.at_least_every": 3, "inspections.look.campaign": "divers",
    "repairs.replace.campaign": "crane", "failure.collapse_probability": 0.005,
}  # fmt: skip
CAMPAIGNS = {
    "failure": None, "campaign_cost": None, "collapse": {"cost": 300, "annual_probability": 1e-3},
    "campaigns": {"divers": {"cost": 4, "years": [0, 1, 2, 4, 5, 6]}, "crane": {"cost": 9}},
}  # fmt: skip


def test_a_structure_of_one_keeps_the_demands():
    case = tiny_structure(1, IN_SERVICE | {"horizon": 6}, **CAMPAIGNS)
    flat = dp.compile_pomdp(case.diagram(), case.discount, case.horizon, flat=True)
    best, plan = dp.solve(flat, gap=1e-3, time_limit=None, threads=1), case.plan(**BRIEF)
    assert plan.lower <= best.upper == pytest.approx(plan.value, rel=0.005)


def test_exact_grids_alone_plan_surveys_in_closed_years_and_are_stored():
    traits = dict.fromkeys(["limit", "budget", "must", "finding"], False)
    start = drawn_start(1, known_z=True, survey=True, closed=True, **traits)
    found, best = solve_system(start.model, start=start, **BRIEF), optimum(start, is_strict=True)
    content = pack_system_solution(found)
    policy = unpack_system_solution(content, start.model).policy
    assert policy.is_exact
    assert 0.999 * best < found.lower <= best == pytest.approx(outcome_of(policy, start).cost)
    shapes = content["policy"]["known"]["states"]["shapes"]
    shapes[0] = (shapes[0][0] * shapes[0][1], 1)
    with pytest.raises(dp.InputError, match="do not fit"):
        unpack_system_solution(content, start.model)


def test_it_decides_after_a_history_that_it_would_not_make():
    start = binding_start(2, steps=4)
    policy, beliefs = joint_policy(start, 20), start.repeated()
    for _ in range(2):
        beliefs.advance(beliefs.forecast(np.int16([[LOOK, LOOK]])), np.int16([[0, 0]]))
    beliefs.spent += 0.123
    actions = policy(beliefs)
    assert (
        s.shielded(beliefs, actions.copy(), settings=s.ShieldSettings(lookahead=0)) == actions
    ).all()


def test_too_many_known_states_are_left_to_the_mean_field():
    model = demanding_system(0, 3, 30, survey=True, budget=True, closed=False)
    assert most_nodes(s.Beliefs.at_start(replace(model, demands=s.Demands()))) >= FEWEST_NODES
    surveys = replace(model.demands.surveys, every=np.full((3, 1), 25, np.int32))
    model = replace(model, demands=model.demands._replace(surveys=surveys))
    assert most_nodes(s.Beliefs.at_start(model)) < FEWEST_NODES
