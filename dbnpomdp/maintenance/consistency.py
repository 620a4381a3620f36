"""Checks between the parts of a case, each of which is sound by itself."""

from typing import TYPE_CHECKING

from dbnpomdp.errors import LimitError
from dbnpomdp.maintenance.actions import FAILURE, NO_ACTION, NOT_INSPECTED, check_names
from dbnpomdp.maintenance.deterioration import FAILED_SIZE, Paris, Paths, Tables
from dbnpomdp.maintenance.deterioration.base import check_starts_sound
from dbnpomdp.maintenance.schema import KeyFault

if TYPE_CHECKING:
    from dbnpomdp.maintenance.case import Case

MAX_INSPECTIONS = 16
MAX_REPAIRS = 16


def check_consistent(case: "Case") -> None:
    if case.horizon is None and case.discount == 1:
        raise KeyFault("discount", "An infinite horizon needs a discount below 1. Give one.")
    _check_names(case)
    _check_network(case)
    _check_repairs(case)
    for name, inspection in case.inspections.items():
        largest = FAILED_SIZE * case.deterioration.critical_size
        inspection.check_order(f"inspections.{name}.pod", largest)
        if case.failure.noticed:
            check_names(f"inspections.{name}.outcomes", inspection.outcomes, [FAILURE])


def _check_names(case: "Case") -> None:
    taken = [NO_ACTION, NOT_INSPECTED, *[FAILURE] * case.failure.noticed]
    for key, names, most in (
        ("inspections", list(case.inspections), MAX_INSPECTIONS),
        ("repairs", list(case.repairs), MAX_REPAIRS),
    ):
        if len(names) > most:
            raise LimitError(f"{key}: {len(names)} are past the limit of {most}. Give fewer.")
        if joined := [name for name in names if "+" in name]:
            raise KeyFault(
                f"{key}.{joined[0]}", "A + joins a repair to an inspection. Choose another name."
            )
    check_names("inspections", case.inspections, taken)
    check_names("repairs", [*case.inspections, *case.repairs], taken)


def _check_network(case: "Case") -> None:
    physics, network = case.deterioration, case.chosen_network
    if isinstance(physics, Tables) and network.kind != "rate":
        raise KeyFault("network", "Given tables are a rate network already. Remove [network].")
    has_rates = isinstance(physics, Paris) and isinstance(physics.m, float)
    if network.kind == "parametric" and not has_rates:
        raise KeyFault(
            "network.kind",
            'The parametric network needs Paris\' law, with m as a plain number. Use "classes".',
        )
    if network.kind == "classes" and (network.oldest_age or 0) < (case.horizon or 0):
        raise KeyFault(
            "network.oldest_age", "Classes would never fail after this age. Remove the key."
        )
    needed = case.horizon or network.oldest_age or 0
    if isinstance(physics, Paths) and physics.years < needed:
        raise KeyFault(
            "horizon" if case.horizon else "network.oldest_age",
            f"{needed} years need {needed + 1} columns, for the years 0 to {needed}, and the paths "
            f"have {physics.years + 1}. Give longer paths, or fewer years.",
        )
    network.check_size(physics.critical_size)


def _check_repairs(case: "Case") -> None:
    network = case.chosen_network
    for name, repair in case.repairs.items():
        key = f"repairs.{name}"
        if repair.years is not None and network.kind != "rate":
            raise KeyFault(
                f"{key}.years",
                'An age reduction has a meaning only in a rate network. Set network.kind = "rate", '
                "or remove it.",
            )
        if network.kind == "classes" and not case.has_physics_of(repair):
            raise KeyFault(
                key, 'This repair needs bins of size. Set network.kind = "rate", or remove it.'
            )
        if repair.matrix is not None and len(repair.matrix) != network.damage_states:
            raise KeyFault(
                f"{key}.matrix",
                f"It has {len(repair.matrix)} rows, and the network {network.damage_states} bins. "
                "Give a row for each bin, or set network.damage_states.",
            )
        if repair.size is not None:
            check_starts_sound(f"{key}.size", repair.size, case.deterioration.critical_size)
