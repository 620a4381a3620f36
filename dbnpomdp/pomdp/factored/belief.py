"""The belief over a system: that of the shared variables, and each component's given those."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Optional

import numpy as np

from dbnpomdp.arguments import checked_instance
from dbnpomdp.errors import InputError
from dbnpomdp.pomdp.belief import Belief, Spaces, Trail, checked_belief, joint_space
from dbnpomdp.pomdp.factored.factoring import Factoring
from dbnpomdp.pomdp.space import Label, Space, Variable
from dbnpomdp.pomdp.system import NONE, Beliefs, Codes
from dbnpomdp.pomdp.system.beliefs import BY_EPISODE, EVIDENCE
from dbnpomdp.pomdp.tables import Floats, Integers


@dataclass(eq=False, repr=False)
class Past:
    """The last step, by component, and those before it. ``flat`` is the joint belief after it."""

    actions: Codes
    observations: Integers
    blocks: Integers
    earlier: Optional["Past"]
    flat: Belief | None = None


class FactoredBelief(Belief):
    """A ``Belief`` that takes memory in proportion to the number of components.

    ``probabilities`` and ``block`` are those of the flattened model, and are made when asked for.
    """

    factoring: Factoring
    _is_by_hand = False

    def __new__(cls, *_: Any, **fields: Any) -> Any:
        # What dataclasses.replace makes of it need not be a product any more.
        return Belief(**fields) if fields else super().__new__(cls)

    def __init__(
        self, factoring: Factoring, batch: Beliefs, episode: int = 0, past: Past | None = None, /
    ) -> None:
        """``batch`` must not be advanced afterwards."""
        vars(self).update(factoring=factoring, step=batch.step)
        self._batch, self._episode, self.past = batch, episode, past

    @property
    def probabilities(self) -> Floats:  # type: ignore[override]
        return self._flat.probabilities

    @property
    def block(self) -> int:  # type: ignore[override]
        return self._flat.block

    @property
    def spaces(self) -> Spaces | None:  # type: ignore[override]
        return self._flat.spaces

    @property
    def trail(self) -> Trail | None:  # type: ignore[override]
        trail: Trail | None = None
        for past in self._steps():
            trail = (*self._labels(past), trail)
        return trail

    def alone(self) -> Beliefs:
        """A copy, as the only episode of the system's filter."""
        return episodes_of(self._batch, np.array([self._episode]))

    @cached_property
    def blocks(self) -> Integers:
        """That of each component."""
        return self.alone().blocks()[0].astype(np.int64)

    def conditional(self, component: int) -> Floats:
        """``[hidden state, z]``."""
        row = self._batch.row_of[self._episode, component]
        return self._batch.rows.conditional[row, : self._batch.model.chain(component).states]

    @property
    def weights(self) -> Floats:
        """The probability of each z."""
        return self._batch.weights[self._episode]

    @property
    def evidence(self) -> Floats:
        """``[component, z]``: the probability of z on each one's own findings."""
        return self._batch.rows.summary[self._batch.row_of[self._episode], EVIDENCE]

    @property
    def findings(self) -> Codes:
        """Those of the last step, by component."""
        return self._batch.findings[self._episode]

    def _joint(self, names: tuple[str, ...]) -> tuple[Space, Floats]:
        factoring, shared = self.factoring, self.factoring.shared
        owners = [factoring.owner_of(name) for name in names]
        joint = joint_space([*map(self._variable, names)])
        # Given z, the components are independent. Each table is spread over the axes of all names.
        tables = []
        for owner in dict.fromkeys(owners):
            own = [name for name, place in zip(names, owners, strict=True) if place == owner]
            shape = [n if name in own else 1 for name, n in zip(names, joint.shape, strict=True)]
            given = np.eye(len(shared)) if owner == NONE else self.conditional(owner)
            sizes = [joint.shape[names.index(name)] for name in own]
            table = np.zeros((np.prod(sizes), len(shared)))
            np.add.at(table, np.ravel_multi_index([*map(self._codes, own)], sizes), given)
            tables.append(table.T.reshape(-1, *shape))
        masses = sum(math.prod(given) for given in zip(self.weights, *tables, strict=True))
        return joint, np.ravel(masses)

    def _spaces_of(self, name: str) -> tuple[Space, Space]:
        if (owner := self.factoring.owner_of(name)) == NONE:
            return Space(), self.factoring.shared
        return self.factoring.components[owner].known, self.factoring.components[owner].hidden

    def _variable(self, name: str) -> Variable:
        known, hidden = self._spaces_of(name)
        return (hidden if name in hidden.names else known).variable(name)

    def _codes(self, name: str) -> Integers:
        """The position of the variable's state, in each hidden state of its component."""
        known, hidden = self._spaces_of(name)
        if name in hidden.names:
            return hidden.codes[:, hidden.names.index(name)]
        block = self.blocks[self.factoring.owner[name]]
        return np.full(len(hidden), known.codes[block, known.names.index(name)])

    def _names(self) -> dict[str, bool]:
        return {name: name in self._spaces_of(name)[0].names for name in self.factoring.owner}

    def _labels(self, past: Past) -> tuple[Label, Label]:
        factoring = self.factoring
        return factoring.action_label(past.actions), factoring.observation_label(past.observations)

    def _steps(self, until_flat: bool = False) -> Iterator[Past]:
        """Oldest first."""
        steps, past = [], self.past
        while past is not None and not (until_flat and past.flat):
            steps.append(past)
            past = past.earlier
        return reversed(steps)

    @cached_property
    def _flat(self) -> Belief:
        """By the flattened model's own filter, which may keep variables that no chain needs."""
        flat = self.factoring.flat
        for past in self._steps(until_flat=True):
            before = (past.earlier and past.earlier.flat) or flat.initial_belief()
            known = self.factoring.known_states(past.blocks)
            known = {name: state for name, state in known.items() if name in flat.known.names}
            past.flat = flat.update(before, *self._labels(past), known)
        return (self.past and self.past.flat) or flat.initial_belief()


