"""What a finding tells of the common factor z, beyond what it tells of the hidden state.

A chain takes a finding to be independent of z, given the class. But a class is cut by whole paths,
so those of its cracks that are large early grow slowly later, and have a milder load. On a chain
alone, detections and misses both tell about a tenth too much of z. The findings that a plan starts
from are therefore corrected: within each state, the mean of z moves as it does among the paths.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from dbnpomdp.cases.data import CaseData
from dbnpomdp.learning.classes import ClassTables
from dbnpomdp.learning.tables import NetworkTables, scaled
from dbnpomdp.planning.measurements import ways_in_bins
from dbnpomdp.planning.structure.readings import HiddenStates
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.records.entries import Entry

# A thousand such shifts together would move a risk by about a percent.
_NEGLIGIBLE = 1e-5
# A state that all but fixes z is shifted less, as a grid of z has nothing in between.
_LEAST_VARIANCE, _LARGEST_EXPONENT = 0.05, 30.0
_TINY = 1e-300


class FactorShifts(NamedTuple):
    """One finding's ``likelihood[from, to]``, and its ``covariance`` with z within each state."""

    likelihood: sparse.csr_array
    covariance: sparse.csr_array

    @classmethod
    def of(
        cls, case: CaseData, tables: NetworkTables | None, entry: Entry, age: int, is_found: bool
    ) -> Self | None:
        """None if the tables know nothing of it."""
        technique = case.inspections[entry.action]
        if not isinstance(tables, ClassTables):
            return None
        if (both := tables.with_factor_at(min(age, tables.ages - 1), technique)) is None:
            return None
        assert entry.outcome is not None
        by_bin = ways_in_bins(tables, technique, entry.outcome)
        by_bin = np.dstack([by_bin, np.ones(by_bin.shape[:2])])
        plain, weighted = (np.moveaxis(one.by_level(by_bin, technique)[0], -1, 0) for one in both)
        hidden, pair = HiddenStates(case, tables), (plain, weighted - weighted[-1] * plain)
        ways = (hidden.weighing(entry.action, hidden.by_state(n[:-1]), is_found) for n in pair)
        return cls(*(one if one.ndim == 2 else sparse.diags_array(one).tocsr() for one in ways))

    def correction(self, before: Floats, after: Floats, points: Floats) -> Floats | None:
        """``[state, z]``: a further likelihood, or None if it would change nothing.

        ``before[state]`` and ``after[state, z]`` are the component's beliefs on its own evidence.
        This is exponential tilting, which shifts a normal distribution and keeps its variance. It
        leaves the probability of each state as it is.
        """
        shifts = before @ self.covariance / np.maximum(before @ self.likelihood, _TINY)
        if after.sum(axis=1) @ abs(shifts) < _NEGLIGIBLE:
            return None
        given = scaled(after + _TINY)
        deviations = points - (given @ points)[:, None]
        variances = np.maximum((given * deviations**2).sum(axis=1), _LEAST_VARIANCE)
        ratios = np.exp(((shifts / variances)[:, None] * deviations).clip(max=_LARGEST_EXPONENT))
        return ratios / (given * ratios).sum(axis=1, keepdims=True)
