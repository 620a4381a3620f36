"""Which nodes a diagram's ``fit`` learns, and learning them from data or a simulator."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from dbnpomdp.arguments import checked_list
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.amounts import is_blank, with_values
from dbnpomdp.network.content import Contents
from dbnpomdp.network.demands import Demand
from dbnpomdp.network.em.fitting import Parents
from dbnpomdp.network.fit_result import FitResult
from dbnpomdp.network.from_data import fit_data
from dbnpomdp.network.monte_carlo.fitting import Structure, learn_tables
from dbnpomdp.network.nodes import Declared, Node, as_node, as_nodes, declared, is_node
from dbnpomdp.network.sequences import Data
from dbnpomdp.pomdp.generative import GenerativeModel


def fitted(
    diagram: Contents,
    drawn: Parents,
    learned: Collection[Node],
    data: Data | GenerativeModel,
    nodes: Iterable[Node] | None,
    fixed: Iterable[Node | str] | None,
    options: Mapping[str, Any],
) -> tuple[list[Node], Contents, FitResult | None]:
    """The nodes that ``fit`` learns, their tables, and from data its result.

    ``learned`` are the nodes of earlier fits.
    """
    variables, amounts = diagram.variables, diagram.amounts
    parents = {
        node: own
        for node, own in drawn.items()
        if node[0] not in amounts and declared(variables, node[0]).kind != "decision"
    }
    if not isinstance(data, GenerativeModel):
        parents = _with_own_tables(parents, diagram.cpds)
        kept = _fixed_nodes(fixed, parents, diagram.cpds)
        chosen = [node for node in _chosen_nodes(nodes, variables, parents, ()) if node not in kept]
        cpds, result = fit_data(diagram, parents, chosen, kept, data, options)
        return list(cpds), Contents({}, cpds, {}), result
    tables = {
        (name, 0): amount.tables[None]
        for name, amount in amounts.items()
        if None in amount.tables and amount.limit is None
        if not isinstance(amount.tables[None], Demand)
    }
    parents |= {node: drawn[node] for node in tables}
    given = [*diagram.cpds, *(node for node, table in tables.items() if not is_blank(table))]
    chosen = _chosen_nodes(nodes, variables, parents, [n for n in given if n not in learned])
    kept = _fixed_nodes(fixed, parents, given)
    chosen = [node for node in chosen if node not in kept]
    structure = Structure(variables, parents, tuple(diagram.bans))
    found, values = learn_tables(data, structure, chosen, options)
    costs = {
        name: with_values(amounts[name], name, None, parents[name, 0], own, amounts[name].by_step)
        for name, own in values.items()
    }
    return chosen, Contents({}, {as_node(cpd.variable): cpd for cpd in found}, costs), None


def _with_own_tables(parents: Parents, cpds: Collection[Node]) -> dict[Node, tuple[Node, ...]]:
    """Without the later nodes that are drawn only as parents: their CPD of slice 1 serves them."""
    has_table = [node for node, own in parents.items() if own or node in cpds]
    lasting = {name for name, t in has_table if t == 1} - {name for name, t in has_table if t > 1}
    return {node: own for node, own in parents.items() if node[1] < 2 or node[0] not in lasting}


def _fixed_nodes(
    fixed: Iterable[Node | str] | None, learnable: Collection[Node], given: Collection[Node]
) -> list[Node]:
    """A name stands for all the nodes of its variable."""
    if fixed is None:
        return []
    is_one = isinstance(fixed, str) or is_node(fixed)
    found = []
    for key in [fixed] if is_one else checked_list("fixed", fixed, "a list of nodes or names"):
        key = key if isinstance(key, str) else as_node(key)
        nodes = [node for node in learnable if key in (node, node[0])]
        if not nodes:
            known = {name: 0 for name, _ in learnable} if isinstance(key, str) else learnable
            raise InputError(f"fixed names {key!r}, which has no table. {suggest(key, known)}")
        if blank := [node for node in nodes if node not in given]:
            raise InputError(f"{blank[0]} is fixed, but has no table yet. Add one with add_cpds.")
        found += nodes
    return found


def _chosen_nodes(
    nodes: Iterable[Node] | None,
    variables: Mapping[str, Declared],
    learnable: Collection[Node],
    given: Collection[Node],
) -> list[Node]:
    """``nodes``, or by default all that can be learned and whose tables were not ``given``."""
    static = [(n, t) for n, t in learnable if t and n in variables and variables[n].static]
    if nodes is None:
        found = [node for node in learnable if node not in static and node not in given]
        if given and not found:
            raise InputError(
                "Every table of the diagram is given, and fit keeps those. Name the ones to learn "
                f"again, as in nodes={[node for node in given if node not in static][-1:]}."
            )
        return found
    for node in (found := list(as_nodes(nodes))):
        if node in static:
            raise InputError(
                f"{node[0]!r} is static, so {node} has nothing to learn. Leave it out."
            )
        if node not in learnable:
            raise InputError(f"{node} is no state or observation. {suggest(node, learnable)}")
    return found
