"""Reading back what a figure shows."""

import numpy as np
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb
from matplotlib.contour import ContourSet


def meshes(ax):
    return [c for c in ax.collections if isinstance(c, QuadMesh)]


def border(ax):
    """The vertices of the contour."""
    (contour,) = [c for c in ax.collections if isinstance(c, ContourSet)]
    return contour.get_paths()[0].vertices


def marked(ax, marker):
    """The places of all markers of one kind."""
    places = [line.get_xydata() for line in ax.lines if line.get_marker() == marker]
    return np.concatenate([np.empty((0, 2)), *places])


def labels(figure_or_axes):
    legends = getattr(figure_or_axes, "legends", None) or [figure_or_axes.get_legend()]
    return [text.get_text() for text in legends[0].get_texts()]


def title(ax):
    return ax.get_title(loc="left")


def colours_at(ax, *places):
    """The rendered colours at places given in data coordinates."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3]
    pixels = ax.transData.transform(places).astype(int)
    return [tuple(image[y, x]) for x, y in pixels]


def rgb(colour):
    return tuple(round(255 * part) for part in to_rgb(colour))
