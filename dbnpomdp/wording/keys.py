"""The keys of JSON and the columns of tables that mean nothing for some cases."""

from collections.abc import Mapping
from typing import Any

from dbnpomdp.cases.data import CaseData

_OF_SIZES = {"size", "no_finding_probability", "physics_cost", "highest_on_physics", "highest_ci95"}
_OF_FAILURE = ("fail", "collapse", "risk", "limit", "safety", "margin", "beyond_repair")


def means_something(case: CaseData, key: str) -> bool:
    """Ratings have no sizes, and some have no failure."""
    if case.conditions and key in _OF_SIZES:
        return False
    return case.can_fail or not any(word in key for word in _OF_FAILURE)


def meaningful(case: CaseData, figures: Mapping[str, Any]) -> dict[str, Any]:
    """Without the others. Only the outer keys are ours: inner ones may be the user's names."""
    return {key: figure for key, figure in figures.items() if means_something(case, key)}
