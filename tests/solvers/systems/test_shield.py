"""The shield against plain loops and brute force, on random systems with every demand."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import open_archive, write_archive
from dbnpomdp.formats.systems.model import pack_system, unpack_system
from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.estimate import Recorder, mean_difference
from tests.solvers.systems.demanding import (
    BOTH,
    LOOK,
    MAKES,
    PLAIN,
    REPLACE,
    SURVEY,
    Plainly,
    demanding_system,
    with_limit,
)

seeds = st.integers(0, 10**6)
few = settings(max_examples=8, deadline=None, derandomize=True)
ONE = 1 + 1e-9
SETTINGS = s.ShieldSettings(), s.ShieldSettings(0.7, 3), s.ShieldSettings(0.9, 4, np.inf, False)


def steps_of(model, seed, eagerness=0.3):
    """Of a random policy: each step, with what the policy wanted, and the shield's reasons."""
    rng, start, said = np.random.default_rng(seed), s.Beliefs.at_start(model), []

    def policy(beliefs):
        shape = beliefs.row_of.shape
        wanted = (rng.integers(6, size=shape) * (rng.random(shape) < eagerness)).astype(np.int16)
        gains = rng.normal(0, 3, (*shape, 6)).astype(np.float32) if seed % 2 and eagerness else None
        found = s.enforced(beliefs, wanted.copy(), gains, SETTINGS[seed % 3 * bool(eagerness)])
        said[:] = wanted, found.reasons
        return found.actions

    for now in s.rollout(start, policy, s.ModelEnvironment(start, 2, seed)):
        yield now, *said


def some_episodes(now):
    return [(episode, Plainly(now.beliefs, episode)) for episode in (0, -1)]


def allowed(beliefs, episode):
    barred = s.barred_actions(beliefs)
    each = np.ones((len(beliefs.model), 6), bool) if barred is None else ~barred[episode]
    return list(product(*map(np.flatnonzero, each)))


@few
@given(seeds)
def test_sums_calls_and_spending_are_those_of_plain_loops(seed):
    model = demanding_system(seed, budget=True)
    limit, is_moved = model.demands.limit, model.chains[0].pool.depends_on_z(0)
    carried = {}
    for now, *_ in steps_of(model, seed):
        beliefs, actions = now.beliefs, now.actions
        for episode, plainly in some_episodes(now):
            for steps in (0, 1) if is_moved else (0, 1, 3):
                found = s.share_of_limit(beliefs, actions, steps)[episode]
                assert found == pytest.approx(plainly.share(actions[episode], steps), abs=1e-12)
            share = now.limited_sum[episode] * limit.margin / limit.limit
            assert share == pytest.approx(plainly.share(actions[episode], 0), abs=1e-12)
            calls, money = plainly.calls(actions[episode]), plainly.spending(actions[episode])
            assert np.flatnonzero(now.calls[episode]).tolist() == calls
            assert beliefs.spending(actions)[episode] == pytest.approx(money)
            assert (plainly.held, plainly.spent) == pytest.approx(carried.get(episode, (0, 0)))
            carried[episode] = sum(1 << call - 3 for call in calls if call >= 3), money[1]


@few
@given(seeds, st.sampled_from([0, 0.3]))
def test_surveys_are_in_time_and_closed_campaigns_are_never_called(seed, eagerness):
    model = demanding_system(seed, survey=True, closed=True, limit=bool(eagerness), must=False)
    every, closed, latest = model.demands.surveys.every[:, 0], model.campaigns.closed, -1
    for now, _, reasons in steps_of(model, seed, eagerness):
        step, is_made = now.beliefs.step, MAKES[now.actions, 0] > 0
        assert not (model.campaigns.needs[model.kinds, now.actions] & closed[step]).any()
        if not eagerness:  # then none is made while it can wait
            chance = step + 1 + bool(closed[min(step + 1, model.horizon - 1)] & 8)
            assert (latest + every < min(chance, model.horizon - 1))[is_made.any(axis=0)].all()
            assert np.array_equal(reasons == s.Reason.SURVEY, is_made)
        latest = np.where(is_made, step, latest)
        assert step == model.horizon - 1 or (step - latest < every).all()
        latest = latest if eagerness else latest[0]


