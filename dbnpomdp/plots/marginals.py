"""The belief through one life of any policy, below a strip of what was done and seen."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, NullLocator
from numpy.typing import ArrayLike

from dbnpomdp.arguments import refusal
from dbnpomdp.plots.course import Course, Step, drawn
from dbnpomdp.plots.quantities import Quantity, measure_of, variable_of
from dbnpomdp.plots.style import (
    FONT_SIZE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    Entries,
    add_legend,
    plain_numbers,
    step_axes,
)
from dbnpomdp.plots.subject import Subject
from dbnpomdp.plots.words import power_of_ten, shortened, some_of
from dbnpomdp.pomdp import POMDP, Belief, Label, Variable
from dbnpomdp.pomdp.simulation import random_generator
from dbnpomdp.pomdp.tables import Floats

STRIP = 0.09  # its height, as a share of that of the data
_LEAST_EXCEEDANCE = 1e-4
_VALUE_ROWS = 160
_MOST_STATES_STACKED = 6
_MOST_STATES_NAMED = 12


class Marks(NamedTuple):
    """The steps in which one thing is done or seen."""

    label: str
    style: dict[str, Any]
    steps: list[int]


class Life(NamedTuple):
    """``beliefs`` has that before each step, and that after the last."""

    pomdp: POMDP
    beliefs: list[Belief]
    marks: list[Marks]


def checked_findings(subject: Subject, findings: Mapping[int, Any] | None) -> Mapping[int, Any]:
    steps = range(subject.pomdp.first_step, subject.stop)
    if findings is not None and (not isinstance(findings, Mapping) or set(findings) - set(steps)):
        raise refusal("findings", findings, f"outcomes by step, from {steps[0]} to {steps[-1]}")
    return findings or {}


def life_of(subject: Subject, findings: Mapping[int, Label] | None, seed: int | None) -> Life:
    findings = checked_findings(subject, findings)
    course, rng = Course(subject), None if seed is None else random_generator(seed)
    _ = course.idle  # The usual life comes first, so that usual outcomes are those of the chart.
    start = (course.starts[0] if rng is None else drawn(course.starts, rng)).belief
    taken = list(course.follow(start, findings, rng))
    return Life(subject.pomdp, [start, *(one.taken.belief for one in taken)], _marks(course, taken))


def draw_quantity(life: Life, of: Quantity | None, ax: Axes | None) -> Axes:
    measure = measure_of(life.pomdp, of)
    steps = [belief.step for belief in life.beliefs]
    ax = step_axes(ax, measure.label, steps[0], steps[-1])
    figures = [measure.of(belief) for belief in life.beliefs]
    ax.plot(steps, figures, ".-", color=INK, linewidth=1.4, gid="course")
    _add_strip(ax, *ax.get_ylim())
    if entries := _draw_events(ax, life):
        add_legend(ax, entries)
    return ax


def draw_marginal(life: Life, name: str | None, ax: Axes | None) -> Axes:
    variable, first = variable_of(life.pomdp, name), life.beliefs[0].step
    shares = np.array([belief.marginal(variable.name) for belief in life.beliefs])
    ax = step_axes(ax, variable.name, first, life.beliefs[-1].step)
    if variable.edges is not None and np.isfinite(variable.edges).sum() > 1:
        entries = [(draw_exceedance(ax, first, variable.edges, shares, "value"), "Median")]
    elif len(variable.states) <= _MOST_STATES_STACKED:
        entries = _draw_stacked(ax, first, variable, shares)
    else:
        entries = _draw_states(ax, first, variable, shares)
    if entries := entries + _draw_events(ax, life):
        add_legend(ax, entries)
    return ax


def draw_exceedance(ax: Axes, first: int, edges: ArrayLike, shares: Floats, noun: str) -> Artist:
    """The probability of each value or more, from ``shares[step, bin]``.

    It gives the median's line. Values are spread evenly in a bin.
    The axis ends where an unbounded bin begins.
    """
    beyond = np.pad(shares[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
    is_finite = np.isfinite(edges)
    levels, beyond = np.asarray(edges)[is_finite], beyond[:, is_finite]
    values = np.linspace(levels[0], levels[-1], _VALUE_ROWS + 1)
    field = np.array([np.interp(values[1:], levels, row) for row in beyond])
    steps = first + np.arange(len(shares))
    image = ax.imshow(
        np.maximum(field.T, _LEAST_EXCEEDANCE),
        cmap=colormaps["Blues"].resampled(8),
        norm=LogNorm(_LEAST_EXCEEDANCE, 1),
        origin="lower",
        extent=(first - 0.5, steps[-1] + 0.5, levels[0], levels[-1]),
        aspect="auto",
        interpolation="none",  # a vector file then holds the small image, and not one resampled
    )
    bar = _colour_bar(ax, image, f"Probability of this {noun} or more")
    bar.set_ticks(np.geomspace(_LEAST_EXCEEDANCE, 1, 5).tolist())
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    medians = [np.interp(0.5, 1 - row, levels) for row in beyond]
    (median,) = ax.plot(steps, medians, color=ORANGE, linewidth=1.5, gid="median")
    ax.set_xlim(first - 0.5, steps[-1] + 0.5)
    plain_numbers(ax.yaxis)
    _add_strip(ax, levels[0], levels[-1])
    return median


def _draw_stacked(ax: Axes, first: int, variable: Variable, shares: Floats) -> Entries:
    """The last state lies lowest: it is most often the worst, and is read off the axis."""
    ax.set_ylabel(f"Belief in {shortened(variable.name, 26)}", **LITERAL)
    colours = colormaps["Blues"](np.linspace(0.15, 0.95, len(variable.states)))
    tops, steps = shares[:, ::-1].cumsum(axis=1)[:, ::-1], first + np.arange(len(shares))
    entries: Entries = []
    for state, colour, share, top in zip(variable.states, colours, shares.T, tops.T, strict=True):
        bars = ax.bar(steps, share, 0.88, top - share, color=colour, label=f"state {state}")
        entries.append((bars[0], str(state)))
    ax.grid(False)
    _add_strip(ax, 0, 1)
    return entries


def _draw_states(ax: Axes, first: int, variable: Variable, shares: Floats) -> Entries:
    count = len(variable.states)
    extent = (first - 0.5, first + len(shares) - 0.5, -0.5, count - 0.5)
    image = ax.imshow(shares.T, "Blues", vmin=0, origin="lower", extent=extent, aspect="auto")
    _colour_bar(ax, image, "Probability")
    named = range(0, count, -(-count // _MOST_STATES_NAMED))
    ax.set_yticks(named, [shortened(str(variable.states[i]), 20) for i in named], **LITERAL)
    _add_strip(ax, *extent[2:])
    return []


def _colour_bar(ax: Axes, image: ScalarMappable, label: str) -> Colorbar:
    ax.grid(False)
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02)
    bar.set_label(label, fontsize=FONT_SIZE, color=INK)
    bar.ax.tick_params(labelsize=FONT_SIZE, color=GREY, labelcolor=INK)
    return bar


def _add_strip(ax: Axes, low: float, high: float) -> None:
    ax.set_ylim(low, high + STRIP * (high - low))


def _marks(course: Course, taken: list[Step]) -> list[Marks]:
    """One for each action but the idle one, and a cross where its outcome was not the usual."""
    subject, groups = course.subject, defaultdict(list)
    for step in taken:
        if step.action != course.idle or not step.is_usual:
            groups[step.action, not step.is_usual].append(step)
    marks = []
    for (action, is_unusual), steps in sorted(groups.items()):
        seen = some_of(
            list(dict.fromkeys(step.taken.name for step in steps if step.inspects or is_unusual))
        )
        label = subject.action_name(action) + f": {seen}" * bool(seen)
        style = mark_style(subject.colour(action), subject.marker(action), is_unusual)
        marks.append(Marks(label, style, [step.belief.step for step in steps]))
    return marks


def mark_style(colour: str, marker: str, is_unusual: bool) -> dict[str, Any]:
    marker, size = ("X", 8) if is_unusual else (marker, 6)
    return {"color": colour, "marker": marker, "markersize": size, "mec": "none"}


def _draw_events(ax: Axes, life: Life) -> Entries:
    entries: Entries = []
    for label, style, steps in life.marks:
        places = steps, [(1 + STRIP / 2) / (1 + STRIP)] * len(steps)
        (marks,) = ax.plot(*places, ls="", transform=ax.get_xaxis_transform(), gid=label, **style)
        entries.append((marks, label))
    return entries
