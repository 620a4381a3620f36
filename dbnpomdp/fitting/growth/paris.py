"""Paris' law, fitted to a few measured cracks."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any, NamedTuple, Unpack

import numpy as np

from dbnpomdp.arguments import checked_number, checked_positive
from dbnpomdp.errors import InputError
from dbnpomdp.fitting.fit import Estimate
from dbnpomdp.fitting.growth.fit import (
    FEWEST_STEPS,
    FEWEST_UNITS,
    GrowthFit,
    Prediction,
    case_tables,
    check_critical,
    held_out,
    lognormal,
)
from dbnpomdp.fitting.growth.measured import Clock, by_age, carried_numbers, read_sizes
from dbnpomdp.fitting.growth.paris_likelihood import (
    RATE,
    START,
    Law,
    M,
    ParisLikelihood,
    Population,
)
from dbnpomdp.fitting.growth.posterior import Posterior
from dbnpomdp.fitting.reading.layout import Layout
from dbnpomdp.fitting.records import Records
from dbnpomdp.physics.correlation import MOST_CORRELATION
from dbnpomdp.physics.geometry import GeometryTable
from dbnpomdp.physics.paris import LARGEST_EXPONENT
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.settings import explaining
from dbnpomdp.wording.fits import growth

_KEYS = ("initial_size", "ln_c", "m")
# Feddersen's secant formula is tabulated up to this half length, as a share of the width.
_LONGEST_SHARE, _POINTS_OF_A_PLATE = 0.45, 19
# A case takes an m of which less than 1% is negative.
_LEAST_M_IN_DEVIATIONS = 2.35


class Reached(NamedTuple):
    """The mean and the standard deviation of the times in which the units reached a size."""

    size: float
    mean: float
    std: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ParisFit(GrowthFit):
    """``intensities`` are the least and the most of the records, if their stress is known."""

    kind = "paris"
    needs = ("critical_size", "stress_range", "cycles_per_year")

    counts_cycles: bool
    intensities: tuple[float, float] | None
    reached: Reached | None

    def _headline(self) -> str:
        return growth.headline("Paris' law", self)

    def _findings(self) -> list[str | list[str]]:
        return [*growth.paris_findings(self), *super()._findings()]

    def _details(self) -> dict[str, Any]:
        reached = self.reached and self.reached._asdict()
        return super()._details() | {"intensities": self.intensities, "reached": reached}

    def _comments(self) -> Mapping[tuple[str, ...], str]:
        return growth.paris_comments(self)


def fit_paris(
    records: Any,
    *,
    stress_range: float | str | None = None,
    geometry_factor: float | Mapping[str, Any] | None = None,
    width: float | None = None,
    cycles_per_year: float | None = None,
    per_year: float | None = None,
    critical_size: float | None = None,
    size_unit: str | None = None,
    m: float | None = None,
    **layout: Unpack[Layout],
) -> ParisFit:
    """Fit Paris' law to the measured paths of a few cracks, each with its own ln C and m.

    The distributions that it gives a case are those of a new crack: they hold both the scatter
    between cracks and the uncertainty of the fit.

    Parameters
    ----------
    records : str, path or pandas.DataFrame
        Sizes by crack and time, or the times at which each crack reached some sizes.
    stress_range : float or str, optional
        That of the records in MPa, or the heading of a column with each crack's own. Without it,
        ln C is an effective constant, which holds only under the load of the records.
    geometry_factor : float or dict, default 1
        Y, or a table of it against size: ``{"sizes": [...], "values": [...]}``.
    width : float, optional
        Or else the full width of a plate with a centre crack, whose sizes are half lengths.
    cycles_per_year : float, optional
        In service. If the records count cycles, the case may give it instead.
    per_year : float, optional
        If the records count hours or less: how many of those a year of service has.
    critical_size : float, optional
        The size at which a component has failed. Without it, the case must give it.
    size_unit : str, optional
        The unit of the fit and of the sizes above. Readings in another are converted.
    m : float, optional
        One known exponent for all cracks, such as 3 for steel. By default it is fitted.
    **layout
        How the sheet is laid out: ``id``, ``time``, ``value``, ``time_unit``, ``where``,
        ``missing``, ``built`` and ``repairs``. See the manual's page on fitting.

    Returns
    -------
    Fit
    """
    if critical_size is not None:
        critical_size = checked_positive("critical_size", critical_size)
    if cycles_per_year is not None:
        cycles_per_year = checked_positive("cycles_per_year", cycles_per_year)
    if m is not None:
        m = checked_number("m", m, 0.1, LARGEST_EXPONENT)
    if isinstance(stress_range, str):
        layout["carry"] = [stress_range]
    read = read_sizes(records, size_unit, dict(layout))
    read = read.keep(read.value > 0, "with a size of 0 or less, so of no crack")
    read = read.keep(np.diff(read.starts)[read.unit] > 1, "of a crack that has no other")
    read.require(FEWEST_UNITS, FEWEST_STEPS)
    given, clock = by_age(read), Clock.of(read, per_year)
    given.check_growing("Give the size of each crack, and check --time and --value.", by_ratio=True)
    cycles, cycles_per_year = _cycles(read.source, clock, cycles_per_year)
    paths = replace(given, records=replace(given.records, time=given.time * cycles))
    factor, geometry = _geometry(geometry_factor, width, max(paths.size.max(), critical_size or 0))
    stresses = _stresses(read, stress_range)
    stress = math.exp(np.log(stresses).mean()) if np.ptp(stresses) else float(stresses[0])
    law = Law.suiting(paths.size, geometry)
    model, mode = ParisLikelihood.fitted(paths, law, np.log(stresses / stress), m)
    rng = np.random.default_rng(0)
    posterior = Posterior.about(model, mode, rng)
    written = _for_the_case(model, posterior, rng)
    check_critical(critical_size, math.exp(written.mean[0, START]))
    while stress_range is None and _by_key(model, written, stress).mean[:, RATE].max() >= 0:
        stress *= 10  # any will do, and a case takes an ln C above 0 for a mistake
    keys = {"model": "paris", **_keys(model, _by_key(model, written, stress))}
    keys |= {"stress_range": None if np.ptp(stresses) else stress, "geometry_factor": factor}
    keys |= {"cycles_per_year": cycles_per_year, "critical_size": critical_size}
    # Lives are told in the sheet's time, but a multiple of cycles in cycles.
    time_unit, each = ("cycles", 1.0) if clock.cycles else (clock.unit, cycles)
    times = paths.by_unit(model.equivalent_cycles / each)
    drawn = tuple(zip(times, paths.by_unit(paths.size), strict=True))
    size = critical_size or float(paths.size[paths.lasts].min())
    estimates = _estimates(model, posterior, stress, read.value_unit)
    if size > paths.size[paths.firsts].max() or critical_size:
        estimates += _lives(model, posterior, size, each, read.value_unit, time_unit)
    prediction = Prediction.of(posterior, rng)
    intensities = stresses[read.unit] * geometry(paths.size) * np.sqrt(np.pi * paths.size)
    return ParisFit(
        source=read.source,
        tables=case_tables(keys, read.value_unit),
        log_likelihood=posterior.log_likelihood,
        estimates=estimates,
        held_out=held_out(posterior, _simpler(model, posterior, stress)),
        left_out=read.left_out,
        warnings=growth.paris_warnings(estimates, prediction, paths, critical_size),
        notes=read.notes + growth.paris_notes(paths, stress if np.ptp(stresses) else None),
        paths=drawn,
        readings=len(read),
        time_unit=time_unit,
        size_unit=read.value_unit,
        prediction=prediction._replace(times=prediction.times / each),
        counts_cycles=bool(clock.cycles) or cycles_per_year != 1,
        intensities=None if stress_range is None else (intensities.min(), intensities.max()),
        reached=_reached(drawn, size),
    )


def _cycles(source: str, clock: Clock, per_year: float | None) -> tuple[float, float | None]:
    """The cycles in one of the sheet's units of time, and those in a year if they are known."""
    if clock.cycles:
        if clock.per_year is not None:
            raise InputError(
                f"{source}: the records count cycles. Give --cycles-per-year, and not --per-year."
            )
        return clock.cycles, per_year
    if clock.per_year is None:
        cycles = " If they are load cycles, give --time-unit cycles." * (not clock.unit)
        raise InputError(f"{source}: {clock.question}{cycles}")
    return (per_year or 1.0) / clock.per_year, per_year or 1.0


