"""The interface of every kind of deterioration."""

import re
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PlainValidator, model_validator

from dbnpomdp.errors import suggest
from dbnpomdp.physics.distributions import Distribution
from dbnpomdp.pomdp.tables import Floats, Integers
from dbnpomdp.settings import KeyFault, Positive, Settings, bad_value, fold_key, to_text

# An inspection sees a failed component as damage of this many critical sizes.
FAILED_SIZE = 1.05
# Lengths are told apart up to this many critical depths, where depth over half length is 0.08.
LONGEST_LENGTH = 25
# No crack starts from less than this share of the critical size.
SMALLEST_SHARE = 1e-12

Sizes = NDArray[np.float32]
# Independent standard normal scores, ``[key, path]``.
Scores = NDArray[np.floating]


class Sample(NamedTuple):
    """Paths of new components that are left alone.

    ``sizes[age, path]`` is finite, and stays at or past the critical size once it is there. Means
    weighted by ``weights`` are without bias. Where the physics has them, ``rates`` holds K,
    ``scores[key, path]`` the scores of its ``uncertain_keys``, and ``lengths[age, path]`` the
    length of a crack whose size is its depth.
    """

    sizes: Sizes
    weights: Floats
    rates: Floats | None = None
    scores: Scores | None = None
    lengths: Sizes | None = None


class CompactSample(NamedTuple):
    """Paths in as few numbers as their physics allows, for a reader of few of their sizes.

    ``Physics.size_at`` reads ``columns[number, path]``. Columns may be picked, and mixed with
    others of as many years from the same physics, ``restarted`` or not. ``sound_ages[path]`` counts
    the ages from 0 at which a path has not failed, so it is ``years + 1`` for a survivor.
    """

    columns: Sizes
    sound_ages: NDArray[np.int16]
    weights: Floats
    scores: Scores | None = None


# A function at evenly spaced points, for the kernels: its values, the first point and the last.
Grid = tuple[NDArray[np.float32], float, float]
Sampler = Callable[[int, np.random.Generator], Sample]
CompactSampler = Callable[[int, np.random.Generator], CompactSample]
# A label, and the value with its unit.
Assumption = tuple[str, str]


class Dataset(NamedTuple):
    """A fixed set of paths: the rows to learn from, those held out, and ``take(rows, years)``."""

    learned: Integers
    held_out: Integers
    take: Callable[[Integers, int], Sample]


class Chain(NamedTuple):
    """A Markov chain over the bins between ``edges``, with ``transitions[age, from, to]``."""

    edges: Floats
    initial: Floats
    transitions: Floats


class Scaling(NamedTuple):
    """The logarithm of a factor on the speed of growth is normal, by the score of ``key``.

    Physics of one ``family`` differ in nothing but its ``mean`` and ``std``. So the paths of one
    serve any other, with other scores or with other weights.
    """

    family: str
    key: str
    mean: float
    std: float

    def within(self, other: "Scaling") -> tuple[float, float]:
        """The mean and the standard deviation, as a score of the other."""
        return (self.mean - other.mean) / other.std, self.std / other.std


class Calibration(NamedTuple):
    """The probabilities of having failed by each year from 1: an SN model's, and its crack's.

    ``figures`` holds the load and what was fitted, by their keys in JSON.
    """

    sn: Floats
    crack: Floats
    figures: Mapping[str, float | None]

    def summary(self) -> dict[str, Any]:
        return {
            **self.figures,
            "sn_failure_probability": self.sn.tolist(),
            "crack_failure_probability": self.crack.tolist(),
        }


