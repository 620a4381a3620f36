"""From the components of a diagram to a ``SystemModel``. Each different one is compiled once."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from dbnpomdp.compiler.chains import CompiledChain, compile_chain
from dbnpomdp.compiler.common_factor import MergedFactor
from dbnpomdp.compiler.counters import (
    called_name,
    last_special_step,
    spent_name,
    waited_name,
    with_counters,
)
from dbnpomdp.compiler.couplings import Couplings, couplings_of
from dbnpomdp.compiler.drafts import Draft, draft_of
from dbnpomdp.compiler.join import Kind, firsts, join, kinds_of, numbered
from dbnpomdp.compiler.separation import Joint, Separation
from dbnpomdp.compiler.spaces import variable_of
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.demands import SetUp, Spending
from dbnpomdp.network.joint import check_entries
from dbnpomdp.network.model import Model
from dbnpomdp.network.parent_table import Integers, digest
from dbnpomdp.pomdp import Objective, Space
from dbnpomdp.pomdp.factored import Component, Factoring
from dbnpomdp.pomdp.factored.factoring import Counters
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
    last = last_special_step(model)  # so that a component counts steps as the joint model does
    models = (factor.in_component(one) for one in separation.components)
    drafts = [draft_of(with_counters(one, discount, last), horizon, steps) for one in models]
    counts = [count._replace(amount=factor.in_amount(count.amount)) for count in separation.counts]
    joints = [joint._replace(demand=factor.in_demand(joint.demand)) for joint in separation.joints]
    couplings = _within(couplings_of(counts, joints, drafts, steps, discount), joints, horizon)
    if couplings.budget:
        _charge_to_budget(couplings, couplings.budget, drafts)
    compiled = _compiled(drafts, factor.name, horizon)
    names, choices = _system_actions(drafts, compiled, couplings)
    entries = steps * len(drafts) * len(names)
    check_entries(
        entries, f"{len(names):,} actions for {len(drafts):,} components in {steps:,} steps"
    )
    if len(names) > _MAX_ACTIONS:
        raise LimitError(f"The components have over {_MAX_ACTIONS:,} different actions. Use fewer.")
    chains, own = _chains_and_kinds(drafts, compiled, choices)
    couplings = _with_system_actions(couplings, np.array(choices))
    kind_of = kinds_of(map(_key, own), couplings)
    system = join(
        [own[n] for n in firsts(kind_of)],
        kind_of,
        chains,
        couplings,
        names,
        factor.weights,
        discount,
        horizon is None,
    )
    kinds_of_amounts = {amount.kind for amount in model.amounts.values()}
    objective: Objective = "reward" if "reward" in kinds_of_amounts else "cost"
    decisions, observations = (_space(model, kind) for kind in ("decision", "observation"))
    set_ups = [one for one in joints if isinstance(one.demand, SetUp)]
    return Factoring(
        system,
        tuple(map(_component, drafts, compiled, choices)),
        factor.space,
        decisions,
        observations,
        {term: name for name, _, _, term in (*counts, *set_ups)},
        objective,
        counters=_counters(couplings, joints),
    )


def _within(couplings: Couplings, joints: Sequence[Joint], horizon: int | None) -> Couplings:
    """Without a horizon, all steps must be alike. With one, no survey falls due after it."""
    for name, demand, _, _ in joints if horizon is None else ():
        if demand.last_change:
            raise InputError(
                f"As {name!r} changes with the step, several components need a horizon."
            )
    if horizon is None or (surveys := couplings.surveys) is None:
        return couplings
    last = horizon - 1 if surveys.last is None else min(surveys.last, horizon - 1)
    return couplings._replace(surveys=replace(surveys, last=last))


def _charge_to_budget(couplings: Couplings, budget: Spending, drafts: Sequence[Draft]) -> None:
    others = [group.name for group in couplings.groups if any(budget.factors(group.name))]
    others += [name for name in couplings.campaigns.names if name in budget.ahead]
    if others:
        raise InputError(
            f"The budget of components that are kept apart cannot hold {others[0]!r}. Name only "
            "campaigns, and the components' own costs."
        )
    for draft in drafts:
        draft.prices = [one._replace(spends=budget.factors(one.name)) for one in draft.prices]


def _counters(couplings: Couplings, joints: Sequence[Joint]) -> Counters:
    campaigns, surveys = couplings.campaigns, couplings.surveys
    columns = range(len(surveys.names) if surveys else 0)
    return Counters(
        tuple(map(called_name, campaigns.names)) * campaigns.by_year,
        tuple(
            tuple(waited_name(*own[n]) if n in own else "" for n in columns)
            for own in couplings.surveyed
        ),
        next((spent_name(one.name) for one in joints if isinstance(one.demand, Spending)), ""),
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
    drafts: Sequence[Draft], compiled: Sequence[tuple[Draft, CompiledChain]], couplings: Couplings
) -> tuple[list[str], list[Integers]]:
    """The name of each action, and each component's own for it.

    Doing nothing comes first: a component's cheapest action with no campaign and no survey. Other
    actions of one name are taken to be of one sort, if they make the same surveys.
    """
    needs, surveys = couplings.campaigns.needs, couplings.surveys
    numbers: dict[Hashable, int] = {None: 0}
    names, own_numbers = ["nothing"], []
    for place, (draft, (_, one)) in enumerate(zip(drafts, compiled, strict=True)):
        count = len(draft.actions)
        makes = surveys.makes[place, :count] if surveys else np.zeros((count, 0), bool)
        is_work = np.where(makes.any(axis=1), True, needs is not None and needs[place, :count] > 0)
        if is_work.all():
            raise InputError(
                f"Every choice of {draft.model.names('decision')} calls a campaign or makes a "
                "survey. To keep the components apart, give each a choice that does neither."
            )
        idle, own = int(np.lexsort((draft.least_costs, is_work))[0]), []
        for action, (label, made) in enumerate(zip(one.actions, makes, strict=True)):
            key = None if action == idle else (label, made.tobytes())
            own.append(numbers.setdefault(key, len(numbers)))
            if len(numbers) > len(names):  # A + would say that it joins several inspections.
                names.append(f"{label} ({len(names)})".replace("+", " and "))
        own_numbers.append(own)
    choices = np.full((len(drafts), len(names)), NONE, dtype=np.int64)
    for row, own in zip(choices, own_numbers, strict=True):
        row[own] = range(len(own))
    return names, list(choices)


def _with_system_actions(couplings: Couplings, choices: Integers) -> Couplings:
    """An action that a component lacks needs and makes nothing."""
    campaigns, surveys, has = couplings.campaigns, couplings.surveys, choices != NONE
    own = np.arange(len(choices))[:, None], choices
    if campaigns.needs is not None:
        campaigns = replace(campaigns, needs=campaigns.needs[own] * has)
    surveys = surveys and replace(surveys, makes=surveys.makes[own] & has[..., None])
    return couplings._replace(campaigns=campaigns, surveys=surveys)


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
    prices = tuple((digest(p.by_step), digest(p.by_action), *p[-2:]) for p in kind.prices)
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
