"""What a case of condition ratings must keep to, and what no other case may have."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.cases.actions import Repair
from dbnpomdp.cases.conditions import Rating
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.physics.ratings import Ratings, check_matrix
from dbnpomdp.settings import KeyFault, Settings, fold_key

if TYPE_CHECKING:
    from dbnpomdp.cases.data import CaseData

# By table, the keys that are for sizes, and what ratings take instead.
_OF_SIZES = {
    "inspections": (
        ("pod", "false_alarm", "correlation", "noise", "thresholds", "sees"),
        "Give a matrix of what is reported for each condition, or none if the inspection is "
        "exact. For an index, give bands.",
    ),
    "repairs": (
        ("size", "years", "up_to"),
        "Give a matrix of what the repair leaves of each condition, or none if it leaves the best.",
    ),
}


def refuse_keys_of_sizes(table: str, works: object) -> None:
    """Before each work's own check, which would ask for the keys that go with these."""
    keys, cure = _OF_SIZES[table]
    for name, one in works.items() if isinstance(works, Mapping) else ():
        if not isinstance(one, Mapping | Settings):
            continue
        own = {fold_key(key): value for key, value in dict(one).items()}
        for key in (key for key in keys if _is_given(own.get(key))):
            raise KeyFault(f"{name}.{key}", f"This means nothing for ratings: remove it. {cure}")
        if own.get("matrix") is None and fold(str(own.get("effect", "perfect"))) != "perfect":
            raise KeyFault(f"{name}.effect", f"Ratings need none: remove it. {cure}")


def refuse_keys_of_ratings(case: "CaseData") -> None:
    keys = ["condition"] * (case.condition is not None)
    for name, one in case.inspections.items():
        keys += [f"inspections.{name}.{key}" for key in _given(one, ("matrix", "bands"))]
    if keys:
        raise KeyFault(
            keys[0], 'This has a meaning only with deterioration.model = "ratings". Remove it.'
        )
    if not case.can_fail:
        raise KeyFault("failure", "This key is missing. Add it; 'dbnpomdp init' writes an example.")


def completed_inspections(
    inspections: Mapping[str, Inspection], conditions: tuple[str, ...]
) -> dict[str, Inspection]:
    ratings: dict[str, Inspection] = {}
    for name, one in inspections.items():
        try:
            ratings[name] = Rating.of(one, conditions)
        except KeyFault as fault:
            raise KeyFault(f"inspections.{name}.{fault.key}", str(fault)) from None
    return ratings


def completed_repairs(
    repairs: Mapping[str, Repair], conditions: tuple[str, ...], can_fail: bool
) -> dict[str, Repair]:
    """None takes any time, or a plan would repair just to gain a year with no deterioration."""
    for name, one in repairs.items():
        if "instant" in one.model_fields_set and not one.instant:
            raise KeyFault(
                f"repairs.{name}.instant",
                "With ratings, the year's deterioration follows every repair. Remove this key.",
            )
        if one.matrix is not None:
            _check_repair(f"repairs.{name}.matrix", one.matrix, conditions, can_fail)
    return {name: one.model_copy(update={"instant": True}) for name, one in repairs.items()}


def _check_repair(
    key: str, matrix: np.ndarray, conditions: tuple[str, ...], can_fail: bool
) -> None:
    check_matrix(key, matrix, conditions, conditions, "condition after the repair")
    cure = "Give a row for each condition before it, and a column for each after it, best first."
    if np.triu(matrix, 1).sum() > np.tril(matrix, -1).sum():
        raise KeyFault(key, f"By this, the repair does more harm than good. {cure}")
    if can_fail and matrix[:-1, -1].any():
        raise KeyFault(key, f"By this, the repair makes a sound component fail. {cure}")


def check_ratings(case: "CaseData") -> None:
    ratings = case.deterioration
    assert isinstance(ratings, Ratings)
    if any(value for _, value in case.network):
        raise KeyFault("network", "The conditions are the network's states already. Remove it.")
    if case.condition is not None:
        case.condition.check(ratings.conditions, case.in_service)
        if case.horizon is None and any(case.condition.final_cost or ()):
            raise KeyFault(
                "condition.final_cost",
                "An infinite horizon has no end to pay this at. Remove it, or give a horizon.",
            )
    for name in (name for name, one in case.repairs.items() if one.needs_finding):
        if not case.inspections:
            raise KeyFault(
                f"repairs.{name}.preventive",
                "With no inspection, no rating could call for it. Add one, or remove this key.",
            )
    worst = ratings.conditions[-1]
    for key, matrix in ratings.matrices.items():
        if case.can_fail and matrix[-1, :-1].any():
            raise KeyFault(
                f"deterioration.{key}",
                f"With [failure], {worst!r} is failure, and here it recovers by itself. Give its "
                "row a 1 in the last column, or remove [failure].",
            )
    structure = case.structure
    of_failure = [f"structure.{k}" for k in _given(structure, ("failure", "groups", "collapse"))]
    for key in [*_given(case, ("safety",)), *of_failure] * (not case.can_fail):
        raise KeyFault(
            key,
            f"Nothing can fail in this case. Remove this, or add a [failure] table with its cost, "
            f"which makes {worst!r} failure.",
        )


def doubts_of_ratings(case: "CaseData") -> Iterator[str]:
    """Costs that a plan would exploit."""
    names, (yearly, final) = case.conditions or (), case.condition_costs
    for key, costs in (("yearly_cost", yearly), ("final_cost", final)):
        # A failure that is noticed does not last, so its own entry counts for nothing.
        if (falls := np.diff(costs[: len(costs) - case.failure.noticed]) < 0).any():
            better, worse = names[falls.argmax() : falls.argmax() + 2]
            yield (
                f"condition.{key}: {worse!r} costs less than {better!r}, so the plan gains by "
                "letting it worsen. Give costs, not values, from the best condition to the worst."
            )
    is_priced = case.failure.replacement_cost is not None or any(
        r.renews for r in case.repairs.values()
    )
    if case.failure.noticed and not is_priced:
        yield (
            "failure.replacement_cost: None is given, and no repair gives a new component, so one "
            "follows each failure for free. Give its cost, or 0 if failure.cost holds it."
        )
    if case.horizon and case.repairs and not (case.condition and case.condition.final_cost):
        yield (
            "condition.final_cost: None is given, so the plan lets the condition run down in its "
            "last years. Give what it would cost to make good each condition, or zeros if the life "
            "ends at the horizon."
        )


def _given(table: Settings | None, keys: tuple[str, ...]) -> list[str]:
    return [key for key in keys if _is_given(getattr(table, key, None))]


def _is_given(value: object) -> bool:
    return isinstance(value, np.ndarray) or bool(value)
