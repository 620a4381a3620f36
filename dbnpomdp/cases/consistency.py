"""Checks between the parts of a case, each of which is sound by itself."""

import math
from collections.abc import Mapping

import numpy as np

from dbnpomdp.cases.actions import FAILURE, NO_ACTION, NOT_INSPECTED, Failure, Repair, check_names
from dbnpomdp.cases.inspections import Inspection
from dbnpomdp.errors import LimitError
from dbnpomdp.learning.choice import Network
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.sizes import check_starts_sound
from dbnpomdp.settings import KeyFault, check_rows

MAX_INSPECTIONS = 16
MAX_REPAIRS = 16
# Each survey doubles the actions, and multiplies the outcomes that a year can have.
MAX_SURVEYS, MAX_JOINED_OUTCOMES = 3, 128


def check_all_names(
    inspections: Mapping[str, Inspection], repairs: Mapping[str, Repair], failure: Failure
) -> None:
    taken = [NO_ACTION, NOT_INSPECTED, *[FAILURE] * failure.noticed]
    for key, names, most in (
        ("inspections", list(inspections), MAX_INSPECTIONS),
        ("repairs", list(repairs), MAX_REPAIRS),
    ):
        if len(names) > most:
            raise LimitError(f"{key}: {len(names)} are past the limit of {most}. Give fewer.")
        if joined := [name for name in names if "+" in name]:
            raise KeyFault(
                f"{key}.{joined[0]}", "A + joins a repair to an inspection. Choose another name."
            )
    check_names("inspections", inspections, taken)
    check_names("repairs", [*inspections, *repairs], taken)
    if failure.noticed:
        for name, inspection in inspections.items():
            check_names(f"inspections.{name}.outcomes", inspection.outcomes, [FAILURE])


def check_inspections(
    inspections: Mapping[str, Inspection], deterioration: Deterioration, network: Network
) -> None:
    for name, inspection in inspections.items():
        key = f"inspections.{name}"
        if not inspection.reads_sizes:
            raise KeyFault(
                f"{key}.pod",
                'This key is missing. Add pod = { curve = "exponential", mean = ... }.',
            )
        if inspection.sees_length and not deterioration.has_lengths:
            raise KeyFault(
                f"{key}.sees",
                'Only a surface crack has a length. Remove the key, or give model = "sn" or '
                '"crack" with geometry = "surface".',
            )
        if inspection.sees_length and not network.tables.can_hold_lengths:
            raise KeyFault(
                f"{key}.sees",
                f"A {network.kind} network holds only the crack's depth. Remove the key, or else "
                "remove [network] and any repair that has a matrix or years.",
            )
        inspection.check_order(f"{key}.pod", deterioration.critical_size)


def check_surveys(inspections: Mapping[str, Inspection]) -> None:
    surveys = [len(one.outcomes) for one in inspections.values() if one.at_least_every]
    others = [len(one.outcomes) for one in inspections.values() if not one.at_least_every]
    if len(surveys) > MAX_SURVEYS:
        raise LimitError(
            f"inspections: {len(surveys)} techniques with at_least_every are past the limit of "
            f"{MAX_SURVEYS}. Give those that are always made together as one."
        )
    if (count := math.prod(surveys) * max(others, default=1)) > MAX_JOINED_OUTCOMES:
        raise LimitError(
            f"inspections: The surveys and one other technique have {count} outcomes together, "
            f"past the limit of {MAX_JOINED_OUTCOMES}. Merge some."
        )


def check_repairs(
    repairs: Mapping[str, Repair], deterioration: Deterioration, network: Network
) -> None:
    for name, repair in repairs.items():
        key = f"repairs.{name}"
        if repair.years is not None and not network.tables.can_reduce_age:
            raise KeyFault(
                f"{key}.years",
                'An age reduction has a meaning only in a rate network. Set network.kind = "rate", '
                "or remove it.",
            )
        if not network.tables.has_bins and not repair.has_physics(deterioration):
            raise KeyFault(
                key, 'This repair needs bins of size. Set network.kind = "rate", or remove it.'
            )
        if repair.matrix is not None:
            _check_matrix_of_bins(f"{key}.matrix", repair.matrix, network.damage_states)
        if repair.size is not None:
            check_starts_sound(f"{key}.size", repair.size, deterioration.critical_size)


def _check_matrix_of_bins(key: str, matrix: np.ndarray, bins: int | None) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise KeyFault(key, "Give a square table: a row and a column for each bin.")
    check_rows(key, matrix)
    if matrix[:-1, -1].any():
        raise KeyFault(
            key,
            "The last column makes a sound component fail. Give a row for each bin before "
            "the repair, and a column for each bin after it.",
        )
    if len(matrix) != bins:
        raise KeyFault(
            key,
            f"It has {len(matrix)} rows, and the network {bins} bins. "
            "Give a row for each bin, or set network.damage_states.",
        )
