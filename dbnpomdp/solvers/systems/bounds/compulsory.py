"""A campaign that only compulsory repairs call, such as a heavy vessel, paid for by its chance.

With shares, each of n components pays 1/n of it, although two seldom need it in the same year. But
a block whose every admissible action calls the campaign *needs* it, and chance leads there.

1. Given z, all findings so far and this step's actions, the components' next findings are
   independent. So the next step has the campaign with a probability of at least 1 - prod (1 - p_i),
   where p_i is the chance that component i comes to need it. That holds however the policy has
   timed its inspections, since it is taken after the actions are chosen.
2. For shares w_i that add up to at most 1, the weighted inequality of the arithmetic and geometric
   means gives prod (1 - p_i) <= 1 - sum w_i + sum w_i (1 - p_i)^(1 / w_i). So that probability is
   at least the sum of g_i(p_i) = w_i (1 - (1 - p_i)^(1 / w_i)), each of which is one component's.
3. g is concave, so the least of the lines through neighbouring points on it lies below it. Each
   line is linear in the belief. An action gets a copy for each, and the component takes the best.

g(p) is near p for a small chance, and is the share w for a sure one. Step 2 loses nothing where the
shares are in proportion to the hazards -log(1 - p_i), however severe z is. The campaign is then
paid for, and is free to any other work, which may well wait for it.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np

from dbnpomdp.pomdp.system import Chain, Flags
from dbnpomdp.pomdp.system.chain import numbered
from dbnpomdp.pomdp.system.pool import ZERO
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.solvers.systems.bounds.memory import Memory
from dbnpomdp.solvers.systems.bounds.nodes import reachable
from dbnpomdp.solvers.systems.bounds.relaxation import Component, Relaxation

# The lines meet at two of these hazards, as multiples of a share. Each line costs the solver time.
_KNOTS, _BENDS = (0.1, 0.2, 0.35, 0.5, 0.7, 1, 1.4, 2, 3, 5), 2


def with_compulsory_work(relaxation: Relaxation) -> Relaxation:
    """For the campaign that it calls most, if any. The relaxation must have a horizon."""
    best, most = None, 0.0
    for campaign in range(relaxation.campaigns):
        if _is_for_repairs(relaxation, campaign):
            shares, knots, paid = _tuned(relaxation, campaign)
            best, most = ((campaign, shares, knots), paid) if paid > most else (best, most)
    return charged_by_chance(relaxation, *best) if best else relaxation


def charged_by_chance(
    relaxation: Relaxation, campaign: int, shares: Floats, knots: Floats
) -> Relaxation:
    """At any rising ``knots``, and ``shares[class]`` for a size of 1 that add up to at most 1.

    No action may call the campaign a step ahead.
    """
    components, setups = relaxation.components, relaxation.setups.copy()
    later = relaxation.discount * np.append(setups[1:, campaign], 0)
    chains = [_with_chance(one.chain, _needs(one, campaign)) for one in components]
    may_lead = np.zeros(len(relaxation.actions), bool)
    for one, chain in zip(components, chains, strict=True):
        is_met = reachable(chain, one.starts.blocks, len(later)).any(axis=0)
        may_lead |= (chain.quantities[is_met, :, -1] != ZERO).any(axis=0)
    copied = np.flatnonzero(may_lead)
    actions = np.append(np.arange(len(may_lead)), np.tile(copied, len(knots)))
    line_of = np.append(0 * may_lead, np.arange(1, len(knots) + 1).repeat(len(copied)))
    charged = []
    for one, chain, share, size in zip(
        components, chains, shares, _largest(relaxation), strict=True
    ):
        intercepts, slopes = _lines(share * size, knots)[:, None, line_of] * later[:, None] / size
        prices = np.dstack([one.prices[:, actions], slopes])
        prices[..., 0] += intercepts
        charged.append(replace(_with_actions(replace(one, chain=chain), actions), prices=prices))
    is_sure = any(_needs(one, campaign)[one.starts.blocks].any() for one in components)
    constant = relaxation.constant + is_sure * setups[0, campaign]
    setups[1 - is_sure :, campaign] = 0
    pairs = tuple(relaxation.actions.pairs[action] for action in actions)
    return replace(
        relaxation, components=tuple(charged), actions=replace(relaxation.actions, pairs=pairs),
        setups=setups, constant=float(constant),
    )  # fmt: skip


def _largest(relaxation: Relaxation) -> Floats:
    """For each class, the size of its largest kind. A smaller one's g is above its part of that."""
    return np.array([relaxation.classes.sizes[one.kinds].max() for one in relaxation.components])


def _lines(share: float, knots: Floats) -> Floats:
    """``[intercept or slope, line]``: from 0 through g at these hazards, and then level."""
    if share < 1e-100:
        return np.zeros((2, len(knots) + 1))
    hazards = np.append(0, knots)
    chances, values = -np.expm1(-share * hazards), -share * np.expm1(-hazards)
    slopes = np.append(np.diff(values) / np.diff(chances), 0)
    return np.array([values - slopes * chances, slopes])


def _needs(component: Component, campaign: int) -> Flags:
    """``[block]``."""
    calls = component.calls >> campaign & 1 > 0
    return np.asarray((calls | ~component.chain.admissible).all(axis=1))


