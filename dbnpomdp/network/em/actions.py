"""The probabilities of unknown actions: a nuisance model, which is learned but not kept.

A recorded action needs none, since it followed from what was seen before it. The unknown ones get
probabilities of their own, and not those of the recorded ones: a log that lists only repairs would
otherwise turn every empty cell into a repair. They depend on the readings of their slice, since
work follows bad findings. Where there is no reading, they depend on the state that they act on.
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.network.em.records import Records
from dbnpomdp.network.em.tables import Table, check_size
from dbnpomdp.network.joint import grid
from dbnpomdp.network.model import Ban
from dbnpomdp.network.nodes import Declared, Node
from dbnpomdp.network.parent_table import Integers, group_cases
from dbnpomdp.network.sequences import MISSING

# More rows than this would each have too few records.
_MOST_ROWS = 64
# The prior's share for the first action, which by convention leaves things alone.
_FIRST = 0.9

# A table, and by visit the value of its first parent, which is no variable of the diagram.
Policy = tuple[Table, Integers]


def unknown_actions(
    decisions: Sequence[str],
    tables: Sequence[Table],
    uncertain: Collection[str],
    records: Records,
    variables: Mapping[str, Declared],
    bans: Sequence[Ban],
) -> Policy:
    """One table for some decisions together. ``tables`` are those whose values they bear on."""
    steps = np.flatnonzero(records.slices > 0)
    taken = np.array([records.at((name, 0), steps) for name in decisions])
    names = {name for table in tables for name in table.names}
    readings = [
        records.at((name, 0), steps)
        for name, variable in variables.items()
        if name in names and variable.kind != "decision" and not variable.static
        if variable.kind == "observation" or name in uncertain
    ]
    is_open = (taken == MISSING).any(axis=0)
    seen = [np.where(is_open, values, MISSING) for values in readings]
    is_blind = is_open & np.all([values == MISSING for values in seen], axis=0)
    examples, contexts = group_cases([*(taken + 1), *(v + 1 for v in seen)], len(steps))
    if len(examples) > _MOST_ROWS:
        (examples, contexts), is_blind = group_cases(list(taken + 1), len(steps)), is_open
    parents = _acted_on(decisions, tables, uncertain, variables)
    size = math.prod(parents.values())
    counts = np.where(is_blind[examples], size, 1)
    row_of = (np.cumsum(counts) - counts)[:, None] + np.arange(size) % counts[:, None]
    children = {(name, 0): len(variables[name]) for name in decisions}
    check_size(row_of.size * math.prod(children.values()), f"the actions of {list(decisions)}")
    possible = np.repeat(_possible(children, taken[:, examples], bans), counts, axis=0)
    return _policy(parents, children, row_of, possible, contexts, records)


def stated_actions(
    decision: str,
    parents: Sequence[Node],
    unstarted: Collection[str],
    records: Records,
    variables: Mapping[str, Declared],
) -> Policy:
    """One table for all of a decision's actions, recorded or not, with the user's own parents."""
    steps = np.flatnonzero(records.slices > 0)
    # A reading that is ``unstarted`` has no table for slice 0. Without it, rows of their own hold.
    unread = [records.at(p, steps) == MISSING for p in parents if p[0] in unstarted]
    contexts = (records.slices[steps] == 1) & np.any(unread, axis=0)
    cards, card = {p: len(variables[p[0]]) for p in parents}, len(variables[decision])
    rows = 2 * math.prod(cards.values())
    check_size(rows * card, f"the policy of {decision!r}")
    row_of, possible = np.arange(rows).reshape(2, -1), np.ones((rows, card), dtype=bool)
    return _policy(cards, {(decision, 0): card}, row_of, possible, contexts, records)


def _acted_on(
    decisions: Collection[str],
    tables: Sequence[Table],
    uncertain: Collection[str],
    variables: Mapping[str, Declared],
) -> dict[Node, int]:
    """The uncertain states that the decisions change."""
    cards: dict[Node, int] = {}
    for table in (table for table in tables if table.names & set(decisions)):
        name = table.children[0][0]
        if name in uncertain and variables[name].kind == "state":
            more = cards | {(name, 0): len(variables[name])}
            cards = more if math.prod(more.values()) <= _MOST_ROWS else cards
    return cards


def _possible(
    children: Mapping[Node, int], taken: Integers, bans: Sequence[Ban]
) -> NDArray[np.bool_]:
    """``[context, joint action]``: whether it agrees with what is recorded, and is allowed."""
    joint = grid(children)
    choices = {node[0]: joint[node] for node in children}
    recorded = taken[:, :, None]
    agrees = ((recorded == MISSING) | (recorded == np.array([*choices.values()])[:, None])).all(0)
    allowed = agrees.copy()
    for ban in (ban for ban in bans if ban.keys() <= choices.keys()):
        allowed &= ~np.all([np.isin(choices[name], ban[name]) for name in ban], axis=0)
    # What was really done may be forbidden to the planner.
    return np.where(allowed.any(axis=1, keepdims=True), allowed, agrees)


def _policy(
    parents: Mapping[Node, int],
    children: Mapping[Node, int],
    row_of: Integers,
    possible: NDArray[np.bool_],
    contexts: NDArray,
    records: Records,
) -> Policy:
    start = (1 - _FIRST) * possible / possible.sum(axis=1, keepdims=True)
    start[np.arange(len(start)), possible.argmax(axis=1)] += _FIRST
    cards = {(f"context of {list(children)}", 1): len(row_of), **parents}
    by_visit = np.zeros(len(records.slices), dtype=np.int64)
    by_visit[records.slices > 0] = contexts
    row_of = row_of.reshape(tuple(cards.values()))
    return Table(None, cards | dict(children), row_of, start, start), by_visit
