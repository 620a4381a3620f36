"""Fits of measured paths in words: of a gamma process, and of Paris' law."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.phrases import counted, listed
from dbnpomdp.wording.fits.common import figure, interval, some

if TYPE_CHECKING:
    from dbnpomdp.files.spreadsheet.columns import Indices
    from dbnpomdp.fitting.fit import Estimate
    from dbnpomdp.fitting.growth.fit import GrowthFit, Prediction
    from dbnpomdp.fitting.growth.gamma import GammaFit
    from dbnpomdp.fitting.growth.measured import Measured
    from dbnpomdp.fitting.growth.paris import ParisFit

Comments = dict[tuple[str, ...], str]

_FEW_UNITS, _MOST_NAMED = 8, 3
_FAR_BEYOND = 1.25  # times the largest reading
_WIDE_M, _WIDE_SHAPE = 2.0, 10.0  # of an interval: the difference of its ends, and their ratio
_OF_A_NEW_UNIT = (
    "That of a new unit: the scatter between units, widened by the uncertainty of the fit."
)


def headline(model: str, fit: "GrowthFit") -> str:
    units = counted(len(fit.paths), "unit")
    return f"{model}, fitted to {counted(fit.readings, 'reading')} of {units} in {fit.source}."


def per(time_unit: str) -> str:
    return f"per {_one(time_unit)}"


def in_the_first(time_unit: str) -> str:
    return f"in the first {_one(time_unit)}"


def _one(time_unit: str) -> str:
    return time_unit.removesuffix("s") or "unit of time"


def verdict(fit: "GrowthFit") -> str:
    inside, units = fit.prediction.inside, fit.prediction.units
    return (
        f"{inside:,} of the {units:,} units end inside the 90% band of the fit to the others, "
        f"where about {0.9 * units:,.0f} should."
    ) * bool(fit.held_out)


def for_the_case(fit: "GrowthFit") -> str:
    lacking = [key for key in fit.needs if key not in fit.tables["deterioration"]]
    unit = quote(fit.size_unit) if fit.size_unit else "that of the sheet"
    adds = f" Under [deterioration], it must add {listed(lacking)}." if lacking else ""
    return f"In a case with this fit, the unit of all sizes is {unit}.{adds}"


def gamma_findings(fit: "GammaFit") -> Iterator[str]:
    plain = fit.without_scatter or fit.estimates
    shape, scale = (f"{figure(one.value, 5)} {one.unit}".rstrip() for one in plain[:2])
    yield f"With no scatter between units, the shape is {shape} and the scale {scale}."
    if fit.clock.per_year is None:
        yield f"No case can be written yet: {fit.clock.question}"
    elif fit.clock.per_year != 1:
        unit = fit.time_unit or "of the sheet's units of time"
        yield f"A year of service is taken to have {fit.clock.per_year:,.10g} {unit}."


def paris_findings(fit: "ParisFit") -> Iterator[str]:
    keys, unit = fit.tables["deterioration"], fit.size_unit
    if reached := fit.reached:
        yield (
            f"Counted in the records, the life to {f'{reached.size:g} {unit}'.rstrip()} has a mean "
            f"of {figure(reached.mean)} {fit.time_unit} and a deviation of {figure(reached.std)}."
        )
    if fit.intensities is None:
        yield (
            "With no --stress-range, ln C is an effective constant and not the material's. It "
            f"holds for the load of the records, for which stress_range = {keys['stress_range']:g} "
            "stands. For another load, give the case its ratio to that one as load_factor."
        )
    else:
        low, high = map(figure, fit.intensities)
        yield (
            f"The records hold stress intensities from {low} to {high} MPa {unit or 'size'}^0.5. "
            "Outside them, the scatter of m widens that of the growth, and the law is not tested."
        )
    if "geometry_factor" not in keys:
        yield (
            "With no --geometry-factor or --width, ln C and m take in the geometry, and hold only "
            "for parts of the same shape."
        )
    if not fit.counts_cycles:
        yield "With no --cycles-per-year, C is the growth in a year, and not in a cycle."


def _named(paths: "Measured", units: "Indices") -> str:
    return listed(some([quote(paths.records.ids[unit]) for unit in units], _MOST_NAMED))


def _warnings(
    prediction: "Prediction", paths: "Measured", critical_size: float | None
) -> Iterator[str]:
    if paths.units < _FEW_UNITS:
        yield (
            f"{counted(paths.units, 'unit')} can tell little of the scatter between units, and "
            "nothing of a rare fast one. The plan's risk rests on both."
        )
    if prediction.misses_too_often:
        yield (
            "Too many units end outside the band of the fit, so it understates the risk or does "
            "not suit the paths. Look at the picture, and fit unlike units apart with --where."
        )
    if len(prediction.fast):
        yield (
            f"Far more growth than the others predict: {_named(paths, prediction.fast)}. "
            "Check those readings for a slip."
        )
    if len(still := paths.still):
        yield (
            f"No growth at all: {_named(paths, still)}. The model has no such units, so they widen "
            "its scatter, on the fast side too. If their damage has not begun, leave them out with "
            "--where."
        )
    if (critical_size or 0) > _FAR_BEYOND * paths.size.max():
        yield (
            f"No reading is above {paths.size.max():.4g}, so the growth from there to the critical "
            f"size of {critical_size:g} is extrapolated."
        )


def gamma_warnings(
    estimates: Sequence["Estimate"],
    prediction: "Prediction",
    paths: "Measured",
    critical_size: float | None,
    odd_starts: "Indices",
) -> tuple[str, ...]:
    found, shape = [*_warnings(prediction, paths, critical_size)], estimates[0]
    if len(odd_starts):
        found.append(
            "The growth from new to the first reading is out of line with that between readings: "
            f"{_named(paths, odd_starts)}. Check what they started from, in --nominal or "
            "--initial-size. With dates, --built none fits only the growth between readings."
        )
    if shape.high > _WIDE_SHAPE * shape.low:
        found.append(
            "The records hardly tell how steady the growth is: the shape may be "
            f"{interval(shape)}. More readings of each unit would."
        )
    return tuple(found)


def paris_warnings(
    estimates: Sequence["Estimate"],
    prediction: "Prediction",
    paths: "Measured",
    critical_size: float | None,
) -> tuple[str, ...]:
    found = [*_warnings(prediction, paths, critical_size)]
    for m in (one for one in estimates if one.name == "m" and one.high - one.low > _WIDE_M):
        found.append(
            "The paths are too short or too noisy to tell m, which may be "
            f"{interval(m)}. If the material's is known, give it with --m."
        )
    listed_units = paths.records.all_units
    if listed_units and (lacking := len(listed_units.ids) - paths.units):
        found.append(
            f"{counted(lacking, 'unit')} of {len(listed_units.ids):,} had no crack that was "
            "measured twice. The fit is of those that had, which tend to be the fast ones, so it "
            "may overstate the growth in a new unit."
        )
    if not paths.knows_age:
        found.append(
            "The ages of the cracks are not known, so initial_size is their size at the first "
            "reading. For new components, give the case another, or the fit the dates with --built."
        )
    return tuple(found)


def of_nominal(nominal: float | str, critical_size: float | None) -> str:
    said = f"{nominal:g}" if isinstance(nominal, float) else f"what stands under {quote(nominal)}"
    critical = "The case's sizes, critical_size among them, are losses too."
    if critical_size is not None and isinstance(nominal, float):
        critical = f"So is the critical size: it leaves {nominal - critical_size:.6g}."
    return f"The damage is a loss: {said}, less the reading. {critical}"


def gamma_notes(paths: "Measured", added: int, initial_size: float) -> tuple[str, ...]:
    notes = []
    if added:
        notes.append(
            f"{counted(added, 'unit')} with no reading at age 0 started from {initial_size:g}. If "
            "that is not so, give --initial-size."
        )
    if not paths.knows_age:
        notes.append(
            "The ages are not known, so only the growth between readings counts, and it is taken "
            "to be steady. --built names a column with the dates of construction."
        )
    return tuple(notes)


def paris_notes(paths: "Measured", usual_stress: float | None) -> tuple[str, ...]:
    notes = []
    if usual_stress is not None:
        notes.append(
            f"The stress ranges differ. Lives and the picture are for {usual_stress:.4g} MPa."
        )
    if paths.time[paths.firsts].any():
        notes.append(
            "Times are ages, and a crack is followed back from its first reading to age 0. So "
            "initial_size is an equivalent flaw, which no one has measured."
        )
    return tuple(notes)


def gamma_comments(fit: "GammaFit") -> Comments:
    scale: Comments = {("deterioration", "scale"): _OF_A_NEW_UNIT} if fit.without_scatter else {}
    return {("deterioration", "shape"): "That of the first year's growth.", **scale}


def paris_comments(fit: "ParisFit") -> Comments:
    of_records = "That of the records. For another component, put its own here."
    effective = "This stands for the load of the records, and is not in MPa. Leave it as it is."
    return {
        ("deterioration", "initial_size"): of_records,
        ("deterioration", "stress_range"): of_records if fit.intensities else effective,
        ("deterioration", "geometry_factor"): of_records,
        ("deterioration", "ln_c"): _OF_A_NEW_UNIT,
        ("deterioration", "correlation", "ln_c"): "Keep every digit, or the lives scatter more.",
    }
