"""The decision chart of a case: its tree of findings, and the words for inspections and repairs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NO_ACTION, Action
from dbnpomdp.cases.data import CaseData
from dbnpomdp.maintenance import Plan
from dbnpomdp.phrases import listed, percent
from dbnpomdp.phrases import years as in_years
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.state import ComponentState, CorrectivePolicy
from dbnpomdp.planning.course import measures_again
from dbnpomdp.plots.arguments import component_plan, policy_to_show, years_to_show
from dbnpomdp.plots.following import Year, follow_policy
from dbnpomdp.plots.lanes import Branch, Chart, Lane, Mark, choose_lanes
from dbnpomdp.plots.marks import mark_style, outcome_in_words
from dbnpomdp.plots.words import wrap
from dbnpomdp.pomdp import Belief, DecisionRule
from dbnpomdp.records.unrepaired import has_finding_after, has_findings
from dbnpomdp.solvers import Solution
from dbnpomdp.wording.components import AS_A_PRECAUTION
from dbnpomdp.wording.course import while_quiet

# A line ends once fewer than this share of the lives that began it would still be on it.
_RAREST_LINE = 1e-3


@dataclass(frozen=True)
class Lanes:
    """The trunk, and below each lane its branches, latest first, so that no two lines cross.

    ``left_out_below`` is None when every branch is there. With ``goes_on``, the life lasts
    longer than ``years``. With ``had_finding``, one awaits repair at the start.
    """

    rows: tuple[Lane, ...]
    years: int
    goes_on: bool
    left_out_below: float | None
    quiet_outcomes: tuple[str, ...]
    notices_failure: bool
    had_finding: bool

    @property
    def first_year(self) -> int:
        return self.rows[0].year

    def way_to(self, row: int) -> list[Lane]:
        """The branches taken from the trunk to a row."""
        lane = self.rows[row]
        return [] if lane.parent is None else [*self.way_to(lane.parent), lane]

    def reading(self) -> str:
        """How to read the chart, for someone who has only the chart."""
        sentences = [f"The chart stops in year {self.years}."] if self.goes_on else []
        if self.quiet_outcomes:
            quiet = listed((f"“{outcome}”" for outcome in self.quiet_outcomes), "or")
            sentences.append(f"Stay on a line while its inspections give {quiet}.")
        if any(lane.end is not None for lane in self.rows):
            again = any(mark.is_measured_again for lane in self.rows for mark in lane.marks)
            example = ", as when a known crack is measured again" * again
            sentences.append(f"A line ends where a finding is all but certain{example}.")
        if len(self.rows) > 1:
            sentences.append(
                "After any other finding, go down to its branch. A percentage is the probability "
                f"of reaching that branch, counted from year {self.first_year}."
            )
        if self.left_out_below is not None:
            sentences.append(
                f"A finding with no branch is rarer than {percent(self.left_out_below)}, but may "
                "still call for action: ask “dbnpomdp advise”."
            )
        if self.notices_failure:
            sentences.append("After a failure and its replacement, ask “dbnpomdp advise”.")
        return " ".join(sentences)


def lanes_of(
    plan: Plan,
    rule: DecisionRule | Solution | None = None,
    min_probability: float | None = None,
    years: int | None = None,
) -> Lanes:
    """The lanes to draw. By default: each first finding, and as many later ones as fit a page."""
    plan = component_plan(plan)
    policy = policy_to_show(plan, rule)
    tree = _Tree(plan.model, policy, years_to_show(plan, years))
    start, is_failed = plan.pomdp.initial_belief(), bool(plan.failed_at_start)
    had = bool(has_findings(plan.model, plan.model.log)[0])
    trunk = Branch(plan.first_year, (), 1.0, start, is_likely_failed=is_failed, has_finding=had)
    lanes, rare = choose_lanes(tree.follow, trunk, min_probability)
    used = sorted({m.name for lane in lanes for m in lane.marks if m.kind == "inspection"})
    quiet = dict.fromkeys(
        outcome_in_words(plan.case, name, plan.case.outcomes_of(name)[0]) for name in used
    )
    goes_on = tree.years != plan.case.horizon
    noticed = plan.case.failure.noticed
    return Lanes(lanes, tree.years, goes_on, rare, tuple(quiet), noticed, had)


@dataclass(frozen=True)
class _Tree:
    """The plan's tree of findings."""

    model: CaseModel
    policy: DecisionRule
    years: int

    def follow(self, branch: Branch) -> Branch:
        reach, has_finding = branch.probability, branch.has_finding
        for year in follow_policy(self.model, self.policy, branch.belief, self.years):
            is_rare = reach * year.taken.probability < _RAREST_LINE * branch.probability
            ends = year.found or (is_rare and year.action.inspection is not None)
            branch.marks += self._marks(year, has_finding)
            if repair := year.action.repair:
                has_finding = has_finding_after(self.model.case, has_finding, "repair", repair)
            branch.branches += self._branches(year, reach, not branch.findings, ends, has_finding)
            if ends:
                branch.end = year.taken.belief.step
                break
            reach *= year.taken.probability
        return branch

    def _marks(self, year: Year, has_finding: bool) -> Iterator[Mark]:
        model, now, (_, inspection, repair) = self.model, year.belief.step, year.action
        if repair:
            is_called_for = has_finding or model.is_likely_failed(year.belief)
            yield Mark(now, "repair", repair, is_precaution=not is_called_for)
        if inspection:
            code = np.array([model.code(inspection, repair)], dtype=np.int16)
            again = measures_again(ComponentState(model, year.belief), code)[0]
            yield Mark(now + 1, "inspection", inspection, is_measured_again=bool(again))

    def _branches(
        self, year: Year, reach: float, is_on_trunk: bool, ends: bool, had_finding: bool
    ) -> list[Branch]:
        """A branch for each finding, but one for all that a renewal wipes out at once.

        Where the line ``ends``, finding nothing is a branch too.
        """
        case, inspection = self.model.case, year.action.inspection
        if inspection is None:
            return []
        quiet = case.outcomes_of(inspection)[0]
        passed_over = (FAILURE,) if ends else (quiet, FAILURE)
        findings = [one for one in year.outcomes if one.observation not in passed_over]
        branches: dict[object, Branch] = {}
        for one in findings:
            action = self._action_at(one.belief)
            # What stays through a renewal is still told by the finding before it.
            renews = action.repair and case.repairs[action.repair].renews
            renews = renews and action.repair not in case.reaches
            renews = renews and not case.deterioration.persistent_keys
            is_failed = self.model.is_likely_failed(one.belief)
            is_first = is_on_trunk and one.observation != quiet
            branch = branches.setdefault(
                (action, is_failed) if renews else one.observation,
                Branch(one.belief.step, (), 0.0, one.belief, is_first, action.repair, is_failed),
            )
            branch.has_finding |= had_finding or one.observation != quiet
            branch.findings += (str(one.observation),)
            branch.names += (outcome_in_words(case, inspection, branch.findings[-1]),)
            branch.probability += reach * one.probability
        return list(branches.values())

    def _action_at(self, belief: Belief) -> Action:
        if belief.step == self.model.case.horizon and not isinstance(self.policy, CorrectivePolicy):
            return Action(NO_ACTION)
        return self.model.action(self.policy.action(belief))  # type: ignore[arg-type]


