"""Classes of paths that hold the crack's detectability too.

A variable of its own would multiply the hidden states. But a large crack that hides looks much
like a smaller one that shows. So the pairs of a class and a level of detectability are quantized
again, within each year of failure, and a state is a mixture of such pairs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special

from dbnpomdp.files.archive import Content
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.clustering import WEIGHT_OF_LEVEL, WEIGHT_OF_SIZE, quantize
from dbnpomdp.learning.detectability import Levels
from dbnpomdp.learning.missed_risk import missed_risk
from dbnpomdp.learning.spec import ObservationModel
from dbnpomdp.learning.tables import scaled
from dbnpomdp.pomdp.tables import Floats, Integers

# The states grow by this many times the correlation.
GROWTH = 1.2
_AGES_COMPARED = 12
# What is read of a crack once it is found counts for less than whether it is found.
_WEIGHT_OF_READING = 0.5
# To merge pairs loses a share of the missed risk that goes with the variance of its root. Much less
# weight on that understates the risk, and much more leaves too few states for the rest.
_WEIGHT_OF_MISSED_RISK = 0.65


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixedClasses(ClassTables):
    """``members[state, class * levels + level]`` holds each state's mixture, over ``classes``."""

    classes: ClassTables
    members: sparse.csr_array

    @classmethod
    def of(cls, classes: ClassTables, inspections: Sequence[ObservationModel]) -> Self:
        levels, starts = Levels.of(), [classes.initial, *classes.restarts.values()]
        weights = np.outer(np.sum(starts, axis=0)[0], levels.weights).ravel()
        labels = _labels(classes, inspections, levels)
        weights = np.where(weights > 0, weights, np.tile(levels.weights, classes.initial.size))
        shares = weights / np.bincount(labels, weights)[labels]
        members = sparse.csr_array((shares, (labels, np.arange(len(labels)))))
        return cls._mixing(classes, members, np.array(levels))

    @classmethod
    def _mixing(cls, classes: ClassTables, members: sparse.csr_array, levels: Floats) -> Self:
        each = sparse.eye_array(classes.initial.size)
        of_class = members @ sparse.kron(each, np.ones((levels.shape[1], 1)))
        to_state = _to_state(members, levels[1])
        joint, first_state = classes.latent_joint, to_state.indices[to_state.indptr[:-1]]
        return cls(
            key=classes.key,
            edges=classes.edges,
            samples=classes.samples,
            initial=classes.initial @ to_state,
            restarts={name: start @ to_state for name, start in classes.restarts.items()},
            latent_joint=None if joint is None else (to_state.T @ joint[0])[None],
            class_sizes=classes.class_sizes,
            levels=None if classes.levels is None else of_class @ classes.levels,
            residuals=[(name, reach, int(first_state[n])) for name, reach, n in classes.residuals],
            detectability=levels,
            classes=classes,
            members=members,
        )

    @property
    def ages(self) -> int:
        return self.classes.ages

    @property
    def learned_classes(self) -> int:
        return self.classes.learned_classes

    @property
    def level_weights(self) -> Floats:
        return np.ones(1)

    def by_score(self, weights: Floats) -> Floats:
        to_state = _to_state(self.members, self.detection_levels.weights)
        return _mixed(to_state.T.tocsr(), self.classes.by_score(weights)[None])[0]

    def with_factor_at(self, age: int, inspection: ObservationModel) -> tuple[Self, Self] | None:
        both = self.classes.with_factor_at(age, inspection)
        return both and (replace(self, classes=both[0]), replace(self, classes=both[1]))

    def by_damage(self, by_bin: np.ndarray, inspection: ObservationModel | None = None) -> Floats:
        return _mixed(self._of_class, self.classes.by_damage(by_bin, inspection))

    def by_level(self, by_bin: Floats, inspection: ObservationModel) -> Floats:
        return self._over_members(self.classes.by_damage(by_bin.swapaxes(0, 1), inspection))[
            :, None
        ]

    def by_bin(self, age: int, damage: Floats) -> Floats:
        return self.classes.by_bin(age, damage @ self._of_class)

    def outcome_probabilities(self, inspection: ObservationModel) -> Floats:
        return self.detection_probabilities(inspection)[:, 0].sum(axis=2)

    def _moments(self, by_bin: Floats, inspection: ObservationModel) -> tuple[Floats, Floats]:
        own, squares = (self.classes.by_damage(one, inspection) for one in (by_bin, by_bin**2))
        # What parts the members of a state lasts for good.
        lasting = self.classes.lasting_variance(own, squares) + np.square(own)
        means = self._over_members(own)
        return means, np.maximum(self._over_members(lasting) - np.square(means), 0)

    def _over_members(self, table: Floats) -> Floats:
        """``[age, state, ...]``, from ``[age, class, level, ...]``."""
        return _mixed(self.members, table.reshape(self.ages, -1, *table.shape[3:]))

    @cached_property
    def _of_class(self) -> sparse.csr_array:
        each, levels = sparse.eye_array(self.classes.initial.size), self.detection_levels
        return sparse.csr_array(self.members @ sparse.kron(each, np.ones((len(levels.points), 1))))

    def pack(self) -> Content:
        members = [self.members.data, self.members.indices, self.members.indptr]
        return self.classes.pack() | {"members": members, "levels_of_members": self.detectability}

    @classmethod
    def unpack(cls, content: Content) -> Self:
        classes, levels = ClassTables.unpack(content), content["levels_of_members"]
        shape = len(content["members"][2]) - 1, classes.initial.size * levels.shape[1]
        members = sparse.csr_array(tuple(content["members"]), shape=shape)
        members.check_format()
        return cls._mixing(classes, members, levels)


