"""A plan beside the rules: what each costs, and how often each acts."""

from collections.abc import Sequence
from math import isclose
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dbnpomdp.arguments import checked_count
from dbnpomdp.errors import InputError
from dbnpomdp.evaluation.comparison import Compared, Comparison
from dbnpomdp.phrases import amount
from dbnpomdp.plots.arguments import years_to_show
from dbnpomdp.plots.marks import mark_style
from dbnpomdp.plots.style import (
    BLUE,
    DARK_VERMILION,
    FAINT,
    FONT_SIZE,
    GREY,
    INK,
    LITERAL,
    ORANGE,
    SKY,
    add_legend,
    chart_axes,
    plain_numbers,
)
from dbnpomdp.plots.words import wrap
from dbnpomdp.wording.components import mends_failures
from dbnpomdp.wording.lines import usual_terms

COST_PARTS = {
    "campaign": ("Campaigns", SKY),
    "inspection": ("Inspections", BLUE),
    "repair": ("Repairs", DARK_VERMILION),
    "condition": ("Worn condition", ORANGE),
    "risk": ("Risk of failure", "#b9c0c8"),
    "group_risk": ("Risk to groups", GREY),
    "collapse": ("Risk of collapse", INK),
}
# A bar this many times longer than the next is cut short, or it would flatten all the others.
_LONGEST_RATIO = 3

Part = tuple[str, Sequence[float], dict[str, Any]]


def plot_costs(comparison: Comparison, *, max_rules: int = 6, ax: Axes | None = None) -> Axes:
    """Draw the split of the expected cost: the plan, the cheapest rules and doing nothing.

    Parameters
    ----------
    comparison : Comparison
        From ``dbnpomdp.maintenance.compare``.
    max_rules : int, default 6
        How many rules to draw, from the cheapest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_actions : How often the same policies inspect and repair.
    """
    rows = rows_to_show(comparison, max_rules)
    parts: list[Part] = [
        (name, [row.split.get(term, 0.0) for row in rows], {"color": colour})
        for term, (name, colour) in COST_PARTS.items()
        if term in usual_terms(comparison.case) or any(row.split.get(term) for row in rows)
    ]
    label = f"Expected discounted cost ({comparison.case.cost_unit or 'cost units'})"
    notes = [amount(row.cost, like=rows[0].cost) for row in rows]
    return stacked_bars(ax, label, [_in_two_lines(row.name) for row in rows], parts, notes)


def plot_actions(comparison: Comparison, *, max_rules: int = 6, ax: Axes | None = None) -> Axes:
    """Draw how often each policy makes each inspection and repair in a life, on average.

    Parameters
    ----------
    comparison : Comparison
        From ``dbnpomdp.maintenance.compare``.
    max_rules : int, default 6
        How many rules to draw, from the cheapest.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_costs : What the same policies cost.
    """
    rows, case = rows_to_show(comparison, max_rules), comparison.case
    rows = [row for row in rows if row is not comparison.do_nothing]
    years = years_to_show(comparison)
    if case.structure is not None:
        raise InputError("This draws one component. For a structure's work, use plot_campaigns.")
    counts = np.array([row.evaluation.action_probabilities[:years].sum(axis=0) for row in rows])
    parts: list[Part] = []
    for kind, names in (("inspection", case.inspections), ("repair", case.repairs)):
        for name in names:
            uses = [name in (*one.inspections, one.repair) for one in case.actions.values()]
            appearance = mark_style(case, kind, name)
            style = {"color": appearance.fill, "edgecolor": appearance.edge, "linewidth": 1}
            parts.append((f"{kind}: {name}", counts[:, uses].sum(axis=1).tolist(), style))
    totals = [" + ".join(f"{n[i]:.2f}" for _, n, _ in parts if n[i]) for i in range(len(rows))]
    label = f"Expected number (in {years - comparison.first_year} years)"
    return stacked_bars(ax, label, [_in_two_lines(row.name) for row in rows], parts, totals)


def rows_to_show(comparison: Comparison, max_rules: int) -> list[Compared]:
    """The plan, the cheapest rules that do something, and doing nothing."""
    if not hasattr(comparison, "do_nothing"):
        raise InputError("Give a comparison: dbnpomdp.maintenance.compare(plan) makes one.")
    idle, max_rules = comparison.do_nothing, checked_count("max_rules", max_rules)
    # Even doing nothing may hold the repair of what has failed.
    least = idle.split["repair"] if mends_failures(comparison.case) else 0.0
    active = [
        row
        for row in comparison.rules
        if row is not idle and (row.split["inspection"] or not isclose(row.split["repair"], least))
    ]
    rules = sorted([*active[:max_rules], idle], key=lambda row: row.cost)
    return [comparison.plan, *rules]


def _in_two_lines(name: str) -> str:
    """Break a rule's name at its last comma, between when it inspects and when it repairs."""
    return wrap(",\n".join(name.rsplit(", ", 1)), 34)


def stacked_bars(
    ax: Axes | None,
    label: str,
    names: list[str],
    parts: list[Part],
    notes: list[str],
    is_first_bold: bool = True,
) -> Axes:
    """A bar for each name, with its note at its end."""
    lines = max(name.count("\n") + 1 for name in names)
    ax = chart_axes(ax, label, "", height=1.0 + len(names) * max(0.3, 0.06 + 0.155 * lines))
    ax.grid(False)
    ax.grid(axis="x", color=FAINT, linewidth=0.7)
    ends = np.zeros(len(names))
    entries: list[tuple[Artist, str]] = []
    for name, lengths, style in parts:
        bars = ax.barh(range(len(names)), lengths, 0.62, ends, label=name, **style)
        for bar, length in zip(bars, lengths, strict=True):
            bar.set_visible(length > 0)
        entries.append((ax.barh(0, 0, 0, **style)[0], name))
        ends = ends + lengths
    ordered = np.sort(ends)
    is_cut = len(names) > 2 and ordered[-1] > _LONGEST_RATIO * ordered[-2] > 0
    reach = (1.05 * ordered[-2] if is_cut else ordered[-1]) or 1.0
    limit = reach / max(0.4, 0.96 - 0.02 * max(map(len, notes)))
    for row, (end, note) in enumerate(zip(ends, notes, strict=True)):
        beyond = end > limit
        ax.annotate(
            f"{note} →" if beyond else note,
            (min(end, limit), row),
            (-4 if beyond else 4, 0),
            textcoords="offset points",
            ha="right" if beyond else "left",
            va="center_baseline",
            fontsize=FONT_SIZE,
            fontweight="bold" if is_first_bold and not row else "normal",
            color=INK,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1.5},
        )
    ax.set(xlim=(0, limit), ylim=(len(names) - 0.5, -0.5))
    ax.set_yticks(range(len(names)), names, **LITERAL)
    ax.get_yticklabels()[0].set_fontweight("bold" if is_first_bold else "normal")
    ax.tick_params(axis="y", length=0)
    plain_numbers(ax.xaxis)
    if entries:
        add_legend(ax, entries)
    return ax
