"""Lower bounds under demands: below brute force, and near it wherever they should lose nothing."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.pool import PoolBuilder
from dbnpomdp.solvers.systems.bounds.calendars import calendar_bound
from dbnpomdp.solvers.systems.bounds.duals import best_prices
from dbnpomdp.solvers.systems.bounds.proving import Jobs, least_cost, lower_bound
from dbnpomdp.solvers.systems.bounds.relaxation import relaxed
from dbnpomdp.solvers.systems.bounds.resources import Resources
from dbnpomdp.solvers.systems.evaluation import Evaluator
from tests.solvers.systems.demanded_optimum import drawn_start, optimum
from tests.solvers.systems.test_bounds import UNTIMED, alone
from tests.solvers.systems.test_product import bounds_by_room

NO_DEMANDS = dict.fromkeys(["limit", "closed", "survey", "budget", "must", "group"], False)


def check_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    start = drawn_start(seed, limit=rng.random() < 0.4, **({"finding": False} if seed % 4 else {}))
    best, relaxation = optimum(start, is_strict=False) + 1e-9, relaxed(start)
    assert max(least_cost(start), alone(relaxation), *bounds_by_room(start, [900])) <= best
    if not any(one.is_moved_by_z for one in relaxation.components):
        assert calendar_bound(relaxation, UNTIMED, 2) <= best
    if (resources := Resources.of(start, relaxation)).exist:
        prices, proved = best_prices(resources, UNTIMED)
        assert max(proved, alone(resources.priced(prices))) <= best


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_brute_force_lies_above_every_bound(seed):
    check_against_brute_force(seed)


@pytest.mark.parametrize("seed", range(4))
def test_one_component_loses_nothing_by_its_surveys_and_closed_campaigns(seed):
    start = drawn_start(seed, 1, 5, known_z=True, **NO_DEMANDS | {"survey": True, "closed": True})
    best = optimum(start, is_strict=True)
    assert 0 < least_cost(start) < alone(relaxed(start)) == pytest.approx(best, rel=0.003)
    assert max(bounds_by_room(start, [60] * 3)) == pytest.approx(best, rel=0.003)


def flooding(start):
    """Only a failed component fails a survey, which alone leads to block 1. It stays there."""
    chains = []
    for chain in start.model.chains:
        vectors = np.vstack([chain.pool.vectors, [1, 1, 1, 0.05], [0, 0, 0, 0.95]])
        plain = len(chain.pool.vectors)
        likelihood, after = chain.likelihood.copy(), chain.next_block.copy()
        likelihood[:, [1, 3]], after[0, 2] = [plain, plain + 1], 0
        quantities = np.where(chain.quantities < plain, chain.quantities, chain.quantities + 2)
        tables = {"likelihood": likelihood, "next_block": after, "quantities": quantities}
        chains.append(replace(chain, pool=replace(chain.pool, vectors=vectors), **tables))
    return replace(start, model=replace(start.model, chains=tuple(chains)))


@pytest.mark.parametrize("seed", [0, 2])
def test_a_repair_counts_as_compulsory_only_where_a_finding_proves_the_failure(seed):
    traits = NO_DEMANDS | {"survey": True, "must": True, "finding": False}
    start = flooding(drawn_start(seed, 1, 5, known_z=True, **traits))
    free = replace(start, model=replace(start.model, corrective=None))
    assert 1.005 * optimum(free, False) < alone(relaxed(start)) <= optimum(start, False) + 1e-9
    # A detection of a mere crack leads to block 1 too.
    start = drawn_start(seed, 1, 5, known_z=True, **traits)
    assert relaxed(start).components[0].chain.admissible.all()


@pytest.mark.parametrize("seed", [0, 2, 6])
def test_all_values_of_z_share_a_solve_once_renewals_end_the_risk(seed):
    start = drawn_start(seed, **NO_DEMANDS | {"survey": True, "moved": False, "finding": False})
    chains = []
    for chain in start.model.chains:  # a new part's state depends on z
        scales = np.linspace(0.5, 1, chain.pool.factors)
        pool = PoolBuilder(4, chain.pool.factors)
        numbers = [pool.vector(chain.pool.vector(n)) for n in range(len(chain.pool.vectors))]
        assert numbers == [*range(len(numbers))]
        pool.move([pool.matrix(chain.pool.written_out(0))])
        pool.move([pool.matrix([np.tile([p, 0, 1 - p, 0], (4, 1)) for p in scales])])
        chains.append(replace(chain, pool=pool.pool()))
    start = replace(start, model=replace(start.model, chains=tuple(chains)))
    whole = relaxed(start)
    cut = replace(whole, components=tuple(one.until_z_moves_it() for one in whole.components))
    assert not any(one.is_moved_by_z for one in cut.components)
    assert least_cost(start) < alone(cut) <= optimum(start, is_strict=False) + 1e-9


WEAR = np.diag([0.85, 0.8, 0.75, 1]) + np.diag([0.15, 0.2, 0.25], 1)
MOVES = np.array([WEAR, WEAR[[0, 0, 1, 3]], WEAR[[0, 0, 0, 0]]])
WORK, HARM = np.array([0, 1.0, 6]), np.array([0, 0.1, 0.6, 4])


def bridges(sizes, horizon, money=math.inf, limit=math.inf):
    """Each shows its condition, and begins in that of its number, modulo 3."""
    pool, states, count = PoolBuilder(1, 1), np.arange(4, dtype=np.int32), len(sizes)
    numbers = np.vectorize(lambda p: pool.vector(np.array([p])), [np.int32])
    likelihood, worst = numbers(MOVES.swapaxes(0, 1)).copy(), np.outer(states == 3, [1.0, 1, 0])
    quantities = numbers(np.dstack([worst, 0 * worst, HARM[:, None] * [1, 1, 0]]))
    chain = s.Chain(
        np.ones((1, 1)), 0, pool.pool(), np.ones((4, 3), bool), np.full((4, 3, 4), s.NONE, "i4"),
        likelihood, np.tile(states, (4, 3, 1)), quantities, 0 * states + s.NONE, states,
    )  # fmt: skip
    by_size, kinds = np.tile(sizes[:, None], (horizon, 1, 1)), np.arange(count, dtype=np.int32)
    work = np.stack([by_size * WORK, by_size * WORK * 0], axis=-1)
    budget = s.Budget(np.full(horizon + 1, money * sizes.sum()), work, np.zeros((horizon, 1)))
    demands = s.Demands(budget=budget)
    if limit < math.inf:
        demands = s.Demands(s.SystemLimit(sizes, np.zeros(0), 2 * limit * sizes.sum(), 2.0))
    pairs = (None, None), (None, "mend"), (None, "rebuild")
    model = s.SystemModel(
        kinds, 0 * kinds, (chain,), s.CommonFactor.for_correlation(0),
        s.Actions({}, {"mend": s.Repair(False), "rebuild": s.Repair()}, pairs),
        (s.Cost("work", by_size * WORK), s.Cost("harm", by_size * (limit == math.inf), 2)),
        s.Campaigns(np.zeros(horizon)), (), s.Limits(np.ones(count)), 0.95, demands=demands,
    )  # fmt: skip
    return s.Beliefs.of(model, 0, np.ones(1), kinds % 3, [np.ones((1, 1))] * count)


def in_the_mean(sizes, horizon, money=None, limit=None):
    """The optimum if the amounts bind only on average: a linear program in the flows."""
    steps, worst = sparse.eye_array(horizon), np.outer(np.arange(4) == 3, [1.0, 1, 0]).ravel()
    balance = sparse.kron(steps, np.kron(np.eye(4), np.ones(3)))
    balance -= sparse.kron(sparse.eye_array(horizon, k=-1), MOVES.swapaxes(0, 1).reshape(12, 4).T)
    first = np.bincount(np.arange(len(sizes)) % 3, sizes, 4 * horizon)
    costs = WORK + HARM[:, None] * [1, 1, 0] * (limit is None)
    used = sparse.kron(steps, (np.tile(WORK, 4) if money else worst)[None])
    most = np.full(horizon, (money or limit) * sizes.sum())
    return optimize.linprog(
        np.outer(0.95 ** np.arange(horizon), costs).ravel(), used, most, balance, first
    ).fun


@pytest.mark.parametrize("amount", [{"money": 0.12}, {"limit": 0.1}])
def test_many_components_of_their_own_sizes_get_the_lagrangian_bound(amount):
    sizes = np.random.default_rng(0).lognormal(size=300)
    start, best = bridges(sizes, 12, **amount), in_the_mean(sizes, 12, **amount)
    assert len(relaxed(start).components) == 1
    evaluator = Evaluator(start)
    lower = lower_bound(start, evaluator, (), Jobs.on_threads(evaluator, 1), 1)
    assert 1.1 * alone(relaxed(start)) < 0.995 * best < lower <= best * (1 + 1e-9)


def test_work_that_may_be_forced_is_not_priced():
    """With no money, all that is left is to rebuild each bridge when it must be."""
    start = bridges(np.ones(3), 6, money=0.0)
    must = s.Corrective(0.5, np.array([[False, False, True]] * 3), np.full(3, 2, np.int32))
    start = replace(start, model=replace(start.model, corrective=must))
    values, forced = np.zeros(4), [0, 0, 0, 2]
    for _ in range(6):
        values = WORK[forced] + HARM * [1, 1, 1, 0] + 0.95 * MOVES[forced, range(4)] @ values
    proved = best_prices(Resources.of(start, relaxed(start)), UNTIMED)[1]
    assert 0.99 * values[:3].sum() < proved <= values[:3].sum() + 1e-9


def test_nearly_alike_kinds_share_a_solve_at_their_lowest_prices():
    start = bridges(np.linspace(1, 2, 30), 4)
    work, harm = start.model.costs
    harm = harm._replace(prices=harm.prices * np.linspace(1, 1.02, 30)[:, None])
    start = replace(start, model=replace(start.model, costs=(work, harm), demands=s.Demands()))
    values = np.zeros((30, 4))
    for _ in range(4):
        now = work.prices[0, :, None] + harm.prices[0, :, None] * HARM[:, None] * [1, 1, 0]
        values = (now + 0.95 * np.einsum("ast,kt->ksa", MOVES, values)).min(axis=2)
    best, relaxation = values[range(30), np.arange(30) % 3].sum(), relaxed(start)
    assert len(relaxation.components) < 10
    assert 0.99 * best < alone(relaxation) <= best
