"""A diagram as one of pgmpy's own models, which have no costs and no decisions."""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.joint import check_entries
from dbnpomdp.network.model import Model, Schedule
from dbnpomdp.network.nodes import Node, check_steps
from dbnpomdp.network.parent_table import ParentTable
from dbnpomdp.network.sparse_cpd import SparseCPD


def unrolled_network(model: Model, steps: int | None, actions: Schedule) -> DiscreteBayesianNetwork:
    steps = model.steps if steps is None else steps
    if steps is None:
        raise InputError("This diagram has no end. Say how many steps to unroll, as in unroll(10).")
    check_steps(steps)
    model.check_length(steps)
    schedule = None if actions is None else model.schedule(actions, steps)
    cpds = list(model.first.values())
    for step in range(steps):
        for node, card in model.cards(model.names("decision"), 0).items():
            chances = np.ones(card) if schedule is None else np.arange(card) == schedule[step][node]
            cpds.append(_root((node[0], step), chances))
        cpds += [model.in_step(name, step).shifted(step) for name in model.later]
    check_entries(sum(cpd.card * cpd.table.entries.size for cpd in cpds), "The unrolled network")
    network = DiscreteBayesianNetwork()
    network.add_nodes_from(cpd.node for cpd in cpds)
    # pgmpy's own methods search all nodes for each arc and CPD; ours are checked already.
    nx.DiGraph.add_edges_from(network, ((p, cpd.node) for cpd in cpds for p in cpd.parents))
    network.cpds = [_tabular(model, cpd) for cpd in cpds]
    return network


def two_slice_network(model: Model) -> DynamicBayesianNetwork:
    """pgmpy wants every variable, and every arc inside a slice, in both of its slices.

    So a node that the diagram lacks gets a uniform CPD, and a CPD gets parents that change nothing.
    """
    decisions = model.names("decision")
    cpds = {
        (name, slice_): _root((name, slice_), np.ones(len(variable)))
        for name, variable in model.variables.items()
        for slice_ in (0, 1)
    }
    cpds |= {cpd.node: cpd for cpd in model.first.values()}
    for (cpd,) in model.later.values():
        cpds[cpd.node] = cpd.renamed(lambda node: (node[0], 1) if node[0] in decisions else node)
    inside = nx.DiGraph((p, n) for (n, t), cpd in cpds.items() for p, s in cpd.parents if s == t)
    if not nx.is_directed_acyclic_graph(inside):
        raise InputError(
            "The arcs inside slice 0 and inside slice 1 run in opposite directions, which a "
            "DynamicBayesianNetwork cannot hold. Use unroll."
        )
    network = DynamicBayesianNetwork()
    for (name, slice_), cpd in cpds.items():
        mirrored = model.cards(inside.pred.get(name, ()), slice_)
        cpds[name, slice_] = cpd = _with_parents(cpd, mirrored)
        network.add_node(name)
        network.add_edges_from((parent, cpd.node) for parent in cpd.parents)
    for node in list(network):
        # pgmpy's add_node makes the node of slice 0 only.
        nx.DiGraph.add_node(network, type(node)(node[0], 1))
    network.add_cpds(*(_tabular(model, cpd) for cpd in cpds.values()))
    return network


def _root(node: Node, weights: np.ndarray) -> Conditional:
    return Conditional.from_rows(node, {}, sparse.csr_array(weights[None, :] / math.fsum(weights)))


def _with_parents(cpd: Conditional, more: Mapping[Node, int]) -> Conditional:
    cards = {**cpd.table.cards, **more}
    return Conditional(
        cpd.node, ParentTable(tuple(cards), cpd.table.spread(cards)), cpd.distributions
    )


def _tabular(model: Model, cpd: Conditional) -> TabularCPD:
    names = {node: model.variables[node[0]].states for node in (cpd.node, *cpd.parents)}
    return SparseCPD.of(cpd, names).to_tabular()
