"""The check of a diagram. Each refusal names the node, and the parent states at fault."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.model import Amount, Ban, Model
from dbnpomdp.network.nodes import Declared, Label, Node, as_node, declared, describe, is_whole
from dbnpomdp.network.parent_table import Integers, ParentTable
from dbnpomdp.network.sparse_cpd import CPD, SparseCPD, as_sparse

# Enough for tables kept in single precision. pgmpy allows 0.01, which can exceed a failure
# probability many times over.
SUM_TOLERANCE = 1e-6

Variables = Mapping[str, Declared]


def check_diagram(
    graph: nx.DiGraph,
    variables: Variables,
    cpds: Mapping[Node, CPD],
    amounts: Mapping[str, Amount],
    bans: Sequence[Ban],
) -> Model:
    parents = {node: tuple(map(as_node, cpd.variables[1:])) for node, cpd in cpds.items()}
    last = max([1, *(slice_ for _, slice_ in cpds)])
    steps = last if last > 1 else None
    for node, its_parents in parents.items():
        _check_arcs(variables, f"The CPD of {node}", node[1], its_parents)
    _check_no_cycle(parents)
    by_step = {name: _check_amount(variables, name, a, steps) for name, a in amounts.items()}
    for name, amount in amounts.items():
        parents |= {(name, step or 0): table.parents for step, table in amount.tables.items()}
    changing = {name for name, slice_ in cpds if slice_ > 1}
    _check_complete(variables, parents, changing, last)
    _check_graph(graph, parents)

    checked = {node: check_cpd(variables, as_sparse(cpd)) for node, cpd in cpds.items()}
    chance = [name for name, variable in variables.items() if variable.kind != "decision"]
    lengths = {name: last if name in changing else 1 for name in chance}
    return Model(
        dict(variables),
        first={name: checked[name, 0] for name in chance if (name, 0) in checked},
        later={n: tuple(checked[n, t + 1].shifted(-t) for t in range(lengths[n])) for n in chance},
        amounts=by_step,
        bans=tuple(bans),
        steps=steps,
    )


def _check_arcs(variables: Variables, owner: str, slice_: int, parents: Iterable[Node]) -> None:
    for parent in parents:
        if parent[1] > slice_:
            raise InputError(
                f"{owner} has the parent {parent}, which is an arc back in time. A parent is in "
                "the same slice or in the one before."
            )
        if parent[1] < slice_ - 1:
            raise InputError(
                f"{owner} has the parent {parent}, more than one slice before it. Carry that "
                "value forward in a state variable of its own."
            )
        if declared(variables, parent[0]).kind == "decision" and parent[1] == slice_:
            cure = f"Use {(parent[0], slice_ - 1)}" if slice_ else "Remove it from the first slice"
            raise InputError(
                f"{owner} has the parent {parent}, which is an arc back in time: a decision is "
                f"taken after its slice, and acts on the next one. {cure}."
            )


def _check_no_cycle(parents: Mapping[Node, Sequence[Node]]) -> None:
    graph = nx.DiGraph((p, node) for node in parents for p in parents[node] if p[1] == node[1])
    if not nx.is_directed_acyclic_graph(graph):
        nodes = [tail for tail, _ in nx.find_cycle(graph)]
        raise InputError(
            f"The diagram has a cycle: {' -> '.join(map(str, [*nodes, nodes[0]]))}. Take one of "
            "these parents from the slice before."
        )


def _check_complete(
    variables: Variables, parents: Mapping[Node, Sequence[Node]], changing: set[str], last: int
) -> None:
    used = {parent for its_parents in parents.values() for parent in its_parents}
    for name, variable in variables.items():
        if variable.kind == "decision":
            continue
        if (name, 0) not in parents and (variable.kind == "state" or (name, 0) in used):
            raise InputError(
                f"{(name, 0)} has no CPD. Add one with add_cpds, to say how {name!r} starts."
            )
        for slice_ in range(1, (last if name in changing else 1) + 1):
            if (name, slice_) not in parents:
                need = f": one that changes with time needs slices 1 to {last}" * (name in changing)
                raise InputError(f"{(name, slice_)} has no CPD. Add one with add_cpds{need}.")


def _check_graph(graph: nx.DiGraph, parents: Mapping[Node, Sequence[Node]]) -> None:
    """Arcs follow from the tables, but pgmpy's own methods can add and remove them too."""
    arcs = {(parent, node) for node, its_parents in parents.items() for parent in its_parents}
    for tail, head in graph.edges:
        if (tail, head) not in arcs:
            raise InputError(
                f"The arc {tail} -> {head} is in no CPD, cost or reward. List {tail} among the "
                f"parents of {head}, or remove the arc. A decision needs no arcs: it is taken "
                "knowing the whole history."
            )
    for tail, head in sorted(arcs):
        if not graph.has_edge(tail, head):
            raise InputError(
                f"The arc {tail} -> {head} was removed, but the table of {head} still uses it. "
                "Replace that table."
            )


