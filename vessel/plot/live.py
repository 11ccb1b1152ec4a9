"""A raster and rates that follow a simulation while it runs."""

import io
import sys
import time
from collections import deque
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from vessel.drawing.axes import tidy
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.plot.spikes import Stimuli, raster, rates
from vessel.progress import in_notebook
from vessel.reactive.spikes import Window
from vessel.reactive.streams import Streams
from vessel.simulation.result import Result
from vessel.simulation.simulation import Simulation
from vessel.validation.arguments import number, whole_steps
from vessel.values.spikes import Spikes

_LEAST_PAUSE = 0.1


class LivePlot:
    """A raster and the populations' rates, which are redrawn as a simulation runs.

    In a notebook it appears below the cell that makes it, and needs no widgets. In a script it
    opens a Matplotlib window. It pauses between pictures, so that drawing takes at most a third of
    the time. It shows whole bins only, until the simulation is closed.

    Args:
        source: A `Simulation`, or its `Streams`, which `select` can narrow to some neurons.
        window: The length of time to show, in ms. Default: 1000.
        bin: The length of a bin of the rates, in ms. Default: 10.
        stimuli: The times to shade, as for `raster`. Default: none.
        speed: Slows the run to at most this many simulated seconds in each second. Default: as
            fast as it can go.

    Attributes:
        figure: The Matplotlib figure.

    Example:
        >>> network = vessel.Network({"cells": vessel.Population(vessel.LIF(bias=20), 10)})
        >>> simulation = vessel.Simulation(network)
        >>> with vessel.plot.LivePlot(simulation, window=200):
        ...     simulation.advance(300)
    """

    def __init__(
        self,
        source: Simulation | Streams,
        *,
        window: float = 1000.0,
        bin: float = 10.0,
        stimuli: Stimuli | None = None,
        speed: float | None = None,
    ) -> None:
        if not isinstance(source, Simulation | Streams):
            raise InputError(f"expected a Simulation or Streams, not {type(source).__name__}")
        if speed is not None and number(speed, "speed") <= 0:
            raise InputError(f"speed must be positive, but is {speed:g}")
        streams = source if isinstance(source, Streams) else Streams(source)
        self._dt, self._stimuli, self._speed = streams.dt, stimuli, speed
        self._bin = whole_steps(bin, streams.dt, "bin", least=1)
        n_bins = -(-whole_steps(window, streams.dt, "window", least=1) // self._bin)
        self._span = float(to_ms(n_bins * self._bin, streams.dt))
        self._bins: deque[Result] = deque(maxlen=n_bins)
        self._is_stale, self._next_picture, self._due = False, 0.0, 0.0
        self._shell = sys.modules["IPython"].get_ipython() if in_notebook() else None
        if self._shell is None:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=(10, 5))
        else:
            self.figure = Figure(figsize=(10, 5))
        margins = {"left": 0.1, "right": 0.86, "top": 0.94, "bottom": 0.1, "hspace": 0.15}
        self._axes = self.figure.subplots(2, height_ratios=[2.3, 1], gridspec_kw=margins)
        step = round(streams.t_ms / self._dt)
        none = np.zeros(0, np.int64), np.zeros(0, np.int32)
        empty = {name: Spikes(ids, self._dt, *none) for name, ids in streams.populations.items()}
        self._redraw_axes(Result(self._dt, step, step + 1, empty, {}))
        if self._shell is not None:
            from IPython.display import display

            self._output = display(self._picture(), display_id=True)
            self._shell.events.register("post_execute", self.draw)
        elif self.figure.canvas.required_interactive_framework:
            self.figure.show()
        self._subscription = streams.windows(bin).subscribe(self._add, on_completed=self.close)

    def _add(self, window: Window) -> None:
        first, last = round(window.start_ms / self._dt), round(window.t_ms / self._dt)
        self._bins.append(Result(self._dt, first, last, window.spikes, {}))
        self._is_stale = True
        if self._speed is not None:
            now, seconds = time.monotonic(), (window.t_ms - window.start_ms) / 1000 / self._speed
            # It catches up after a picture, but not after a pause between two runs.
            self._due = (self._due if self._due > now - 1 else now) + seconds
            time.sleep(max(self._due - now, 0))
        if time.monotonic() >= self._next_picture:
            self.draw()

    def _redraw_axes(self, result: Result) -> None:
        upper, lower = self._axes
        start, bin = to_ms([result.start_step, self._bin], self._dt).tolist()
        for ax in self._axes:
            ax.clear()
            tidy(ax)
        raster(result, stimuli=self._stimuli, ax=upper)
        # A plot that is made in the middle of a bin gets only the rest of it.
        whole = -(-result.start_step // self._bin) * self._bin
        since = float(to_ms(whole, self._dt)) if whole < result.stop_step else None
        rates(result, bin=bin, start=since, ax=lower)
        upper.set(xlabel="", xlim=(start, start + self._span), xticklabels=[])
        lower.set_xlim(start, start + self._span)

    def __repr__(self) -> str:
        return f"LivePlot of the last {self._span:g} ms"

    def _picture(self) -> object:
        from IPython.display import Image

        self.figure.savefig(file := io.BytesIO(), format="png", dpi=100)
        return Image(file.getvalue())

    def draw(self) -> None:
        """Show the latest spikes now. The end of a notebook's cell does this too."""
        if not self._is_stale:
            return
        began, self._is_stale = time.monotonic(), False
        self._redraw_axes(Result.join(list(self._bins)))
        if self._shell is not None:
            self._output.update(self._picture())
        elif self.figure.canvas.required_interactive_framework:
            self.figure.canvas.draw_idle()
            self.figure.canvas.flush_events()
        now = time.monotonic()
        self._next_picture = now + max(2 * (now - began), _LEAST_PAUSE)

    def close(self) -> None:
        """Show the latest spikes, and stop following. Closing the simulation does this too."""
        self.draw()
        if self._shell is not None and self.draw in self._shell.events.callbacks["post_execute"]:
            self._shell.events.unregister("post_execute", self.draw)
        self._subscription.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
