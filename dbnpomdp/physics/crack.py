"""A crack that grows in two stages above a threshold, in depth alone or in length too.

Each range of the spectrum falls in a stage of its own, which changes as the crack grows. So no
equivalent range can stand for the spectrum: the growth is summed over it at every size. The kernels
do that from the tables that are made here.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from dbnpomdp.physics._kernels import grow_cracks
from dbnpomdp.physics.base import (
    FAILED_SIZE,
    SMALLEST_SHARE,
    Assumption,
    Grid,
    Sample,
    Scaling,
    Scores,
    Sizes,
)
from dbnpomdp.physics.closed_form import log_of
from dbnpomdp.physics.crack_keys import CrackKeys, stress_warnings
from dbnpomdp.physics.distributions import UncertainAmount, median
from dbnpomdp.physics.geometry import GeometryTable
from dbnpomdp.physics.growth_law import GrowthLaw
from dbnpomdp.physics.spectrum import Spectrum, check_load, load_assumptions
from dbnpomdp.physics.surface import surface_factors
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import KeyFault, one_of

_RANGES = 8192
# The depths of the table of Y span this factor. It has more of them if it needs no aspects.
_SPAN_OF_DEPTHS, _DEPTHS, _DEPTHS_ALONE = 1e5, 512, 8192
# From 0.01 to 2, with a point at 1, where the formulas have a kink.
_LOG_ASPECTS = np.arange(-80, 13) * math.log(2) / 12
# In bending, a deep crack's tip lies in compression and stands still.
_LEAST_FACTOR = 1e-3
_LOG_OF_NO_THRESHOLD = -100.0
_FOR_EVER = 1e15


class _Tables(NamedTuple):
    """The kernels' ``StagedLaw``. Each moment is a share of a mean, with log ``log_means``."""

    factors: Sizes
    depths: tuple[float, float]
    aspects: tuple[float, float]
    moments: tuple[Grid, ...]
    m: tuple[float, float]
    log_threshold: float
    log_means: Floats

    @property
    def splits_spectrum(self) -> bool:
        return self.m[0] != self.m[1] or self.log_threshold > _LOG_OF_NO_THRESHOLD


