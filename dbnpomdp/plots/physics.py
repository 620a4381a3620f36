"""What a case assumes: how damage grows, what inspections see, and how near the network comes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from dbnpomdp.cases.data import CaseData
from dbnpomdp.errors import InputError, suggest
from dbnpomdp.maintenance import Plan
from dbnpomdp.planning.component.simulation.paths import sample_paths
from dbnpomdp.planning.component.study import DiscretisationStudy
from dbnpomdp.plots.arguments import case_with_sizes
from dbnpomdp.plots.style import (
    BLUE,
    INK,
    VERMILION,
    add_legend,
    chart_axes,
    log_scale,
    plain_numbers,
    series_style,
    year_axes,
)
from dbnpomdp.pomdp.tables import Floats

MAX_DRAWN_PATHS = 5000
_NEARLY_CERTAIN = 0.98
_SPAN_OF_MIXED_SIZES = 1e-4


def size_label(case: CaseData, measure: str = "depth") -> str:
    noun = "Crack size" if case.deterioration.damage_name == "crack" else "Damage"
    noun = f"Crack {measure}" if case.deterioration.has_lengths else noun
    return f"{noun} ({case.size_unit or 'size units'})"


def plot_paths(
    case: CaseData | Plan, *, count: int = 150, seed: int = 0, ax: Axes | None = None
) -> Axes:
    """Draw sampled lives of components that are left alone.

    Parameters
    ----------
    case : Case or Plan
        A case, or a plan whose case is meant.
    count : int, default 150
        How many paths to draw, up to 5,000.
    seed : int, default 0
        Seed of the paths.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> ax = dp.plots.plot_paths(dp.maintenance.load_case("corrosion"), count=50)
    >>> ax.get_xlabel()
    'Time in service (years)'
    """
    case = case_with_sizes(case)
    if not isinstance(count, int) or not 1 <= count <= MAX_DRAWN_PATHS:
        raise InputError(f"count is {count!r}. Give a whole number from 1 to {MAX_DRAWN_PATHS:,}.")
    sizes, critical = sample_paths(case, count, seed), case.deterioration.critical_size
    years = np.arange(sizes.shape[1])
    ax = year_axes(ax, size_label(case), int(years[-1]))
    fails = (sizes >= critical).any(axis=1)
    entries: list[tuple[Artist, str]] = []
    for name, chosen, style in (
        ("survive", ~fails, {"color": BLUE, "linewidth": 0.6, "alpha": 0.45}),
        ("fail", fails, {"color": VERMILION, "linewidth": 1.2}),
    ):
        # A path ends in the year in which it fails.
        ends = np.minimum((sizes[chosen] < critical).sum(axis=1) + 1, len(years))
        paths = (np.c_[years, np.minimum(path, critical)] for path in sizes[chosen])
        lines = [path[:end] for path, end in zip(paths, ends, strict=True)]
        ax.add_collection(LineCollection(lines, gid=name, **style))  # type: ignore[arg-type]
        entries.append((Line2D([], [], **style), f"Paths that {name}: {chosen.sum()} of {count}"))  # type: ignore[arg-type]
    entries.append((ax.axhline(critical, color=INK, linewidth=1, linestyle="--"), "Critical size"))
    ax.set_ylim(0, 1.04 * critical)
    plain_numbers(ax.yaxis)
    add_legend(ax, entries)
    return ax


def plot_detection(case: CaseData | Plan, *, ax: Axes | None = None) -> Axes:
    """Draw, for each inspection, the probability that it finds something, against the size.

    Parameters
    ----------
    case : Case or Plan
        A case, or a plan whose case is meant.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_indications : Each outcome of one inspection.
    """
    case = case_with_sizes(case)
    if not case.inspections:
        raise InputError(f"{case.source}: The case has no inspection, so it has no curve to draw.")
    sizes = _sizes(case, list(case.inspections))
    measures = {name: seen.sees or "depth" for name, seen in case.inspections.items()}
    is_mixed = len(set(measures.values())) > 1
    if is_mixed:  # the lengths would crowd the depths into a corner
        sizes = np.geomspace(_SPAN_OF_MIXED_SIZES, 1, len(sizes)) * sizes[-1]
    curves = {
        f"{name} ({measures[name]})" if is_mixed else name: seen.at_least(sizes)[:, 0]
        for name, seen in case.inspections.items()
    }
    of = size_label(case, " or ".join(sorted(set(measures.values()))))
    return _plot_curves(ax, of, "Probability of detection", sizes, curves)


def plot_indications(case: CaseData | Plan, inspection: str, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of each outcome of one inspection, against the size.

    Parameters
    ----------
    case : Case or Plan
        A case, or a plan whose case is meant.
    inspection : str
        The name of one of the case's inspections.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import dbnpomdp as dp
    >>> ax = dp.plots.plot_indications(dp.maintenance.load_case("corrosion"), "ultrasonic")
    """
    case = case_with_sizes(case)
    if not isinstance(inspection, str) or inspection not in case.inspections:
        raise InputError(
            f"The case has no inspection {inspection!r}. {suggest(inspection, case.inspections)}"
        )
    technique, sizes = case.inspections[inspection], _sizes(case, [inspection])
    curves = dict(zip(technique.outcomes, technique.probabilities(sizes).T, strict=True))
    of = size_label(case, technique.sees or "depth")
    return _plot_curves(ax, of, "Probability of the outcome", sizes, curves)


