"""A raster plot that takes a fixed amount of memory, however long the run."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import numpy as np
from jaxtyping import Int32, Int64

from vessel.errors import InputError
from vessel.exact.clock import to_ms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 2000
_MOST_ROWS = 400
_MOST_LABELS = 24
_MOST_PANELS = 12


class SpikeArrays(Protocol):
    """The step of each spike, and its neuron's position."""

    @property
    def steps(self) -> Int64[np.ndarray, " spikes"]: ...

    @property
    def indices(self) -> Int32[np.ndarray, " spikes"]: ...


class Raster:
    """Marks the spikes of up to 400 evenly spaced neurons of each population, in 2,000 columns.

    `ids` has each population's ids, and `heights` the height in inches of each panel.
    """

    def __init__(
        self, ids: Mapping[str, "np.typing.ArrayLike"], dt: float, start_step: int, stop_step: int
    ) -> None:
        self._ids = {name: np.asarray(ids[name]) for name in list(ids)[:_MOST_PANELS]}
        self._dt, self._left_out = dt, len(ids) - len(self._ids)
        self._start, self._steps = start_step, max(stop_step - start_step, 1)
        self._column_steps = -(-self._steps // _COLUMNS)
        self._strides = {name: -(-len(each) // _MOST_ROWS) for name, each in self._ids.items()}
        self._marks = {name: np.zeros((_MOST_ROWS, _COLUMNS + 1), bool) for name in self._ids}
        self.heights = [max(min(len(x), _MOST_ROWS) ** 0.5 / 5, 0.9) for x in self._ids.values()]

    def add(self, spikes: Mapping[str, SpikeArrays]) -> None:
        """Mark some spikes."""
        for name, marks in self._marks.items():
            rows, skipped = np.divmod(spikes[name].indices, self._strides[name])
            shown = skipped == 0
            columns = (spikes[name].steps[shown] - self._start) // self._column_steps
            marks[rows[shown], columns] = True

    def draw_on(self, all_axes: Sequence["Axes"]) -> None:
        """Draw each population on one of these axes."""
        for number, (axes, (name, ids)) in enumerate(zip(all_axes, self._ids.items(), strict=True)):
            stride, height = self._strides[name], self.heights[number]
            rows, columns = np.nonzero(self._marks[name])
            times = to_ms(self._start + columns * self._column_steps, self._dt)
            size = float(np.clip(50 * height * stride / len(ids), 1.2, 8))
            axes.plot(times, rows * stride, "|", color=f"C{number}", ms=size, markeredgewidth=0.8)
            axes.set_ylim(-0.5 * stride, len(ids) - 1 + 0.5 * stride)
            axes.set_ylabel(name if stride == 1 else f"{name} (1 in {stride})", parse_math=False)
            if ids.dtype.kind == "U" or len(ids) <= _MOST_LABELS:
                ticks = np.arange(0, len(ids), -(-len(ids) // int(6 * height)))
                axes.set_yticks(ticks, ids[ticks].astype(str), fontsize=8, parse_math=False)
        all_axes[-1].set_xlim(*to_ms([self._start, self._start + self._steps], self._dt))

    def draw(
        self,
        path: str | os.PathLike[str] | None = None,
        axes: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """The figure, with a panel for each population. It is saved if `path` is given."""
        from matplotlib.figure import Figure

        if axes is None:
            figure = Figure(figsize=(10, min(sum(self.heights) + 0.8, 12)), layout="constrained")
            if self._left_out:
                figure.suptitle(f"{self._left_out} more populations are not shown", fontsize=9)
            axes = figure.subplots(len(self._ids), sharex=True, height_ratios=self.heights)
        panels = np.ravel(np.asarray(axes)).tolist()
        if len(panels) != len(self._ids):
            raise InputError(f"axes needs one for each of {len(self._ids)} populations")
        self.draw_on(panels)
        panels[-1].set_xlabel("time (ms)")
        if path is not None:
            panels[0].figure.savefig(path, dpi=120)
        return panels[0].figure
