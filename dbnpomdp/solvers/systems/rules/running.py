"""A rule at work on one batch of episodes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dbnpomdp.pomdp.system import BatchPolicy, Beliefs, Codes, Flags, SystemModel, shielded
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.solvers.systems.due_inspections import Due, due_inspections
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule


class Figures:
    """All that a rule reads from the beliefs of a step, by ``[episode, component]`` or episode.

    What is ``due`` under a limit is for this rule's ``ahead`` and ``share``.
    """

    def __init__(self, beliefs: Beliefs, rule: HeuristicRule) -> None:
        model, self.step = beliefs.model, beliefs.step
        self.model, self.findings, self.is_held = model, beliefs.findings, (beliefs.held > 0)
        self.failed, self.hazards = beliefs.hazards(beliefs.rows.summary, beliefs.row_of)
        self.is_forced = self.hazards * beliefs.margins() > model.limit_of
        self.due: Due | None = None
        if model.limits.exist and rule.inspection:
            self.due = due_inspections(beliefs, rule.lookahead, rule.share)

    @cached_property
    def risks(self) -> Floats:
        """A component's risk counts an even share of its group's cost."""
        model = self.model
        sizes = np.array([*(len(group.members) for group in model.groups), 1])[model.group_of]
        own = model.failure_costs[self.step, model.kinds]
        return self.hazards * (own + model.group_costs[self.step] / sizes)

    @cached_property
    def system_risk(self) -> Floats:
        """That of the coming step. As is usual in practice, members count as independent."""
        model, failing = self.model, self.hazards * (1 - self.failed)
        risk = np.einsum("lc,c->l", failing, model.failure_costs[self.step, model.kinds])
        for group in model.groups:
            risk += group.cost[self.step] * group.failing(self.failed, self.failed + failing)
        return risk


class RuleRun:
    """A batch policy. It counts each component's detections in a row, from the latest on.

    Where its repair is not admissible, it makes the usual corrective one, if that is.
    """

    def __init__(self, rule: HeuristicRule, model: SystemModel) -> None:
        self.rule, self.model = rule, model
        self.inspection = model.actions.index(inspection=rule.inspection)
        self.repair = model.actions.index(repair=rule.repair)
        self.outcomes = model.actions.inspections.get(rule.inspection or "", 0)
        self.detections = np.zeros(0, dtype=np.int8)
        own, corrective = model.actions.repair_of[self.repair], model.corrective
        is_sure = model.is_riskless[:, own].all() and model.admissible[..., own].all()
        # Such a repair is made wherever a limit forces one, and leaves the shield nothing to add.
        self.keeps_limits = is_sure and (corrective is None or corrective.mends[:, own].all())

    def __call__(self, beliefs: Beliefs) -> Codes:
        figures = Figures(beliefs, self.rule)
        inspecting, repairs = self.wishes(figures)
        actions = (inspecting * self.inspection).astype(np.int16)
        if repairs.any():
            actions[repairs] = self._repairs(beliefs, repairs, actions[repairs])
        needs_shield = self.repair and not self.keeps_limits and figures.is_forced.any()
        return shielded(beliefs, actions, bool(needs_shield))

    def wishes(self, figures: Figures) -> tuple[Flags, Flags]:
        """Where it would inspect, and where it would repair."""
        rule, is_forced = self.rule, figures.is_forced
        if not self.detections.size:
            self.detections = self._is_found(figures.findings).astype(np.int8)
        is_held, inspecting = self._is_held(figures), np.zeros(is_forced.shape, dtype=bool)
        if is_held.any():
            inspecting = is_held[:, None] & self._chosen(figures)
        is_one_campaign = self.model.campaigns.count == 1
        if figures.due is not None:
            now, soon = figures.due
            is_held = is_held | (now | is_forced if is_one_campaign else now).any(axis=1)
            inspecting |= now & ~is_forced | soon & is_held[:, None]
        if rule.repair_above is None:
            repairs = self.detections >= rule.detections
            again = (self.detections > 0) & ~repairs
        else:
            repairs, again = figures.risks > rule.repair_above, np.zeros_like(is_forced)
        if rule.wait:
            can_repair = can_inspect = (inspecting | is_forced).any(axis=1, keepdims=True)
            if not is_one_campaign:
                can_repair = (figures.is_held | is_forced.any(axis=1))[:, None]
                can_inspect = inspecting.any(axis=1, keepdims=True)
            repairs, again = repairs & can_repair, again & can_inspect
        # The last step's inspection would come too late for any repair.
        is_late, nowhere = figures.step + 1 >= self.model.horizon, np.zeros_like(is_forced)
        return (
            nowhere if is_late else inspecting | again,
            repairs | is_forced if self.repair else nowhere,
        )

    def _repairs(self, beliefs: Beliefs, wanted: Flags, otherwise: Codes) -> Codes | int:
        """The actions of the components for which a repair is ``wanted``."""
        model, own = self.model, self.model.actions.repair_of[self.repair]
        if model.corrective is None or model.admissible[..., own].all():
            return self.repair
        admissible = beliefs.by_block(model.admissible)[wanted]
        usual = model.corrective.usual[model.kinds[np.nonzero(wanted)[1]]]
        chosen = np.where(admissible[:, own], own, usual * admissible[np.arange(len(usual)), usual])
        plain = np.unique(model.actions.repair_of, return_index=True)[1]
        return np.where(chosen > 0, plain[chosen], otherwise).astype(np.int16)

    def observe(self, actions: Codes, findings: Codes) -> None:
        is_found = self._is_found(findings)
        is_untouched = (actions == 0) & (findings == 0)
        counted = np.minimum(self.detections + 1, 2) * ((actions == self.inspection) & is_found)
        self.detections = self.detections * is_untouched + counted

    def _is_found(self, findings: Codes) -> Flags:
        # Past the inspection's outcomes lies a noticed failure, which brings a new part.
        return (findings >= self.rule.grade) & (findings < self.outcomes)

    def _is_held(self, figures: Figures) -> Flags:
        """For each episode, whether the step has a campaign of the rule's own."""
        rule, end = self.rule, figures.step + 1
        is_open = (rule.first or rule.every or 1) <= end <= (rule.until or end)
        if is_open and rule.threshold is not None:
            return figures.system_risk > rule.threshold
        is_due = rule.every and (end - (rule.first or 0)) % rule.every == 0
        return np.full(len(figures.hazards), bool(is_open and is_due))

    def _chosen(self, figures: Figures) -> Flags:
        rule, shape = self.rule, figures.hazards.shape
        chosen = np.ones(shape, dtype=bool) if rule.above is None else figures.risks > rule.above
        if rule.worst is not None and rule.worst < len(self.model):
            scores = figures.risks if rule.rank == "risk" else figures.failed
            others = np.argpartition(-scores, rule.worst - 1, axis=1)[:, rule.worst :]
            np.put_along_axis(chosen, others, False, axis=1)
        return chosen


