"""Single lives: one that a plan might lead to, and the one that a log records."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import FuncFormatter, NullLocator

from dbnpomdp.errors import InputError
from dbnpomdp.maintenance.actions import FAILURE
from dbnpomdp.maintenance.service.history import Event, YearRecord
from dbnpomdp.plots.arguments import policy_to_show, years_to_show
from dbnpomdp.plots.lives import Year, live
from dbnpomdp.plots.marks import look_of
from dbnpomdp.plots.physics import size_label
from dbnpomdp.plots.style import (
    FONT_SIZE,
    GREY,
    INK,
    VERMILION,
    add_legend,
    log_scale,
    year_axes,
)
from dbnpomdp.plots.words import power_of_ten
from dbnpomdp.pomdp import DecisionRule
from dbnpomdp.pomdp.simulation import random_generator

if TYPE_CHECKING:
    from dbnpomdp.maintenance import Case, Plan
    from dbnpomdp.maintenance.service.advice import Advice

_FAILURE_LABEL = "Probability of having failed (cumulative)"
_LEAST_EXCEEDANCE = 1e-4
_SIZE_ROWS = 160


class _Moment(NamedTuple):
    """The failure probability in a year, before and after its findings."""

    year: int
    failure_probability_before: float
    failure_probability: float
    events: tuple[Event, ...]


def plot_realisation(
    plan: "Plan",
    *,
    findings: Mapping[int, str] | None = None,
    seed: int | None = None,
    rule: DecisionRule | None = None,
    years: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the failure probability in one life, with its inspections, outcomes and repairs.

    ``findings`` gives the outcome in some years, as in ``{11: "detection"}``. The other outcomes
    are sampled if there is a ``seed``, and otherwise nothing is found.
    """
    moments = _moments(plan, _life(plan, findings, seed, rule, years))
    ax = year_axes(ax, _FAILURE_LABEL, moments[-1].year)
    floor = _scale_to(ax, moments)
    _draw_course(ax, moments, floor, gid="course")
    if entries := _draw_events(ax, plan.case, moments, floor):
        add_legend(ax, entries)
    return ax


def plot_history(advice: "Advice", *, ax: Axes | None = None) -> Axes:
    """Draw the failure probability through a log, and onwards while nothing is found."""
    if not hasattr(advice, "outlook"):
        raise InputError("Give the result of dbnpomdp.maintenance.advise(plan, log).")
    records = [*advice.history, *advice.outlook]
    ax = year_axes(ax, _FAILURE_LABEL, max(1, records[-1].year))
    floor = _scale_to(ax, records)
    entries = [(_draw_course(ax, advice.history, floor, gid="history"), "Given the log")]
    if advice.outlook:
        today = _Moment(advice.year, advice.failure_probability, advice.failure_probability, ())
        ahead = _draw_course(ax, [today, *advice.outlook], floor, gid="outlook", linestyle="--")
        ax.axvspan(advice.year, ax.get_xlim()[1], color="#f2f4f7", zorder=0)
        entries.append((ahead, "Ahead, if nothing is found"))
    add_legend(ax, entries + _draw_events(ax, advice.case, records, floor))
    return ax


