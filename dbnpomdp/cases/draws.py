"""The ``[draws]`` table: joint draws of some keys, from the uncertainty of a fit."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator

from dbnpomdp.errors import InputError, LimitError
from dbnpomdp.settings import KeyFault, bad_value, to_number

MAX_DRAWS = 1_000


def dotted(table: Mapping[Any, Any], way: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key without quotes as a table inside a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from dotted(value, f"{way}{key}.")
        else:
            yield f"{way}{key}", value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _draw(place: str, value: Any) -> Any:
    """A number, or tuples of them."""
    if _is_list(value):
        return tuple(_draw(place, one) for one in value)
    try:
        return to_number(value)
    except InputError as error:
        raise KeyFault(place, str(error)) from None


def _to_draws(given: Any) -> dict[str, tuple]:
    if not isinstance(given, Mapping):
        raise bad_value(given, 'a table of lists, as in "deterioration.scale" = [0.07, 0.08]')
    draws: dict[str, tuple] = {}
    for key, values in dotted(given):
        if not _is_list(values) or not len(values):
            raise KeyFault(key, str(bad_value(values, "a list with a value for each draw")))
        own = tuple(_draw(f"{key} (item {n + 1})", one) for n, one in enumerate(values))
        if len(own) > MAX_DRAWS:
            raise LimitError(f"{len(own):,} draws are past the limit of {MAX_DRAWS:,}. Give fewer.")
        if key in draws:
            raise KeyFault(key, "This key is given twice. Remove one of the two.")
        if (count := len(next(iter(draws.values()), own))) != len(own):
            raise KeyFault(
                key, f"It has {len(own)} values, and the first key {count}. Give each as many."
            )
        draws[key] = own
    return draws


Draws = Annotated[
    Mapping[str, tuple], PlainValidator(_to_draws, json_schema_input_type=Mapping[str, np.ndarray])
]
