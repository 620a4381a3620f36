"""Repairs, failure, and the actions that a year offers."""

from collections.abc import Collection, Iterable, Mapping
from itertools import combinations
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.cases.yearly import Cost, typical
from dbnpomdp.files.spreadsheet.cells import fold
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.distributions import UncertainAmount
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.probabilities import rescaled
from dbnpomdp.settings import (
    MAX_YEARS,
    Array,
    Flag,
    Fraction,
    KeyFault,
    Name,
    Positive,
    Settings,
    one_of,
    whole,
)

NO_ACTION = "do-nothing"
NOT_INSPECTED = "not-inspected"
FAILURE = "failure"
# Above this probability a component counts as failed, and is to be repaired.
LIKELY_FAILED = 0.5

_EFFECTS: dict[str, list[tuple[str, ...]]] = {
    "perfect": [()],
    "age-reduction": [("years",)],
    "imperfect": [("size",), ("matrix",), ("matrix", "years")],
}


class Failure(Settings):
    """What a failure costs.

    Parameters
    ----------
    cost : float or dict
        A number, or a table by year: ``{"years": [0, 30], "values": [1000, 400]}``.
    noticed : bool, default False
        Whether it shows at once, and a new component takes over at the end of that year. Otherwise
        only an inspection shows it.
    replacement_cost : float or dict, optional
        Paid on top after a noticed failure. By default, that of the cheapest perfect repair.
    yearly_cost : float or dict, optional
        Paid for each year that the component begins failed, whether that is known or not.
    collapse_probability : float, optional
        In a structure, the annual probability that it collapses while this component lies failed.
    """

    cost: Cost
    noticed: Flag = False
    replacement_cost: Cost | None = None
    yearly_cost: Cost | None = None
    collapse_probability: Fraction | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.replacement_cost is not None and not self.noticed:
            raise KeyFault(
                "replacement_cost", "Only a noticed failure is replaced. Add noticed = true."
            )
        if self.noticed and typical(self.yearly_cost or 0.0):
            raise KeyFault(
                "yearly_cost", "A noticed failure is replaced within its year. Add this to cost."
            )
        return self


class NoFailure(Failure):
    """Stands for the table where a case has none, as nothing can fail."""

    cost: Cost = 0.0

    def to_dict(self) -> dict[str, Any]:
        return {}


class Repair(Settings):
    """A repair.

    Parameters
    ----------
    cost : float or dict
        A number, or a table by year.
    effect : {"perfect", "imperfect", "age-reduction"}, default "perfect"
        A perfect repair gives a new component. The others need one of the keys below.
    years : int, optional
        For an age reduction, the years taken off the age. The damage stays.
    size : float, dict or scipy.stats distribution, optional
        For an imperfect repair, the size from which the damage of a new component starts.
    matrix : array_like, optional
        Or else, how it moves the damage between conditions, or between the network's bins:
        ``matrix[before][after]``. It needs no ``effect``.
    instant : bool, default False
        Whether it takes no time. Otherwise a renewal fills a year, in which nothing grows or fails.
        With ratings, no repair takes any time.
    up_to : float, optional
        The largest size that it mends; larger damage stays. It is made only in the year of a
        reading in a range that ends at or below that size, and never after a higher reading.
    preventive : bool, default True
        Whether it may be made with no finding.
    campaign : str, optional
        In a structure, the one of ``structure.campaigns`` that it needs.
    """

    cost: Cost
    effect: Annotated[str, one_of(*_EFFECTS)] = "perfect"
    years: Annotated[int, whole(1, MAX_YEARS)] | None = None
    size: UncertainAmount | None = None
    matrix: Array | None = None
    instant: Flag = False
    up_to: Positive | None = None
    preventive: Flag | None = None
    campaign: Name | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.matrix is not None and "effect" not in self.model_fields_set:
            object.__setattr__(self, "effect", "imperfect")
        what = f"a repair with effect {self.effect!r}"
        self._require_keys(what, ("years", "size", "matrix"), *_EFFECTS[self.effect])
        return self

    @property
    def renews(self) -> bool:
        """Whether a component of age 0 follows."""
        return self.effect == "perfect" or self.size is not None

    @property
    def changes_damage(self) -> bool:
        """Whether what was found before it no longer counts as found."""
        return self.effect != "age-reduction"

    @property
    def needs_finding(self) -> bool:
        return self.preventive is False

    @property
    def leaves_failed(self) -> float:
        """The probability that a failed component is still failed after it."""
        if self.up_to is not None:
            return 1.0
        if self.matrix is not None:
            return float(self.matrix[-1, -1] / self.matrix[-1].sum())
        return float(not self.renews)

    def leaves(self, conditions: int) -> Floats:
        """With ratings, ``[before, after]``."""
        if self.matrix is None:
            return np.eye(1, conditions).repeat(conditions, axis=0)
        return rescaled(self.matrix)

    def has_physics(self, deterioration: Deterioration) -> bool:
        """Whether the continuous model says what follows this repair."""
        if self.size is None:
            return self.effect == "perfect"
        return deterioration.restarted(self.size) is not None


class Action(NamedTuple):
    """What is done in one step: the repair at its start, the inspection at its end.

    An ``inspection`` with several techniques has their names joined by a +.
    """

    name: str
    inspection: str | None = None
    repair: str | None = None

    @property
    def inspections(self) -> tuple[str, ...]:
        """The techniques that it uses."""
        return techniques_of(self.inspection)


def techniques_of(inspection: str | None) -> tuple[str, ...]:
    return tuple(inspection.split("+")) if inspection else ()


def list_inspections(techniques: Collection[str], surveys: Collection[str]) -> list[str]:
    """Each technique alone, and then any surveys together with one other technique at most.

    So a survey never displaces other work.
    """
    others = [(), *((name,) for name in techniques if name not in surveys)]
    some = (one for count in range(len(surveys)) for one in combinations(surveys, count + 1))
    return list(dict.fromkeys([*techniques, *("+".join(a + b) for a in some for b in others)]))


def list_actions(
    techniques: Collection[str], repairs: Mapping[str, Repair], surveys: Collection[str] = ()
) -> dict[str, Action]:
    """Every action by name. A renewal that takes the year leaves time only for the surveys."""
    inspections = list_inspections(techniques, surveys)
    actions = [Action(NO_ACTION), *(Action(name, inspection=name) for name in inspections)]
    for name, repair in repairs.items():
        has_time = repair.instant or not repair.renews
        after = inspections if has_time else list_inspections(surveys, surveys)
        actions += [Action(name, repair=name), *(Action(f"{name}+{n}", n, name) for n in after)]
    return {action.name: action for action in actions}


def corrective_repairs(repairs: Mapping[str, Repair]) -> list[str]:
    """Those that would mend a failure: the most thorough first, and among equals the cheapest."""

    def rank(name: str) -> tuple[float, bool, float]:
        repair = repairs[name]
        return repair.leaves_failed, repair.effect != "perfect", typical(repair.cost)

    return sorted((n for n, one in repairs.items() if one.leaves_failed < LIKELY_FAILED), key=rank)


def check_names(key: str, names: Iterable[str], reserved: Iterable[str]) -> None:
    """Names must stay apart in a log, where letter case and dashes do not count."""
    taken = dict.fromkeys(map(fold, reserved), "a word with a meaning of its own")
    for name in names:
        if not name:
            raise KeyFault(key, "A name is empty. Give it one.")
        if fold(name) in taken:
            raise KeyFault(key, f"{name!r} is {taken[fold(name)]}. Choose another name.")
        taken[fold(name)] = f"the same name as {name!r}"