def plot_belief(
    plan: "Plan",
    *,
    findings: Mapping[int, str] | None = None,
    seed: int | None = None,
    rule: DecisionRule | None = None,
    years: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw, for each year of one life, the probability that the damage is at least each size.

    The life is chosen as in ``plot_realisation``. Each year is shown after its findings.
    """
    life, model = _life(plan, findings, seed, rule, years), plan.model
    beliefs = [life[0].belief, *(year.taken.belief for year in life)]
    shares = np.array([model.size_distribution(belief) for belief in beliefs])
    beyond = shares[:, ::-1].cumsum(axis=1)[:, ::-1]
    edges = model.edges[:-1]
    sizes = np.linspace(0, edges[-1], _SIZE_ROWS + 1)
    field = np.array([np.interp(sizes[1:], edges, row) for row in beyond])

    ax = year_axes(ax, size_label(plan.case), len(life))
    ax.grid(False)
    image = ax.imshow(
        np.maximum(field.T, _LEAST_EXCEEDANCE),
        cmap=colormaps["Blues"].resampled(8),
        norm=LogNorm(_LEAST_EXCEEDANCE, 1),
        origin="lower",
        extent=(-0.5, len(life) + 0.5, 0, sizes[-1]),
        aspect="auto",
        interpolation="nearest",
    )
    bar = ax.figure.colorbar(image, ax=ax, pad=0.02, ticks=np.geomspace(_LEAST_EXCEEDANCE, 1, 5))
    bar.set_label("Probability of this size or more", fontsize=FONT_SIZE, color=INK)
    bar.ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.tick_params(labelsize=FONT_SIZE, color=GREY, labelcolor=INK)
    medians = [np.interp(0.5, 1 - row, edges) for row in beyond]
    (median,) = ax.plot(medians, color="#ffd27f", linewidth=1.5, gid="median")
    ax.set(xlim=(-0.5, len(life) + 0.5), ylim=(0, 1.09 * sizes[-1]))
    above = [m._replace(failure_probability=1.045 * sizes[-1]) for m in _moments(plan, life)]
    add_legend(ax, [(median, "Median size"), *_draw_events(ax, plan.case, above, 0)])
    return ax


def _life(
    plan: "Plan",
    findings: Mapping[int, str] | None,
    seed: int | None,
    rule: DecisionRule | None,
    years: int | None,
) -> list[Year]:
    policy, last = policy_to_show(plan, rule), years_to_show(plan.case, years)
    if findings is not None and (
        not isinstance(findings, Mapping) or not set(findings) <= set(range(1, last + 1))
    ):
        raise InputError(f"findings must map years from 1 to {last} to outcomes, not {findings!r}.")
    rng = None if seed is None else random_generator(seed)
    return list(live(plan.model, policy, plan.pomdp.initial_belief(), last, findings, rng))


def _moments(plan: "Plan", life: list[Year]) -> list[_Moment]:
    failed = plan.model.failure_probability
    events: dict[int, list[Event]] = defaultdict(list)
    levels = [(failed(life[0].belief),) * 2]
    for now, (_, action, outcomes, taken, found) in enumerate(life):
        if action.repair:
            events[now].append(Event(action.repair, "repair"))
        if taken.observation == FAILURE:
            events[now + 1].append(Event(FAILURE, "failure"))
        elif action.inspection:
            outcome = str(taken.observation)
            events[now + 1].append(Event(action.inspection, "inspection", outcome, found))
        before = sum(one.probability * failed(one.belief) for one in outcomes)
        levels.append((before, failed(taken.belief)))
    return [_Moment(year, *level, tuple(events[year])) for year, level in enumerate(levels)]


def _scale_to(ax: Axes, moments: Sequence[_Moment | YearRecord]) -> float:
    """Set a logarithmic axis, and give its floor, on which anything smaller is drawn."""
    levels = [(m.failure_probability_before, m.failure_probability) for m in moments]
    log_scale(ax, levels, decades=6)
    return ax.get_ylim()[0]


def _draw_course(
    ax: Axes, moments: Sequence[_Moment | YearRecord], floor: float, **style: Any
) -> Artist:
    years = np.repeat([moment.year for moment in moments], 2)
    levels = np.ravel([(m.failure_probability_before, m.failure_probability) for m in moments])
    return ax.plot(years, np.maximum(levels, floor), color=INK, lw=1.4, clip_on=False, **style)[0]


def _draw_events(
    ax: Axes, case: "Case", moments: Sequence[_Moment | YearRecord], floor: float
) -> list[tuple[Artist, str]]:
    """Circles and crosses for what inspections found, and a bar over the year of each repair."""
    groups: dict[tuple[str, str, bool], list[tuple[int, float]]] = defaultdict(list)
    outcomes: dict[tuple[str, str, bool], dict[str, None]] = defaultdict(dict)
    for moment in moments:
        for event in moment.events:
            key = (event.kind, event.action, event.found)
            groups[key].append((moment.year, max(moment.failure_probability, floor)))
            outcomes[key][event.outcome or "a finding"] = None
    entries: list[tuple[Artist, str]] = []
    for key, points in sorted(groups.items()):
        kind, name, found = key
        years, levels = zip(*points, strict=True)
        if kind == "repair":
            colour, label = look_of(case, kind, name).edge, f"repair: {name}"
            hatch = "////" * (list(case.repairs).index(name) % 2)
            style: dict[str, Any] = {"fc": (colour, 0.25), "ec": colour, "lw": 0.6, "hatch": hatch}
            spans = [ax.axvspan(year, year + 1, gid=f"{label} {year}", **style) for year in years]
            entries.append((spans[0], label))
            continue
        if kind == "failure":
            label, style = "failure", {"marker": "*", "color": VERMILION, "markersize": 11}
        else:
            look = look_of(case, kind, name)
            label = f"{name}: {', '.join(outcomes[key]) if len(outcomes[key]) < 4 else 'a finding'}"
            style = {"marker": "X" if found else "o", "mfc": look.fill, "mec": look.edge}
            style["markersize"] = 9 if found else 6.5
        (marks,) = ax.plot(years, levels, ls="", clip_on=False, zorder=3, gid=label, **style)
        entries.append((marks, label))
    return entries
