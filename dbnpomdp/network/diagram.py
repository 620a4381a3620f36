"""The dynamic influence diagram (Tatman and Shachter, 1990): a DBN with decisions and costs."""

from collections.abc import Hashable, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from types import MappingProxyType
from typing import Any, overload

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike
from pgmpy.factors.discrete import TabularCPD
from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork

from dbnpomdp.arguments import (
    checked_count,
    checked_flag,
    checked_instance,
    checked_list,
    refusal,
    shown,
)
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.amounts import AmountKind, amount_key, checked_limit, with_values
from dbnpomdp.network.checking import check_diagram
from dbnpomdp.network.components import OfComponents
from dbnpomdp.network.content import Contents, cpd_of, diagram_content, names_in_use, node_of
from dbnpomdp.network.exporting import two_slice_network, unrolled_network
from dbnpomdp.network.fit_result import FitResult
from dbnpomdp.network.fitting import fitted
from dbnpomdp.network.graph import SlicedGraph
from dbnpomdp.network.model import Amount, Ban, Model, Schedule
from dbnpomdp.network.nodes import (
    DECLARED_SLICES,
    Declared,
    Kind,
    Label,
    Node,
    as_node,
    as_nodes,
    as_states,
    declared,
    is_label,
    is_node,
    states_or_bins,
)
from dbnpomdp.network.outline import attributes, summary, unrolled_graph
from dbnpomdp.network.sequences import Data
from dbnpomdp.network.sparse_cpd import CPD, SparseCPD, check_is_cpd
from dbnpomdp.pomdp.generative import GenerativeModel


