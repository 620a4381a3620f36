"""``fit_pod``: a curve of the probability of detection, ready for a case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dbnpomdp.arguments import checked_choice, checked_instance, checked_number
from dbnpomdp.errors import InputError
from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.files.spreadsheet.units import unit_factor
from dbnpomdp.files.text import naming
from dbnpomdp.fitting.fit import DRAWS, Estimate, Fit, HeldOut, checked_inspection
from dbnpomdp.fitting.pod.likelihood import (
    CORRELATION,
    LEVEL,
    SLOPE,
    Maximum,
    NoConvergence,
)
from dbnpomdp.fitting.pod.looks import (
    FEWEST_REPEATED,
    Axis,
    Looks,
    Shape,
    Signals,
    check_enough,
    with_limits,
)
from dbnpomdp.fitting.pod.trials import TrialLayout, Trials, read_trials
from dbnpomdp.fitting.reading.layout import checked_text, checked_texts
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.fits import pod as wording

_FOLDS = 5
_FLAT_SLOPE = -6.0  # a logarithm
_SCALES = ("log", "linear")
_LEAST_PROBABILITY = 1e-6
_LARGEST_SIZE = 1e12


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PodFit(Fit):
    """What ``fit_pod`` returns. Sizes are in ``size_unit``, and ``alternatives`` has a90s."""

    kind: ClassVar[str] = "pod"

    a50: Estimate
    a90: Estimate
    correlation: Estimate | None
    inspection: str
    size_unit: str
    size_heading: str
    threshold: float | None
    alternatives: Mapping[str, float]
    looks: Looks
    axis: Axis
    maximum: Maximum

    @property
    def a90_95(self) -> float:
        """The upper end of the interval of a90, as in MIL-HDBK-1823A."""
        return self.a90.high

    def probability(self, sizes: Floats) -> Floats:
        """The fitted probability that one look detects a crack of each size."""
        with np.errstate(divide="ignore"):
            return self.axis.probability(np.asarray(sizes, float), self.maximum.row)

    def band(self, sizes: Floats) -> tuple[Floats, Floats]:
        """The ends of the 95% interval at each size."""
        rows = self.maximum.contour()
        curves = np.array([self.axis.probability(sizes, row) for row in rows])
        return curves.min(axis=0), curves.max(axis=0)

    def _headline(self) -> str:
        return wording.headline(self)

    def _verdict(self) -> str:
        return wording.verdict(self)

    def _findings(self) -> list[str | list[str]]:
        return wording.findings(self)

    def _details(self) -> dict[str, Any]:
        return {
            "link": self.axis.shape.link,
            "size_scale": _SCALES[not self.axis.shape.is_log],
            "size_unit": self.size_unit or None,
            "cracks": len(self.looks.looks_of_cracks),
            "looks": len(self.looks.size),
            "a50": self.a50.value,
            "a90": self.a90.value,
            "a90_95": self.a90_95,
            "correlation": self.correlation and self.correlation.value,
        }

    def _comments(self) -> Mapping[tuple[str, ...], str]:
        return {("inspections", self.inspection): "The case adds its cost, under the same name."}


def fit_pod(
    records: Any,
    *,
    size: str | None = None,
    result: Sequence[str] | str | None = None,
    id: str | None = None,
    where: Mapping[str, object] | Sequence[str] | str | None = None,
    missing: Sequence[str | float] | str | float | None = None,
    threshold: float | None = None,
    floor: float | None = None,
    ceiling: float | None = None,
    link: str | None = None,
    size_scale: str = "log",
    signal_scale: str = "log",
    size_unit: str = "mm",
    inspection: str = "nde",
) -> PodFit:
    """Fit a curve of the probability of detection to trials on cracks of known size.

    If cracks were looked at more than once, this also gives the inspection's ``correlation``.

    Parameters
    ----------
    records : str, path or pandas.DataFrame
        A row for each look, or for each crack with a column for each look. Hits may also be
        counted, as in "7 of 10".
    size, id : str, optional
        The headings of the sizes and of the cracks' ids, if their names do not tell them.
    result : str or list of str, optional
        Likewise, those of the hits and misses, or of the signals.
    where : dict, str or list of str, optional
        Which rows to use, as ``{"probe": "A"}`` or ``"probe=A"``.
    missing : str, float or list, optional
        What the sheet has for no look.
    threshold : float, optional
        The signal from which a crack counts as found. With it the results are signals.
    floor, ceiling : float, optional
        The least and the most that the instrument shows. By default, a value at which the signals
        heap up, or that has "<" or ">" before it.
    link : {"logit", "probit"}, optional
        By default logit, but probit for signals and for repeated looks.
    size_scale, signal_scale : {"log", "linear"}, default "log"
        Whether the model is linear in the logarithm, or in the quantity itself.
    size_unit : str, default "mm"
        That of the case. Sizes are converted to it if the sheet gives theirs.
    inspection : str, default "nde"
        The technique's name in the case.

    Returns
    -------
    Fit
        It also has ``a50``, ``a90`` and ``correlation`` as estimates, the number ``a90_95``, and
        the method ``probability(sizes)``.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(1)
    >>> depths = rng.uniform(0.2, 4, 120)
    >>> found = rng.random(120) < 1 / (1 + (1.5 / depths) ** 4)
    >>> fit = fit_pod(pd.DataFrame({"depth (mm)": depths, "found": found}))
    >>> fit.a50.low < 1.5 < fit.a50.high < fit.a90_95
    True
    """
    link = checked_choice("link", link, ("logit", "probit", None))
    is_log = checked_choice("size_scale", size_scale, _SCALES) == "log"
    signals = _checked_signals(threshold, floor, ceiling, signal_scale, link)
    size_unit = checked_instance("size_unit", size_unit, str, 'a unit, such as "mm"').strip()
    inspection = checked_inspection(inspection)
    layout = TrialLayout(
        checked_text("size", size),
        checked_texts("result", result),
        checked_text("id", id),
        where,
        checked_texts("missing", missing),
        signals is not None,
    )
    every = _in_unit(read_trials(records, layout), size_unit)
    trials = every.keep(every.size > 0, "at a size of 0, where there is no crack")
    notes = list(trials.notes)
    if signals is not None and len(trials.size):
        signals, limits = with_limits(trials, signals)
        looks, notes = Looks.of_signals(trials, signals), notes + limits
    else:
        looks = Looks.of_hits(trials)
    check_enough(trials.source, looks, signals is not None)
    is_repeated = looks.repeated >= FEWEST_REPEATED
    link = link or ("probit" if signals or is_repeated else "logit")
    try:
        fit = _fitted(trials, looks, Shape(link, is_log), signals, inspection)
    except NoConvergence:
        raise InputError(
            f"{trials.source}: the fit does not converge. Look for a mistyped size or result, or "
            "add trials on cracks that are found about half of the time."
        ) from None
    blanks = every.result[every.size == 0] >= (signals.threshold if signals else 1)
    return replace(fit, notes=tuple(notes), warnings=tuple(wording.warnings(fit, signals, blanks)))


def _checked_signals(
    threshold: object, floor: object, ceiling: object, scale: object, link: str | None
) -> Signals | None:
    is_log = checked_choice("signal_scale", scale, _SCALES) == "log"
    given = {"threshold": threshold, "floor": floor, "ceiling": ceiling}
    at, low, high = (None if v is None else checked_number(n, v) for n, v in given.items())
    if at is None:
        if (low, high, is_log) != (None, None, True):
            raise InputError("Only signals have a floor, a ceiling or a scale. Add --threshold.")
        return None
    if link == "logit":
        raise InputError("Signals have normal errors, so their link is probit. Leave out --link.")
    if low is not None and high is not None and low >= high:
        raise InputError(f"The floor is {low:g}, and the ceiling {high:g}. Give a lower floor.")
    return Signals(at, low, high, is_log)


def _in_unit(trials: Trials, unit: str) -> Trials:
    for look in np.flatnonzero((trials.size < 0) | (trials.size > _LARGEST_SIZE))[:1]:
        size = trials.size[look]
        raise InputError(
            f"{trials.source}, row {trials.row[look]}: the size {size:g} is "
            f"{'negative' if size < 0 else 'far too large'}. Correct it, or clear it."
        )
    if not trials.size_unit:
        return trials
    with naming(trials.source):
        factor = unit_factor(trials.size_unit, unit, quote(trials.size_heading))
    return replace(trials, size=trials.size * factor, size_unit=unit)


def _fitted(
    trials: Trials, looks: Looks, shape: Shape, signals: Signals | None, inspection: str
) -> PodFit:
    axis, is_repeated = Axis.of(shape, looks.size), looks.repeated >= FEWEST_REPEATED
    maximum = axis.fit(looks, is_repeated)
    row, unit = maximum.row, trials.size_unit

    def estimate(name: str, figure: Any, shown: Any = float, unit: str = "") -> Estimate:
        value, low, high = map(shown, (figure(row), *maximum.interval(figure)))
        return Estimate(name, value, low, high, unit)

    def slope(row: Floats) -> float:
        return np.exp(row[SLOPE]) / axis.spread

    flattest = np.exp(_FLAT_SLOPE) / axis.spread
    if slope(row) < flattest or (rise := estimate("slope", slope)).low < flattest:
        raise InputError(
            f"{trials.source}: the trials do not show that larger cracks are found more often. "
            "Check --size, and that 1 stands for a hit; or add trials on a wider range of sizes."
        )
    a50 = estimate("a50", lambda row: axis.x_at(0.5, row), axis.size, unit)
    a90 = estimate("a90", lambda row: axis.x_at(0.9, row), axis.size, unit)
    if a50.value <= 0:
        raise InputError(
            f"{trials.source}: this curve finds most cracks of size 0. Use --size-scale log."
        )
    level = estimate("intercept", lambda row: row[LEVEL] - slope(row) * axis.centre)
    correlation = None
    if is_repeated:
        correlation = Estimate(
            "correlation", float(row[CORRELATION]), *maximum.correlation_interval()
        )
    shapes = [Shape(link, log) for link in ("logit", "probit") for log in (True, False)]
    others = [
        Axis.of(one, looks.size)
        for one in shapes
        if one != shape and not (signals and one.link == "logit")
    ]
    return PodFit(
        source=trials.source,
        tables=_tables(axis, maximum, inspection, unit),
        log_likelihood=maximum.value + looks.log_jacobian,
        estimates=(a50, a90, *filter(None, [correlation]), level, rise),
        held_out=_held_out(looks, axis, maximum, others),
        left_out=trials.left_out,
        a50=a50,
        a90=a90,
        correlation=correlation,
        inspection=inspection,
        size_unit=unit,
        size_heading=trials.size_heading,
        threshold=signals.threshold if signals else None,
        alternatives={
            str(a.shape): a.size(a.x_at(0.9, a.fit(looks, is_repeated).row)) for a in others
        },
        looks=looks,
        axis=axis,
        maximum=maximum,
    )


def _held_out(looks: Looks, axis: Axis, maximum: Maximum, others: list[Axis]) -> HeldOut:
    """Cracks are numbered by size, so each fold has all sizes. A crack's looks stay together."""
    folds = np.unique(looks.crack, return_inverse=True)[1] % _FOLDS
    chances = np.empty((len(others) + 2, len(folds)))
    for fold in range(_FOLDS):
        rest, sizes = looks.take(folds != fold), looks.size[folds == fold]
        own = axis.fit(rest, maximum.likelihood.is_correlated, maximum.row)
        chances[:, folds == fold] = [
            axis.probability(sizes, own.row),
            *(one.probability(sizes, one.fit(rest, False).row) for one in others),
            np.full(len(sizes), (rest.is_hit.sum() + 0.5) / (len(rest.is_hit) + 1)),
        ]
    chances = np.where(looks.is_hit, chances, 1 - chances)
    score, *scores = np.log(np.maximum(chances, _LEAST_PROBABILITY)).mean(axis=1).tolist()
    names = [*(str(one.shape) for one in others), "the same chance at every size"]
    what = "the hits and misses of each fifth of the cracks, in turn"
    return HeldOut(what, len(folds), score, dict(zip(names, scores, strict=True)))


