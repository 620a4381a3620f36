"""Drawings of shapes and words, laid out in points.

Text and lines scale with the drawing, so a layout that is clear at its natural size is clear on
axes of any size. ``y`` grows downwards, as on a page.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.transforms import Affine2D, Bbox
from numpy.typing import ArrayLike

from dbnpomdp.plots.style import (
    FONT,
    FONT_SIZE,
    INK,
    LINE_HEIGHT,
    LITERAL,
    checked_axes,
    new_figure,
    text_size,
)

SMALL = 8
_MARGIN = 6
_LEAST_KEY_WIDTH = 260
_POINTS_PER_INCH = 72
_LARGEST_INCHES = 60


class Box(NamedTuple):
    """A rectangle, by its centre and size."""

    x: float
    y: float
    width: float
    height: float


def outline(shape: str, box: Box) -> Path:
    """An "ellipse", "diamond" or "rectangle" that fills ``box``."""
    unit = {
        "ellipse": Path.unit_circle(),
        "diamond": Path.unit_regular_polygon(4),
        "rectangle": Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True),
    }[shape]
    return Affine2D().scale(box.width / 2, box.height / 2).translate(*box[:2]).transform_path(unit)


@dataclass
class Sketch:
    """Collects shapes and words, and then draws them. Later ones lie on top."""

    _artists: list[Text | PathPatch] = field(default_factory=list)
    _extents: list[Bbox] = field(default_factory=list)

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        size: float = FONT_SIZE,
        align: str = "center",
        bold: bool = False,
        color: str = INK,
        gid: str | None = None,
    ) -> None:
        """Lines of text whose middle is at height ``y``."""
        width, height = text_size(text, size, bold)
        left = x - width * {"left": 0, "center": 0.5, "right": 1}[align]
        self._extents.append(Bbox.from_bounds(left, y - height / 2, width, height))
        font = FontProperties(family=FONT, weight="bold" if bold else "normal", size=size)
        for row, line in enumerate(text.split("\n")):
            baseline = y - height / 2 + (row + 0.5) * LINE_HEIGHT * size + 0.36 * size
            artist = _ScaledText(x, baseline, line, fontproperties=font, color=color, **LITERAL)
            artist.set(horizontalalignment=align, gid=gid)
            self._artists.append(artist)

    def shape(
        self, path: Path, fill: str = "none", edge: str = "none", width: float = 1, **style: Any
    ) -> None:
        self._extents.append(Bbox([path.vertices.min(axis=0), path.vertices.max(axis=0)]))  # type: ignore[union-attr]
        patch = _ScaledPatch(path, facecolor=fill, edgecolor=edge, linewidth=width, **style)
        self._artists.append(patch)

    def line(self, points: ArrayLike, color: str, width: float = 1, **style: Any) -> None:
        self.shape(Path(points), edge=color, width=width, joinstyle="round", **style)

    def arrow(self, points: ArrayLike, color: str, gid: str | None = None) -> None:
        """A line with a head at its last point."""
        course = np.asarray(points)
        tip = course[-1]
        shaft = course[np.linalg.norm(course - tip, axis=1) > 5.5]
        along = (tip - shaft[-1]) / np.linalg.norm(tip - shaft[-1])
        base, across = tip - 6.5 * along, 2.4 * np.array([-along[1], along[0]])
        self.line([*shaft, tip - 5 * along], color, 0.9, gid=gid)
        self.shape(Path([tip, base + across, base - across, tip], closed=True), fill=color)

    def key(self, entries: Sequence[tuple[str, str, str, str]]) -> None:
        """Rows of (shape, fill, edge, meaning) beneath what is there."""
        extent = self.extent
        height = max((text_size(entry[3], SMALL)[1] for entry in entries), default=0) + 6
        x, y = extent.x0, extent.y1 + 8 + height / 2
        for shape, fill, edge, meaning in entries:
            width = 17 + text_size(meaning, SMALL)[0]
            if x > extent.x0 and x + width > max(extent.x1, extent.x0 + _LEAST_KEY_WIDTH):
                x, y = extent.x0, y + height
            self.shape(outline(shape, Box(x + 6, y, 11, 11)), fill, edge)
            self.text(x + 17, y, meaning, size=SMALL, align="left")
            x += width + 14

    @property
    def extent(self) -> Bbox:
        return Bbox.union(self._extents)

    def draw(self, ax: Axes | None) -> Axes:
        """Fit the drawing into ``ax``, or give it a figure of its natural size."""
        extent = self.extent.padded(_MARGIN)
        if ax is None:
            inches = np.array(extent.size) / _POINTS_PER_INCH
            width, height = inches * min(1, _LARGEST_INCHES / inches.max())
            ax = new_figure(width, height, "none").add_axes((0, 0, 1, 1))
        ax = checked_axes(ax)
        ax.set(xlim=(extent.x0, extent.x1), ylim=(extent.y1, extent.y0), aspect="equal")
        ax.set_axis_off()
        for artist in self._artists:
            ax.add_artist(artist).set(zorder=1, clip_on=False, in_layout=False)
        return ax


def _scale(artist: Text | PathPatch) -> float:
    """The points on the page that one point of the drawing takes."""
    assert artist.axes is not None
    pixels = artist.axes.bbox.width / artist.axes.viewLim.width
    return pixels * _POINTS_PER_INCH / artist.axes.figure.dpi


class _ScaledText(Text):
    _natural: float | None = None

    def draw(self, renderer: RendererBase) -> None:
        self._natural = self._natural or float(self.get_fontsize())
        self.set_fontsize(max(1, self._natural * _scale(self)))
        super().draw(renderer)


class _ScaledPatch(PathPatch):
    _natural: float | None = None

    def draw(self, renderer: RendererBase) -> None:
        self._natural = self._natural or self.get_linewidth()
        self.set_linewidth(self._natural * _scale(self))
        super().draw(renderer)
