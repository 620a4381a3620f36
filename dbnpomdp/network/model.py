"""A diagram that has passed its check, as the compiler, inference and the exports read it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from dbnpomdp.arguments import checked_list, shown
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.network.conditional import Conditional
from dbnpomdp.network.counts import CountTable
from dbnpomdp.network.demands import Demand
from dbnpomdp.network.nodes import Declared, Kind, Label, Node, describe, is_label, is_whole
from dbnpomdp.network.parent_table import Floats, Integers, ParentTable

MAX_ACTIONS = 100_000

Choice = Label | Mapping[str, Label]
# One action for every step, a list of them, or those of some steps.
Schedule = Choice | Sequence[Choice] | Mapping[int, Choice] | None
# One call of forbid: an action is ruled out if each of these decisions takes one of its positions.
Ban = Mapping[str, tuple[int, ...]]
Table = ParentTable | CountTable | Demand


def parts_of(table: Table) -> tuple[ParentTable, ...]:
    """The table itself, or the events that it is made of."""
    if isinstance(table, ParentTable):
        return (table,)
    return table.events + (table.since if isinstance(table, CountTable) else ())


@dataclass(frozen=True, eq=False)
class Amount:
    """A utility node: a cost, a reward or a constraint, with its table in each step.

    The step None stands for every step. With ``by_step``, that table is multiplied by
    ``by_step[t]`` in step t. A constraint has one table, whose expectation ``given`` an event must
    stay within ``limit``. Only in a diagram that is not yet checked can the table be a ``Demand``.
    """

    kind: Literal["cost", "reward", "constraint"]
    tables: Mapping[int | None, Table]
    by_step: Floats | None = None
    limit: float | None = None
    given: Floats | None = None

    def renamed(self, rename: Callable[[Node], Node]) -> "Amount":
        return replace(self, tables={t: table.renamed(rename) for t, table in self.tables.items()})

    def written_out(self, name: str) -> dict[int | None, ParentTable]:
        """Its tables, each with an axis for every parent."""
        what = f"The joint table of the {self.kind} {name!r}"
        return {
            step: table.written_out(what) if isinstance(table, CountTable) else table
            for step, table in self.tables.items()
            if not isinstance(table, Demand)
        }


@dataclass(frozen=True, eq=False)
class Model:
    """CPDs in the declared order of states, normalised, with their slices moved to 0 and 1.

    ``later[name]`` holds one CPD if it serves every step, and otherwise one for each of ``steps``.
    """

    variables: Mapping[str, Declared]
    first: Mapping[str, Conditional]
    later: Mapping[str, tuple[Conditional, ...]]
    amounts: Mapping[str, Amount]
    bans: tuple[Ban, ...]
    steps: int | None
    demands: Mapping[str, Demand] = field(default_factory=dict)

    def names(self, kind: Kind) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.kind == kind]

    def cards(self, names: Iterable[str], slice_: int) -> dict[Node, int]:
        return {(name, slice_): len(self.variables[name]) for name in names}

    def in_step(self, name: str, step: int) -> Conditional:
        """The CPD that leads from slice ``step`` to the next. Past the end, the last one."""
        return self.later[name][min(step, len(self.later[name]) - 1)]

    def check_length(self, steps: int) -> None:
        if self.steps is not None and steps > self.steps:
            raise InputError(
                f"The diagram is unrolled over {self.steps} steps, so it cannot run for {steps}. "
                "Add the CPDs of the later slices, or ask for fewer steps."
            )

    def joint_actions(self) -> Integers:
        """The state position of each decision (columns) in each allowed joint action (rows)."""
        decisions = self.names("decision")
        shape = tuple(self.cards(decisions, 0).values())
        if math.prod(shape) > MAX_ACTIONS:
            raise LimitError(
                f"The decisions combine into {math.prod(shape):,} joint actions, past the limit "
                f"of {MAX_ACTIONS:,}. Merge them into one decision with the useful choices."
            )
        codes = np.indices(shape, dtype=np.int64).reshape(len(shape), math.prod(shape)).T
        for ban in self.bans:
            hits = [np.isin(codes[:, decisions.index(name)], ban[name]) for name in ban]
            codes = codes[~np.all(hits, axis=0)]
        if len(codes) == 0:
            raise InputError("Every joint action is forbidden. Leave at least one.")
        return codes

    def schedule(self, actions: Schedule, steps: int) -> list[dict[Node, int]]:
        """The state position of each decision in each step."""
        decisions = self.names("decision")
        if actions is None:
            if decisions and steps:
                raise InputError(
                    f"The diagram has the decisions {decisions}. Give actions: one for every "
                    "step, a list with one for each step, or {step: action}."
                )
            return [{}] * steps
        if isinstance(actions, Mapping) and all(map(is_whole, actions)):
            return self._some_steps(actions, steps)
        if self._is_one_action(actions):
            return [self._action(actions)] * steps
        listed = checked_list("actions", actions, "one action, or a list with one for each step")
        if len(listed) != steps:
            raise InputError(f"There are {len(listed)} actions for {steps} steps. Give one each.")
        return [self._action(action) for action in listed]

    def _is_one_action(self, actions: Any) -> bool:
        if not isinstance(actions, tuple):
            return isinstance(actions, str | Mapping) or not isinstance(actions, Iterable)
        decisions = [self.variables[name] for name in self.names("decision")]
        if len(decisions) == 1:
            return is_label(actions) and actions in decisions[0].states
        return not any(isinstance(part, tuple | list | Mapping) for part in actions)

    def _some_steps(self, actions: Mapping[Any, Any], steps: int) -> list[dict[Node, int]]:
        if outside := [step for step in actions if not 0 <= step < steps]:
            raise InputError(
                f"There is an action for step {outside[0]}, but the steps run from 0 to "
                f"{steps - 1}. Step t leads from slice t to slice t + 1."
            )
        first = self.joint_actions()[0].tolist()
        usual = dict(zip(self.cards(self.names("decision"), 0), first, strict=True))
        return [self._action(actions[t]) if t in actions else usual for t in range(steps)]

    def _action(self, choice: Any) -> dict[Node, int]:
        decisions = self.names("decision")
        if isinstance(choice, Mapping):
            states = [choice[name] for name in decisions] if set(choice) == set(decisions) else None
        elif len(decisions) == 1:
            states = [choice]
        else:
            states = list(choice) if isinstance(choice, tuple | list) else None
        if states is None or len(states) != len(decisions):
            if not decisions:
                raise InputError("The diagram has no decision. Leave out actions.")
            raise InputError(
                f"An action has a state for each of {decisions}, unlike {shown(choice)}. Give a "
                "tuple in that order, or {decision: state}."
            )
        chosen = {n: self.variables[n].index(s) for n, s in zip(decisions, states, strict=True)}
        if any(all(chosen[name] in ban[name] for name in ban) for ban in self.bans):
            where = describe([(name, 0) for name in decisions], states)
            raise InputError(f"The action{where} is forbidden in this diagram.")
        return {(name, 0): position for name, position in chosen.items()}
