"""A component's costs and its constraints, as quantities and their prices."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dbnpomdp.compiler.process import as_process, known_states
from dbnpomdp.compiler.separation import cpds_of
from dbnpomdp.errors import InputError
from dbnpomdp.network.model import Amount, Model
from dbnpomdp.network.parent_table import Floats, Integers, ParentTable, digest
from dbnpomdp.pomdp.factored.factoring import Limit
from dbnpomdp.pomdp.system import NONE


class Price(NamedTuple):
    """The cost ``name`` is ``by_step`` times ``by_action``, and times any quantity of the chain.

    A system's costs list it under ``term``. Each unit of it ``spends`` so much of a budget in its
    own step, and in the next.
    """

    name: str
    term: str
    by_step: Floats
    by_action: Floats
    quantity: int = NONE
    spends: tuple[float, float] = (0.0, 0.0)


@dataclass(eq=False)
class Draft:
    """A component on its way to a chain. ``quantities`` has the tables whose means it needs."""

    model: Model
    actions: Integers
    quantities: dict[int, ParentTable] = field(default_factory=dict)
    prices: list[Price] = field(default_factory=list)
    limit: Limit | None = None
    highest_hazard: float = 1.0
    least_costs: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.least_costs = np.zeros(len(self.actions))

    def by_action(self, table: ParentTable) -> Floats:
        """The least entry of the table under each action."""
        decisions = self.model.cards(self.model.names("decision"), 0)
        cards, rows = table.split(decisions)
        values = dict(zip(decisions, self.actions.T, strict=True))
        return ParentTable.over(cards, rows.min(axis=1)).at(values, len(self.actions))

    def is_on_actions(self, table: ParentTable) -> bool:
        return all(self.model.variables[name].kind == "decision" for name, _ in table.parents)

    def key(self) -> Hashable:
        """It is equal for components that differ only in their names and their prices."""
        model = self.model
        places = {name: str(place) for place, name in enumerate(model.variables)}

        def of(table: ParentTable) -> Hashable:
            return tuple((places[name], t) for name, t in table.parents), digest(table.entries)

        cpds = (
            (places[name], cpd.node[1], of(cpd.table), *map(digest, (r.indptr, r.indices, r.data)))
            for name in model.variables
            for cpd in cpds_of(model, name)
            for r in [cpd.distributions]
        )
        bars = (
            (of(amount.written_out(name)[None]), digest(np.array(amount.given)), amount.limit)
            for name, amount in model.amounts.items()
        )
        return (
            tuple(replace(variable, name="") for variable in model.variables.values()),
            tuple(cpds),
            tuple(bars),
            digest(self.actions),
            frozenset((number, of(table)) for number, table in self.quantities.items()),
        )


def factors_by_step(amount: Amount, step: int | None, steps: int) -> Floats:
    """What its table for ``step`` is multiplied by in each step, to give a cost."""
    factors = np.ones(steps) if step is None else 1.0 * (np.arange(steps) == step)
    factors *= 1 if amount.by_step is None else amount.by_step[:steps]
    return -factors if amount.kind == "reward" else factors


def draft_of(model: Model, horizon: int | None, steps: int) -> Draft:
    draft = Draft(replace(model, amounts={}), model.joint_actions())
    for name, amount in model.amounts.items():
        if amount.limit is not None:
            _add_constraint(draft, name, amount, horizon)
            continue
        alike: dict[Hashable, tuple[ParentTable, Floats]] = {}
        for step, table in amount.written_out(name).items():
            # Tables that differ only in scale share a quantity, and their components a chain.
            scale = float(np.abs(table.entries).max()) or 1.0
            unit = (
                table
                if draft.is_on_actions(table)
                else replace(table, entries=table.entries / scale)
            )
            by_step = alike.setdefault(unit.fingerprint(), (unit, np.zeros(steps)))[1]
            by_step += factors_by_step(amount, step, steps) * (1 if unit is table else scale)
        for table, by_step in alike.values():
            draft.least_costs += draft.by_action(
                replace(table, entries=table.entries * by_step.mean())
            )
            term = f"own {len(draft.prices)}"  # so that all components share a few terms
            if draft.is_on_actions(table):
                draft.prices.append(Price(name, term, by_step, draft.by_action(table)))
            else:
                quantity = free_quantity([draft])
                draft.quantities[quantity] = table
                draft.prices.append(Price(name, term, by_step, np.ones(1), quantity))
    return draft


def free_quantity(drafts: Iterable[Draft]) -> int:
    """The first that none of them uses, after the two of a limit."""
    used = {0, 1}.union(*(draft.quantities for draft in drafts))
    return min(set(range(len(used) + 1)) - used)


def _add_constraint(draft: Draft, name: str, amount: Amount, horizon: int | None) -> None:
    """One on what is known only bars actions. Any other is rescaled into a limit on a hazard."""
    table, given, model = amount.written_out(name)[None], amount.given, draft.model
    assert given is not None and amount.limit is not None
    known = {*known_states(as_process(model, horizon)), *model.names("decision")}
    if all(parent in known and not slice_ for parent, slice_ in table.parents):
        draft.model = replace(model, amounts={**model.amounts, name: amount})
        return
    least, span = float(table.entries.min()), float(np.ptp(table.entries))
    if amount.limit >= least + span:
        return
    if amount.limit < least:
        raise InputError(f"No policy can keep {name!r}, whose values are all above its limit.")
    if draft.limit is not None:
        raise InputError(
            f"A component may have one constraint on what is hidden, but {draft.limit.name!r} and "
            f"{name!r} are of the same one."
        )
    draft.limit, draft.highest_hazard = Limit(name, least, span), (amount.limit - least) / span
    for quantity, entries in enumerate([1 - given, given * (table.entries - least) / span]):
        draft.quantities[quantity] = replace(table, entries=entries).given({})
