"""The POMDP of a system, whose components are kept apart."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from dbnpomdp.arguments import checked_count, refusal
from dbnpomdp.display import Table, card, some
from dbnpomdp.errors import ImpossibleObservationError, InputError, LimitError, suggest
from dbnpomdp.pomdp.belief import Belief
from dbnpomdp.pomdp.factored.belief import FactoredBelief, as_episode
from dbnpomdp.pomdp.factored.factoring import Factoring
from dbnpomdp.pomdp.factored.policy import FactoredPolicy
from dbnpomdp.pomdp.factored.simulation import simulated
from dbnpomdp.pomdp.factored.step import Step, agrees
from dbnpomdp.pomdp.frontier import as_batch_rule
from dbnpomdp.pomdp.generative import GenerativeModel
from dbnpomdp.pomdp.model import POMDP, Outcome, nothing_left
from dbnpomdp.pomdp.policy import DecisionRule, Policy
from dbnpomdp.pomdp.simulation import Simulation
from dbnpomdp.pomdp.space import Choice
from dbnpomdp.pomdp.system import Beliefs

_MOST_OUTCOMES = 100_000
_WORTH_FLATTENING = 500_000
_OF_THE_JOINT_STATE = {
    "known",
    "hidden",
    "initial",
    "branches",
    "emissions",
    "terms",
    "constraints",
}


class FactoredPOMDP(POMDP):
    """A ``POMDP`` of several components, which takes memory in proportion to their number.

    ``compile_pomdp`` makes one. Joint actions and observations are tuples, in the order of
    ``actions.names`` and ``observations.names``. Whatever needs the joint states, as ``tensors``
    and ``hidden`` do, uses ``flattened()``, and is refused if they are too many.

    Attributes
    ----------
    components : tuple of tuple of str
        The variables of each component.
    shared : tuple of str
        The static variables that they have in common.

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> pump = dp.DynamicInfluenceDiagram()
    >>> pump.add_state("pump", ["good", "failed"])
    >>> pump.add_decision("action", ["run", "replace"])
    >>> moves = [[0.9, 0, 1, 1], [0.1, 1, 0, 0]]
    >>> pump.add_cpds(
    ...     dp.SparseCPD(("pump", 0), 2, [[1], [0]]),
    ...     dp.SparseCPD(("pump", 1), 2, moves, [("action", 0), ("pump", 0)], [2, 2]),
    ... )
    >>> pump.add_cost("work", [("action", 0)], [0, 30])
    >>> plant = dp.compile_pomdp(pump.replicate(50), discount=0.95, horizon=20)
    >>> plant
    <FactoredPOMDP: 50 components of 1 kind, cost, discount 0.95, horizon 20>
    >>> plant.update(plant.initial_belief(), ("run",) * 50).marginal("pump[7]").to_dict()
    {'good': 0.9, 'failed': 0.1}
    """

    factoring: Factoring
    start: FactoredBelief

    def __new__(cls, *_: Any, **fields: Any) -> Any:
        # What dataclasses.replace makes of it need not be a system any more.
        return POMDP(**fields) if fields else super().__new__(cls)

    def __init__(self, factoring: Factoring, start: FactoredBelief | None = None, /) -> None:
        first = start or FactoredBelief(factoring, Beliefs.at_start(factoring.system))
        if factoring.horizon is not None and factoring.horizon <= first.step:
            raise nothing_left(first.step, factoring.horizon)
        names = "actions", "observations", "objective", "horizon"
        vars(self).update({name: getattr(factoring, name) for name in names})
        vars(self).update(discount=factoring.system.discount, factoring=factoring, start=first)
        vars(self).update(first_step=first.step, is_restarted=start is not None)

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_THE_JOINT_STATE:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return getattr(self.flattened(), name)

    def __repr__(self) -> str:
        return f"<FactoredPOMDP: {self.size_in_words}, {self.objective}, {self._timing}>"

    def _repr_html_(self) -> str:
        system, factoring, rows = self.factoring.system, self.factoring, []
        for kind in range(system.kind_count):
            like = [factoring.components[place] for place in np.flatnonzero(system.kinds == kind)]
            spaces = like[0].known, like[0].hidden, like[0].actions, like[0].observations
            rows.append((some(one.name for one in like), len(like), *map(len, spaces)))
        headings = ("components", "count", "known", "hidden", "actions", "observations")
        joining = [(name, "shared variable") for name in self.shared]
        for name in {*factoring.joint_terms.values()}:
            joining.append(
                (name, "campaign" if name in system.campaigns.names else "cost on a count")
            )
        title = f"FactoredPOMDP: {self.size_in_words}, {self._timing}"
        return card(title, Table(headings, rows), Table(("joined by", "role"), sorted(joining)))

    @property
    def size_in_words(self) -> str:
        count, kinds = len(self.factoring.components), self.factoring.system.kind_count
        shared = f", sharing {some(self.shared)}" * bool(self.shared)
        return f"{count:,} component{'s' * (count > 1)} of {kinds} kind{'s' * (kinds > 1)}{shared}"

    @property
    def components(self) -> tuple[tuple[str, ...], ...]:
        """The variables of each component."""
        return tuple(
            (*one.hidden.names, *one.known.names, *one.actions.names, *one.observations.names)
            for one in self.factoring.components
        )

    @property
    def shared(self) -> tuple[str, ...]:
        """The static variables that the components have in common."""
        return self.factoring.shared.names

    @property
    def is_worth_flattening(self) -> bool:
        """Whether the flat solver has a chance, by the joint states times the joint actions."""
        factoring = self.factoring
        own = (len(one.hidden) * len(one.actions) for one in factoring.components)
        variables = {v for one in factoring.components for v in one.known.variables}
        size = len(factoring.shared) * math.prod(own) * math.prod(len(v.states) for v in variables)
        if surveys := factoring.system.demands.surveys:
            size *= math.prod(np.maximum(surveys.every[factoring.system.kinds], 1).ravel().tolist())
        return factoring.recompile is not None and size <= _WORTH_FLATTENING

    def flattened(self) -> POMDP:
        if "_flat" not in vars(self):
            flat = self.factoring.flat
            vars(self)["_flat"] = flat.with_start(self.start) if self.is_restarted else flat
        return vars(self)["_flat"]

    def with_horizon(self, horizon: int | None) -> POMDP:
        other = self.factoring.compiled(horizon, False)
        return other.with_start(self.start) if self.is_restarted else other

    def with_start(self, belief: Belief) -> POMDP:
        if not isinstance(belief, FactoredBelief):
            return self.flattened().with_start(belief)
        own = FactoredBelief(self.factoring, as_episode(self.factoring, belief), 0, belief.past)
        return FactoredPOMDP(self.factoring, own)

    def initial_beliefs(self) -> list[tuple[float, Belief]]:
        return [(1.0, self.start)]

    def initial_belief(self, known: Choice | None = None) -> Belief:
        if known is not None:
            given, blocks = self._known_codes(known), self.start.blocks
            for one, block in zip(self.factoring.components, blocks, strict=True):
                if not agrees(one.known, given)[block]:
                    raise ImpossibleObservationError(f"The model does not start with {known}.")
        return self.start

    def outcomes(self, belief: Belief, action: Choice) -> list[Outcome]:
        if not isinstance(belief, FactoredBelief):
            return self.flattened().outcomes(belief, action)
        step = Step(self.factoring, belief, action)
        possible = [np.flatnonzero(chances @ step.weights).tolist() for chances in step.chances]
        if (count := math.prod(map(len, possible))) > _MOST_OUTCOMES:
            raise LimitError(
                f"This action has {count:.3g} joint outcomes, past the limit of "
                f"{_MOST_OUTCOMES:,}. Follow one with update, or sample them with simulate."
            )
        findings = np.array([*itertools.product(*possible)], dtype=np.int16)
        return [one for one in step.outcomes(findings) if one.probability > 0]

    def update(
        self,
        belief: Belief,
        action: Choice,
        observation: Choice | None = None,
        known: Choice | None = None,
    ) -> Belief:
        if not isinstance(belief, FactoredBelief):
            return self.flattened().update(belief, action, observation, known)
        if not self.observations.variables and known is None and observation != ():
            observation, known = None, observation
        if known is not None and not isinstance(known, Mapping):
            # Which variables such values are for depends on the joint states.
            flat = self.flattened()
            known = flat.known.assignment(flat.update(belief, action, observation, known).block)
            known = {name: known[name] for name in known if name in self.factoring.owner}
        step = Step(self.factoring, belief, action)
        findings = step.findings(self.seen_codes(observation) | self._known_codes(known or {}))
        (outcome,) = step.outcomes(findings[None])
        if not outcome.probability > 0:
            raise ImpossibleObservationError(
                f"No state of {some(self.shared)} allows all that was observed in step "
                f"{belief.step}. Check the observations, or the tables that have it as a parent."
            )
        return outcome.belief

    def simulated(
        self, policy: DecisionRule, episodes: int, rng: Any, horizon: int | None, world: object
    ) -> Simulation | None:
        """For ``simulate``. None if the policy or the world needs the joint states."""
        if not isinstance(world, POMDP | GenerativeModel | None):
            raise refusal("world", world, "a GenerativeModel(start, step), or another POMDP")
        if isinstance(policy, Policy) or not isinstance(world, FactoredPOMDP | None):
            return None
        if not isinstance(policy, FactoredPolicy):
            as_batch_rule(self, policy)  # which refuses what is no policy
        stop = self.horizon or self.first_step + self.factoring.system.horizon
        if horizon is not None:
            stop = checked_count("horizon", horizon, self.first_step + 1, self.horizon or np.inf)
        if world is None:
            return simulated(self.start, policy, episodes, rng, stop, None)
        is_alike = (world.first_step, world.discount) == (self.first_step, self.discount)
        if not is_alike or (world.horizon or stop) < stop:
            return None
        return simulated(self.start, policy, episodes, rng, stop, world.start)

    def seen_codes(self, observation: Choice | None) -> dict[str, int]:
        """The position of each state that is given. A dict may lack some, or name known ones."""
        space = self.observations
        if observation is None:
            return {}
        if not isinstance(observation, Mapping):
            return dict(zip(space.names, space.measured_codes(observation), strict=True))
        own = {
            v.name: v.index(v.binned(observation[v.name]))
            for v in space.variables
            if v.name in observation
        }
        return own | self._known_codes({n: s for n, s in observation.items() if n not in own})

    def _known_codes(self, known: Choice) -> dict[str, int]:
        variables = {v.name: v for one in self.factoring.components for v in one.known.variables}
        if not isinstance(known, Mapping):
            raise InputError(f"known is {known!r}. Give it as {{variable: state}}.")
        for name in known:
            if name not in variables:
                cure = suggest(name, [*self.observations.names, *variables])
                raise InputError(f"{name!r} is no observation, and no known variable. {cure}")
        return {n: variables[n].index(variables[n].binned(state)) for n, state in known.items()}
