"""Transition matrices exp(Q t) for many spans of time, and their exact gradient by Q."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dbnpomdp.pomdp.tables import Floats

# Expected jumps of the uniformized chain that the series covers, for few spans and for many.
_FEW_JUMPS, _MANY_JUMPS, _MANY_SPANS = 4.0, 24.0, 300


class Spans:
    """Lengths of time, each under one of several generators. ``generator_of`` must ascend.

    The method is uniformization (Jensen, 1953) with squaring. Unlike an eigendecomposition it is
    safe where rates are equal, and it gives no negative entry. All spans of a generator share its
    powers, so each costs O(states^2) a term, and O(states^3) a squaring.
    """

    def __init__(self, generator_of: NDArray[np.integer], lengths: Floats) -> None:
        self.longest = float(lengths.max(initial=0.0)) or 1.0
        self.shares = lengths / self.longest
        self.most_jumps = _MANY_JUMPS if len(lengths) > _MANY_SPANS else _FEW_JUMPS
        self.powers = self.shares[:, None] ** np.arange(_terms_for(self.most_jumps))
        self.powers[self.powers < 1e-200] = 0  # subnormal numbers are slow
        used, firsts, counts = np.unique(generator_of, return_index=True, return_counts=True)
        self.runs = [(g, slice(i, i + n)) for g, i, n in zip(used, firsts, counts, strict=True)]

    def exponentials(self, generators: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        """The matrices, and a function from a gradient by them to that by ``generators``."""
        count, size, _ = generators.shape
        fastest = float(-np.einsum("gii->gi", generators).min())
        squarings = math.ceil(math.log2(max(fastest * self.longest / self.most_jumps, 1)))
        step = self.longest / 2**squarings
        jumps = (generators + fastest * np.eye(size)) * step
        order = _terms_for(min(max(fastest * step, _FEW_JUMPS), self.most_jumps))
        terms = np.empty((order, count, size, size))
        terms[0] = np.eye(size)
        for k in range(1, order):
            np.matmul(terms[k - 1], jumps / k, out=terms[k])
        weights = self.powers[:, :order] * np.exp(-fastest * step * self.shares)[:, None]
        series = np.empty((len(weights), size * size))
        for generator, run in self.runs:
            series[run] = weights[run] @ terms[:, generator].reshape(order, -1)
        squares = [series.reshape(-1, size, size)]
        for _ in range(squarings):
            squares.append(squares[-1] @ squares[-1])

        def pull_back(gradient: Floats) -> Floats:
            for square in reversed(squares[:-1]):
                transposed = np.ascontiguousarray(square.mT)
                gradient = gradient @ transposed + transposed @ gradient
            by_terms = np.zeros((order, count, size * size))
            for generator, run in self.runs:
                by_terms[:, generator] = weights[run].T @ gradient[run].reshape(-1, size * size)
            by_term = by_terms.reshape(terms.shape)
            back = np.ascontiguousarray(jumps.mT)
            for k in range(order - 1, 0, -1):
                by_term[k] /= k
                by_term[k - 1] += by_term[k] @ back
            return step * (terms[:-1].mT @ by_term[1:]).sum(axis=0)

        return squares[-1], pull_back


def _terms_for(jumps: float) -> int:
    """The Poisson tail beyond them is below 1e-12."""
    return math.ceil(jumps + 7 * jumps**0.5 + 10)
