"""A gamma process, fitted to a few measured paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from scipy import special

from dbnpomdp.arguments import checked_flag, checked_number, checked_positive
from dbnpomdp.errors import InputError
from dbnpomdp.files.atomic import FilePath
from dbnpomdp.files.spreadsheet.columns import Indices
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
from dbnpomdp.fitting.growth.gamma_likelihood import GammaLikelihood
from dbnpomdp.fitting.growth.measured import Clock, Measured, by_age, read_sizes
from dbnpomdp.fitting.growth.posterior import Posterior
from dbnpomdp.fitting.reading.layout import Layout
from dbnpomdp.pomdp.tables import Floats, Mask
from dbnpomdp.wording.fits import growth

# Half of chi-squared's 99% point: what an exponent must add to the log-likelihood.
_GAIN_OF_AN_EXPONENT = 3.32
_LEAST_EXPONENT = 0.15
_FEWEST_TO_COMPARE, _USUAL = 5, 0.9995
_NOT_GROWING = (
    "A fit needs the damage, such as the loss of thickness. If these are what is left, give what "
    "there was when new with --nominal: a number, or the heading of its column."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GammaFit(GrowthFit):
    """``without_scatter`` has the estimates for one scale in all units, if that is not the fit."""

    kind = "gamma"

    clock: Clock
    without_scatter: tuple[Estimate, ...]

    def _headline(self) -> str:
        return growth.headline("A gamma process", self)

    def _findings(self) -> list[str | list[str]]:
        return [*growth.gamma_findings(self), *super()._findings()]

    def _details(self) -> dict[str, Any]:
        plain = {one.name: one.value for one in self.without_scatter}
        own = {"per_year": self.clock.per_year, "without_scatter": plain or None}
        return super()._details() | own

    def _comments(self) -> Mapping[tuple[str, ...], str]:
        return growth.gamma_comments(self)

    def save(self, path: FilePath, *, force: bool = False) -> None:
        if self.clock.per_year is None:
            raise InputError(f"{self.source}: {self.clock.question}")
        super().save(path, force=force)


def fit_gamma(
    records: Any,
    *,
    per_year: float | None = None,
    critical_size: float | None = None,
    initial_size: float | None = None,
    nominal: float | str | None = None,
    size_unit: str | None = None,
    scatter: bool = True,
    exponent: float | None = None,
    noise: float | None = None,
    **layout: Unpack[Layout],
) -> GammaFit:
    """Fit a gamma process to the measured paths of a few units.

    The scale that it gives a case is that of a new unit: its spread holds both the scatter between
    units and the uncertainty of the fit.

    Parameters
    ----------
    records : str, path or pandas.DataFrame
        Sizes of damage by unit and time. The times may be uneven, and differ between units.
    per_year : float, optional
        How many of the sheet's units of time a year of service has. A case needs it unless the
        sheet has dates, years, months, weeks or days.
    critical_size : float, optional
        The size at which a component has failed. Without it, the case must give it.
    initial_size : float, optional
        The size when new. By default that of the readings at age 0, or else 0.
    nominal : float or str, optional
        If the readings are what is left, such as a wall's thickness: what there was when new, or
        the heading of a column with each unit's own. All other sizes are then losses.
    size_unit : str, optional
        The unit of the fit and of the sizes above. Readings in another are converted.
    scatter : bool, default True
        Whether each unit has a scale of its own. Without it, the fit is by maximum likelihood.
    exponent : float, optional
        The power of the age. By default 1, unless the records reject that.
    noise : float, optional
        The standard deviation of a reading. By default it is fitted if a path ever fails to rise.
    **layout
        How the sheet is laid out: ``id``, ``time``, ``value``, ``time_unit``, ``where``,
        ``missing``, ``built`` and ``repairs``. See the manual's page on fitting.

    Returns
    -------
    Fit
    """
    scatter = checked_flag("scatter", scatter)
    if critical_size is not None:
        critical_size = checked_positive("critical_size", critical_size)
    if initial_size is not None:
        initial_size = checked_number("initial_size", initial_size, 0)
    if exponent is not None:
        exponent = checked_number("exponent", exponent, 0.05, 5)
    if noise is not None:
        noise = checked_number("noise", noise, 0)
    if isinstance(nominal, str):
        layout["carry"] = [nominal]
    elif nominal is not None:
        nominal = checked_positive("nominal", nominal, "a number above zero, or a column's heading")
    read = read_sizes(records, size_unit, dict(layout), nominal)
    if nominal is not None:
        read = replace(read, notes=(*read.notes, growth.of_nominal(nominal, critical_size)))
    clock, given = Clock.of(read, per_year), by_age(read)
    paths, is_added = _from_new(given, initial_size)
    paths.records.require(FEWEST_UNITS if scatter else 1, FEWEST_STEPS)
    if len(given.later) >= FEWEST_STEPS:  # a start from 0 would hide that they fall
        given.check_growing(_NOT_GROWING)
    paths.check_growing(_NOT_GROWING)
    model = _model(paths, is_added, scatter, exponent, noise)
    mode = model.mode(model.start)
    if exponent is None and paths.knows_age:
        model, mode = _with_exponent_if_needed(model, mode)
    rng = np.random.default_rng(0)
    posterior = Posterior.about(model, mode, rng)
    plain = replace(model, scatter=0.0)
    simpler = Posterior.about(plain, plain.mode(plain.start), rng) if scatter else None
    start, first = _initial_size(given, initial_size, model.process(mode[None]).noise[0])
    check_critical(critical_size, first)
    keys = {"model": "gamma", **_keys(model, posterior, clock.per_year, rng)}
    keys |= {"initial_size": start or None, "critical_size": critical_size}
    prediction = Prediction.of(posterior, rng)
    estimates = _estimates(model, posterior, clock.unit, read.value_unit)
    odd_starts = _odd_starts(paths, is_added, model.process(mode[None]).exponent[0])
    sizes = paths.size if paths.knows_age else first + _since_first(paths)
    return GammaFit(
        source=read.source,
        tables=case_tables(keys, read.value_unit),
        log_likelihood=posterior.log_likelihood,
        estimates=estimates,
        held_out=held_out(posterior, {"no scatter": simpler.held_out_score()} if simpler else {}),
        left_out=paths.records.left_out,
        warnings=growth.gamma_warnings(estimates, prediction, paths, critical_size, odd_starts),
        notes=read.notes + growth.gamma_notes(paths, int(is_added.sum()), first),
        paths=tuple(zip(paths.by_unit(paths.time), paths.by_unit(sizes), strict=True)),
        readings=len(paths.time) - int(is_added.sum()),
        time_unit=clock.unit,
        size_unit=read.value_unit,
        prediction=prediction._replace(band=first + prediction.band),
        clock=clock,
        without_scatter=_estimates(plain, simpler, clock.unit, read.value_unit) if simpler else (),
    )


def _since_first(paths: Measured) -> Floats:
    return paths.size - paths.size[paths.firsts][paths.records.unit]


def _from_new(paths: Measured, initial_size: float | None) -> tuple[Measured, Mask]:
    """Each path with a start at age 0, where that is known, and which units were given one."""
    records, at_birth = paths.records, paths.size[paths.time == 0]
    if initial_size is None and len(set(at_birth)) <= 1:
        initial_size = float(at_birth[0]) if len(at_birth) else 0.0
    is_added = (paths.time[paths.firsts] > 0) & (initial_size is not None)
    is_usable = is_added | (paths.lasts > paths.firsts)
    records = records.keep(is_usable[records.unit], "of a unit that has no other")
    is_added = is_added[is_usable]
    places = records.starts[:-1][is_added]
    records = replace(
        records,
        unit=np.insert(records.unit, places, records.unit[places]),
        time=np.insert(records.time, places, 0),
        value=np.insert(records.value, places, initial_size or 0),
        row=np.insert(records.row, places, records.row[places]),
    )
    return replace(paths, records=records), is_added


def _odd_starts(paths: Measured, is_added: Mask, exponent: float) -> Indices:
    """The units whose step from an assumed start is far from what the measured steps predict."""
    units = np.flatnonzero(is_added & (paths.lasts - paths.firsts > 1))
    if len(units) < _FEWEST_TO_COMPARE:
        return units[:0]
    visits = np.array([paths.firsts, paths.firsts + 1, paths.lasts])[:, units]
    spans = np.diff(paths.time[visits] ** exponent, axis=0)
    first, later = np.diff(paths.size[visits], axis=0) / spans
    # The pace over a shorter span scatters more, and in proportion if that is a reading's error.
    deviation = later.std(ddof=1) * np.maximum(spans[1] / spans[0], 1)
    return units[np.abs(first - later.mean()) > special.stdtrit(len(units) - 1, _USUAL) * deviation]


def _model(
    paths: Measured, is_added: Mask, scatter: bool, exponent: float | None, noise: float | None
) -> GammaLikelihood:
    stalls = paths.later[paths.size[paths.later] <= paths.size[paths.later - 1]]
    if noise == 0 and len(stalls):
        raise paths.records.fault(
            stalls[0],
            "the size does not rise, which a gamma process always does. Leave out --noise, so "
            "that the error of a reading is fitted.",
        )
    if exponent not in (None, 1) and not paths.knows_age:
        raise InputError(
            f"{paths.source}: an exponent needs each unit's age. Name the column with the dates of "
            "construction with --built, or leave out --exponent."
        )
    if noise is None and not len(stalls):
        noise = 0.0
    is_exact = is_added | paths.start_alike
    return GammaLikelihood(paths, is_exact, None if scatter else 0.0, exponent or 1.0, noise)


def _with_exponent_if_needed(
    model: GammaLikelihood, mode: Floats
) -> tuple[GammaLikelihood, Floats]:
    wider = replace(model, exponent=None)
    own = wider.mode(np.insert(mode, 2 + (model.scatter is None), 0.0))
    gain = wider.log_posterior(own[None])[0] - model.log_posterior(mode[None])[0]
    if gain <= _GAIN_OF_AN_EXPONENT:
        return model, mode
    if wider.process(own[None]).exponent[0] < _LEAST_EXPONENT:
        raise InputError(
            f"{model.paths.source}: the readings hardly grow after the first. If they did not "
            f"start from 0, give --initial-size. {_NOT_GROWING}"
        )
    return wider, own


def _initial_size(paths: Measured, given: float | None, noise: float) -> tuple[Any, float]:
    """The case's key, and its mean. What the noise explains is no scatter of the size."""
    sizes = paths.size[paths.time == 0]
    if given is not None or not (paths.knows_age and len(sizes)):
        return given or 0.0, given or 0.0
    mean, variance = float(f"{max(sizes.mean(), 0):.7g}"), sizes.var(ddof=int(len(sizes) > 1))
    if np.ptp(sizes) == 0 or variance <= noise**2 or mean <= noise:
        return mean, mean
    std = float(f"{(variance - noise**2) ** 0.5:.7g}")
    return {"distribution": "lognormal", "mean": mean, "std": std}, mean


