"""The figures that rules go by: what a failure would cost, and how near each limit is."""

from functools import cached_property

import numpy as np

from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.structures.beliefs import AGE, CHAIN, Beliefs, given_survival
from dbnpomdp.structures.chain import NONE, Chain
from dbnpomdp.structures.model import StructureModel


class Gauges:
    """Tables that all the rules for one model share."""

    def __init__(self, model: StructureModel) -> None:
        self.model = model
        self._tables: dict[int, np.ndarray] = {}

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

    def annual_ahead(self, beliefs: Beliefs, annual: Floats, years: list[int]) -> list[Floats]:
        """The ``annual`` probabilities so many years on, with no action.

        They rise as they would on each component's own findings.
        """
        now = self._on_own_findings(beliefs, 0)
        news = np.divide(annual, now, out=np.ones_like(now), where=now > 0)
        return [news * self._on_own_findings(beliefs, ahead) for ahead in years]

    def _on_own_findings(self, beliefs: Beliefs, ahead: int) -> Floats:
        labels, marginal = beliefs.rows.labels[: beliefs.count], beliefs.rows.marginal
        table = self._table(ahead)[labels[:, CHAIN], labels[:, AGE]]
        failed, rise = np.einsum("rks,rs->kr", table, marginal[: beliefs.count].astype(np.float32))
        return given_survival(rise, failed).astype(np.float64)[beliefs.row_of]

    def _table(self, ahead: int) -> np.ndarray:
        """``[chain, age, failed or failing, state]``, so many years on."""
        if ahead not in self._tables:
            model = self.model
            shape = (len(model.chains), model.horizon + 1, 2, model.kernel.width)
            table = np.zeros(shape, dtype=np.float32)
            for own, chain in zip(table, model.chains, strict=True):
                own[..., : len(chain.first)] = _years_on(chain, ahead)
            self._tables[ahead] = table
        return self._tables[ahead]


def _years_on(chain: Chain, ahead: int) -> Floats:
    table, states = np.stack([chain.failed, chain.rise], axis=1), len(chain.first)
    growth = {n: chain.matrix(n)[:states, :states] for n in set(chain.growth.tolist()) - {NONE}}
    for _ in range(ahead):
        table = np.concatenate([table[1:], table[-1:]])
        for age, number in enumerate(chain.growth.tolist() if growth else ()):
            table[age] = (growth[number] @ table[age].T).T
    return table
