"""The families of rules that a case allows, each a grid of schedules by responses."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise
from typing import Any, TypeVar

import numpy as np

from dbnpomdp.cases.actions import Repair
from dbnpomdp.cases.yearly import typical
from dbnpomdp.planning.component.model import CaseModel
from dbnpomdp.planning.component.rules.rule import THRESHOLDS, Rule, outcomes_allowing
from dbnpomdp.pomdp.simulation import steps_to_fade

Settings = Mapping[str, Any]
T = TypeVar("T")

CODES_RULE = "the codes' rule"
# Thresholds are round numbers, which can be written into a procedure.
_FINE = (1, 1.1, 1.3, 1.5, 1.7, 2, 2.3, 2.6, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9)
_COARSE = (1, 1.5, 2, 3, 4, 5, 7)
_MOST_INTERVALS = 40
_MOST_CUTS = 5
_MOST_SIZES = 20
# An endless life is looked at until its discount has fallen to this.
_WEIGHT_OF_LAST_YEAR = 0.05


@dataclass(frozen=True, eq=False)
class Family:
    """Rules of one kind: any of ``schedules`` with any of ``responses``, as keywords of Rule."""

    model: CaseModel
    name: str
    schedules: Sequence[Settings]
    responses: Sequence[Settings]

    def rule(self, schedule: int, response: int) -> Rule:
        return Rule(self.model, **self.schedules[schedule], **self.responses[response])


def families(model: CaseModel) -> list[Family]:
    """Every family that the case has the inspections and repairs for; doing nothing is first."""
    now = model.first_year
    end = model.pomdp.horizon or now + steps_to_fade(model.pomdp.discount, _WEIGHT_OF_LAST_YEAR)
    failure, hazard, size = _left_alone(model, end - now).T
    at_thresholds = {
        "failure probability": _by_failure_probability(model, failure.max()),
        "expected size": _by_expected_size(model, size[0]),
        "expected condition": _by_expected_condition(model),
    }
    if model.limit is not None:
        at_thresholds["repair at the limit"] = [{}] * bool(_of_any_size(model))
    blind = [response for responses in at_thresholds.values() for response in responses]
    found = [Family(model, "repair without inspecting", [{}], blind)]
    # What is found in the last two years comes too late to act on, but a limit binds to the end,
    # and a rating may call for a repair that lowers the final cost.
    too_late = 2 if model.limit is None and not model.case.conditions else 1
    until = model.pomdp.horizon and max(now + 1, model.pomdp.horizon - too_late)
    if model.limit is not None:
        found = [*(_codes_rule(model, name, until) for name in model.case.inspections), *found]
    after = _after_ratings if model.case.conditions else _after_findings
    for name in model.case.inspections:
        timings = {
            "at intervals": _intervals(now, until or end),
            "at a threshold": _annual_probabilities(model, name, hazard.max()),
        }
        for timing, settings in timings.items():
            schedules = [{"inspection": name, "until": until, **one} for one in settings]
            for trigger, responses in (after(model, name) | at_thresholds).items():
                found.append(Family(model, f"{name} {timing}, {trigger}", schedules, responses))
    found = [_feasible(_within_limit(family)) for family in found if family.schedules]
    found = [family for family in found if family.responses]
    return [Family(model, "do nothing", [{}], [{}]), *found]


def spread(values: Sequence[T], count: int) -> list[T]:
    """At most ``count`` of the values, from the middles of equal stretches."""
    places = (np.arange(count) + 0.5) * len(values) / count
    return [values[place] for place in np.unique(places.astype(int))]


def _codes_rule(model: CaseModel, inspection: str, until: int | None) -> Family:
    """Inspect just before the limit is passed, and repair what is found."""
    name = CODES_RULE + (f", with {inspection}" if len(model.case.inspections) > 1 else "")
    schedule = {"inspection": inspection, "until": until, "annual_probability": model.limit}
    responses = _after_findings(model, inspection)
    return Family(model, name, [schedule], responses["one detection"] + responses["by outcome"])


def _within_limit(family: Family) -> Family:
    """Under a limit, each rule also repairs in any year in which it would pass it."""
    if family.model.limit is None:
        return family
    responses = [
        {**response, "at_limit": repair}
        for repair in _of_any_size(family.model)
        for response in family.responses
        if response.get("repair") == repair or not response.keys() & set(THRESHOLDS)
    ]
    return replace(family, responses=responses)


def _feasible(family: Family) -> Family:
    """With no inspection there is no finding, which some repairs need."""
    if "inspection" in family.schedules[0]:
        return family
    waiting = {name for name, one in family.model.case.repairs.items() if one.needs_finding}
    responses = [r for r in family.responses if not waiting & {r.get("repair"), r.get("at_limit")}]
    return replace(family, responses=responses)


def _of_any_size(model: CaseModel) -> dict[str, Repair]:
    """The repairs that need no reading, which a threshold or a limit can call for."""
    return {name: one for name, one in model.case.repairs.items() if one.up_to is None}


def _left_alone(model: CaseModel, years: int) -> np.ndarray:
    """The failure probability, annual failure probability and expected size in each year."""
    belief, rows = model.pomdp.initial_belief(), []
    for _ in range(years):
        gauges = (model.failure_probability, model.annual_failure_probability, model.expected_size)
        rows.append([gauge(belief) for gauge in gauges])
        outcomes = model.pomdp.outcomes(belief, model.case.action())
        belief = max(outcomes, key=lambda outcome: outcome.probability).belief
    return np.array(rows)


def _intervals(now: int, end: int) -> list[Settings]:
    """The first inspection comes after one interval, or a year sooner, as in the paper.

    A component that is not new may as well be inspected at once.
    """
    years = end - now
    lengths: Sequence[int] = range(1, years + 1)
    if years > _MOST_INTERVALS:
        lengths = np.unique(np.geomspace(1, years, _MOST_INTERVALS).round()).astype(int).tolist()
    waits = {n: sorted({n - 1, n, 1 if now else n} - {0}) for n in lengths}
    return [{"every": n, "first": now + wait} for n in lengths for wait in waits[n]]


def _annual_probabilities(model: CaseModel, inspection: str, highest: float) -> list[Settings]:
    """The best lies near the probability at which a year's risk equals an inspection's cost."""
    if not model.case.can_fail:
        return []
    highest = min(highest, model.limit or highest)
    lowest = _balance(model, typical(model.case.inspections[inspection].cost), highest) / 30
    thresholds = _round_numbers(lowest, min(highest, 0.9), _FINE)
    if model.limit is not None and model.limit not in thresholds:
        thresholds.append(model.limit)
    return [{"annual_probability": p} for p in thresholds]


def _by_failure_probability(model: CaseModel, in_a_life: float) -> list[Settings]:
    if model.case.failure.noticed or not model.case.can_fail:
        return []
    return [
        {"repair": name, "failure_probability": p}
        for name, repair in _of_any_size(model).items()
        for p in _round_numbers(_balance(model, typical(repair.cost), in_a_life) / 30, 0.9, _COARSE)
    ]


def _by_expected_size(model: CaseModel, when_new: float) -> list[Settings]:
    if model.case.conditions:
        return []
    critical = float(model.edges[-2])
    sizes = np.geomspace(max(when_new, critical / 100), critical, _MOST_SIZES + 1)[1:]
    return [
        {"repair": repair, "expected_size": size}
        for repair in _of_any_size(model)
        for size in sorted({float(f"{size:.2g}") for size in sizes})
    ]


def _by_expected_condition(model: CaseModel) -> list[Settings]:
    if not (count := len(model.case.conditions or ())):
        return []
    means = spread(np.arange(11, 10 * count).tolist(), 2 * _MOST_SIZES)
    return [{"repair": r, "expected_condition": m / 10} for r in model.case.repairs for m in means]


def _after_ratings(model: CaseModel, inspection: str) -> dict[str, list[Settings]]:
    """An owner's rules: repair at some rating or worse, and perhaps more dearly at a worse one."""
    case, outcomes = model.case, model.case.inspections[inspection].outcomes
    repairs = sorted(case.repairs, key=lambda name: typical(case.repairs[name].cost))
    tables = [dict.fromkeys(outcomes[cut:], r) for r in repairs for cut in range(1, len(outcomes))]
    graded = _two_repairs(outcomes, dict.fromkeys(repairs, len(outcomes)))
    return {
        "repair from a rating": [{"on_outcome": table} for table in tables],
        "two repairs by rating": [{"on_outcome": table} for table in graded],
        "a confirmed rating": [{"on_outcome": table, "detections": 2} for table in tables],
    }


