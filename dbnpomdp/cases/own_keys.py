"""The keys that nearly every row of a stock's register has a value of its own for.

No table of a network depends on them. So rows that differ only in these are copies of one checked
case, share its parts, and are read, compared and stored in little time.
"""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

from dbnpomdp.cases.conditions import Condition
from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.settings import KeyFault, explaining, to_positive

AnyCase = TypeVar("AnyCase", bound=CaseData)

_OF_THE_CONDITION = ("initial", "last_rating", "last_rated")


def is_own_key(place: list[str | int]) -> bool:
    """``place`` is the way to a key, from ``locate``."""
    is_of_condition = place[0] == "condition" and any(k in place[1:2] for k in _OF_THE_CONDITION)
    return is_of_condition or place == ["quantity"]


def own_keys(case: CaseData) -> dict[str, Any]:
    """Those that the case gives, each by its last name."""
    keys = {key: getattr(case.condition, key, None) for key in _OF_THE_CONDITION}
    return {k: one for k, one in {"quantity": case.quantity, **keys}.items() if one is not None}


def with_own_keys(case: AnyCase, keys: Mapping[str, Any]) -> AnyCase:
    """With these in place of all that it has. Only they are checked."""
    given = {key: keys.get(key) for key in _OF_THE_CONDITION}
    quantity, condition = keys.get("quantity"), case.condition
    try:
        quantity = None if quantity is None else to_positive(quantity)
    except InputError as error:
        raise InputError(f"quantity: {error}") from None
    if condition is not None or any(value is not None for value in given.values()):
        if not case.conditions:
            return case.replace({"condition": given})  # which refuses it
        with explaining("condition"):
            condition = Condition.model_validate(dict(condition or {}) | given)
        try:
            condition.check(case.conditions, case.in_service)
        except KeyFault as fault:
            raise InputError(f"{fault.key}: {fault}") from None
    return case.model_copy(update={"quantity": quantity, "condition": condition})


def likeness(case: CaseData) -> Hashable:
    """It is equal for copies of one case, whatever their own keys, while the cases are in use."""
    costs = case.condition and (case.condition.yearly_cost, case.condition.final_cost)
    parts = (id(part) for key, part in vars(case).items() if key not in ("quantity", "condition"))
    return costs, *parts
