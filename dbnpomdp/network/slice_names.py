"""Nodes named as in a file, such as ``crack_1``, read as a name and a slice."""

import re
from collections.abc import Collection, Hashable, Mapping

from dbnpomdp.arguments import refusal
from dbnpomdp.errors import InputError, warn
from dbnpomdp.network.nodes import Node, as_node, is_node

Slices = str | Mapping[Hashable, Node] | None

_FIELDS = {"{name}": "(?P<name>.+?)", "{slice}": "(?P<slice>[0-9]{1,9})"}
# Tried in this order, only to offer one in a message.
_USUAL_PATTERNS = ("{name}_{slice}", "{name}_t{slice}", "{name}{slice}", "T{slice}_{name}")
_MAPPING = "a mapping with every node, as in slices={'crack_old': ('crack', 0), ...}"


def nodes_by_label(labels: Collection[Hashable], slices: Slices) -> dict[Hashable, Node]:
    """The node that each of a network's labels stands for."""
    nodes = {label: as_node(label) for label in labels if is_node(label)}
    others = [label for label in labels if label not in nodes]
    if isinstance(slices, str):
        nodes |= _from_pattern(others, slices)
    elif isinstance(slices, Mapping):
        nodes |= {label: as_node(slices[label]) for label in labels if label in slices}
        if missing := [label for label in labels if label not in nodes]:
            raise InputError(f"slices leaves out the node {missing[0]!r}. Give {_MAPPING}.")
    elif slices is not None:
        raise refusal("slices", slices, f"a pattern such as {_USUAL_PATTERNS[0]!r}, or {_MAPPING}")
    elif others:
        raise InputError(
            f"{others[0]!r} is not a node, which is a name and a slice. To say which slice each "
            f"node is in, give {_what_would_fit(others)}."
        )
    _check_distinct(nodes)
    return nodes


def _from_pattern(labels: Collection[Hashable], pattern: str) -> dict[Hashable, Node]:
    if any(pattern.count(field) != 1 for field in _FIELDS):
        wanted = f"a pattern with {{name}} and {{slice}} once each, such as {_USUAL_PATTERNS[0]!r}"
        raise refusal("slices", pattern, wanted)
    nodes = _matches(labels, pattern)
    if missing := [label for label in labels if label not in nodes]:
        raise InputError(
            f"The node {missing[0]!r} does not fit the pattern {pattern!r}. Give "
            f"{_what_would_fit(labels)}."
        )
    if _has_gaps(nodes):
        raise InputError(
            f"The pattern {pattern!r} finds the slices {sorted({t for _, t in nodes.values()})}, "
            f"which do not rise by 1. Give {_MAPPING}."
        )
    earliest = min(nodes, key=lambda label: nodes[label][1], default=None)
    if earliest is None or (first := nodes[earliest][1]) == 0:
        return nodes
    warn(
        f"The network counts its slices from {first}, and a diagram from 0, so {earliest!r} "
        f"becomes {(nodes[earliest][0], 0)}. To say so yourself, give slices as a mapping."
    )
    return {label: (name, slice_ - first) for label, (name, slice_) in nodes.items()}


def _matches(labels: Collection[Hashable], pattern: str) -> dict[Hashable, Node]:
    """The labels that fit. A bare ``crack`` beside ``crack_1`` is in slice 0."""
    parts = re.split(r"(\{name\}|\{slice\})", pattern)
    expression = re.compile("".join(_FIELDS.get(part) or re.escape(part) for part in parts))
    found = {label: expression.fullmatch(str(label)) for label in labels}
    nodes = {label: (m["name"], int(m["slice"])) for label, m in found.items() if m}
    names = {name for name, _ in nodes.values()}
    return nodes | {label: (str(label), 0) for label in labels if label in names}


def _has_gaps(nodes: Mapping[Hashable, Node]) -> bool:
    numbers = {slice_ for _, slice_ in nodes.values()}
    return bool(numbers) and max(numbers) - min(numbers) >= len(numbers)


def _what_would_fit(labels: Collection[Hashable]) -> str:
    for pattern in _USUAL_PATTERNS:
        nodes = _matches(labels, pattern)
        if len(set(nodes.values())) == len(labels) and not _has_gaps(nodes):
            return f"slices={pattern!r}"
    return _MAPPING


def _check_distinct(nodes: Mapping[Hashable, Node]) -> None:
    labels: dict[Node, Hashable] = {}
    for label, node in nodes.items():
        if labels.setdefault(node, label) != label:
            raise InputError(
                f"{labels[node]!r} and {label!r} would both be {node}. Give slices as a mapping "
                "with a different name or slice for each."
            )
