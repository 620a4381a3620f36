"""Monte Carlo evaluation of a policy, on sampled episodes."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import overload

import numpy as np

from dbnpomdp.arguments import checked_count
from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.pomdp import frontier as batch
from dbnpomdp.pomdp.belief import Belief
from dbnpomdp.pomdp.compliance import Compliance
from dbnpomdp.pomdp.data import Objective
from dbnpomdp.pomdp.deployment import as_deployed_rule
from dbnpomdp.pomdp.environments import Environment, Step, as_environment, draw_entries
from dbnpomdp.pomdp.filtering import Filter
from dbnpomdp.pomdp.generative import GenerativeModel, Samples
from dbnpomdp.pomdp.model import MAX_HORIZON, POMDP
from dbnpomdp.pomdp.policy import DecisionRule
from dbnpomdp.pomdp.space import Label
from dbnpomdp.pomdp.tables import Floats, Integers, Mask

MAX_EPISODES = 10_000_000
_NORMAL_95 = 1.959964
# Once the discount has fallen this far, an episode with no horizon ends by Russian roulette.
_MIN_WEIGHT = 0.01
# An end that is not observed is never certain, so a chance this small of going on counts as none.
_MIN_CHANCE = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """An estimate of a policy's discounted total: ``mean``, within ``ci95`` with 95% confidence.

    ``split`` divides the mean among the model's terms. A ``FactoredPOMDP`` with a limit on a sum or
    a budget gives a ``compliance``.
    """

    objective: Objective
    mean: float
    ci95: float
    split: Mapping[str, float]
    episodes: int
    compliance: Compliance | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        return (
            f"<Simulation: {self.objective} {self.mean:.6g} ± {self.ci95:.2g} "
            f"from {self.episodes:,} episodes{self._notes({})}>"
        )

    def _notes(self, shares: Mapping[str, float]) -> str:
        passed = self.compliance.breaches() if self.compliance else {}
        shares = {**shares, **{f"past the {name}": share for name, share in passed.items()}}
        return "".join(f"; {100 * share:.3g}% {what}" for what, share in shares.items() if share)


@dataclass(frozen=True, eq=False, repr=False)
class WorldSimulation(Simulation):
    """A policy's discounted total in a world, beside the one that its own model expects.

    Attributes
    ----------
    mean, ci95, split
        The total in the world, as in a ``Simulation``.
    model : Simulation
        The same in the model.
    difference, difference_ci95 : float
        The world's mean less the model's, and the half-width of its 95% confidence interval.
    impossible : float
        The share of episodes in which the world showed what the model holds impossible.
    over_limit : dict of str to float
        For each constraint of the model, the share of episodes in which the policy passed the
        limit by its own belief.
    figures : dict of str to ndarray
        Each constraint's figure in the world, by step and over all histories. It is NaN where the
        world lacks a variable for it, or where its event never happened.
    """

    model: Simulation
    impossible: float
    over_limit: Mapping[str, float]
    figures: Mapping[str, Floats]

    @property
    def difference(self) -> float:
        """The world's mean less the model's."""
        return self.mean - self.model.mean

    @property
    def difference_ci95(self) -> float:
        """The half-width of the 95% confidence interval of ``difference``."""
        return math.hypot(self.ci95, self.model.ci95)

    def __repr__(self) -> str:
        shares = {"with an outcome that the model holds impossible": self.impossible}
        shares |= {f"over the limit of {name!r}": one for name, one in self.over_limit.items()}
        return (
            f"<Simulation: {self.objective} {self.mean:.6g} ± {self.ci95:.2g} in the world, "
            f"{self.model.mean:.6g} ± {self.model.ci95:.2g} in the model, "
            f"from {self.episodes:,} episodes{self._notes(shares)}>"
        )


@dataclass(frozen=True, eq=False)
class Realisation:
    """One episode: ``actions[t]`` is taken at ``beliefs[t]``, and ``observations[t]`` follows."""

    actions: tuple[Label, ...]
    observations: tuple[Label, ...]
    beliefs: tuple[Belief, ...]


@overload
def simulate(
    pomdp: POMDP,
    policy: DecisionRule,
    episodes: int = ...,
    seed: int = ...,
    horizon: int | None = ...,
    *,
    world: None = ...,
) -> Simulation: ...
@overload
def simulate(
    pomdp: POMDP,
    policy: DecisionRule,
    episodes: int = ...,
    seed: int = ...,
    horizon: int | None = ...,
    *,
    world: GenerativeModel | POMDP,
) -> WorldSimulation: ...
def simulate(
    pomdp: POMDP,
    policy: DecisionRule,
    episodes: int = 10_000,
    seed: int = 0,
    horizon: int | None = None,
    *,
    world: GenerativeModel | POMDP | None = None,
) -> Simulation:
    """Estimate a policy's discounted total from sampled episodes.

    Only observations are sampled: each step counts its expected amount at the belief
    (Rao-Blackwellisation), which has the same mean as that of a sampled state, and far less
    variance. With a discount and no horizon, episodes are ended at random (Russian roulette), which
    leaves the mean unbiased. With neither, an episode runs until a terminal state is certain to
    within 1e-12.

    With a ``world``, the policy keeps its belief on ``pomdp``, while states, outcomes and costs are
    sampled from the world. Shown something that its model holds impossible, it starts its belief
    afresh from what it saw, and the result says how often that happened.

    Parameters
    ----------
    pomdp : POMDP
    policy : Policy, or any object with a method ``action(belief)``
    episodes : int, default 10,000
    seed : int, default 0
    horizon : int, optional
        Ends the episodes before the model does, as for a policy that has no horizon.
    world : GenerativeModel or POMDP, optional
        A POMDP needs the same actions and observations. A cost that a ``GenerativeModel`` does not
        return is looked up in the diagram's table, at the world's states. The discount, and the
        ``by_step`` of a ``GenerativeModel``'s costs, are those of ``pomdp``.

    Returns
    -------
    Simulation
        It has ``mean``, the half-width ``ci95`` of its 95% confidence interval, and its ``split``
        among the model's terms. With a world these are the world's, and ``model`` has the model's.

    Examples
    --------
    >>> class AlwaysRun:
    ...     def action(self, belief):
    ...         return 0
    >>> pump = POMDP.from_arrays([np.eye(2)], [np.eye(2)], cost=[[0, 10]], discount=1, horizon=3)
    >>> found = simulate(pump, AlwaysRun())
    >>> abs(found.mean - 15) < found.ci95
    True
    >>> worn = pump.with_start(Belief(np.array([0.0, 1.0])))
    >>> simulate(pump, AlwaysRun(), world=worn).mean
    30.0
    """
    episodes = _checked_episodes(episodes)
    if by_components := getattr(type(pomdp), "simulated", None):  # a FactoredPOMDP, which is above
        if found := by_components(pomdp, policy, episodes, random_generator(seed), horizon, world):
            return found
        pomdp = pomdp.flattened()
    if world is None:
        rule = as_deployed_rule(pomdp, policy)
        return _run(_InModel(pomdp, episodes, random_generator(seed)), rule, horizon)
    rule = batch.as_batch_rule(pomdp, policy)
    environment = as_environment(pomdp, world, horizon)
    # The two runs draw from separate streams, so their errors are independent.
    run = _InWorld(Filter(pomdp, policy), environment, episodes, random_generator(seed).spawn(1)[0])
    return WorldSimulation(
        **vars(_run(run, rule, horizon)),
        model=_run(_InModel(pomdp, episodes, random_generator(seed)), rule, horizon),
        impossible=float(run.is_impossible.mean()),
        over_limit={name: float(is_over.mean()) for name, is_over in run.is_over.items()},
        figures=run.figures(),
    )


@dataclass(frozen=True, eq=False)
class _Episodes:
    """Episode ``numbers[i]`` is at row ``rows[i]`` of a frontier, which equal histories share."""

    numbers: Integers
    rows: Integers
    states: Samples

    def take(self, which: Mask, rows: Integers) -> "_Episodes":
        states = {name: values[which] for name, values in self.states.items()}
        return _Episodes(self.numbers[which], rows, states)


class _InModel:
    """Episodes whose observations are drawn from the belief itself, so that they need no state."""

    def __init__(self, pomdp: POMDP, count: int, rng: np.random.Generator) -> None:
        self.pomdp, self.count, self.rng, self.terms = pomdp, count, rng, tuple(pomdp.terms)

    def begin(self) -> tuple[batch.Frontier, _Episodes]:
        start, chances = batch.first_frontier(self.pomdp)
        rows = _draw_rows(chances, self.count, self.rng)
        return start, _Episodes(np.arange(self.count), rows, {})

    def act(self, frontier: batch.Frontier, some: _Episodes, actions: Integers) -> Floats:
        """The undiscounted amounts of the step, ``[episode, term]``."""
        return batch.amounts(self.pomdp, frontier, actions)[some.rows]

    def is_going(self, frontier: batch.Frontier, some: _Episodes) -> Mask:
        """Whether each belief leaves a chance that a model which ends has not yet done so."""
        assert self.pomdp.ending is not None
        is_nonterminal = ~self.pomdp.ending.terminal[frontier.blocks]
        return ((frontier.beliefs * is_nonterminal).sum(axis=1) > _MIN_CHANCE)[some.rows]

    def observe(
        self, outcomes: batch.Forecast, some: _Episodes, goes_on: Mask
    ) -> tuple[batch.Forecast, _Episodes]:
        """The episodes that go on after ``act``, each with its outcome for its row."""
        return outcomes, some.take(goes_on, _draw(outcomes, some.rows[goes_on], self.rng))


class _InWorld(_InModel):
    """Episodes with true states, which an environment steps."""

    _step: Step

    def __init__(
        self, filter_: Filter, environment: Environment, count: int, rng: np.random.Generator
    ) -> None:
        super().__init__(filter_.pomdp, count, rng)
        self._filter, self._environment, self.terms = filter_, environment, environment.terms
        self._excess = {name: one.excess() for name, one in self.pomdp.constraints.items()}
        self._sums: dict[str, dict[int, Floats]] = defaultdict(dict)
        self.is_impossible = np.zeros(count, dtype=bool)
        self.is_over = {name: np.zeros(count, dtype=bool) for name in self._excess}

    def begin(self) -> tuple[batch.Frontier, _Episodes]:
        states, known = self._environment.start(self.count, self.rng)
        start, rows, self.is_impossible = self._filter.begin(known, self.count)
        return start, _Episodes(np.arange(self.count), rows, states)

    def act(self, frontier: batch.Frontier, some: _Episodes, actions: Integers) -> Floats:
        step, blocks = frontier.step, frontier.blocks
        self._step = self._environment.step(
            step, some.states, blocks[some.rows], actions[some.rows], self.rng
        )
        for name, excess in self._excess.items():
            vectors = excess.pool[excess.index[blocks, actions]]
            is_over = np.einsum("ij,ij->i", frontier.beliefs, vectors) > 0
            self.is_over[name][some.numbers] |= is_over[some.rows]
        for name, both in self._step.constraints.items():
            self._sums[name][step] = self._sums[name].get(step, 0) + np.sum(both, axis=1)
        return self._step.amounts

    def is_going(self, frontier: batch.Frontier, some: _Episodes) -> Mask:
        believed = super().is_going(frontier, some)
        return self._environment.is_going(some.states, frontier.blocks[some.rows], believed)

    def observe(
        self, outcomes: batch.Forecast, some: _Episodes, goes_on: Mask
    ) -> tuple[batch.Forecast, _Episodes]:
        step = self._step
        known = {name: states[goes_on] for name, states in step.known.items()}
        shown = some.rows[goes_on], step.observations[goes_on], known
        outcomes, picks, is_impossible = self._filter.match(outcomes, *shown)
        self.is_impossible[some.numbers[goes_on]] |= is_impossible
        return outcomes, _Episodes(some.numbers, some.rows, step.states).take(goes_on, picks)

    def figures(self) -> dict[str, Floats]:
        found = {}
        for name, sums in self._sums.items():
            amount, given = np.array([sums.get(t, (0, 0)) for t in range(max(sums) + 1)]).T
            found[name] = np.divide(amount, given, out=np.full(len(given), np.nan), where=given > 0)
        return found


def _run(run: _InModel, rule: batch.BatchRule, horizon: int | None) -> Simulation:
    pomdp = run.pomdp
    lengths, least_weight = _lengths(pomdp, batch.steps_to_run(pomdp, horizon), run.count, run.rng)
    until_end = horizon is None and pomdp.ending is not None
    totals = np.zeros((run.count, len(run.terms)))
    most_rows = batch.rows_that_fit(pomdp)
    pending = [run.begin()]
    while pending:
        frontier, some = pending.pop()
        actions = batch.decide(rule, frontier)
        weight = max(pomdp.discount ** (frontier.step - pomdp.first_step), least_weight)
        totals[some.numbers] += weight * run.act(frontier, some, actions)
        goes_on = lengths[some.numbers] > frontier.step + 1
        if until_end:
            is_going = run.is_going(frontier, some)
            for row in some.rows[is_going & ~goes_on][:1]:
                place = frontier.beliefs[row], frontier.blocks[row], actions[row]
                raise batch.unending(pomdp, *place, frontier.step + 1)
            goes_on &= is_going
        if not goes_on.any():
            continue
        outcomes, some = run.observe(batch.forecast(pomdp, frontier, actions), some, goes_on)
        is_picked = np.bincount(some.rows) > 0
        picks, pick_of = np.flatnonzero(is_picked), (np.cumsum(is_picked) - 1)[some.rows]
        for first in range(0, len(picks), most_rows):
            after, row_of = batch.follow(pomdp, rule, outcomes, picks[first : first + most_rows])
            here = (pick_of >= first) & (pick_of < first + most_rows)
            pending.append((after, some.take(here, row_of[pick_of[here] - first])))
    sums = totals.sum(axis=1)
    return Simulation(
        pomdp.objective,
        mean=float(sums.mean()),
        ci95=_NORMAL_95 * float(sums.std(ddof=1)) / math.sqrt(run.count),
        split=dict(zip(run.terms, totals.mean(axis=0).tolist(), strict=True)),
        episodes=run.count,
    )


def realise(
    pomdp: POMDP, policy: DecisionRule, *, seed: int = 0, horizon: int | None = None
) -> Realisation:
    """Sample one episode, with every belief along it. A model with no horizon needs one here."""
    batch.check_is_model(pomdp)
    pomdp = pomdp.flattened()
    steps = batch.steps_to_run(pomdp, horizon)
    if steps is None:
        raise InputError("This model has no horizon. Say how many steps to draw, as in horizon=30.")
    rule, rng = batch.as_batch_rule(pomdp, policy), random_generator(seed)
    start, chances = batch.first_frontier(pomdp)
    frontier, spaces = start.take(_draw_rows(chances, 1, rng)), pomdp.spaces
    beliefs = [Belief(frontier.beliefs[0], int(frontier.blocks[0]), frontier.step, spaces=spaces)]
    for step in range(frontier.step + 1, steps + 1):
        outcomes = batch.forecast(pomdp, frontier, batch.decide(rule, frontier))
        pick = _draw(outcomes, np.zeros(1, dtype=np.int64), rng)
        frontier, _ = batch.follow(pomdp, rule, outcomes, pick)
        action, seen = int(outcomes.actions[0]), int(outcomes.observation[pick[0]])
        trail = (pomdp.actions[action], pomdp.observations[seen], beliefs[-1].trail)
        beliefs.append(
            Belief(frontier.beliefs[0], int(frontier.blocks[0]), step, trail, spaces=spaces)
        )
    actions, observations = zip(*beliefs[-1].history, strict=True)
    return Realisation(actions, observations, tuple(beliefs))


def random_generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(checked_count("The seed", seed))


def steps_to_fade(discount: float, weight: float) -> int:
    """The first step whose discount is at most ``weight``."""
    steps = math.ceil(math.log(weight) / math.log(discount)) if discount < 1 else MAX_HORIZON + 1
    if steps > MAX_HORIZON:
        raise LimitError(
            f"With a discount of {discount}, more than {MAX_HORIZON:,} steps count towards the "
            "total. Give a horizon."
        )
    return steps


def _checked_episodes(episodes: int) -> int:
    if (episodes := checked_count("episodes", episodes, 2)) > MAX_EPISODES:
        raise LimitError(
            f"{episodes:,} episodes are past the limit of {MAX_EPISODES:,}. Average several runs "
            "with different seeds."
        )
    return episodes


def _lengths(
    pomdp: POMDP, steps: int | None, episodes: int, rng: np.random.Generator
) -> tuple[Integers, float]:
    """The step at which each episode ends, and the weight below which discounting stops."""
    if steps is not None:
        return np.full(episodes, steps), 0.0
    if pomdp.ending is not None:
        return np.full(episodes, batch.steps_to_wait(pomdp.ending)), 0.0
    faded = steps_to_fade(pomdp.discount, _MIN_WEIGHT)
    # From then on an episode survives a step with probability ``discount``. Stratified draws end
    # very nearly the right share in each step.
    quantiles = (np.arange(episodes) + 1 - rng.random(episodes)) / episodes
    further = np.floor(np.log(quantiles) / math.log(pomdp.discount)).astype(np.int64)
    return pomdp.first_step + faded + 1 + further, pomdp.discount**faded


def _draw_rows(chances: Floats, count: int, rng: np.random.Generator) -> Integers:
    return rng.choice(len(chances), size=count, p=chances / chances.sum())


def _draw(outcomes: batch.Forecast, rows: Integers, rng: np.random.Generator) -> Integers:
    """One outcome of the parent ``rows[i]`` for each i, by its probability."""
    starts = np.searchsorted(outcomes.parent, np.arange(len(outcomes.frontier) + 1))
    return draw_entries(starts, outcomes.probability, rows, rng)
