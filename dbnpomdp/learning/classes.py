"""The classes network: the hidden state is a class of whole paths, and changes only on repair.

That is a latent class model, whose classes come from vector quantization of sampled paths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from dbnpomdp.files.archive import Content
from dbnpomdp.learning.bins import Bins
from dbnpomdp.learning.clustering import count_classes
from dbnpomdp.learning.inflation import inflate_variance
from dbnpomdp.learning.size_codes import coded, pack_sizes, unpack_sizes
from dbnpomdp.learning.spec import LATENT_EDGES, LEVEL, SCORE, LearningSpec, ObservationModel
from dbnpomdp.learning.tables import Keys, NetworkTables, latent_joint_of, nearest_of, scaled
from dbnpomdp.physics.base import LONGEST_LENGTH, Deterioration, Physics
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import KeyFault

# On a cubic scale, the widest of so many bins spans 2% of the critical size.
_BINS = 160
# Levels add no states, so they can be fine, and span all but 0.1% of paths and of failures.
_LEVELS, _LOWEST_LEVEL, _REACH_OF_LEVELS = 32, -3.0, 3.0
_CODED = ("class_sizes", "class_lengths")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClassTables(NetworkTables):
    """``class_sizes[age * classes + class, bin]`` is the distribution of a class's size.

    A repair that gives a new size has classes of its own, after those of new components. Where
    some keys outlast a repair, ``levels[class, level]`` is the distribution of their severity in
    each class. A surface crack has ``class_lengths`` too, in bins that are ``LONGEST_LENGTH`` times
    as wide. ``autocorrelation[class]`` is for ``learning.inflation``; a plan of format version 1
    was made without it. ``residuals`` has each repair with a reach, that reach, and the first of
    the classes that follow it; see ``learning.residuals``. ``score_joint[class, latent bin, bin]``
    is ``latent_joint`` by the score of the spec's ``reweighted_key`` too. It is never stored.
    In a correlated structure, ``factor_regression[intercept or slope, class, size or length, age]``
    is the mean of the common factor among a class's paths, as a line in the number of their bin.
    """

    kind = "classes"
    has_bins = False
    suits_inspections = True
    can_hold_lengths = True
    legend = "A class is a group of sampled components that deteriorate alike."

    class_sizes: sparse.csr_array
    class_lengths: sparse.csr_array | None = None
    levels: Floats | None = None
    autocorrelation: Floats | None = None
    residuals: Sequence[tuple[str, float, int]] = ()
    score_joint: Floats | None = None
    factor_regression: Floats | None = None

    @classmethod
    def defaults(cls, physics: Physics, years: int, is_markov: bool) -> dict[str, Any]:
        # Quasi-Monte Carlo needs far fewer paths, unless the growth has random steps of its own.
        is_quasi_random = physics.is_set_by_keys(years) and not is_markov
        return {
            "classes": min(max(4 * years + 20, 100), 2 * years + 140),
            "samples": 250_000 if is_quasi_random else 1_000_000,
        }

    @classmethod
    def entries(cls, keys: Keys, deterioration: Deterioration) -> int:
        return (keys["oldest_age"] + 1) * keys["classes"] * _BINS * (1 + deterioration.has_lengths)

    @classmethod
    def check(cls, keys: Keys, deterioration: Deterioration, horizon: int | None) -> None:
        if keys["oldest_age"] < (horizon or 0):
            raise KeyFault(
                "network.oldest_age", "Classes would never fail after this age. Remove the key."
            )

    @classmethod
    def learn(cls, spec: LearningSpec) -> Self:
        bins = Bins.spaced("cubic", _BINS, None, spec.deterioration.critical_size)
        kept = spec.deterioration.persistent_keys
        levels = spec.levels(kept, _LEVELS, _LOWEST_LEVEL, _REACH_OF_LEVELS) if kept else None
        new, repaired = spec.sources(levels)
        found = [
            count_classes(source, bins, spec.inspections, spec.keys["classes"])
            for source in (new, *repaired.values())
        ]
        totals = [classes.totals for classes in found]
        spec.check_failures(totals[0])
        weights = np.concatenate([total.first for total in totals])
        used = np.flatnonzero(weights)
        origins = np.repeat(np.arange(len(totals)), [len(total.first) for total in totals])
        starts = [scaled(weights * (origins == k))[None, used] for k in range(len(totals))]
        sizes, *lengths = (
            coded(np.concatenate(counts, axis=1) if repaired else counts[0], used)
            for counts in zip(*(total.sums for total in totals), strict=True)
        )
        by_level = np.concatenate([total.by_latent[LEVEL] for total in totals]) if kept else None
        joint = latent_joint_of(totals[0], (1, len(totals[0].first)))
        if joint is not None:
            joint = np.pad(joint, [(0, 0), (0, len(weights) - joint.shape[1]), (0, 0)])[:, used]
        if (by_score := totals[0].by_latent.get(SCORE)) is not None:
            by_score = by_score.reshape(len(by_score), -1, len(LATENT_EDGES) + 1)
            by_score = by_score[used[used < len(by_score)]] / by_score.sum()
        if (lines := found[0].regression) is not None:
            loading = np.linalg.norm([*(spec.latent_loadings or {}).values()])
            lines = np.pad(lines, [(0, 0), (0, len(weights) - lines.shape[1]), (0, 0), (0, 0)])
            lines = (loading * lines[:, used]).astype(np.float32)
        return cls(
            key=spec.key,
            edges=bins.edges,
            initial=starts[0],
            restarts=dict(zip(repaired, starts[1:], strict=True)),
            class_sizes=sizes,
            class_lengths=lengths[0] if lengths else None,
            samples=totals[0].paths,
            latent_joint=joint,
            levels=None if by_level is None else scaled(by_level[used]),
            autocorrelation=np.concatenate([classes.autocorrelation for classes in found])[used],
            score_joint=by_score,
            factor_regression=lines,
        )

    @property
    def ages(self) -> int:
        return self.class_sizes.shape[0] // self.initial.size

    def cure(self, deterioration: Deterioration, late_years_count: bool) -> str:
        if late_years_count:
            return (
                f"No class fails after the age of {self.ages - 1}, and later years still count. "
                "Raise network.oldest_age, or give a horizon."
            )
        more = "give more paths" if deterioration.has_dataset else "network.samples"
        return f"Raise network.classes (now {self.learned_classes}), or {more}."

    @property
    def learned_classes(self) -> int:
        """Those of a new component."""
        return int(np.count_nonzero(self.initial))

    def by_score(self, weights: Floats) -> Floats:
        """``[damage, any, bin]``: ``score_joint``, summed with ``weights[latent bin, any]``."""
        assert self.score_joint is not None
        sums = np.einsum("cub,uz->czb", self.score_joint, weights)
        return np.pad(sums, [(0, self.initial.size - len(sums)), (0, 0), (0, 0)])

    def with_factor_at(self, age: int, inspection: ObservationModel) -> tuple[Self, Self] | None:
        """Tables of this one age, for ``by_level``. The first gives the mean of a quantity, and the
        second that of its product with the common factor.
        """
        if self.factor_regression is None:
            return None
        shares = self.class_lengths if inspection.sees_length else self.class_sizes
        assert shares is not None
        plain = shares[age * self.initial.size : (age + 1) * self.initial.size]
        lines = self.factor_regression[:, :, int(inspection.sees_length), age]
        intercepts, slopes = lines.repeat(np.diff(plain.indptr), axis=1)
        weighted = plain.copy()
        weighted.data *= intercepts + slopes * plain.indices
        first, second = (replace(self, class_sizes=n, class_lengths=n) for n in (plain, weighted))
        return first, second

    def damage_name(self, deterioration: Deterioration) -> str:
        return "class"

    @property
    def damage_names(self) -> list[str]:
        sound_years = (1 - self.failed).sum(axis=0).astype(int)
        return [
            f"{number}: " + ("survives" if years == self.ages else f"fails at age {years}")
            for number, years in enumerate(sound_years.tolist())
        ]

    def repair_transition(self, repair: str | None) -> Floats | None:
        halves = self.repair_transition_factors(repair)
        # As a dense product, it would wake all the threads of BLAS for a few microseconds' work.
        return None if halves is None else (sparse.csr_array(halves[0]) @ halves[1])[None]

    def repair_transition_factors(self, repair: str | None) -> tuple[Floats, Floats] | None:
        if self.levels is None:
            return None
        joint = self.levels.T * self.start(repair)
        seen = nearest_of(np.flatnonzero(joint.any(axis=1)), np.arange(len(joint)))
        return self.levels, scaled(joint[seen])

    def edges_seen(self, inspection: ObservationModel) -> Floats:
        return self.edges * (LONGEST_LENGTH if inspection.sees_length else 1)

    def outcome_probabilities(self, inspection: ObservationModel) -> Floats:
        by_bin = inspection.probabilities_in_bins(self.edges_seen(inspection))
        means = self.by_damage(by_bin, inspection)
        if self.autocorrelation is None:
            return means
        squares = self.by_damage(np.square(by_bin), inspection)
        return self.inflated(means, self.lasting_variance(means, squares))

    def detection_probabilities(self, inspection: ObservationModel) -> Floats:
        """Whether it is detected is inflated apart from what is then seen. Or else the wide spread
        of the readings would stretch the probability of a miss too.
        """

        def inflated(table: Floats) -> Floats:
            by_bin = table.reshape(*table.shape[:2], -1).swapaxes(0, 1)
            found = self.inflated(*self._moments(by_bin, inspection))
            return found.reshape(self.ages, 1, -1, *table.shape[2:])

        joint = inspection.joint_in_bins(self.edges_seen(inspection), self.detection_levels)
        given = joint.any(axis=(0, 1))
        if given.sum(axis=-1).max() > 1:  # or else a miss and a detection have one outcome each
            both = inflated(joint)
            given = both / np.maximum(both.sum(axis=-1, keepdims=True), 1e-300)
        return given * inflated(joint.sum(axis=-1, keepdims=True))

    def _moments(self, by_bin: Floats, inspection: ObservationModel) -> tuple[Floats, Floats]:
        """Of ``[bin, level, outcome]``: each state's means, and the lasting variance about them."""
        means, squares = (self.by_damage(one[:, 0], inspection) for one in (by_bin, by_bin**2))
        return means, self.lasting_variance(means, squares)

    def lasting_variance(self, means: Floats, squares: Floats) -> Floats:
        """``[age, class, ...]``: the part of a class's variance that its paths keep over time."""
        shares = np.zeros(means.shape[1]) if self.autocorrelation is None else self.autocorrelation
        return np.einsum("ac...,c->ac...", np.maximum(squares - np.square(means), 0), shares)

    def inflated(self, means: Floats, lost: Floats) -> Floats:
        starts = np.concatenate([self.initial, *self.restarts.values()])
        groups = starts.argmax(axis=0) * (self.ages + 1) + self.failed.sum(axis=0)
        weights = starts.sum(axis=0)
        firsts = np.flatnonzero((np.diff(groups, prepend=-1) != 0) | (weights == 0))
        return inflate_variance(means, lost, np.where(weights > 0, weights, 1), firsts)

    @cached_property
    def first_growth(self) -> sparse.csr_array | None:
        if not self.residuals:
            return None
        moves = sparse.eye_array(self.initial.size, format="lil")
        for repair, _, first in self.residuals:
            halves, mended = self.repair_transition_factors(repair), first + self.ages + 1
            drawn = self.start(repair) if halves is None else halves[1]
            moves[mended : mended + len(drawn)] = drawn
        return moves.tocsr()

    def after_repair(
        self, repair: str, reach: float
    ) -> tuple[sparse.csr_array, sparse.csr_array, Integers]:
        """``[from, level]`` and ``[level, to]`` for what a repair with a reach mends; and by
        ``[age, class]``, the residual class of what it leaves.
        """
        first = next(place for *key, place in self.residuals if key == [repair, reach])
        count = self.initial.size
        levels = sparse.csr_array(np.ones((count, 1)) if self.levels is None else self.levels)
        mended = sparse.eye_array(levels.shape[1], count, k=first + self.ages + 1, format="csr")
        return levels, mended, first + self.remaining_lives

    @property
    def remaining_lives(self) -> Integers:
        """``[age, class]``: its sound ages from that one on, or ``ages`` if it never fails."""
        sound = (1 - self.failed).sum(axis=0).astype(np.int64)
        left = np.maximum(sound - np.arange(self.ages)[:, None], 0)
        return np.where(sound == self.ages, self.ages, left)

    def by_damage(self, by_bin: np.ndarray, inspection: ObservationModel | None = None) -> Floats:
        shares = self.class_lengths if inspection and inspection.sees_length else self.class_sizes
        assert shares is not None
        means = shares @ np.asarray(by_bin, dtype=np.float64).reshape(len(by_bin), -1)
        return means.reshape(self.ages, -1, *by_bin.shape[1:])

    def by_bin(self, age: int, damage: Floats) -> Floats:
        return self._sizes_by_age[age] @ damage

    @cached_property
    def _sizes_by_age(self) -> list[sparse.csc_array]:
        """``[bin, class]`` for each age. To slice a sparse table takes longer than to use it."""
        count = self.class_sizes.shape[0] // self.ages
        return [self.class_sizes[age * count : (age + 1) * count].T for age in range(self.ages)]

    def pack(self) -> Content:
        content = super().pack()
        del content["score_joint"]
        return content | {k: pack_sizes(content[k]) for k in _CODED if content[k] is not None}

    @classmethod
    def unpack(cls, content: Content) -> Self:
        bins = len(content["edges"]) - 1
        shares = {key: unpack_sizes(content[key], bins) for key in _CODED if content.get(key)}
        return super().unpack({**content, **shares})

    def fits(self) -> bool:
        if self.levels is not None and self.levels.shape[:-1] != (self.initial.size,):
            return False
        if self.class_lengths is not None and self.class_lengths.shape != self.class_sizes.shape:
            return False
        if self.autocorrelation is not None and self.autocorrelation.shape != (self.initial.size,):
            return False
        shape = 2, self.initial.size, 1 + (self.class_lengths is not None), self.ages
        if self.factor_regression is not None and self.factor_regression.shape != shape:
            return False
        return len(self.initial) == 1 and self.class_sizes.shape[0] % self.initial.size == 0