def _geometry(
    given: float | Mapping[str, Any] | None, width: float | None, largest: float
) -> tuple[Any, Callable[[Floats], Floats]]:
    """The case's key, and Y as a function of the size."""
    if width is not None:
        if given is not None:
            raise InputError("width and geometry_factor each give Y. Leave out one of the two.")
        if largest > _LONGEST_SHARE * (width := checked_positive("width", width)):
            raise InputError(
                f"width: A centre crack with a half length of {largest:g} all but parts a plate "
                f"that is {width:g} wide. Give the full width in the unit of the sizes, and the "
                "sizes as half lengths."
            )
        shares = np.linspace(0, _LONGEST_SHARE, _POINTS_OF_A_PLATE)
        table = {"sizes": shares * width, "values": np.cos(np.pi * shares) ** -0.5}
        given = {key: [float(f"{one:.5g}") for one in some] for key, some in table.items()}
    if isinstance(given, Mapping):
        with explaining("geometry_factor", 'give {"sizes": [...], "values": [...]}'):
            geometry = GeometryTable.model_validate(given)
        return geometry.to_dict(), geometry
    if given is None:
        return None, np.ones_like
    factor = checked_positive("geometry_factor", given, "a number above zero, or a table")
    return factor, lambda sizes: np.full_like(sizes, factor)


