"""What a reader would complain of in a figure, measured on the rendered figure itself."""

from itertools import combinations

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each piece of text that the renderer is asked to draw, with its box in pixels."""
    drawn = []
    canvas = FigureCanvasAgg(figure)
    original = Text.draw

    def spy(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text().strip() and isinstance(renderer, RendererAgg):
            drawn.append((text, text.get_window_extent(renderer)))

    Text.draw = spy
    try:
        canvas.draw()
    finally:
        Text.draw = original
    return list({id(text): (text, box) for text, box in drawn}.values())


def faults(ax):
    """Labels that overlap or are cut off, and arcs that cross a node."""
    figure = ax.figure
    texts = [(text.get_text(), box.padded(-0.5)) for text, box in drawn_texts(figure)]
    page = figure.bbox
    found = [
        f"{words!r} is cut off"
        for words, box in texts
        if not (page.contains(*box.p0) and page.contains(*box.p1))
    ]
    found += [
        f"{one!r} overlaps {other!r}"
        for (one, box), (other, second) in combinations(texts, 2)
        if box.overlaps(second)
    ]
    nodes, arcs = tagged(ax, "node "), tagged(ax, "arc ")
    for arc, line in arcs.items():
        for node, shape in nodes.items():
            if shape.get_path().contains_points(line.get_path().vertices).any():
                found.append(f"the arc {arc} crosses {node}")
    for (one, shape), (other, second) in combinations({**nodes, **tagged(ax, "mark ")}.items(), 2):
        if np.all(gaps(shape.get_path().vertices, second.get_path().vertices) < 0):
            found.append(f"{one} overlaps {other}")
    return found


def gaps(one, other):
    return np.maximum(one.min(axis=0) - other.max(axis=0), other.min(axis=0) - one.max(axis=0))


def tagged(ax, prefix):
    """The artists whose gid starts with ``prefix``, by the rest of it."""
    gids = ((artist.get_gid() or "", artist) for artist in ax.get_children())
    return {gid.removeprefix(prefix): artist for gid, artist in gids if gid.startswith(prefix)}


def words(ax):
    return [text.get_text() for text, _ in drawn_texts(ax.figure)]