def _after_findings(model: CaseModel, inspection: str) -> dict[str, list[Settings]]:
    """A finding that a response leaves out is only watched. The worst one never is."""
    case, technique = model.case, model.case.inspections[inspection]
    repairs = sorted(case.repairs, key=lambda name: typical(case.repairs[name].cost))
    outcomes, whole = technique.outcomes, [r for r in repairs if r in _of_any_size(model)]
    cuts = range(1, len(outcomes))
    one_repair = [dict.fromkeys(outcomes[cut:], repair) for repair in whole for cut in cuts]
    ends = {r: max(outcomes_allowing(case, inspection, r), default=0) + 1 for r in repairs}
    graded = [*one_repair, *_two_repairs(outcomes, ends)] if len(outcomes) > 2 else []
    # A crack that stays found needs no confirming, though its size may.
    is_sure = case.stays_found(inspection) and not technique.false_alarm
    doubtful = [table for table in one_repair if not (is_sure and outcomes[1] in table)]
    return {
        "one detection": [{"repair": repair} for repair in whole],
        "two detections": [{"on_outcome": table, "detections": 2} for table in doubtful],
        "by outcome": [{"on_outcome": table} for table in graded],
    }


def _two_repairs(outcomes: Sequence[str], ends: Mapping[str, int]) -> Iterator[dict[str, str]]:
    """A cheaper repair for the lesser findings, and a dearer one for the worse.

    ``ends`` has the repairs from the cheapest, each with the first outcome beyond its reach.
    """
    for pair in combinations(ends, 2):
        reach, is_whole = ends[pair[0]], ends[pair[1]] == len(outcomes)
        places = {*spread(range(1, len(outcomes)), _MOST_CUTS), reach} - {len(outcomes)}
        for cuts in combinations(sorted(p for p in places if is_whole and p <= reach), 2):
            stretches = pairwise([*cuts, len(outcomes)])
            yield {
                outcome: repair
                for repair, (start, stop) in zip(pair, stretches, strict=True)
                for outcome in outcomes[start:stop]
            }


def _balance(model: CaseModel, cost: float, highest: float) -> float:
    """The probability whose risk equals ``cost``, kept within four decades below ``highest``."""
    failure = typical(model.case.failure.cost)
    return float(np.clip(cost / failure if failure else highest, highest * 1e-4, highest))


def _round_numbers(low: float, high: float, mantissas: Sequence[float]) -> list[float]:
    if low <= 0:
        return []
    decades = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    numbers = (float(f"{mantissa}e{decade}") for decade in decades for mantissa in mantissas)
    return [number for number in numbers if low <= number <= high]