def case_chart(case: CaseData, lanes: Lanes) -> Chart:
    used = sorted({(mark.kind, mark.name) for lane in lanes.rows for mark in lane.marks})
    return Chart(
        lanes.rows,
        range(lanes.first_year, lanes.years + 1),
        "Time in service (years)",
        [_label(lane, lanes) for lane in lanes.rows],
        {(kind, name): (mark_style(case, kind, name), f"{kind}: {name}") for kind, name in used},
        "a finding here, too rare to draw, means repair",
        lanes.reading(),
    )


def _label(lane: Lane, lanes: Lanes) -> tuple[str, str]:
    """The finding in bold, and after it its probability and the next thing to do."""
    if lane.parent is None and lane.is_likely_failed:
        return "Likely to have failed", _corrective(lane)
    if lane.parent is None:
        early = [mark.year for mark in lane.marks if mark.is_precaution]
        remark = wrap(f"→ repair in {in_years(early)},{AS_A_PRECAUTION}", 60) if early else ""
        return while_quiet(
            lanes.had_finding
        ), remark if lane.marks else "no inspection and no repair"
    if lane.is_likely_failed:
        answer = f"likely to have failed: {_corrective(lane)}"
    elif not lane.marks:
        answer = "no action" + f" by {lanes.years}" * lanes.goes_on
    elif (first := lane.marks[0]).kind == "repair":
        answer = first.name + (" at once" if first.year == lane.year else f" in {first.year}")
    else:
        answer = f"{'measure again' if first.is_measured_again else 'inspect'} in {first.year}"
    return wrap(f"Year {lane.year}: {lane.in_words}", 40), wrap(
        f"({percent(lane.probability)}) → {answer}", 50
    )


def _corrective(lane: Lane) -> str:
    return f"{lane.repair_at_once} at once" if lane.repair_at_once else "not repaired"
