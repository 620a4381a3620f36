"""What a plan does: on its likeliest course, while nothing is found, and after a finding."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from dbnpomdp.cases.actions import techniques_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import chance, dated, listed, percent, years
from dbnpomdp.wording.components import AS_A_PRECAUTION, NO_REPAIR, programme
from dbnpomdp.wording.conditions import before_any_rating

if TYPE_CHECKING:
    from dbnpomdp.planning.course import Course
    from dbnpomdp.planning.plan import Plan
    from dbnpomdp.planning.responses import Response
    from dbnpomdp.records.entries import Entry

NOT_COSTED = "The expected cost charges a failure once, and leaves out the repair after it."


def courses(plan: Plan) -> list[tuple[str, list[str]]]:
    """A heading and its sentences for the likeliest course, and for that with no finding."""
    if len(plan.failed_at_start) == len(plan.ids) and not plan.case.corrective_repairs:
        return [("From now on", [f"Take it out of service: {NO_REPAIR}."])]
    if plan.by_rating:
        return [("Up to the first rating", before_any_rating(plan.case, plan.by_rating))]
    likeliest, quiet = plan.likeliest_course, plan.course_with_no_finding
    if plan.case.conditions:
        return [("If each rating is the likeliest", _sentences(likeliest, "most likely"))]
    if plan.by_year and plan.by_year.has_demands:  # as in its figures by year
        return [(heading(quiet, "While nothing new is found"), _sentences(quiet, "at best"))]
    shown = [(heading(likeliest), _sentences(likeliest, "most likely"))]
    if len(plan.ids) == 1 and quiet.entries != likeliest.entries:
        shown.append((heading(quiet, "At best"), _sentences(quiet, "at best")))
    return shown


def while_quiet(had_finding: bool) -> str:
    return f"While nothing{' more' * had_finding} is found"


def if_quiet(case: CaseData) -> str:
    """What a look ahead takes for granted."""
    return "if each rating is the likeliest" if case.conditions else "if nothing new is found"


def heading(course: Course, with_findings: str = "The likeliest course") -> str:
    text = while_quiet(bool(course.had_finding.any())) if course.finds_nothing else with_findings
    if not any(entry.kind == "inspection" for entry in course.entries):
        return text
    return f"{text} (a chance of {chance(course.probability)})"


def _sentences(course: Course, how_likely: str) -> list[str]:
    model = course.model
    if len(model.ids) > 1:
        sentences = programme(model, course.visits())
    elif course.finds_nothing and not model.case.conditions:
        sentences = _by_action(course)
    else:
        sentences = [_by_year(course, one, how_likely) for one in course.entries]
    sentences = sentences or ["Do nothing: the plan makes no inspection and no repair."]
    if model.case.horizon is None:
        sentences.append(f"(The first {len(course.actions)} years are shown.)")
    return sentences


def _by_year(course: Course, entry: Entry, how_likely: str) -> str:
    if entry.kind == "repair":
        what = f"repair with {entry.action}" + AS_A_PRECAUTION * (entry in course.precautions)
    else:
        verb = "measure it again" if course.is_measured_again(entry) else "inspect"
        what = f'{verb} with {entry.action}, which {how_likely} shows "{entry.outcome}"'
    return f"{dated([entry.year], course.model.case.in_service).capitalize()}: {what}."


def _by_action(course: Course) -> list[str]:
    """A sentence for each technique and repair."""
    case, sentences, notes = course.model.case, [], []
    for verb, kind in (("Inspect", "inspection"), ("Repair", "repair")):
        due: dict[tuple[str, bool], list[int]] = {}
        for entry in (entry for entry in course.entries if entry.kind == kind):
            due.setdefault((entry.action, entry in course.precautions), []).append(entry.year)
        for (name, is_precaution), when in due.items():
            why = f",{AS_A_PRECAUTION}" * is_precaution
            sentences.append(f"{verb} with {name} in {dated(when, case.in_service)}{why}.")
            if kind == "inspection" and not (technique := case.inspections[name]).pod:
                best = f"under {technique.thresholds[0]:g} {case.size_unit}".rstrip()
                notes.append(f"For {name}, nothing found means a reading {best}.")
    return sentences + notes


def after_findings(plan: Plan) -> list[str]:
    """A sentence for each first finding and the response to it."""
    alike: dict[tuple[str, str], list[Response]] = {}
    for one in plan.responses:
        source = f" from {one.inspection}" * (len(plan.case.inspections) > 1)
        alike.setdefault((f'"{one.outcome}"{source}', _response(plan, one)), []).append(one)
    order = list(dict.fromkeys(finding for finding, _ in alike))
    return [
        f"{finding} in {years(one.year for one in some)} "
        f"({percent(sum(one.probability for one in some))}): {response}."
        for (finding, response), some in sorted(
            alike.items(), key=lambda row: order.index(row[0][0])
        )
    ]


def _response(plan: Plan, response: Response) -> str:
    def when(year: int) -> str:
        later = year - response.year
        return {0: "at once", 1: "a year later"}.get(later, f"{later} years later")

    action, step = response.action, response.action_step
    if response.is_likely_failed:
        if not (repairs := plan.case.corrective_repairs):
            return f"it is likely to have failed, and {NO_REPAIR}"
        repair = action.repair if action else repairs[0]
        return f"it is likely to have failed, so repair with {repair} at once"
    if action is None:
        return "no further action"
    parts = [f"repair with {action.repair} {when(step)}"] if action.repair else []
    if action.inspection:
        parts.append(f"{_looking(plan, response)} with {action.inspection} {when(step + 1)}")
    pairs = [(repair, f'"{outcome}"') for outcome, repair in response.repairs_after]
    return " and ".join(parts) + f", and {repairs_by_finding(pairs)}" * bool(pairs)


def repairs_by_finding(pairs: Iterable[tuple[str, str]]) -> str:
    """Of (repair, finding) pairs: "repair with grind if it shows A or B, or with weld if ..."."""
    shows: dict[str, list[str]] = {}
    for repair, finding in pairs:
        shows.setdefault(repair, []).append(finding)
    parts = (f"with {name} if it shows {listed(some, 'or')}" for name, some in shows.items())
    return f"repair {', or '.join(parts)}"


def _looking(plan: Plan, response: Response) -> str:
    """A crack that is known to be there is measured, and not looked for."""
    assert response.action is not None
    case, used = plan.case, response.action.inspections
    repair = case.repairs.get(response.action.repair or "")
    is_there = response.found_by and not (repair and repair.changes_damage)
    if not (is_there and (sizing := {n for n in used if case.inspections[n].is_measurement})):
        return "inspect"
    return "measure it" + " again" * bool(sizing.intersection(techniques_of(response.inspection)))


def first_finding(plan: Plan) -> str:
    """A plan from today may start with one."""
    return "a further finding" if plan.likeliest_course.had_finding.any() else "a first finding"


def mean_counts(plan: Plan) -> str | None:
    if not (counts := plan.expected_counts()):
        return None
    shown = {noun: f"{n:,.0f}" if n >= 10 else f"{n:.2g}" for noun, n in counts.items()}
    means = listed(f"{number} {noun}{'s' * (number != '1')}" for noun, number in shown.items())
    news = "Each rating" if plan.case.conditions else "A finding"
    return f"{news} changes what follows. On average, the plan needs {means}."