def _is_for_repairs(relaxation: Relaxation, campaign: int) -> bool:
    """Whether some block needs it, and no inspection does."""
    calls = np.array([one.calls for one in relaxation.components])
    is_for_inspections = calls[:, relaxation.actions.repair_of == 0] >> campaign & 1
    if is_for_inspections.any() or (calls >> relaxation.campaigns + campaign & 1).any():
        return False
    return any(_needs(one, campaign).any() for one in relaxation.components)


def _with_chance(chain: Chain, needs: Flags) -> Chain:
    """With a last quantity: the chance that the next block is one of these."""
    pool, plain = chain.pool, len(chain.pool.vectors)
    leads = needs[chain.next_block] & (chain.likelihood != ZERO) & chain.admissible[..., None]
    ways = np.dstack([chain.move * leads, np.where(leads, chain.likelihood, ZERO)])
    places = numbered(ways := ways.reshape(-1, ways.shape[2]))
    ways = ways[np.unique(places, return_index=True)[1]]
    chances = [
        sum(
            (pool.backward(move, pool.vector(seen)) for move, seen in way if seen != ZERO),
            np.zeros((chain.states, 1)),
        )
        for way in ways.reshape(len(ways), 2, -1).swapaxes(1, 2).tolist()
    ]
    is_by_z = np.array([one.shape[1] > 1 for one in chances])
    new = [one[:, 0] for one in chances if one.shape[1] == 1]
    by_z = [*pool.vectors_by_z, *(one for one in chances if one.shape[1] > 1)]
    numbers = np.where(
        is_by_z, len(new) + len(pool.vectors_by_z) + is_by_z.cumsum(), (~is_by_z).cumsum()
    )
    numbers = np.where([one.any() for one in chances], plain + numbers - 1, ZERO)
    likelihood, quantities = (
        np.where(one < plain, one, one + len(new)) for one in (chain.likelihood, chain.quantities)
    )
    quantities = np.dstack([quantities, numbers[places].reshape(leads.shape[:2])])
    pool = replace(
        pool,
        vectors=np.vstack([pool.vectors, *new]),
        vectors_by_z=np.reshape(by_z, (-1, chain.states, pool.factors)),
    )
    return replace(chain, pool=pool, likelihood=likelihood, quantities=quantities.astype(np.int32))


def _with_actions(component: Component, actions: Integers) -> Component:
    chain, (after, costs) = component.chain, component.memory
    names = "admissible", "move", "likelihood", "next_block", "quantities"
    tables = {name: getattr(chain, name).take(actions, axis=1) for name in names}
    fills = None if chain.fills is None else chain.fills[actions]
    return replace(
        component,
        chain=replace(chain, **tables, observation=None, fills=fills),
        memory=Memory(after[:, actions], costs[..., actions]),
        calls=component.calls[actions],
        limits=component.limits[:, actions],
    )


def _tuned(relaxation: Relaxation, campaign: int) -> tuple[Floats, Floats, float]:
    """Shares, knots, and about what they charge, if nothing is done but what must be."""
    costs = relaxation.discounts * relaxation.setups[:, campaign]
    worth = np.outer(costs[1:], relaxation.weights)
    chances = [_chances(relaxation, kind, campaign) for kind in range(len(relaxation.counts))]
    counts, sizes = [one.starts.counts for one in relaxation.components], _largest(relaxation)
    totals = np.array(
        [np.einsum("s,stz,tz", *pair, worth) for pair in zip(counts, chances, strict=True)]
    )
    if not totals.any():
        return totals, totals, 0.0
    shares = totals / sizes / (totals / sizes).sum() / relaxation.counts

    def paid(knots: tuple[float, ...]) -> float:
        total = 0.0
        for own, count, share, size in zip(chances, counts, shares, sizes, strict=True):
            intercepts, slopes = _lines(share * size, np.array(knots))[..., None, None, None]
            least = (intercepts + own * slopes).min(axis=0)
            total += np.einsum("s,stz,tz", count / size, least, worth)
        return total

    knots = max(combinations(_KNOTS, _BENDS), key=paid)
    return shares, np.array(knots), paid(knots)


def _chances(relaxation: Relaxation, kind: int, campaign: int) -> Floats:
    """``[start, step, z]``: of a first need after that step, if it gets the cheapest actions."""
    own = relaxation.paying(kind)
    chain, starts, needs = own.chain, own.starts, _needs(own, campaign)
    prices = own.extremes()[0]
    ahead = own.memory.cheapest(prices, relaxation.discounts)
    chances = np.zeros((len(starts.counts), len(prices) - 1, len(relaxation.weights)))
    for start, (block, belief, _, memory) in enumerate(zip(*starts, strict=True)):
        masses = {} if needs[block] else {(block, memory): belief}
        for step in range(len(prices) - 1):
            later = dict[tuple[int, int], Floats]()
            for (block, memory), mass in masses.items():
                action = np.where(chain.admissible[block], ahead[step, memory], np.inf).argmin()
                for finding in np.flatnonzero(chain.likelihood[block, action] != ZERO):
                    place = block, action, finding
                    joint = chain.pool.forward(chain.move[place], mass)
                    joint = joint * chain.pool.vector(chain.likelihood[place])
                    if needs[after := chain.next_block[place]]:
                        chances[start, step] += joint.sum(axis=0)
                    else:
                        onward = after, own.memory.after[memory, action]
                        later[onward] = later.get(onward, 0) + joint
            masses = later
    return chances
