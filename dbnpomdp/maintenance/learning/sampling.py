"""Paths in chunks, so that memory does not grow with their number."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.maintenance.deterioration import Paths, Physics, Sample, Sampler, Simulator
from dbnpomdp.pomdp.tables import Floats

_SIZES_IN_A_CHUNK = 500_000
_MOST_THREADS = 4


class Totals(NamedTuple):
    """Sums over all chunks: the caller's own, and how many paths there were and how many failed."""

    sums: list[Floats]
    paths: int
    failures: int


@dataclass(frozen=True)
class Source:
    """The paths to learn from. Each chunk has its own seed, so threads do not change the result."""

    physics: Physics
    years: int
    samples: int
    seed: int
    threads: int | None = None
    progress: Callable[[float], None] | None = None

    def first(self, count: int) -> Sample:
        """The first paths, at least ``count`` if there are so many."""
        chunks = [self._chunk(start) for start in self._starts if start < count]
        rates = [chunk.rates for chunk in chunks if chunk.rates is not None]
        return Sample(
            np.concatenate([chunk.sizes for chunk in chunks], axis=1),
            np.concatenate([chunk.weights for chunk in chunks]),
            np.concatenate(rates) if rates else None,
        )

    def total(self, count: Callable[[Sample], list[Floats]]) -> Totals:
        """The sums of the arrays that ``count`` makes of each chunk."""

        def tally(start: int) -> Totals:
            chunk = self._chunk(start)
            failures = int(self.physics.has_failed(chunk.sizes[-1]).sum())
            return Totals(count(chunk), len(chunk.weights), failures)

        parts = self._map(tally)
        sums, paths, failures = next(parts)
        for part in parts:
            for total, more in zip(sums, part.sums, strict=True):
                total += more
            paths, failures = paths + part.paths, failures + part.failures
        return Totals(sums, paths, failures)

    def _map(self, work: Callable[[int], Totals]) -> Iterator[Totals]:
        # A user's function need not be safe to call from two threads.
        threads = 1 if isinstance(self.physics, Simulator) else self.threads or os.cpu_count() or 1
        threads = int(np.clip(threads, 1, _MOST_THREADS))
        with ThreadPoolExecutor(threads) as pool:
            for first in range(0, len(self._starts), 2 * threads):
                if self.progress:
                    self.progress(first / len(self._starts))
                yield from pool.map(work, self._starts[first : first + 2 * threads])

    @cached_property
    def _rows(self) -> np.ndarray | None:
        return self.physics.split()[0] if isinstance(self.physics, Paths) else None

    @cached_property
    def _starts(self) -> range:
        count = self.samples if self._rows is None else len(self._rows)
        return range(0, count, _SIZES_IN_A_CHUNK // (self.years + 1))

    @cached_property
    def _sampler(self) -> Sampler:
        return self.physics.sampler(self.years, favour_failure=True)

    def _chunk(self, start: int) -> Sample:
        stop = min(start + self._starts.step, self._starts.stop)
        if isinstance(self.physics, Paths) and self._rows is not None:
            return self.physics.take(self._rows[start:stop], self.years)
        return self._sampler(stop - start, np.random.default_rng([self.seed, start]))