def episodes_of(batch: Beliefs, episodes: np.ndarray) -> Beliefs:
    """A copy of some episodes, with only their rows."""
    used, row_of = np.unique(batch.row_of[episodes].ravel(), return_inverse=True)
    return replace(
        batch,
        rows=batch.rows.take(used),
        count=len(used),
        row_of=row_of.reshape(len(episodes), -1).astype(np.int32),
        **{name: getattr(batch, name)[episodes] for name in BY_EPISODE if name != "row_of"},
    )


def as_episode(factoring: Factoring, belief: Belief) -> Beliefs:
    """Any belief over this system, also a joint one or one of a model with other numbers."""
    wanted = "a Belief, from pomdp.initial_belief or pomdp.update"
    if not isinstance(checked_instance("belief", belief, Belief, wanted), FactoredBelief):
        return _from_joint(factoring, belief)
    assert isinstance(belief, FactoredBelief)
    if belief.factoring.system is factoring.system:
        return belief.alone()
    if _sizes(belief.factoring) != _sizes(factoring):
        raise InputError(
            "The belief is of a system with other states. Use the model that the policy or the "
            "belief was made for."
        )
    conditionals = [belief.conditional(place) for place in range(len(factoring.components))]
    parts = belief.weights, [*belief.blocks], conditionals, belief.evidence
    own = Beliefs.of(factoring.system, belief.step, *parts)
    factoring.counters.restored(own, belief.factoring.counters.states(belief.alone()))
    return replace(own, findings=belief.findings[None].copy())


def _sizes(factoring: Factoring) -> list[object]:
    own = [(one.hidden.shape, one.known.codes.tolist()) for one in factoring.components]
    return [factoring.shared.shape, *own]


def _from_joint(factoring: Factoring, belief: Belief) -> Beliefs:
    """What the filter gives is a product given z, so that its marginals lose nothing."""
    known, hidden = belief.spaces or factoring.flat.spaces
    belief = replace(checked_belief(belief, len(hidden), len(known)), spaces=Spaces(known, hidden))
    states, shared = known.assignment(belief.block), factoring.shared.names
    weights = belief._joint(shared)[1] if shared else np.ones(1)
    blocks, conditionals = [], []
    for place, one in enumerate(factoring.components):
        if lacking := {*one.hidden.names, *one.known.names} - {*hidden.names, *known.names}:
            raise InputError(
                f"This joint belief does not hold {min(lacking)!r}. Make the belief with the "
                "update of the model whose components are apart."
            )
        own = {name: states[name] for name in one.known.names}
        blocks.append(one.known.index(own))
        names = (*one.hidden.names, *shared)
        joint = belief._joint(names)[1].reshape(-1, len(weights)) if names else np.ones((1, 1))
        first = factoring.system.chain(place).initial.copy()
        conditionals.append(np.divide(joint, weights, out=first, where=weights > 0))
    beliefs = Beliefs.of(factoring.system, belief.step, weights, blocks, conditionals)
    return factoring.counters.restored(beliefs, states)
