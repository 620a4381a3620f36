import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse, special, stats

import dbnpomdp as dp
from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.pool import ONE, ZERO, PoolBuilder
from dbnpomdp.solvers.systems import solve_system
from dbnpomdp.solvers.systems.bounds import _kernels
from dbnpomdp.solvers.systems.bounds.allowance import Allowance
from dbnpomdp.solvers.systems.bounds.alone import bound_tasks, combined, tasks_of
from dbnpomdp.solvers.systems.bounds.calendars import _Search, calendar_bound
from dbnpomdp.solvers.systems.bounds.partition import Partition
from dbnpomdp.solvers.systems.bounds.proving import Jobs, lower_bound
from dbnpomdp.solvers.systems.bounds.relaxation import FirstBeliefs, relaxed
from dbnpomdp.solvers.systems.bounds.routine import routine_bound
from dbnpomdp.solvers.systems.clock import Clock, StopError
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.grid.visited import initial_grids
from dbnpomdp.solvers.systems.reduction import with_a_horizon
from tests.solvers.systems import general
from tests.solvers.systems.random_systems import optimum, random_system
from tests.solvers.systems.small import QUICK, after, flat_pomdp, small_system

ONCE, UNTIMED = QUICK | {"max_iterations": 1}, Allowance(math.inf, math.inf)


def alone(relaxation, solved=slice(None)):
    tasks = [one for kind in range(len(relaxation.counts)) for one in tasks_of(relaxation, kind)]
    bounds = np.full(len(tasks), -np.inf)
    bounds[solved] = bound_tasks(relaxation, tasks[solved], UNTIMED, 30, 1)
    return combined(relaxation, tasks, bounds.tolist())


def quick(relaxation):
    tasks = [one for kind in range(len(relaxation.counts)) for one in tasks_of(relaxation, kind)]
    bounds = [routine_bound(relaxation, *task, UNTIMED).bound for task in tasks]
    return combined(relaxation, tasks, bounds)


def with_random_multipliers(relaxation, rng):
    shares = rng.uniform(0.2, 1, relaxation.shares.shape)
    components = tuple(
        replace(one, by_step=rng.random(len(one.by_step)), by_block=rng.random(len(one.by_block)))
        for one in relaxation.components
    )
    return replace(
        relaxation,
        shares=shares / np.tensordot(relaxation.counts, shares, 1),
        components=components,
    )


def check_against_brute_force(seed):
    start = s.Beliefs.at_start(random_system(seed))
    start = after(start, "+-") if seed % 3 == 0 else start
    best = optimum(start) + 1e-9
    relaxation = with_random_multipliers(relaxed(start), np.random.default_rng(seed))
    assert alone(relaxation) <= best
    assert quick(relaxation) <= best
    assert alone(relaxation, slice(1)) <= best
    if relaxation.setups.any() and not any(one.is_moved_by_z for one in relaxation.components):
        assert calendar_bound(relaxation, UNTIMED, 3) <= best


@pytest.mark.parametrize("seed", range(16))
def test_any_multipliers_give_bounds_below_the_optimum(seed):
    check_against_brute_force(seed)


@pytest.mark.parametrize("seed", range(30, 38))
def test_components_that_nothing_joins_are_bounded_exactly(seed):
    """So the bound loses nothing by limits, later starts or the way that it is written out."""
    model = random_system(seed)
    chains = tuple(replace(c.at([0]), admissible=np.ones((2, 3), bool)) for c in model.chains)
    model = replace(
        model, chains=chains, factor=s.CommonFactor.for_correlation(0), groups=(), corrective=None,
        campaigns=s.Campaigns(np.zeros(model.horizon)), limits=s.Limits(model.limits.by_kind),
    )  # fmt: skip
    start = after(s.Beliefs.at_start(model), *["+-"] * (seed % 2))
    assert alone(relaxed(start)) == pytest.approx(optimum(start), rel=0.003, abs=0.02)


