"""The joint policy: one step of lookahead from the exact beliefs, over every joint action."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import (
    Beliefs,
    Codes,
    Decision,
    Flags,
    Indices,
    ShieldSettings,
    SimulatedStep,
    Singles,
    SystemModel,
    SystemPolicy,
    barred_actions,
    enforced,
    share_of_limit,
)
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.component import ComponentPolicy
from dbnpomdp.solvers.systems.due_inspections import BARRED, DueInspections
from dbnpomdp.solvers.systems.grid.building import GridBuilder
from dbnpomdp.solvers.systems.grid.features import FEATURES
from dbnpomdp.solvers.systems.grid.tables import MOST_NODES
from dbnpomdp.solvers.systems.product.contraction import MOST_AXES
from dbnpomdp.solvers.systems.product.costs import StepCosts
from dbnpomdp.solvers.systems.product.ledger import NOT_DUE, PAST_LIMIT, Ledger, distinct_rows
from dbnpomdp.solvers.systems.product.limits import past_limit
from dbnpomdp.solvers.systems.product.nearest import NearestStep
from dbnpomdp.solvers.systems.product.nodes import Nodes
from dbnpomdp.solvers.systems.product.points import points_of
from dbnpomdp.solvers.systems.product.step import Axis, Layer, Step

# An inspection finds nothing new if it finds nothing, unless that is as unlikely as this.
_UNLIKELY = 0.1
_THIS_STEP = ShieldSettings(lookahead=0)


class _Details(NamedTuple):
    """Each episode's ``places`` on the ``axes``, and the lookahead's value of its decision."""

    step: Step
    known: Floats
    axes: list[Axis]
    places: np.ndarray
    values: Floats


@dataclass(frozen=True, eq=False, repr=False)
class JointPolicy(SystemPolicy):
    """``layers`` give the cost-to-go after each step from the first, on exact or nearest nodes.

    With no horizon, they count from the step ``origin``, and the last serves for all other steps.
    The policy of a ``single`` component decides instead, wherever it has an action.
    """

    model: SystemModel
    layers: tuple[Layer, ...]
    single: ComponentPolicy | None = None
    first_step: int = 0
    origin: int = 0

    @property
    def is_exact(self) -> bool:
        return not self.layers or isinstance(self.layers[0].nodes[0], Nodes)

    def decide(self, beliefs: Beliefs) -> Decision:
        self.check_step(beliefs.step)
        model, step = self.model, self._step(beliefs.step)
        known = step.ledger.state_of(beliefs)
        episodes, alike = distinct_rows(np.column_stack([known, beliefs.row_of]))
        points, places = points_of(beliefs, episodes)
        axes = [step.axis(*one, of_all=True) for one in zip(model.kinds, points, strict=True)]
        values, barred = step.action_values(known[episodes], axes, places), barred_actions(beliefs)
        allowed = [one.outcomes.allowed[own] for one, own in zip(axes, places.T, strict=True)]
        ranks = np.zeros(values.shape, np.int32)
        if model.has_system_limit:
            ranks[past_limit(model, axes, places)] = PAST_LIMIT
        if barred is not None:
            allowed = [*~barred[episodes].swapaxes(0, 1)]
            # A single component's solver has timed the inspections itself.
            if not self.single and (model.limits.exist or not self.is_exact):
                is_wrong = self._due.flags(beliefs, barred.copy())[episodes] & BARRED > 0
                for place in range(len(model)):
                    np.moveaxis(ranks, 1 + place, 1)[is_wrong[:, place]] += NOT_DUE
        offered = step.offered(values, known[episodes], allowed, ranks)
        least = offered.reshape(len(episodes), -1).argmin(axis=1)
        best = np.array(np.unravel_index(least, values.shape[1:]))
        if self.single:
            for number, episode in enumerate(episodes.tolist()):
                action = self.single.action(beliefs, episode)
                if action is not None and np.isfinite(offered[number, action]):
                    best[0, number] = action
        actions, forced = _through_shield(beliefs, best.T[alike].astype(np.int16, "C"), barred)
        without = actions.T * (1 - np.eye(len(model), dtype=np.int16))[..., None]
        chosen = values[alike, *actions.T]
        gains = np.stack([values[alike, *others] - chosen for others in without], axis=1)
        campaigns = model.campaigns
        chosen += campaigns.unpacked(beliefs.calls(actions)) @ campaigns.costs[step.number]
        details = _Details(step, known, axes, places[alike], chosen)
        return Decision(actions, gains.astype(np.float32), forced, details)

    def control_variate(self, now: SimulatedStep, decision: Decision, strata: Indices) -> Floats:
        """The step's cost and the cost-to-go after it, less their expectation under the belief.

        What is left of an episode's cost is the first lookahead's value, and the Bellman slacks.
        """
        if now.beliefs.made is not None:  # the lookahead may not allow those repairs
            return np.zeros(len(strata))
        (step, known, axes, places, expected), forecast = decision.details, now.forecast
        ways = zip(axes, places.T, now.actions.T, now.events.findings.T, strict=True)
        children = np.column_stack([axis.outcomes.child_of[*way] for axis, *way in ways])
        known = step.ledger.after(step.number, known, now.actions)
        later = step.later_values(known, axes, np.maximum(children, 0))
        surprise = now.costs.sum(axis=0) + self.model.discount * later - expected
        # Where nothing is left to chance, that would be rounding alone.
        is_random = forecast.is_informative[forecast.pair_of].any(axis=1)
        return np.asarray(surprise * (is_random | (len(self.model.factor) > 1)))

    def on(self, model: SystemModel) -> "JointPolicy":
        """For a model with no horizon, only the layers that are far from its own are kept."""
        is_cut = model.is_endless and not self.model.is_endless
        kept = len(self.layers) // 3 + 1 if is_cut else None
        return replace(self, model=model, layers=self.layers[:kept])

    def fits(self) -> bool:
        """Whether stored arrays agree with each other and the model: the kernels trust them."""
        model, count = self.model, len(self.layers)

        def size_of(kind: int, nodes: Nodes | np.ndarray) -> int:
            if isinstance(nodes, Nodes):
                states = model.chains[model.chain_of[kind]].states
                return nodes.size * nodes.fits(states, len(model.factor))
            return nodes.shape[1] if nodes.shape[:-1] == (FEATURES,) and nodes.dtype == "f4" else 0

        def layer_fits(
            nodes: tuple[Nodes | np.ndarray, ...], values: Singles, known: Floats
        ) -> bool:
            sizes = np.array([size_of(*one) for one in enumerate(nodes)])
            return (
                len(nodes) == model.kind_count
                and 0 < sizes.min() <= sizes.max() <= MOST_NODES
                and known.shape[1:] == (self._ledger.width,)
                and len(known) > 0
                and values.shape == (len(known), *sizes[model.kinds])
                and values.dtype == np.float32
            )

        return (
            len(model) <= MOST_AXES
            and (count > 0 if model.is_endless else count == model.horizon - self.first_step - 1)
            and all(layer_fits(*layer) for layer in self.layers)
        )

    def _step(self, number: int) -> Step:
        place, later = number - self.first_step, None
        if self.model.is_endless:
            place -= self.origin
            number, later = 0, self.layers[place if 0 <= place < len(self.layers) else -1]
        elif place < len(self.layers):
            later = self.layers[place]
        if self.is_exact:
            return Step(self._costs, self._ledger, number, later)
        return NearestStep(self._costs, self._ledger, number, later, self._builders)

    @cached_property
    def _costs(self) -> StepCosts:
        return StepCosts(self.model)

    @cached_property
    def _ledger(self) -> Ledger:
        return Ledger(self.model, is_certain=bool(self.layers) and self.is_exact)

    @cached_property
    def _builders(self) -> list[GridBuilder]:
        return GridBuilder.for_each_kind(self.model)

    @cached_property
    def _due(self) -> DueInspections:
        return DueInspections(self.model)


def _through_shield(beliefs: Beliefs, wanted: Codes, barred: Flags | None) -> tuple[Codes, Flags]:
    """The actions, and whether each is forced.

    The induction has weighed this step's work against the next one's. So no work is added for the
    next step's limit where, if nothing new is found, that step's own repairs can keep it.
    """
    model = beliefs.model
    own = enforced(beliefs, wanted.copy(), settings=_THIS_STEP, barred=barred)
    actions, forced = own.actions, own.forced
    if not model.has_system_limit:
        return actions, forced
    if not model.keeps_system_limit:
        full = enforced(beliefs, wanted, barred=barred)
        if (differs := (full.actions != actions).any(axis=1)).any():
            differs &= ~_can_keep_next_limit(beliefs, actions)
            actions[differs], forced[differs] = full.actions[differs], full.forced[differs]
    for place in np.flatnonzero(model.actions.repair_of[actions].any(axis=0)).tolist():
        without = actions * (np.arange(len(model)) != place)
        is_repaired = model.actions.repair_of[actions[:, place]] > 0
        forced[:, place] |= is_repaired & (share_of_limit(beliefs, without) > 1)
    return actions, forced


def _can_keep_next_limit(beliefs: Beliefs, actions: Codes) -> Flags:
    quiet = beliefs.repeated()
    forecast = quiet.forecast(actions)
    chances = np.einsum("ecfz,ez->ecf", forecast.likelihood[forecast.pair_of], quiet.weights)
    quiet.advance(forecast, (chances.argmax(axis=2) * (chances[..., 0] < _UNLIKELY)).astype("i2"))
    repairs = enforced(quiet, np.zeros_like(actions), settings=_THIS_STEP).actions
    return share_of_limit(quiet, repairs) <= 1
