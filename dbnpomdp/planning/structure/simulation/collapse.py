"""The probability of collapse on continuous damage, in each year while nothing new is found.

That is one history, so no lives are drawn. Each component's particles go through the log and then
through that history, and are weighed for many values of the common factors. Given those, the
components are independent.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from dbnpomdp.planning.check import ratio_estimate
from dbnpomdp.planning.course import follow, nothing_found
from dbnpomdp.planning.structure.simulation.cracks import Cracks
from dbnpomdp.planning.structure.simulation.environment import StructureSampler
from dbnpomdp.planning.structure.simulation.histories import (
    Effort,
    History,
    factor_ratios,
    filtered,
    histories_of,
    particles_for,
    prior,
)
from dbnpomdp.planning.structure.simulation.members import Members
from dbnpomdp.planning.structure.simulation.paths import FOLDS, even_normals
from dbnpomdp.planning.structure.state import StructureState
from dbnpomdp.pomdp.system import FAILED, FAILING, BatchPolicy, Beliefs
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.records.entries import Entry

_POINTS_FOR_A_FACTOR = 32
# In deviations of the posterior: finding nothing moves the factors, and the risk lies in a tail.
_WIDENING = 2.0
# In a fold, for all histories together, and the most for one. An important one gets more.
_PARTICLES, _MOST_FOR_IMPORTANCE = (36_000, 1500), 8
_AT_ONCE = 32
_TINY = 1e-300


class WithNoFinding(NamedTuple):
    """For each step from the first: the figure in the ``model``, without its margin, and on the
    ``physics``, with the half width of its 95% interval.
    """

    model: Floats
    physics: Floats
    ci95: Floats


def with_no_finding(
    sampler: StructureSampler, start: Beliefs, policy: BatchPolicy
) -> WithNoFinding:
    modelled, entries = _course(sampler, start, policy)
    by_fold = _simulated(sampler, entries, range(start.step, start.step + len(modelled)))
    # Where no particle gives the history, the figures end.
    steps = int(np.append(np.isfinite(by_fold).all(axis=1), False).argmin())
    return WithNoFinding(modelled[:steps], *ratio_estimate(by_fold[:steps], np.ones(FOLDS)))


def _course(
    sampler: StructureSampler, start: Beliefs, policy: BatchPolicy
) -> tuple[Floats, list[Entry]]:
    """The model's figures, and the history as the rows of a log."""
    model, figures, rows = sampler.model, [], list(sampler.model.log)
    beliefs_of, observe = StructureState.beliefs_of, getattr(policy, "observe", None)
    first = StructureState(model, start)
    for step, _ in follow(first, lambda now: policy(beliefs_of(now))[0], nothing_found):
        beliefs, year = beliefs_of(step.state), step.state.step
        figures.append(beliefs.limited_sum(beliefs.forecast(step.actions[None]))[0])
        if observe:
            observe(step.actions[None], step.outcomes[None])
        for one in np.flatnonzero(step.actions).tolist():
            case, action = model.case_of(one), model.actions[step.actions[one]]
            row = Entry(year, "repair", action.repair or "", None, "The plan", None, one)
            rows += [row] if action.repair else []
            for name, code in case.parted(action.inspection, step.outcomes[one]).items():
                outcome = case.inspections[name].outcomes[code]
                seen = replace(row, year=year + 1, kind="inspection", action=name, outcome=outcome)
                rows.append(seen)
    return np.array(figures), rows