def lone_component(seed):
    model = random_system(seed)
    cost = np.full(model.horizon, 2.0)
    return replace(
        model, kinds=np.int32([0]), chain_of=np.int32([0]), chains=(model.chains[0].at([0]),),
        costs=tuple(one._replace(prices=one.prices[:, :1]) for one in model.costs), groups=(),
        factor=s.CommonFactor.for_correlation(0), corrective=None, limits=s.Limits(np.ones(1)),
        campaigns=s.Campaigns(cost, 0.9 * cost if seed % 2 else None),
    )  # fmt: skip


@pytest.mark.parametrize("history", [(), ("-",)])
@pytest.mark.parametrize("seed", range(50, 54))
def test_one_component_pays_for_all_of_its_campaigns(seed, history):
    start = after(s.Beliefs.at_start(lone_component(seed)), *history)
    assert alone(relaxed(start)) == pytest.approx(optimum(start), rel=0.003, abs=0.02)


def test_a_price_on_a_limit_raises_the_bound_under_correlation():
    options = {"components": 4, "failure": 1.0, "correlation": 0.3, "campaign": 0.0}
    free, limited = (solve_system(small_system(**options, limit=x), **ONCE) for x in (1, 0.02))
    assert 5 * free.lower < limited.lower < limited.estimate.value


def test_a_cost_on_a_count_has_a_line_below_it():
    model = small_system(2, horizon=4, failure=0.0, campaign=0.0)
    members, cost = np.int32([0, 1]), np.full(4, 30.0)
    linear = s.Group("", members, cost, np.array([1.0, 2, 3]), credited=())
    for by_count in (linear.by_count, linear.by_count[::-1]):
        own = replace(model, groups=(replace(linear, by_count=by_count),))
        zero = np.zeros((4, 1, 3))
        slope = s.Cost("", zero + 30 * (by_count[1] - by_count[0]))
        parts = (slope._replace(quantity=q) for q in linear.counted)
        plain = replace(model, costs=(*model.costs, *parts, s.Cost("", zero + 15 * by_count[0])))
        bounds = [alone(relaxed(s.Beliefs.at_start(one))) for one in (own, plain)]
        assert bounds[0] == pytest.approx(bounds[1], rel=0.003)


def test_with_no_horizon_the_bound_is_below_the_flat_solver():
    model = small_system(2, horizon=30)
    flat = dp.solve(flat_pomdp(model).with_horizon(None), time_limit=None, max_iterations=30)
    lower = alone(relaxed(s.Beliefs.at_start(replace(model, is_endless=True))))
    assert 0.9 * flat.upper < lower <= flat.upper


def test_with_no_horizon_a_limit_has_one_price_and_each_kind_one_share():
    def bound(limit):
        model = small_system(4, failure=[1.0, 1, 2, 2], correlation=0.3, horizon=20, limit=limit)
        start = s.Beliefs.at_start(replace(model, discount=0.5, is_endless=True))
        evaluator = Evaluator(with_a_horizon(start), 0, Clock(), None)
        jobs = Jobs.on_threads(evaluator, 1)
        return lower_bound(start, evaluator, tuple(initial_grids(evaluator)), jobs, 1)

    # Replacing all in every step keeps any limit.
    assert 0 < 2 * bound(1) < bound(0.02) < 2 * (4 * 8 + 1)


def test_a_halted_job_stops():
    relaxation = relaxed(s.Beliefs.at_start(small_system(4)))
    (halted := Allowance(math.inf, math.inf)).halt()
    with pytest.raises(StopError):
        calendar_bound(relaxation, halted, 5)
    with pytest.raises(StopError):
        bound_tasks(relaxation, tasks_of(relaxation, 0), halted, None, 1)


@pytest.mark.parametrize("seed", range(2))
def test_rewards_and_costs_of_any_shape_on_counts_leave_it_true(seed):
    model, parts = general.random_system(seed, 2, horizon=3)
    assert alone(relaxed(s.Beliefs.at_start(model))) <= general.plain_cost(model, parts)