def _stresses(records: Records, given: float | str | None) -> Floats:
    """By unit. 1 stands for one that is not known."""
    if not isinstance(given, str):
        wanted = "a number above zero, or the heading of a column"
        one = 1.0 if given is None else checked_positive("stress_range", given, wanted)
        return np.full(len(records.ids), one)
    return carried_numbers(records, "stress range", "MPa")


def _for_the_case(
    model: ParisLikelihood, posterior: Posterior, rng: np.random.Generator
) -> Population:
    """The predictive, which adds the doubt of the means to the scatter, and then the draws."""
    every, weights = model.population(posterior.rows), posterior.weights
    covariance, free = every.covariance, np.ix_(model.free, model.free)
    whole = np.tensordot(weights, covariance, 1) + np.cov(every.mean.T, aweights=weights, ddof=0)
    mean, root = weights @ every.mean, np.zeros(every.root.shape[1:])
    root[model.free] = np.linalg.cholesky(whole[free])
    if not _LEAST_M_IN_DEVIATIONS * whole[M, M] ** 0.5 < mean[M] <= LARGEST_EXPONENT:
        raise InputError(
            f"{model.paths.source}: the paths give m = {mean[M]:.2g} with a deviation of "
            f"{whole[M, M] ** 0.5:.2g}, which Paris' law cannot have. If they are too short to "
            "tell m, give it with --m: steel has about 3. If they do not speed up as they grow, "
            "use 'dbnpomdp fit gamma'."
        )
    deviations, ms = np.sqrt(covariance.diagonal(axis1=1, axis2=2)), every.mean[:, M]
    is_usable = (_LEAST_M_IN_DEVIATIONS * deviations[:, M] < ms) & (ms <= LARGEST_EXPONENT)
    picks = posterior.picks(every.mean[:, RATE] + 2 * deviations[:, RATE], is_usable, rng)
    means, roots = np.vstack([mean, every.mean[picks]]), np.concatenate([[root], every.root[picks]])
    return Population(means, roots, np.zeros(len(means)))


def _to_keys(model: ParisLikelihood, stress: float) -> Floats:
    """The matrix that turns the growth at the reference intensity into ln C."""
    matrix = np.eye(3)
    matrix[RATE, M] = -model.law.reference - math.log(stress)
    return matrix


def _by_key(model: ParisLikelihood, population: Population, stress: float) -> Population:
    matrix = _to_keys(model, stress)
    return population._replace(mean=population.mean @ matrix.T, root=matrix @ population.root)


def _spreads(population: Population) -> tuple[Floats, Floats]:
    """The deviations, and the correlations, which are 0 for an effect that has none."""
    covariance = population.covariance
    deviations = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    return deviations, covariance / np.maximum(deviations[:, None] * deviations[..., None], 1e-300)