def test_a_survey_that_is_overdue_is_joined_to_the_chosen_work_at_once():
    model = demanding_system(0, **PLAIN | {"survey": True, "limit": False})
    beliefs = s.Beliefs.at_start(model)
    beliefs.waited += 9
    actions = s.shielded(beliefs, np.int16([[0, LOOK, REPLACE]]))
    assert MAKES[actions[0]].tolist() == [[1, 0, 0], [1, 1, 0], [1, 0, 1]]


@few
@given(seeds)
def test_the_limit_is_kept_wherever_any_actions_keep_it(seed):
    model = demanding_system(seed)
    for now, *_ in steps_of(model, seed):
        for episode, plainly in some_episodes(now):
            ahead = (0, 1)[: model.horizon - now.beliefs.step]
            found = [plainly.share(now.actions[episode], steps) for steps in ahead]
            if max(found) > ONE:
                assert not (model.keeps_system_limit and found[0] > ONE)
                for actions in allowed(now.beliefs, episode):
                    shares = [plainly.share(actions, steps) for steps in ahead]
                    assert shares[0] > 0.999 or found[0] <= ONE
                    assert max(shares) > 0.999


def test_the_added_work_is_nearly_the_cheapest():
    paid = least = 0
    for seed in range(16):
        model = demanding_system(seed, budget=False, closed=False, survey=False)
        for now, *_ in steps_of(model, seed, eagerness=0):
            plainly, ahead = Plainly(now.beliefs), (0, 1)[: model.horizon - now.beliefs.step]
            each = sorted(allowed(now.beliefs, 0), key=plainly.price)
            safe = (one for one in each if all(plainly.share(one, n) <= 1 for n in ahead))
            if best := next(safe, None):
                paid, least = paid + plainly.price(now.actions[0]), least + plainly.price(best)
                assert any(best) or not now.actions[0].any()
    assert 100 < least <= paid < 1.03 * least


@few
@given(seeds)
def test_only_forced_work_passes_the_budget(seed):
    model = demanding_system(seed, budget=True, closed=False, limit=seed % 4 > 0)
    for now, wanted, reasons in steps_of(model, seed, eagerness=0.7):
        step, barred = now.beliefs.step, s.barred_actions(now.beliefs)
        amounts, ahead = (
            model.demands.budget.amounts[step : step + 2],
            (0, 1)[: model.horizon - step],
        )
        for episode, plainly in some_episodes(now):
            actions = now.actions[episode]
            spent, shares = plainly.spending(actions), [plainly.share(actions, n) for n in ahead]
            for i, year in product(range(len(model)), np.flatnonzero(spent > amounts * ONE)):
                kept = MAKES[actions[i]] * [[1, 1, 0], [0, 0, 1]][year]
                without = actions.copy()
                without[i] = MAKES.tolist().index(kept.tolist())
                if without[i] != actions[i]:
                    assert reasons[episode, i] & s.Reason.FORCED
                    is_barred = barred is not None and barred[episode, i, without[i]]
                    then = [plainly.share(without, n) for n in ahead]
                    assert is_barred or (then > np.maximum(shares, 1) / ONE).any()
            if not model.has_system_limit and barred is None:
                is_cut = ~model.actions.includes[actions, wanted[episode]]
                assert np.array_equal(is_cut, reasons[episode] == s.Reason.PUT_OFF)


def with_budget(amount, size=6):
    """Looks cost 1 each, and their divers 4."""
    model = demanding_system(1, size, **PLAIN | {"budget": True, "limit": False})
    set_ups = np.full((model.horizon, 3), 4.0)
    campaigns = replace(
        model.campaigns, cost=set_ups, next_cost=set_ups, needs=np.int32([16 * MAKES[:, 1]] * size)
    )
    work = np.zeros(model.demands.budget.work.shape)
    work[..., 1] = MAKES[:, 1]
    budget = s.Budget(np.full(model.horizon + 1, amount), work, campaigns.costs)
    return replace(model, campaigns=campaigns, demands=s.Demands(budget=budget))


