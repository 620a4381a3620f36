"""A ``<Parameter type="DD">``, a decision diagram, as entries: one for each path to a number."""

from dataclasses import dataclass, field

import numpy as np

from dbnpomdp.errors import LimitError, suggest
from dbnpomdp.formats import limits
from dbnpomdp.formats.factored.entries import ANY, Entries
from dbnpomdp.formats.markup import MAX_XML_DEPTH, Element
from dbnpomdp.formats.numerals import quoted
from dbnpomdp.formats.pomdpx.variables import Declarations

MAX_PATHS = 2_000_000
_KINDS = ("deterministic", "persistent", "uniform", "template")


def read_entries(parameter: Element, axes: tuple[str, ...], declared: Declarations) -> Entries:
    parameter.allow("DAG", "SubDAGTemplate")
    templates: dict[str, Element] = {}
    for template in parameter.all("SubDAGTemplate"):
        if templates.setdefault(name := template.attribute("id"), template) is not template:
            raise template.error(f"two templates have the id {quoted(name)}. Rename one.")
    diagram, root = _Diagram(axes, declared, templates), parameter.one("DAG")
    # Templates that use each other can double the paths at each level, so count them first.
    limits.check_limit(diagram.count_paths(root, 0), MAX_PATHS, "paths in a decision diagram")
    return diagram.entries(root)


@dataclass(frozen=True)
class _Diagram:
    """A *holder* is a ``DAG``, an ``Edge`` or a ``SubDAGTemplate``: what a branch hangs from."""

    axes: tuple[str, ...]
    declared: Declarations
    templates: dict[str, Element]
    _counts: dict[Element, int] = field(default_factory=dict)
    _of_templates: dict[Element, Entries] = field(default_factory=dict)

    def count_paths(self, holder: Element, depth: int) -> int:
        if depth > MAX_XML_DEPTH // 2:
            raise LimitError(
                f"line {holder.line}: the diagram is over {MAX_XML_DEPTH // 2} levels deep, the "
                "limit. Check that no template uses itself."
            )
        if holder not in self._counts:
            if (node := _content(holder)) is None:
                count = 1
            elif node.tag == "node":
                node.allow("Edge")
                count = sum([self.count_paths(edge, depth + 1) for edge in node.children])
            elif node.tag == "terminal":
                count = 1
            elif (kind := node.option("type", _KINDS)) == "template":
                count = self.count_paths(self._template(node), depth + 1)
            else:
                count = self._size(node) if kind == "persistent" else 1
            self._counts[holder] = count
        return self._counts[holder]

    def entries(self, holder: Element) -> Entries:
        if (node := _content(holder)) is None:
            return Entries.in_file_order([], len(self.axes))
        if node.tag == "node":
            return self._branching(node)
        if node.tag == "terminal":
            return self._leaves(node, node.number(), {})
        kind = node.option("type", _KINDS)
        if kind == "template":
            template = self._template(node)
            if template not in self._of_templates:
                self._of_templates[template] = self.entries(template)
            return self._of_templates[template]
        axis = self._axis(node, node.attribute("var"))
        if kind == "uniform":
            return self._leaves(node, 1 / self._size(node), {})
        if kind == "deterministic":
            position = self.declared.position(axis, node.attribute("val"), node)
            return self._leaves(node, 1.0, {axis: np.array([position])})
        if axis not in self.declared.previous:
            raise node.error(f"{quoted(axis)} cannot be persistent. Name the vnameCurr of a state.")
        same = np.arange(self._size(node))
        before = self._axis(node, self.declared.previous[axis])
        return self._leaves(node, 1.0, {axis: same, before: same})

    def _branching(self, node: Element) -> Entries:
        axis = self._axis(node, node.attribute("var"))
        column = self.axes.index(axis)
        parts: dict[int, Entries] = {}
        for edge in node.children:
            position = self.declared.position(axis, edge.attribute("val"), edge)
            if position in parts:
                raise edge.error(f"two edges have the value {edge.attribute('val')!r}. Keep one.")
            below = self.entries(edge)
            agrees = np.isin(below.positions[:, column], (ANY, position))
            parts[position] = below.take(np.flatnonzero(agrees))
            parts[position].positions[:, column] = position
        return Entries.in_file_order(list(parts.values()), len(self.axes))

    def _leaves(self, node: Element, value: float, fixed: dict[str, np.ndarray]) -> Entries:
        count = max(map(len, fixed.values()), default=1)
        positions = np.full((count, len(self.axes)), ANY, np.int32)
        for axis, column in fixed.items():
            positions[:, self.axes.index(axis)] = column
        return Entries.filled(positions, value, np.full(count, node.document.mark([node.node])[0]))

    def _axis(self, node: Element, name: str) -> str:
        if name not in self.axes:
            raise node.error(
                f"{quoted(name)} is in neither <Var> nor <Parent>. Add it to <Parent>, or use "
                f"one of: {' '.join(self.axes)}."
            )
        return name

    def _size(self, node: Element) -> int:
        return len(self.declared.positions[self._axis(node, node.attribute("var"))])

    def _template(self, node: Element) -> Element:
        name = node.attribute("idref")
        if name not in self.templates:
            cure = suggest(name[:100], self.templates) if self.templates else "Add one."
            raise node.error(f"no <SubDAGTemplate> has the id {quoted(name)}. {cure}")
        return self.templates[name]


def _content(holder: Element) -> Element | None:
    """What a holder holds. An empty one sets nothing, which leaves zeros."""
    holder.allow("Node", "Terminal", "SubDAG")
    if len(holder.children) > 1:
        raise holder.error("this element takes one <Node>, <Terminal> or <SubDAG>. Keep one.")
    return next(iter(holder.children), None)
