"""Which numbers are fitted, how they make the model's tables, and their weak priors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dbnpomdp.pomdp.tables import Floats, Integers, Mask

# Standard deviations of the logarithms of rates. One of 1.5 allows a factor of 19 either way.
_RATE_SD, _UNLOGGED_SD, _DELAY_SD = 1.5, 2.0, 1.5
_UNLOGGED_SHARE = 0.05  # of the typical rate of deterioration
_GROUP_CORRELATION = 0.5  # a group that leaves one condition quickly tends to leave all quickly
# Dirichlet priors, as readings imagined in each row.
_RIGHT_READINGS, _WRONG_READINGS, _ROW_COUNT = 4.0, 1.0, 2.0
_WIDEST_SD = 2.5  # of a logarithm, for which the cube of a normal variate still serves


class Tables(NamedTuple):
    """The model's numbers, or a gradient by them. Draws of them have a further first axis."""

    rates: Floats
    """``[group, from, to]``, a year, with a diagonal of zeros."""
    unlogged: Floats
    """``[from, to]``: the rates of repairs that the records leave out."""
    delay: Floats
    """``[2, 2]``: at ``[1, 0]``, the rate at which a logged repair shows if not at once."""
    at_once: Floats
    """``[2]``: the probabilities that it shows at once, and that it does not."""
    repairs: Floats
    """``[kind, before, after]``."""
    reported: Floats
    """``[condition, rating]``."""
    initial: Floats
    """``[condition]`` at a unit's first reading."""


@dataclass(frozen=True)
class Structure:
    """Which entries of each table may be above zero. ``fixed`` has rates that are not fitted."""

    rates: Mask
    fixed: Floats
    unlogged: Mask
    repairs: Mask
    reported: Mask
    exact: int | None = None

    @property
    def size(self) -> int:
        return len(self.rates)

    @property
    def kinds(self) -> int:
        return len(self.repairs)


class _Rates:
    """Rates by their logarithms."""

    def __init__(self, free: Mask, fixed: Floats | float = 0.0) -> None:
        self.free, self.fixed = free, fixed

    def table(self, values: Floats) -> Floats:
        table = np.zeros(values.shape[:-1] + self.free.shape) + self.fixed
        table[..., self.free] = np.exp(values)
        return table

    def values(self, table: Floats) -> Floats:
        return np.log(table[self.free])

    def scattered(self, values: Floats, offsets: Floats) -> Floats:
        return self.table(values + offsets)


class _Distributions:
    """Rows of probabilities, by their log odds against the entry with the most ``counts``."""

    def __init__(self, counts: Floats) -> None:
        self.counts = counts
        self.reference = np.arange(counts.shape[-1]) == counts.argmax(axis=-1)[..., None]
        self.free = (counts > 0) & ~self.reference

    def table(self, values: Floats) -> Floats:
        odds = np.zeros(values.shape[:-1] + self.free.shape) + self.reference
        odds[..., self.free] = np.exp(values)
        return odds / odds.sum(axis=-1, keepdims=True)

    def values(self, table: Floats) -> Floats:
        reference = (table * self.reference).sum(axis=-1, keepdims=True)
        return np.log((table / reference)[self.free])

    def scattered(self, values: Floats, offsets: Floats) -> Floats:
        """A table for each row of normal ``offsets``, with the skew of a Dirichlet posterior.

        Normal log odds would now and then make likely what was never seen. So each entry gets a
        gamma variate of the same variance, by Wilson and Hilferty's cube.
        """
        table, change = self.table(values), np.zeros((len(offsets), *self.free.shape))
        change[:, self.free] = offsets
        change -= (table * change).sum(axis=-1, keepdims=True)
        deviation = change.std(axis=0)
        shrink = _WIDEST_SD / np.maximum(deviation, _WIDEST_SD)
        cubes = np.maximum(1 - (shrink * deviation) ** 2 / 9 + shrink * change / 3, 0.01) ** 3
        return _shared(table * cubes, 1.0)


