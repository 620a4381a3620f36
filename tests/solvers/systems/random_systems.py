"""Random systems with every kind of coupling, and their optimum over all joint histories."""

from functools import reduce
from itertools import product

import numpy as np

from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.pool import ONE, ZERO, PoolBuilder

ACTIONS = s.Actions(
    {"look": 2}, {"replace": s.Repair()}, ((None, None), ("look", None), (None, "replace"))
)
STATES, BLOCKS = 3, 2


def random_chain(rng, factors, moved_by_z, needs_finding):
    """Block 1 follows a detection. Ages are steps, and a replacement fills its step."""
    pool, steps = PoolBuilder(STATES, factors), rng.uniform(0.05, 0.5, (factors, 2))
    steps = steps if moved_by_z else steps[:1].repeat(factors, axis=0)
    wears = [np.diag([1 - a, 1 - b, 1]) + np.diag([a, b], 1) for a, b in steps]
    wear = pool.move([pool.matrix(wears)])
    reset = pool.move([pool.matrix(np.tile([0.9, 0.1, 0], (STATES, 1)))])
    detection = np.sort(rng.uniform(0, 1, STATES))
    seen = [[ONE, ZERO], [pool.vector(1 - detection), pool.vector(detection)], [ONE, ZERO]]
    aging = [pool.vector(np.eye(STATES)[2]), pool.vector(np.outer([0, 1, 0], steps[:, 1]))]
    quantities = pool.final(np.array([[aging, aging, [ZERO, ZERO]]] * BLOCKS))
    return s.Chain(
        np.ascontiguousarray(rng.dirichlet([4, 2, 0.3], factors).T),
        0,
        pool.pool(),
        np.array([[True, True, not needs_finding], [True] * 3]),
        np.int32([[[wear] * 2, [wear] * 2, [reset] * 2]] * BLOCKS),
        np.int32([seen] * BLOCKS),
        np.int32([[[0, 0], [0, 1], [0, 0]], [[1, 1], [0, 1], [0, 0]]]),
        quantities,
        np.full(BLOCKS, s.NONE, np.int32),
        np.arange(BLOCKS, dtype=np.int32),
    )


def random_system(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.choice([2, 3], p=[0.8, 0.2]))
    horizon, factors = 6 - size, int(rng.choice([1, 3]))
    traits = "unlike", "moved", "finding", "next", "group", "limit", "margins", "must"
    has = {trait: rng.random() < 0.5 for trait in traits}
    kinds = np.int32(np.arange(size) > 0) * has["unlike"]
    count = kinds.max() + 1
    chains = tuple(random_chain(rng, factors, has["moved"], has["finding"]) for _ in range(count))
    work = rng.uniform(0.5, 1.5, (horizon, count, 3)) * [0, 0.3, 4] - rng.choice([0, 1])
    costs = s.Cost("work", work), s.Cost("risk", rng.uniform(0, 40, (horizon, count, 1)), s.FAILING)
    setup = rng.uniform(-0.3, 4, (2, horizon))
    by_count = rng.permuted(np.sort(rng.random((3, size + 1))), axis=0)[0]
    by_count = [by_count, by_count[::-1], rng.permutation(by_count)][rng.integers(3)]
    members, credited = np.arange(size, dtype=np.int32), (s.FAILED,)[: rng.integers(2)]
    group = s.Group("", members, rng.uniform(-5, 30, horizon), by_count, credited=credited)
    margins = rng.uniform(1, 1.5, (count, 2, horizon + 1)) if has["margins"] else None
    must = s.Corrective(0.15, np.array([[False, True]] * count), np.ones(count, np.int32))
    return s.SystemModel(
        np.int32(kinds),
        np.arange(count, dtype=np.int32),
        chains,
        s.CommonFactor(np.linspace(-1, 1, factors), rng.dirichlet(np.full(factors, 3))),
        ACTIONS,
        costs,
        s.Campaigns(setup[0], setup[1] if has["next"] else None),
        (group,) * has["group"],
        s.Limits(rng.uniform(0.03, 0.15, count) if has["limit"] else np.ones(count), margins),
        0.9,
        must if has["must"] else None,
    )