def backed_up(values, wear, repair, setup, discount):
    """By the count of worn components, each of which costs 1 unless it is repaired."""
    worn = np.arange(len(values))
    moves = stats.binom.pmf(worn - worn[:, None], worn[::-1, None], wear)
    later = worn + discount * moves @ values
    repaired = worn[:, None] - worn
    return np.where(repaired < 0, np.inf, setup * (repaired > 0) + repair * repaired + later).min(1)


def wearing(size, horizon, wear, repair, setup, discount=0.9):
    """Each shows whether it is worn, so the count of those is the system's whole state.

    Gives the relaxation, and the optimum from each count.
    """
    values = np.zeros(size + 1)
    for _ in range(horizon):
        values = backed_up(values, wear, repair, setup, discount)
    pool = PoolBuilder(1, 1)
    sound, stays = [pool.vector(np.array([p])) for p in (1 - wear, wear)], [ZERO, ONE]
    blocks, still = np.arange(2, dtype=np.int32), np.full((2, 2, 2), s.NONE, np.int32)
    chain = s.Chain(
        np.ones((1, 1)), 0, pool.pool(), np.ones((2, 2), bool), still,
        np.int32([[sound, sound], [stays, sound]]), np.tile(blocks, (2, 2, 1)),
        np.int32([[[ZERO, ZERO]] * 2, [[ONE, ZERO], [ZERO, ZERO]]]), 0 * blocks + s.NONE, blocks,
    )  # fmt: skip
    prices = np.ones((horizon, 1, 2))
    model = replace(
        small_system(size, horizon=horizon, campaign=setup),
        chains=(chain,),
        actions=s.Actions({}, {"replace": s.Repair()}, ((None, None), (None, "replace"))),
        costs=(s.Cost("work", prices * [0, repair]), s.Cost("loss", prices * [1, 1], s.FAILED)),
        discount=discount,
    )
    return relaxed(s.Beliefs.at_start(model)), values


@pytest.mark.parametrize(
    "case", [(60, 12, 0.1, 0.5, 15.0), (60, 30, 0.1, 0.5, 15.0, 0.7), (300, 30, 0.05, 0.5, 200.0)]
)
def test_a_shared_calendar_closes_most_of_the_gap_for_many_components(case):
    relaxation, best = wearing(*case)
    shares, calendars = alone(relaxation), calendar_bound(relaxation, UNTIMED, 12)
    assert (shares + 5 * best[0]) / 6 < calendars <= best[0]