@pytest.mark.parametrize(
    ("amount", "kept"), [(10, [0, 1, 2, 3, 4, 5]), (7.5, [1, 3, 4]), (6, [1, 4]), (5, []), (0, [])]
)
def test_the_least_gain_is_put_off_first_and_then_a_campaign_that_does_not_pay(amount, kept):
    beliefs, gains = s.Beliefs.at_start(with_budget(amount)), np.zeros((1, 6, 6), np.float32)
    gains[0, :, LOOK] = 1, 3, 0.5, 1.5, 2, 0.2
    found = s.enforced(beliefs, np.full((1, 6), LOOK, np.int16), gains)
    assert np.flatnonzero(found.actions).tolist() == kept
    assert np.array_equal(found.reasons == s.Reason.PUT_OFF, found.actions == 0)


def test_work_is_cut_down_to_a_cheaper_technique_where_that_loses_less():
    model = with_budget(8, size=3)
    model.demands.budget.work[..., 1] = MAKES[:, :2] @ [0.5, 3]
    gains = np.zeros((1, 3, 6), np.float32)
    gains[0, :, SURVEY], gains[0, :, LOOK] = 3, [5, 9, 4]
    found = s.enforced(s.Beliefs.at_start(model), np.full((1, 3), LOOK, np.int16), gains)
    assert found.actions.tolist() == [[SURVEY, LOOK, SURVEY]]


def sound(seed=2, size=12, **given):
    """Beliefs whose next step is just past the limit."""
    model = demanding_system(seed, size, **PLAIN | given)
    idle = np.zeros((1, size), np.int16)
    share = s.share_of_limit(s.Beliefs.at_start(model), idle, 1)[0]
    return s.Beliefs.at_start(with_limit(model, 0.98 * share * model.demands.limit.limit)), idle


def test_added_work_lasts_as_long_as_it_is_asked_to():
    (beliefs, idle), prices = sound(), []
    for asked in (
        s.ShieldSettings(),
        s.ShieldSettings(0.8),
        s.ShieldSettings(0.8, 2, np.inf),
        s.ShieldSettings(0.8, 3, np.inf),
    ):
        found, plainly = s.enforced(beliefs, idle.copy(), settings=asked), Plainly(beliefs)
        assert plainly.share(found.actions[0], asked.lookahead) <= asked.share
        reason = s.Reason.AHEAD if prices else s.Reason.SYSTEM_LIMIT
        assert np.array_equal(found.reasons, reason * (found.actions > 0))
        prices.append(plainly.price(found.actions[0]))
    assert (np.diff(prices) > 0).all()
    by_cost_per_step = s.shielded(beliefs, idle.copy(), settings=s.ShieldSettings(0.8, 3))
    assert (
        plainly.price(by_cost_per_step[0])
        == prices[1 + np.argmin(np.divide(prices[1:], [1, 2, 3]))]
    )


def test_a_campaign_that_the_limit_calls_is_judged_with_all_that_it_allows():
    beliefs, idle = sound()
    model, needs_divers = beliefs.model, beliefs.model.campaigns.needs[:, LOOK] == 16
    gains = -model.costs[0].prices[:1].astype(np.float32)
    assert beliefs.calls(s.enforced(beliefs, idle.copy(), gains).actions) == 8
    gains[0, needs_divers, LOOK] = 0.9 * model.campaigns.costs[0, 4] / needs_divers.sum()
    found = s.enforced(beliefs, idle.copy(), gains)
    assert np.array_equal(found.actions[0] == LOOK, needs_divers)
    assert not found.forced[0, needs_divers].any()
    assert not s.enforced(beliefs, idle.copy(), gains, s.ShieldSettings(lookahead=0)).actions.any()


def test_of_very_many_kinds_of_campaign_only_those_are_called_that_are_needed():
    beliefs, idle = sound()
    set_ups = np.full((beliefs.model.horizon, 12), 50.0)
    needs = np.int32(np.outer(1 << np.arange(12), np.arange(6) > 0))
    campaigns = s.Campaigns(set_ups, None, needs, None, tuple("abcdefghijkl"), ("campaign",) * 12)
    beliefs = s.Beliefs.at_start(replace(beliefs.model, campaigns=campaigns))
    actions = s.shielded(beliefs, idle.copy())
    assert np.count_nonzero(actions) == 1
    assert s.share_of_limit(beliefs, actions, 1) <= 1


