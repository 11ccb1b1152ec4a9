"""A raster plot that takes a fixed amount of memory, however long the run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.ids import Ids
from vessel.spikes import Spikes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 2000
_MOST_ROWS = 400
_MOST_LABELS = 24
_MOST_PANELS = 12


class Raster:
    """Marks the spikes of up to 400 evenly spaced neurons of each population, in 2,000 columns."""

    def __init__(self, ids: Mapping[str, Ids], dt: float, start_step: int, stop_step: int) -> None:
        self._ids, self._dt = dict(list(ids.items())[:_MOST_PANELS]), dt
        self._left_out = len(ids) - len(self._ids)
        self._start, self._steps = start_step, max(stop_step - start_step, 1)
        self._column_steps = -(-self._steps // _COLUMNS)
        self._strides = {name: -(-len(each) // _MOST_ROWS) for name, each in self._ids.items()}
        self._marks = {name: np.zeros((_MOST_ROWS, _COLUMNS + 1), bool) for name in self._ids}

    def add(self, spikes: Mapping[str, Spikes]) -> None:
        """Mark some spikes."""
        for name, marks in self._marks.items():
            rows, skipped = np.divmod(spikes[name].indices, self._strides[name])
            shown = skipped == 0
            columns = (spikes[name].steps[shown] - self._start) // self._column_steps
            marks[rows[shown], columns] = True

    @property
    def heights(self) -> list[float]:
        """The height of each panel, in inches."""
        return [max(min(len(ids), _MOST_ROWS) ** 0.5 / 5, 0.9) for ids in self._ids.values()]

    def draw_on(self, panels: Any) -> None:
        """Draw each population on one of these axes."""
        for number, (axes, (name, ids)) in enumerate(zip(panels, self._ids.items(), strict=True)):
            stride, (rows, columns) = self._strides[name], np.nonzero(self._marks[name])
            size = np.clip(50 * self.heights[number] * stride / len(ids), 1.2, 8)
            times = to_ms(self._start + columns * self._column_steps, self._dt)
            axes.plot(
                times, rows * stride, "|", color=f"C{number}", markersize=size, markeredgewidth=0.8
            )
            axes.set_ylim(-0.5 * stride, len(ids) - 1 + 0.5 * stride)
            axes.set_ylabel(name if stride == 1 else f"{name} (1 in {stride})", parse_math=False)
            if ids.values.dtype.kind == "U" or len(ids) <= _MOST_LABELS:
                ticks = np.arange(0, len(ids), -(-len(ids) // int(6 * self.heights[number])))
                axes.set_yticks(ticks, ids.values[ticks].astype(str), fontsize=8, parse_math=False)
        panels[-1].set_xlim(*to_ms([self._start, self._start + self._steps], self._dt))

    def _new_panels(self) -> Any:
        from matplotlib.figure import Figure

        heights = self.heights
        figure = Figure(figsize=(10, min(sum(heights) + 0.8, 12)), layout="constrained")
        if self._left_out:
            figure.suptitle(f"{self._left_out} more populations are not shown", fontsize=9)
        return figure.subplots(len(heights), sharex=True, height_ratios=heights)

    def draw(self, path: Any = None, axes: Any = None) -> "Figure":
        """The figure, with a panel for each population. It is saved if `path` is given."""
        panels = np.ravel(self._new_panels() if axes is None else axes)
        if len(panels) != len(self._ids):
            raise InputError(f"axes needs one for each of {len(self._ids)} populations")
        self.draw_on(panels)
        panels[-1].set_xlabel("time (ms)")
        if path is not None:
            panels[0].figure.savefig(path, dpi=120)
        return panels[0].figure
