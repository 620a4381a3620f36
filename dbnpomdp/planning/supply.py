"""Paths of the physics for a case: fresh ones to run a plan on, and some to look at."""

import math

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.physics.base import Physics, Sample
from dbnpomdp.pomdp.simulation import steps_to_fade
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import to_whole

MAX_PATHS_AT_ONCE = 10_000_000
FOLDS = 1024
_FEWEST_FOLDS, _PATHS_IN_A_FOLD = 10, 200
# More lives on the same held-out paths would add next to nothing.
_LIVES_ON_A_HELD_OUT_PATH = 100
# An endless life is cut where this much of its cost is left.
_LAST_WEIGHT = 2e-4


def physics_of(case: CaseData) -> Physics:
    if (physics := case.deterioration.physics) is None:
        raise InputError(f"{case.source}: {case.why_no_physics} It has no paths to sample.")
    return physics


def sample_paths(case: CaseData, count: int, seed: int) -> Floats:
    """``sizes[path, age]`` of new components that are left alone."""
    physics, years = physics_of(case), case.horizon or case.chosen_network.oldest_age or 1
    count, seed = to_whole(count, 1, MAX_PATHS_AT_ONCE), to_whole(seed, 0, 2**53)
    sample = physics.sampler(years)(count, np.random.default_rng(seed))
    return physics.as_inspected(sample.sizes).T.astype(np.float64)


class Supply:
    """Paths for simulated lives. Life i is in fold ``i % folds``, and folds share no path.

    So the spread between folds holds all of the error, also that of a small held-out sample.
    """

    def __init__(self, case: CaseData, rng: np.random.Generator) -> None:
        physics = physics_of(case)
        self.rng, self.stock = rng, physics.stock
        self.years = case.horizon or steps_to_fade(case.discount, _LAST_WEIGHT)
        self.folds, self.most_lives = FOLDS, math.inf
        if self.stock:
            rows = self.stock.held_out
            self.folds = int(np.clip(len(rows) // _PATHS_IN_A_FOLD, _FEWEST_FOLDS, FOLDS))
            self.held_out = rows[: len(rows) - len(rows) % self.folds].reshape(-1, self.folds)
            self.most_lives = _LIVES_ON_A_HELD_OUT_PATH * len(rows)
        restarted = {name: physics.restarted(size) for name, size in case.restart_sizes.items()}
        self.samplers = {
            (repair, favour): origin.sampler(self.years, favour_failure=favour)
            for repair, origin in [(None, physics), *restarted.items()]
            if origin is not None
            for favour in (True, False)
        }

    def first(self, count: int) -> Sample:
        """The paths that about ``count`` lives start on."""
        if self.stock:
            return self.replacements(np.arange(count), None, False)
        return self.samplers[None, True](count, self.rng)

    def replacements(self, lives: Integers, repair: str | None, favour_failure: bool) -> Sample:
        """A path for each of ``lives`` after a repair, or after a failure if that is ``None``."""
        if self.stock:
            picks = self.rng.integers(len(self.held_out), size=len(lives))
            return self.stock.take(self.held_out[picks, lives % self.folds], self.years)
        origin = repair if (repair, True) in self.samplers else None
        sizes, weights, *_ = self.samplers[origin, favour_failure](len(lives), self.rng)
        if len(weights) == len(lives):
            return Sample(sizes, weights)
        picks = self.rng.choice(len(weights), len(lives), replace=False)
        return Sample(sizes[:, picks], weights[picks] * len(weights) / len(lives))
