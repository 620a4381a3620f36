"""Where each component starts, if not where its chain does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system.chain import Chain
from dbnpomdp.pomdp.system.pool import Indices, within
from dbnpomdp.pomdp.tables import Floats


class Starts(NamedTuple):
    """Component i has the start ``of[i]``. So components of one kind may start apart.

    By start, ``ages`` are those in step 0, below zero for a part that comes later. ``blocks`` and
    ``beliefs[start][state, z]`` are of the component's chain. Each column of a belief sums to the
    probability, given z, of what is known of its past: to 1 if that is nothing.
    """

    of: Indices
    ages: Indices
    blocks: Indices
    beliefs: tuple[Floats, ...]

    def fits(self, chains: Sequence[Chain], chain_of: Indices) -> bool:
        """Whether stored arrays agree with the chain of each component: the kernels trust them."""
        count = len(self.beliefs)
        return (
            (self.of.shape, self.ages.shape, self.blocks.shape) == (chain_of.shape, *[(count,)] * 2)
            and within(self.of, 0, count)
            and all(
                self.beliefs[start].shape == chains[chain].initial.shape
                and 0 <= self.blocks[start] < chains[chain].blocks
                for start, chain in np.unique(np.column_stack([self.of, chain_of]), axis=0)
            )
        )
