"""One of pgmpy's networks as a diagram, ready for its decisions and costs."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.diagram import DynamicInfluenceDiagram
from dbnpomdp.network.nodes import Label, Node, as_node, is_whole
from dbnpomdp.network.sparse_cpd import SparseCPD, as_sparse

States = Mapping[str, tuple[Label, ...]]


def from_pgmpy(
    network: DynamicBayesianNetwork | DiscreteBayesianNetwork,
    *,
    observations: Iterable[str] = (),
    observed: Iterable[str] = (),
    decisions: Iterable[str] = (),
) -> DynamicInfluenceDiagram:
    """A diagram with the CPDs and state names of ``network``, whose nodes are (name, slice).

    Variables are hidden states, unless named among the ``observations``, the ``observed`` states
    or the ``decisions``. A decision loses its own CPD. It may act on the next slice, or on its own
    slice, as ``to_pgmpy`` writes it. A network of more than two slices gives an unrolled diagram.

    An observation with a CPD for slice 0 is seen before the first decision. If it should not be,
    take that CPD out with ``remove_cpds``.
    """
    if not isinstance(network, DynamicBayesianNetwork | DiscreteBayesianNetwork):
        raise InputError(
            "Give a DynamicBayesianNetwork or a DiscreteBayesianNetwork, not a "
            f"{type(network).__name__}."
        )
    cpds = _cpds(network)
    states = _states([as_node(node)[0] for node in network.nodes], cpds.values())
    roles = _roles(states, observations=observations, observed=observed, decisions=decisions)
    diagram = DynamicInfluenceDiagram()
    for name, role in roles.items():
        if role == "decisions":
            diagram.add_decision(name, states[name])
        elif role == "observations":
            diagram.add_observation(name, states[name])
        else:
            diagram.add_state(name, states[name], observed=role == "observed")
    cpds = {node: cpd for node, cpd in cpds.items() if roles[node[0]] != "decisions"}
    if isinstance(network, DynamicBayesianNetwork):
        cpds |= _implied(network, cpds, roles)
    for name in (name for name, role in roles.items() if role == "decisions"):
        cpds = _acting_on_the_next_slice(cpds, name)
    diagram.add_cpds(*(_named(cpd, states).to_tabular() for cpd in cpds.values()))
    return diagram


def _cpds(network: DynamicBayesianNetwork | DiscreteBayesianNetwork) -> dict[Node, SparseCPD]:
    cpds: dict[Node, SparseCPD] = {}
    for cpd in map(as_sparse, network.cpds):
        earlier = cpds.setdefault(cpd.variable, cpd)
        if earlier is not cpd and not _are_equal(earlier, cpd):
            raise InputError(
                f"The network holds two different CPDs for {cpd.variable}, as its add_cpds keeps "
                "the old one. Take one out with remove_cpds."
            )
    return cpds


def _are_equal(one: SparseCPD, other: SparseCPD) -> bool:
    same_axes = (one.variables, one.state_names) == (other.variables, other.state_names)
    return same_axes and np.array_equal(one.get_values(), other.get_values())


def _states(names: Iterable[str], cpds: Collection[SparseCPD]) -> States:
    """The state names of each variable: those of its earliest CPD that has any."""
    counts: dict[str, int] = {}
    labels: dict[str, list[Label]] = {}
    for cpd in cpds:
        counts |= {node[0]: n for node, n in zip(cpd.variables, cpd.cardinality, strict=True)}
        labels |= {node[0]: states for node, states in cpd.state_names.items()}
    for cpd in sorted(cpds, key=lambda cpd: -cpd.variable[1]):
        if cpd.variable in cpd.state_names:
            labels[cpd.variable[0]] = cpd.state_names[cpd.variable]
    states = {}
    for name in dict.fromkeys(names):
        if name not in counts:
            raise InputError(
                f"The network has no CPD that mentions {name!r}. Add its CPDs first, or declare "
                "the variables in a DynamicInfluenceDiagram and call its fit."
            )
        numbers = tuple(range(counts[name]))
        found = tuple(labels.get(name, numbers))
        states[name] = (
            numbers if all(map(is_whole, found)) and set(found) == set(numbers) else found
        )
    return states


def _roles(states: States, **chosen: Iterable[str]) -> dict[str, str]:
    roles = dict.fromkeys(states, "hidden")
    for role, names in chosen.items():
        for name in map(str, [names] if isinstance(names, str) else names):
            if name not in roles:
                raise InputError(f"The network has no variable {name!r}. {suggest(name, roles)}")
            if roles[name] not in ("hidden", role):
                raise InputError(f"{name!r} is among both {roles[name]} and {role}. Choose one.")
            roles[name] = role
    return roles


def _implied(
    network: DynamicBayesianNetwork, cpds: Mapping[Node, SparseCPD], roles: Mapping[str, str]
) -> dict[Node, SparseCPD]:
    """A variable with no arc from the slice before has the same CPD in both slices."""
    looking_back = {as_node(head)[0] for _, head in network.get_inter_edges()}
    implied = {}
    for (name, slice_), cpd in cpds.items():
        other, shift = (name, 1 - slice_), 1 - 2 * slice_
        within = all(t == slice_ for _, t in cpd.variables)
        needed = slice_ == 0 or roles[name] != "observations"
        if other not in cpds and name not in looking_back and within and needed:
            names = {(n, t + shift): states for (n, t), states in cpd.state_names.items()}
            implied[other] = SparseCPD.of(cpd.conditional.shifted(shift), names)
    return implied


def _acting_on_the_next_slice(cpds: dict[Node, SparseCPD], decision: str) -> dict[Node, SparseCPD]:
    """Number a decision by the slice before it, if the network gives it the slice it acts on."""
    lags = {node[1] - t for node, cpd in cpds.items() for n, t in cpd.variables if n == decision}
    if lags != {0}:
        return cpds

    def earlier(node: Node) -> Node:
        return (decision, node[1] - 1) if node[0] == decision else node

    moved = {}
    for node, cpd in cpds.items():
        conditional = cpd.conditional.given({}) if node[1] == 0 else cpd.conditional
        if (decision, 0) in conditional.parents:
            raise InputError(
                f"The CPD of {node} changes with {(decision, 0)}, but no decision comes before "
                "slice 0. Make that CPD the same for every choice."
            )
        names = {earlier(n): states for n, states in cpd.state_names.items() if n != (decision, 0)}
        moved[node] = SparseCPD.of(conditional.renamed(earlier), names)
    return moved


def _named(cpd: SparseCPD, states: States) -> SparseCPD:
    names = {node: cpd.state_names.get(node, states[node[0]]) for node in cpd.variables}
    return SparseCPD.of(cpd.conditional, names)
