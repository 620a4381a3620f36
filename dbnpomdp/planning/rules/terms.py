"""A rule-based policy: when to inspect, and what calls for a repair."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

import numpy as np

from dbnpomdp.errors import InputError, suggest
from dbnpomdp.planning.model import ComponentModel

MAX_DETECTIONS = 100


@dataclass(frozen=True, eq=False)
class RuleTerms:
    """The checked terms of a rule. ``dbnpomdp.maintenance.Rule`` describes each, and runs them."""

    model: ComponentModel = field(repr=False)
    inspection: str | None = None
    _: KW_ONLY
    every: int | None = None
    first: int | None = None
    annual_probability: float | None = None
    until: int | None = None
    repair: str | None = None
    on_outcome: Mapping[str, str] | None = None
    detections: int = 1
    failure_probability: float | None = None
    expected_size: float | None = None
    at_limit: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, ComponentModel):
            raise InputError(
                f"A rule needs the model of a case, not a {type(self.model).__name__}. "
                "Pass plan.model or case.model()."
            )
        self._check_numbers()
        self._check_schedule()
        self._check_response()
        self._check_names()

    @property
    def repairs_by_outcome(self) -> Mapping[str, str]:
        """The outcomes that count as a detection, and the repair that each calls for."""
        if self.on_outcome is not None:
            return self.on_outcome
        if not (self.inspection and self.repair) or self.failure_probability or self.expected_size:
            return {}
        return dict.fromkeys(self.model.case.inspections[self.inspection].outcomes[1:], self.repair)

    def _check_numbers(self) -> None:
        for name in ("every", "first", "until", "detections"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, int | np.integer) and 1 <= value < 2**31
            ):
                raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")
        if self.detections is None or self.detections > MAX_DETECTIONS:
            raise InputError(f"detections is {self.detections}. Give 1 to {MAX_DETECTIONS}.")
        limits = {"annual_probability": 1, "failure_probability": 1, "expected_size": math.inf}
        for name, limit in limits.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < limit):
                below = " and below 1, as in 1e-3" if limit == 1 else ""
                raise InputError(f"{name} is {value!r}. Give a number above 0{below}.")

    def _check_schedule(self) -> None:
        if self.inspection is None:
            needless = self._given("every", "first", "annual_probability", "until", "on_outcome")
            if needless:
                raise InputError(f"{needless[0]} needs an inspection. Name one of the case.")
        elif len(self._given("every", "annual_probability")) != 1:
            raise InputError("Say when to inspect: give either every or annual_probability.")
        elif self.first is not None and self.every is None:
            raise InputError("first is the first year of an interval. Give every with it.")

    def _check_response(self) -> None:
        thresholds = self._given("failure_probability", "expected_size")
        if self.repair is not None and self.on_outcome is not None:
            raise InputError("Give repair or on_outcome, not both.")
        if thresholds and self.repair is None:
            raise InputError(f"{thresholds[0]} calls for a repair. Say which, with repair=.")
        if self.repair is not None and not thresholds and self.inspection is None:
            raise InputError(
                "Nothing calls for the repair. Give an inspection, a failure_probability or an "
                "expected_size."
            )
        if self.detections > 1 and (thresholds or not self._given("repair", "on_outcome")):
            raise InputError("detections goes with a repair after findings, not with a threshold.")
        if self.failure_probability is not None and self.model.case.failure.noticed:
            raise InputError(
                "A failure is noticed in this case, so the probability of a hidden one is always "
                "0. Repair on expected_size, or after findings."
            )
        if self.on_outcome is not None and not isinstance(self.on_outcome, Mapping):
            raise InputError("on_outcome is a dict from outcomes to repairs.")

    def _check_names(self) -> None:
        case = self.model.case
        if self.inspection is not None:
            _check_name("inspection", self.inspection, list(case.inspections))
            for outcome, repair in (self.on_outcome or {}).items():
                _check_name("outcome", outcome, list(case.inspections[self.inspection].outcomes))
                _check_name("repair", repair, list(case.repairs))
        if self.repair is not None:
            _check_name("repair", self.repair, list(case.repairs))
        if self.at_limit is not None:
            _check_name("repair", self.at_limit, list(case.repairs))
            if self.model.limit is None:
                raise InputError("at_limit needs a safety limit. Add [safety] to the case.")

    def _given(self, *names: str) -> list[str]:
        return [name for name in names if getattr(self, name) is not None]


def _check_name(kind: str, name: str, names: list[str]) -> None:
    if not isinstance(name, str) or name not in names:
        cure = suggest(name, names) if names else "Add one to the case."
        raise InputError(f"There is no {kind} {name!r}. {cure}")
