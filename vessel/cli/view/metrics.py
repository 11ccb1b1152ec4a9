"""The figures of the whole network."""

import time

from vessel.cli.view.panel import MUTED, Line, Panel
from vessel.reactive.activity import Metrics, metrics
from vessel.reactive.streams import Streams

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
        self.subscriptions.add(metrics(streams, max(window, streams.dt)).subscribe(self._note))

    def _note(self, newest: Metrics) -> None:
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