class RecordedRun(RuleRun):
    """It keeps its steps. To hold another rule against them costs far less than to simulate it."""

    def __init__(self, rule: HeuristicRule, model: SystemModel) -> None:
        super().__init__(rule, model)
        self._decided: list[tuple[Figures, tuple[Flags, Flags]]] = []
        self._seen: list[tuple[Codes, Codes]] = []

    def wishes(self, figures: Figures) -> tuple[Flags, Flags]:
        self._decided.append((figures, super().wishes(figures)))
        return self._decided[-1][1]

    def observe(self, actions: Codes, findings: Codes) -> None:
        super().observe(actions, findings)
        self._seen.append((actions, findings))

    def is_also_that_of(self, rule: HeuristicRule) -> bool:
        """Whether that rule would have done the same, in every step of every episode so far."""
        terms = ["inspection", "repair"] + ["lookahead", "share"] * self.model.limits.exist
        if any(getattr(rule, name) != getattr(self.rule, name) for name in terms):
            return False
        other = RuleRun(rule, self.model)
        for (figures, own), seen in zip(self._decided, self._seen, strict=True):
            if not all(map(np.array_equal, other.wishes(figures), own)):
                return False
            other.observe(*seen)
        return True


# Each batch of episodes gets a policy of its own, as a rule remembers what it has seen.
NewPolicy = Callable[[], BatchPolicy]