def _histories(start, component):
    """For each step, the blocks, renewals, last actions and ``masses[history, state, z]``."""
    chain, factors = start.model.chain(component), range(len(start.model.factor))
    ways = list(product(range(3), range(2)))
    operators = np.array([
        [[chain.operator(block, *way, z).toarray() for z in factors] for way in ways]
        for block in range(BLOCKS)
    ])  # fmt: skip
    blocks, renewals = start.blocks()[:, component], start.renewals[:, component]
    masses, actions = start.rows.conditional[start.row_of[:, component], :STATES], np.zeros(1, int)
    for _ in range(start.step, start.model.horizon):
        yield blocks, renewals, actions, masses
        masses = np.einsum("hsz,hwzst->hwtz", masses, operators[blocks])
        masses, actions = masses.reshape(-1, *masses.shape[2:]), np.arange(6 * len(blocks)) % 6 // 2
        blocks, renewals = chain.next_block[blocks].ravel(), renewals.repeat(6) + (actions == 2)


def optimum(start):
    """Tables have the axes (history, action) for each component, and are not normalised."""
    model, size, later = start.model, len(start.model), None
    trees = list(zip(*(_histories(start, n) for n in range(size)), strict=True))

    def spread(table, n):
        return table.reshape(
            (1, 1) * n + table.shape[:2] + (1, 1) * (size - 1 - n) + table.shape[2:]
        )

    def mean(tables):
        return reduce(np.multiply, [spread(t, n) for n, t in enumerate(tables)]) @ start.weights[0]

    def any_of(flags):
        return reduce(np.logical_or, [spread(one, n) for n, one in enumerate(flags)])

    for step, now in reversed([*enumerate(trees, start.step)]):
        sure = [one[3].sum(axis=1)[:, None] for one in now]
        chance, total, amounts = mean(sure), 0, []
        for n, (blocks, renewals, _, masses) in enumerate(now):
            chain, kind = model.chain(n), model.kinds[n]
            table = np.array([[chain.amounts(b, a) for a in range(3)] for b in range(BLOCKS)])
            amounts.append(np.einsum("hsz,haqsz->qhaz", masses, table[blocks]))
            failed, failing = (mean([*sure[:n], one, *sure[n + 1 :]]) for one in amounts[n])
            work, risk = (cost.prices[step, kind][None] for cost in model.costs)
            total = total + chance * spread(work, n) + risk * failing
            permitted = spread(chain.admissible[blocks], n)
            if model.corrective:
                must = failed.take([0], 2 * n + 1) > model.corrective.probability * chance
                permitted = np.where(must, spread(np.arange(3)[None] == 2, n), permitted)
            hazards = failing / np.maximum(chance - failed, 1e-300)
            if model.limits.margins is not None:
                hazards *= spread(
                    model.limits.margins[kind, np.minimum(renewals, 1), step, None], n
                )
            least = np.where(permitted, hazards, np.inf).min(axis=2 * n + 1, keepdims=True)
            limit = model.limits.by_kind[kind] if model.limits.exist else np.inf
            total = total + np.where(permitted & (hazards <= np.maximum(limit, least)), 0, np.inf)
        for group, counted in product(model.groups, product((0, 1), repeat=size)):
            for sign, quantities in group.parts:
                ins = [own[list(quantities)].sum(axis=0) for own in amounts]
                parts = [p if c else one - p for c, p, one in zip(counted, ins, sure, strict=True)]
                total = total + sign * group.cost[step] * group.by_count[sum(counted)] * mean(parts)
        looks, repairs = (any_of([np.arange(3)[None] == a] * size) for a in (1, 2))
        if model.campaigns.next_cost is None:
            total = total + chance * model.campaigns.cost[step, 0] * (looks | repairs)
        else:
            is_held = any_of([one[2][:, None] == 1 for one in now])
            is_held = is_held | (step == start.step and (start.held > 0)[0])
            total = total + chance * (
                model.campaigns.costs[step, 0] * (repairs & ~is_held)
                + model.campaigns.costs[step, 1] * looks
            )
        if later is not None:
            later = later.reshape([k for one in now for k in (len(one[0]), 3, 2)])
            total = total + model.discount * later.sum(axis=tuple(range(2, 3 * size, 3)))
        later = total.min(axis=tuple(range(1, 2 * size, 2)))
    return later.item()
