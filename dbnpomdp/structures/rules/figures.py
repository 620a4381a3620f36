"""The figures that rules go by: what a failure would cost."""

from functools import cached_property

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import Beliefs
from dbnpomdp.structures.model import StructureModel


class Gauges:
    """Tables that all the rules for one model share."""

    def __init__(self, model: StructureModel) -> None:
        self.model = model

    @cached_property
    def own_costs(self) -> Floats:
        """``[step, component]``: what its failure costs by itself."""
        prices = self.model.prices
        return (prices.failure + prices.replacement)[:, self.model.kinds]

    @cached_property
    def stakes(self) -> Floats:
        """The same, with an even share of its group's cost."""
        stakes = self.own_costs.copy()
        for group in self.model.groups:
            stakes[:, group.members] += group.cost[:, None] / len(group.members)
        return stakes

    def risk(self, beliefs: Beliefs, annual: Floats) -> Floats:
        """For each life, that of the coming year. As in practice, groups count as independent."""
        before = beliefs.failure_probability()
        rise = annual * (1 - before)
        risk = np.einsum("lc,c->l", rise, self.own_costs[beliefs.step])
        for group in self.model.groups:
            added = group.failure_probability(before + rise) - group.failure_probability(before)
            risk += group.cost[beliefs.step] * added
        return risk
