"""A rule at work on one batch of episodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dbnpomdp.pomdp.system import BatchPolicy, Beliefs, Codes, Flags, Indices, SystemModel, shielded
from dbnpomdp.pomdp.system.barring import due_waits
from dbnpomdp.solvers.systems.rules.figures import Figures
from dbnpomdp.solvers.systems.rules.rule import HeuristicRule
from dbnpomdp.solvers.systems.rules.worst_first import Ranking


class Needs:
    """The calls that one action needs, which may differ by component. Sets of calls are bits."""

    def __init__(self, model: SystemModel, action: int) -> None:
        own = model.campaigns_of[model.kinds, action]
        self.bits = own[:1] if (own == own[0]).all() else own

    def called(self, acting: Flags) -> Indices:
        """For each episode, the calls of the components that are ``acting``."""
        if len(self.bits) == 1:
            return acting.any(axis=1) * self.bits
        return np.bitwise_or.reduce(acting * self.bits, axis=1)

    def are_in(self, calls: Indices) -> Flags:
        """``[episode, 1 or component]``."""
        return self.bits & ~calls[:, None] == 0


class Wishes(NamedTuple):
    """By ``[episode, component]``: the ``inspections``, as actions, and where it would repair.

    Where its own repair is not admissible, it makes the usual one if it would ``otherwise``.
    """

    inspections: Codes
    repairs: Flags
    otherwise: Flags


class RuleRun:
    """A batch policy. It counts each component's detections in a row, from the latest on."""

    def __init__(self, rule: HeuristicRule, model: SystemModel) -> None:
        self.rule, self.model, actions = rule, model, model.actions
        self.inspection = actions.index(inspection=rule.inspection)
        self.lesser = actions.index(inspection=rule.lesser)
        self.repair = actions.index(repair=rule.repair)
        self.to_inspect, self.to_lesser, self.to_repair = (
            Needs(model, one) for one in (self.inspection, self.lesser, self.repair)
        )
        self.detections = np.zeros(0, dtype=np.int8)
        self.owed: Flags | bool = False
        self.ranking = Ranking(rule, model) if rule.worst_first else None
        own, corrective = actions.repair_of[self.repair], model.corrective
        self.is_always_admissible = model.admissible[..., own].all()
        is_open = model.campaigns.closed is None and not model.demands.exist
        is_sure = model.is_riskless[:, own].all() and self.is_always_admissible and is_open
        # Such a repair is made wherever a limit forces one, and leaves the shield nothing to add.
        self.keeps_limits = is_sure and (corrective is None or corrective.mends[:, own].all())

    def __call__(self, beliefs: Beliefs) -> Codes:
        figures = Figures(beliefs, self.rule)
        actions = self.chosen(beliefs, figures)
        needs_shield = self.repair and not self.keeps_limits and figures.is_forced.any()
        if not self.ranking:
            return shielded(beliefs, actions, bool(needs_shield))
        levels = self.ranking.levels(beliefs)
        return shielded(beliefs, self.ranking.with_repairs(beliefs, levels, actions), ranks=levels)

    def chosen(self, beliefs: Beliefs, figures: Figures) -> Codes:
        """The actions, before the shield."""
        if not self.detections.size:
            self.detections = self._found_before(beliefs).astype(np.int8)
        inspections, repairs, otherwise = self.wishes(figures)
        actions = inspections.copy()
        if repairs.any():
            actions[repairs] = self._repairs(beliefs, repairs, otherwise[repairs], actions[repairs])
        if self.rule.early and self.model.demands.surveys:
            self._bring_surveys_forward(beliefs, actions)
        return actions

    def wishes(self, figures: Figures) -> Wishes:
        rule, is_forced = self.rule, figures.is_forced
        nowhere = np.zeros_like(is_forced)
        if self.ranking:  # which adds its repairs afterwards
            repairs = again = nowhere
        elif rule.repair_above is None:
            repairs = self.detections >= rule.detections
            again = (self.detections > 0) & ~repairs
        else:
            repairs, again = figures.risks(rule.surcharge) > rule.repair_above, nowhere
        is_held, inspecting, lesser = self._is_held(figures), nowhere, nowhere
        if figures.later:
            inspecting, lesser = self._by_shares(figures, is_held, repairs)
        elif is_held.any():
            inspecting = is_held[:, None] & self._chosen(figures)
        forced = self.to_repair.called(is_forced)
        if figures.due is not None:
            now, soon = figures.due
            calls = -is_held.astype(np.int32) | self.to_inspect.called(now) | forced
            inspecting = inspecting | now & ~is_forced | soon & self.to_inspect.are_in(calls)
        if (closed := self.model.campaigns.closed) is not None:
            inspecting = inspecting | self.owed
            self.owed = inspecting & ~self.to_inspect.are_in(~closed[figures.step, None])
        if rule.wait:
            calls = figures.held | forced | self.to_inspect.called(inspecting)
            repairs = repairs & self.to_repair.are_in(calls)
            again = again & self.to_inspect.are_in(calls)
        inspections = ((inspecting | again) * self.inspection).astype(np.int16)
        if rule.lesser:
            inspections[lesser & (inspections == 0)] = self.lesser
        # The last step's inspection would come too late for any repair.
        inspections *= figures.step + 1 < self.model.horizon
        otherwise = repairs = repairs | is_forced if self.repair else nowhere
        if rule.otherwise_above:
            is_at_risk = figures.risks(rule.surcharge) > rule.otherwise_above
            otherwise = repairs & (is_forced | is_at_risk)
        return Wishes(inspections, repairs, otherwise)

    def _by_shares(self, figures: Figures, is_held: Flags, repairs: Flags) -> tuple[Flags, Flags]:
        """Where the shares of the limit call for the technique, and where for the lesser one."""
        rule, limit, importance = self.rule, self.model.demands.limit, self.model.importance
        assert limit is not None
        assert rule.allowance is not None
        parts = np.where(importance > 0, np.abs(importance) ** rule.power, 0)
        shares = rule.allowance * limit.limit / limit.margin * parts / (parts.sum() or 1)
        # Another look would not help what is known to be cracked, or to have failed.
        is_open = ~(repairs | figures.is_likely_failed)
        next_step, last_step = (one * is_open for one in figures.later)
        now, soon = (importance * one > shares for one in (next_step, last_step))
        is_lesser = np.zeros_like(soon)
        if rule.lesser:
            is_lesser = importance * (last_step - figures.lying) <= shares
        if rule.near is not None:
            is_held = figures.limited_sum(next_step) * limit.margin > rule.near * limit.limit
        if rule.is_timed:
            soon &= is_held[:, None]
        else:
            calls = self.to_inspect.called(now & ~is_lesser)
            calls |= self.to_lesser.called(now & is_lesser)
            # Where only the better technique's campaign is held, that takes them in.
            is_lesser &= self.to_lesser.are_in(calls)
            soon &= self.to_inspect.are_in(calls) | is_lesser
        return soon & ~is_lesser, soon & is_lesser

    def _repairs(
        self, beliefs: Beliefs, wanted: Flags, otherwise: Flags, old: Codes
    ) -> Codes | int:
        """The actions of the components for which a repair is ``wanted``."""
        model, own = self.model, self.model.actions.repair_of[self.repair]
        if model.corrective is None or self.is_always_admissible:
            return self.repair
        admissible = beliefs.by_block(model.admissible)[wanted]
        usual = model.corrective.usual[model.kinds[np.nonzero(wanted)[1]]] * otherwise
        chosen = np.where(admissible[:, own], own, usual * admissible[np.arange(len(usual)), usual])
        return np.where(chosen > 0, model.actions.of_repair[chosen], old).astype(np.int16)

    def _bring_surveys_forward(self, beliefs: Beliefs, actions: Codes) -> None:
        """Those that are due soon join any campaign that is held for surveys or other work."""
        model, surveys = self.model, self.model.demands.surveys
        assert surveys is not None
        last = model.horizon if surveys.last is None else surveys.last
        now, soon = (
            beliefs.waited + n >= due_waits(model, beliefs.step + n)[model.kinds]
            for n in (0, max(min(self.rule.early, last - beliefs.step), 0))
        )
        for survey, makes in enumerate(surveys.makes.T):
            joins = model.actions.includes & makes[:, None]
            joined = np.where(joins.any(axis=0), joins.argmax(axis=0), np.arange(len(makes)))[
                actions
            ]
            calls = beliefs.calls(np.where(now[..., survey], joined, actions)) | beliefs.held
            is_free = model.campaigns_of[model.kinds, joined] & ~calls[:, None] == 0
            np.copyto(actions, joined, "unsafe", soon[..., survey] & is_free)

    def observe(self, actions: Codes, findings: Codes) -> None:
        """Any technique's finding counts, also if the shield chose it."""
        if self.ranking:
            self.ranking.observe(actions, findings)
            return
        own, touched = self.model.actions, np.flatnonzero(actions | findings)
        action, finding = actions.take(touched), findings.take(touched)
        is_found = (
            own.grades[action, np.minimum(finding, own.grades.shape[1] - 1)] >= self.rule.grade
        )
        # Only a repair, or a look with the rule's own technique, clears a detection.
        stands = (
            (finding == 0) & (own.repair_of[action] == 0) & ~own.includes[action, self.inspection]
        )
        before = self.detections.take(touched)
        self.detections.put(touched, np.where(is_found, np.minimum(before + 1, 2), before * stands))

    def _found_before(self, beliefs: Beliefs) -> Flags:
        """The last step's detections, and under demands any finding that still allows a repair."""
        model, grades = self.model, self.model.actions.grades[self.inspection]
        is_found = grades[np.minimum(beliefs.findings, len(grades) - 1)] >= self.rule.grade
        if model.demands.exist and not self.is_always_admissible:
            at_first = [chain.first_block for chain in model.chains]
            needs_finding = ~model.admissible[np.arange(len(at_first)), at_first][:, None]
            is_found |= beliefs.by_block(model.admissible & needs_finding).any(axis=2)
        return is_found

    def _is_held(self, figures: Figures) -> Flags:
        """For each episode, whether the step has a campaign of the rule's own."""
        rule, end = self.rule, figures.step + 1
        is_open = (rule.first or rule.every or 1) <= end <= (rule.until or end)
        if is_open and rule.threshold is not None:
            return figures.system_risk(rule.surcharge) > rule.threshold
        is_due = rule.every and (end - (rule.first or 0)) % rule.every == 0
        return np.full(len(figures.hazards), bool(is_open and is_due))

    def _chosen(self, figures: Figures) -> Flags:
        rule, chosen = self.rule, np.ones(figures.hazards.shape, dtype=bool)
        if rule.above is not None:
            chosen = figures.risks(rule.surcharge) > rule.above
        if rule.worst is not None and rule.worst < len(self.model):
            scores = figures.risks(rule.surcharge) if rule.rank == "risk" else figures.failed
            others = np.argpartition(-scores, rule.worst - 1, axis=1)[:, rule.worst :]
            np.put_along_axis(chosen, others, False, axis=1)
        return chosen


