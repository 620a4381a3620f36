"""A rule in an engineer's words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.phrases import listed
from dbnpomdp.pomdp import Evaluation
from dbnpomdp.wording.components import mends_failures

if TYPE_CHECKING:
    from dbnpomdp.planning.component.rules.rule import Rule


def describe_rule(rule: Rule) -> str:
    if not (surveys := rule.model.case.surveys):
        return _without_surveys(rule)
    follow_up = f", and follow up a finding with {rule.inspection} a year later" * rule.follows_up
    own = _without_surveys(rule).replace("Never inspect", "Make no other inspection", 1)
    return f"Hold each survey ({listed(surveys)}) when it falls due{follow_up}. {own}"


def _without_surveys(rule: Rule) -> str:
    at_limit = f"({rule.at_limit}) whenever the safety limit would otherwise be passed"
    at_limit += f"{_waiting(rule, rule.at_limit)}." if rule.at_limit else ""
    if rule.repair is None and not rule.on_outcome and rule.at_limit:
        return f"{_schedule(rule)}. Repair {at_limit}"
    if rule.inspection is None and rule.repair is None:
        comma = "," * mends_failures(rule.model.case)
        return f"Never inspect{comma} and {_never(rule).lower()}."
    response = _response(rule) + (f", and {at_limit}" if rule.at_limit else ".")
    return f"{_schedule(rule)}. {response}{_watched(rule)}"


def _never(rule: Rule) -> str:
    is_repaired = mends_failures(rule.model.case)
    return "Repair only what is likely to have failed" if is_repaired else "Never repair"


def _waiting(rule: Rule, repair: str) -> str:
    return ", once there has been a finding" * rule.model.case.repairs[repair].needs_finding


def _watched(rule: Rule) -> str:
    case, responses = rule.model.case, rule.repairs_by_outcome
    if not responses or not case.stays_found(str(rule.inspection)):
        return ""
    left = [
        one for one in case.inspections[str(rule.inspection)].outcomes[1:] if one not in responses
    ]
    return f" A finding of {_findings(rule, left)} is only watched." if left else ""


def _schedule(rule: Rule) -> str:
    if rule.inspection is None:
        return "Never inspect"
    until = f", up to year {rule.until}" if rule.until else ""
    if rule.every is None:
        return (
            f"Inspect ({rule.inspection}) just before the annual failure probability passes "
            f"{rule.annual_probability:.4g}{until}"
        )
    first = rule.first or rule.every
    if rule.until and first <= rule.until < first + rule.every:
        return f"Inspect ({rule.inspection}) once, in year {first}"
    interval = "year" if rule.every == 1 else f"{rule.every} years"
    return f"Inspect ({rule.inspection}) every {interval} from year {first}{until}"


def _response(rule: Rule) -> str:
    limits = []
    if rule.failure_probability:
        limits.append(f"the failure probability passes {rule.failure_probability:g}")
    if rule.expected_size:
        unit = rule.model.case.size_unit
        limits.append(f"the expected size passes {rule.expected_size:g} {unit}".rstrip())
    if rule.expected_condition and (names := rule.model.case.conditions):
        scale = f"on a scale from 1 for '{names[0]}' to {len(names)} for '{names[-1]}'"
        limits.append(f"the expected condition passes {rule.expected_condition:g}, {scale}")
    if limits:
        return (
            f"Repair ({rule.repair}) when {' or '.join(limits)}{_waiting(rule, str(rule.repair))}"
        )
    responses = rule.repairs_by_outcome
    if not responses:
        return _never(rule)
    parts = [
        f"({repair}) after {_findings(rule, [o for o, r in responses.items() if r == repair])}"
        for repair in dict.fromkeys(responses.values())
    ]
    if rule.detections == 1:
        return f"Repair {', and '.join(parts)}"
    again = "the next year" if rule.detections == 2 else f"each of {rule.detections - 1} more years"
    return f"Repair {', and '.join(parts)}, if an inspection in {again} confirms it"


def _findings(rule: Rule, outcomes: list[str]) -> str:
    every = list(rule.model.case.inspections[str(rule.inspection)].outcomes)
    if outcomes == every[1:] and not rule.model.case.conditions:
        return "a detection"
    if len(outcomes) > 1 and outcomes == every[-len(outcomes) :]:
        return f"'{outcomes[0]}' or worse"
    return " or ".join(f"'{outcome}'" for outcome in outcomes)


def describe_winner(rule: Rule, evaluation: Evaluation, idle: Evaluation) -> str:
    """``idle`` is that of doing nothing, which may hold the repair of what has failed."""
    own, least = (one.action_probabilities[:, 1:].sum(axis=0) for one in (evaluation, idle))
    if (rule.inspection or rule.repair or rule.at_limit) and np.allclose(own, least, atol=0):
        usual = "the surveys alone" if rule.model.case.surveys else "doing nothing"
        return f"No rule of this family does better than {usual}."
    return describe_rule(rule)
