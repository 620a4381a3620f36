"""Compiled components, their prices and what couples them, joined into one ``SystemModel``."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.compiler.couplings import Couplings
from dbnpomdp.compiler.drafts import Price
from dbnpomdp.network.demands import in_steps
from dbnpomdp.network.parent_table import Floats, digest
from dbnpomdp.pomdp.system import (
    Actions,
    Budget,
    Campaigns,
    Chain,
    CommonFactor,
    Cost,
    Demands,
    Group,
    Indices,
    Limits,
    SystemModel,
)
from dbnpomdp.pomdp.system.assembly import system_of_chains


class Kind(NamedTuple):
    """The number of its chain, its prices by the system's actions, and the limit on its hazard."""

    chain: int
    prices: Sequence[Price]
    highest_hazard: float = 1.0


def numbered(keys: Iterable[Hashable]) -> Indices:
    """Equal keys get the same number, in the order in which they first come."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int32)


def firsts(numbers: Indices) -> list[int]:
    """Where each number first comes."""
    return np.unique(numbers, return_index=True)[1].tolist()


def kinds_of(keys: Iterable[Hashable], couplings: Couplings) -> Indices:
    """Equal keys are of one kind under equal demands, in the same groups or like, separate ones."""
    alone, groups = numbered((k, couplings.traits(n)) for n, k in enumerate(keys)), couplings.groups
    weights = (
        dict(zip(groups, couplings.limit.group_weights, strict=True)) if couplings.limit else {}
    )
    parts = [one for one in groups if len(one.members) < len(alone)]
    memberships = Counter(member for one in parts for member in one.members.tolist())

    def form(one: Group) -> Hashable:
        if max(map(memberships.__getitem__, one.members.tolist())) > 1:
            return one
        members = np.sort(alone[one.members]).tobytes()
        return (
            digest(one.cost),
            digest(one.by_count),
            one.counted,
            one.credited,
            members,
            weights.get(one),
        )

    traits = [[kind] for kind in alone.tolist()]
    for one, number in zip(parts, numbered(map(form, parts)).tolist(), strict=True):
        for member in one.members.tolist():
            traits[member].append(number)
    return numbered(map(tuple, traits))


def join(
    kinds: Sequence[Kind],
    kind_of: Indices,
    chains: Sequence[Chain],
    couplings: Couplings,
    actions: Actions | Sequence[str],
    factor: CommonFactor | Floats,
    discount: float,
    is_endless: bool = False,
) -> SystemModel:
    """If ``actions`` are only names, or ``factor`` only weights, the chains tell the rest.

    The ``couplings`` have the system's actions.
    """
    examples, surveys, budget = np.array(firsts(kind_of)), couplings.surveys, couplings.budget
    campaigns = couplings.campaigns.of_kinds(examples)
    surveys = surveys and replace(surveys, makes=np.logical_or.reduce(surveys.makes))
    demands = Demands(couplings.limit, surveys).of_kinds(examples)
    if budget:
        factors = np.array([budget.factors(name)[0] for name in campaigns.names])
        amounts = in_steps(budget.limit, len(campaigns.cost) + 1)
        parts = [kind.prices for kind in kinds], len(actions), campaigns, factors, discount
        demands = demands._replace(budget=budget_of(amounts, *parts))
    return system_of_chains(
        chains,
        [kind.chain for kind in kinds],
        kind_of,
        actions,
        tuple(_costs(kinds)),
        factor,
        campaigns,
        couplings.groups,
        Limits(np.array([kind.highest_hazard for kind in kinds])),
        float(discount),
        is_endless,
        demands,
    )


def budget_of(
    amounts: Floats,
    prices: Sequence[Sequence[Price]],
    actions: int,
    campaigns: Campaigns,
    factors: Floats,
    discount: float,
) -> Budget:
    """From each kind's ``prices``. Each campaign spends its cost times one of ``factors``."""
    work = np.zeros((len(campaigns.cost), len(prices), actions, 2))
    for kind, own in enumerate(prices):
        for price in (price for price in own if any(price.spends)):
            work[:, kind] += np.multiply.outer(
                price.by_step[:, None] * price.by_action, price.spends
            )
    calls = campaigns.costs * np.append(factors, factors / discount)[: campaigns.count]
    # A price that was discounted and is restored should come out as it was written.
    digits = 12 - int(np.log10(max(work.max(), calls.max()) or 1))
    return Budget(amounts, work.round(digits), calls.round(digits))


def _costs(kinds: Sequence[Kind]) -> Iterator[Cost]:
    """One for each term and quantity."""
    alike: dict[tuple[str, int], list[tuple[int, Price]]] = defaultdict(list)
    for number, kind in enumerate(kinds):
        for price in kind.prices:
            alike[price.term, price.quantity].append((number, price))
    for (term, quantity), prices in alike.items():
        actions = max(len(price.by_action) for _, price in prices)
        table = np.zeros((len(prices[0][1].by_step), len(kinds), actions))
        for number, price in prices:
            table[:, number] += price.by_step[:, None] * price.by_action
        yield Cost(term, table, quantity)
