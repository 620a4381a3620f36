"""Advice in an engineer's words."""

import textwrap
from itertools import groupby

from dbnpomdp.cases.actions import NO_ACTION
from dbnpomdp.cases.data import CaseData
from dbnpomdp.phrases import years
from dbnpomdp.service.advice import Recommendation
from dbnpomdp.service.dates import anniversary

_WIDTH = 88
_MOST_STEPS_LISTED = 6


def describe_advice(advice: Recommendation) -> str:
    case = advice.case
    title = f"{case.name}: year {advice.year}" + (f" of {case.horizon}" if case.horizon else "")
    blocks = [title, _table(_facts(advice))]
    if len(advice.options) > 1:
        blocks.append(_options(advice))
    blocks += [textwrap.fill(text, _WIDTH) for text in (_course(advice), *advice.notes)]
    return "\n\n".join(blocks)


def _facts(advice: Recommendation) -> list[tuple[str, str]]:
    case, now = advice.case, advice.history[-1]
    chance = _probability(now.failure_probability)
    if any(event.kind == "inspection" for event in now.events):
        chance += f" (before this year's findings: {_probability(now.failure_probability_before)})"
    if case.failure.noticed:
        chance = "none so far, as a failure would have been noticed"
    low, median, high = (_size(case, x) for x in (now.size_low, now.size_median, now.size_high))
    facts = [
        ("This year", _this_year(advice)),
        ("Next inspection", _next_inspection(advice)),
        ("Failure probability", chance),
        ("Likely size", f"{median} (90% range: {low} to {high})"),
    ]
    if advice.annual_failure_probability is not None:
        annual = f"{_probability(advice.annual_failure_probability)}, without a repair"
        facts.insert(3, ("  in the coming year", annual))
    is_measured = any(case.inspections[name].is_measurement for _, name in advice.inspections)
    repairs = [(r.year, e.action) for r in advice.outlook for e in r.events if e.kind == "repair"]
    if later := sorted([*advice.inspections[1:], *repairs], key=lambda step: step[0]):
        label = "Then, at the best" if is_measured else "If nothing is found"
        facts.insert(2, (label, _schedule(later)))
    return facts


def _schedule(steps: list[tuple[int, str]]) -> str:
    runs = groupby(steps[:_MOST_STEPS_LISTED], key=lambda step: step[1])
    text = "; ".join(f"{name} in {years([year for year, _ in run])}" for name, run in runs)
    return text + (", and more later" if steps[_MOST_STEPS_LISTED:] else "")


def _this_year(advice: Recommendation) -> str:
    if advice.year == advice.case.horizon:
        return "nothing is left to decide: the plan's horizon is reached"
    is_logged = any(event.kind == "repair" for event in advice.history[-1].events)
    return _action(advice, advice.action) + (" (the repair is in the log)" if is_logged else "")


def _action(advice: Recommendation, name: str) -> str:
    if name == NO_ACTION:
        return "do nothing"
    action = advice.case.actions[name]
    parts = [f"repair now: {action.repair}"] if action.repair else []
    parts += [f"book {action.inspection} for year {advice.year + 1}"] if action.inspection else []
    return ", and ".join(parts)


def _next_inspection(advice: Recommendation) -> str:
    if not advice.inspections:
        return f"none up to year {advice.outlook[-1].year}" if advice.outlook else "none"
    (year, name), start = advice.inspections[0], advice.case.in_service
    return f"{name} in year {year}" + (f", from {anniversary(start, year)}" if start else "")


def _options(advice: Recommendation) -> str:
    costs = [_money(advice, option.cost) for option in advice.options]
    width = max(map(len, costs))
    lines = [
        (f"  {_action(advice, option.action)}", cost.rjust(width) + ("" if i else "  advised"))
        for i, (option, cost) in enumerate(zip(advice.options, costs, strict=True))
    ]
    return f"Expected remaining cost at most, in money of year {advice.year}:\n{_table(lines)}"


def _money(advice: Recommendation, amount: float) -> str:
    """With four digits for the advised option, and as many decimals for every other amount."""
    decimals = max(0, 4 - len(f"{advice.options[0].cost:.0f}"))
    return f"{amount:,.{decimals}f} {advice.case.cost_unit}".rstrip()


def _course(advice: Recommendation) -> str:
    if not advice.departure:
        return "The log follows the plan."
    text = f"The log has left the plan: {advice.departure}."
    if advice.lower is None:
        return text
    return (
        f"{text} So the case was solved again from what is known today. No plan can cost less "
        f"than {_money(advice, advice.lower)} from here on."
    )


def _probability(probability: float) -> str:
    if not 1e-12 < probability < 0.1:
        return f"{probability:.3g}"
    return f"{probability:.3g}, or 1 in {float(f'{1 / probability:.2g}'):,.0f}"


def _size(case: CaseData, size: float) -> str:
    is_failed = size >= (case.deterioration.critical_size or float("inf"))
    return "failed" if is_failed else f"{float(f'{size:.2g}'):g} {case.size_unit}".rstrip()


def _table(lines: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in lines)
    return "\n".join(f"{label.ljust(width)}   {text}" for label, text in lines)