def plot_discretisation(study: DiscretisationStudy, *, ax: Axes | None = None) -> Axes:
    """Draw how far each network's failure probability lies from that of the physics.

    Parameters
    ----------
    study : DiscretisationStudy
        From ``dbnpomdp.maintenance.study_discretisation``.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not getattr(study, "networks", None):
        raise InputError("Give the result of study_discretisation, with one network or more.")
    ax = year_axes(ax, "Error of the failure probability (absolute)", int(study.years[-1]))
    errors = np.abs([net.failure_probability - study.reference for net in study.networks])
    entries: list[tuple[Artist, str]] = []
    for position, (network, error) in enumerate(zip(study.networks, errors, strict=True)):
        (line,) = ax.plot(
            study.years,
            np.where(error > 0, error, np.nan),
            marker="o" if network.kind == "rate" else "s",
            markersize=3,
            linewidth=1,
            gid=network.name,
            **series_style(position),
        )
        entries.append((line, network.name))
    log_scale(ax, errors)
    add_legend(ax, entries)
    return ax


def _sizes(case: CaseData, inspections: list[str]) -> Floats:
    """Up to the critical size, unless the curves have levelled off long before it."""
    techniques = [case.inspections[name] for name in inspections]
    largest = max(one.largest_seen(case.deterioration.critical_size) for one in techniques)
    trial = np.geomspace(1e-3, 1, 200) * largest
    worst = np.min([one.at_least(trial)[:, -1] for one in techniques], axis=0)
    return np.linspace(
        0, min(largest, 1.5 * trial[worst >= _NEARLY_CERTAIN].min(initial=np.inf)), 300
    )


def _plot_curves(
    ax: Axes | None, of: str, label: str, sizes: Floats, curves: dict[str, Floats]
) -> Axes:
    """Sizes that start above 0 get a logarithmic axis."""
    ax = chart_axes(ax, of, label, height=2.9)
    entries: list[tuple[Artist, str]] = []
    for position, (name, curve) in enumerate(curves.items()):
        entries.append((ax.plot(sizes, curve, gid=name, **series_style(position))[0], name))
    ax.set(xscale="log" if sizes[0] else "linear", xlim=sizes[[0, -1]], ylim=(0, 1.02))
    if sizes[0]:
        ax.xaxis.set_major_formatter("{x:g}")
    else:
        plain_numbers(ax.xaxis)
    add_legend(ax, entries)
    return ax
