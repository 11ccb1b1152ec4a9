"""A raster plot that takes a fixed amount of memory, however long the run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from vessel import painter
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

    def _panel(self, name: str) -> painter.Panel:
        ids, stride = self._ids[name], self._strides[name]
        rows, columns = np.nonzero(self._marks[name])
        height = max(min(len(ids), _MOST_ROWS) ** 0.5 / 5, 0.9)
        is_named = ids.values.dtype.kind == "U" or len(ids) <= _MOST_LABELS
        ticks = list(range(0, len(ids), -(-len(ids) // int(6 * height)))) if is_named else []
        return painter.Panel(
            label=name if stride == 1 else f"{name} (1 in {stride})",
            height=height,
            times=to_ms(self._start + columns * self._column_steps, self._dt),
            rows=rows * stride,
            mark_size=float(np.clip(50 * height * stride / len(ids), 1.2, 8)),
            limits=(-0.5 * stride, len(ids) - 1 + 0.5 * stride),
            ticks=ticks,
            names=[str(ids.values[tick]) for tick in ticks],
        )

    def picture(self) -> painter.Picture:
        """All that is to be drawn."""
        start, stop = to_ms([self._start, self._start + self._steps], self._dt)
        title = f"{self._left_out} more populations are not shown" if self._left_out else ""
        return painter.Picture([self._panel(name) for name in self._ids], (start, stop), title)

    def draw(self, path: Any = None, axes: Any = None) -> "Figure":
        """The figure, with a panel for each population. It is saved if `path` is given."""
        if axes is not None and np.size(axes) != len(self._ids):
            raise InputError(f"axes needs one for each of {len(self._ids)} populations")
        return painter.draw(self.picture(), path, None if axes is None else np.ravel(axes))
