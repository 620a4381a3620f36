"""The dynamic influence diagram: a pgmpy graph with decisions and costs."""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from types import MappingProxyType
from typing import Any, Literal

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from pgmpy.base import DAG
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.checking import check_diagram
from dbnpomdp.network.exporting import two_slice_network, unrolled_network
from dbnpomdp.network.learning import learn_cpd
from dbnpomdp.network.model import Amount, Ban, Model, Schedule
from dbnpomdp.network.nodes import (
    Declared,
    Kind,
    Label,
    Node,
    as_node,
    as_nodes,
    as_states,
    check_steps,
    declared,
)
from dbnpomdp.network.parent_table import Floats, ParentTable
from dbnpomdp.network.sequences import Data, chunks, is_chunk
from dbnpomdp.network.sparse_cpd import CPD, check_is_cpd


class DynamicInfluenceDiagram(DAG):
    """States, observations, decisions and costs over time. Nodes are (name, slice).

    The CPDs of slice 0 say how things start, and those of slice 1 serve every step. The decision
    ``(name, 0)`` is taken knowing the whole history, and acts on the step from slice 0 to slice 1.
    Arcs follow from the parents of each CPD, cost and reward.

    A variable that changes with time has a CPD for each slice from 1 to N. The diagram is then
    unrolled, and lasts N steps.
    """

    def __init__(self) -> None:
        super().__init__()
        self._variables: dict[str, Declared] = {}
        self._cpds: dict[Node, CPD] = {}
        self._amounts: dict[str, Amount] = {}
        self._bans: list[Ban] = []

    @property
    def variables(self) -> Mapping[str, Declared]:
        """The ``kind``, ``states`` and ``observed`` of each variable, by name."""
        return MappingProxyType(self._variables)

    def add_state(self, name: str, states: Iterable[Label] | int, observed: bool = False) -> None:
        """Declare a state variable. The planner sees it only if it is ``observed``."""
        self._declare(name, "state", states, bool(observed), slices=(0, 1))

    def add_decision(self, name: str, states: Iterable[Label] | int) -> None:
        """Declare a choice that is made in every step. Several combine into joint actions."""
        self._declare(name, "decision", states, False, slices=(0,))

    def add_observation(self, name: str, states: Iterable[Label] | int) -> None:
        """Declare something seen after every step, and before the first if slice 0 has its CPD."""
        self._declare(name, "observation", states, True, slices=(1,))

    def add_cpds(self, *cpds: CPD) -> None:
        """Add ``TabularCPD``s or ``SparseCPD``s. A second CPD for a node replaces the first.

        A CPD without state names lists the states in their declared order.
        """
        for cpd in cpds:
            check_is_cpd(cpd)
            kinds = [declared(self._variables, as_node(n)[0]).kind for n in cpd.variables]
            if kinds[0] == "decision":
                raise InputError(
                    f"{as_node(cpd.variable)} is a decision, so the planner chooses it and it has "
                    "no CPD. Leave this CPD out, or declare the variable with add_state."
                )
        for cpd in cpds:
            node, *parents = map(as_node, cpd.variables)
            self._cpds[node] = cpd
            self._connect(node, parents)

    def get_cpds(self, node: Node | None = None) -> Any:
        """The CPD of ``node`` as it was added, or else a list of them all."""
        if node is None:
            return list(self._cpds.values())
        if as_node(node) not in self._cpds:
            raise InputError(f"{as_node(node)} has no CPD. Add one with add_cpds.")
        return self._cpds[as_node(node)]

    def remove_cpds(self, *cpds: "CPD | Node") -> None:
        """Take out CPDs, given as themselves or by their nodes, with the arcs into them."""
        for cpd in cpds:
            node = as_node(getattr(cpd, "variable", cpd))
            self.get_cpds(node)  # Refuses a node that has none.
            del self._cpds[node]
            self._connect(node, ())
            optional = node[1] > 1 or (node[1], self._variables[node[0]].kind) == (0, "observation")
            if optional and not self.succ[node]:
                self.remove_node(node)

    def fit(
        self, data: Data, nodes: Iterable[Node] | None = None, **options: Any
    ) -> "DynamicInfluenceDiagram":
        """Learn the CPDs of ``nodes``, or of all, given the parents that they have in the graph.

        Draw the arcs first, with ``add_edges_from``. ``data`` and ``options`` go to ``learn_cpd``.
        """
        data = data if is_chunk(data) else list(chunks(data))
        chance = [n for n in map(as_node, self) if n[0] not in self._amounts]
        chance = [n for n in chance if declared(self._variables, n[0]).kind != "decision"]
        changing = {name for name, slice_ in chance if slice_ > 1}
        states = {name: variable.states for name, variable in self._variables.items()}
        cpds = []
        for node in chance if nodes is None else as_nodes(nodes):
            if node not in chance:
                raise InputError(f"{node} is no state or observation. {suggest(node, chance)}")
            settings = {"states": states, "pooled": node[0] not in changing, **options}
            cpds.append(learn_cpd(node, data, self.get_parents(node), **settings))
        self.add_cpds(*cpds)
        return self

    def add_cost(
        self,
        name: str | Node,
        parents: Iterable[Node],
        values: ArrayLike,
        *,
        by_step: ArrayLike | None = None,
    ) -> None:
        """Add a cost to every step. ``values`` has one axis for each parent, in slice 0 or 1.

        A cost named ``(name, t)`` counts in step t alone, and has its parents in slices t and
        t + 1. A second cost of the same name replaces the first.

        ``by_step`` has a factor for each step from 0, by which ``values`` is multiplied there.
        """
        self._add_amount("cost", name, parents, values, by_step)

    def add_reward(
        self,
        name: str | Node,
        parents: Iterable[Node],
        values: ArrayLike,
        *,
        by_step: ArrayLike | None = None,
    ) -> None:
        """``add_cost`` with the other sign. With any reward, all figures are rewards."""
        self._add_amount("reward", name, parents, values, by_step)

    def forbid(self, choices: Mapping[str, Label | list[Label]]) -> None:
        """Rule out the joint actions that make all these choices. A list means any of them."""
        if not isinstance(choices, Mapping) or not choices:
            raise InputError("Say what to forbid as {decision: state}, for one decision or more.")
        ban = {}
        for name, states in choices.items():
            variable = declared(self._variables, name)
            if variable.kind != "decision":
                raise InputError(f"{name!r} is not a decision, so it cannot be forbidden.")
            several = isinstance(states, list | set | tuple) and states not in variable.states
            ban[name] = tuple(map(variable.index, states if several else [states]))  # type: ignore[arg-type]
        self._bans.append(ban)

    def check_model(self) -> bool:
        """Return True, or raise an error that names the node and the parent states at fault."""
        checked_model(self)
        return True

    def copy(self) -> "DynamicInfluenceDiagram":
        """A diagram that can be changed without changing this one."""
        return deepcopy(self)

    def unroll(self, steps: int | None = None, actions: Schedule = None) -> DiscreteBayesianNetwork:
        """Slices 0 to ``steps`` as one pgmpy network, without the costs.

        Each decision is a root node. It is certain if ``actions`` are given, as for ``infer``.
        Otherwise its choices are equally likely, so that evidence on it means taking it.
        """
        return unrolled_network(checked_model(self), steps, actions)

    def to_pgmpy(self) -> DynamicBayesianNetwork | DiscreteBayesianNetwork:
        """The two slices as pgmpy's dynamic network, or all slices of an unrolled diagram.

        Costs are left out. pgmpy's dynamic inference cannot follow an arc from one variable to
        another in the next slice, so there a decision is a root node in the slice that it acts on.
        """
        model = checked_model(self)
        return two_slice_network(model) if model.steps is None else self.unroll()

    def add_edge(self, u: Any, v: Any, weight: float | None = None) -> None:
        """Add an arc by hand, as ``fit`` needs before there are CPDs."""
        super().add_edge(u, v, weight)
        self._label(u)
        self._label(v)

    def unrolled_graph(self, steps: int) -> nx.DiGraph:
        """The nodes and arcs of ``steps`` steps, costs included, for drawing."""
        check_steps(steps)
        changing = {name for name, slice_ in self._cpds if slice_ > 1}
        changing |= {name for name, amount in self._amounts.items() if None not in amount.tables}
        graph = nx.DiGraph()
        for node in self.nodes:
            name, slice_ = as_node(node)
            is_chance = self.nodes[node].get("kind") in ("state", "observation")
            step = slice_ - 1 if is_chance else slice_
            repeats = step == 0 and name not in changing
            for shift in range(steps if repeats else int(step < steps)):
                head = (name, slice_ + shift)
                graph.add_node(head)
                graph.add_edges_from(((n, t + shift), head) for n, t in self.predecessors(node))
        for node in graph:
            graph.nodes[node].update(self._attributes(node[0]))
        return graph

    def __repr__(self) -> str:
        groups: dict[str, list[str]] = {}
        for name, variable in self._variables.items():
            seen = ", observed" * (variable.observed and variable.kind == "state")
            groups.setdefault(variable.kind, []).append(f"{name} ({len(variable)}{seen})")
        for name, amount in self._amounts.items():
            groups.setdefault(amount.kind, []).append(name)
        parts = [f"{kind}{'s' * (len(ns) > 1)} {', '.join(ns)}" for kind, ns in groups.items()]
        if (last := max((slice_ for _, slice_ in self._cpds), default=0)) > 1:
            parts.append(f"unrolled over {last} steps")
        # The subgraphs that networkx makes keep the class and the arcs, but no declarations.
        content = "; ".join(parts) or f"{len(self)} nodes, no declared variable"
        return f"<DynamicInfluenceDiagram: {content}>"

    __str__ = __repr__

    def _repr_svg_(self) -> str | None:
        """The picture that a notebook shows."""
        from dbnpomdp.plots.diagram import diagram_svg

        return diagram_svg(self)

    def _declare(
        self,
        name: str,
        kind: Kind,
        states: Iterable[Label] | int,
        observed: bool,
        slices: tuple[int, ...],
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A variable is named by a string, such as 'crack', not by {name!r}.")
        if name in self._variables or name in self._amounts:
            raise InputError(f"The name {name!r} is already in use. Choose another.")
        self._variables[name] = Declared(name, kind, as_states(name, states), observed)
        for slice_ in slices:
            self._label((name, slice_))

    def _add_amount(
        self,
        kind: Literal["cost", "reward"],
        key: str | Node,
        parents: Iterable[Node],
        values: ArrayLike,
        by_step: ArrayLike | None,
    ) -> None:
        name, step = (key, None) if isinstance(key, str) else as_node(key)
        nodes = as_nodes(parents)
        for parent, _ in nodes:
            declared(self._variables, parent)
        earlier = self._amounts.get(name, Amount(kind, {}))
        if name in self._variables or earlier.kind != kind:
            raise InputError(f"The name {name!r} is already in use. Choose another.")
        if earlier.tables and (None in earlier.tables) != (step is None):
            raise InputError(
                f"The {kind} {name!r} is given both for every step and for a single one. Give "
                "the two different names, and they will add up."
            )
        try:
            table = ParentTable(nodes, np.array(values, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"The {kind} {name!r} must be an array of numbers: {error}") from error
        factors = None if by_step is None else _factors(f"The {kind} {name!r}", step, by_step)
        self._amounts[name] = Amount(kind, {**earlier.tables, step: table}, factors)
        self._connect((name, step or 0), nodes)

    def _connect(self, node: Node, parents: Iterable[Node]) -> None:
        self._label(node)
        self.remove_edges_from(list(self.in_edges(node)))
        for parent in parents:
            self.add_edge(parent, node)

    def _label(self, node: Any) -> None:
        self.add_node(node, **(self._attributes(node[0]) if isinstance(node, tuple) else {}))

    def _attributes(self, name: str) -> dict[str, str | bool]:
        if name in self._variables:
            return {"kind": self._variables[name].kind, "observed": self._variables[name].observed}
        if name in self._amounts:
            return {"kind": self._amounts[name].kind, "observed": False}
        return {}


def _factors(owner: str, step: int | None, by_step: ArrayLike) -> Floats:
    if step is not None:
        raise InputError(
            f"{owner} counts in step {step} alone, so it takes no by_step. Leave out by_step, or "
            "the step in its name."
        )
    try:
        factors = np.array(by_step, dtype=np.float64)
    except (TypeError, ValueError):
        factors = np.empty(0)
    if factors.ndim != 1 or not factors.size:
        raise InputError(f"{owner} needs by_step as a list of numbers, one for each step from 0.")
    if wrong := np.flatnonzero(~np.isfinite(factors)).tolist():
        raise InputError(
            f"{owner} has the factor {factors[wrong[0]]} in step {wrong[0]}. Give by_step a finite "
            "number for each step."
        )
    return factors


def checked_model(diagram: DynamicInfluenceDiagram) -> Model:
    """The content of a diagram, once it has passed its check."""
    if not isinstance(diagram, DynamicInfluenceDiagram):
        raise InputError(
            f"Give a DynamicInfluenceDiagram, not a {type(diagram).__name__}. from_pgmpy makes "
            "one from a pgmpy network."
        )
    if not diagram.variables:
        raise InputError("The diagram is empty. Declare its variables with add_state.")
    return check_diagram(diagram, diagram.variables, diagram._cpds, diagram._amounts, diagram._bans)
