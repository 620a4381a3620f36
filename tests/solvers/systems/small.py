"""Small systems written as arrays, and each again as one flat POMDP that shares no code with it."""

from functools import reduce
from itertools import product

import numpy as np
from scipy import special

import dbnpomdp as dp
from dbnpomdp.pomdp import system as s

# An exact grid would solve most of these systems. With no memory for one, they go to the planner.
QUICK = {"time_limit": None, "max_iterations": 4, "threads": 1, "memory_limit": 1}
NOTHING, INSPECT, REPLACE = range(3)
ACTIONS = s.Actions(
    {"look": 2}, {"replace": s.Repair()}, ((None, None), ("look", None), (None, "replace"))
)
# The states are sound, damaged and failed.
NEW = np.array([0.85, 0.15, 0.0])
WEAR = np.array([[0.93, 0.07, 0.0], [0.0, 0.75, 0.25], [0.0, 0.0, 1.0]])
DETECTION = np.array([0.03, 0.8, 0.95])


def small_system(
    components=3, *, horizon=5, failure=20.0, group=None, campaign=1.0, correlation=0.0, limit=1.0,
    inspection=1.0, repair=8.0, detection=DETECTION, new=NEW,
):  # fmt: skip
    """``group`` is a cost, and tolerates one failure. ``failure`` and ``limit`` may be lists.

    The common factor bears on the original parts alone.
    """
    factor = s.CommonFactor.for_correlation(correlation)
    edge = special.ndtri(new[0])
    sound = special.ndtr((edge - correlation**0.5 * factor.points) / (1 - correlation) ** 0.5)
    pool, ages = s.PoolBuilder(3, len(factor)), np.arange(horizon + 1, dtype=np.int32)
    wear, renewal = (pool.move([pool.matrix(one)]) for one in (WEAR, np.tile(new, (3, 1))))
    blind, seen = [s.ONE, s.ZERO], [pool.vector(1 - detection), pool.vector(detection)]
    risks = [pool.vector(np.eye(3)[2]), pool.vector(WEAR[:, 2] * [1, 1, 0])]

    def by_age(table):
        return np.tile(np.int32(table), (len(ages), 1, 1))

    chain = s.Chain(
        initial=np.array([sound, 1 - sound, 0 * sound]),
        first_block=0,
        pool=pool.pool(),
        admissible=np.ones((len(ages), 3), dtype=bool),
        move=by_age([[wear] * 2, [wear] * 2, [renewal] * 2]),
        likelihood=by_age([blind, seen, blind]),
        next_block=by_age([[1, 1], [1, 1], [0, 0]]) * np.minimum(ages + 1, horizon)[:, None, None],
        quantities=by_age([risks, risks, [s.ZERO] * 2]),
        age=ages,
        family=0 * ages,
        fills=np.arange(3) == REPLACE,
    )
    each = np.ones(components)
    own, kinds = np.unique(np.c_[failure * each, limit * each], axis=0, return_inverse=True)
    ones, members = np.ones((horizon, len(own), 1)), np.arange(components, dtype=np.int32)
    return s.SystemModel(
        kinds=np.int32(kinds.ravel()),
        chain_of=np.zeros(len(own), dtype=np.int32),
        chains=(chain,),
        factor=factor,
        actions=ACTIONS,
        costs=(
            s.Cost("inspection", ones * [0, inspection, 0]),
            s.Cost("repair", ones * [0, 0, repair]),
            s.Cost("risk", ones * own[:, :1], s.FAILING),
        ),
        campaigns=s.Campaigns(np.full(horizon, campaign)),
        groups=(s.Group.k_out_of_n("", members, 1, np.full(horizon, group)),) if group else (),
        limits=s.Limits(own[:, 1]),
        discount=0.9,
        terms=s.COST_TERMS,
    )


def flat_pomdp(model):
    """Joint actions, states and findings are numbered with the first component's as top digit."""
    count, renewal = len(model), np.tile(NEW, (3, 1))
    blind, seen = np.tile([1.0, 0.0], (3, 1)), np.c_[1 - DETECTION, DETECTION]
    at_once, in_all = [np.eye(3), np.eye(3), renewal], [WEAR, WEAR, renewal]
    work = model.costs[0].prices[0, 0] + model.costs[1].prices[0, 0]
    failed = np.array(list(product(range(3), repeat=count))) == 2
    harm = failed @ model.costs[2].prices[0, model.kinds, 0]
    harm += sum(group.cost[0] * (failed.sum(axis=1) > 1) for group in model.groups)
    transitions, emissions, costs = [], [], []
    for actions in product(range(3), repeat=count):
        before, after = (reduce(np.kron, [by[a] for a in actions]) for by in (at_once, in_all))
        transitions.append(after)
        emissions.append(reduce(np.kron, [seen if a == INSPECT else blind for a in actions]))
        paid = sum(work[a] for a in actions) + model.campaigns.cost[0, 0] * any(actions)
        costs.append(paid + (after - before) @ harm)
    given_z = [reduce(np.kron, [one] * count) for one in model.chains[0].initial.T]
    options = {"discount": model.discount, "horizon": model.horizon, "cost": np.array(costs)}
    initial = model.factor.weights @ given_z
    return dp.POMDP.from_arrays(transitions, emissions, initial=initial, **options)


def after(beliefs, *history):
    """The beliefs after some steps. Each is a text with a letter for each of the first components:
    "." nothing, "R" replaced, "-" inspected with no finding, "+" with a detection.
    """
    beliefs = beliefs.repeated()
    for text in history:
        actions, findings = codes(text, len(beliefs.model))
        beliefs.advance(beliefs.forecast(actions[None]), findings[None])
    return beliefs


def flat_after(pomdp, count, *history):
    belief = pomdp.initial_belief()
    for text in history:
        actions, findings = codes(text, count)
        belief = pomdp.update(belief, number(actions, 3), number(findings, 2))
    return belief


def codes(text, count):
    text = text.ljust(count, ".")
    actions = [{".": NOTHING, "R": REPLACE}.get(letter, INSPECT) for letter in text]
    return np.int16(actions), np.int16([letter == "+" for letter in text])


def number(digits, base):
    return int(np.ravel_multi_index(digits, (base,) * len(digits)))


def exact_cost(pomdp, belief, policy, beliefs):
    """The policy's cost over every history of the flat POMDP. ``beliefs`` only feed the policy."""
    if belief.step == pomdp.horizon:
        return 0.0
    actions, later = policy(beliefs), 0.0
    action = number(actions[0], 3)
    for probability, finding, child in pomdp.outcomes(belief, action):
        findings = np.int16(
            np.unravel_index(pomdp.observations.index(finding), (2,) * actions.size)
        )
        own = beliefs.repeated()
        own.advance(own.forecast(actions), findings[None])
        later += probability * exact_cost(pomdp, child, policy, own)
    return belief.probabilities @ pomdp.immediate(0, action) + pomdp.discount * later