class DynamicInfluenceDiagram(SlicedGraph, OfComponents):
    """States, observations, decisions and costs over time. Nodes are (name, slice).

    The CPDs of slice 0 say how things start, and those of slice 1 serve every step. The decision
    ``(name, 0)`` is taken knowing the whole history, and acts on the step from slice 0 to slice 1.
    Arcs follow from the parents of each CPD, cost and reward.

    A variable that changes with time has a CPD for each slice from 1 to N. The diagram is then
    unrolled, and lasts N steps.

    Two diagrams are equal if they have the same variables, arcs, CPDs, costs and forbidden actions,
    to the last digit. pgmpy's and networkx's methods for graphs see the slices as written, and
    those that make a new graph, such as ``subgraph``, keep its nodes and arcs alone.

    Parameters
    ----------
    ebunch : list of (node, node), optional
        Arcs to start with, as in pgmpy. Only ``fit`` needs arcs that are drawn by hand.

    Attributes
    ----------
    variables : mapping
        The ``kind``, ``states`` and ``observed`` of each variable, by name.
    fit_result : FitResult or None
        What the last ``fit`` found, if that was to data.

    Examples
    --------
    >>> from pgmpy.factors.discrete import TabularCPD
    >>> from dbnpomdp import DynamicInfluenceDiagram
    >>> diagram = DynamicInfluenceDiagram()
    >>> diagram.add_state("pump", ["good", "worn"])
    >>> diagram.add_decision("action", ["run", "replace"])
    >>> moves = [[0.9, 0, 1, 1], [0.1, 1, 0, 0]]
    >>> diagram.add_cpds(
    ...     TabularCPD(("pump", 0), 2, [[1], [0]]),
    ...     TabularCPD(("pump", 1), 2, moves, [("action", 0), ("pump", 0)], [2, 2]),
    ... )
    >>> diagram.add_cost("work", [("action", 0)], [0, 30])
    >>> diagram.add_cost("outage", [("pump", 1)], [0, 40])
    >>> diagram.check_model()
    True
    >>> diagram
    <DynamicInfluenceDiagram: state pump (2); decision action (2); costs work, outage>
    """

    fit_result: FitResult | None = None

    def __init__(self, ebunch: Iterable[tuple[Node, Node]] | None = None) -> None:
        super().__init__()
        self._variables: dict[str, Declared] = {}
        self._cpds: dict[Node, CPD] = {}
        self._amounts: dict[str, Amount] = {}
        self._bans: list[Ban] = []
        self._learned: set[Node] = set()  # the tables that fit made, and may make again
        for arc in () if ebunch is None else checked_list("ebunch", ebunch, "a list of arcs"):
            if not isinstance(arc, tuple | list) or len(arc) != 2:
                raise refusal("An arc", arc, "two nodes, as in (('crack', 0), ('crack', 1))")
            self.add_edge(as_node(arc[0]), as_node(arc[1]))

    @property
    def variables(self) -> Mapping[str, Declared]:
        """The ``kind``, ``states`` and ``observed`` of each variable, by name."""
        return MappingProxyType(self._variables)

    @property
    def observed(self) -> set[Node]:
        """The nodes whose states the planner knows: observations, observed states and decisions."""
        known = {n for n, v in self._variables.items() if v.observed or v.kind == "decision"}
        return {node for node in self if is_node(node) and node[0] in known} - self.latents

    def add_state(
        self,
        name: str,
        states: Iterable[Label] | int | None = None,
        observed: bool = False,
        *,
        edges: ArrayLike | None = None,
        static: bool = False,
        prune: bool = True,
    ) -> None:
        """Declare a state variable, which needs a CPD for slice 0 and one for slice 1.

        Parameters
        ----------
        name : str
        states : list or int, optional
            The names of its states, or their number, which names them 0, 1 and so on.
        observed : bool, default=False
            Whether the planner sees it.
        edges : list of float, optional
            For a continuous variable, in place of ``states``: the rising edges of its bins. The
            first and the last may be infinite. In data and evidence, a number is then a value.
        static : bool, default=False
            Whether it never changes, as a material's constant. It then needs no CPD for slice 1.
        prune : bool, default=True
            Whether the compiler leaves out those of its known states that the start cannot reach,
            and sums it out if it is hidden and nothing carries it on. Keep them if evidence from
            outside the diagram may lead there, or to have its marginal in a belief.

        Examples
        --------
        >>> diagram = DynamicInfluenceDiagram()
        >>> diagram.add_state("season", ["summer", "winter"], observed=True)
        >>> diagram.variables["season"].states
        ('summer', 'winter')
        >>> diagram.add_state("depth", edges=[0, 0.5, 2, float("inf")])
        >>> diagram.variables["depth"].states
        ('[0, 0.5)', '[0.5, 2)', '[2, inf)')
        """
        flags = {"observed": observed, "static": static, "prune": prune}
        flags = {key: checked_flag(key, flag) for key, flag in flags.items()}
        self._declare(name, "state", states, edges, **flags)
        if flags["static"]:
            card = len(self._variables[name])
            self._cpds[name, 1] = SparseCPD.deterministic((name, 1), card, range(card), [(name, 0)])
            self.add_edge((name, 0), (name, 1))

    def add_decision(self, name: str, states: Iterable[Label] | int) -> None:
        """Declare a choice that is made in every step.

        Several decisions combine into joint actions, which are tuples in the order of declaration.

        Parameters
        ----------
        name : str
        states : list or int
            The names of its choices, or their number.
        """
        self._declare(name, "decision", as_states(name, states), None)

    def add_observation(
        self,
        name: str,
        states: Iterable[Label] | int | None = None,
        *,
        edges: ArrayLike | None = None,
    ) -> None:
        """Declare something that is seen after every step, which needs a CPD for slice 1.

        With a CPD for slice 0 as well, it is also seen before the first decision.

        Parameters
        ----------
        name : str
        states : list or int, optional
            The names of its outcomes, or their number.
        edges : list of float, optional
            For a measurement, in place of ``states``: the edges of its bins, as for ``add_state``.
        """
        self._declare(name, "observation", states, edges, observed=True)

    def add_cpds(self, *cpds: TabularCPD | SparseCPD) -> None:
        """Add CPDs, and the arcs from their parents. A second CPD for a node replaces the first.

        Parameters
        ----------
        *cpds : TabularCPD or SparseCPD
            Their variables must be declared. One without state names lists the states in their
            declared order.
        """
        for cpd in cpds:
            check_is_cpd(cpd)
            kinds = [declared(self._variables, as_node(n)[0]).kind for n in cpd.variables]
            if kinds[0] == "decision":
                raise InputError(
                    f"{as_node(cpd.variable)} is a decision, so the planner chooses it and it has "
                    "no CPD. Leave this CPD out, or declare the variable with add_state instead."
                )
        for cpd in cpds:
            node, *parents = map(as_node, cpd.variables)
            self._cpds[node] = cpd
            self._learned.discard(node)
            self._connect(node, parents)

    @overload
    def get_cpds(self, node: Node, time_slice: int | Iterable[int] | None = None) -> CPD: ...

    @overload
    def get_cpds(
        self, node: None = None, time_slice: int | Iterable[int] | None = None
    ) -> list[CPD]: ...

    def get_cpds(
        self, node: Node | None = None, time_slice: int | Iterable[int] | None = None
    ) -> CPD | list[CPD]:
        """The CPDs as they were added.

        Parameters
        ----------
        node : (str, int), optional
            The one node whose CPD is wanted. As in pgmpy, ``time_slice`` then plays no part.
        time_slice : int or list of int, optional
            The slices whose CPDs are wanted. By default, all.

        Returns
        -------
        CPD or list of CPD
            One CPD if ``node`` is given.

        Examples
        --------
        >>> from dbnpomdp import SparseCPD
        >>> diagram = DynamicInfluenceDiagram()
        >>> diagram.add_state("age", 3)
        >>> diagram.add_cpds(
        ...     SparseCPD.deterministic(("age", 0), 3, 0),
        ...     SparseCPD.deterministic(("age", 1), 3, [1, 2, 2], [("age", 0)]),
        ... )
        >>> diagram.get_cpds(time_slice=1)
        [<SparseCPD: P(('age', 1):3 | ('age', 0):3), 3 stored>]
        """
        if node is not None:
            return cpd_of(self._contents(), as_node(node))
        if time_slice is None:
            return list(self._cpds.values())
        listed = checked_list("time_slice", time_slice) if np.iterable(time_slice) else [time_slice]
        last = max([1, *(slice_ for _, slice_ in self._cpds)])
        wanted = [checked_count("time_slice", slice_, 0, last) for slice_ in listed]
        return [cpd for slice_ in wanted for (_, t), cpd in self._cpds.items() if t == slice_]

    def remove_cpds(self, *cpds: "CPD | Node") -> None:
        """Take out CPDs, with the arcs from their parents.

        Parameters
        ----------
        *cpds : CPD or (str, int)
            The CPDs themselves, or their nodes.
        """
        for node in dict.fromkeys([node_of(self._contents(), cpd) for cpd in cpds]):
            del self._cpds[node]
            self._connect(node, ())
            self._drop_if_unused(node)

    def fit(
        self,
        data: Data | GenerativeModel,
        nodes: Iterable[Node] | None = None,
        *,
        fixed: Iterable[Node | str] | None = None,
        **options: Any,
    ) -> "DynamicInfluenceDiagram":
        """Learn tables from data or a simulator, given the parents that nodes have in the graph.

        Draw the arcs first, with ``add_edges_from`` or when making the diagram. A simulator is run
        with every action, and also teaches the costs that have no values. A warning names any
        dependence that its samples show and the arcs leave out.

        Complete data is counted. Where a variable has no column, a cell is empty, steps are skipped
        or an action is unknown, EM learns the tables. The CPDs that are there are then its start,
        and their zeros stay zero. ``fit_result`` says how sure the tables are.

        Parameters
        ----------
        data : GenerativeModel, dict, DataFrame, or an iterable of the last two
            A simulator, or data as for ``learn_cpd``.
        nodes : list of (str, int), optional
            The nodes to learn; a cost is ``(name, 0)``. By default, from data, all states and
            observations; and from a simulator, all nodes whose tables you have not given.
        fixed : list of (str, int) or of str, optional
            The nodes whose tables must not change. A name stands for all the nodes of a variable.
        **options
            For a simulator: ``steps``, for how long it runs; ``seed``, 0 by default; and
            ``samples``, the number of states in which each action is tried, by default 500,000 or
            200 for each combination of a table's parents.

            For data: the keywords of ``learn_cpd``, such as ``sequence``, ``time`` and ``unseen``.
            pgmpy's ``estimator="MLE"`` is taken too, since counting is that estimator.
            ``missing_at_random=True`` counts what can be counted, in place of EM.

            For EM: ``starts``, 5 by default; their ``seed``; ``max_iterations`` for each, 2,000 by
            default; and ``policy``, as ``{decision: the nodes of slice 0 that it followed}``.
            ``pseudo_count`` replaces the prior, which is one record for each column of a CPD.

        Returns
        -------
        DynamicInfluenceDiagram
            This diagram.

        Examples
        --------
        >>> diagram = DynamicInfluenceDiagram([(("pump", 0), ("pump", 1))])
        >>> diagram.add_state("pump", ["good", "worn"])
        >>> diagram.fit({"pump": [[0, 0, 0, 1], [0, 1, 1, 1]]}).get_cpds(("pump", 1)).get_values()
        array([[0.5, 0. ],
               [0.5, 1. ]])
        """
        parents = {as_node(node): tuple(self.get_parents(node)) for node in self}
        chosen, found, self.fit_result = fitted(
            self._contents(), parents, self._learned, data, nodes, fixed, options
        )
        self._include(found)
        self._learned.update(chosen)
        return self

    def add_cost(
        self,
        name: str | Node,
        parents: Iterable[Node],
        values: ArrayLike | None = None,
        *,
        by_step: ArrayLike | None = None,
    ) -> None:
        """Add a cost. A second cost of the same name replaces the first.

        Parameters
        ----------
        name : str or (str, int)
            A cost with a plain name counts in every step, and has its parents in slices 0 and 1.
            One named ``(name, t)`` counts in step t alone, and has them in slices t and t + 1.
        parents : list of (str, int)
            The nodes that it depends on.
        values : array_like, optional
            The cost, with one axis for each parent. Without it, ``fit`` learns the mean cost from
            a simulator whose step returns this name.
        by_step : list of float, optional
            A factor for each step from 0, by which ``values`` is multiplied in that step. It must
            cover the horizon. A cost named ``(name, t)`` takes none.

        Examples
        --------
        >>> diagram = DynamicInfluenceDiagram()
        >>> diagram.add_state("pump", ["good", "worn"])
        >>> diagram.add_cost("outage", [("pump", 1)], [0, 40], by_step=[1, 1, 2.5])
        >>> diagram.add_cost(("handover", 2), [("pump", 3)], [0, 15])
        >>> diagram
        <DynamicInfluenceDiagram: state pump (2); costs outage, handover>
        """
        self._add_amount("cost", name, parents, values, by_step)

    def add_reward(
        self,
        name: str | Node,
        parents: Iterable[Node],
        values: ArrayLike | None = None,
        *,
        by_step: ArrayLike | None = None,
    ) -> None:
        """Add something that is earned. All figures are then rewards, with the costs negated.

        Parameters
        ----------
        name, parents, values, by_step
            As for ``add_cost``.
        """
        self._add_amount("reward", name, parents, values, by_step)

    def add_constraint(
        self,
        name: str,
        parents: Iterable[Node],
        values: ArrayLike,
        *,
        limit: float,
        given: ArrayLike | None = None,
    ) -> None:
        """Limit what the planner expects of a table, in every step and after every history.

        An action is allowed only where the expectation of ``values``, given all that was observed
        before it, is at most ``limit``. A second constraint of the same name replaces the first.

        Parameters
        ----------
        name : str
        parents : list of (str, int)
            The nodes that it depends on, in slices 0 and 1.
        values : array_like
            With one axis for each parent. For the probability of an event, 1 where it happens.
        limit : float
        given : array_like, optional
            With the same axes: 1 where another event holds, such as survival so far, and 0 where it
            does not, or else its probability. The expectation is then taken given that event.

        Examples
        --------
        A pump that has not failed so far may fail in a step with a probability of 1% at most:

        >>> diagram = DynamicInfluenceDiagram()
        >>> diagram.add_state("pump", ["good", "failed"])
        >>> parents, sound = [("pump", 0), ("pump", 1)], [[1, 1], [0, 0]]
        >>> diagram.add_constraint("risk", parents, [[0, 1], [0, 1]], limit=0.01, given=sound)
        >>> diagram
        <DynamicInfluenceDiagram: state pump (2); constraint risk>
        """
        limit, event = checked_limit(name, values, limit, given)
        self._add_amount("constraint", name, parents, values, None)
        self._amounts[name] = replace(self._amounts[name], limit=limit, given=event)

    def forbid(self, choices: Mapping[str, Label | list[Label]]) -> None:
        """Rule out the joint actions that make all of these choices.

        Parameters
        ----------
        choices : dict
            ``{decision: state}``. A list of states means any of them.

        Examples
        --------
        No inspection in a step with a repair:

        >>> diagram = DynamicInfluenceDiagram()
        >>> diagram.add_decision("inspect", ["none", "eddy", "visual"])
        >>> diagram.add_decision("repair", ["no", "yes"])
        >>> diagram.forbid({"inspect": ["eddy", "visual"], "repair": "yes"})
        """
        if not isinstance(choices, Mapping) or not choices:
            raise InputError("Say what to forbid as {decision: state}, for one decision or more.")
        ban = {}
        for name, states in choices.items():
            variable = declared(self._variables, name)
            if variable.kind != "decision":
                raise InputError(f"{name!r} is not a decision, so it cannot be forbidden.")
            ban[name] = variable.positions(states)
        self._bans.append(ban)

    def check_model(self) -> bool:
        """Check that the diagram is complete, and that its tables fit it.

        A column of a CPD is scaled to total 1. One that misses by more than 1e-5 gives a warning,
        and one that misses by more than 1e-3 is refused.

        Returns
        -------
        bool
            Always True.

        Raises
        ------
        InputError
            It names the node, and the parent states at fault.
        """
        checked_model(self)
        return True

    def copy(self) -> "DynamicInfluenceDiagram":
        """Copy the diagram, with its tables.

        Returns
        -------
        DynamicInfluenceDiagram
            An equal diagram that can be changed without changing this one.
        """
        return deepcopy(self)

    def unroll(self, steps: int | None = None, actions: Schedule = None) -> DiscreteBayesianNetwork:
        """Write out slices 0 to ``steps`` as one pgmpy network, without the costs.

        Parameters
        ----------
        steps : int, optional
            The number of steps. By default, those of a diagram whose CPDs change with time.
        actions : action, list or dict, optional
            As for ``infer``. Each decision becomes a root node, which is certain if actions are
            given. Otherwise its choices are equally likely, and evidence on it means taking one.

        Returns
        -------
        pgmpy.models.DiscreteBayesianNetwork

        Examples
        --------
        >>> diagram = DynamicInfluenceDiagram([(("pump", 0), ("pump", 1))])
        >>> diagram.add_state("pump", ["good", "worn"])
        >>> list(diagram.fit({"pump": [[0, 0, 1, 1]]}).unroll(2).edges)
        [(('pump', 0), ('pump', 1)), (('pump', 1), ('pump', 2))]
        """
        return unrolled_network(checked_model(self), steps, actions)

    def to_pgmpy(self) -> DynamicBayesianNetwork | DiscreteBayesianNetwork:
        """Convert to one of pgmpy's networks, without the costs.

        pgmpy's dynamic inference cannot follow an arc from one variable to another in the next
        slice, so there a decision is a root node in the slice that it acts on.

        Returns
        -------
        DynamicBayesianNetwork or DiscreteBayesianNetwork
            The two slices, or ``unroll()`` if the CPDs change with time.
        """
        model = checked_model(self)
        return two_slice_network(model) if model.steps is None else self.unroll()

    def add_edge(
        self,
        u: Any = None,
        v: Any = None,
        weight: float | None = None,
        *,
        start: Node | None = None,
        end: Node | None = None,
    ) -> None:
        """Add an arc by hand, as ``fit`` needs before there are CPDs.

        Parameters
        ----------
        u, v : (str, int)
            The parent and the child. pgmpy's dynamic network calls them ``start`` and ``end``.
        weight : float, optional
            Kept on the arc, for networkx.
        """
        ends = [start if u is None else u, end if v is None else v]
        # Other labels pass, since networkx builds its relabelled graphs through this method.
        ends = [as_node(n) if is_node(n) or n is None or not is_label(n) else n for n in ends]
        super().add_edge(*ends, weight)
        for node in ends:
            self._label(node)

    def remove_node(self, n: Node) -> None:
        """Take out a node, with its arcs and its own CPD, cost or reward.

        Tables that have it as a parent must then be replaced. A variable goes with its last node.

        Parameters
        ----------
        n : (str, int)
            The node. That of a cost which counts in every step is ``(name, 0)``.
        """
        if n not in self:
            raise InputError(f"{shown(n)} is not in the diagram. {suggest(n, self)}")
        super().remove_node(n)
        if not is_node(n):
            return
        name, slice_ = node = as_node(n)
        self._cpds.pop(node, None)
        if amount := self._amounts.pop(name, None):
            tables = {t: table for t, table in amount.tables.items() if (t or 0) != slice_}
            if tables:
                self._amounts[name] = replace(amount, tables=tables)
        if name not in names_in_use(self._contents(), self):
            self._variables.pop(name, None)

    def remove_nodes_from(self, nodes: Iterable[Node]) -> None:
        """Call ``remove_node`` on each of ``nodes`` that is in the diagram."""
        for node in checked_list("nodes", nodes, "a list of nodes"):
            if node in self:
                self.remove_node(node)

    def clear(self) -> None:
        """Take out everything."""
        super().clear()
        self._variables, self._cpds, self._amounts, self._bans = {}, {}, {}, []
        self.fit_result = None

    def unrolled_graph(self, steps: int) -> nx.DiGraph:
        """The nodes and arcs of ``steps`` steps, costs included, for drawing."""
        return unrolled_graph(self, self._variables, self._cpds, self._amounts, steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DynamicInfluenceDiagram) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def __repr__(self) -> str:
        return summary(self, self._variables, self._cpds, self._amounts)

    __str__ = __repr__

    def _repr_svg_(self) -> str | None:
        """The picture that a notebook shows."""
        from dbnpomdp.plots.diagram import diagram_svg

        return diagram_svg(self)

    def _content(self) -> Hashable:
        return diagram_content(self, self._contents())

    def _declare(
        self,
        name: str,
        kind: Kind,
        states: Iterable[Label] | int | None,
        edges: ArrayLike | None,
        **flags: bool,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise refusal("The name of a variable", name, "a string, such as 'crack'")
        if name in self._variables or name in self._amounts:
            raise InputError(f"The name {name!r} is already in use. Choose another.")
        labels, bins = states_or_bins(name, states, edges)
        self._variables[name] = Declared(name, kind, labels, edges=bins, **flags)
        drawn = [node for node in self if is_node(node) and node[0] == name]
        for node in [*drawn, *((name, slice_) for slice_ in DECLARED_SLICES[kind])]:
            self._label(node)

    def _add_amount(
        self,
        kind: AmountKind,
        key: str | Node,
        parents: Iterable[Node],
        values: ArrayLike | None,
        by_step: ArrayLike | None,
    ) -> None:
        name, step, earlier = amount_key(kind, key, self._variables, self._amounts)
        nodes = as_nodes(parents)
        for parent, _ in nodes:
            declared(self._variables, parent)
        amount = with_values(earlier, name, step, nodes, values, by_step)
        self._include(Contents({}, {}, {name: amount}))

    def _contents(self) -> Contents:
        return Contents(self._variables, self._cpds, self._amounts, self._bans, self.edges)

    def _include(self, more: Contents) -> None:
        self._variables |= more.variables
        for name, variable in more.variables.items():
            for slice_ in DECLARED_SLICES[variable.kind]:
                self._label((name, slice_))
        self.add_cpds(*more.cpds.values())
        for name, amount in more.amounts.items():
            before = self._amounts.get(name, Amount(amount.kind, {})).tables
            self._amounts[name] = amount
            self._learned.discard((name, 0))
            for step in (t for t, table in amount.tables.items() if table is not before.get(t)):
                self._connect((name, step or 0), amount.tables[step].parents)
        self._bans += more.bans
        self.add_edges_from(more.arcs)

    def _connect(self, node: Node, parents: Iterable[Node]) -> None:
        """Replace the arcs into ``node``."""
        self._label(node)
        former = self.get_parents(node)
        self.remove_edges_from(list(self.in_edges(node)))
        for parent in parents:
            self.add_edge(parent, node)
        for parent in filter(is_node, former):
            self._drop_if_unused(parent)

    def _drop_if_unused(self, node: Node) -> None:
        """Remove a node that only a table had brought in, once no table mentions it."""
        if (variable := self._variables.get(node[0])) is None:
            return
        is_declared = node[1] in DECLARED_SLICES[variable.kind]
        if not (is_declared or node in self._cpds or self.degree[node]):
            super().remove_node(node)

    def _label(self, node: Any) -> None:
        own = attributes(node[0], self._variables, self._amounts) if isinstance(node, tuple) else {}
        self.add_node(node, **own)


def checked_model(diagram: DynamicInfluenceDiagram) -> Model:
    """The content of a diagram, once it has passed its check."""
    wanted = "a DynamicInfluenceDiagram. from_pgmpy makes one from a pgmpy network"
    checked_instance("diagram", diagram, DynamicInfluenceDiagram, wanted)
    if not diagram.variables and any(kind for _, kind in diagram.nodes(data="kind")):
        raise InputError(
            "This graph has the nodes of a diagram, but none of its tables: subgraph and the like "
            "keep none. Take a copy() of the diagram, and change that with remove_node."
        )
    if not diagram.variables:
        raise InputError("The diagram is empty. Declare its variables with add_state.")
    return check_diagram(diagram, diagram.variables, diagram._cpds, diagram._amounts, diagram._bans)
