"""What each of the two conventions demands of a case."""

from collections.abc import Mapping

from dbnpomdp.cases.actions import Failure, NoFailure, Repair, corrective_repairs
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.cases.structure import Structure
from dbnpomdp.errors import LimitError
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.settings import KeyFault

# The model remembers which of them have found the damage, so each doubles its states.
MAX_DETECTING_TECHNIQUES = 6


def keys_of_a_structure(
    inspections: Mapping[str, Inspection], repairs: Mapping[str, Repair], failure: Failure
) -> list[str]:
    """Those of a component's keys that mean nothing for one by itself."""
    given = {
        "failure.collapse_probability": failure.collapse_probability,
        **{f"inspections.{name}.campaign": one.campaign for name, one in inspections.items()},
        **{f"repairs.{name}.campaign": one.campaign for name, one in repairs.items()},
    }
    return [key for key, value in given.items() if value]


def refuse_keys_of_practice(
    inspections: Mapping[str, Inspection],
    repairs: Mapping[str, Repair],
    failure: Failure,
    structure: Structure | None,
) -> None:
    is_given = {
        "failure.yearly_cost": bool(failure.yearly_cost),
        **{f"inspections.{n}.correlation": bool(one.correlation) for n, one in inspections.items()},
        **{f"repairs.{n}.up_to": one.up_to is not None for n, one in repairs.items()},
        **{f"repairs.{n}.preventive": one.needs_finding for n, one in repairs.items()},
        **{
            f"inspections.{n}.at_least_every": bool(i.at_least_every)
            for n, i in inspections.items()
        },
        **{
            f"structure.{key}": getattr(structure, key, None) is not None
            for key in ("campaigns", "collapse", "budget")
        },
        **dict.fromkeys(keys_of_a_structure(inspections, repairs, failure), True),
    }
    if keys := [key for key in is_given if is_given[key]]:
        raise KeyFault(
            keys[0],
            'The paper\'s model has no such thing. Remove it, or give conventions = "practice".',
        )


def check_practice(
    inspections: Mapping[str, Inspection],
    repairs: Mapping[str, Repair],
    failure: Failure,
    deterioration: Deterioration,
) -> None:
    if (count := sum(bool(one.pod) for one in inspections.values())) > MAX_DETECTING_TECHNIQUES:
        raise LimitError(
            f"inspections: {count} techniques with a pod are past the limit of "
            f"{MAX_DETECTING_TECHNIQUES}. Give fewer."
        )
    for name, repair in repairs.items():
        if repair.up_to is not None:
            _check_reach(f"repairs.{name}.up_to", repair.up_to, inspections, deterioration)
    lies_failed = not (failure.noticed or isinstance(failure, NoFailure))
    if repairs and lies_failed and not corrective_repairs(repairs):
        raise KeyFault(
            "repairs",
            "None of these mends a component that has failed. Add one that renews it, with no "
            "up_to, as in [repairs.replace] with its cost.",
        )


def _check_reach(
    key: str, reach: float, inspections: Mapping[str, Inspection], deterioration: Deterioration
) -> None:
    if reach >= deterioration.critical_size:
        raise KeyFault(
            key,
            f"{reach:g} is not below the critical size of {deterioration.critical_size:g}. Give "
            "less, or remove the key for a repair that mends any damage.",
        )
    sizing = {
        n: one for n, one in inspections.items() if one.is_measurement and not one.sees_length
    }
    if not sizing:
        raise KeyFault(
            key,
            "No technique measures the size, so it is never known that this repair would do. Give "
            f"an inspection its noise, and thresholds = [{reach:g}].",
        )
    if all(one.thresholds[0] > reach for one in sizing.values()):
        raise KeyFault(
            key,
            f"No range of a measurement ends at or below {reach:g}, so this repair could never be "
            f"made. Add {reach:g} to inspections.{next(iter(sizing))}.thresholds.",
        )
