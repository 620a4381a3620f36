"""What the numbers of a ``SystemModel`` are called in the diagram that it was compiled from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dbnpomdp.errors import InputError, LimitError, suggest
from dbnpomdp.pomdp.data import Objective
from dbnpomdp.pomdp.model import POMDP
from dbnpomdp.pomdp.space import Choice, Label, Space
from dbnpomdp.pomdp.system import NONE, Beliefs, Codes, SystemModel
from dbnpomdp.pomdp.tables import Integers

_MOST_NUMBERED = 100_000


class Limit(NamedTuple):
    """A constraint, whose figure is ``least`` plus ``span`` times the hazard of its chain."""

    name: str
    least: float
    span: float

    def figure(self, hazard: Any) -> Any:
        return self.least + self.span * hazard


class Counters(NamedTuple):
    """The known variables of the joint model that stand for what a system's filter remembers.

    They are ``called[campaign]``, ``waited[component][survey]`` and ``spent``, or else "".
    """

    called: tuple[str, ...] = ()
    waited: tuple[tuple[str, ...], ...] = ()
    spent: str = ""

    def states(self, beliefs: Beliefs) -> dict[str, Any]:
        """Those of the only episode."""
        states: dict[str, Any] = {self.spent: beliefs.spent[0]}
        for bit, name in enumerate(self.called):
            states[name] = "yes" if beliefs.held[0] >> bit & 1 else "no"
        for names, steps in zip(self.waited, beliefs.waited[0], strict=False):
            states.update(zip(names, steps, strict=True))
        return states | {"": 0}

    def restored(self, beliefs: Beliefs, states: Mapping[str, Any]) -> Beliefs:
        """Give the only episode these states. A joint model has none for what cannot happen."""
        beliefs.held[0] = sum((states.get(n) == "yes") << bit for bit, n in enumerate(self.called))
        beliefs.spent[0] = states.get(self.spent, 0)
        for names, steps in zip(self.waited, beliefs.waited[0], strict=False):
            if beliefs.step and (lacking := set(names).difference(states, [""])):
                raise InputError(
                    f"The belief does not hold the {min(lacking)}. Make it with the update of a "
                    "model that has this survey."
                )
            steps[:] = [states.get(name, 0) for name in names]
        return beliefs


@dataclass(frozen=True, eq=False, repr=False)
class Component:
    """The blocks, the hidden states and the observations of its chain, and its own actions.

    ``choices`` has the position in ``actions`` of each action of the system, or ``NONE``. ``terms``
    has its own name for each of the system's terms that it pays.
    """

    known: Space
    hidden: Space
    actions: Space
    observations: Space
    choices: Integers
    terms: Mapping[str, str]
    limit: Limit | None = None

    @property
    def name(self) -> str:
        """That of its first variable."""
        return (*self.hidden.names, *self.known.names, *self.actions.names, "")[0]

    @cached_property
    def action_of(self) -> dict[tuple[int, ...], int]:
        """The system's action, by the position of the state of each decision."""
        own = np.flatnonzero(self.choices != NONE)
        codes = map(tuple, self.actions.codes[self.choices[own]].tolist())
        return dict(zip(codes, own.tolist(), strict=True))


