"""The one rule for rounded probabilities, wherever they come in: diagrams, arrays and files.

A distribution is always rescaled to total 1. What else happens depends on how far it missed:

- up to 1e-5, nothing: six decimals miss by that much, and the ``.pomdp`` format allows it;
- up to 1e-3, a warning: the miss could be a failure probability that was left out;
- further, a refusal. So is an entry that is negative or not finite.

``checked_distributions`` applies the whole rule. A reader that words its own errors, or gathers
its warnings, takes the parts: ``find_fault`` (or ``find_miss``), and then ``rescaled``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from dbnpomdp.errors import InputError, warn

# The extra thousandth keeps a total such as 0.999 inside, whichever way its sum is rounded.
SILENT_MISS = 1.001e-5
LARGEST_MISS = 1.001e-3

# Dense, with a distribution along the last axis; or sparse, with one in each row.
Rows = TypeVar("Rows", NDArray[Any], sparse.csr_array)


@dataclass(frozen=True)
class Fault:
    """A distribution that cannot be taken in silence.

    ``row`` counts the distributions in C order. If one entry is to blame, ``column`` is its
    position and ``value`` the entry. Otherwise ``value`` is the total.
    """

    row: int
    value: float
    column: int | None = None

    @property
    def is_rounding(self) -> bool:
        """Whether the distribution is taken with a warning, rather than refused."""
        return self.column is None and abs(self.value - 1) <= LARGEST_MISS

    def message(self, subject: str, cure: str = "Change them so that they total 1.") -> str:
        """The warning or the refusal. ``subject`` is plural: "The probabilities of 'wear'"."""
        if self.column is not None:
            return f"{subject} include {self.value:g}. Give numbers from 0 to 1."
        if self.is_rounding:
            cure = (
                "They, and any like them, were scaled to total 1. Check that no small probability "
                "is missing, or give more digits."
            )
        return f"{subject} total {self.value:.8g}. {cure}"


def checked_distributions(
    rows: Rows, subject: Callable[[int], str], cure: str = "Change them so that they total 1."
) -> Rows:
    """A copy of ``rows`` in which each distribution totals 1, with at most one warning.

    ``subject(row)`` names a distribution, for ``Fault.message``. ``cure`` ends the refusal of a
    wrong total.

    >>> checked_distributions(np.array([[0.333333] * 3]), "The entries of row {}".format)
    array([[0.33333333, 0.33333333, 0.33333333]])
    """
    if fault := find_fault(rows):
        message = fault.message(subject(fault.row), cure)
        if not fault.is_rounding:
            raise InputError(message)
        warn(message)
    return rescaled(rows)


def find_fault(rows: Rows) -> Fault | None:
    """The first distribution to refuse, or else the first to warn of."""
    values = rows.data if isinstance(rows, sparse.csr_array) else rows.reshape(-1)
    wrong = np.flatnonzero(~((values >= 0) & (values < np.inf)))
    if not len(wrong):
        return find_miss(_totals(rows))
    entry = int(wrong[0])
    if isinstance(rows, sparse.csr_array):
        row, column = np.searchsorted(rows.indptr, entry, side="right") - 1, rows.indices[entry]
        return Fault(int(row), float(values[entry]), int(column))
    return Fault(entry // rows.shape[-1], float(values[entry]), entry % rows.shape[-1])


def find_miss(totals: ArrayLike) -> Fault | None:
    """As ``find_fault``, from the total of each distribution alone."""
    totals = np.asarray(totals, dtype=np.float64).reshape(-1)
    misses = np.abs(totals - 1)
    for allowed in (LARGEST_MISS, SILENT_MISS):
        if len(rows := np.flatnonzero(~(misses <= allowed))):
            return Fault(int(rows[0]), float(totals[rows[0]]))
    return None


def rescaled(rows: Rows) -> Rows:
    """A copy in double precision, with each distribution divided by its total."""
    totals = _totals(rows)
    if isinstance(rows, sparse.csr_array):
        values = rows.data / np.repeat(totals, np.diff(rows.indptr))
        return sparse.csr_array((values, rows.indices.copy(), rows.indptr.copy()), rows.shape)
    return rows / totals[..., None]


def _totals(rows: Rows) -> NDArray[np.float64]:
    with np.errstate(over="ignore"):  # an infinite total is refused like any other
        return np.asarray(rows.astype(np.float64, copy=False).sum(axis=-1))
