"""Activity at the neurons' positions in space."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from vessel.analysis.selection import HasSpikes, select_spikes
from vessel.connectome.graph import Connectome
from vessel.drawing.axes import axes_or_new, note
from vessel.errors import InputError, unknown
from vessel.exact.clock import to_ms
from vessel.plot.grouping import in_connectome
from vessel.values.ids import Ids

_PLANES = ("xy", "xz", "yz", "yx", "zx", "zy")
_MOST_VECTOR_DOTS = 5000


def _coordinates(positions: Connectome | ArrayLike, ids: Ids, plane: str) -> np.ndarray:
    if plane not in _PLANES:
        raise unknown("plane", plane, _PLANES)
    if isinstance(positions, Connectome):
        places = positions.attribute("position")[in_connectome(ids, positions)]
    else:
        ids.require_order(getattr(positions, "index", None), "positions")
        places = np.asarray(positions)
    columns = ["xyz".index(letter) for letter in plane]
    shapes = [(len(ids), width) for width in (2, 3) if width > max(columns)]
    if places.shape not in shapes or places.dtype.kind not in "iuf":
        raise InputError(
            f"positions must be a Connectome, or numbers of the shape {shapes[0]} for the plane "
            f"{plane!r}, but has the shape {places.shape}"
        )
    return places[:, columns]


def activity_map(
    source: HasSpikes,
    population: str | None = None,
    *,
    positions: Connectome | ArrayLike,
    plane: str = "xy",
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A dot at each neuron's position: grey if it was silent, and else coloured by its rate.

    The most active neurons are drawn on top. A note counts those that have no position.

    Args:
        source: A `Result`, a stored `Run`, or a `Spikes`, which needs `start` and `stop`.
        population: The name of the population. Default: the only one.
        positions: A connectome whose neurons have positions in µm, or an array with two or three
            coordinates for each neuron, and NaN where they are unknown. With a connectome, y
            points down, as in electron microscope images.
        plane: The horizontal and the vertical coordinate. Default: `"xy"`.
        start: The time in ms from which spikes count. Default: the beginning.
        stop: The time in ms up to which spikes count. Default: the end.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    selected = select_spikes(source, population, None, start, stop, needs_window=True)
    name = selected.population()
    places = _coordinates(positions, selected.ids[name], plane)
    if not (is_placed := np.isfinite(places).all(axis=1)).any():
        raise InputError(
            "no neuron has a position; give a neuron table with the columns x, y and z"
        )
    began, ended = to_ms([selected.first, selected.last], selected.dt)
    hertz = 1000 * np.asarray(sum(x[name].counts() for x in selected.chunks())) / (ended - began)
    active = np.flatnonzero(is_placed & (hertz > 0))
    active = active[np.argsort(hertz[active], kind="stable")]

    width, height = np.ptp(places[is_placed], axis=0)
    ax = axes_or_new(ax, 7, float(np.clip(5.4 * height / (width or 1), 1.5, 5.4)) + 0.9)
    size, are_many = float(np.clip(250 / len(places) ** 0.5, 1, 8)), len(places) > _MOST_VECTOR_DOTS
    silent = places[is_placed & (hertz == 0)]
    ax.plot(*silent.T, "o", color="0.85", markersize=0.7 * size, mew=0, rasterized=are_many)
    if len(active):
        low, high = hertz[active[[0, -1]]]
        is_wide, dot = high > 30 * low, max(size, min(100 / len(active) ** 0.5, 4))
        dots = ax.scatter(
            places[active, 0],
            places[active, 1],
            s=dot**2,
            c=hertz[active],
            cmap="plasma_r",
            norm=LogNorm(low, high) if is_wide else Normalize(0, high),
            linewidths=0,
            zorder=3,
            rasterized=are_many,
        )
        numbers = LogFormatter() if is_wide else None
        ax.figure.colorbar(dots, ax=ax, label="rate (Hz)", shrink=0.8, format=numbers)
    unit = " (µm)" * isinstance(positions, Connectome)
    ax.set(aspect="equal", xlabel=plane[0] + unit, ylabel=plane[1] + unit)
    if isinstance(positions, Connectome) and plane[1] == "y":
        ax.yaxis.set_inverted(True)
    fired = (
        f"{np.count_nonzero(hertz):,} of {len(hertz):,} fired in {began:.12g} to {ended:.12g} ms"
    )
    missing = (
        f"{(~is_placed).sum():,} with no position ({np.count_nonzero(hertz[~is_placed]):,} fired)"
    )
    note(ax, fired, "" if is_placed.all() else missing)
    return ax
