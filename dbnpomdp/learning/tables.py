"""The interface of every kind of network, before it is learned and after."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from dbnpomdp.errors import InputError
from dbnpomdp.files.archive import Content
from dbnpomdp.learning.detectability import ONE_LEVEL, Levels
from dbnpomdp.learning.sampling import Totals
from dbnpomdp.learning.spec import LATENT, LearningSpec, ObservationModel
from dbnpomdp.physics.base import FAILED_SIZE, Deterioration, Physics
from dbnpomdp.pomdp.tables import Floats, Integers

Keys = Mapping[str, Any]
# The fields that a stored plan holds under another name.
_STORED_AS = {"latent_joint": "blend", "autocorrelation": "lasting"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetworkTables(ABC):
    """The hidden state of a component, how it moves, and what size of damage it stands for.

    It comes from ``Case.learn``. A state is a pair (K, damage). K sets the rate of growth, and
    stays until a repair at least; many networks have only one.

    Attributes
    ----------
    kind : str
        Each is a subclass in a file of its own, listed in ``learning.choice``.
    edges : ndarray
        Those of the bins of size, the last of which is failure. The damage is such a bin, unless
        the kind says otherwise.
    initial : ndarray
        ``[K, damage]``: a new component.
    restarts : dict
        The same after each repair that gives a new size.
    growth : ndarray or None
        ``[age * Ks + K, from, to]``: one year. It is None if the state never moves.
    samples : int
        The paths that were counted.
    key : str
        Identifies what the tables were learned from.
    latent_joint : ndarray or None
        ``[K, damage, bin]``: for a correlated structure, the joint probability of a new
        component's state and its latent variable, in bins of ``LATENT_EDGES``.
    detectability : ndarray or None
        The points and the weights of the levels that make inspections correlated, if they are.
    """

    kind: ClassVar[str]
    # Whether the damage is a bin of size, on which a repair's matrix can act.
    has_bins: ClassVar[bool] = True
    # Whether the bins are of a size, and not named conditions.
    has_sizes: ClassVar[bool] = True
    # Whether a component of any state may be given another age.
    can_reduce_age: ClassVar[bool] = False
    # Whether the states are cut to suit what the case's inspections can tell apart.
    suits_inspections: ClassVar[bool] = False
    # Whether it knows the length of a surface crack too.
    can_hold_lengths: ClassVar[bool] = False
    # Whether the age is a known variable of the diagram.
    has_age: ClassVar[bool] = True
    # A sentence under the network's picture, if its states need one.
    legend: ClassVar[str] = ""

    key: str
    edges: Floats
    initial: Floats
    restarts: Mapping[str, Floats] = field(default_factory=dict)
    growth: Floats | None = None
    samples: int = 0
    latent_joint: Floats | None = None
    detectability: Floats | None = None

    @classmethod
    @abstractmethod
    def defaults(cls, physics: Physics, years: int, is_markov: bool) -> dict[str, Any]:
        """The keys of ``[network]`` that it uses, for a life of ``years``."""

    @classmethod
    @abstractmethod
    def entries(cls, keys: Keys, deterioration: Deterioration) -> int:
        """How many numbers the tables would hold."""

    @classmethod
    @abstractmethod
    def check(cls, keys: Keys, deterioration: Deterioration, horizon: int | None) -> None:
        """Refuse a case that this kind cannot stand for."""

    @classmethod
    @abstractmethod
    def learn(cls, spec: LearningSpec) -> Self:
        """Sample paths, and count the tables."""

    @property
    @abstractmethod
    def ages(self) -> int:
        """How many ages are told apart. The last one repeats."""

    @abstractmethod
    def cure(self, deterioration: Deterioration, late_years_count: bool) -> str:
        """What to change when the model's cost misses the simulated one, for a constant rate."""

    def __repr__(self) -> str:
        return f"<NetworkTables: {self.kind}, {self.initial.size:,} hidden states>"

    @property
    def rate_names(self) -> list[str] | None:
        """The states of K, if there is more than one."""
        return None

    def damage_name(self, deterioration: Deterioration) -> str:
        """The name of the diagram's main hidden variable."""
        return deterioration.damage_name

    @property
    def damage_names(self) -> list[str]:
        return [*range_names(self.edges)[:-1], "failed"]

    def growth_from(self, ages: Integers) -> Floats | None:
        """``[age, K, from, to]``: a year's growth from each of ``ages``."""
        if self.growth is None:
            return None
        return self.growth.reshape(self.ages, -1, *self.growth.shape[1:])[ages]

    def pooled_over_ages(self) -> Self:
        """For stationary growth: one age, the mean of all by how often a bin is met in each."""
        if (growth := self.growth_from(np.arange(self.ages))) is None:
            return self
        met = [self.initial]
        for table in growth[:-1]:
            met.append(np.einsum("kd,kde->ke", met[-1], table))
        pooled = scaled(np.einsum("akd,akde->kde", np.array(met) + 1e-300, growth))
        return replace(self, growth=pooled)

    def start(self, repair: str | None) -> Floats:
        """``[K, damage]``: the component that a repair leaves, if nothing is known of the last."""
        return self.restarts.get(repair or "", self.initial)

    def repair_transition(self, repair: str | None) -> Floats | None:
        """``[K, from, to]``: how the component that a repair leaves follows from the last.

        It is ``None`` where nothing persists, so that ``start`` says all.
        """
        return None

    def repair_transition_factors(self, repair: str | None) -> tuple[Floats, Floats] | None:
        """P(level | damage) and P(next damage | level), if ``repair_transition`` is their product.

        The levels are those of the persistent keys, from mild to severe.
        """
        return None

    @cached_property
    def midpoints(self) -> Floats:
        """The size that stands for each bin."""
        return np.append((self.edges[:-2] + self.edges[1:-1]) / 2, FAILED_SIZE * self.edges[-2])

    @cached_property
    def failed(self) -> Floats:
        """``[age, damage]``: 1 where the component has failed, and 0 elsewhere."""
        return self.by_damage(np.arange(len(self.midpoints)) == len(self.midpoints) - 1).round()

    def edges_seen(self, inspection: ObservationModel) -> Floats:
        """The edges of the bins of what an inspection sees."""
        return self.edges

    def by_damage(self, by_bin: np.ndarray, inspection: ObservationModel | None = None) -> Floats:
        """``[age, damage, ...]``: the mean of a quantity that is given as ``[bin, ...]``.

        With ``inspection``, the bins are those of ``edges_seen``.
        """
        return np.broadcast_to(np.asarray(by_bin, dtype=np.float64), (self.ages, *by_bin.shape))

    def outcome_probabilities(self, inspection: ObservationModel) -> Floats:
        """``[age, damage, outcome]``: what an inspection shows."""
        return self.by_damage(inspection.probabilities_in_bins(self.edges))

    @property
    def detection_levels(self) -> Levels:
        return ONE_LEVEL if self.detectability is None else Levels(*self.detectability)

    @property
    def level_weights(self) -> Floats:
        """Those of a hidden variable for the detectability. One, if the damage holds that too."""
        return self.detection_levels.weights

    def by_level(self, by_bin: Floats, inspection: ObservationModel) -> Floats:
        """``[age, level, damage, ...]``, for ``level_weights``, from ``[level, bin, ...]``."""
        return np.moveaxis(self.by_damage(by_bin.swapaxes(0, 1), inspection), 2, 1)

    def detection_probabilities(self, inspection: ObservationModel) -> Floats:
        """``[age, level, damage, missed or detected, outcome]``, for damage not found before."""
        joint = inspection.joint_in_bins(self.edges_seen(inspection), self.detection_levels)
        return self.by_level(joint, inspection)

    def out_of_reach(self, reach: float) -> Floats:
        """``[age, damage]``: the probability of a larger size."""
        return self.by_damage(self.share_above(reach)).clip(0, 1)

    def share_above(self, size: float) -> Floats:
        """Of each bin."""
        return np.append((self.edges[1:-1] - size) / np.diff(self.edges[:-1]), 1).clip(0, 1)

    @property
    def first_growth(self) -> sparse.csr_array | None:
        """``[from, to]``: where there is no ``growth``, how the state still moves at age 0."""
        return None

    def by_bin(self, age: int, damage: Floats) -> Floats:
        """The distribution over bins that one over the damage stands for."""
        return damage

    def pack(self) -> Content:
        content = {_STORED_AS.get(f.name, f.name): getattr(self, f.name) for f in fields(self)}
        return {"kind": self.kind, **content, "restarts": list(self.restarts.items())}

    @classmethod
    def unpack(cls, content: Content) -> Self:
        """The tables that ``pack`` was called on. Call it inside ``open_archive``."""
        # Earlier layouts lack some fields, whose defaults then hold.
        names = {_STORED_AS.get(one.name, one.name): one.name for one in fields(cls)}
        keys = {name: content[stored] for stored, name in names.items() if stored in content}
        tables = cls(**{**keys, "restarts": dict(content["restarts"])})
        if not tables.fits():
            raise InputError("the network's tables do not fit each other")
        return tables

    def fits(self) -> bool:
        """Whether the shapes of stored tables agree."""
        bins, (rates, states), growth = len(self.edges) - 1, self.initial.shape, self.growth
        if growth is None:
            return False
        return growth.shape[1:] == (bins, bins) and states == bins and len(growth) % rates == 0