def _check_amount(variables: Variables, name: str, amount: Amount, steps: int | None) -> Amount:
    """The amount, with the slices of each table moved to 0 and 1."""
    tables = {}
    for step, table in amount.tables.items():
        owner = f"The {amount.kind} {name!r}" + ("" if step is None else f" of step {step}")
        _check_timing(variables, owner, step, table.parents, steps)
        shape = tuple(len(variables[parent[0]]) for parent in table.parents)
        if table.entries.shape != shape:
            raise InputError(
                f"{owner} has values of the shape {table.entries.shape}. It needs {shape}: one "
                f"axis for each of {list(table.parents)}."
            )
        if (wrong := ~np.isfinite(table.entries)).any():
            where = _place(variables, table, wrong)
            raise InputError(f"{owner} is {table.entries[wrong][0]}{where}. Give a finite number.")
        tables[step] = ParentTable(
            tuple((n, t - (step or 0)) for n, t in table.parents), table.entries
        )
    return replace(amount, tables=tables)


def _check_timing(
    variables: Variables, owner: str, step: int | None, parents: Sequence[Node], steps: int | None
) -> None:
    start = step or 0
    if steps is not None and start >= steps:
        raise InputError(
            f"{owner} would never count, as the last step is {steps - 1}. For an amount at the "
            f"end, use step {steps - 1} with parents in slice {steps}."
        )
    for parent in parents:
        is_decision = variables[parent[0]].kind == "decision"
        if parent[1] not in ((start,) if is_decision else (start, start + 1)):
            cure = " One that counts in step t alone is named (name, t)." * (step is None)
            raise InputError(
                f"{owner} has the parent {parent}. It may depend on slices {start} and "
                f"{start + 1}, and on the decisions of slice {start}.{cure}"
            )


def check_cpd(variables: Variables, cpd: SparseCPD) -> Conditional:
    conditional = _in_declared_order(variables, cpd)
    rows, table = conditional.distributions, conditional.table
    states = variables[cpd.variable[0]].states
    owners = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
    wrong = ~(np.isfinite(rows.data) & (rows.data >= 0))
    if wrong.any() and (columns := np.isin(table.entries, owners[wrong])).any():
        entry = np.flatnonzero(wrong & (owners == table.entries[columns][0]))[0]
        number = "NaN" if np.isnan(rows.data[entry]) else f"{rows.data[entry]:g}"
        raise InputError(
            f"The CPD of {cpd.variable} gives {states[rows.indices[entry]]!r} the probability "
            f"{number}{_place(variables, table, columns)}. Give a number from 0 to 1."
        )
    sums = rows.sum(axis=1)
    if (columns := (np.abs(sums - 1) > SUM_TOLERANCE)[table.entries, ...]).any():
        raise InputError(
            f"The CPD of {cpd.variable} sums to {sums[table.entries[columns][0]]:.9g}"
            f"{_place(variables, table, columns)}. Each column must sum to 1, within "
            f"{SUM_TOLERANCE:g}."
        )
    scaled = sparse.csr_array((rows.data / sums[owners], rows.indices, rows.indptr), rows.shape)
    return replace(conditional, distributions=scaled)


def _in_declared_order(variables: Variables, cpd: SparseCPD) -> Conditional:
    rows, entries = cpd.conditional.distributions, cpd.conditional.table.entries
    for axis, (node, card) in enumerate(zip(cpd.variables, cpd.cardinality, strict=True)):
        order = _order(variables[node[0]], card, cpd.state_names.get(node), cpd.variable)
        if order is None:
            continue
        if node in cpd.unnamed:
            raise InputError(
                f"Some cases of the CPD of {cpd.variable} name the states of {node} in an order "
                "of their own, and others name none. Use the declared order in all of them."
            )
        if axis == 0:
            rows = rows[:, order].sorted_indices()
        else:
            entries = entries.take(order, axis - 1)
    return Conditional(cpd.variable, ParentTable(cpd.conditional.parents, entries), rows)


def _order(
    variable: Declared, card: int, names: Sequence[Label] | None, owner: Node
) -> Integers | None:
    """Where the CPD keeps each declared state, or None if in the declared place."""
    if card != len(variable):
        raise InputError(
            f"The CPD of {owner} has {card} states for {variable.name!r}, which was declared "
            f"with {len(variable)}. Make them agree."
        )
    if names is None:
        numbers = all(map(is_whole, variable.states)) and set(variable.states) == set(range(card))
        if numbers and variable.states != tuple(range(card)):
            raise InputError(
                f"The CPD of {owner} could list the states of {variable.name!r} by position or by "
                f"name, as their names are the numbers {list(variable.states)}. Declare them in "
                "rising order, or give the CPD state_names in the declared order."
            )
        return None
    if tuple(names) == variable.states:
        return None
    states = set(variable.states)
    if strangers := [name for name in names if name not in states]:
        raise InputError(
            f"The CPD of {owner} gives {variable.name!r} the state {strangers[0]!r}, which was "
            "not declared. Use the same state names in both."
        )
    return np.argsort([variable.index(name) for name in names])


def _place(variables: Variables, table: ParentTable, wrong: np.ndarray) -> str:
    """The parent states of the first true entry of ``wrong``, in words."""
    positions = np.unravel_index(np.argmax(wrong), wrong.shape)
    states = [variables[p[0]].states[i] for p, i in zip(table.parents, positions, strict=True)]
    return describe(table.parents, states)
