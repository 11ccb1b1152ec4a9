"""The live view: its layout, its keys, and the pace at which it runs a simulation."""

import sys
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, ClassVar

from textual import events
from textual.app import App, ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal
from textual.widget import Widget
from textual.widgets import Footer

from vessel.cli.view.panel import FRAME_SECONDS, MUTED, Line, Panel, label, label_width
from vessel.cli.view.raster import RasterPanel
from vessel.cli.view.rates import MetricsPanel, RatesPanel
from vessel.errors import VesselError
from vessel.reactive.streams import Streams
from vessel.text import plain

_COLUMNS_A_SECOND = 60
_MOST_PRINTS = 10_000


class _Status(Panel):
    DEFAULT_CSS = "_Status { border: none; height: 1; }"

    def __init__(self, title: str, describe: Callable[[], tuple[str, str]]) -> None:
        super().__init__()
        self._title, self._describe = title, describe

    def version(self) -> tuple[str, str]:
        return self._describe()

    def draw(self, width: int, height: int) -> list[Line]:
        clock, state = self._describe()
        cells = label_width([self._title], max(width // 3, 1))
        rest = state.rjust(width - cells - len(clock) - 2)
        return [[(label(self._title, cells), "bold"), (f"  {clock}", "none"), (rest, MUTED)]]


class WatchApp(App[None]):
    """Shows a run's streams, and drives the run by its keys. It starts paused.

    `advance(ms)` runs about that much further, yielding after each short piece; the run has
    finished once it lets no time pass. `step` is what `s` asks it for, by default one step of the
    simulation. `column` is the raster's, and `beside` is a widget to put on its left.
    """

    CSS = """
    #upper { height: 1fr; }
    #lower { height: 25%; min-height: 6; }
    RasterPanel, RatesPanel { width: 1fr; }
    """
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("s", "step", "step"),
        Binding("r", "run_or_pause", "run/pause"),
        Binding("plus,equals_sign", "pace(2)", "faster"),
        Binding("minus", "pace(0.5)", "slower"),
        Binding("q", "quit", "quit"),
        Binding("ctrl+c", "quit", show=False),
    ]
    ENABLE_COMMAND_PALETTE = False

    def __init__(
        self,
        title: str,
        streams: Streams,
        advance: Callable[[float], Iterable[Any]],
        *,
        step: float | None = None,
        column: float = 2.0,
        beside: Widget | None = None,
    ) -> None:
        super().__init__()
        self._streams, self._advance, self._step = streams, advance, step or streams.dt
        raster, column = RasterPanel(streams, column), max(column, streams.dt)
        self._status = _Status(title, self._describe)
        self._upper = [raster] if beside is None else [beside, raster]
        self._lower = [RatesPanel(streams, 5 * column), MetricsPanel(streams, 25 * column)]
        self._state, self._pace = "paused", _COLUMNS_A_SECOND * column
        self._backlog_ms, self._ticked = 0.0, 0.0
        self._prints: deque[events.Print] = deque(maxlen=_MOST_PRINTS)
        self._failure: VesselError | None = None

    def compose(self) -> ComposeResult:
        yield self._status
        yield Horizontal(*self._upper, id="upper")
        yield Horizontal(*self._lower, id="lower")
        yield Footer()

    def on_mount(self) -> None:
        self.begin_capture_print(self)
        self._timer = self.set_interval(FRAME_SECONDS, self._tick, pause=True)

    def on_print(self, event: events.Print) -> None:
        self._prints.append(event)

    def _describe(self) -> tuple[str, str]:
        pace = f" at up to {self._pace:,.6g} ms a second" if self._state == "running" else ""
        return f"{self._streams.t_ms:,.12g} ms", self._state + pace

    def _enter(self, state: str) -> None:
        if self._state != "finished":
            self._state, self._backlog_ms, self._ticked = state, 0.0, time.monotonic()
            self._timer.resume() if state == "running" else self._timer.pause()

    def _run_for(self, ms: float) -> None:
        """Run for `ms`, or for as much of it as leaves time to draw and to read the keys."""
        before, deadline = self._streams.t_ms, time.monotonic() + FRAME_SECONDS
        try:
            for _ in self._advance(ms):
                if time.monotonic() > deadline and self._streams.t_ms > before:
                    break
        except VesselError as error:
            self._failure = error
            self.exit()
        self._backlog_ms -= self._streams.t_ms - before
        if self._streams.t_ms == before:
            self._enter("finished")

    def _tick(self) -> None:
        then, self._ticked = self._ticked, time.monotonic()
        # A run that cannot keep up doesn't hurry afterwards.
        most = max(4 * FRAME_SECONDS * self._pace, self._step)
        self._backlog_ms = min(self._backlog_ms + (self._ticked - then) * self._pace, most)
        if self._state == "running" and self._backlog_ms >= self._step:
            self._run_for(self._backlog_ms // self._step * self._step)

    def action_step(self) -> None:
        """Pause, and take one step."""
        self._enter("paused")
        self._run_for(self._step)

    def action_run_or_pause(self) -> None:
        """Run if paused, and pause if running."""
        self._enter("running" if self._state == "paused" else "paused")

    def action_pace(self, factor: float) -> None:
        """Change how many simulated ms pass in a second."""
        self._pace = min(max(self._pace * factor, self._step), 1e9)

    def show(self) -> None:
        """Take over the terminal until the user quits. What observers print follows afterwards."""
        usual = warnings.showwarning

        def notify(message: Warning | str, *place: Any, **options: Any) -> None:
            self.notify(plain(message), severity="warning", markup=False)
            usual(message, *place, **options)

        with warnings.catch_warnings():
            warnings.showwarning = notify
            self.run()
        if len(self._prints) == _MOST_PRINTS:
            print("only the end of what observers printed was kept", file=sys.stderr)
        for event in self._prints:
            print(event.text, end="", file=sys.stderr if event.stderr else sys.stdout)
        if self._failure is not None:
            raise self._failure
