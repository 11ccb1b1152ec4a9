"""The rows of a raster plot: which neuron is where, and how the rows are labelled."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64, Int
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from vessel.drawing.axes import SMALL, as_text, height_in_points

_SMALLEST_FONT = 5.5
_LEAST_SHARE = 0.04


class Band(NamedTuple):
    """Neurons that are drawn next to each other, in this order and in one colour."""

    label: str
    neurons: Int[np.ndarray, " neurons"]
    colour: str


class RowLayout:
    """The height `y` of each of `size` neurons, which is NaN for those in no band.

    A row is one unit high, or more in a band that would otherwise be too thin to see.
    """

    def __init__(self, bands: Sequence[Band], size: int) -> None:
        self.bands = [band for band in bands if len(band.neurons)]
        self.order = np.concatenate([np.zeros(0, int), *(band.neurons for band in self.bands)])
        sizes = np.array([len(band.neurons) for band in self.bands], int)
        least = len(self.order) * min(_LEAST_SHARE, 0.5 / max(len(sizes), 1))
        self.row_heights = np.maximum(least / sizes, 1)
        self.band_of = np.repeat(np.arange(len(sizes)), sizes)
        """The band of each row."""
        self.edges = np.append(0, self.row_heights[self.band_of].cumsum()) - 0.5
        self.height = max(self.edges[-1] + 0.5, 1)
        self.y = np.full(size, np.nan)
        self.y[self.order] = (self.edges[1:] + self.edges[:-1]) / 2
        self._borders = self.edges[np.append(0, sizes.cumsum())]

    def ranges(self, neurons: Int[np.ndarray, " chosen"]) -> Float64[np.ndarray, "ranges 2"]:
        """The ranges of heights that the rows of some neurons cover."""
        is_chosen = np.isin(self.order, neurons)
        return self.edges[np.flatnonzero(np.diff(is_chosen, prepend=False, append=False))].reshape(
            -1, 2
        )

    def label(self, ax: Axes, name_of: Callable[[int], str] | None) -> None:
        """Set the vertical axis. Without `name_of`, the neurons' ids are their numbers."""
        is_in_order = len(self.bands) == 1 and np.array_equal(self.order, np.arange(len(self.y)))
        if is_in_order and name_of is None:
            ax.set_ylim(-0.5, self.height - 0.5)
            ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
        else:
            ax.set_ylim(self.height - 0.5, -0.5)
            self._name_rows(ax, name_of or str, is_in_order)
        if len(self.bands) > 1 or (self.bands and self.bands[0].label):
            self._name_bands(ax)

    def _name_rows(self, ax: Axes, name_of: Callable[[int], str], is_in_order: bool) -> None:
        """Name every row if there is room, in two columns if need be."""
        spacing = height_in_points(ax) / self.height
        if _SMALLEST_FONT <= 2 * spacing < 2 * _SMALLEST_FONT + 2:
            self._name_in_two_columns(ax, name_of, min(2 * spacing, SMALL - 1))
            return
        every = 1 if spacing > _SMALLEST_FONT else int(np.ceil(2 * SMALL / spacing))
        rows = self.order[::every] if is_in_order or every == 1 else self.order[:0]
        ax.set_yticks(self.y[rows], [as_text(name_of(row)) for row in rows.tolist()])
        ax.tick_params("y", labelsize=min(every * spacing, SMALL), length=2, pad=1, width=0.4)

    def _name_in_two_columns(self, ax: Axes, name_of: Callable[[int], str], size: float) -> None:
        """These are plain texts, since a hundred ticks would take a second to lay out."""
        names = [as_text(name_of(row)) for row in self.order.tolist()]
        width, beside = 0.72 * size * max(map(len, names)) + 3, ax.get_yaxis_transform()
        for at, (name, y) in enumerate(zip(names, self.y[self.order], strict=True)):
            shifted = offset_copy(beside, ax.figure.figure, -3 - width * (at % 2), units="points")
            text = ax.text(0, y, name, size=size, ha="right", va="center", transform=shifted)
            text.set_in_layout(False)
        ax.set_yticks([])
        ax.yaxis.labelpad = 2 * width + 6

    def _name_bands(self, ax: Axes) -> None:
        is_legible = np.diff(self._borders) / self.height * height_in_points(ax) >= _SMALLEST_FONT
        for at in np.flatnonzero(is_legible):
            band, (low, high) = self.bands[at], self._borders[at : at + 2]
            ax.annotate(
                f"{as_text(band.label)} ({len(band.neurons):,})",
                (1, (low + high) / 2),
                (5, 0),
                xycoords=ax.get_yaxis_transform(),
                textcoords="offset points",
                va="center",
                fontsize=SMALL,
                color=band.colour,
            )
        borders = self._borders[1:-1][is_legible[1:] | is_legible[:-1]]
        ax.hlines(borders, 0, 1, "0.85", linewidth=0.5, transform=ax.get_yaxis_transform())
