"""For the systems of ``demanding``: the optimum over all joint histories, and a policy's cost."""

from dataclasses import replace
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp import system as s
from dbnpomdp.pomdp.system.beliefs import BY_EPISODE
from tests.solvers.systems.demanding import MAKES, demanding_system

ACTIONS = range(len(MAKES))


def _histories(start, n):
    """By step: blocks, last actions, waits, ``masses[history, state, z]`` and the children."""
    model, chain = start.model, start.model.chain(n)
    factors, wait = range(len(model.factor)), start.waited[0, n].sum()
    steps = {
        place: np.array([chain.operator(*place, z).toarray() for z in factors])
        for place in np.ndindex(chain.move.shape)
    }
    now = [(start.blocks()[0, n], 0, wait, start.rows.conditional[start.row_of[0, n]])]
    for step in range(start.step, model.horizon):
        later, children = [], np.full((len(now), len(ACTIONS), 2), -1)
        for h, a, f in np.ndindex(children.shape) if step + 1 < model.horizon else ():
            block, _, wait, masses = now[h]
            after = np.einsum("sz,zst->tz", masses, steps[block, a, f])
            if after.any():
                children[h, a, f] = len(later)
                later.append(
                    (chain.next_block[block, a, f], a, (wait + 1) * (1 - MAKES[a, 0]), after)
                )
        yield *map(np.array, zip(*now, strict=True)), children
        now = later


def optimum(start, is_strict):  # noqa: C901  # one plain loop
    """Tables have the axes (history, action) for each component, and are not normalised.

    If it ``is_strict``, the limit and the budget are kept after every history, or the cost is
    infinite. If not, it has all the freedom that the shield leaves, and more.
    """
    model, size, later = start.model, len(start.model), None
    (limit, surveys, budget), campaigns = model.demands, model.campaigns
    by_action, everyone = tuple(range(1, 2 * size, 2)), range(size)

    def spread(table, n):
        return table.reshape(
            (1, 1) * n + table.shape[:2] + (1, 1) * (size - 1 - n) + table.shape[2:]
        )

    def mean(tables):
        return reduce(np.multiply, map(spread, tables, everyone)) @ start.weights[0]

    def bits(calls):
        return calls[..., None] >> np.arange(6) & 1

    trees = list(zip(*(_histories(start, n) for n in everyone), strict=True))
    for step, now in reversed([*enumerate(trees, start.step)]):
        sure = [one[3].sum(axis=1)[:, None] for one in now]
        chance, total, down, figure, calls, held, money = mean(sure), 0, [], 0, 0, 0, 0
        allowed, spent = True, 0
        for n, (blocks, last, waits, masses, _) in enumerate(now):
            chain, kind = model.chain(n), model.kinds[n]
            table = np.array([[chain.amounts(b, a) for a in ACTIONS] for b in range(2)])
            amounts = np.einsum("hsz,haqsz->qhaz", masses, table[blocks])
            failed, failing = (mean([*sure[:n], one, *sure[n + 1 :]]) for one in amounts)
            work, risk = (cost.prices[step, kind][None] for cost in model.costs)
            total = total + chance * spread(work, n) + risk * failing
            figure, needs = figure + limit.weights[kind] * (failed + failing), campaigns.needs[kind]
            down.append(amounts.sum(axis=0))
            calls, held = calls | spread(needs[None], n), held | spread(needs[last, None], n) >> 3
            is_open = needs & (0 if campaigns.closed is None else campaigns.closed[step]) == 0
            own = spread(chain.admissible[blocks] & is_open, n)
            if model.corrective and is_open[4]:
                must = failed.take([0], 2 * n + 1) > model.corrective.probability * chance
                own = np.where(must, spread((is_open & (MAKES[:, 2] > 0))[None], n), own)
            if surveys and step <= surveys.last:
                own = own & spread(
                    (waits[:, None] + 1 < surveys.every[kind]) | (MAKES[:, 0] > 0), n
                )
            allowed = allowed & own
            if budget:
                money = money + spread(budget.work[step, kind][None], n)
                spent = spent + spread(budget.work[step - 1, kind, last, 1][:, None], n)
        for group, weight in zip(model.groups, limit.group_weights, strict=True):
            for counted in product((0, 1), repeat=size):
                parts = [p if c else one - p for c, p, one in zip(counted, down, sure, strict=True)]
                count = sum(counted[n] for n in group.members)
                figure = figure + weight * group.by_count[count] * mean(parts)
        if budget:
            spent = spent + bits(held << 3) @ budget.calls[step - 1]
        if step == start.step:
            held, spent = start.held[0], start.spent[0]
        total = total + chance * (bits(calls & ~held) @ campaigns.costs[step])
        if later is not None:
            for n, one in enumerate(now):
                later = np.concatenate([later, np.zeros_like(later.take([0], 2 * n))], 2 * n)
                later = later.take(one[4], 2 * n).sum(axis=2 * n + 2)
            total = total + model.discount * later
        if model.has_system_limit:
            keeps = allowed & (limit.margin * figure <= limit.limit * chance)
            allowed = (
                keeps
                if is_strict
                else np.where(keeps.any(by_action, keepdims=True), keeps, allowed)
            )
        if budget and (is_strict or not model.has_system_limit):
            for year, gone in enumerate([spent, 0]):
                own = np.arange(6) // 3 == year
                paid = gone + money[..., year] + bits(calls & ~held) @ (budget.calls[step] * own)
                least = np.where(allowed & np.isfinite(total), paid, np.inf).min(
                    by_action, keepdims=True
                )
                most = budget.amounts[step + year]
                allowed = allowed & (
                    paid <= (most if is_strict else np.maximum(most, least)) + 1e-9
                )
        later = np.where(allowed, total, np.inf).min(axis=by_action)
    return later.item()


