"""The likelihood of records under a diagram: tables that are only counted, and hidden chains."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from dbnpomdp.errors import ImpossibleObservationError
from dbnpomdp.network.em.actions import Policy, stated_actions, unknown_actions
from dbnpomdp.network.em.chain import Chain, linked
from dbnpomdp.network.em.records import Records
from dbnpomdp.network.em.tables import (
    ZERO,
    Parameters,
    Stages,
    Table,
    uncertain_nodes,
    visits_by_table,
)
from dbnpomdp.network.model import Ban
from dbnpomdp.network.nodes import Declared, Node
from dbnpomdp.network.parent_table import Floats, Integers
from dbnpomdp.network.sequences import MISSING


class Likelihood:
    """``counted`` holds the tables whose parents and child are recorded wherever they matter.

    The others form chains. Those that share no uncertain variable, as components do, stay apart.
    """

    def __init__(
        self,
        stages: Stages,
        records: Records,
        variables: Mapping[str, Declared],
        bans: Sequence[Ban],
        policy: Mapping[str, Sequence[Node]],
        pseudo_count: float | None,
    ) -> None:
        self.records, self._stages, self._variables = records, stages, variables
        unstarted = variables.keys() - {table.children[0][0] for table in stages[0]}
        self._add([stated_actions(*item, unstarted, records, variables) for item in policy.items()])
        self._pin(unstarted & {name for parents in policy.values() for name, _ in parents})
        self._add(self._unknown_actions([b for b in bans if not b.keys() & policy.keys()], policy))
        visits, hidden = visits_by_table(self.records, self._stages), self._hidden()
        self.counted = [table for table in visits if not hidden[table]]
        self.parameters = Parameters(list(visits), self.counted, pseudo_count)
        self._counts, lost = np.zeros(self.parameters.size), []
        for table in self.counted:
            lost.append(self._count(table, visits[table]))
        names = set().union(*hidden.values())
        self._chains = [
            Chain(
                [[table for table in tables if table in group] for tables in self._stages],
                names,
                self.parameters,
                self.records,
            )
            for group in linked([(t, t.names & names) for t in visits if hidden[t]])
        ]
        lost += [chain.impossible(self.parameters.start) for chain in self._chains]
        self._check_possible(np.concatenate(lost))

    def expect(self, vector: Floats) -> tuple[float, Floats]:
        """The log-likelihood and the expected counts, at some parameters."""
        used = self._counts > 0
        total, counts = float(self._counts[used] @ np.log(vector[used])), self._counts.copy()
        for chain in self._chains:
            own, more = chain.expect(vector)
            total, counts = total + own, counts + more
        return total, counts

    def start(self, pseudo_count: float) -> Floats:
        """The tables as they were given, but for those that counting settles."""
        parameters, counts = self.parameters, self._counts + pseudo_count
        totals = parameters.totals(counts)
        settled = parameters.learned & ~parameters.free & (totals > 0)
        return np.where(settled, counts / np.maximum(totals, 1e-300), parameters.start)

    @property
    def work(self) -> int:
        """About how many products a pass over the records takes."""
        return sum(chain.work for chain in self._chains)

    def changed(
        self, prior: Floats | None = None, held: tuple[int, float] | None = None
    ) -> "Likelihood":
        """The same likelihood with another prior, or with one parameter held at a value."""
        other = copy(self)
        other.parameters = copy(self.parameters)
        other.parameters.prior = self.parameters.prior if prior is None else prior
        other.parameters.held = held
        return other

    def sample(self, count: int) -> "Likelihood":
        """An estimate of it from about so many sequences; or itself, if it has not many more."""
        other = copy(self)
        other._chains = [chain.sample(count) for chain in self._chains]
        return self if other._chains == self._chains else other

    def _hidden(self) -> dict[Table, set[str]]:
        """Each table's variables that are missing in some use of it, and that have children."""
        visits = visits_by_table(self.records, self._stages)
        parents = {name for table in visits for name, _ in table.parents}
        parents.update(name for table in visits if table.node is None for name in table.names)
        return {
            table: {name for name, _ in uncertain_nodes(table, own, self.records)} & parents
            for table, own in visits.items()
        }

    def _unknown_actions(self, bans: Sequence[Ban], stated: Collection[str]) -> list[Policy]:
        hidden = self._hidden()
        names = set().union(*hidden.values())
        unknown = {n for n in names if self._variables[n].kind == "decision" and n not in stated}
        bans = [ban for ban in bans if ban.keys() & unknown]
        links = [(table, table.names & names) for table in hidden if hidden[table]]
        policies = []
        for group in linked([*links, *((ban, ban.keys()) for ban in bans)]):
            tables = [item for item in group if isinstance(item, Table)]
            involved = {name for table in tables for name in table.names & unknown}
            involved.update(name for ban in group if isinstance(ban, Mapping) for name in ban)
            if decisions := [name for name in self._variables if name in involved]:
                policies.append(
                    unknown_actions(decisions, tables, names, self.records, self._variables, bans)
                )
        return policies

    def _add(self, policies: Sequence[Policy]) -> None:
        contexts = {table.parents[0][0]: values for table, values in policies}
        self.records = replace(self.records, values=self.records.values | contexts)
        first, *later = self._stages
        self._stages = [first, *([*tables, *(table for table, _ in policies)] for tables in later)]

    def _pin(self, names: set[str]) -> None:
        """A reading without a table for slice 0 must not be summed over there."""
        values, is_first = dict(self.records.values), self.records.slices == 0
        for name in names:
            values[name] = np.where(is_first, values[name].clip(0), values[name])
        self.records = replace(self.records, values=values)

    def _count(self, table: Table, visits: Integers) -> Integers:
        """Add a table's counts, and give the visits that meet one of its zeros."""
        visits = visits[self.records.at(table.children[-1], visits) != MISSING]
        found = self.parameters.index(table)[tuple(self.records.at(n, visits) for n in table.cards)]
        weights = self.records.weights[self.records.owners[visits]]
        self._counts += np.bincount(found[found != ZERO], weights[found != ZERO], len(self._counts))
        return visits[found == ZERO]

    def _check_possible(self, visits: Integers) -> None:
        if not len(visits):
            return
        records, first = self.records, int(visits.min())
        shown = ", ".join(
            f"{name!r} is {variable.states[records.values[name][first]]!r}"
            for name, variable in self._variables.items()
            if variable.kind != "decision" and records.values[name][first] != MISSING
        )
        raise ImpossibleObservationError(
            f"The zeros of the diagram's CPDs rule out {len(np.unique(records.owners[visits])):,} "
            f"of {len(records.lengths):,} sequences. The first is {records.place(first)}, where "
            f"{shown or 'nothing is recorded'}. Correct the record, if its value is wrong or its "
            "visits are out of order. If it can happen, as by a misreading or an unlogged repair, "
            "give it a small probability in the CPD, or leave the action empty."
        )
