"""The static variables that components share, merged into the one common factor of a system."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from dbnpomdp.compiler.process import unused_name
from dbnpomdp.compiler.spaces import variable_of
from dbnpomdp.errors import LimitError
from dbnpomdp.network import joint
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.demands import Demand
from dbnpomdp.network.model import Amount, Model, Table
from dbnpomdp.network.nodes import Declared
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.pomdp import Space

MAX_FACTOR_STATES = 1_000


class MergedFactor:
    """Its states are those of ``space``, with the prior ``weights``. It may have no ``name``."""

    def __init__(self, model: Model, shared: Sequence[str]) -> None:
        self.space = Space(tuple(variable_of(model.variables[name]) for name in shared))
        if (count := self.space.size) > MAX_FACTOR_STATES:
            raise LimitError(
                f"The shared variables {list(shared)} combine into {count:,} states, past the "
                f"limit of {MAX_FACTOR_STATES:,}. Use fewer."
            )
        self.name = unused_name("common factor", model.variables) if shared else None
        self._codes = dict(zip(shared, self.space.codes.T, strict=True))
        start = joint.expand(joint.in_order(model.first[name] for name in shared), {}, 1)
        codes = joint.joint_codes(start.values, model.cards(shared, 0), len(start))
        self.weights = np.bincount(codes, start.probability, count).astype(np.float64)

    def in_component(self, model: Model) -> Model:
        if (name := self.name) is None:
            return model
        count = len(self.weights)
        prior = Conditional.from_rows((name, 0), {}, sparse.csr_array(self.weights[None]))
        stays = Conditional.deterministic(
            (name, 1), count, ParentTable(((name, 0),), np.arange(count))
        )
        own = {n: variable for n, variable in model.variables.items() if n not in self._codes}
        first = {n: self._in_cpd(cpd) for n, cpd in model.first.items() if n in own}
        later = {n: tuple(map(self._in_cpd, cpds)) for n, cpds in model.later.items() if n in own}
        return replace(
            model,
            variables={name: Declared(name, "state", tuple(range(count)), static=True), **own},
            first={name: prior, **first},
            later={name: (stays,), **later},
            amounts={n: self.in_amount(amount) for n, amount in model.amounts.items()},
            demands={n: self.in_demand(demand) for n, demand in model.demands.items()},
        )

    def in_demand(self, demand: Demand) -> Demand:
        return demand.mapped(self._in_table)

    def in_amount(self, amount: Amount) -> Amount:
        given = amount.given
        if given is not None:
            given = self._in_table(ParentTable(amount.tables[None].parents, given)).entries
        tables = {step: self._in_any(table) for step, table in amount.tables.items()}
        return replace(amount, tables=tables, given=given)

    def _in_any(self, table: Table) -> Table:
        if isinstance(table, ParentTable):
            return self._in_table(table)
        return table.mapped(self._in_table)

    def _in_cpd(self, cpd: Conditional) -> Conditional:
        return replace(cpd, table=self._in_table(cpd.table))

    def _in_table(self, table: ParentTable) -> ParentTable:
        """With one axis for the factor, in place of those of the shared nodes."""
        nodes = [node for node in table.parents if node[0] in self._codes]
        if not nodes or self.name is None:
            return table
        entries = np.moveaxis(table.entries, [*map(table.parents.index, nodes)], range(len(nodes)))
        others = (node for node in table.parents if node not in nodes)
        factor = self.name, max(slice_ for _, slice_ in nodes)
        return ParentTable((factor, *others), entries[tuple(self._codes[n] for n, _ in nodes)])
