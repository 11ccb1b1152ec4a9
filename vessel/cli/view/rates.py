"""The panels of rates: each population's over time, and the whole network's figures."""

import math
import time
from collections import deque

from vessel.cli.view.panel import MUTED, Line, Panel, colour, label, label_width
from vessel.reactive.observers import Metrics, metrics
from vessel.reactive.spikes import Window
from vessel.reactive.streams import Streams

_BARS = " ▁▂▃▄▅▆▇█"
_MOST_WINDOWS = 512
_MOST_LABEL_CELLS = 12


def _bars(rates: list[float], height: int) -> list[str]:
    """A bar for each rate, in lines from the top down. The largest fills them."""
    peak = max(rates, default=0.0) or 1.0
    eighths = [math.ceil(rate / peak * 8 * height) for rate in rates]
    return [
        "".join(_BARS[min(max(each - 8 * line, 0), 8)] for each in eighths)
        for line in reversed(range(height))
    ]


class RatesPanel(Panel):
    """A bar for each `window` ms, and the newest rate, for each population."""

    def __init__(self, streams: Streams, window: float = 10.0) -> None:
        super().__init__("Rates")
        self._names, self._t_ms = list(streams.populations), -1.0
        self._rates: deque[dict[str, float]] = deque(maxlen=_MOST_WINDOWS)
        self.subscriptions.add(streams.windows(max(window, streams.dt)).subscribe(self._receive))

    def _receive(self, window: Window) -> None:
        self._rates.append(window.rates)
        self._t_ms = window.t_ms

    def version(self) -> float:
        return self._t_ms

    def draw(self, width: int, height: int) -> list[Line]:
        names = self._names if len(self._names) <= height else self._names[: max(height - 1, 1)]
        margin, share = label_width(names, _MOST_LABEL_CELLS), max(height // len(self._names), 1)
        room = max(width - margin - 11, 1)
        recent = list(self._rates)[-room:]
        lines: list[Line] = []
        for number, name in enumerate(names):
            rates = [each[name] for each in recent]
            *upper, lowest = _bars(rates, share)
            lines += [[(" " * (margin + 1) + bars, colour(number))] for bars in upper]
            newest = f"{rates[-1]:7.1f} Hz" if rates else ""
            bars = f"{label(name, margin)} {lowest:<{room}}"
            lines.append([(bars, colour(number)), (newest, "bold")])
        if len(names) < len(self._names):
            lines.append([(f"and {len(self._names) - len(names)} more populations", MUTED)])
        return lines


_SPEED_SECONDS = 0.5


class MetricsPanel(Panel):
    """The neurons, the spike rate over `window` ms, the mean weight, and the speed."""

    DEFAULT_CSS = "MetricsPanel { width: 32; }"

    def __init__(self, streams: Streams, window: float = 50.0) -> None:
        super().__init__("Metrics")
        self._streams = streams
        self._newest: Metrics | None = None
        self._n_neurons = sum(map(len, streams.populations.values()))
        self._speed, self._timed = 0.0, (time.monotonic(), streams.t_ms)
        self.subscriptions.add(metrics(streams, max(window, streams.dt)).subscribe(self._receive))

    def _receive(self, newest: Metrics) -> None:
        self._newest = newest

    def on_mount(self) -> None:
        self.set_interval(_SPEED_SECONDS, self._time)

    def _time(self) -> None:
        (then, before), self._timed = self._timed, (time.monotonic(), self._streams.t_ms)
        self._speed = (self._timed[1] - before) / 1000 / max(self._timed[0] - then, 1e-3)

    def version(self) -> tuple[float | None, float]:
        return None if self._newest is None else self._newest.t_ms, self._speed

    def draw(self, width: int, height: int) -> list[Line]:
        rate, weight = (None, None) if self._newest is None else self._newest[1:3]
        figures = {
            "neurons": f"{self._n_neurons:,}",
            "spike rate": "-" if rate is None else f"{rate:.2f} Hz",
            "mean weight": "-" if weight is None else f"{weight:.4g}",
            "speed": f"{self._speed:.2g} x real time" if self._speed else "-",
        }
        return [
            [(name, MUTED), (figure.rjust(width - len(name)), "bold")]
            for name, figure in figures.items()
        ]
