"""How damage grows: the models that a case can name."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance.deterioration.base import FAILED_SIZE, Physics, Sample, Sampler
from dbnpomdp.maintenance.deterioration.gamma import GammaProcess
from dbnpomdp.maintenance.deterioration.paris import Paris
from dbnpomdp.maintenance.deterioration.paths import Paths
from dbnpomdp.maintenance.deterioration.simulator import Simulator
from dbnpomdp.maintenance.deterioration.tables import Tables
from dbnpomdp.maintenance.schema import KeyFault, folded, to_option

__all__ = [
    "FAILED_SIZE",
    "Deterioration",
    "GammaProcess",
    "Paris",
    "Paths",
    "Physics",
    "Sample",
    "Sampler",
    "Simulator",
    "Tables",
    "to_deterioration",
]

Deterioration = Physics | Tables
_MODELS: dict[str, type[Deterioration]] = {
    "paris": Paris,
    "gamma": GammaProcess,
    "paths": Paths,
    "tables": Tables,
    "simulator": Simulator,
}


def to_deterioration(given: Any, info: ValidationInfo) -> Deterioration:
    """The model that a table names in its key ``model``."""
    if isinstance(given, Deterioration):
        return given
    if not isinstance(given, Mapping):
        raise InputError('Give a table that names a model, as in model = "paris".')
    table = folded(given)
    if "model" not in table:
        raise KeyFault("model", 'This key is missing. Give "paris", "gamma", "paths" or "tables".')
    try:
        name = to_option(table["model"], _MODELS)
    except InputError as error:
        raise KeyFault("model", str(error)) from None
    return _MODELS[name].model_validate(table, context=info.context)