class Deterioration(Settings):
    """What a case's ``[deterioration]`` table can hold.

    A kind answers the questions below for itself, so that no other code asks which kind it is.
    The answers here suit most kinds. ``physics.kinds`` lists them all.
    """

    # The name of the network's hidden variable.
    damage_name: ClassVar[str] = "damage"
    # The keys that hold the content of the kind's data file, if it has one.
    keys_from_file: ClassVar[tuple[str, ...]] = ()
    # Whether the keys say all there is, so that a stored plan holds the whole of it.
    is_plain_data: ClassVar[bool] = True
    # Whether there are only so many paths, which ``Physics.dataset`` then gives.
    has_dataset: ClassVar[bool] = False
    # The keys that may belong to the component's site and not to itself, as the load does.
    site_keys: ClassVar[tuple[str, ...]] = ()
    # Whether its constants fix the unit of size, which is otherwise the user's choice.
    works_in_mm: ClassVar[bool] = False

    model: str

    if TYPE_CHECKING:

        @property
        def critical_size(self) -> float: ...

    @abstractmethod
    def assumptions(self, unit: str) -> Iterator[Assumption]:
        """Every input but the critical size, for a reader who must sign them off."""

    def identity(self, years: int) -> object:
        """All that the paths of ``years`` depend on, for ``digest``."""
        return {key: value for key, value in self.to_dict().items() if key != "file"}

    @property
    def physics(self) -> "Physics | None":
        """The continuous model, if there is one."""
        return None

    @property
    def chain(self) -> Chain | None:
        """The transition tables, if they are given and need no learning."""
        return None

    @property
    def condition_names(self) -> tuple[str, ...] | None:
        """The states from the best to the worst, if they have names and no sizes."""
        return None

    @property
    def why_incomplete(self) -> str | None:
        """The key that a register's row has still to give, with the cure."""
        return None

    @property
    def longest_life(self) -> int | None:
        """The oldest age that is described, if there is an end to them."""
        return None

    @property
    def has_paths(self) -> bool:
        """Whether paths can be sampled."""
        return self.physics is not None

    @property
    def uncertain_keys(self) -> tuple[str, ...]:
        """The keys that are drawn for each component, in the order of the rows of its scores."""
        return ()

    @property
    def persistent_keys(self) -> tuple[str, ...]:
        """Those of the ``uncertain_keys`` that no repair changes, in the same order."""
        return ()

    @property
    def correlated_pairs(self) -> tuple[tuple[str, str, float], ...]:
        """Each two of the ``uncertain_keys`` that are correlated within a component, and how."""
        return ()

    def why_not_alike(self, correlations: Mapping[str, float]) -> str | None:
        """Why its keys cannot have these correlations between components; ``None`` if they can."""
        return None

    def starting_from(self, size: float | Distribution) -> "Physics | None":
        """The physics with ``size`` in the place of its initial size, if that can be said.

        Its ``uncertain_keys`` may gain or lose the initial size, so match scores by key.
        """
        return None

    def restarted(self, size: float | Distribution) -> "Physics | None":
        """The same after a repair, whose ``size`` is correlated with no key."""
        return self.starting_from(size)

    @property
    def has_lengths(self) -> bool:
        """Whether the size is the depth of a crack, and its paths have a length too."""
        return False

    @property
    def scaling(self) -> Scaling | None:
        """How it can share paths with others of its kind, if it can."""
        return None

    def calibration(self, years: int) -> Calibration | None:
        """How near a fitted model comes to what it was fitted to, if it was fitted."""
        return None

    def warnings(self, years: int) -> Iterator[str]:
        """Warnings of implausible values, each with its key and its cure. This may sample."""
        return iter(())

    def why_not_simulated(self, horizon: int | None) -> str | None:
        """Why a plan cannot be run on fresh paths, or ``None`` if it can."""
        return None


def own_key(dotted: str) -> str:
    """An uncertain key as its physics names it, from any dotted way to it."""
    return fold_key(dotted).removeprefix("deterioration.").removeprefix("uncertain.")


def _to_keys(given: object) -> tuple[str, ...] | None:
    """A list of keys. One text may hold several, or "none", as a cell of a register must."""
    if given is None:
        return None
    names = re.findall(r"[^\s,;\[\]\"']+", given) if isinstance(given, str) else given
    if not isinstance(names, list | tuple):
        raise bad_value(given, 'a list of keys, as in ["ln_c"]')
    keys = (own_key(to_text(name)) for name in names)
    return tuple(dict.fromkeys(key for key in keys if key != "none"))


_Keys = Annotated[
    tuple[str, ...] | None, PlainValidator(_to_keys, json_schema_input_type=str | tuple[str, ...])
]


