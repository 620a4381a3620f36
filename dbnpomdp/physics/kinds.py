"""The kinds of deterioration that a case can name."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationInfo

from dbnpomdp.errors import InputError
from dbnpomdp.physics.base import Deterioration
from dbnpomdp.physics.chain import Tables
from dbnpomdp.physics.crack import Crack
from dbnpomdp.physics.gamma import GammaProcess
from dbnpomdp.physics.paris import Paris
from dbnpomdp.physics.paths import Paths
from dbnpomdp.physics.ratings import Ratings
from dbnpomdp.physics.simulator import Simulator
from dbnpomdp.physics.sn import SN
from dbnpomdp.physics.wastage import Wastage
from dbnpomdp.settings import KeyFault, folded, to_option

KINDS: tuple[type[Deterioration], ...] = (
    SN,
    Paris,
    Crack,
    GammaProcess,
    Wastage,
    Paths,
    Tables,
    Ratings,
    Simulator,
)
_BY_NAME = {kind.model_fields["model"].default: kind for kind in KINDS}


def to_deterioration(given: Any, info: ValidationInfo) -> Deterioration:
    """The kind that a table names in its key ``model``."""
    if isinstance(given, Deterioration):
        return given
    if not isinstance(given, Mapping):
        raise InputError('Give a table that names a model, as in model = "paris".')
    table = folded(given)
    if "model" not in table:
        *others, last = (f'"{name}"' for name, kind in _BY_NAME.items() if kind.is_plain_data)
        raise KeyFault("model", f"This key is missing. Give {', '.join(others)} or {last}.")
    try:
        name = to_option(table["model"], _BY_NAME)
    except InputError as error:
        raise KeyFault("model", str(error)) from None
    # A data file that names its unit is converted to the case's.
    context = {**(info.context or {}), "size_unit": (info.data or {}).get("size_unit")}
    return _BY_NAME[name].model_validate(table, context=context)
