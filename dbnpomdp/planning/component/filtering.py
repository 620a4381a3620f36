"""Bayes' rule for a finding that is taken by itself, as a log's is, and not at a step's end."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.errors import ImpossibleObservationError, InputError, suggest
from dbnpomdp.planning.component.findings import RECORD, RESULT
from dbnpomdp.planning.component.surveys import counter_of
from dbnpomdp.planning.component.tabulating import DETECTABILITY
from dbnpomdp.planning.measurements import reading_likelihoods
from dbnpomdp.pomdp import Belief
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.records.state import cure_for_the_impossible

if TYPE_CHECKING:
    from dbnpomdp.planning.component.model import CaseModel


def is_found(model: "CaseModel", block: int, inspection: str) -> Mask:
    """For each hidden state, whether this technique has truly detected the damage."""
    return np.asarray(model.codes(block, model.findings.found.get(inspection, "")) == 1)


def likelihood_of(model: "CaseModel", block: int, inspection: str, finding: str | float) -> Floats:
    missed, detected, again = _by_way(model, block, inspection, finding)
    return np.where(is_found(model, block, inspection), again, missed + detected)


def observed(model: "CaseModel", belief: Belief, inspection: str, finding: str | float) -> Belief:
    missed, detected, again = belief.probabilities * _by_way(
        model, belief.block, inspection, finding
    )
    was_found = is_found(model, belief.block, inspection)
    if model.findings.found.get(inspection) in model.pomdp.hidden.names:
        mass = np.where(was_found, again, missed)
        mass[was_found] += detected[~was_found]
    else:
        mass = np.where(was_found, again, missed + detected)
    if not mass.sum() > np.finfo(float).tiny:
        raise ImpossibleObservationError(
            f"The model gives no probability to {finding!r} from {inspection!r} in year "
            f"{belief.step}. {cure_for_the_impossible(model.case)}"
        )
    block = _block_after(model, belief.block, inspection, finding)
    return Belief(mass / mass.sum(), block, belief.step, belief.trail, spaces=belief.spaces)


def _by_way(model: "CaseModel", block: int, inspection: str, finding: str | float) -> Floats:
    """``[way, hidden state]``."""
    if inspection not in model.case.inspections:
        raise InputError(
            f"The case has no {inspection!r}. {suggest(inspection, model.case.inspections)}"
        )
    technique = model.case.inspections[inspection]
    if technique.is_measurement and not isinstance(finding, str) and math.isfinite(finding):
        table = reading_likelihoods(model.tables, technique, float(finding))
        if len(model.findings.results) > 1:
            # The block of a result holds only the states in which its range can be read.
            outcome = technique.outcomes.index(technique.outcome_of(float(finding)))
            table = table * (model.outcome_likelihoods[inspection][..., outcome] > 0)
    elif finding in technique.outcomes:
        table = model.outcome_likelihoods[inspection][..., technique.outcomes.index(finding)]
    else:
        cure = suggest(finding, technique.outcomes)
        raise InputError(f"{inspection!r} has no outcome {finding!r}. {cure}")
    levels = model.codes(block, DETECTABILITY) if table.shape[1] > 1 else 0
    return table[model.age(block), levels, model.damage(block)].T


def _block_after(model: "CaseModel", block: int, inspection: str, finding: str | float) -> int:
    findings, technique = model.findings, model.case.inspections[inspection]
    name = technique.outcome_of(finding if isinstance(finding, str) else float(finding))
    outcome = technique.outcomes.index(name)
    result = findings.result_of(inspection, outcome)
    record = findings.record_after(model.codes(block, RECORD)[0], None, result)
    changes = {RECORD: str(findings.records[record])}
    if outcome and inspection in findings.found:
        changes[findings.found[inspection]] = "yes"
    result = findings.result_after(model.codes(block, RESULT)[0], result)
    changes[RESULT] = str(findings.results[result])
    return _changed(model, surveyed(model, block, inspection), changes)


def surveyed(model: "CaseModel", block: int, inspection: str) -> int:
    """The block once an inspection has restarted its clock, if it has one."""
    return _changed(model, block, {counter_of(inspection): 0})


def _changed(model: "CaseModel", block: int, changes: Mapping[str, str | int]) -> int:
    known = model.pomdp.known
    return known.index({n: changes.get(n, state) for n, state in known.assignment(block).items()})