def test_added_work_calls_no_campaign_before_its_share_is_near():
    beliefs, idle = sound()
    beliefs = s.Beliefs.at_start(with_limit(beliefs.model, 1.1 * beliefs.model.demands.limit.limit))
    assert not s.shielded(beliefs, idle.copy(), settings=s.ShieldSettings(1, 4, np.inf)).any()
    idle[0, 0] = BOTH
    more = s.shielded(beliefs, idle.copy(), settings=s.ShieldSettings(1, 2, np.inf))
    assert np.count_nonzero(more) > 1
    assert beliefs.calls(more) == beliefs.calls(idle)


def test_work_lasts_until_a_closed_campaign_can_be_had_again():
    beliefs, idle = sound(finding=True)
    closed = np.int32([0, 24, 0, 0, 0, 0, 0])
    model = replace(beliefs.model, campaigns=replace(beliefs.model.campaigns, closed=closed))
    plainly = Plainly(beliefs)
    assert plainly.share(s.shielded(beliefs, idle.copy())[0], 2) > 1
    assert plainly.share(s.shielded(s.Beliefs.at_start(model), idle.copy())[0], 2) <= 1


def test_where_nothing_keeps_the_limit_only_material_work_is_done():
    model = demanding_system(3, **PLAIN | {"finding": True})
    limit = replace(model.demands.limit, weights=np.array([1, 1e-6, 1]), limit=1e-3)
    start = s.Beliefs.at_start(model := replace(model, demands=s.Demands(limit)))
    own = np.full((4, len(model.factor)), 0.25)
    beliefs = s.Beliefs.of(model, 0, start.weights[0], [1, 1, 0], [own] * 3)
    actions = s.shielded(beliefs, np.zeros((1, 3), np.int16))
    assert actions.tolist() == [[REPLACE, 0, BOTH]]
    assert not model.keeps_system_limit


def with_chances(model, chances, weights, limit, blocks):
    """The beliefs of components that have failed with these chances, and are otherwise new."""
    own = replace(model.demands.limit, weights=np.array(weights, float), limit=limit, margin=1)
    model = replace(model, demands=model.demands._replace(limit=own))
    each = [np.outer([1 - p, 0, 0, p], np.ones(len(model.factor))) for p in chances]
    return s.Beliefs.of(model, 0, model.factor.weights, blocks, each)


@pytest.mark.parametrize(("share", "is_demanded"), [(0.8, False), (1.2, True)])
@pytest.mark.parametrize("is_wanted", [False, True])
def test_a_repair_is_demanded_of_a_lost_limit_only_for_much_of_it(share, is_demanded, is_wanted):
    model = demanding_system(3, **PLAIN | {"finding": True, "budget": True})
    budget = replace(model.demands.budget, amounts=np.zeros(model.horizon + 1))
    model = replace(model, demands=model.demands._replace(budget=budget))
    relief = share * model.work_costs[1][0, 1, REPLACE] / model.limit_penalty[0]
    beliefs = with_chances(model, [1, 1, 1], [9, relief, 9], 1, [1, 1, 0])
    gains = np.zeros((1, 3, 6), np.float32)
    gains[0, 1, REPLACE] = 1 if is_wanted else -0.01  # its later gain nearly pays for it
    found = s.enforced(beliefs, np.int16([[0, REPLACE * is_wanted, 0]]), gains)
    assert found.actions[0, :2].tolist() == [REPLACE, REPLACE * is_demanded]
    assert found.forced[0, 1] == is_demanded


def with_no_crane(model):
    closed = np.full(model.horizon, 4, np.int32)
    return replace(model, campaigns=replace(model.campaigns, closed=closed))


@pytest.mark.parametrize("rest", [0.9, 1.1])
def test_beside_a_failure_that_must_wait_the_rest_is_only_kept_within_the_limit(rest):
    model, idle = with_no_crane(demanding_system(3, 6, **PLAIN)), np.zeros((1, 6), np.int16)
    chances, others = [1] + [0.05] * 5, [1] * 5
    limit = s.share_of_limit(with_chances(model, chances, [0, *others], 1, [0] * 6), idle, 1)[0]
    mended, failed = (
        with_chances(model, chances, [weight, *others], limit / rest, [0] * 6) for weight in (0, 50)
    )
    actions = s.shielded(failed, idle.copy())
    assert np.array_equal(actions, s.shielded(mended, idle.copy()))
    assert actions.any() == (rest > 1)


