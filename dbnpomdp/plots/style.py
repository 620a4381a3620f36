"""The look that all figures share: colours, axes and legends."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from dbnpomdp.arguments import checked_instance
from dbnpomdp.plots.words import power_of_ten, wrap

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
ORANGE, PURPLE, SKY = "#e69f00", "#cc79a7", "#56b4e9"
DARK_VERMILION = "#b84a00"  # for small text, and behind white text
INK, GREY, FAINT = "#1c2430", "#5f6975", "#e3e7eb"
SERIES = (BLUE, VERMILION, GREEN, ORANGE, SKY, INK)
DASHES = ("-", "--", "-.", ":")

FONT = ["DejaVu Sans", "sans-serif"]  # matplotlib brings this one, so its measures always hold
FONT_SIZE = 9
LINE_HEIGHT = 1.3
WIDTH = 7.0  # inches: the text width of an A4 page
# Without these, matplotlib reads a name such as "US$ 5 to US$ 9" as a formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_USUAL_AXES_SHARE = 0.775  # of the width of their place, before a layout engine widens them

_offscreen = ContextVar("offscreen", default=False)


class MarkStyle(NamedTuple):
    """A shape with its colours. ``ink`` is for text on the fill."""

    shape: str
    fill: str
    edge: str
    ink: str


@contextmanager
def offscreen() -> Iterator[None]:
    """Make figures that pyplot knows nothing of, whatever style the user has chosen."""
    token = _offscreen.set(True)
    try:
        with mpl.rc_context():
            mpl.rcdefaults()
            yield
    finally:
        _offscreen.reset(token)


Entries = list[tuple[Artist, str]]  # of a legend


def text_size(text: str, size: float = FONT_SIZE, bold: bool = False) -> tuple[float, float]:
    """The width and height that some lines take, with room for a renderer's rounding."""
    lines = text.split("\n")
    width = max(_line_width(line, bold) for line in lines)
    return 1.04 * size * width, LINE_HEIGHT * size * len(lines)


@lru_cache(maxsize=4096)
def _line_width(line: str, bold: bool) -> float:
    font = FontProperties(family=FONT, weight="bold" if bold else "normal", size=100)
    return text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] / 100


def new_figure(width: float, height: float, layout: str) -> Figure:
    if _offscreen.get():
        return Figure(figsize=(width, height), layout=layout)  # type: ignore[arg-type]
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout=layout)


def checked_axes(ax: object) -> Axes:
    return checked_instance("ax", ax, Axes, "one matplotlib Axes, or None for a new figure")


def chart_axes(ax: Axes | None, xlabel: str, ylabel: str, height: float = 3.4) -> Axes:
    """The caller's axes or new ones, labelled, with a light frame and grid."""
    if ax is None:
        ax = new_figure(WIDTH, height, "constrained").add_subplot()
    ax = checked_axes(ax)
    ax.set_xlabel(wrap(xlabel, 80), fontsize=FONT_SIZE, color=INK, **LITERAL)
    ax.set_ylabel(wrap(ylabel, 36), fontsize=FONT_SIZE, color=INK, **LITERAL)
    for side, spine in ax.spines.items():
        spine.set(color=GREY, visible=side in ("left", "bottom"))
    ax.tick_params(which="both", labelsize=FONT_SIZE, color=GREY, labelcolor=INK)
    ax.grid(axis="y", color=FAINT, linewidth=0.7)
    ax.set_axisbelow(True)
    return ax


def year_axes(
    ax: Axes | None, ylabel: str, last_year: int, height: float = 3.4, first_year: int = 0
) -> Axes:
    ax = chart_axes(ax, "Time in service (years)", ylabel, height)
    ax.set_xlim(first_year, last_year + (last_year - first_year) * 0.015)
    ax.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    return ax


def step_axes(ax: Axes | None, ylabel: str, first: int, last: int, height: float = 3.4) -> Axes:
    ax = chart_axes(ax, "Step", ylabel, height)
    ax.set_xlim(first - 0.6, last + 0.6)
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return ax


def plain_numbers(axis: Axis) -> None:
    """Write amounts in full, where matplotlib would put a factor or an offset in a corner."""
    axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:,.12g}")


def log_scale(ax: Axes, values: ArrayLike, decades: int = 7) -> None:
    """A logarithmic y axis over the whole decades that hold ``values``, or the top ``decades``."""
    numbers = np.asarray(values, dtype=float)
    positive = numbers[numbers > 0] if (numbers > 0).any() else np.array([1e-6, 1e-3])
    last = math.ceil(math.log10(positive.max()) - 1e-9)
    first = min(last - 1, max(last - decades, math.floor(math.log10(positive.min()))))
    ax.set(yscale="log", ylim=(10.0**first, 10.0**last))
    ax.yaxis.set_major_locator(LogLocator(numticks=decades + 2))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_of_ten(value)))
    ax.yaxis.set_minor_locator(NullLocator())


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """A legend above the axes, where it hides no data, with each name as typed."""
    names = [wrap(name, 44) for _, name in entries]
    columns = _columns_that_fit(ax, names)
    legend = ax.legend(
        [handle for handle, _ in entries],
        ["?"] * len(entries),  # matplotlib would drop a name that starts with an underscore
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE - 0.5,
        borderaxespad=0,
        columnspacing=1.4,
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, color=INK, **LITERAL)
    figure = ax.figure
    if isinstance(figure, Figure) and len(figure.axes) == 1 and len(entries) > 3 * columns:
        figure.set_figheight(figure.get_figheight() + 0.2 * (len(entries) / columns - 3))


def _columns_that_fit(ax: Axes, names: list[str]) -> int:
    """The most columns that fit between the axes' left edge and the end of their place."""
    size = FONT_SIZE - 0.5
    widths = np.array([text_size(name, size)[0] + 4.2 * size for name in names])
    labels = [text_size(label.get_text())[0] for label in ax.get_yticklabels()]
    room = ax.get_position().width / _USUAL_AXES_SHARE * ax.figure.bbox.width * 72 / ax.figure.dpi
    room -= 35 + max(labels, default=0)
    for columns in range(len(names), 1, -1):
        if sum(column.max() for column in np.array_split(widths, columns)) <= room:
            return columns
    return 1


def series_style(position: int) -> dict[str, Any]:
    """A colour and a dash pattern, so that lines differ in black and white too."""
    return {"color": SERIES[position % len(SERIES)], "linestyle": DASHES[position % len(DASHES)]}


def tint(colour: str, strength: float = 0.2) -> str:
    """A pale form of a colour, to go behind text."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return to_hex((red, green, blue))
