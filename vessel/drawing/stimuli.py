"""Shading the times at which inputs are on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from vessel.drawing.axes import SMALL, as_text, height_in_points

SHADE = "#f0b429"
_MOST_LINES = 4


class Stimulation(NamedTuple):
    """An input: the neurons that it reaches, if not all, and when it is on."""

    name: str
    population: str
    positions: Int[np.ndarray, " reached"] | None
    periods: Float64[np.ndarray, "periods 2"]
    """Each start and stop in ms."""
    is_switched: bool
    """Whether it has a start or a stop. If not, it is background, and is not shaded."""


def rectangles(xs: np.ndarray, ys: np.ndarray, alpha: float) -> PolyCollection:
    """A shaded rectangle for each combination of a range in `xs` and one in `ys`."""
    x, y = np.broadcast_arrays(xs[:, None, [0, 1, 1, 0]], ys[None, :, [0, 0, 1, 1]])
    corners = np.stack([x, y], axis=-1).reshape(-1, 4, 2)
    return PolyCollection(list(corners), facecolors=SHADE, alpha=alpha, linewidths=0, zorder=0)


def mark_stimuli(ax: Axes, stimuli: Sequence[Stimulation]) -> None:
    """Shade the periods, and write the names in room that is added at the top of the axes."""
    together: dict[bytes, list[Stimulation]] = {}
    for each in stimuli:
        if each.is_switched and len(each.periods):
            together.setdefault(each.periods.tobytes(), []).append(each)
    (left, right), width = ax.get_xlim(), 72 * ax.bbox.width / ax.figure.dpi
    line_ends: list[float] = []
    for same in sorted(together.values(), key=lambda same: same[0].periods[0, 0]):
        shading = rectangles(same[0].periods, np.array([[0, 1]]), 0.13)
        shading.set_transform(ax.get_xaxis_transform())
        ax.add_collection(shading, autolim=False)
        names = list(dict.fromkeys(each.name for each in same))
        text = ", ".join(names[:2]) + (f" and {len(names) - 2} more" if len(names) > 2 else "")
        begins = same[0].periods[0, 0]
        line = next((at for at, end in enumerate(line_ends) if end <= begins), len(line_ends))
        if line < _MOST_LINES:
            line_ends[line : line + 1] = [
                begins + 0.65 * SMALL * len(text) / width * (right - left)
            ]
            ax.annotate(
                as_text(text),
                (begins, 1),
                (2, -2 - 1.25 * SMALL * line),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                va="top",
                fontsize=SMALL,
                color="#7a5200",
            ).set_in_layout(False)
    if line_ends:
        share = min((1.25 * SMALL * len(line_ends) + 4) / height_in_points(ax), 0.5)
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, bottom + (top - bottom) / (1 - share))
