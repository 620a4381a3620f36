"""The check of a diagram. Each refusal names the node, and the parent states at fault."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.errors import InputError, suggest, warn
from dbnpomdp.network.amounts import is_blank
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import Demand, SetUp, Spending
from dbnpomdp.network.initial_state import correct_marked
from dbnpomdp.network.model import Amount, Ban, Model, Table, parts_of
from dbnpomdp.network.nodes import Declared, Label, Node, as_node, declared, describe, is_whole
from dbnpomdp.network.parent_table import Integers, ParentTable
from dbnpomdp.network.sparse_cpd import CPD, SparseCPD, as_sparse
from dbnpomdp.probabilities import find_fault, rescaled

if TYPE_CHECKING:
    import networkx as nx

Variables = Mapping[str, Declared]


def check_diagram(
    graph: "nx.DiGraph | None",
    variables: Variables,
    cpds: Mapping[Node, CPD],
    amounts: Mapping[str, Amount],
    bans: Sequence[Ban],
) -> Model:
    """Without a ``graph``, the arcs are just those that the tables imply."""
    parents = {node: tuple(map(as_node, cpd.variables[1:])) for node, cpd in cpds.items()}
    last = max([1, *(slice_ for _, slice_ in cpds)])
    steps = last if last > 1 else None
    for node, its_parents in parents.items():
        _check_arcs(variables, f"The CPD of {node}", node[1], its_parents)
    _check_no_cycle(parents)
    checked_amounts = {
        name: _check_amount(variables, name, a, steps) for name, a in amounts.items()
    }
    for name, amount in amounts.items():
        parents |= {(name, step or 0): table.parents for step, table in amount.tables.items()}
    demands = {
        name: table
        for name, amount in checked_amounts.items()
        if isinstance(table := amount.tables.get(None), Demand)
    }
    for name, demand in demands.items():
        if isinstance(demand, Spending):
            _check_budget(variables, name, demand, amounts)
    changing = {name for name, slice_ in cpds if slice_ > 1}
    _check_complete(variables, parents, changing, last)
    if graph is not None:
        _check_graph(graph, parents)
        _check_decisions_remain(graph, variables)

    roundings: list[str] = []
    checked = {
        node: check_cpd(variables, as_sparse(cpd), roundings.append)
        for node, cpd in correct_marked(cpds).items()
    }
    if roundings:
        warn(roundings[0])
    for (name, slice_), conditional in checked.items():
        if slice_ and variables[name].static:
            _check_static(conditional)
    chance = [name for name, variable in variables.items() if variable.kind != "decision"]
    lengths = {name: last if name in changing else 1 for name in chance}
    return Model(
        dict(variables),
        first={name: checked[name, 0] for name in chance if (name, 0) in checked},
        later={n: tuple(checked[n, t + 1].shifted(-t) for t in range(lengths[n])) for n in chance},
        amounts={name: one for name, one in checked_amounts.items() if name not in demands},
        bans=tuple(bans),
        steps=steps,
        demands=demands,
    )


def check_families(variables: Variables, parents: Mapping[Node, Sequence[Node]]) -> None:
    """Check the arcs of a diagram that is to be learned from a simulator."""
    for (name, slice_), its_parents in parents.items():
        if slice_ > (name in variables):
            raise InputError(
                f"The diagram has the node {(name, slice_)}, but a simulator's step is the same at "
                "all times. Keep to slices 0 and 1, and make the age a state."
            )
        if name in variables:
            _check_arcs(variables, f"The node {(name, slice_)}", slice_, its_parents)
        else:
            _check_timing(variables, name, repr(name), None, its_parents, None)
    _check_no_cycle({node: ps for node, ps in parents.items() if node[0] in variables})


def check_structure(variables: Variables, parents: Mapping[Node, Sequence[Node]]) -> None:
    """Check the arcs into the chance nodes of a diagram that is to be learned from records."""
    for node, its_parents in parents.items():
        _check_arcs(variables, f"The node {node}", node[1], its_parents)
    _check_no_cycle(parents)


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
    in_slice = {node: [p for p in parents[node] if p[1] == node[1]] for node in parents}
    try:
        TopologicalSorter(in_slice).prepare()
    except CycleError as error:
        raise InputError(
            f"The diagram has a cycle: {' -> '.join(map(str, error.args[1]))}. Take one of "
            "these parents from the slice before."
        ) from None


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


def _check_static(conditional: Conditional) -> None:
    name, slice_ = conditional.node
    if conditional.parents == ((name, slice_ - 1),):
        rows = conditional.distributions[conditional.table.entries]
        if np.array_equal(rows.indices, np.arange(conditional.card)):
            return
    raise InputError(
        f"{name!r} was declared with static=True, but {conditional.node} was given a CPD of its "
        "own. Leave out one or the other."
    )


def _check_graph(graph: "nx.DiGraph", parents: Mapping[Node, Sequence[Node]]) -> None:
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


def _check_decisions_remain(graph: "nx.DiGraph", variables: Variables) -> None:
    for name, variable in variables.items():
        if variable.kind == "decision" and (name, 0) not in graph:
            raise InputError(
                f"{(name, 0)} was removed, but forbid still names that decision. Put it back with "
                f"add_node({(name, 0)})."
            )


def _check_amount(variables: Variables, name: str, amount: Amount, steps: int | None) -> Amount:
    """The amount, with the slices of each table moved to 0 and 1."""
    tables = {}
    for step, table in amount.tables.items():
        owner = f"The {amount.kind} {name!r}" + ("" if step is None else f" of step {step}")
        _check_timing(variables, name, owner, step, table.parents, steps)
        if is_blank(table):
            raise InputError(
                f"{owner} has no values yet. Learn them from a simulator, with fit(world, "
                f"steps=...), or give them to add_{amount.kind}."
            )
        for part in parts_of(table):
            _check_values(variables, owner, part)
        tables[step] = table.renamed(partial(_earlier, slices=step or 0))
    return replace(amount, tables=tables)


def _check_budget(
    variables: Variables, name: str, budget: Spending, amounts: Mapping[str, Amount]
) -> None:
    """Its costs may have been replaced since it was added."""
    costs = {cost: amount for cost, amount in amounts.items() if amount.kind == "cost"}
    for cost in budget.names:
        named = f"The budget {name!r} names {cost!r}, which"
        if cost not in costs:
            raise InputError(f"{named} is no cost any more. {suggest(cost, costs)}")
        for table in costs[cost].tables.values():
            if others := [p for p in table.parents if variables[p[0]].kind != "decision"]:
                raise InputError(
                    f"{named} depends on {others[0]}. Name only costs that follow from decisions."
                )
            if isinstance(table, SetUp) and cost in budget.ahead:
                raise InputError(f"{named} is a campaign. Move it from ahead to costs.")
            if _may_be_negative(table, costs[cost]):
                raise InputError(f"{named} can be negative. Leave it out of the budget.")


def _may_be_negative(table: Table, amount: Amount) -> bool:
    if amount.by_step is not None and amount.by_step.min() < 0:
        return True
    if isinstance(table, CountTable):
        return bool(table.since or table.values.min() < 0)
    return isinstance(table, ParentTable) and bool(table.entries.min() < 0)


def _earlier(node: Node, slices: int) -> Node:
    return node[0], node[1] - slices


def _check_values(variables: Variables, owner: str, table: ParentTable) -> None:
    shape = tuple(len(variables[parent[0]]) for parent in table.parents)
    if table.entries.shape != shape:
        raise InputError(
            f"{owner} has values of the shape {table.entries.shape}. It needs {shape}: one "
            f"axis for each of {list(table.parents)}."
        )
    if (wrong := ~np.isfinite(table.entries)).any():
        where = _place(variables, table, wrong)
        raise InputError(f"{owner} is {table.entries[wrong][0]}{where}. Give a finite number.")


def _check_timing(
    variables: Variables,
    name: str,
    owner: str,
    step: int | None,
    parents: Sequence[Node],
    steps: int | None,
) -> None:
    start = step or 0
    if steps is not None and start >= steps:
        raise InputError(
            f"{owner} would never count, as the last step is {steps - 1}. Take it out with "
            f"remove_node({(name, start)}). For an amount at the end, use step {steps - 1} with "
            f"parents in slice {steps}."
        )
    for parent in parents:
        is_decision = variables[parent[0]].kind == "decision"
        if parent[1] not in ((start,) if is_decision else (start, start + 1)):
            cure = " One that counts in step t alone is named (name, t)." * (step is None)
            raise InputError(
                f"{owner} has the parent {parent}. It may depend on slices {start} and "
                f"{start + 1}, and on the decisions of slice {start}.{cure}"
            )


def check_cpd(
    variables: Variables, cpd: SparseCPD, on_rounding: Callable[[str], None] = warn
) -> Conditional:
    """The CPD with its states in their declared order, and each column scaled to total 1."""
    conditional = _in_declared_order(variables, cpd)
    if find_fault(conditional.distributions):
        _report_fault(variables, conditional, on_rounding)
    return replace(conditional, distributions=rescaled(conditional.distributions))


def _report_fault(
    variables: Variables, conditional: Conditional, on_rounding: Callable[[str], None]
) -> None:
    """Name the first column at fault. A switch can store distributions that no column uses."""
    node, table = conditional.node, conditional.table
    numbers, first_columns = np.unique(table.entries, return_index=True)
    used = numbers[np.argsort(first_columns)]
    if (fault := find_fault(conditional.distributions[used])) is None:
        return
    where = _place(variables, table, table.entries == used[fault.row])
    if fault.column is not None:
        number = "NaN" if np.isnan(fault.value) else f"{fault.value:g}"
        raise InputError(
            f"The CPD of {node} gives {variables[node[0]].states[fault.column]!r} the probability "
            f"{number}{where}. Give a number from 0 to 1."
        )
    cure = "Make each column of its CPD total 1."
    message = fault.message(f"The probabilities of {node}{where}", cure)
    if not fault.is_rounding:
        raise InputError(message)
    on_rounding(message)


def _in_declared_order(variables: Variables, cpd: SparseCPD) -> Conditional:
    conditional = cpd.conditional
    for node, card in zip(cpd.variables, cpd.cardinality, strict=True):
        order = _order(variables[node[0]], card, cpd.state_names.get(node), cpd.variable)
        if order is None:
            continue
        if node in cpd.unnamed:
            raise InputError(
                f"Some cases of the CPD of {cpd.variable} name the states of {node} in an order "
                "of their own, and others name none. Use the declared order in all of them."
            )
        conditional = conditional.reordered(node, order)
    return conditional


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
