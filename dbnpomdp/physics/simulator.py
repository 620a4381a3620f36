"""The user's own physics, as a Python function that samples paths."""

import inspect
import keyword
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, Self
from uuid import uuid4
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import BeforeValidator, model_validator

from dbnpomdp.arguments import shown
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.phrases import with_unit
from dbnpomdp.physics.base import (
    Assumption,
    CompactSampler,
    Physics,
    Sample,
    Sampler,
    Scores,
    Sizes,
)
from dbnpomdp.physics.distributions import Distribution, Uncertain, at_scores
from dbnpomdp.physics.random_steps import looks_markov
from dbnpomdp.physics.scored import ScoredPhysics
from dbnpomdp.physics.sizes import first_bad_size, keep_failed
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, fold_key, one_of

_PILOT_SAMPLES, _PROBE_SAMPLES, _FEW_SAMPLES = 50_000, 20_000, 500
_WANTED_FAILED_SHARE = 0.2
_MOST_DRAWS_PER_PATH = 25
_EXTREME_SCORE = 4.0

_tokens: WeakKeyDictionary[Callable, str] = WeakKeyDictionary()


@dataclass(frozen=True)
class _Identified:
    """A function with a token, which stands for it in fingerprints and travels to the workers."""

    token: str
    function: Callable[..., Any] = field(repr=False)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)


def _to_function(given: Any) -> _Identified:
    if isinstance(given, _Identified):
        return given
    if not callable(given):
        raise InputError(f"{shown(given)} is not a function. Give a function(count, years, rng).")
    token = uuid4().hex
    with suppress(TypeError):  # A callable that has no hash gets a new token each time.
        token = _tokens.setdefault(given, token)
    return _Identified(token, given)


_Function = Annotated[Callable[..., Any], BeforeValidator(_to_function)]


