"""From a diagram and incomplete records to its CPDs, with how sure they are."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import networkx as nx
import numpy as np
from scipy import sparse, special

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network import sequences
from dbnpomdp.network.checking import check_structure
from dbnpomdp.network.content import Contents
from dbnpomdp.network.em import findings
from dbnpomdp.network.em.information import Information, information
from dbnpomdp.network.em.likelihood import Likelihood
from dbnpomdp.network.em.profiles import profiled
from dbnpomdp.network.em.records import Records, read, trimmed
from dbnpomdp.network.em.search import Run, search, symmetries
from dbnpomdp.network.em.tables import Stages, Table, filled, table_of
from dbnpomdp.network.estimates import NO_RECORDS, Estimate, Spread
from dbnpomdp.network.fit_result import FitResult
from dbnpomdp.network.initial_state import correct_marked
from dbnpomdp.network.learning import Unseen, estimate
from dbnpomdp.network.nodes import Declared, Node
from dbnpomdp.network.parent_table import Floats
from dbnpomdp.network.sequences import MISSING, Columns, Data, Family

Parents = Mapping[Node, tuple[Node, ...]]
# An optimum whose log-posterior is within this of the best fits about as well.
_RIVAL = 3.0


@dataclass(frozen=True)
class Options:
    """The options of ``fit``, checked."""

    columns: Columns
    pooled: bool
    pseudo_count: float | None
    unseen: Unseen
    policy: Mapping[str, Sequence[Node]]
    starts: int
    seed: int
    max_iterations: int


def fit_incomplete(
    diagram: Contents, parents: Parents, chosen: Collection[Node], data: Data, options: Options
) -> tuple[dict[Node, Estimate], FitResult]:
    """``parents`` has every chance node. Those that are not ``chosen`` keep their CPDs."""
    variables = diagram.variables
    check_structure(variables, parents)
    last = max(slice_ for _, slice_ in parents)
    chance = {name for name, _ in parents}
    records = read(data, variables, options.columns)
    records, left_out = trimmed(records, chance, last if last > 1 or not options.pooled else None)
    needed, warnings = _needed(diagram, parents, chosen, records, data, options.policy)
    stages = _stages(diagram, {n: ps for n, ps in parents.items() if n[0] in needed}, chosen)
    left_out |= _add_first_readings(stages, records, variables)
    records = filled(records, stages, variables)
    likelihood = Likelihood(
        stages, records, variables, diagram.bans, options.policy, options.pseudo_count
    )
    hidden = {n: len(v) for n, v in variables.items() if n in needed and _is_hidden(records, n)}
    swaps = symmetries(likelihood.parameters, hidden)
    first = likelihood.start(options.pseudo_count or 0.0)
    runs = search(likelihood, first, swaps, options.starts, options.seed, options.max_iterations)
    known = information(likelihood, runs[0].point, options.max_iterations)
    tables = {
        table.node: table
        for table in likelihood.parameters.positions
        if table.node and table.node in chosen
        if not table.given or np.count_nonzero(table.start) > len(table.start)
    }
    estimates = {
        node: _estimate(table, parents[node], variables, likelihood, runs[0], options)
        for node, table in tables.items()
    }
    estimates, optima = _with_spreads(estimates, tables, likelihood, runs, known)
    estimates = _with_profiles(estimates, tables, likelihood, runs[0])
    warnings += findings.search_warnings(runs, len(optima) - 1)
    warnings += findings.label_warnings(likelihood, swaps)
    if likelihood.parameters.free.any():
        warnings += findings.action_warnings(records, variables, options.policy)
    warnings += findings.table_warnings(estimates)
    return estimates, FitResult(
        estimates,
        runs[0].history,
        tuple(run.point.log_likelihood for run in runs),
        {what: count for what, count in left_out.items() if count},
        runs[0].converged,
        tuple(warnings),
        tuple(findings.notes(likelihood, runs, variables)),
        known.loadings if known else np.zeros((0, 0)),
        tuple(special.softmax([run.point.log_posterior for run in optima])),
    )


def _is_hidden(records: Records, name: str) -> bool:
    return bool((records.values[name] == MISSING).all())


def _needed(
    diagram: Contents,
    parents: Parents,
    chosen: Collection[Node],
    records: Records,
    data: Data,
    policy: Mapping[str, Sequence[Node]],
) -> tuple[set[str], list[str]]:
    """The variables that are recorded, or bear on one that is; and warnings of absent columns."""
    graph = nx.DiGraph((parent[0], node[0]) for node in parents for parent in parents[node])
    graph.add_edges_from((parent[0], name) for name in policy for parent in policy[name])
    graph.add_nodes_from(diagram.variables)
    recorded = {name for name in diagram.variables if not _is_hidden(records, name)}
    needed = recorded.union(*(nx.ancestors(graph, name) for name in recorded))
    headings = sequences.headings(next(sequences.chunks(data)))
    spare, warnings = [heading for heading in headings if heading not in diagram.variables], []
    for name, variable in diagram.variables.items():
        absent = f"The data has no {'value of' if name in headings else 'column'} {name!r}"
        # Without a close match, the other columns are not worth listing.
        hint = f" {hint}" if (hint := suggest(name, spare)).endswith("?") else ""
        blank = [node for node in parents if node not in diagram.cpds]
        if name not in needed and any(node[0] == name and node in chosen for node in blank):
            raise InputError(
                f"{absent}, nor of anything that depends on it, so there is nothing to learn from."
                f"{hint} Add its values, or give it a CPD with add_cpds."
            )
        acted_on = [node for node in blank if any(p[0] == name for p in parents[node])]
        if variable.kind == "decision" and name in needed - recorded and acted_on:
            raise InputError(
                f"{absent}, so nothing tells its actions apart.{hint} Record some of them, or give "
                f"{acted_on[0]} a CPD to start from, which says what each action does."
            )
        is_idle = name not in needed and any(node[0] == name for node in chosen)
        if name not in recorded and variable.kind != "state" and (hint or is_idle):
            warnings.append(f"{absent}, so nothing is learned from it.{hint}")
    return needed, warnings


def _stages(diagram: Contents, parents: Parents, chosen: Collection[Node]) -> Stages:
    """A node without a CPD is learned even if it is not chosen, as the others may depend on it."""
    cpds, last = correct_marked(diagram.cpds), max([1, *(slice_ for _, slice_ in parents)])
    changing = {name for name, slice_ in parents if slice_ > 1}
    tables = {
        node: replace(
            table_of(node, own, diagram.variables, cpds.get(node)),
            learned=node in chosen or node not in cpds,
        )
        for node, own in parents.items()
    }
    stages = [[table for node, table in tables.items() if node[1] == 0]]
    for slice_ in range(1, last + 1):
        nodes = [(name, slice_ if name in changing else 1) for name, t in parents if t == 1]
        if absent := [node for node in nodes if node not in tables]:
            raise InputError(
                f"The diagram has no node {absent[0]}, but a variable that changes with time needs "
                f"slices 1 to {last}. Draw its arcs, or add its CPD."
            )
        stages.append([tables[node] for node in nodes])
    return [_parents_first(stage) for stage in stages]


def _parents_first(tables: Sequence[Table]) -> list[Table]:
    by_child = {table.children[0]: table for table in tables}
    order = TopologicalSorter({child: t.parents for child, t in by_child.items()}).static_order()
    return [by_child[node] for node in order if node in by_child]


def _add_first_readings(
    stages: Stages, records: Records, variables: Mapping[str, Declared]
) -> dict[str, int]:
    """Let a reading of a hidden state count in slice 0 too, where the diagram has no node for it.

    Gives those that are left out. If they are all the same, they may only fill the place.
    """
    left_out, started = {}, {table.children[0] for table in stages[0]}
    for table in (table for table in stages[1] if table.children[0] not in started):
        name = table.children[0][0]
        firsts = records.values[name][records.starts[:-1]]
        firsts = firsts[firsts != MISSING]
        if (
            table in stages[-1]
            and all(slice_ == 1 and variables[n].kind == "state" for n, slice_ in table.parents)
            and any((records.values[n] == MISSING).any() for n, _ in table.parents)
            and len(np.unique(firsts)) > 1
        ):
            stages[0].append(table)
        else:
            left_out[sequences.before_the_start(name)] = len(firsts)
    return left_out


def _estimate(
    table: Table,
    parents: Sequence[Node],
    variables: Mapping[str, Declared],
    likelihood: Likelihood,
    run: Run,
    options: Options,
) -> Estimate:
    assert table.node
    rows, counts = (
        likelihood.parameters.of(table, v) for v in (run.point.vector, run.point.counts)
    )
    if not options.pseudo_count and not (table.given and options.unseen is None):
        rows *= counts.sum(axis=1, keepdims=True) > NO_RECORDS
    family = Family((table.node, *parents), pooled=True)
    cpd = estimate(sparse.csr_array(rows), family, variables, options.unseen)
    return Estimate(cpd, sparse.csr_array(counts), table.start > 0, table in likelihood.counted)


def _with_spreads(
    estimates: dict[Node, Estimate],
    tables: Mapping[Node, Table],
    likelihood: Likelihood,
    runs: Sequence[Run],
    known: Information | None,
) -> tuple[dict[Node, Estimate], list[Run]]:
    """Also gives the runs that the intervals take in: the best, and rivals outside its own."""
    optima, inferred = [runs[0]], [node for node in estimates if not estimates[node].counted]
    if known is None:
        return estimates, optima

    def rows(node: Node, run: Run) -> Floats:
        seen = estimates[node].counts.sum(axis=1)[:, None] > NO_RECORDS
        own = likelihood.parameters.of(tables[node], run.point.vector)
        return np.where(seen, own, estimates[node].chances())

    def spread(node: Node) -> Estimate:
        places = likelihood.parameters.positions[tables[node]].clip(0)
        parts = known.inflation[places], known.prior_share[places], known.scores[places]
        tried = np.array([rows(node, run) for run in optima])
        return replace(estimates[node], spread=Spread(*parts, tried))

    for run in runs[1:]:
        if run.point.log_posterior > runs[0].point.log_posterior - _RIVAL:
            found = [(rows(node, run), *spread(node).intervals()) for node in inferred]
            if any((abs(own - own.clip(lower, upper)) > 1e-3).any() for own, lower, upper in found):
                optima.append(run)
    return estimates | {node: spread(node) for node in inferred}, optima


def _with_profiles(
    estimates: dict[Node, Estimate], tables: Mapping[Node, Table], likelihood: Likelihood, run: Run
) -> dict[Node, Estimate]:
    spreads = {node: one.spread for node, one in estimates.items() if one.spread}
    places = {node: likelihood.parameters.positions[tables[node]].clip(0) for node in spreads}
    ends = np.zeros((2, likelihood.parameters.size))
    for node, spread in spreads.items():
        ends[:, places[node]] = estimates[node].intervals() * (spread.scores >= 0)
    ends = profiled(likelihood, run.point, ends)
    return estimates | {
        node: replace(estimates[node], spread=replace(spread, ends=ends[:, places[node]]))
        for node, spread in spreads.items()
    }