@dataclass(frozen=True)
class Parameters:
    """The vector that is optimised, with the rates of each group first.

    The priors are normal in the logarithms of rates, about ``typical_rate``, and Dirichlet in
    probabilities. The groups' logarithms scatter about a common mean with deviation ``scatter``.
    ``repaired[kind, before, after]`` counts the logged repairs, once a first fit has told that.
    """

    structure: Structure
    typical_rate: float
    has_priors: bool = True
    groups: int = 1
    scatter: float = 0.0
    repaired: Floats | None = None

    @cached_property
    def parts(self) -> tuple[_Rates | _Distributions, ...]:
        """In the order of ``Tables``."""
        structure = self.structure
        free = structure.rates & (structure.fixed == 0)
        right = distances(structure.size) == 0
        return (
            _Rates(np.tile(free, (self.groups, 1, 1)), structure.fixed),
            _Rates(structure.unlogged),
            _Rates(np.array([[False, False], [structure.kinds > 0, False]])),
            _Distributions(_shared(np.array([True, structure.kinds > 0]), _ROW_COUNT)),
            _Distributions(_shared(self._likely_effects(), _ROW_COUNT)),
            _Distributions(
                _RIGHT_READINGS * right + _shared(structure.reported & ~right, _WRONG_READINGS)
            ),
            _Distributions(_shared(np.ones(structure.size), _ROW_COUNT)),
        )

    def _likely_effects(self) -> Floats:
        """What each repair did in other conditions, with no more steps gained and no better end.

        A plan would use any effect that a prior gives a cheap repair where it was never tried. So
        a single step, as a patch gains, is not carried to a worse condition at all.
        """
        allowed, size = self.structure.repairs, self.structure.size
        effects = _shared(allowed / (1 + distances(size)), 1.0)
        if self.repaired is not None:
            for row, before, after in product(range(size), range(1, size), range(size)):
                if after <= before != row:
                    steps = before - after if row < before or before - after > 1 else 0
                    end = min(row, max(after, row - steps))
                    effects[:, row, end] += self.repaired[:, before, after]
        return effects * allowed

    @cached_property
    def ends(self) -> Integers:
        """Where each part ends in the vector."""
        return np.cumsum([part.free.sum() for part in self.parts])

    @property
    def rates_of_group(self) -> int:
        return int(self.ends[0]) // self.groups

    def tables(self, vector: Floats) -> Tables:
        pieces = np.split(vector, self.ends[:-1], axis=-1)
        return Tables(*(part.table(piece) for part, piece in zip(self.parts, pieces, strict=True)))

    def scattered(self, vector: Floats, offsets: Floats) -> Tables:
        """The tables for each row of ``offsets``, which are normal, and many."""
        pieces = (np.split(one, self.ends[:-1], axis=-1) for one in (vector, offsets))
        return Tables(*(p.scattered(*own) for p, *own in zip(self.parts, *pieces, strict=True)))

    def vector(self, tables: Tables) -> Floats:
        return np.concatenate([p.values(t) for p, t in zip(self.parts, tables, strict=True)])

    @cached_property
    def centre(self) -> Floats:
        """The priors' mode."""
        structure = self.structure
        rates = np.tile(_shared(structure.rates, self.typical_rate), (self.groups, 1, 1))
        unlogged = _shared(structure.unlogged, _UNLOGGED_SHARE * self.typical_rate)
        counts = [part.counts for part in self.parts if isinstance(part, _Distributions)]
        return self.vector(Tables(rates, unlogged, np.ones((2, 2)), *counts))

    @cached_property
    def precision(self) -> Floats:
        """Of the normal prior on all the logarithms of rates."""
        count = self.rates_of_group
        own = _GROUP_CORRELATION + (1 - _GROUP_CORRELATION) * np.eye(count)
        common = np.kron(np.ones((self.groups, self.groups)), _RATE_SD**2 * np.eye(count))
        covariance = common + np.kron(np.eye(self.groups), self.scatter**2 * own)
        deviations = np.repeat([_UNLOGGED_SD, _DELAY_SD], np.diff(self.ends[:3]))
        return self.has_priors * block_diag(np.linalg.inv(covariance), np.diag(deviations**-2.0))

    def normal_prior(self, vector: Floats) -> tuple[float, Floats]:
        """The logarithm of its density, but for a constant, and the gradient of that."""
        count = len(self.precision)
        offset, gradient = (vector - self.centre)[:count], np.zeros(len(vector))
        gradient[:count] = -self.precision @ offset
        return float(offset @ gradient[:count]) / 2, gradient

    def pull_back(self, tables: Tables, by: Tables) -> tuple[float, Floats, Floats]:
        """From a log-likelihood's gradient ``by`` the tables, with the Dirichlet priors added.

        Gives those priors' log density, the gradient by the vector, and the information in each
        parameter if nothing were hidden. The diagonal of a gradient by rates is by the
        generator's own, which falls as a rate rises.
        """
        prior, gradients, information = 0.0, [], []
        for part, table, gradient in zip(self.parts, tables, by, strict=True):
            counts = table * gradient
            if isinstance(part, _Distributions):
                imagined = self.has_priors * part.counts
                prior += float(imagined[imagined > 0] @ np.log(table[imagined > 0]))
                counts += imagined
                expected = table * counts.sum(axis=-1, keepdims=True)
                information.append((expected * (1 - table))[part.free])
            else:
                expected = table * np.einsum("...ii->...i", gradient)[..., None]
                information.append(expected[part.free])
            gradients.append((counts - expected)[part.free])
        return prior, np.concatenate(gradients), np.concatenate(information)


def distances(size: int) -> Integers:
    """How many steps of the scale lie between any two conditions."""
    return np.abs(np.arange(size) - np.arange(size)[:, None])


def _shared(weights: Mask | Floats, total: float) -> Floats:
    """``total`` shared out over each row that has any weight."""
    sums = weights.sum(axis=-1, keepdims=True)
    return total * weights / np.where(sums > 0, sums, 1)