class Simulator(ScoredPhysics):
    """Your own physics, as a function that samples paths.

    Parameters
    ----------
    function : callable
        ``function(count, years, rng)`` gives ``sizes[path, age]``, for the ages 0 to ``years``. It
        must draw its random numbers from ``rng``, a numpy ``Generator``. A stored plan keeps the
        network that was learned from the function, but not the function.
    critical_size : float
        The size at which the component has failed.
    uncertain : dict, optional
        A distribution for each quantity that is drawn for the function, and not by it. The function
        gets each as a keyword, with ``count`` values. Only these can be ``persistent``, or be named
        in a structure's ``correlation``. They also let rare failures be sampled more often.
    persistent : list of str, optional
        The uncertain quantities that no repair changes.
    correlation : dict, optional
        Between the normal scores of uncertain keys, as in ``{"load": {"speed": 0.5}}``.

    Examples
    --------
    >>> def wear(count, years, rng, load):
    ...     return np.outer(load * rng.lognormal(-2.3, 0.4, count), np.arange(years + 1))
    >>> load = {"distribution": "lognormal", "mean": 1, "std": 0.2}
    >>> Simulator(function=wear, uncertain={"load": load}, critical_size=6).uncertain_keys
    ('load',)
    """

    is_plain_data = False
    finds_rare_failures = False
    is_thread_safe = False

    model: Annotated[str, one_of("simulator")] = "simulator"
    function: _Function | None = None
    uncertain: Mapping[str, Uncertain] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        names, taken = list(self.uncertain or ()), set(type(self).model_fields)
        for name in names:
            if not name.isidentifier() or keyword.iskeyword(name):
                raise KeyFault("uncertain", f"{name!r} cannot name an argument. Use one like load.")
            if fold_key(name) in taken:
                raise KeyFault("uncertain", f"{name!r} is taken, in any letter case. Rename it.")
            taken.add(fold_key(name))
        if isinstance(self.function, _Identified):
            _check_arguments(self.function.function, names)
        return self

    @property
    def uncertain_keys(self) -> tuple[str, ...]:
        given = (self.uncertain or {}).items()
        return tuple(fold_key(name) for name, one in given if isinstance(one, Distribution))

    def why_not_drawn(self, key: str) -> str | None:
        if key in self.uncertain_keys:
            return None
        if key in map(fold_key, self.uncertain or ()):
            return f"{key!r} is a constant, the same in every component. Give it a distribution."
        others = f" {suggest(key, self.uncertain_keys)}" if self.uncertain_keys else ""
        return (
            f"The simulator does not name {key!r}, and what it draws by itself is drawn afresh for "
            f"each component. Give Simulator(uncertain={{{key!r}: its distribution}}), and let the "
            f"function take it: function(count, years, rng, {key}).{others}"
        )

    def why_not_correlated(self, key: str, years: int) -> str | None:
        if (fault := self.why_not_drawn(key)) or not self.has_paths:
            return fault
        if self._depends_on(key, years):
            return None
        return (
            f"The simulator gives the same paths for a low and a high {key!r}, so the components "
            "would be independent. Let the function use the values that it is given, and not draw "
            "its own."
        )

    def identity(self, years: int) -> object:
        """A pilot sample too, which shows a change in the globals or files that the function reads.

        A function that has random numbers of its own is known by its token alone.
        """
        if self.function is None:
            return super().identity(years)
        scores = self._pilot_scores(_PROBE_SAMPLES)
        first, again = (self._call(scores, years, np.random.default_rng(0)) for _ in "ab")
        return [super().identity(years), first if np.array_equal(first, again) else None]

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", "paths from a Python function"
        for name, quantity in (self.uncertain or {}).items():
            yield name, with_unit(quantity, "")

    @property
    def has_paths(self) -> bool:
        return self.function is not None

    def why_not_simulated(self, horizon: int | None) -> str | None:
        lost = "The physics is a Python function, which a stored plan does not hold."
        return None if self.has_paths else lost

    def grows_by_random_steps(self, years: int) -> bool:
        return self.has_paths and looks_markov(self, years)

    def is_set_by_keys(self, years: int) -> bool:
        if not (self.uncertain_keys and self.has_paths):
            return False
        scores = self._pilot_scores(_FEW_SAMPLES)
        first, other = (self._call(scores, years, np.random.default_rng(n)) for n in range(2))
        return np.array_equal(first, other)

    def sampler(self, years: int, *, favour_failure: bool = False) -> Sampler:
        if self.uncertain_keys:
            return super().sampler(years, favour_failure=favour_failure)
        draws = self._draws(years) if favour_failure else 1

        def sample(count: int, rng: np.random.Generator) -> Sample:
            # Further draws give only their failures: survivors are plentiful.
            none = np.zeros((0, count))
            parts = [self._call(none, years, rng)]
            for _ in range(draws - 1):
                more = self._call(none, years, rng)
                parts.append(more[:, self.has_failed(more[-1])])
            sizes = np.concatenate(parts, axis=1)
            return Sample(sizes, np.where(self.has_failed(sizes[-1]), 1 / draws, 1.0))

        return sample

    def compact_sampler(self, years: int, *, favour_failure: bool = False) -> CompactSampler:
        return Physics.compact_sampler(self, years, favour_failure=favour_failure)

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        """To favour failure, each path is one of several draws with its scores.

        If some of them fail and some do not, the first of either kind is kept, with even chances,
        and weighs as its kind's share of the draws.
        """
        sizes = self._call(scores, years, rng)
        draws = _remembered_draws(self, years) if favour_failure else 1
        is_failed = self.has_failed(sizes[-1])
        failures, wants_failure = is_failed.astype(np.float64), is_failed
        if draws > 1:
            wants_failure = rng.random(len(is_failed)) < 0.5
        for _ in range(draws - 1):
            more = self._call(scores, years, rng)
            fails = self.has_failed(more[-1])
            is_better = (fails == wants_failure) & (is_failed != wants_failure)
            sizes[:, is_better], is_failed = more[:, is_better], is_failed ^ is_better
            failures += fails
        shares = np.where(is_failed, failures, draws - failures) / draws
        return Sample(sizes, np.where(shares < 1, 2 * shares, 1.0), scores=scores)

    def margins(self, scores: Scores, years: int) -> Floats:
        """The share of the years that a failure takes, or else how far off it stays."""
        sizes = self._call(scores, years, np.random.default_rng(0))
        sound_ages = (~self.has_failed(sizes)).sum(axis=0)
        distance = self.critical_size / np.maximum(sizes[-1], 1e-30, dtype=np.float64)
        return np.where(sound_ages <= years, sound_ages / years, distance)

    def _draws(self, years: int) -> int:
        """How often to call the function for each path, so that enough of them fail."""
        if self.is_set_by_keys(years):
            return 1
        scores = self.failure_shift(years)[:, None] + self._pilot_scores(_PILOT_SAMPLES)
        pilot = self._call(scores, years, np.random.default_rng(0))
        failed = max(float(self.has_failed(pilot[-1]).mean()), 1 / _PILOT_SAMPLES)
        return int(np.clip(_WANTED_FAILED_SHARE / failed, 1, _MOST_DRAWS_PER_PATH))

    def _depends_on(self, key: str, years: int) -> bool:
        scores, paths = self._pilot_scores(_FEW_SAMPLES), []
        for score in (-_EXTREME_SCORE, _EXTREME_SCORE):
            scores[self.uncertain_keys.index(key)] = score
            paths.append(self._call(scores, years, np.random.default_rng(0)))
        return not np.array_equal(paths[0], paths[1])

    def _pilot_scores(self, count: int) -> Floats:
        return np.random.default_rng(1).standard_normal((len(self.uncertain_keys), count))

    def _call(self, scores: Scores, years: int, rng: np.random.Generator) -> Sizes:
        if self.function is None:
            raise InputError(
                "This case has no function to sample paths with, as a file cannot hold one. Build "
                "the case in Python, with Simulator(function=..., critical_size=...)."
            )
        count = scores.shape[1]
        rows = dict(zip(self.uncertain_keys, self.correlated(scores), strict=True))
        values = {
            name: at_scores(one, rows.get(fold_key(name), np.zeros(count)).astype(np.float64))
            for name, one in (self.uncertain or {}).items()
        }
        given = self.function(count, years, rng, **values)
        try:
            paths = np.asarray(given)
        except ValueError:
            raise InputError(
                f"The simulator gave paths of different lengths. Return {years + 1} sizes for "
                "each, and the critical size or more for the years after failure."
            ) from None
        if paths.shape != (count, years + 1) or paths.dtype.kind not in "iuf":
            raise InputError(
                f"The simulator gave {paths.dtype} of shape {paths.shape} for count={count} and "
                f"years={years}. Return numbers of shape {(count, years + 1)}: a row for each "
                "path, and a column for each age from 0."
            )
        with np.errstate(over="ignore"):
            sizes = keep_failed(paths.T.astype(np.float32, order="C"), self.critical_size)
        if bad := first_bad_size(sizes):
            raise InputError(
                f"The simulator gave a size of {paths[bad]:g} at age {bad[1]}. Return zero or "
                "more, and the critical size or more for a failed component."
            )
        return sizes


_remembered_draws = lru_cache(maxsize=1024)(Simulator._draws)


def _check_arguments(function: Callable[..., Any], names: list[str]) -> None:
    try:
        inspect.signature(function, follow_wrapped=False).bind(0, 0, 0, **dict.fromkeys(names))
    except TypeError as error:
        raise KeyFault(
            "function",
            f"It cannot be called with three arguments{' and those of uncertain' * bool(names)} "
            f"({error}). Give a function({', '.join(['count', 'years', 'rng', *names])}). Name "
            "each further argument in uncertain, or fix it with functools.partial.",
        ) from None
    except ValueError:
        pass  # A compiled function may not tell its arguments.