class Outcome(NamedTuple):
    """With the expected numbers of steps past the limit, and past the budget."""

    cost: float
    past_limit: float
    past_budget: float


def outcome_of(policy, start):
    """Over every history, each of which is an episode. It must hold all surveys."""
    model, beliefs, chances, sums = start.model, start.repeated(), np.ones(1), np.zeros(3)
    (limit, surveys, budget), kinds = model.demands, model.kinds
    every = np.int16(list(product(range(2), repeat=len(model))))
    for step in range(start.step, model.horizon):
        actions = policy(beliefs)
        forecast, (work, risk) = beliefs.forecast(actions), (c.prices[step] for c in model.costs)
        costs = work[kinds, actions].sum(axis=1)
        costs += beliefs.mean(forecast.failing, forecast.pair_of) @ risk[kinds, 0]
        costs += model.campaigns.unpacked(beliefs.calls(actions)) @ model.campaigns.costs[step]
        sums[0] += model.discount ** (step - start.step) * chances @ costs
        sums[1] += chances @ (beliefs.limited_sum(forecast) * limit.margin > limit.limit * 1.000001)
        if budget:
            is_past = beliefs.spending(actions) > budget.amounts[step : step + 2] + 1e-9
            sums[2] += chances @ is_past.any(axis=1)
        by_z = forecast.likelihood[forecast.pair_of[:, None], every].prod(axis=2)
        onward = chances[:, None] * np.einsum("efz,ez->ef", by_z, beliefs.weights)
        episodes, findings = np.nonzero(onward)
        beliefs = replace(
            beliefs, **{name: getattr(beliefs, name)[episodes] for name in BY_EPISODE}
        )
        beliefs, chances = beliefs.repeated(), onward[episodes, findings]
        beliefs.advance(beliefs.forecast(actions[episodes]), every[findings])
        if surveys and step <= surveys.last:
            assert (beliefs.waited < surveys.every[kinds]).all()
    return Outcome(*sums)


def drawn_start(seed, size=2, steps=3, known_z=False, **traits):
    """With so many steps left. An odd seed has a past, and so waits, campaigns and money gone."""
    model = demanding_system(seed, size, steps + seed % 2, **traits)
    if known_z:
        chains = tuple(chain.at([0]) for chain in model.chains)
        model = replace(model, chains=chains, factor=s.CommonFactor.for_correlation(0))
    beliefs, rng = s.Beliefs.at_start(model), np.random.default_rng(seed)
    for _ in range(seed % 2):
        forecast = beliefs.forecast(
            s.shielded(beliefs, rng.integers(4, size=(1, size), dtype="i2"))
        )
        found = forecast.likelihood[forecast.pair_of[0], 1] @ beliefs.weights[0]
        beliefs = beliefs.repeated()
        beliefs.advance(forecast, np.int16([rng.random(size) < found]))
    return beliefs