class Physics(Deterioration):
    """A continuous model of the damage, from which a network can be learned."""

    # Whether ``sampler`` can be steered to failure, so that seeing none shows the risk to be nil.
    finds_rare_failures: ClassVar[bool] = True
    is_thread_safe: ClassVar[bool] = True

    # The keys that stay through a repair when ``persistent`` is not given, if they are uncertain.
    usually_persistent: ClassVar[tuple[str, ...]] = ()

    critical_size: Positive
    persistent: _Keys = None

    @model_validator(mode="after")
    def _check_persistent(self) -> Self:
        for key in self.persistent or ():
            if fault := self.why_not_drawn(key):
                raise KeyFault("persistent", fault)
        return self

    def why_not_drawn(self, key: str) -> str | None:
        """Why ``key`` is none of the ``uncertain_keys``, with the cure; ``None`` if it is one."""
        if key in self.uncertain_keys:
            return None
        if not self.uncertain_keys:
            return f"{key!r} is not drawn, as this model has no uncertain key. Remove it."
        if key in type(self).model_fields:
            drawn = ", ".join(map(repr, self.uncertain_keys))
            return f"{key!r} is not drawn for each component. Remove it: those drawn are {drawn}."
        return f"{key!r} is not an uncertain key. {suggest(key, self.uncertain_keys)}"

    def why_not_correlated(self, key: str, years: int) -> str | None:
        """The same for a key that is to be correlated between components."""
        if isinstance(getattr(self, key, None), float):
            return (
                f"deterioration.{key} is a constant, the same in every component. Give it a "
                "distribution, or remove its correlation."
            )
        return self.why_not_drawn(key)

    @property
    def persistent_keys(self) -> tuple[str, ...]:
        wanted = self.usually_persistent if self.persistent is None else self.persistent
        return tuple(key for key in self.uncertain_keys if key in wanted)

    @abstractmethod
    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        """A function that draws about so many paths, of ages 0 to ``years``.

        ``favour_failure`` is importance sampling: paths that fail are drawn more often and weigh
        less. Without it, the count is exact and every weight is 1.
        """

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        """One path, of ages 0 to ``years``, for each column of ``scores[key, path]``.

        ``rng`` draws the process noise that is left once the scores are known, such as a gamma
        process's steps. ``favour_failure`` and the weights concern that noise alone.
        """
        return self.sampler(years)(scores.shape[1], rng)

    def failure_shift(self, years: int) -> Floats:
        """The mean scores of the components that fail within ``years``, or of the first half to.

        Importance sampling shifts the scores by it, and its signs tell which side is severe.
        """
        return np.zeros(0)

    def compact_sampler(self, years: int, *, favour_failure: bool = False) -> CompactSampler:
        """As ``sampler``, in compact form."""
        sample = self.sampler(years, favour_failure=favour_failure)
        return lambda count, rng: self.compacted(sample(count, rng))

    def compact_paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> CompactSample:
        """As ``paths``, in compact form."""
        return self.compacted(self.paths(scores, years, rng, favour_failure=favour_failure))

    def compacted(self, sample: Sample) -> CompactSample:
        """The compact form of a kind that has no closed form: all its sizes, then its lengths."""
        sizes, lengths = sample.sizes, sample.lengths
        sound_ages = (~self.has_failed(sizes)).sum(axis=0, dtype=np.int16)
        columns = sizes if lengths is None else np.concatenate([sizes, lengths])
        return CompactSample(columns, sound_ages, sample.weights, sample.scores)

    def size_at(self, columns: Sizes, paths: Integers, ages: Integers) -> Sizes:
        """The size of each of a compact sample's ``paths`` at its one of ``ages``."""
        return columns[ages, paths]

    def length_at(self, columns: Sizes, paths: Integers, ages: Integers) -> Sizes:
        """As ``size_at``, for a physics that ``has_lengths``."""
        return columns[len(columns) // 2 + ages, paths]

    @property
    def physics(self) -> "Physics":
        return self

    @property
    def dataset(self) -> Dataset | None:
        """The paths, if there are only so many of them."""
        return None

    @property
    def growth_at_rate(self) -> Callable[[Floats, Floats], Sizes] | None:
        """Next year's sizes from sizes and rates, if each part keeps one growth rate K for life."""
        return None

    def starting_from(self, size: float | Distribution) -> "Physics | None":
        can_restart = "initial_size" in type(self).model_fields
        return self.model_copy(update={"initial_size": size}) if can_restart else None

    @property
    def is_stationary(self) -> bool:
        """Whether a year's growth from a given size is known to be the same at every age."""
        return False

    def grows_by_random_steps(self, years: int) -> bool:
        """Whether the size and the age tell nearly all that the past could about the future."""
        return False

    def is_set_by_keys(self, years: int) -> bool:
        """Whether the scores of the uncertain keys settle a path, but for any random steps."""
        return bool(self.uncertain_keys)

    def has_failed(self, sizes: Sizes) -> NDArray[np.bool_]:
        return sizes >= np.float32(self.critical_size)

    def seen_at(self, columns: Sizes, paths: Integers, ages: Integers, of_length: bool) -> Sizes:
        """As ``size_at``, for an inspection. A failed crack keeps the length at which it failed."""
        if of_length:
            return self.length_at(columns, paths, ages)
        return self.as_inspected(self.size_at(columns, paths, ages))

    def seen_in(self, sample: Sample, of_length: bool) -> Sizes:
        """As ``seen_at``, for all of a sample: ``[age, path]``."""
        if of_length:
            assert sample.lengths is not None
            return sample.lengths
        return self.as_inspected(sample.sizes)

    def as_inspected(self, sizes: Sizes) -> Sizes:
        """The sizes, with the one size that stands for every failed component."""
        return np.where(self.has_failed(sizes), np.float32(FAILED_SIZE * self.critical_size), sizes)
