"""Paths in chunks, so that memory does not grow with their number."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.learning.scores import (
    Labels,
    LatentPair,
    LatentVariable,
    halton_scores,
    rows_of,
    shift_of,
)
from dbnpomdp.physics.base import Dataset, Physics, Sample, Sampler
from dbnpomdp.pomdp.tables import Floats

# A chunk's sizes and bins then fit in the cache that the cores share.
_SIZES_IN_A_CHUNK = 1_000_000
# Each lane has tables of its own, which can be large, and two take only a tenth of a plan's time.
_LANES = 2
_CHUNKS_BETWEEN_REPORTS = 16

# Adds a chunk to some sums, and gives the first hidden state of each of its paths.
Count = Callable[[Sample, list[Floats]], Labels]


class Totals(NamedTuple):
    """Sums over all chunks: the caller's own, and how many paths there were and how many failed.

    ``first[state]`` is the weight of paths by their first hidden state, and ``by_latent`` holds the
    same as ``[state, bin]`` for each of the source's latent variables, and of their ``pairs``.
    """

    sums: list[Floats]
    first: Floats
    by_latent: Mapping[str, Floats]
    paths: int
    failures: int


@dataclass(frozen=True)
class PathSource:
    """The paths to learn from. Each chunk has its own seed, so threads do not change the result.

    Equal shares of the paths are drawn as they come, nearer to failure, and moved by each of
    ``further_shifts``. The rows of a chunk's scores are those of ``keys``.
    """

    physics: Physics
    years: int
    samples: int
    seed: int
    threads: int | None = None
    progress: Callable[[float], None] | None = None
    latents: Mapping[str, LatentVariable] = field(default_factory=dict)
    further_shifts: tuple[Mapping[str, float], ...] = ()
    pairs: Mapping[str, LatentPair] = field(default_factory=dict)

    @cached_property
    def keys(self) -> tuple[str, ...]:
        """A latent variable may outlast a repair after which its key is no longer drawn."""
        of_latents = (key for latent in self.latents.values() for key in latent.loadings)
        return tuple(dict.fromkeys([*self.physics.uncertain_keys, *of_latents]))

    def first(self, count: int) -> Sample:
        """The first paths, about ``count`` if there are so many."""
        chunks = [self._chunk(start, count) for start in self._starts if start < count]
        joined = (
            None if parts[0] is None else np.concatenate(parts, axis=-1)
            for parts in zip(*chunks, strict=True)
        )
        return Sample._make(joined)

    def total(self, count: Count, states: int, *shapes: tuple[int, ...]) -> Totals:
        """Arrays of the given shapes, to which ``count`` has added every chunk."""
        own = [(states,), *((states, latent.count) for latent in self._binned.values())]
        # Chunks are dealt into fixed lanes, so that sums are taken in one order on any machine.
        lanes = [[np.zeros(shape) for shape in (*own, *shapes)] for _ in self._starts[:_LANES]]

        def tally(starts: range, sums: list[Floats]) -> np.ndarray:
            found = np.zeros(2, dtype=np.int64)
            for start in starts:
                chunk = self._chunk(start, self._starts.stop)
                self._add_first(chunk, count(chunk, sums[len(own) :]), sums)
                when_new, at_last = self.physics.has_failed(chunk.sizes[[0, -1]]).sum(axis=1)
                found += len(chunk.weights), at_last - when_new
            return found

        threads = (self.threads or os.cpu_count() or 1) if self.physics.is_thread_safe else 1
        found = np.zeros(2, dtype=np.int64)
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            for first in range(0, len(self._starts), _CHUNKS_BETWEEN_REPORTS):
                if self.progress:
                    self.progress(first / len(self._starts))
                starts = self._starts[first : first + _CHUNKS_BETWEEN_REPORTS]
                found += sum(pool.map(tally, (starts[k::_LANES] for k in range(_LANES)), lanes))
        sums = lanes[0]
        for lane in lanes[1:]:
            for total, part in zip(sums, lane, strict=True):
                total += part
        by_latent = dict(zip(self._binned, sums[1:], strict=False))
        return Totals(sums[len(own) :], sums[0], by_latent, *found.tolist())

    def bins_of(self, latent: str, chunk: Sample) -> Labels:
        assert chunk.scores is not None
        return self._binned[latent].bins(self.keys, chunk.scores)

    def _add_first(self, chunk: Sample, states: Labels, sums: list[Floats]) -> None:
        sums[0] += np.bincount(states, chunk.weights, len(sums[0]))
        for latent, table in zip(self._binned, sums[1:], strict=False):
            cells = states * table.shape[1] + self.bins_of(latent, chunk)
            table += np.bincount(cells, chunk.weights, table.size).reshape(table.shape)

    @property
    def _binned(self) -> dict[str, LatentVariable | LatentPair]:
        return {**self.latents, **self.pairs}

    @cached_property
    def _dataset(self) -> Dataset | None:
        return self.physics.dataset

    @cached_property
    def _starts(self) -> range:
        count = len(self._dataset.learned) if self._dataset else self.samples
        return range(0, count, _SIZES_IN_A_CHUNK // (self.years + 1))

    @cached_property
    def _sampler(self) -> Sampler:
        return self.physics.sampler(self.years, favour_failure=True)

    @cached_property
    def _shifts(self) -> Floats:
        further = ([shift.get(key, 0.0) for key in self.keys] for shift in self.further_shifts)
        to_failure = shift_of(self.physics, self.years, self.keys)
        return np.array([np.zeros(len(self.keys)), to_failure, *further])

    def _chunk(self, start: int, end: int) -> Sample:
        stop = min(start + self._starts.step, self._starts.stop, end)
        if self._dataset:
            return self._dataset.take(self._dataset.learned[start:stop], self.years)
        rng = np.random.default_rng([self.seed, start, 1])
        if not self.keys:
            return self._sampler(stop - start, rng)
        offsets = np.random.default_rng(self.seed).random((len(self.keys), 1))
        scores, weights = halton_scores(self._shifts, np.arange(start, stop), offsets)
        own = rows_of(self.physics.uncertain_keys, self.keys, scores)
        paths = self.physics.paths(own, self.years, rng, favour_failure=True)
        return paths._replace(weights=weights * paths.weights, scores=scores)
