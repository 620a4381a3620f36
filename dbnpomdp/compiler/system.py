"""From the components of a diagram to a ``SystemModel``. Each different one is compiled once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dbnpomdp.compiler.chains import CompiledChain, compile_chain
from dbnpomdp.compiler.common_factor import MergedFactor
from dbnpomdp.compiler.couplings import couplings_of
from dbnpomdp.compiler.drafts import Draft, draft_of
from dbnpomdp.compiler.join import Kind, firsts, join, kinds_of, numbered
from dbnpomdp.compiler.separation import Separation
from dbnpomdp.compiler.spaces import variable_of
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.joint import check_entries
from dbnpomdp.network.model import Model
from dbnpomdp.network.parent_table import Integers, digest
from dbnpomdp.pomdp import Objective, Space
from dbnpomdp.pomdp.factored import Component, Factoring
from dbnpomdp.pomdp.system import NONE, Chain
from dbnpomdp.pomdp.system.model import steps_for

_MAX_ACTIONS = 1_000


def compile_system(
    model: Model, separation: Separation, discount: float, horizon: int | None
) -> Factoring:
    """Raises ``InputError`` with the reason, for a diagram that the planners cannot take."""
    if horizon is None and discount == 1:
        raise InputError("A model of several components needs a horizon, or a discount below 1.")
    if horizon is None and any(None not in amount.tables for amount in model.amounts.values()):
        raise InputError("With a cost for a single step, several components need a horizon.")
    steps = horizon or steps_for(discount)
    factor = MergedFactor(model, separation.shared)
    drafts = [draft_of(factor.in_component(one), horizon, steps) for one in separation.components]
    counts = [count._replace(amount=factor.in_amount(count.amount)) for count in separation.counts]
    couplings = couplings_of(counts, drafts, steps)
    compiled = _compiled(drafts, factor.name, horizon)
    names, choices = _system_actions(drafts, compiled)
    entries = steps * len(drafts) * len(names)
    check_entries(
        entries, f"{len(names):,} actions for {len(drafts):,} components in {steps:,} steps"
    )
    if len(names) > _MAX_ACTIONS:
        raise LimitError(f"The components have over {_MAX_ACTIONS:,} different actions. Use fewer.")
    chains, own = _chains_and_kinds(drafts, compiled, choices)
    kind_of = kinds_of(map(_key, own), couplings.groups)
    if not couplings.campaigns.is_free:
        needs = np.tile(np.array([calls for _, calls in names], np.int32), (kind_of.max() + 1, 1))
        couplings = couplings._replace(campaigns=replace(couplings.campaigns, needs=needs))
    system = join(
        [own[n] for n in firsts(kind_of)],
        kind_of,
        chains,
        couplings,
        [name for name, _ in names],
        factor.weights,
        discount,
        horizon is None,
    )
    kinds_of_amounts = {amount.kind for amount in model.amounts.values()}
    objective: Objective = "reward" if "reward" in kinds_of_amounts else "cost"
    decisions, observations = (_space(model, kind) for kind in ("decision", "observation"))
    return Factoring(
        system,
        tuple(map(_component, drafts, compiled, choices)),
        factor.space,
        decisions,
        observations,
        {count.term: count.name for count in separation.counts},
        objective,
    )


def _space(model: Model, kind: str) -> Space:
    return Space(tuple(variable_of(v) for v in model.variables.values() if v.kind == kind))


def _compiled(
    drafts: Sequence[Draft], shared: str | None, horizon: int | None
) -> list[tuple[Draft, CompiledChain]]:
    """For each component, the first that is like it, and the chain of that one."""
    count = 1 + max(number for draft in drafts for number in (1, *draft.quantities))
    done: dict[Hashable, tuple[Draft, CompiledChain]] = {}
    keys = [draft.key() for draft in drafts]
    for key, draft in zip(keys, drafts, strict=True):
        if key not in done:
            tables = [draft.quantities.get(number) for number in range(count)]
            done[key] = draft, compile_chain(draft.model, shared, horizon, tables)
    return [done[key] for key in keys]


def _system_actions(
    drafts: Sequence[Draft], compiled: Sequence[tuple[Draft, CompiledChain]]
) -> tuple[list[tuple[str, bool]], list[Integers]]:
    """The name of each action and whether it calls the campaign; and each component's own for it.

    Doing nothing comes first. Other actions of one name are taken to be of one sort.
    """
    numbers: dict[Hashable, int] = {None: 0}
    names, own_numbers = [("nothing", False)], []
    for draft, (_, one) in zip(drafts, compiled, strict=True):
        idle, own = draft.idle, []
        for action, key in enumerate(zip(one.actions, draft.calls.tolist(), strict=True)):
            own.append(numbers.setdefault(None if action == idle else key, len(numbers)))
            if len(numbers) > len(names):
                names.append((f"{key[0]} ({len(names)})", key[1]))
        own_numbers.append(own)
    choices = np.full((len(drafts), len(names)), NONE, dtype=np.int64)
    for row, own in zip(choices, own_numbers, strict=True):
        row[own] = range(len(own))
    return names, list(choices)


def _chains_and_kinds(
    drafts: Sequence[Draft],
    compiled: Sequence[tuple[Draft, CompiledChain]],
    choices: Sequence[Integers],
) -> tuple[list[Chain], list[Kind]]:
    """The different chains, and each component's kind, were it in no group."""
    pairs = zip(compiled, choices, strict=True)
    chain_of = numbered((first, own.tobytes()) for (first, _), own in pairs)
    kinds = []
    for draft, chain, own in zip(drafts, chain_of.tolist(), choices, strict=True):
        taken = np.where(own == NONE, own[0], own)
        prices = [
            one._replace(by_action=np.broadcast_to(one.by_action, len(draft.actions))[taken])
            for one in draft.prices
        ]
        kinds.append(Kind(chain, prices, draft.highest_hazard))
    return [_with_actions(compiled[n][1].chain, choices[n]) for n in firsts(chain_of)], kinds


def _key(kind: Kind) -> Hashable:
    prices = tuple((digest(p.by_step), digest(p.by_action), p.quantity) for p in kind.prices)
    return kind.chain, prices, kind.highest_hazard


def _with_actions(chain: Chain, choices: Integers) -> Chain:
    """With the actions of the system. One that the component lacks is barred."""
    taken = np.where(choices == NONE, choices[0], choices)
    names = "move", "likelihood", "next_block", "quantities", "observation"
    tables = {n: getattr(chain, n).take(taken, 1) for n in names if getattr(chain, n) is not None}
    return replace(chain, admissible=chain.admissible.take(taken, 1) & (choices != NONE), **tables)


def _component(draft: Draft, like: tuple[Draft, CompiledChain], choices: np.ndarray) -> Component:
    first, one = like
    names = dict(zip(first.model.variables, draft.model.variables, strict=True))

    def renamed(space: Space) -> Space:
        variables = (replace(v, name=names.get(v.name, v.name)) for v in space.variables)
        summed_out = (names.get(name, name) for name in space.summed_out)
        return Space(tuple(variables), space.members, tuple(summed_out))

    terms = {price.term: price.name for price in draft.prices}
    known, hidden, actions, seen = map(
        renamed, (one.known, one.hidden, one.actions, one.observations)
    )
    return Component(known, hidden, actions, seen, choices, terms, draft.limit)