class Crack(CrackKeys):
    """A fatigue crack that grows as BS 7910 has it, in mm and MPa.

    An uncertain quantity is a float, a dict or a scipy.stats distribution. Each is drawn once for a
    component, and so is the scatter of ``growth``.

    Parameters
    ----------
    growth : GrowthLaw or dict
        One stage or two, and a threshold.
    stress_range : uncertain, optional
        The same in every cycle.
    spectrum : Spectrum or dict, optional
        Or else ranges that vary from cycle to cycle.
    cycles_per_year : uncertain, optional
        Needed unless the spectrum counts its own cycles.
    load_factor : uncertain, optional
        Multiplies every range.
    initial_size : uncertain, default lognormal with mean 0.15 and std 0.10
        The depth when new.
    critical_size : float
        The depth at which the component has failed.
    geometry_factor : uncertain or dict, default 1
        Y, or a table of it against depth. For a surface crack, it multiplies the crack's own.
    geometry : {"simple", "surface"}, default "simple"
        A surface crack is a half ellipse in a wide plate, which grows in depth and in length.
    thickness : float, optional
        Of the plate, for a surface crack.
    aspect_ratio : uncertain, default lognormal with mean 0.62 and std 0.248
        A new surface crack's depth over half its length.
    bending_share : float, default 0
        The share of the stress at the surface that is bending.
    attachment_length : float, optional
        From weld toe to weld toe. With it, the surface crack lies at a weld toe.
    persistent : list of str, optional
        The uncertain keys that no repair changes.
    correlation : dict, optional
        Between the normal scores of two keys, as in ``{"initial_size": {"load_factor": 0.5}}``.

    Examples
    --------
    >>> crack = Crack(
    ...     growth={"environment": "air"}, geometry="surface", thickness=25, critical_size=20,
    ...     spectrum={"weibull_scale": 10, "weibull_shape": 0.8}, cycles_per_year=5e6,
    ... )
    >>> crack.uncertain_keys
    ('initial_size', 'aspect_ratio', 'growth')
    """

    quantities = (
        "initial_size", "aspect_ratio", "stress_range", "cycles_per_year", "geometry_factor",
        "load_factor",
    )  # fmt: skip

    model: Annotated[str, one_of("crack")] = "crack"
    growth: GrowthLaw
    stress_range: UncertainAmount | None = None
    cycles_per_year: UncertainAmount | None = None
    load_factor: UncertainAmount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_load(self.stress_range, self.spectrum, self.cycles_per_year)
        if self.thickness is not None and not self.has_lengths:
            raise KeyFault("thickness", 'Only a surface crack has it. Add geometry = "surface".')
        return self

    @property
    def uncertain_keys(self) -> tuple[str, ...]:
        return (*super().uncertain_keys, *["growth"] * any(self.growth.stages.log_std))

    @property
    def scaling(self) -> Scaling | None:
        a, m, log_std, _ = stages = self.growth.stages
        if not (stages.is_power_law and log_std[0]):
            return None
        return self._scaling("growth", math.log(a[0]), math.log(10) * log_std[0], m[0], ["growth"])

    def assumptions(self, unit: str) -> Iterator[Assumption]:
        yield "Model", "crack growth, summed over the stress ranges at each size"
        yield "Growth in a cycle", str(self.growth)
        ranges = self.spectrum or self.stress_range
        yield from load_assumptions(ranges, self.cycles_per_year, self.load_factor, "MPa")
        yield from self._crack_assumptions(unit)

    def warnings(self, years: int) -> Iterator[str]:
        yield from stress_warnings("stress_range", median(self.stress_range or 0.0))
        yield from super().warnings(years)

    def paths(
        self, scores: Scores, years: int, rng: np.random.Generator, *, favour_failure: bool = False
    ) -> Sample:
        sizes, _ = self._grow(scores, years + 1, years)
        lengths = np.multiply(sizes[1], 2, out=sizes[1]) if self.has_lengths else None
        return Sample(sizes[0], np.ones(scores.shape[1]), None, scores, lengths)

    def lives(self, scores: Scores) -> Floats:
        """The years until each crack is critical: infinite for one that comes to a stop."""
        return self._grow(scores, 0, _FOR_EVER)[1].astype(np.float64)

    def margins(self, scores: Scores, years: int) -> Floats:
        """Of the cracks that stand still, those with the highest stress intensity come nearest."""
        depth, _, load, *_ = self._parameters(
            scores.astype(np.float32, copy=False), _tables_of(self)
        )
        if_still = _FOR_EVER * (1 + np.exp(-(load + depth / 2).astype(np.float64)))
        return np.minimum(self.lives(scores), if_still) / years

    def _grow(self, scores: Scores, ages: int, until: float) -> tuple[Sizes, Sizes]:
        tables, critical = _tables_of(self), self.critical_size
        parameters = self._parameters(scores.astype(np.float32, copy=False), tables)
        return grow_cracks(tables, parameters, ages, until, critical, FAILED_SIZE * critical)

    def _parameters(self, scores: Scores, tables: _Tables) -> Sizes:
        """The rows that the kernels' ``TRAITS`` lists."""
        drawn, critical = self.drawn(scores), self.critical_size
        depth = log_of(np.clip(drawn["initial_size"], SMALLEST_SHARE * critical, 2 * critical))
        aspect = log_of(np.clip(drawn.get("aspect_ratio", np.ones(1)), 1e-3, 1e3))
        factors = ("stress_range", "geometry_factor", "load_factor")
        load = sum(log_of(drawn[key]) for key in factors if key in drawn)
        scatter = self.correlated(scores)[-1] if "growth" in self.uncertain_keys else np.zeros(1)
        log_a = self.growth.log_coefficients(scatter)[[0, -1]]
        # A single stage counts as the second, which then starts at the threshold.
        knee = np.array([tables.log_threshold])
        if tables.m[0] != tables.m[1]:
            knee = np.maximum((log_a[1] - log_a[0]) / (tables.m[0] - tables.m[1]), knee)
        counted = self.spectrum and self.spectrum.cycles_per_year
        cycles = log_of(np.array([counted]) if counted else drawn["cycles_per_year"])
        rows = depth, depth - aspect, load, knee, *(log_a + tables.log_means[:, None] + cycles)
        return np.array([np.broadcast_to(row, scores.shape[1]) for row in rows], dtype=np.float32)


@lru_cache(maxsize=16)
def _tables_of(crack: Crack) -> _Tables:
    _, m, _, threshold = crack.growth.stages
    # A constant range is a spectrum of one, whose size is among the factors on the load.
    spectrum = crack.spectrum or Spectrum(ranges=(1.0,), cycles=(1.0,))
    low, high = spectrum.log_span(m[0])
    ranges = np.exp(np.linspace(low, high, _RANGES))
    moments = np.array([spectrum.moment_above(slope, ranges) for slope in (m[0], m[-1])])
    moments[:, -1] = 0
    depths, aspects, factors = _geometry_table(crack)
    return _Tables(
        np.log(np.maximum(factors, _LEAST_FACTOR)).astype(np.float32, order="C"),
        (depths[0], depths[-1]),
        (aspects[0], aspects[-1]),
        tuple(((row / row[0]).astype(np.float32), low, high) for row in moments),
        (m[0], m[-1]),
        math.log(threshold) if threshold else _LOG_OF_NO_THRESHOLD,
        np.log(moments[:, 0]),
    )


def _geometry_table(crack: Crack) -> tuple[Floats, Floats, Floats]:
    """The logarithms of some depths and aspects, and Y as ``[tip, depth, aspect]``."""
    count = _DEPTHS if crack.has_lengths else _DEPTHS_ALONE
    depths = FAILED_SIZE * crack.critical_size * np.geomspace(1 / _SPAN_OF_DEPTHS, 1, count)
    log_aspects, factors = _LOG_ASPECTS[[0, -1]], np.ones((1, count, 2))
    if crack.thickness is not None:
        log_aspects = _LOG_ASPECTS
        at_depths, at_aspects = np.meshgrid(depths, np.exp(log_aspects), indexing="ij")
        plate = crack.thickness, crack.bending_share or 0.0, crack.attachment_length
        factors = surface_factors(at_depths, at_aspects, *plate)
    if isinstance(crack.geometry_factor, GeometryTable):
        factors = factors * crack.geometry_factor(depths)[:, None]
    return np.log(depths), log_aspects, factors
