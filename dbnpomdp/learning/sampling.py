"""Paths in chunks, so that memory does not grow with their number."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dbnpomdp.physics.base import Physics, Sample, Sampler, Stock
from dbnpomdp.pomdp.tables import Floats

_SIZES_IN_A_CHUNK = 2_000_000
_LANES = 2
_CHUNKS_IN_A_ROUND = 8


class Totals(NamedTuple):
    """Sums over all chunks: the caller's own, and how many paths there were and how many failed."""

    sums: list[Floats]
    paths: int
    failures: int


def add_at(table: Floats, places: np.ndarray, weights: Floats) -> None:
    """Add the weights at flat places. ``bincount`` is quicker, but passes over the whole table."""
    if table.size < len(places):
        table += np.bincount(places, weights, table.size).reshape(table.shape)
    else:
        np.add.at(table.reshape(-1), places, weights)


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

    def total(
        self, count: Callable[[Sample, list[Floats]], None], *shapes: tuple[int, ...]
    ) -> Totals:
        """Arrays of the given shapes, to which ``count`` has added every chunk."""
        # Chunks are dealt into fixed lanes, so that sums are taken in one order on any machine.
        lanes = [[np.zeros(shape) for shape in shapes] for _ in range(_LANES)]

        def tally(starts: range, sums: list[Floats]) -> np.ndarray:
            found = np.zeros(2, dtype=np.int64)
            for chunk in map(self._chunk, starts):
                count(chunk, sums)
                when_new, at_last = self.physics.has_failed(chunk.sizes[[0, -1]]).sum(axis=1)
                found += len(chunk.weights), at_last - when_new
            return found

        threads = (self.threads or os.cpu_count() or 1) if self.physics.is_thread_safe else 1
        found = np.zeros(2, dtype=np.int64)
        with ThreadPoolExecutor(max(threads, 1)) as pool:
            for first in range(0, len(self._starts), _CHUNKS_IN_A_ROUND):
                if self.progress:
                    self.progress(first / len(self._starts))
                starts = self._starts[first : first + _CHUNKS_IN_A_ROUND]
                found += sum(pool.map(tally, (starts[k::_LANES] for k in range(_LANES)), lanes))
        return Totals(
            [sum(parts[1:], parts[0]) for parts in zip(*lanes, strict=True)], *found.tolist()
        )

    @cached_property
    def _stock(self) -> Stock | None:
        return self.physics.stock

    @cached_property
    def _starts(self) -> range:
        count = len(self._stock.learned) if self._stock else self.samples
        return range(0, count, _SIZES_IN_A_CHUNK // (self.years + 1))

    @cached_property
    def _sampler(self) -> Sampler:
        return self.physics.sampler(self.years, favour_failure=True)

    def _chunk(self, start: int) -> Sample:
        stop = min(start + self._starts.step, self._starts.stop)
        if self._stock:
            return self._stock.take(self._stock.learned[start:stop], self.years)
        return self._sampler(stop - start, np.random.default_rng([self.seed, start]))