def test_classes_are_cut_only_as_far_as_memory_allows():
    relaxation = wearing(300, 30, 0.05, 0.5, 200.0)[0]
    cramped = replace(UNTIMED, memory=1)
    assert calendar_bound(relaxation, cramped, 8) < 0.99 * calendar_bound(relaxation, UNTIMED, 8)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_any_theta_classes_and_control_variates_bound_every_count(seed):
    """Few components and steps leave so little slack that a wrong inequality shows."""
    rng = np.random.default_rng(seed)
    size, steps, discount = rng.integers(1, 7), rng.integers(2, 7), rng.uniform(0.4, 1)
    wear, repair, setup = rng.uniform(0.1, 0.7), rng.uniform(0, 0.5), rng.uniform(0.1, size)
    relaxation, best = wearing(size, steps, wear, repair, setup, discount)
    starts = FirstBeliefs(np.arange(2), np.ones((2, 1, 1)), np.array([size, 0]), np.zeros(2, int))
    search = _Search(
        replace(relaxation, components=(replace(*relaxation.components, starts=starts),))
    )
    search.thetas[:], (kind,) = 10 ** rng.uniform(0, 1.5), search.kinds
    for _ in range(rng.integers(4)):
        search.improve()
        search.refine()
    for one in kind.corrections:
        one += rng.choice([0, 1]) * rng.normal(size=one.shape)
    assert (discount * search.thetas[:-1] <= search.thetas[1:] * (1 + 1e-12)).all()
    theta, (sound, worn) = search.thetas[0], kind.backward(search.thetas)[:, 0]
    totals = size * sound + np.outer(np.arange(size + 1), worn - sound)
    assert (-special.logsumexp(-theta * totals, axis=1) / theta <= best + 1e-9).all()


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2**32))
def test_each_step_is_below_the_exact_backup_of_the_next_steps_bound(seed):
    """The induction's own claim, for each count. No slack of later steps hides an error here."""
    rng = np.random.default_rng(seed)
    size, discount, wear = rng.integers(2, 30), rng.uniform(0.4, 1), rng.uniform(0.1, 0.5)
    repair, setup, theta = rng.uniform(0, 0.5), rng.uniform(0.1, 0.6) * size, rng.uniform(0.5, 5)
    starts = FirstBeliefs(np.arange(2), np.ones((2, 1, 1)), np.array([size, 0]), np.zeros(2, int))
    worn, bounds = np.arange(size + 1), []
    for steps in (3, 4):
        relaxation = wearing(size, steps, wear, repair, setup, discount)[0]
        own = replace(*relaxation.components, starts=starts)
        thetas = theta * discount ** np.arange(4.0)[-steps:]
        values = _Search(replace(relaxation, components=(own,))).kinds[0].backward(thetas)[:, 0]
        totals = np.column_stack([size - worn, worn]) @ values
        bounds.append(-special.logsumexp(-thetas[0] * totals, axis=1) / thetas[0])
    assert (bounds[1] <= backed_up(bounds[0], wear, repair, setup, discount) + 1e-9).all()


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 2))
def test_a_step_and_its_flows_are_those_of_plain_formulas(seed, count, campaigns):
    rng, partition = np.random.default_rng(seed), Partition(5, campaigns)
    layer = targets, by_option, by_class = partition.layer(0)
    chances = rng.dirichlet(np.ones(4), (2, 3))
    tilts = rng.uniform(0.5, 2, (4, len(partition.held[1])))
    scales = rng.uniform(0.5, 1, (2, len(partition.options), 3))
    flows = rng.random((2, len(by_class) - 1))

    def norms(tilts):
        own = scales.repeat(np.diff(by_option), axis=1).swapaxes(1, 2)
        best = (own * (chances @ tilts)[..., targets]).max(axis=1)
        return np.add.reduceat(best**count, by_class[:-1], axis=1) ** (1 / count)

    step = _kernels.Step(sparse.csr_array(chances.reshape(6, 4)), tilts, scales, layer, count)
    tops, sums = step.backward()
    np.testing.assert_allclose(tops * sums ** (1 / count), norms(tilts), rtol=1e-12)
    change = 1e-7 * rng.random(tilts.shape)
    gained = (flows * np.log(norms(tilts + change) / norms(tilts))).sum()
    assert (step.forward(flows)[1] * change).sum() == pytest.approx(gained, rel=1e-4)


@pytest.mark.parametrize("seed", range(50, 54))
def test_at_a_high_theta_one_component_pays_for_all_of_its_calendar(seed):
    """So no choice of campaigns is missed or paid twice, with one of them in a step or two."""
    start = s.Beliefs.at_start(lone_component(seed))
    search = _Search(relaxed(start))
    for _ in range(5):
        search.improve()
        search.grow(50)
    search.thetas[:] = 100
    assert 0 <= optimum(start) + 1e-9 - search.improve() < 0.05  # a campaign costs 2


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 7), st.integers(1, 9))
def test_a_split_is_exact_and_as_good_as_scipy_finds(seed, states, count):
    rng = np.random.default_rng(seed)
    points = rng.dirichlet(np.ones(states), count + 1) * (rng.random((count + 1, states)) > 0.1)
    belief, nodes, gains = points[:1], points[1:] + 1e-3 * np.eye(1, states), rng.random(count)
    weights, rest = _kernels.split(belief, nodes, gains, np.arange(count, dtype=np.int64)[None])
    assert min(weights.min(), rest.min()) >= 0
    np.testing.assert_allclose(weights @ nodes + rest, belief, atol=1e-15)
    best = optimize.linprog(-gains, nodes.T, belief[0])
    assert weights[0] @ gains == pytest.approx(-best.fun, rel=1e-4, abs=1e-8)