def _keys(model: ParisLikelihood, population: Population) -> dict[str, Any]:
    mean, (deviations, correlations) = population.mean, _spreads(population)
    keys: dict[str, Any] = {
        key: {"distribution": "normal", "mean": mean[:, n], "std": deviations[:, n]}
        for n, key in enumerate(_KEYS)
    }
    keys["initial_size"] = lognormal(mean[:, START], deviations[:, START])
    if START not in model.free:
        keys["initial_size"] = float(f"{model.paths.size[0]:.7g}")
    if M not in model.free:
        keys["m"] = float(f"{model.usual[M]:.7g}")
    # Towards independence, but only as far as a case needs it.
    least = np.linalg.eigvalsh(correlations[:, model.free][..., model.free])[:, 0]
    shrinking = 1 - np.maximum(2 * (1 - MOST_CORRELATION) - least, 0)
    for first, second in combinations(model.free, 2):
        pairs = keys.setdefault("correlation", {}).setdefault(_KEYS[first], {})
        pairs[_KEYS[second]] = shrinking * correlations[:, first, second]
    return keys


def _estimates(
    model: ParisLikelihood, posterior: Posterior, stress: float, size_unit: str
) -> tuple[Estimate, ...]:
    own = model.population(posterior.with_mode)
    population = _by_key(model, own, stress)
    mean, (deviations, correlations) = population.mean, _spreads(population)
    has_m, has_start = M in model.free, START in model.free
    figures = [  # the last of each says whether it is fitted
        ("ln C", mean[:, RATE], "", True),
        ("deviation of ln C", deviations[:, RATE], "", True),
        ("m", mean[:, M], "", has_m),
        ("deviation of m", deviations[:, M], "", has_m),
        ("correlation of ln C and m", correlations[:, RATE, M], "", has_m),
        ("median initial size", np.exp(mean[:, START]), size_unit, has_start),
        ("deviation of its logarithm", deviations[:, START], "", has_start),
        ("error of a reading", 100 * own.error, "%", True),
    ]
    return tuple(posterior.estimate(*one[:3]) for one in figures if one[3])


def _lives(
    model: ParisLikelihood,
    posterior: Posterior,
    size: float,
    cycles: float,
    size_unit: str,
    time_unit: str,
) -> tuple[Estimate, ...]:
    """The mean and the deviation of the time until ``size``, by Gauss-Hermite quadrature."""
    mean, root, _ = model.population(posterior.with_mode)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    first, second = np.zeros((2, len(mean)))
    with np.errstate(all="ignore"):  # in draws that have no weight
        for picks in map(list, product(range(len(nodes)), repeat=len(model.free))):
            lives = model.law.lives(mean + root @ nodes[picks], size) / cycles
            share = np.prod(weights[picks] / weights.sum())
            first, second = first + share * lives, second + share * lives**2
        deviation = np.sqrt(np.fmax(second - first**2, 0))
    return (
        posterior.estimate(f"mean life to {size:g} {size_unit}".rstrip(), first, time_unit),
        posterior.estimate("deviation of that life", deviation, time_unit),
    )


def _simpler(model: ParisLikelihood, posterior: Posterior, stress: float) -> dict[str, float]:
    """The held-out score of the same distributions with no correlation between the keys."""
    if len(model.free) == 1:
        return {}
    population = model.population(posterior.rows)
    deviations, _ = _spreads(_by_key(model, population, stress))
    root = np.linalg.inv(_to_keys(model, stress)) * deviations[:, None]
    with np.errstate(all="ignore"):
        of_units = model.under(population._replace(root=root[..., model.free]))
    return {"with no correlation": posterior.held_out_score(np.nan_to_num(of_units, nan=-np.inf))}


def _reached(paths: tuple[tuple[Floats, Floats], ...], size: float) -> Reached | None:
    """As counted in the records, if every unit passed the size between two readings."""
    if not all(sizes[0] < size <= sizes.max() for _, sizes in paths):
        return None
    lives = []
    for times, sizes in paths:
        around = int(np.argmax(sizes >= size)) + np.array([-1, 0])
        lives.append(np.interp(size, sizes[around], times[around]))
    return Reached(size, float(np.mean(lives)), float(np.std(lives, ddof=1)))
