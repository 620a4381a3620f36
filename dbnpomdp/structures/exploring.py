"""A policy that strays a little, so that its lives meet levels that it would not lead to.

An outlook knows nothing of a level that no life met. Like components then all act in one step, or
none does, as none can tell what the others' work would change.
"""

from dataclasses import dataclass

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import Beliefs, Codes
from dbnpomdp.structures.chain import Indices
from dbnpomdp.structures.decision import Decision
from dbnpomdp.structures.lives import Year
from dbnpomdp.structures.policy import BiddingPolicy


@dataclass(frozen=True, eq=False)
class Exploring:
    """In each life and step, looks seem cheaper or dearer by about this ``share`` of their cost."""

    policy: BiddingPolicy
    share: float
    rng: np.random.Generator

    def __call__(self, beliefs: Beliefs) -> Codes:
        return self.decide(beliefs).actions

    def decide(self, beliefs: Beliefs) -> Decision:
        costs = beliefs.model.prices.inspection[beliefs.step].mean(axis=0)
        whims = np.outer(self.rng.standard_normal(len(beliefs)), self.share * costs)
        return self.policy.decide(beliefs, whims.astype(np.float32))

    def luck(self, year: Year, decision: Decision, factor: Indices) -> Floats:
        """None is taken out: these lives are only counted."""
        return np.zeros(len(factor))
