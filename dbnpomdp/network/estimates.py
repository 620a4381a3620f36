"""A fitted CPD with how sure it is. Arrays have a row for each combination of the parents."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from dbnpomdp.errors import LimitError
from dbnpomdp.network.nodes import describe
from dbnpomdp.network.parent_table import Floats, Integers
from dbnpomdp.network.sparse_cpd import SparseCPD

# A row whose expected count is lower has no records.
NO_RECORDS = 1e-6
MAX_PARAMETERS = 2_000
_Z = float(special.ndtri(0.975))


@dataclass(frozen=True, eq=False)
class Spread:
    """What missing values add to the uncertainty of a table.

    An entry's variance is ``inflation`` times the binomial one, so that its records are worth that
    many times fewer complete ones. The prior sets ``prior_share`` of it. ``scores`` says which of
    the fit's normal scores moves it, if any. ``optima`` has the table at each optimum that fits.
    ``ends`` are those of the intervals of entries with scores, once profiles have widened them.
    """

    inflation: Floats
    prior_share: Floats
    scores: Integers
    optima: Floats
    ends: Floats | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """``counts`` are expected ones if the table is not ``counted``. Its ``spread`` is then None
    only where it was too costly. An entry that is not ``possible`` is known to be zero.
    """

    cpd: SparseCPD
    counts: sparse.csr_array
    possible: NDArray[np.bool_] | None = None
    counted: bool = True
    spread: Spread | None = None

    @property
    def is_assessed(self) -> bool:
        return self.counted or self.spread is not None

    def chances(self, rows: slice = slice(None)) -> Floats:
        conditional = self.cpd.conditional
        return conditional.distributions[conditional.table.entries.ravel()[rows]].toarray()

    def condition(self, row: int) -> str:
        """The words " where ...", for the parents' states in a row."""
        parents = self.cpd.variables[1:]
        places = zip(parents, np.unravel_index(row, self.cpd.cardinality[1:]), strict=True)
        return describe(parents, [self.cpd.state_names[node][place] for node, place in places])

    def intervals(self, rows: slice = slice(None)) -> tuple[Floats, Floats]:
        """At 95%."""
        lower, upper = self._from_information(rows)
        if self.spread and self.spread.ends is not None:
            lower, upper = np.where(
                self.spread.scores[rows] >= 0, self.spread.ends[:, rows], (lower, upper)
            )
        return lower, upper

    def undetermined(self, rows: slice = slice(None)) -> NDArray[np.bool_]:
        """Whether an interval is over 0.5 wide, or over 0.1 and rests on the prior."""
        lower, upper = self.intervals(rows)
        by_prior = self.spread.prior_share[rows] > 0.3 if self.spread else False
        return upper - lower > np.where(by_prior, 0.1, 0.5)

    def draw(self, rng: np.random.Generator, scores: Floats, optimum: int) -> SparseCPD:
        """A Dirichlet's draw, or with a spread, Beta variables under a Gaussian copula."""
        self._check_assessed()
        chances, counts = self.chances(), self.counts.toarray()
        totals, is_open = counts.sum(axis=1, keepdims=True), self._is_open(slice(None))
        # One record of prior lets what was never seen happen in some draws.
        even = is_open / np.maximum(is_open.sum(axis=1, keepdims=True), 1)
        weights = rng.gamma(counts + np.where(totals > NO_RECORDS, even, chances))
        if self.spread:
            means = self.spread.optima[optimum].clip(1e-300, 1 - 1e-15)
            both = self._from_information(slice(None)), self.intervals()
            before, after = (np.maximum(upper - lower, 1e-300) for lower, upper in both)
            records = np.maximum((totals + 1) / self.spread.inflation * (before / after) ** 2, 1)
            quantiles = special.ndtr(scores[self.spread.scores])
            found = special.betaincinv(means * records, (1 - means) * records, quantiles)
            weights = np.where(self.spread.scores >= 0, found, weights)
        weights = np.where(is_open, weights, 0) + 1e-300 * chances
        weights /= weights.sum(axis=1, keepdims=True)
        (node, *parents), (card, *cards) = self.cpd.variables, self.cpd.cardinality
        return SparseCPD(node, card, weights.T, parents, cards, self.cpd.state_names)

    def _from_information(self, rows: slice) -> tuple[Floats, Floats]:
        """For complete records the intervals are Jeffreys' (Brown, Cai and DasGupta, 2001).

        Missing information can act as fewer records do, which skews an interval, or as added noise
        does, which does not (Zou and Donner, 2008). Each end is the wider of the two.
        """
        self._check_assessed()
        chances, counts = self.chances(rows), self.counts[rows].toarray()
        totals = counts.sum(axis=1, keepdims=True)
        lower, upper = _jeffreys(counts, totals)
        if self.spread:
            inflation, shifts = self.spread.inflation[rows], self.spread.optima[:, rows] - chances
            noise = _Z**2 * chances * (1 - chances) * (inflation - 1) / (totals + 1)
            down, up = (np.sqrt((end - chances) ** 2 + noise) for end in (lower, upper))
            lower, upper = _jeffreys(counts / inflation, totals / inflation)
            lower = np.minimum(lower, chances - down) + shifts.min(axis=0).clip(None, 0)
            upper = np.maximum(upper, chances + up) + shifts.max(axis=0).clip(0)
        is_open = self._is_open(rows)
        return (
            np.where(is_open, lower.clip(0, chances), chances),
            np.where(is_open, upper.clip(chances, 1), chances),
        )

    def _is_open(self, rows: slice) -> NDArray[np.bool_]:
        possible = np.True_ if self.possible is None else self.possible
        possible = np.broadcast_to(possible, self.counts.shape)[rows]
        return possible & (possible.sum(axis=1, keepdims=True) > 1)

    def _check_assessed(self) -> None:
        if not self.is_assessed:
            raise LimitError(
                f"The uncertainty of {self.cpd.variable} was not worked out, as EM learned over "
                f"{MAX_PARAMETERS:,} probabilities. Give CPDs with zeros for what cannot happen, "
                "or name known ones in fixed=."
            )


def _jeffreys(counts: Floats, totals: Floats) -> tuple[Floats, Floats]:
    others = np.maximum(totals - counts, 0)
    lower, upper = (special.betaincinv(counts + 0.5, others + 0.5, q) for q in (0.025, 0.975))
    return np.where(counts < 0.5, 0.0, lower), np.where(others < 0.5, 1.0, upper)
