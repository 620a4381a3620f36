"""Putting components into one diagram, and the costs that count them."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike

from dbnpomdp.arguments import checked_count, checked_instance, checked_list, refusal
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.network.amounts import amount_key, with_table
from dbnpomdp.network.content import Contents, amount_content, cpd_content
from dbnpomdp.network.counts import count_table
from dbnpomdp.network.demanding import WithDemands
from dbnpomdp.network.initial_state import correct_marked
from dbnpomdp.network.model import Ban
from dbnpomdp.network.nodes import Node, as_node, is_whole
from dbnpomdp.network.sparse_cpd import as_sparse

MAX_COMPONENTS = 10_000


class OfComponents(WithDemands):
    """The methods that make a diagram of a system."""

    def replicate(self, n: int, shared: Iterable[str] = ()) -> Self:
        """Make a diagram of ``n`` like components, each a copy of this one.

        The copies of ``pump`` are named ``pump[0]`` to ``pump[n - 1]``, and so are those of each
        decision, observation, cost and constraint.

        Parameters
        ----------
        n : int
        shared : list of str, optional
            The variables that all components have in common, such as a static common cause, and
            any costs that are paid only once. They keep their names.

        Returns
        -------
        DynamicInfluenceDiagram
            A new diagram.

        Examples
        --------
        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump = DynamicInfluenceDiagram()
        >>> pump.add_state("water", ["clean", "sandy"], static=True)
        >>> pump.add_state("pump", ["good", "failed"])
        >>> list(pump.replicate(3, shared=["water"]).variables)
        ['water', 'pump[0]', 'pump[1]', 'pump[2]']
        """
        return self.from_components([self] * checked_count("n", n, 1, MAX_COMPONENTS), shared)

    @classmethod
    def from_components(
        cls, components: Sequence[Self] | Mapping[Any, Self], shared: Iterable[str] = ()
    ) -> Self:
        """Put the diagrams of some components, like or unlike, into one.

        Parameters
        ----------
        components : list or dict of DynamicInfluenceDiagram
            Each name gets its component's position or key, as in ``pump[0]`` or ``pump[north]``.
        shared : list of str, optional
            As for ``replicate``. The components that have one of these must agree on it.

        Returns
        -------
        DynamicInfluenceDiagram

        Examples
        --------
        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump, valve = DynamicInfluenceDiagram(), DynamicInfluenceDiagram()
        >>> pump.add_state("wear", ["good", "worn", "failed"])
        >>> valve.add_state("wear", ["good", "failed"])
        >>> DynamicInfluenceDiagram.from_components({"pump": pump, "valve": valve})
        <DynamicInfluenceDiagram: states wear[pump] (3), wear[valve] (2)>
        """
        wanted = "a list or a dict of diagrams"
        labelled = (
            components
            if isinstance(components, Mapping)
            else dict(enumerate(checked_list("components", components, wanted)))
        )
        if not labelled or len({str(label) for label in labelled}) < len(labelled):
            raise refusal("components", components, f"{wanted}, with a different key for each")
        held: dict[int, Contents] = {}
        for label, diagram in labelled.items():
            if not (isinstance(label, str) or is_whole(label)):
                raise refusal("A key of components", label, "a string or a whole number")
            if id(diagram) not in held:
                contents = checked_instance("A component", diagram, cls)._contents()
                cpds = {node: as_sparse(c) for node, c in correct_marked(contents.cpds).items()}
                arcs = [(as_node(tail), as_node(head)) for tail, head in contents.arcs]
                held[id(diagram)] = contents._replace(cpds=cpds, arcs=arcs)
        common = _checked_shared(shared, held.values())
        whole, names = cls(), set(common)
        for part in _common_parts(held.values(), common):
            whole._include(part)
        for label, diagram in labelled.items():
            own = _own_part(held[id(diagram)], common, f"[{label}]")
            if taken := sorted(names.intersection([*own.variables, *own.amounts])):
                raise InputError(f"The name {taken[0]!r} would be in use twice. Choose another.")
            names.update(own.variables, own.amounts)
            whole._include(own)
        return whole

    def add_count_cost(
        self,
        name: str | Node,
        events: Any,
        values: ArrayLike,
        *,
        since: Any = None,
        by_step: ArrayLike | None = None,
    ) -> None:
        """Add a cost that depends on how many components are in some state, or take some action.

        It needs no joint table, however many components there are.

        Parameters
        ----------
        name : str or (str, int)
            As for ``add_cost``.
        events : dict, (list, array_like), or a list of these
            What is counted. ``{node: state}`` happens if each node is in its state, or in one of a
            list of states. ``(parents, probabilities)`` happens with the probability in that table.
            A name without its index, as ``pump`` for ``pump[3]``, gives an event for each copy.
        values : list of float
            The cost if none of the events happens, if one does, and so on. The last holds for any
            more.
        since : dict, (list, array_like), or a list of these, optional
            As many earlier events. Only the rise in ``values`` from their count is then paid. So a
            collapse is paid once, with failures in slice 1 as ``events`` and in slice 0 here.
        by_step : list of float, optional
            As for ``add_cost``.

        Examples
        --------
        Three of five pumps must work, and a visit costs 4 however many are serviced:

        >>> from dbnpomdp import DynamicInfluenceDiagram
        >>> pump = DynamicInfluenceDiagram()
        >>> pump.add_state("pump", ["good", "failed"])
        >>> pump.add_decision("action", ["run", "inspect", "replace"])
        >>> plant = pump.replicate(5)
        >>> plant.add_count_cost("outage", {("pump", 0): "failed"}, [0, 0, 0, 2400])
        >>> plant.add_count_cost("visit", {("action", 0): ["inspect", "replace"]}, [0, 4])
        """
        held = self._contents()
        term, step, earlier = amount_key("cost", name, held.variables, held.amounts)
        table = count_table(f"The cost {term!r}", held.variables, events, values, since)
        self._include(Contents({}, {}, {term: with_table(earlier, term, step, table, by_step)}))


def _checked_shared(shared: Iterable[str], components: Iterable[Contents]) -> set[str]:
    names = [name for held in components for name in (*held.variables, *held.amounts)]
    listed = checked_list("shared", shared, "a list of names, as in ['site']")
    for name in listed:
        if not isinstance(name, str):
            raise refusal("An item of shared", name, "the name of a variable, as in 'site'")
        if name not in names:
            raise InputError(f"No component has {name!r} to share. {suggest(name, set(names))}")
    return set(listed)


def _common_parts(components: Iterable[Contents], shared: Collection[str]) -> Iterator[Contents]:
    """What the components share, each name once."""
    seen: dict[str, object] = {}
    for held in components:
        part = _part(held, shared)
        for tail, head in _arcs(part):
            if tail[0] not in shared:
                raise InputError(
                    f"{head[0]!r} is shared, but depends on {tail[0]!r}, of which each component "
                    f"has its own. Share {tail[0]!r} too, or do not share {head[0]!r}."
                )
        found: dict[str, object] = {n: amount_content(a) for n, a in part.amounts.items()}
        for name, variable in part.variables.items():
            cpds = [cpd_content(c, held.variables) for n, c in part.cpds.items() if n[0] == name]
            found[name] = variable, frozenset(cpds)
        for name in found.keys() & seen.keys():
            if found[name] != seen[name]:
                raise InputError(
                    f"The components disagree on the shared {name!r}. Give it the same states and "
                    "the same tables in each."
                )
        yield _part(
            part,
            found.keys() - seen.keys(),
            bans=[ban for ban in held.bans if all(name in shared for name in ban)],
        )
        seen |= found


def _own_part(held: Contents, shared: Collection[str], index: str) -> Contents:
    """What is the component's own, under its new names. The arrays are not copied."""

    def named(name: str) -> str:
        return name if name in shared else name + index

    def rename(node: Node) -> Node:
        return named(node[0]), node[1]

    drawn = [head[0] for _, head in held.arcs]
    own = _part(held, {*held.variables, *held.amounts, *drawn}.difference(shared))
    return Contents(
        {named(name): replace(v, name=named(name)) for name, v in own.variables.items()},
        {rename(node): as_sparse(cpd).renamed(rename) for node, cpd in own.cpds.items()},
        {named(name): amount.renamed(rename) for name, amount in own.amounts.items()},
        [{named(n): ban[n] for n in ban} for ban in held.bans if any(n not in shared for n in ban)],
        [(rename(tail), rename(head)) for tail, head in own.arcs],
    )


def _part(held: Contents, names: Collection[str], bans: Sequence[Ban] = ()) -> Contents:
    return Contents(
        {name: variable for name, variable in held.variables.items() if name in names},
        {node: cpd for node, cpd in held.cpds.items() if node[0] in names},
        {name: amount for name, amount in held.amounts.items() if name in names},
        bans,
        [(tail, head) for tail, head in held.arcs if head[0] in names],
    )


def _arcs(held: Contents) -> Iterator[tuple[Node, Node]]:
    yield from held.arcs
    for node, cpd in held.cpds.items():
        yield from ((parent, node) for parent in cpd.variables[1:])
    for name, amount in held.amounts.items():
        for step, table in amount.tables.items():
            yield from ((parent, (name, step or 0)) for parent in table.parents)
