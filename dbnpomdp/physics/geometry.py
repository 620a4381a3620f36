"""A geometry factor Y, which turns a stress S into the stress intensity Y S sqrt(pi d)."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from dbnpomdp.physics.distributions import Distribution, check_not_negative, to_uncertain
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, NonNegative, Positive, Settings, check_rising, folded


class GeometryTable(Settings):
    """A geometry factor that changes with the size: linear between points, level beyond them.

    Parameters
    ----------
    sizes : list of float
        Sizes of the crack, rising.
    values : list of float
        The factor at each of those sizes.
    """

    sizes: tuple[NonNegative, ...]
    values: tuple[Positive, ...]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.sizes) != len(self.values) or not self.sizes:
            raise KeyFault("values", "Give one value for each size, and write 0.5, not 0,5.")
        check_rising("sizes", self.sizes)
        return self

    def __call__(self, sizes: Floats) -> Floats:
        return np.interp(sizes, self.sizes, self.values)

    def __str__(self) -> str:
        return ", ".join(f"{y:g} at {d:g}" for d, y in zip(self.sizes, self.values, strict=True))


def _to_geometry(given: Any) -> float | Distribution | GeometryTable:
    is_table = isinstance(given, Mapping) and "distribution" not in folded(given)
    if is_table or isinstance(given, GeometryTable):
        return GeometryTable.model_validate(given)
    return check_not_negative(to_uncertain(given))


GeometryFactor = Annotated[float | Distribution | GeometryTable, PlainValidator(_to_geometry)]