def _keys(
    model: GammaLikelihood, posterior: Posterior, per_year: float | None, rng: np.random.Generator
) -> dict[str, Any]:
    """For the case and then for each draw. The case's scale is that of the predictive."""
    every, weights = model.process(posterior.rows), posterior.weights
    log_growths = np.log(every.shape * every.scale)
    picks = posterior.picks(log_growths + 2 * every.scatter, np.ones(len(weights), bool), rng)
    shape, median, scatter, exponent, _ = model.process(posterior.with_mode[np.r_[0, picks + 1]])
    scale: Any = median
    if model.scatter is None:
        middle = weights @ log_growths
        shape[0] = 1 / (weights @ (1 / every.shape))  # the variance goes with its inverse
        median[0] = np.exp(middle) / shape[0]
        scatter[0] = np.sqrt(weights @ (every.scatter**2 + (log_growths - middle) ** 2))
        scale = lognormal(np.log(median), scatter)
    return {
        "shape": per_year and shape * (per_year / model.age) ** exponent,
        "scale": scale,
        "exponent": {None: exponent, 1.0: None}.get(model.exponent, model.exponent),
    }


def _estimates(
    model: GammaLikelihood, posterior: Posterior, time_unit: str, size_unit: str
) -> tuple[Estimate, ...]:
    process = model.process(posterior.with_mode)
    shape, variance = process.shape / model.age**process.exponent, np.fmin(process.scatter, 5) ** 2
    scale, is_steady = process.scale * np.exp(variance / 2), model.exponent == 1
    per = growth.per(time_unit) if is_steady else growth.in_the_first(time_unit)
    figures = [  # the last of each says whether it is fitted
        ("shape", shape, per, True),
        ("scale", scale, size_unit, True),
        ("scatter of the scale", 100 * np.sqrt(np.expm1(variance)), "%", model.scatter is None),
        ("exponent", process.exponent, "", model.exponent is None),
        ("mean growth", shape * scale, f"{size_unit} {per}".strip(), is_steady),
        ("error of a reading", process.noise, size_unit, model.noise is None),
    ]
    return tuple(posterior.estimate(*one[:3]) for one in figures if one[3])