def _to_state(members: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """``[class, state]``, given the weights of the levels."""
    each = sparse.eye_array(members.shape[1] // len(weights))
    return (members.sign() @ sparse.kron(each, weights[:, None])).T.tocsr()


def _mixed(shares: sparse.csr_array, table: Floats) -> Floats:
    """``shares`` times the second axis of a table."""
    columns = table.swapaxes(0, 1).reshape(table.shape[1], -1)
    return (shares @ columns).reshape(-1, len(table), *table.shape[2:]).swapaxes(0, 1)


def _labels(
    classes: ClassTables, inspections: Sequence[ObservationModel], levels: Levels
) -> Integers:
    """The state of each pair. Those of a residual class stay together, and come last."""
    count, lives = len(levels.points), classes.remaining_lives[0]
    joints = [one.joint_in_bins(classes.edges_seen(one), levels) for one in inspections]
    points = _points(classes, inspections, joints)
    misses = [
        classes.by_damage(joint[..., 0].sum(axis=2).T, one)
        for one, joint in zip(inspections, joints, strict=True)
    ]
    growth = 1 + GROWTH * max(one.detection_correlation for one in inspections)
    labels = np.full((classes.initial.size, count), -1)
    for start in (classes.initial, *classes.restarts.values()):
        own = np.flatnonzero(start[0])
        weights, sound = np.outer(start[0, own], levels.weights).ravel(), lives[own].repeat(count)
        risks = [missed_risk(one[:, own].reshape(len(one), -1), sound, weights) for one in misses]
        # Negated, they rise with the probability of detection, as the other axes do.
        roots = -_WEIGHT_OF_MISSED_RISK * np.sqrt(risks).sum(axis=0) / len(risks) ** 0.5
        axes = np.hstack([points[own].reshape(len(weights), -1), roots], dtype=np.float32)
        found = quantize(axes, weights, sound, classes.ages, round(growth * len(own)))
        labels[own] = labels.max() + 1 + found.reshape(len(own), count)
    residuals = np.flatnonzero(labels[:, 0] < 0)
    labels[residuals] = labels.max() + 1 + np.arange(len(residuals))[:, None]
    return labels.ravel()


def _points(
    classes: ClassTables, inspections: Sequence[ObservationModel], joints: Sequence[Floats]
) -> Floats:
    """``[class, level, axis]``: at some ages, how likely it is found, and what is then read.

    On both scales, equal steps change the outcomes equally (Hellinger).
    """
    count, sizes = classes.initial.size, classes.by_damage(classes.midpoints / classes.edges[-2])
    found, read = 0.0, WEIGHT_OF_SIZE * np.sqrt(sizes)
    for one, both in zip(inspections, joints, strict=True):
        joint = both[:, :, 1]
        detected = classes.by_damage(joint.sum(axis=2).T, one).clip(0, 1)
        found += np.arcsin(np.sqrt(detected)) / len(inspections) ** 0.5
        roots = np.sqrt(scaled(joint.sum(axis=0) + 1e-300))
        steps = np.linalg.norm(np.diff(roots, axis=0, prepend=roots[:1]), axis=1)
        read += _WEIGHT_OF_READING * classes.by_damage(np.cumsum(steps), one)
    scales = np.stack(np.broadcast_arrays(found, read[..., None]), axis=-1)
    lives = np.maximum(classes.remaining_lives[0], 1)
    ages = (np.outer(lives, np.arange(_AGES_COMPARED) + 0.5) / _AGES_COMPARED).astype(int)
    compared = scales[ages, np.arange(count)[:, None]].swapaxes(1, 2)
    points = compared.reshape(count, len(joints[0]), -1)
    points *= np.sqrt(lives / _AGES_COMPARED)[:, None, None]
    if classes.levels is None:
        return points
    shares = classes.initial[0] @ classes.levels
    scores = special.ndtri((np.cumsum(shares) - shares / 2).clip(1e-9, 1 - 1e-9))
    severity = WEIGHT_OF_LEVEL * classes.ages**0.5 * classes.levels @ scores
    return np.dstack([points, np.broadcast_to(severity[:, None], points.shape[:2])])