@pytest.mark.parametrize(
    ("chance", "waited", "left"),
    [(1, 0, [0]), (1, 2, [0, SURVEY]), (1, 3, [SURVEY]), (0.7, 0, [0, SURVEY, LOOK, BOTH])],
)
def test_a_known_failure_that_must_wait_gets_only_its_surveys(chance, waited, left):
    model = with_no_crane(demanding_system(3, **PLAIN | {"survey": True, "must": True}))
    model.demands.surveys.every[:] = 4
    beliefs = with_chances(model, [chance, 0, 0], [1] * 3, np.inf, [1, 0, 0])
    beliefs.waited[0, 0] = waited
    allowed = [np.flatnonzero(~one).tolist() for one in s.barred_actions(beliefs)[0]]
    assert allowed[:2] == [left, [0, SURVEY, LOOK, BOTH]]


@pytest.mark.parametrize(("gain", "next_year", "instead"), [(50, 99, LOOK), (2, 99, 0), (50, 0, 0)])
def test_a_repair_that_is_put_off_gives_way_to_an_inspection_that_pays(gain, next_year, instead):
    model = demanding_system(0, **PLAIN | {"budget": True, "limit": False})
    model.demands.budget.amounts[:2] = 0, next_year
    model.campaigns.costs[0, 3:] = 3
    gains = np.zeros((1, 3, 6), np.float32)
    gains[0, 0, [LOOK, REPLACE]] = gain, 99
    found = s.enforced(s.Beliefs.at_start(model), np.int16([[REPLACE, 0, 0]]), gains)
    assert found.actions.tolist() == [[instead, 0, 0]]
    assert found.reasons.tolist() == [[s.Reason.PUT_OFF, 0, 0]]


def test_a_group_that_needs_two_repairs_before_either_helps_gets_both():
    model = demanding_system(0, **PLAIN | {"group": True})
    group = s.Group.k_out_of_n("", model.kinds, 0, np.zeros(model.horizon))
    limit = s.SystemLimit(np.zeros(3), np.ones(1), 0.5)
    model = replace(model, groups=(group,), demands=s.Demands(limit))
    failed, new = (np.eye(4)[:, [state] * len(model.factor)] for state in (3, 0))
    beliefs = s.Beliefs.of(model, 0, model.factor.weights, [0] * 3, [failed, new, failed])
    assert model.keeps_system_limit
    assert s.shielded(beliefs, np.zeros((1, 3), np.int16)).tolist() == [[REPLACE, 0, REPLACE]]


def test_compliance_is_counted_and_the_penalty_is_in_no_stated_cost():
    model = demanding_system(5, finding=True, budget=True)
    start, seen = s.Beliefs.at_start(model), []
    environment = s.ModelEnvironment(start, 12, 0)
    weights, recorder = environment.weights, Recorder(start, environment.weights)

    def careless(beliefs):
        return np.full(beliefs.row_of.shape, BOTH * (beliefs.step % 3 == 2), np.int16)

    def note(now, decision):
        recorder(now, decision)
        each = [(Plainly(now.beliefs, n), one) for n, one in enumerate(now.actions)]
        seen.append([(one.share(done, 0), one.spending(done)[1]) for one, done in each])

    batch = s.run_batch(start, careless, environment, note)
    estimate, (shares, spent) = s.Estimate.of([(batch, recorder)]), np.moveaxis(seen, 2, 0)
    found, excess = (
        estimate.compliance,
        np.maximum(spent - model.demands.budget.amounts[1:, None], 0),
    )
    assert 0 < found.past_limit.mean() < 1
    assert found.past_limit == pytest.approx((shares > 1) @ weights)
    assert found.ever_past_limit == pytest.approx((shares > 1).any(axis=0) @ weights)
    assert excess.any()
    assert found.excess[1:] == pytest.approx(excess @ weights)
    assert found.ever_over_budget == pytest.approx(excess.any(axis=0) @ weights)
    discounts = 0.95 ** np.arange(model.horizon)
    penalty, twice = (
        discounts @ (model.limit_penalty * found.past_limit),
        discounts @ found.excess[:-1],
    )
    assert estimate.penalty == pytest.approx(penalty + twice)
    assert s.mean_cost([batch]) == pytest.approx(estimate.value + penalty + twice)
    unlimited = s.Beliefs.at_start(with_limit(model, np.inf))
    other = s.run_batch(unlimited, careless, environment)
    assert mean_difference([batch], [other])[0] == pytest.approx(penalty)
    assert mean_difference([batch], [other], penalised=False)[0] == pytest.approx(0)


