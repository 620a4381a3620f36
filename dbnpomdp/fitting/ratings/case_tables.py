"""The fitted model as the tables of a case."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import expm

from dbnpomdp.fitting.fit import DRAWS
from dbnpomdp.fitting.ratings.coding import Coded
from dbnpomdp.fitting.ratings.likelihood import generator
from dbnpomdp.fitting.ratings.parameters import Tables
from dbnpomdp.fitting.ratings.scale import Scale
from dbnpomdp.pomdp.tables import Floats

_DIGITS = 4


def case_tables(
    tables: Tables, draws: Tables, scale: Scale, coded: Coded, inspection: str
) -> dict[str, Any]:
    # A case takes a single limit to mean that high is best.
    has_bands = scale.bands and (len(scale.bands) > 1 or scale.best == "high")
    case: dict[str, Any] = {
        "deterioration": {"model": "ratings", "conditions": list(scale.conditions)},
        "inspections": {inspection: {"bands": list(scale.bands or ())} if has_bands else {}},
    }
    for path, matrix in _matrices(tables, coded, inspection).items():
        table = reduce(lambda outer, key: outer.setdefault(key, {}), path, case)
        table["matrix"] = matrix.tolist()
    few = Tables(*(table[:DRAWS] for table in draws))
    case["draws"] = {
        ".".join([*path, "matrix"]): matrices.tolist()
        for path, matrices in _matrices(few, coded, inspection).items()
    }
    return case


def rounded(rows: Floats) -> Floats:
    """In a few digits each, so that nothing becomes impossible. The largest makes the total 1."""
    powers = 10.0 ** (_DIGITS - 1 - np.floor(np.log10(np.clip(rows, 1e-9, 1))))
    short = np.maximum(np.rint(rows * powers), 0) / powers
    is_largest = np.arange(rows.shape[-1]) == rows.argmax(axis=-1)[..., None]
    rest = np.sum(short, axis=-1, where=~is_largest, keepdims=True)
    return np.where(is_largest, np.round(1 - rest, 7), short)


def _matrices(tables: Tables, coded: Coded, inspection: str) -> dict[Sequence[str], Floats]:
    """By their tables' paths. Unlogged repairs stay out, or a plan would get them for nothing."""
    yearly = np.moveaxis(expm(generator(tables.rates)), -3, 0)
    matrices: dict[Sequence[str], Floats] = {
        ("deterioration",): expm(generator(coded.mean_rates(tables.rates)))
    }
    for group, matrix in zip(coded.groups, yearly, strict=False):
        matrices["deterioration", "groups", group] = matrix
    matrices["inspections", inspection] = tables.reported
    for name, matrix in zip(coded.repairs, np.moveaxis(tables.repairs, -3, 0), strict=True):
        if name is not None:
            matrices["repairs", name] = matrix
    return {path: rounded(matrix) for path, matrix in matrices.items()}
