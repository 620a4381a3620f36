"""Learning a component's tables, and tying them to the common factor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dbnpomdp.cases.data import CaseData
from dbnpomdp.cases.members import structure_of
from dbnpomdp.learning.scores import shift_of
from dbnpomdp.learning.spec import LATENT_EDGES
from dbnpomdp.learning.tables import NetworkTables
from dbnpomdp.planning.component.compiling import learn_tables
from dbnpomdp.pomdp.system import CommonFactor
from dbnpomdp.pomdp.tables import Floats

# A quarter of the paths doubles the error of each component's risk, to about a percent.
_CHAINS_IN_FULL, _LEAST_SHARE_OF_PATHS = 24, 0.25


@dataclass(frozen=True, eq=False)
class Correlation:
    """The common factor, and its correlation with the score of each key of any component."""

    factor: CommonFactor
    loadings: dict[str, float]

    @classmethod
    def of(cls, case: CaseData, components: int) -> Self:
        """One Gaussian factor z stands for those of all the correlated keys.

        It is their sum of unit length that tells most of failure: each weighs as the root of its
        correlation times its mean score among failures. Common variation at right angles to z is
        taken for independent, and only the check on continuous damage keeps it.
        """
        correlated = structure_of(case).correlated if components > 1 else {}
        physics = case.deterioration.physics
        roots = np.sqrt(list(correlated.values()))
        severity = np.ones(len(roots))
        if physics and correlated:
            severity = shift_of(physics, case.horizon or 0, list(correlated))
        shares = roots * (severity if severity.any() else 1)
        loadings = roots * shares / (np.linalg.norm(shares) or 1)
        factor = CommonFactor.for_correlation(float(loadings @ loadings))
        return cls(factor, dict(zip(correlated, loadings.tolist(), strict=True)))

    @property
    def total(self) -> float:
        return sum(loading**2 for loading in self.loadings.values())

    def first(self, tables: NetworkTables, initial: Floats) -> Floats:
        """``[state, z]``: a component in year 0, which is ``initial[K, damage]`` on average."""
        shares, factor = initial.ravel(), self.factor
        if not self.loadings:
            return shares[:, None]
        if tables.latent_joint is None:
            return factor.ranked(shares, self.total)
        joint = tables.latent_joint.reshape(len(shares), -1)
        return factor.fitted(joint @ self.latent_weights(tables), shares)

    def latent_weights(self, tables: NetworkTables) -> Floats:
        """``[bin, z]``: P(bin | z) / P(bin), for the latent variable, or one bin without it."""
        if tables.latent_joint is None:
            return np.ones((1, 1))
        shares = tables.latent_joint.sum(axis=(0, 1))[:, None]
        bins = self.factor.in_bins(np.r_[-np.inf, LATENT_EDGES, np.inf], self.total)
        return np.divide(bins, shares, out=np.zeros(bins.shape), where=shares > 0)

    def level_ratios(self, case: CaseData, shares: Floats) -> Floats:
        """``[level, 1 or z]``: P(level | z) / P(level), for the levels of the persistent keys."""
        physics, shares = case.deterioration.physics, shares + 1e-30
        assert physics is not None
        keys = physics.persistent_keys
        severity = shift_of(physics, case.chosen_network.oldest_age or 0, keys)
        severity = severity if severity.any() else np.ones(len(keys))
        loading = (
            severity @ [self.loadings.get(key, 0.0) for key in keys] / np.linalg.norm(severity)
        )
        if not loading:
            return np.ones((len(shares), 1))
        order = slice(None, None, 1 if loading > 0 else -1)
        return self.factor.ranked(shares[order], float(loading) ** 2)[order] / shares[:, None]


def with_fewer_paths(case: CaseData, chains: int) -> CaseData:
    """Where there are many chains, their sampling errors average out in the structure's cost."""
    usual = case.chosen_network.samples
    if case.network.samples is not None or usual is None or chains <= _CHAINS_IN_FULL:
        return case
    samples = round(usual * max(_CHAINS_IN_FULL / chains, _LEAST_SHARE_OF_PATHS))
    return case.with_choices({**case.chosen_network.to_dict(), "samples": samples})


def learn_component(
    case: CaseData, correlation: Correlation, threads: int, reweighted_key: str | None = None
) -> NetworkTables:
    loadings = correlation.loadings if case.deterioration.physics else None
    return learn_tables(case, threads, latent_loadings=loadings, reweighted_key=reweighted_key)
