"""One step of the filter, between what was seen and the findings of the chains."""

from collections.abc import Mapping

import numpy as np

from dbnpomdp.display import some
from dbnpomdp.errors import ImpossibleObservationError, InputError
from dbnpomdp.pomdp.factored.belief import FactoredBelief, Past, as_episode
from dbnpomdp.pomdp.factored.factoring import Component, Factoring
from dbnpomdp.pomdp.model import Outcome
from dbnpomdp.pomdp.space import Choice, Label, Space
from dbnpomdp.pomdp.system import Beliefs, Codes, Flags, Forecast
from dbnpomdp.pomdp.tables import Floats, Integers


class Step:
    """An action at a belief. ``chances[component][finding, z]`` are those of what may follow."""

    def __init__(self, factoring: Factoring, belief: FactoredBelief, action: Choice) -> None:
        self.factoring, self.belief, self.now = factoring, belief, as_episode(factoring, belief)
        if factoring.horizon is not None and belief.step >= factoring.horizon:
            raise InputError(
                f"The horizon of {factoring.horizon} steps is over: no step can follow."
            )
        self.actions, self.weights = factoring.action_codes(action), self.now.weights[0]
        check_admissible(factoring, belief.blocks[None], self.actions[None])
        forecast: Forecast = self.now.forecast(self.actions[None])
        self.chances = [
            forecast.likelihood[pair, : factoring.system.chain(place).outcomes]
            for place, pair in enumerate(forecast.pair_of[0])
        ]

    def findings(self, given: Mapping[str, int]) -> Codes:
        """For each component, the one finding that is possible and agrees with what is given."""
        findings = np.empty(len(self.chances), dtype=np.int16)
        for place in range(len(findings)):
            first, *others = np.flatnonzero(self._agreeing(place, given, self.weights))
            if others:
                one, other = self._shown(place, first), self._shown(place, others[0])
                name = next(name for name in one if one[name] != other[name])
                raise InputError(
                    f"{name!r} is observed, and can have several states here. Say which, as in "
                    f"{{{name!r}: {one[name]!r}}}."
                )
            findings[place] = first
        return findings

    def completed(self, given: Mapping[str, int], rng: np.random.Generator | None) -> Codes:
        findings, weights = np.empty(len(self.chances), dtype=np.int16), self.weights
        for place, chances in enumerate(self.chances):
            own = self._agreeing(place, given, weights)
            own /= own.sum()
            findings[place] = own.argmax() if rng is None else rng.choice(len(own), p=own)
            weights = weights * chances[findings[place]]
            weights /= weights.sum()
        return findings

    def outcomes(self, findings: Codes) -> list[Outcome]:
        """For each row of ``findings[outcome, component]``."""
        after, actions = self.now.repeated(len(findings)), np.tile(self.actions, (len(findings), 1))
        seen = self.factoring.observations_of(after.blocks(), actions, findings)
        with np.errstate(
            divide="ignore"
        ):  # Hundreds of chances multiply to less than a float holds.
            logs = np.log(self.weights) + sum(
                np.log(c[f]) for c, f in zip(self.chances, findings.T, strict=True)
            )
        chances = np.maximum(np.exp(logs).sum(axis=1), np.isfinite(logs).any(axis=1) * 5e-324)
        after.advance(after.forecast(actions), np.ascontiguousarray(findings))
        pasts = [
            Past(self.actions, *both, self.belief.past)
            for both in zip(seen, after.blocks(), strict=True)
        ]
        return [
            Outcome(
                float(chances[row]),
                self.factoring.observation_label(seen[row]),
                FactoredBelief(self.factoring, after, row, past),
            )
            for row, past in enumerate(pasts)
        ]

    def telling(self, place: int, finding: int | np.integer) -> str:
        """What sets a component's finding apart from its others, in words."""
        others = [
            self._shown(place, one) for one in np.flatnonzero(self.chances[place] @ self.weights)
        ]
        own = self._shown(place, finding).items()
        return ", ".join(
            state if isinstance(state, str) else f"{name.partition('[')[0]} = {state}"
            for name, state in own
            if any(other[name] != state for other in others)
        )

    def _agreeing(self, place: int, given: Mapping[str, int], weights: Floats) -> Floats:
        """The probability of each finding of a component, or 0 if it is not what was given."""
        one: Component = self.factoring.components[place]
        seen, blocks = self._after(place)
        chances = self.chances[place] @ weights
        agreeing = (
            chances * agrees(one.observations, given)[seen] * agrees(one.known, given)[blocks]
        )
        if not agreeing.any():
            variables = [
                v for v in (*one.observations.variables, *one.known.variables) if v.name in given
            ]
            said = {v.name: v.states[given[v.name]] for v in variables}
            shown = (self._shown(place, finding) for finding in np.flatnonzero(chances))
            possible = [{name: states[name] for name in said} for states in shown]
            action = one.actions[one.choices[self.actions[place]]]
            raise ImpossibleObservationError(
                f"{said} cannot be observed after {action!r} in step {self.belief.step}. "
                f"The model allows only {some(possible)}."
            )
        return agreeing

    def _after(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """The observation and the next block of each finding."""
        chain, pair = (
            self.factoring.system.chain(place),
            (self.belief.blocks[place], self.actions[place]),
        )
        seen = np.arange(chain.outcomes) if chain.observation is None else chain.observation[pair]
        return seen, chain.next_block[pair]

    def _shown(self, place: int, finding: int | np.integer) -> dict[str, Label]:
        one, (seen, blocks) = self.factoring.components[place], self._after(place)
        return one.observations.assignment(seen[finding]) | one.known.assignment(blocks[finding])


def agrees(space: Space, given: Mapping[str, int]) -> np.ndarray:
    """Whether each member has the states that are given."""
    columns = [column for column, name in enumerate(space.names) if name in given]
    return (space.codes[:, columns] == [given[space.names[column]] for column in columns]).all(
        axis=1
    )


def check_admissible(factoring: Factoring, blocks: np.ndarray, actions: Codes) -> None:
    """Both are ``[episode, component]``."""
    system = factoring.system
    is_allowed: Flags = system.allowed[system.chain_of[system.kinds], blocks, actions]
    for episode, place in np.argwhere(~is_allowed)[:1]:
        one = factoring.components[place]
        action = one.actions.assignment(one.choices[actions[episode, place]])
        known = one.known.assignment(blocks[episode, place])
        raise InputError(f"A constraint rules out {action} where {known}. Take another action.")


def check_demands(factoring: Factoring, beliefs: Beliefs, actions: Codes, origin: int) -> None:
    """Refuse to call a closed campaign or to miss a survey. The beliefs count from ``origin``."""
    system, step = factoring.system, beliefs.step
    campaigns, surveys = system.campaigns, system.demands.surveys
    if campaigns.closed is not None:
        is_closed = campaigns.unpacked(beliefs.calls(actions) & campaigns.closed[step])
        for _, call in np.argwhere(is_closed)[:1]:
            later, number = divmod(int(call), len(campaigns))
            raise InputError(
                f"In step {step} the policy calls the campaign {campaigns.names[number]!r}, which "
                f"is closed in step {step + later}. Take other actions there."
            )
    if surveys and (surveys.last is None or step <= surveys.last):
        every = surveys.every[system.kinds]
        is_late = (beliefs.waited + 1 >= every) & (every > 0) & ~surveys.makes[actions]
        for _, place, survey in np.argwhere(is_late)[:1]:
            raise InputError(
                f"The policy misses the survey {surveys.names[survey]!r} of "
                f"{factoring.components[place].name!r}, which is due in step {origin + step}. "
                "Take an action that makes it."
            )


def advance_by_sight(
    factoring: Factoring,
    beliefs: Beliefs,
    actions: Codes,
    seen: Integers,
    known: Mapping[str, np.ndarray],
) -> Flags:
    """Advance some episodes on what another model shows. Gives those that saw the impossible.

    ``seen`` is by episode and component, and each of ``known`` by episode. In place of what it
    holds impossible, the filter takes the nearest finding that is possible.
    """
    forecast, blocks, episodes = (
        beliefs.forecast(actions),
        beliefs.blocks(),
        np.arange(len(beliefs)),
    )
    findings, weights = np.empty_like(actions), beliefs.weights.copy()
    is_impossible = np.zeros(len(beliefs), dtype=bool)
    for place, one in enumerate(factoring.components):
        chain, pair = factoring.system.chain(place), (blocks[:, place], actions[:, place])
        shows = np.arange(chain.outcomes) if chain.observation is None else chain.observation[pair]
        misses = 1.0 * (shows != seen[:, place, None])
        for name, codes in zip(one.known.names, one.known.codes.T, strict=True):
            if name in known:
                misses += codes[chain.next_block[pair]] != known[name][:, None]
        given = forecast.likelihood[forecast.pair_of[:, place], : chain.outcomes]
        chances = np.einsum("lfz,lz->lf", given, weights)
        findings[:, place] = taken = np.where(chances > 0, misses - chances / 2, np.inf).argmin(
            axis=1
        )
        is_impossible |= misses[episodes, taken] > 0
        weights *= given[episodes, taken] / chances[episodes, taken, None]
    beliefs.advance(forecast, findings)
    return is_impossible
