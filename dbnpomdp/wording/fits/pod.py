"""A fitted detection curve in words."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dbnpomdp.files.spreadsheet.cells import quote
from dbnpomdp.phrases import chance, counted, percent
from dbnpomdp.wording.fits.common import figure
from dbnpomdp.wording.lines import columns

if TYPE_CHECKING:
    from dbnpomdp.fitting.pod.fit import PodFit
    from dbnpomdp.fitting.pod.looks import Signals

_USUAL_CRACKS = {False: 60, True: 40}  # by whether they have signals
_UNLIKELY = 0.01


def headline(fit: "PodFit") -> str:
    looks, cracks = len(fit.looks.size), len(fit.looks.looks_of_cracks)
    what = counted(looks, "look" if fit.threshold is None else "signal")
    misses = int((~fit.looks.is_hit).sum())
    missed = "missed" if fit.threshold is None else f"under the threshold of {fit.threshold:g}"
    return (
        f"A detection curve, {fit.axis.shape}, from {what} on {counted(cracks, 'crack')}, with "
        f"{misses:,} {missed}."
    )


def verdict(fit: "PodFit") -> str:
    return (
        f"One look finds half of the cracks of {size(fit, fit.a50.value)}, and nine in ten of "
        f"{size(fit, fit.a90.value)}. a90/95 is {size(fit, fit.a90_95)}. The case gets the "
        "estimated curve, and its uncertainty as draws."
    )


def findings(fit: "PodFit") -> list[str | list[str]]:
    intercept, slope = (figure(one.value, 5) for one in fit.estimates[-2:])
    shape = fit.axis.shape
    said: list[str | list[str]] = [
        f"The {shape.link} of the probability is {intercept} + {slope} {'ln ' * shape.is_log}a, "
        "for a crack of size a.",
        [
            "a90 with other curves:",
            *columns([(f"  {name}", size(fit, a90)) for name, a90 in fit.alternatives.items()]),
        ],
    ]
    if fit.correlation is None:
        said.append(
            "Too few cracks had a second look to give the correlation between looks, so the case "
            "keeps its own."
        )
    return said


def warnings(fit: "PodFit", signals: "Signals | None", blanks: np.ndarray) -> Iterator[str]:
    """``blanks`` says of each look at no crack whether it reported one."""
    looks, cracks = fit.looks, len(fit.looks.looks_of_cracks)
    if not fit.size_unit:
        with_unit = f"{fit.size_heading} (in)"
        yield (
            "The sheet does not say what its sizes are in, so they are taken to be in the case's "
            f"unit. If they are not, add theirs to the heading, as in {quote(with_unit)}."
        )
    if re.search("length|lgth", fit.size_heading, re.IGNORECASE):
        yield 'The curve is one of length. For a surface crack, add sees = "length" in the case.'
    if cracks < (usual := _USUAL_CRACKS[signals is not None]):
        yield f"{cracks} cracks are few, so the intervals are rough. {usual} or more are usual."
    if fit.a90_95 > looks.size.max():
        yield (
            f"a90/95 lies beyond the largest crack, of {size(fit, looks.size.max())}, so it rests "
            "on the curve's shape. Add trials on larger cracks."
        )
    if fit.a50.value < looks.size.min():
        yield (
            f"a50 lies below the smallest crack, of {size(fit, looks.size.min())}, so it rests on "
            "the curve's shape. Add trials on smaller cracks."
        )
    yield from _of_the_curve(fit)
    if fit.correlation is None and 4 * len(np.unique(looks.size)) < cracks:
        yield (
            "Many cracks have the same size. If those are looks at one crack, name its column with "
            "--id, or the intervals are too narrow."
        )
    if signals and signals.floor is not None and signals.threshold < signals.floor:
        yield "The threshold lies below the floor, where no signal can be read. Check both."
    if len(blanks):
        yield (
            f"Of {counted(len(blanks), 'look')} at no crack, {blanks.sum():,} reported one. For "
            f"that, add false_alarm = {blanks.mean():.2g} in the case."
        )


def _of_the_curve(fit: "PodFit") -> Iterator[str]:
    looks = fit.looks
    if not fit.axis.shape.is_log and (at_zero := float(fit.probability(np.zeros(1))[0])) > 1e-3:
        yield (
            f"The curve finds {percent(at_zero)} of cracks of size 0. That is a false alarm, so "
            f"the case gets the curve truncated at 0. With false_alarm = {at_zero:.2g} it has the "
            "whole curve."
        )
    shared = fit.correlation.value if fit.correlation else 0.0
    if looks.misfit(fit.probability(looks.size), shared) < _UNLIKELY:
        yield (
            "The shares that were found differ from the curve by more than chance. See the "
            "picture, and try another --link or --size-scale. Where large cracks are missed more "
            'often than it says, give the case the shares themselves, as a "table" curve.'
        )
    # These curves all rise to 1, while a crack that is hidden is missed at any size.
    missed = looks.size[~looks.is_hit].max(initial=0.0)
    expected = (1 - fit.probability(looks.size[looks.size >= missed])).sum()
    if missed and expected < _UNLIKELY:
        yield (
            f"A crack of {size(fit, missed)} was missed. The curve gives a miss of such a size a "
            f"chance of {chance(expected)} in all these trials, so it may overrate the technique."
        )


def size(fit: "PodFit", value: float) -> str:
    return f"{figure(value)} {fit.size_unit}".rstrip()