class RecordedRun(RuleRun):
    """It keeps its steps. To hold another rule against them costs far less than to simulate it."""

    def __init__(self, rule: HeuristicRule, model: SystemModel) -> None:
        super().__init__(rule, model)
        self._decided: list[tuple[Figures, Wishes]] = []
        self._seen: list[tuple[Codes, Codes]] = []

    def wishes(self, figures: Figures) -> Wishes:
        if not self._decided:
            self._at_first, self._has_findings = (
                self.detections.copy(),
                bool(figures.findings.any()),
            )
        self._decided.append((figures, super().wishes(figures)))
        return self._decided[-1][1]

    def observe(self, actions: Codes, findings: Codes) -> None:
        super().observe(actions, findings)
        self._seen.append((actions, findings))

    def is_also_that_of(self, rule: HeuristicRule) -> bool:
        """Whether that rule would have done the same, in every step of every episode so far."""
        terms = ["inspection", "repair", "early"] + ["lookahead", "share"] * self.model.limits.exist
        terms += ["lookahead"] * (rule.allowance is not None) + ["grade"] * self._has_findings
        if rule.worst_first or self.ranking:
            return rule == self.rule
        if (rule.allowance is None) != (self.rule.allowance is None):
            return False
        if any(getattr(rule, name) != getattr(self.rule, name) for name in terms):
            return False
        other = RuleRun(rule, self.model)
        other.detections = self._at_first.copy()
        for (figures, own), seen in zip(self._decided, self._seen, strict=True):
            if not all(map(np.array_equal, other.wishes(figures), own)):
                return False
            other.observe(*seen)
        return True


# Each batch of episodes gets a policy of its own, as a rule remembers what it has seen.
NewPolicy = Callable[[], BatchPolicy]
