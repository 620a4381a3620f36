"""The mean field with kinds of campaign, and under a limit on a sum, surveys and a budget."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from dbnpomdp.errors import InputError
from dbnpomdp.formats.systems.solution import pack_system_policy, unpack_system_policy
from dbnpomdp.pomdp import system as s
from dbnpomdp.solvers.systems import solve_system
from dbnpomdp.solvers.systems.classes import ComponentClasses
from dbnpomdp.solvers.systems.evaluation import Evaluator
from dbnpomdp.solvers.systems.grid.visited import initial_grids
from dbnpomdp.solvers.systems.mean_field.best_response import best_response
from dbnpomdp.solvers.systems.mean_field.iteration import MeanFieldIteration
from dbnpomdp.solvers.systems.mean_field.surveys import Clocks, Liabilities
from tests.solvers.systems.demanded_optimum import drawn_start
from tests.solvers.systems.demanding import (
    LOOK,
    MAKES,
    PLAIN,
    REPLACE,
    Plainly,
    demanding_system,
    with_limit,
)
from tests.solvers.systems.small import DETECTION, NEW, QUICK, WEAR, small_system

pytestmark = pytest.mark.usefixtures("few_episodes", "mean_field_for_few")


def iteration_from(start):
    evaluator = Evaluator(start)
    grids = tuple(initial_grids(evaluator))
    return MeanFieldIteration(evaluator, grids, ComponentClasses.of(start.model))


@pytest.mark.parametrize("seed", range(3))
def test_a_plan_from_a_later_step_keeps_the_demands_and_decides_the_same_once_stored(
    seed, monkeypatch
):
    monkeypatch.setattr("dbnpomdp.solvers.systems.solving.fallback_rule", lambda _: None)
    model = demanding_system(seed, size=6)
    start, idle = s.Beliefs.at_start(model), np.zeros((1, 6), np.int16)
    for _ in range(seed):
        start.advance(start.forecast(idle), idle)
    policy = solve_system(model, start=start, **QUICK | {"max_iterations": 8}).policy
    stored = unpack_system_policy(pack_system_policy(policy), model)
    assert {one.steps for one in stored.layouts} == {model.horizon - seed}
    for now in s.rollout(start, policy, s.ModelEnvironment(start, 20, seed)):
        assert np.array_equal(stored(now.beliefs), now.actions)
        assert np.array_equal(s.shielded(now.beliefs, now.actions.copy()), now.actions)


def test_a_stored_plan_must_have_tables_for_every_step_that_it_may_be_asked_about():
    start = drawn_start(1, size=6, steps=2, limit=False)
    content = pack_system_policy(solve_system(start.model, start=start, **QUICK).policy)
    assert unpack_system_policy(content, start.model).layouts[0].first == start.step == 1
    with pytest.raises(InputError):
        unpack_system_policy(content | {"origin": 1}, start.model)


@pytest.mark.parametrize(("kinds", "share"), [(1, 1), (3, 1), (8, 0.9)])
def test_the_set_of_campaigns_is_the_best_of_all_or_with_many_near_it(kinds, share):
    rng, size, found = np.random.default_rng(kinds), 12, []
    model = small_system(size, failure=list(range(20, 20 + size)))
    needs = np.int32(1 << rng.integers(kinds, size=(size, 3)) | 1 << rng.integers(kinds, size=3))
    needs[:, 0], costs = 0, rng.uniform(0, 12 / kinds, kinds)
    names = tuple("abcdefgh"[:kinds])
    campaigns = s.Campaigns(np.tile(costs, (5, 1)), None, needs, None, names, names)
    start = s.Beliefs.at_start(replace(model, campaigns=campaigns))
    iteration = iteration_from(start)
    policy = iteration.respond(iteration.initial())[0]

    def net(gains, calls):
        best = np.where(needs & ~calls, 0, gains).max(axis=1)
        return best.sum() - campaigns.unpacked(np.array(calls)) @ costs

    for _ in range(10):
        gains = np.float32(rng.normal(0.5, 1.5, (size, 3)) * [0, 1, 1])
        pairs = zip(policy.values, gains, strict=True)
        values = tuple(replace(one, gains=0 * one.gains + own[:, None]) for one, own in pairs)
        actions = replace(policy, values=values)(start)
        own = gains[np.arange(size), actions[0]].sum()
        own -= campaigns.unpacked(start.calls(actions))[0] @ costs
        found.append((own, max(net(gains, calls) for calls in range(2**kinds))))
    own, best = np.sum(found, axis=0)
    assert best > 0 and share * best - 1e-4 <= own <= best + 1e-4


@pytest.mark.parametrize(("repairing", "closed"), [(1, 0), (2, 0), (1, 1), (1, 4)])
def test_a_best_response_pays_each_kind_once_a_year_and_calls_none_that_is_closed(
    repairing, closed
):
    """Inspections need the first kind. It is closed to repairs, or to them, in the second step."""
    set_ups, closures = np.tile([1.5, 4.0], (5, 1)), np.int32([0, closed, 0, 0, 0])
    needs = np.int32([[0, 4, repairing]])
    campaigns = s.Campaigns(set_ups, set_ups, needs, closures, ("a", "b"), ("a", "b"))
    model = replace(small_system(1, failure=70, inspection=0.3), campaigns=campaigns)

    def cost(belief, step, is_held):
        if step == 5:
            return 0.0
        risk, moved = 70 * belief[1] * WEAR[1, 2], belief @ WEAR
        options = [risk + 0.9 * cost(moved, step + 1, False)]
        if not closures[step] & 4:
            joints = moved * DETECTION, moved * (1 - DETECTION)
            later = sum(one.sum() * cost(one / one.sum(), step + 1, True) for one in joints)
            options.append(risk + 0.3 + 1.5 + 0.9 * later)
        if (is_paid := is_held and repairing == 1) or not closures[step] & repairing:
            set_up = 0 if is_paid else set_ups[0, repairing - 1]
            options.append(8 + set_up + 0.9 * cost(NEW, step + 1, False))
        return min(options)

    iteration = iteration_from(s.Beliefs.at_start(model))
    own = iteration.initial()
    own = replace(own, field=own.field.with_setup_costs(campaigns.costs))
    values = best_response(own.grids[0], iteration.subproblem(own, 0))[1]
    assert values.item() == pytest.approx(cost(NEW, 0, False), rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_surveys_cost_the_least_of_all_timings(seed):
    model = demanding_system(seed, size=1, survey=True, closed=False)
    surveys, is_held = model.demands.surveys, np.random.default_rng(seed).random(7) < 0.4
    prices = model.own_prices[:, 0, 1, 0] + model.campaigns.costs[:, 3] * ~is_held

    def is_in_time(made):
        gaps = np.diff([-1, *np.flatnonzero(made), surveys.last + 1])
        return gaps.max() <= surveys.every.item()

    timings = filter(is_in_time, product((0, 1), repeat=surveys.last + 1))
    least = min((0.95 ** np.arange(7) * prices)[: len(one)] @ one for one in timings)
    called = np.tile(is_held[:, None, None], (1, 1, 6))
    assert Clocks.of(model).values(called)[0, 0, 0, 0, 0] == pytest.approx(least)


@pytest.mark.parametrize(("credit", "is_early"), [(3, True), (0.5, False)])
def test_all_who_share_a_campaign_are_surveyed_early_or_none_for_the_credit(credit, is_early):
    model = demanding_system(0, size=4, survey=True)
    surveys = replace(model.demands.surveys, every=np.full((4, 1), 3, np.int32))
    clocks = Clocks.of(replace(model, demands=model.demands._replace(surveys=surveys)))
    gains = np.float32([[1], [1], [1], [5]]) * [0, -1, -9, -9, -9, -9]
    credits = np.broadcast_to(np.float32([0, 0, credit]), (1, 4, 1, 3))
    shares = clocks.shared_out(credits, np.int16([[[2], [2], [0], [2]]]), gains[None])[0, :, 0]
    assert shares.sum() == pytest.approx(4 * credit * is_early)
    assert ((shares + gains[:, 1] > 0) == is_early).all()


def test_a_failure_owes_its_repair_whether_or_not_it_is_seen():
    model = demanding_system(0, size=1, survey=True, must=True, finding=False)
    owed = Liabilities.of(s.Beliefs.at_start(model))
    rent, repair = owed.prices(0, 0.95, 1)[:, s.FAILED], model.work_costs[1][0, 0].max()
    unseen = [0.95 ** np.arange(7 - step) @ rent[step:] for step in range(7)]
    assert unseen == pytest.approx(owed.repair[:, 0])
    assert max(unseen) == pytest.approx(0.95 * repair)


def test_precautions_add_work_that_costs_less_than_the_expected_penalty():
    totals, changed = np.zeros(2), 0
    for seed in range(30):
        plain = dict.fromkeys(("budget", "closed", "group", "survey"), False)
        model = demanding_system(seed, size=6, moved=True, finding=True, **plain)
        chosen = np.int16([LOOK] * 3 + [0] * 3)
        share = Plainly(s.Beliefs.at_start(model)).share(chosen, 1)
        start = s.Beliefs.at_start(with_limit(model, 1.02 * share * model.demands.limit.limit))
        plainly, limit = Plainly(start), start.model.demands.limit
        for caution in (0, 1):
            actions = s.shielded(
                start, chosen[None].copy(), settings=s.ShieldSettings(caution=caution)
            )[0]
            assert model.actions.includes[actions, chosen].all()
            nothing, failed = np.swapaxes([plainly.ahead(*a, 1) for a in enumerate(actions)], 0, 1)
            totals[caution] += plainly.price(actions)
            for found in product((0, 1), repeat=6):
                joint = start.weights[0] * abs(np.array(found)[:, None] - nothing).prod(axis=0)
                is_past = limit.margin * limit.weights @ failed @ joint > limit.limit * joint.sum()
                totals[caution] += model.limit_penalty[0] * is_past * joint.sum()
        changed += (actions != chosen).any()
    assert changed > 5 and totals[1] < 0.9 * totals[0]


def test_for_the_limit_important_components_are_surveyed_first_and_it_is_kept_all_the_same():
    extra = np.zeros(2)
    for seed in range(2, 5):
        traits = PLAIN | dict.fromkeys(("survey", "finding", "moved"), True)
        model = demanding_system(seed, size=6, **traits)
        limit = model.demands.limit
        weights = limit.limit / limit.margin * np.array([0.2, 0.2, 0.2, 8, 8, 8])
        demands = model.demands._replace(limit=replace(limit, weights=weights))
        start = s.Beliefs.at_start(replace(model, demands=demands))
        iteration = iteration_from(start)
        plain = replace(iteration.respond(iteration.initial())[0], surcharge=0.0)
        for now in s.rollout(start, plain, s.ModelEnvironment(start, 20, seed)):
            own = replace(plain, surcharge=1.0)(now.beliefs)
            assert np.array_equal(s.shielded(now.beliefs, own.copy()), own)
            extra += [MAKES[one[:, :3], 0].sum() for one in (now.actions, own)]
    assert extra[1] < extra[0]


def test_a_plan_that_was_stored_with_no_surcharge_has_none():
    start = s.Beliefs.at_start(demanding_system(0, size=6, survey=True))
    iteration = iteration_from(start)
    content = pack_system_policy(iteration.respond(iteration.initial())[0])
    assert content.pop("surcharge") > 0
    assert unpack_system_policy(content, start.model).surcharge == 0
    with pytest.raises(InputError):
        unpack_system_policy(content | {"surcharge": np.nan}, start.model)


def test_a_repair_that_will_not_be_allowed_again_wins_a_near_tie_with_another_look():
    model = demanding_system(0, size=1, **PLAIN | {"finding": True})
    next_block = model.chains[0].next_block.copy()
    next_block[1, 0] = 0  # a detection allows the repair for one step
    chains = (replace(model.chains[0], next_block=next_block),)
    iteration = iteration_from(s.Beliefs.at_start(replace(model, chains=chains)))
    layout, transitions = grid = iteration.grids[0]
    is_allowed = transitions.admissible[layout.cell_nodes, REPLACE] > 0
    assert is_allowed.any() and not is_allowed.all()
    for look, repair, best in ((5.2, 5, REPLACE), (9, 5, LOOK), (0.2, 0.1, LOOK)):
        gains = np.zeros((len(is_allowed), len(model.actions), 1), np.float32)
        gains[:, LOOK], gains[:, REPLACE] = look, repair
        iteration._break_ties(grid, 0, gains)
        assert (gains[..., 0].argmax(axis=1) == np.where(is_allowed, best, LOOK)).all()


def stock(rng, count, kinds, steps):
    """Bridges whose condition is seen each year, and the least cost if the budget binds the mean.

    That is the Lagrangian bound, as a linear program in how many do what in each state.
    """
    wear, eye = np.diag([0.85] * 4 + [1]) + np.diag([0.15] * 4, 1), np.eye(5)
    moves = np.array([wear, eye[[0, 0, 1, 2, 4]] @ wear, eye[[0] * 5] @ wear])
    pool, harms = s.PoolBuilder(5, 1), moves @ [0, 0.02, 0.1, 0.3, 1]
    move = np.int32([[[pool.move([pool.matrix(one)])] * 5 for one in moves]])
    seen = np.int32([[[pool.vector(one) for one in eye]] * 3])
    quantities = np.int32([[[s.ZERO, s.ZERO, pool.vector(one)] for one in harms]])
    blocks = np.ones((1, 3), bool), move, seen, 0 * move, quantities, *np.int32([[s.NONE], [0]])
    chain = s.Chain(eye[:, :1].copy(), 0, pool.pool(), *blocks)
    sizes, traffic = rng.lognormal(0, 0.6, (2, kinds, 1))
    work, use = np.tile(sizes * [0, 4, 20], (steps, 1, 1)), 10 * sizes * traffic
    kind_of, states = np.arange(count, dtype=np.int32) % kinds, rng.integers(4, size=count)
    amounts, repairs = np.full(steps + 1, 0.45 * sizes[kind_of].sum()), ("paint", "replace")
    pairs = (None, None), *((None, one) for one in repairs)
    budget = s.Budget(amounts, np.stack([work, 0 * work], axis=-1), np.zeros((steps, 1)))
    model = s.SystemModel(
        kind_of, np.zeros(kinds, np.int32), (chain,), s.CommonFactor.for_correlation(0),
        s.Actions({}, dict.fromkeys(repairs, s.Repair()), pairs),
        (s.Cost("work", work), s.Cost("use", np.tile(use, (steps, 1, 3)), 2)),
        s.Campaigns(np.zeros(steps)), (), s.Limits(np.ones(kinds)), 0.95,
        demands=s.Demands(budget=budget),
    )  # fmt: skip
    costs = work[0, :, None, None] + use[..., None, None] * harms.T
    flows = sparse.kron(sparse.eye(steps), eye.repeat(3, axis=1))
    flows -= sparse.kron(sparse.eye(steps, k=-1), moves.swapaxes(0, 1).reshape(15, 5).T)
    spending = [sparse.kron(sparse.eye(steps), np.tile(one, (1, 5))) for one in work[0]]
    at_start = np.zeros((kinds, steps, 5))
    np.add.at(at_start, (kind_of, 0, states), 1)
    bound = optimize.linprog(
        (costs * 0.95 ** np.arange(steps)[:, None, None]).ravel(), sparse.hstack(spending),
        amounts[:-1], sparse.kron(sparse.eye(kinds), flows), at_start.ravel(),
    )  # fmt: skip
    start = s.Beliefs.of(model, 0, np.ones(1), [0] * count, eye[states, :, None])
    return start, bound.fun, -bound.ineqlin.marginals / 0.95 ** np.arange(steps)


def test_under_a_budget_alone_the_prices_and_the_cost_are_near_those_of_the_lagrangian_bound():
    start, bound, prices = stock(np.random.default_rng(0), 400, 6, 12)
    iteration = iteration_from(start)
    iterate = iteration.initial()
    for number in range(6):
        iterate = iteration.step(iterate, 10, (0, number), 0.5, 0.5)
    assert iterate.field.multipliers.money[:4] == pytest.approx(prices[:4], rel=0.15)
    assert 0.995 < iteration.cost(iterate, 40, (1, 0)) / bound < 1.02
