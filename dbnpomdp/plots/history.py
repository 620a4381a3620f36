"""The life that an inspection log records, and the years ahead."""

from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError
from dbnpomdp.plots.conditions import RatedYear, draw_rated_life
from dbnpomdp.plots.physics import size_label
from dbnpomdp.plots.style import BLUE, add_legend, plain_numbers, year_axes
from dbnpomdp.plots.timeline import FAILURE_LABEL, Moment, draw_events, draw_timeline, on_log_scale
from dbnpomdp.service.advice import Advice
from dbnpomdp.service.condition import Event, YearRecord


def plot_history(advice: Advice, *, ax: Axes | None = None) -> Axes:
    """Draw the failure probability through a log, and onwards while nothing new is found.

    Where a failure is noticed at once, that probability is zero, and the size is drawn instead.
    With ratings, it is the probability of each condition.

    Parameters
    ----------
    advice : Advice
        From ``dbnpomdp.maintenance.advise``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(advice, Advice):
        raise InputError("Give the result of dbnpomdp.maintenance.advise(plan, log).")
    return draw_history(
        advice.case, advice.history, advice.outlook, ax, advice.condition.action.repair
    )


def draw_history(
    case: CaseData,
    history: Sequence[YearRecord],
    outlook: Sequence[YearRecord],
    ax: Axes | None = None,
    repair: str | None = None,
) -> Axes:
    """``repair`` is this year's. Ratings show it, as their years ahead would puzzle without it."""
    records = [*history, *outlook]
    if case.conditions:
        rated = [RatedYear(r.year, r.conditions_before, r.conditions, r.events) for r in records]
        now = rated[len(history) - 1]
        if repair and (event := Event(repair, "repair")) not in now.events:
            rated[len(history) - 1] = now._replace(events=(*now.events, event))
        return draw_rated_life(case, rated, history[-1].year, ax)
    label = size_label(case) if case.failure.noticed else FAILURE_LABEL
    ax = year_axes(ax, label, max(1, records[-1].year))
    entries: list[tuple[Artist, str]] = []
    if case.failure.noticed:
        moments = [Moment(r.year, r.size_median, r.size_median, r.events) for r in records]
        years, low, high = zip(*((r.year, r.size_low, r.size_high) for r in records), strict=True)
        band = ax.fill_between(years, low, high, color=BLUE, alpha=0.15, linewidth=0, gid="band")
        entries.append((band, "5% to 95%"))
        ax.set_ylim(0, case.deterioration.critical_size)
        plain_numbers(ax.yaxis)
    else:
        levels = [
            Moment(r.year, r.failure_probability_before, r.failure_probability, r.events)
            for r in records
        ]
        moments = on_log_scale(ax, levels)
    past, ahead = moments[: len(history)], moments[len(history) :]
    entries.append((draw_timeline(ax, past, gid="history"), "Given the log"))
    if ahead:
        today = past[-1]._replace(before=past[-1].after)
        line = draw_timeline(ax, [today, *ahead], gid="outlook", linestyle="--")
        ax.axvspan(today.year, ax.get_xlim()[1], color="#f2f4f7", zorder=0)
        is_found = any(event.found for record in outlook for event in record.events)
        entries.append((line, "Ahead, at best" if is_found else "Ahead, if nothing is found"))
    add_legend(ax, entries + draw_events(ax, case, moments))
    return ax
