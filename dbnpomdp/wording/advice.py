"""Advice: a table of facts for one component, and a list of work for many."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import timedelta
from itertools import groupby
from typing import TYPE_CHECKING

from dbnpomdp.cases.actions import Action, techniques_of
from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import probability, years
from dbnpomdp.records.dates import anniversary
from dbnpomdp.wording.collapse import collapse_alarm, collapse_now
from dbnpomdp.wording.components import AS_A_PRECAUTION, NO_REPAIR, likely_failed, needs_of
from dbnpomdp.wording.conditions import likely_conditions
from dbnpomdp.wording.lines import columns, paragraphs
from dbnpomdp.wording.work_list import TAKE_OUT, alarms_of, budget_of, work_blocks

if TYPE_CHECKING:
    from dbnpomdp.service.advice import Advice
    from dbnpomdp.service.condition import Condition, Remedy, YearRecord

_MOST_STEPS_LISTED = 6
_NO_COURSE = (
    "No course that is open in this case keeps the limit from here on, so none is offered. Below "
    f"is the safest for this year. {TAKE_OUT}"
)


def describe_advice(advice: Advice) -> str:
    case = advice.case
    title = f"{case.name}: year {advice.year}" + (f" of {case.horizon}" if case.horizon else "")
    if case.structure and (start := case.in_service):
        last_day = anniversary(start, advice.year + 1) - timedelta(days=1)
        title += f", from {anniversary(start, advice.year)} to {last_day}"
    first, collapse = collapse_alarm(advice.collapse), collapse_now(advice.collapse)
    if len(advice.plan.ids) > 1:
        body = [first, *alarms_of(advice), collapse, *work_blocks(advice)]
    else:
        condition = advice.condition
        has_no_course = advice.beyond_repair or (advice.choice and not advice.choice.policy)
        no_course = f" {_NO_COURSE}" * bool(has_no_course and not condition.is_likely_failed)
        alarm = (alarm_of(condition) + no_course).strip()
        facts = columns(facts_of(condition))
        body = [first, alarm, facts, collapse, budget_of(advice)]
        body += [_options(advice), _not_open(condition)]
    return paragraphs([title], *body, _course(advice), *advice.notes)


def alarm_of(condition: Condition) -> str:
    """What stands first: a failure, or a safety limit that is passed."""
    if condition.is_likely_failed:
        failed, repair = condition.now.failure_probability, condition.action.repair
        return likely_failed(condition.state.model, 0, failed, repair, condition.is_repair_logged)
    if (safety := condition.standing) is None or not safety.is_past:
        return ""
    texts = [
        "The component is past the safety limit. With no repair, its probability of failing in the "
        f"coming year is {probability(safety.figure)}, and the limit is "
        f"{probability(safety.limit)}."
    ]
    if enough := [_remedy(condition, one) for one in safety.remedies if one.suffices]:
        texts.append(f"What brings it back: {'; or '.join(enough)}.")
    if too_little := [_remedy(condition, one) for one in safety.remedies if not one.suffices]:
        texts.append(f"Not enough: {'; '.join(too_little)}.")
    if any(one.suffices and one.outcome for one in safety.remedies):
        texts.append("After an inspection, add its row to the log and ask again.")
    return " ".join(texts)


def _not_open(condition: Condition) -> str:
    if condition.is_over or condition.is_likely_failed or condition.is_repair_logged:
        return ""
    case = condition.state.model.case
    reasons = [f"{name} {needs_of(case, name)}" for name in condition.closed_repairs]
    return f"Not open now: {'; '.join(reasons)}." if reasons else ""


def _is_measured_again(condition: Condition, inspection: str | None) -> bool:
    """Whether this technique, used before any repair, would size a crack that it has found."""
    techniques = condition.state.model.case.inspections
    sizing = (name for name in techniques_of(inspection) if techniques[name].is_measurement)
    return any(condition.state.found(name)[0] for name in sizing)


def _remedy(condition: Condition, remedy: Remedy) -> str:
    if remedy.outcome is None:
        leaves = f" ({probability(remedy.figure)})" if remedy.figure else ""
        return f"a repair now with {remedy.action}{leaves}"
    shows = f'that shows "{remedy.outcome}" ({probability(remedy.figure)})'
    what = "a new measurement" if _is_measured_again(condition, remedy.action) else "an inspection"
    return f"{what} now with {remedy.action} {shows}"


def facts_of(condition: Condition) -> list[tuple[str, str]]:
    case, now = condition.state.model.case, condition.now
    inspections = condition.ahead("inspection")
    facts = [("This year", _this_year(condition)), ("Next inspection", _next_inspection(condition))]
    precautions = condition.precautions
    repairs = [(y, n + AS_A_PRECAUTION * (y in precautions)) for y, n in condition.ahead("repair")]
    if later := sorted([*inspections[1:], *repairs], key=lambda step: step[0]):
        facts.append((_outlook_in_words(case, condition.outlook), _schedule(later)))
    facts += _conditions(case, condition) if case.conditions else []
    facts += _failure(case, condition) if case.can_fail else []
    if not math.isnan(now.size_median):
        low, median, high = (_size(case, x) for x in (now.size_low, now.size_median, now.size_high))
        facts.append(("Likely size", f"{median} (90% range: {low} to {high})"))
    return facts


def _conditions(case: CaseData, condition: Condition) -> list[tuple[str, str]]:
    now = condition.now
    facts = [("Likely condition", likely_conditions(case, now.conditions))]
    if any(event.kind == "inspection" for event in now.events):
        facts.append(("  before this rating", likely_conditions(case, now.conditions_before)))
    if repair := condition.action.repair:
        after = now.conditions @ case.repairs[repair].leaves(len(now.conditions))
        facts.append(("  after the repair", likely_conditions(case, after)))
    return facts


def _failure(case: CaseData, condition: Condition) -> list[tuple[str, str]]:
    now, is_failed = condition.now, condition.is_likely_failed
    chance = _probability(now.failure_probability)
    if any(event.kind == "inspection" for event in now.events):
        chance += f" (before this year's findings: {_probability(now.failure_probability_before)})"
    if case.failure.noticed:
        chance = "none so far, as a failure would have been noticed"
    facts = [("Failure probability", chance)]
    if (annual := condition.annual_failure_probability) is not None and not is_failed:
        facts.append(("  in the coming year", f"{_probability(annual)}, without a repair"))
    if (safety := condition.standing) is not None:
        side = "past" if safety.is_past else "within"
        beside = f"{safety.figure:.3g}, {side} the limit of {safety.limit:.3g}"
        facts.append(("  at the year's end" if is_failed else "  given survival", beside))
    return facts


def _outlook_in_words(case: CaseData, outlook: Sequence[YearRecord]) -> str:
    """What the years ahead take for granted. A crack that was found will be found again."""
    events = [event for year in outlook for event in year.events if event.kind == "inspection"]
    if not events:
        return "Later"
    if case.conditions:
        return "Then, most likely"
    shows_damage = any(one.found or not case.inspections[one.action].pod for one in events)
    return "Then, at best" if shows_damage else "If nothing is found"


def _schedule(steps: list[tuple[int, str]]) -> str:
    runs = groupby(steps[:_MOST_STEPS_LISTED], key=lambda step: step[1])
    text = "; ".join(f"{name} in {years([year for year, _ in run])}" for name, run in runs)
    return text + (", and more later" if steps[_MOST_STEPS_LISTED:] else "")


def _this_year(condition: Condition) -> str:
    if condition.is_likely_failed and not condition.state.model.case.corrective_repairs:
        return f"take it out of service: {NO_REPAIR}"
    if condition.is_over and not condition.action.repair:
        return "nothing is left to decide: the plan's horizon is reached"
    text = _action(
        condition.action, condition.now.year, condition.now.year in condition.precautions
    )
    return text + " (the repair is in the log)" * condition.is_repair_logged


def _action(action: Action, year: int, is_precaution: bool = False) -> str:
    why = f",{AS_A_PRECAUTION}" * is_precaution
    parts = [f"repair now: {action.repair}{why}"] if action.repair else []
    parts += [f"book {action.inspection} for year {year + 1}"] if action.inspection else []
    return ", and ".join(parts) or "do nothing"


def _next_inspection(condition: Condition) -> str:
    if not (inspections := condition.ahead("inspection")):
        return f"none up to year {condition.outlook[-1].year}" if condition.outlook else "none"
    (year, name), start = inspections[0], condition.state.model.case.in_service
    text = f"{name} in year {year}" + (f", from {anniversary(start, year)}" if start else "")
    case = condition.state.model.case
    before = [condition.action.repair, *(r for when, r in condition.ahead("repair") if when < year)]
    is_same = not any(case.repairs[repair].changes_damage for repair in filter(None, before))
    return text + ", to measure it again" * (is_same and _is_measured_again(condition, name))


def _options(advice: Advice) -> list[str]:
    if len(advice.options) < 2 or advice.beyond_repair:
        return []
    costs = [_money(advice, option.cost) for option in advice.options]
    width, actions = max(map(len, costs)), advice.case.actions
    lines = [
        (
            f"  {_action(actions[option.action], advice.year)}",
            cost.rjust(width) + "  advised" * (not i),
        )
        for i, (option, cost) in enumerate(zip(advice.options, costs, strict=True))
    ]
    return [f"Expected remaining cost at most, in money of year {advice.year}:", *columns(lines)]


def _money(advice: Advice, amount: float) -> str:
    """With four digits for the advised option, and as many decimals for every other amount."""
    decimals = max(0, 4 - len(f"{advice.options[0].cost:.0f}"))
    return f"{amount:,.{decimals}f} {advice.case.cost_unit}".rstrip()


def _course(advice: Advice) -> str:
    if not advice.departure:
        return "The log follows the plan."
    text = f"The log has left the plan: {advice.departure}."
    if advice.lower is None:
        return f"{text} The advice allows for that."
    return (
        f"{text} So the case was solved again from what is known today. No plan can cost less "
        f"than {_money(advice, advice.lower)} from here on."
    )


def _probability(chance: float) -> str:
    if chance < 1e-9:  # no sample of paths resolves less
        return "below 1e-09"
    if chance >= 0.1:
        return f"{chance:.3g}"
    return f"{chance:.3g}, or 1 in {float(f'{1 / chance:.2g}'):,.0f}"


def _size(case: CaseData, size: float) -> str:
    is_failed = size >= (case.deterioration.critical_size or float("inf"))
    return "failed" if is_failed else f"{float(f'{size:.2g}'):g} {case.size_unit}".rstrip()
