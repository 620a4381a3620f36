"""All that a rule reads from the beliefs of a step."""

from functools import cached_property

import numpy as np

from dbnpomdp.pomdp.system import FAILED, Beliefs, Flags
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.due_inspections import Due, due_inspections
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule


class Figures:
    """By ``[episode, component]``, or by episode.

    What is ``due`` under a component's own limit is for this rule's ``ahead`` and ``share``. For a
    rule with an allowance, ``later`` has the probability of lying failed at the end of the next
    step, and of the last that it looks ahead to.
    """

    def __init__(self, beliefs: Beliefs, rule: HeuristicRule) -> None:
        model, self.step = beliefs.model, beliefs.step
        self.model, self.findings, self.held = model, beliefs.findings, beliefs.held
        self.failed, self.hazards = beliefs.hazards(beliefs.rows.summary, beliefs.row_of)
        self.is_forced = self.hazards * beliefs.margins() > model.limit_of
        self.due: Due | None = None
        if model.limits.exist and rule.inspection:
            self.due = due_inspections(beliefs, rule.lookahead, rule.share)
        self.later: list[Floats] = []
        left = rule.lookahead if model.is_endless else model.horizon - 1 - self.step
        if rule.allowance is not None and model.has_system_limit and left:
            self.later = beliefs.failed_ahead(1, min(rule.lookahead, left))

    @cached_property
    def lying(self) -> Floats:
        """The probability of lying failed at this step's end."""
        return self.failed + self.hazards * (1 - self.failed)

    @cached_property
    def is_likely_failed(self) -> Flags:
        corrective = self.model.corrective
        return self.failed > (corrective.probability if corrective else np.inf)

    def risks(self, surcharge: float | None) -> Floats:
        """A component's risk counts an even share of its group's cost."""
        if not surcharge:
            return self._risks
        return self._risks + self.lying * (surcharge * self.model.importance)

    def system_risk(self, surcharge: float | None) -> Floats:
        """That of the coming step. As is usual in practice, members count as independent."""
        if not surcharge or not self.model.demands.limit:
            return self._system_risk
        return self._system_risk + surcharge * self.limited_sum(self.lying)

    def limited_sum(self, lying: Floats) -> Floats:
        """What a ``SystemLimit`` binds, for independent components that lie failed so."""
        model, limit = self.model, self.model.demands.limit
        assert limit is not None
        groups = zip(model.groups, limit.group_weights, strict=True)
        total = np.einsum("lc,c->l", lying, limit.weights[model.kinds])
        return total + sum(weight * group.expected(lying) for group, weight in groups if weight)

    @cached_property
    def _risks(self) -> Floats:
        model = self.model
        sizes = np.array([*(len(group.members) for group in model.groups), 1])[model.group_of]
        own = model.failure_costs[self.step, model.kinds]
        risks = self.hazards * (own + model.group_costs[self.step] / sizes)
        return risks + self._of_the_failed if model.demands.limit else risks

    @cached_property
    def _system_risk(self) -> Floats:
        model, failing = self.model, self.hazards * (1 - self.failed)
        risk = np.einsum("lc,c->l", failing, model.failure_costs[self.step, model.kinds])
        for group in model.groups:
            risk += group.cost[self.step] * group.failing(self.failed, self.failed + failing)
        return risk + self._of_the_failed.sum(axis=1) if model.demands.limit else risk

    @property
    def _of_the_failed(self) -> Floats:
        """What may have failed unseen keeps the system at risk."""
        return self.failed * self.model.own_prices[self.step, self.model.kinds, 0, 1 + FAILED]
