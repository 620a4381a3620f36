"""The saw-tooth of the annual reliability index under a plan, against the safety limit."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import special

from dbnpomdp.maintenance import Plan
from dbnpomdp.plots.arguments import failing_plan, years_to_show
from dbnpomdp.plots.following import follow_policy
from dbnpomdp.plots.style import BLUE, GREY, INK, VERMILION, add_legend, tint, year_axes
from dbnpomdp.plots.words import scientific
from dbnpomdp.pomdp.tables import Floats
from dbnpomdp.wording.course import while_quiet

# A new component is all but sure to last, which would squeeze the years that matter together.
_RANGE_SHOWN = 1.6
_HIGHEST_INDEX = 8.0


def plot_reliability_index(plan: Plan, *, years: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw the annual reliability index, given survival, against the case's safety limit.

    It falls as the damage grows, and jumps with each inspection that finds nothing. Beside that
    saw-tooth are the lowest index after any findings, and that of the average over them.

    Parameters
    ----------
    plan : Plan
        From ``case.plan()`` or ``load``.
    years : int, optional
        The last year to draw. By default the horizon, or 40 years into a life without end, of which
        50 years at most are drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    plan = failing_plan(plan)
    first, peaks = plan.first_year, plan.peaks
    count = min(years_to_show(plan, years) - first, len(peaks.highest))
    ax = year_axes(ax, "Annual reliability index", first + count, first_year=first)
    trunk = list(
        follow_policy(
            plan.model, plan.corrective_policy, plan.pomdp.initial_belief(), first + count
        )
    )
    trunk = trunk[: len(plan.course_with_no_finding.actions)]
    quiet = np.array([plan.model.figure(step.belief, step.action.name) for step in trunk])
    name = while_quiet(bool(plan.likeliest_course.had_finding[0]))
    name = "If each rating is the likeliest" if plan.case.conditions else name
    curves = [(name, quiet, {"color": BLUE, "linewidth": 1.8, "zorder": 3})]
    if peaks.has_findings:
        curves += [
            ("After the worst findings", peaks.highest[:count], {"color": VERMILION}),
            ("On average", peaks.average[:count], {"color": GREY, "linestyle": ":"}),
        ]
    entries: list[tuple[Artist, str]] = []
    for name, figures, style in curves:
        # A year's figure stands at its end, where the inspection that follows it is made.
        ends = first + 1 + np.arange(len(figures))
        entries.append((ax.plot(ends, _index(figures), gid=name, **style)[0], name))  # type: ignore[arg-type]
    seen = [position for position, step in enumerate(trunk) if step.action.inspection]
    if seen:
        marks = {"color": BLUE, "linestyle": "", "marker": "o", "markersize": 5, "zorder": 4}
        dots = ax.plot(first + 1 + np.array(seen), _index(quiet[seen]), **marks)  # type: ignore[arg-type]
        entries.append((dots[0], "Inspection"))
    lowest = min(float(_index(figures).min()) for _, figures, _ in curves)
    if plan.case.safety is not None:
        limit = plan.case.safety.limit
        target = float(_index(np.array(limit)))
        line = ax.axhline(target, color=INK, linestyle="--", linewidth=1, gid="limit")
        ax.axhspan(-_HIGHEST_INDEX, target, color=tint(VERMILION, 0.1), zorder=0)
        entries.append((line, f"The limit: {target:.2f}, or {scientific(limit)} a year"))
        lowest = min(lowest, target)
    top = max(lowest + _RANGE_SHOWN, float(_index(quiet).min()) + _RANGE_SHOWN / 2)
    ax.set_ylim(math.floor(10 * lowest - 2) / 10, top)
    add_legend(ax, entries)
    return ax


def _index(figures: Floats) -> Floats:
    return np.clip(-special.ndtri(np.clip(figures, 0, 1)), -_HIGHEST_INDEX, _HIGHEST_INDEX)