@dataclass(frozen=True, eq=False, repr=False)
class Factoring:
    """``shared`` names the values of the common factor, and ``joint_terms`` the costs on counts.

    ``recompile(horizon, flat)`` compiles the diagram again. A stored system has none.
    """

    system: SystemModel
    components: tuple[Component, ...]
    shared: Space
    actions: Space
    observations: Space
    joint_terms: Mapping[str, str]
    objective: Objective
    recompile: Callable[[int | None, bool], POMDP] | None = None
    counters: Counters = Counters()  # noqa: RUF009  # a tuple

    @property
    def horizon(self) -> int | None:
        return None if self.system.is_endless else self.system.horizon

    @property
    def cost_sign(self) -> float:
        return 1.0 if self.objective == "cost" else -1.0

    def compiled(self, horizon: int | None, flat: bool) -> POMDP:
        if self.recompile is None:
            raise InputError(
                "This needs the diagram, which is not stored with a model of many components. "
                "Compile the diagram again."
            )
        return self.recompile(horizon, flat)

    @cached_property
    def flat(self) -> POMDP:
        try:
            return self.compiled(self.horizon, True)
        except LimitError as error:
            raise LimitError(
                f"This needs the joint states of all {len(self.components)} components, which are "
                "too many. solve, simulate, update, marginal, plot_belief, plot_realisation and "
                "plot_decision_chart do without them."
            ) from error

    @cached_property
    def owner(self) -> dict[str, int]:
        """The first component that has each state variable. A shared one has ``NONE``."""
        places = dict.fromkeys(self.shared.names, NONE)
        for place, one in enumerate(self.components):
            for name in (*one.hidden.names, *one.known.names):
                places.setdefault(name, place)
        return places

    def owner_of(self, name: str) -> int:
        if isinstance(name, str) and name in self.owner:
            return self.owner[name]
        for one in self.components:
            one.hidden.check_is_kept(name)
        raise InputError(f"There is no state variable {name!r}. {suggest(name, self.owner)}")

    def action_codes(self, action: Choice) -> Codes:
        """The system's action for each component, from a joint action."""
        is_position = isinstance(action, int | np.integer) and len(self.actions.variables) != 1
        if is_position and self.actions.size <= _MOST_NUMBERED:
            action = self.actions[self.actions.index(action)]
        states = dict(zip(self.actions.names, self.actions.codes_of(action), strict=True))
        codes = np.empty(len(self.components), dtype=np.int16)
        for place, one in enumerate(self.components):
            own = tuple(map(states.__getitem__, one.actions.names))
            if own not in one.action_of:
                choice = {v.name: v.states[states[v.name]] for v in one.actions.variables}
                raise InputError(f"The action {choice} is forbidden in this diagram.")
            codes[place] = one.action_of[own]
        return codes

    def action_label(self, codes: Codes) -> Label:
        pairs = zip(self.components, codes, strict=True)
        return _label(self.actions, [one.actions.assignment(one.choices[a]) for one, a in pairs])

    def observation_label(self, observations: Integers) -> Label:
        pairs = zip(self.components, observations, strict=True)
        return _label(self.observations, [one.observations.assignment(o) for one, o in pairs])

    def known_states(self, blocks: Integers) -> dict[str, Label]:
        pairs = zip(self.components, blocks, strict=True)
        return {
            n: state for one, block in pairs for n, state in one.known.assignment(block).items()
        }

    def observations_of(self, blocks: np.ndarray, actions: Codes, findings: Codes) -> Integers:
        """``[episode, component]``: each finding's place among its component's observations."""
        seen = findings.astype(np.int64)
        for place in range(len(self.components)):
            if (table := self.system.chain(place).observation) is not None:
                seen[:, place] = table[blocks[:, place], actions[:, place], findings[:, place]]
        return seen

    def check_is_alike(self, other: "Factoring", what: str) -> None:
        """Refuse a system whose components have other actions or observations."""
        if len(self.components) != len(other.components):
            raise InputError(
                f"{what} has {len(other.components)} components, and the model "
                f"{len(self.components)}. Use models of the same system."
            )
        for ours, theirs in zip(self.components, other.components, strict=True):
            for kind in ("actions", "observations"):
                if list(getattr(ours, kind)) != list(getattr(theirs, kind)):
                    raise InputError(
                        f"{what} has other {kind} for {theirs.name!r} than the model. Give both "
                        f"the same {kind}, in the same order."
                    )


def _label(space: Space, parts: list[dict[str, Label]]) -> Label:
    states = {name: state for part in parts for name, state in part.items()}
    label = tuple(states[name] for name in space.names)
    return label[0] if len(label) == 1 else label