def _simulated(sampler: StructureSampler, entries: list[Entry], steps: range) -> Floats:
    """``[step, fold]``."""
    members, system = sampler.members, sampler.model.system
    limit, width = system.demands.limit, len(members.correlated)
    assert limit is not None and limit.counted == (FAILED, FAILING)
    points = max(_POINTS_FOR_A_FACTOR * width**2, 1)
    normals = even_normals(width, FOLDS, points, members.random(5)).astype(np.float64)
    normals = normals.reshape(width, FOLDS * points)
    folds = np.arange(FOLDS).repeat(points)
    factors, logs = sampler.posterior.factors(_WIDENING * normals, folds)
    logs += np.square(normals).sum(axis=0) * (1 - _WIDENING**2) / 2
    logs, sums = np.tile(logs, (len(steps), 1)), np.zeros((len(steps), len(folds)))
    groups = [system.groups[place] for place in np.flatnonzero(limit.group_weights)]
    counts = [_Count(group.by_count, sums.shape) for group in groups]
    importance, histories = limit.weights[system.kinds], histories_of(members, entries)
    usual = particles_for(histories, *_PARTICLES)
    shares = np.array([importance[one.components].sum() for one in histories])
    paths = usual * np.clip(shares / (shares.mean() or 1), 1, _MOST_FOR_IMPORTANCE)

    def follow_one(place: int) -> tuple[Floats, Floats]:
        by_fold = factors.reshape(width, FOLDS, points)
        return _followed(members, histories[place], int(paths[place]), by_fold, steps)

    for some in np.array_split(np.arange(len(histories)), 1 + len(histories) // _AT_ONCE):
        for place, (own, failed) in zip(some, members.threads.map(follow_one, some), strict=True):
            components = histories[place].components
            logs += len(components) * own
            sums += shares[place] * failed
            for group, count in zip(groups, counts, strict=True):
                count.add(failed, int(np.isin(components, group.members).sum()))
    for weight, count in zip(limit.group_weights[limit.group_weights != 0], counts, strict=True):
        sums += weight * count.mean()
    shape = len(steps), FOLDS, points
    with np.errstate(invalid="ignore"):
        return (special.softmax(logs.reshape(shape), axis=2) * sums.reshape(shape)).sum(axis=2)


def _followed(
    members: Members, history: History, paths: int, factors: Floats, steps: range
) -> tuple[Floats, Floats]:
    """By ``[step, fold and point]``: the log likelihood of the rows since the first step, and the
    probability of lying failed at the step's end.
    """
    rng = members.random(6, int(history.components[0]))

    def sums(folds: Integers, effort: Effort) -> tuple[Floats, Cracks]:
        cracks, columns = prior(members, history, folds, effort, rng), []
        through = partial(filtered, members, history, cracks, folds, rng=rng)
        list(through(range(steps[0]), resamples=True, is_last_open=False))
        for step in through(steps):
            columns += [cracks.weights.copy(), cracks.weights * (cracks.failing_steps <= step)]
        scores = (cracks.scores[key][:, None] for key in members.correlated)
        ratios = factor_ratios(members.correlated.values(), scores, factors[:, folds, :, None])
        ratios = ratios * np.ones(effort.paths)
        return np.einsum("fzp,cfp->fzc", ratios, np.array(columns)), cracks

    found, trial = sums(np.arange(FOLDS), Effort(paths))
    if (effort := Effort.after(trial)).paths > 2 * paths:
        found = np.concatenate([sums(folds, effort)[0] for folds in effort.batches])
    likelihood, failed = found.reshape(-1, len(steps), 2).T
    with np.errstate(divide="ignore"):
        logs = np.log(likelihood) - np.log(np.maximum(likelihood[0], _TINY))
    return logs, failed / np.maximum(likelihood, _TINY)


class _Count:
    """How many members of a group have failed, up to where ``by_count`` stops changing."""

    def __init__(self, by_count: Floats, shape: tuple[int, ...]) -> None:
        self.values = by_count[: np.flatnonzero(np.diff(by_count)).max(initial=0) + 2]
        self.chances = np.zeros((len(self.values), *shape))
        self.chances[0] = 1

    def add(self, failed: Floats, members: int) -> None:
        for _ in range(members):
            moved = self.chances[:-1] * failed
            self.chances[:-1] -= moved
            self.chances[1:] += moved

    def mean(self) -> Floats:
        return np.tensordot(self.values, self.chances, 1)
