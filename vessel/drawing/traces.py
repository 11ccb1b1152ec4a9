"""Lines of recorded variables that keep every peak, in bounded memory however long the run."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np
from matplotlib.axes import Axes

from vessel.drawing.axes import as_text, colour, label_time, legend
from vessel.exact.clock import to_ms

_MOST_LABELS = 10
_COLUMNS = 10_000


class Samples(Protocol):
    """A recorded variable: `values` has a row for each step and a column for each id."""

    @property
    def neuron_ids(self) -> np.ndarray: ...
    @property
    def dt(self) -> float: ...
    @property
    def steps(self) -> np.ndarray: ...
    @property
    def values(self) -> np.ndarray: ...


def _envelope(steps: np.ndarray, values: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest value in each `width` steps, or all if that is no fewer."""
    starts = np.flatnonzero(np.diff(steps // width, prepend=-1))
    if 2 * len(starts) >= len(steps):
        return steps, values
    bounds = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    return np.repeat(steps[starts], 2), np.stack(bounds, axis=1).reshape(-1, values.shape[1])


def draw_traces(
    ax: Axes, pieces: Iterable[Samples], n_steps: int, title: str | None = None
) -> None:
    """Draw a line for each id in consecutive pieces that span `n_steps`."""
    width = max(-(-n_steps // _COLUMNS), 1)
    lines: dict[object, list[tuple[np.ndarray, np.ndarray]]] = {}
    for piece in pieces:
        steps, values = _envelope(piece.steps, piece.values, width)
        times = to_ms(steps, piece.dt)
        for name, column in zip(piece.neuron_ids.tolist(), values.T, strict=True):
            lines.setdefault(name, []).append((times, column))
    before = len(ax.lines)
    for at, (name, parts) in enumerate(lines.items()):
        label = as_text(name) if len(lines) <= _MOST_LABELS else None
        points = map(np.concatenate, zip(*parts, strict=True))
        ax.plot(*points, linewidth=0.9, color=colour(before + at), label=label)
    label_time(ax)
    # A legend that says only "0" would tell nothing.
    if ax.get_legend_handles_labels()[1] != ["0"]:
        legend(ax, title)