def scaled(table: np.ndarray) -> Floats:
    """The table with each row scaled to sum to 1."""
    return table / table.sum(axis=-1, keepdims=True, dtype=np.float64)


def given_rate(joint: Floats) -> Floats:
    """P(damage | K), from ``joint[K, damage]``. A K that no path had can be given any sizes."""
    return scaled(np.where(joint.any(axis=1, keepdims=True), joint, joint.sum(axis=0)))


def nearest_of(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each of ``wanted`` the nearest of ``known``, and the higher of two that are as near."""
    return known[np.searchsorted((known[1:] + known[:-1]) / 2, wanted, side="right")]


def latent_joint_of(totals: Totals, shape: tuple[int, ...]) -> Floats | None:
    """``NetworkTables.latent_joint``, for first states of this shape."""
    weights = totals.by_latent.get(LATENT)
    return None if weights is None else weights.reshape(*shape, -1) / weights.sum()


def range_names(edges: Floats) -> list[str]:
    """A name for each bin, with as few digits as keep the edges apart."""
    spellings = ([f"{edge:.{digits}g}" for edge in edges] for digits in range(3, 18))
    marks = next(marks for marks in spellings if len(set(marks)) == len(edges))
    return [f"{marks[i]} to {marks[i + 1]}" for i in range(len(edges) - 1)]