def test_with_no_horizon_the_demands_bind_in_a_late_step_as_in_the_first():
    model = replace(demanding_system(0, **PLAIN | {"budget": True}), is_endless=True)
    early, gains = s.Beliefs.at_start(model), np.tile(np.float32([0, 0, 0, 0, 50, 0]), (1, 3, 1))
    money = replace(model.demands.budget, amounts=np.ones(model.horizon + 1))
    early.model = replace(model, demands=model.demands._replace(budget=money))
    first, late = (
        s.enforced(replace(early, step=step), np.full((1, 3), REPLACE, np.int16), gains)
        for step in (0, model.horizon + 5)
    )
    assert (first.reasons & s.Reason.PUT_OFF).any() and np.array_equal(first, late)


def test_a_stored_system_with_more_campaigns_than_the_kernels_hold_is_refused():
    model, names = demanding_system(0, **PLAIN), tuple("abcdefghijklmnopqrst")
    costs = np.ones((model.horizon, len(names)))
    many = replace(model, campaigns=s.Campaigns(costs, costs, names=names, terms=names))
    for damaged in (many, with_limit(model, 0.0)):
        with pytest.raises(InputError):
            unpack_system(pack_system(damaged))


def test_an_infinite_limit_and_budget_are_stored_and_bind_nothing(tmp_path):
    model = demanding_system(4, survey=True, closed=True, budget=True, limit=False, must=False)
    budget = replace(model.demands.budget, amounts=np.full(model.horizon + 1, np.inf))
    model = replace(model, demands=model.demands._replace(budget=budget))
    write_archive(tmp_path / "model.zip", "model", pack_system(model))
    with open_archive(tmp_path / "model.zip") as archive:
        again = unpack_system(archive.content)
    assert again.demands.limit.limit == again.demands.budget.amounts.min() == np.inf
    for (now, _, reasons), (other, *_) in zip(steps_of(again, 1), steps_of(model, 1), strict=True):
        assert np.array_equal(now.actions, other.actions)
        assert reasons.max() <= s.Reason.SURVEY


@pytest.mark.parametrize(
    ("spent", "expires", "gain", "held", "is_made"),
    [(9, True, 99, 4, True), (0, True, 99, 4, False), (9, False, 99, 4, False),
     (9, True, 1, 4, False), (9, True, 99, 0, False)],
)  # fmt: skip
def test_a_repair_that_cannot_wait_is_made_in_a_year_past_its_budget(
    spent, expires, gain, held, is_made
):
    model = with_limit(demanding_system(2, **PLAIN | {"finding": True, "budget": True}), 1e3)
    budget = replace(model.demands.budget, amounts=np.ones(model.horizon + 1))
    forgetful = [replace(c, next_block=c.next_block * (np.arange(6) > 0)[:, None].astype("i4"))
                 for c in model.chains]  # fmt: skip
    chains = tuple(forgetful) if expires else model.chains
    model = replace(model, chains=chains, demands=model.demands._replace(budget=budget))
    beliefs = s.Beliefs.of(model, 1, model.factor.weights, [1] * 3, [c.initial for c in chains])
    beliefs.spent[:], beliefs.held[:] = spent, held
    gains = np.zeros((1, 3, 6), np.float32)
    gains[0, 0, REPLACE] = gain
    actions, reasons = s.enforced(beliefs, np.int16([[REPLACE, 0, 0]]), gains)
    assert actions.tolist() == [[REPLACE * is_made, 0, 0]]
    assert reasons[0, 0] == (s.Reason.CANNOT_WAIT if is_made else s.Reason.PUT_OFF)
