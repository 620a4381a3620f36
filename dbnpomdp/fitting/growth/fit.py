"""What the fits of measured paths share: a check on units that were held out, and a picture."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import special

from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.columns import Indices
from dbnpomdp.fitting.fit import Fit, HeldOut
from dbnpomdp.fitting.growth.posterior import Posterior
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.fits import growth

FEWEST_UNITS, FEWEST_STEPS = 3, 6
BAND = (0.05, 0.5, 0.95)
_TIMES = 120
_UNLIKELY = 0.01
# A unit is pointed out if so small a share of new ones would grow as fast, and that is a surprise.
_RARE = 0.001


class Prediction(NamedTuple):
    """``band[share, time]`` has the sizes of a new unit at the shares in ``BAND``.

    ``inside`` counts the ``units`` that end in the band of the fit to all the others. Those
    that end far above it are ``fast``.
    """

    times: Floats
    band: Floats
    inside: int
    units: int
    fast: Indices

    @classmethod
    def of(cls, posterior: Posterior, rng: np.random.Generator) -> Self:
        model, rows = posterior.model, posterior.rows
        times = np.linspace(0, 1.05 * model.last_time, _TIMES)
        with np.errstate(all="ignore"):  # in draws that have no weight
            new = model.new_paths(rows, times, rng)
            is_higher = model.end_higher(rows, times, new, rng)
        shares = (np.exp(posterior.log_weights_without) * is_higher).sum(axis=0)
        inside = int(((shares > BAND[0]) & (shares < BAND[-1])).sum())
        fast = np.flatnonzero((shares < _RARE) & (FEWEST_UNITS < len(shares) < 0.1 / _RARE))
        return cls(times, posterior.quantiles(new, list(BAND)), inside, len(shares), fast)

    @property
    def misses_too_often(self) -> bool:
        return bool(special.bdtr(self.inside, self.units, BAND[-1] - BAND[0]) < _UNLIKELY)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GrowthFit(Fit):
    """``paths`` has the times and the sizes of each unit, as they compare with the prediction."""

    # The keys that a case must have, and that the records need not tell.
    needs: ClassVar[tuple[str, ...]] = ("critical_size",)

    paths: tuple[tuple[Floats, Floats], ...]
    readings: int
    time_unit: str
    size_unit: str
    prediction: Prediction

    def _verdict(self) -> str:
        return growth.verdict(self)

    def _findings(self) -> list[str | list[str]]:
        return [growth.for_the_case(self)]

    def _details(self) -> dict[str, Any]:
        return {
            "units": len(self.paths),
            "readings": self.readings,
            "time_unit": self.time_unit or None,
            "size_unit": self.size_unit or None,
            "held_out_inside_90": self.held_out and self.prediction.inside,
        }


def held_out(posterior: Posterior, others: dict[str, float]) -> HeldOut | None:
    if (units := posterior.model.paths.units) < FEWEST_UNITS:
        return None
    return HeldOut("each unit in turn", units, posterior.held_out_score(), others)


def check_critical(critical_size: float | None, initial_size: float) -> None:
    if critical_size is not None and critical_size <= initial_size:
        raise InputError(
            f"critical_size: {critical_size:g} is not above the initial size of "
            f"{initial_size:.4g}. Give it in the unit of the readings, or of --size-unit."
        )


def lognormal(log_mean: Floats, log_std: Floats) -> dict[str, Any]:
    """A case's keys of it, which are those of the quantity and not of its logarithm."""
    mean = np.exp(log_mean + log_std**2 / 2)
    return {"distribution": "lognormal", "mean": mean, "std": mean * np.sqrt(np.expm1(log_std**2))}


def case_tables(keys: dict[str, Any], size_unit: str) -> dict[str, Any]:
    """An array among the ``keys`` has the value for the case, and then its draws."""
    draws: dict[str, list[float]] = {}

    def written(value: Any, dotted: str) -> Any:
        if isinstance(value, dict):
            given = {key: one for key, one in value.items() if one is not None}
            return {key: written(one, f"{dotted}.{key}") for key, one in given.items()}
        if not isinstance(value, np.ndarray):
            return value
        first, *others = (float(f"{one:.7g}") for one in value)
        draws[dotted] = others
        return first

    unit = {"size_unit": size_unit} if size_unit else {}
    return {**unit, "deterioration": written(keys, "deterioration"), "draws": draws}