def _tables(axis: Axis, maximum: Maximum, inspection: str, unit: str) -> dict[str, Any]:
    rows = [maximum.row, *maximum.draws(DRAWS, np.random.default_rng(0))]
    curves = [_curve(axis, row) for row in rows]
    keys: dict[str, Any] = {"pod": curves[0]}
    draws = {f"pod.{key}": [one[key] for one in curves[1:]] for key in list(curves[0])[1:]}
    if maximum.likelihood.is_correlated:
        keys["correlation"], *draws["correlation"] = (round(float(r[CORRELATION]), 4) for r in rows)
    return {
        **({"size_unit": unit} if unit else {}),
        "inspections": {inspection: keys},
        "draws": {f"inspections.{inspection}.{key}": values for key, values in draws.items()},
    }


def _curve(axis: Axis, row: Floats) -> dict[str, Any]:
    """As a case has it. A draw may put half of a linear curve below size 0, which no case takes."""
    width = axis.spread / np.exp(row[SLOPE])
    middle = max(axis.size(axis.x_at(0.5, row)), 1e-9 * width)
    name, keys = {
        Shape("logit", True): ("log-logistic", {"x0": middle, "b": 1 / width}),
        Shape("probit", True): ("lognormal", {"median": middle, "sigma": width}),
        Shape("logit", False): ("logistic", {"x0": middle, "scale": width}),
        Shape("probit", False): ("normal", {"mean": middle, "std": width}),
    }[axis.shape]
    return {"curve": name, **{key: float(f"{value:.6g}") for key, value in keys.items()}}
