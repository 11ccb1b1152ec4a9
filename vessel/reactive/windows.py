"""Spikes and rates over consecutive windows of simulated time."""

from collections.abc import Iterator
from typing import NamedTuple

from vessel.exact.clock import to_ms
from vessel.reactive.selection import Selection
from vessel.reactive.stretch import Stretch, parts
from vessel.simulation.result import Result
from vessel.values.spikes import Spikes


class Window(NamedTuple):
    """The spikes after `start_ms` and up to `t_ms`, by population."""

    t_ms: float
    start_ms: float
    spikes: dict[str, Spikes]

    @property
    def rates(self) -> dict[str, float]:
        """Each population's mean rate in Hz."""
        ms = round(self.t_ms - self.start_ms, 9)
        return {
            name: 1000 * len(each) / (len(each.population_ids) * ms)
            for name, each in self.spikes.items()
        }


class Rate(NamedTuple):
    """A population's mean rate in Hz, in the window that ended at `t_ms`."""

    t_ms: float
    population: str
    rate: float


class Pieces:
    """Cuts a run at multiples of `every` steps, and says which piece ends a window."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._selection, self._every = selection, every
        self._start: int | None = None

    def __call__(self, stretch: Stretch) -> Iterator[tuple[Result, int | None]]:
        """Each piece, with the step at which its window began if the window ends with it."""
        chunk = stretch.chunk
        spikes = self._selection.spikes(chunk.spikes)
        narrowed = Result(chunk.dt, chunk.start_step, chunk.stop_step, spikes, {})
        if stretch.final and self._start is not None:
            yield narrowed, self._start
        for piece in parts(narrowed, self._every):
            start = piece.start_step if self._start is None else self._start
            ends = piece.stop_step % self._every == 0
            self._start = None if ends else start
            yield piece, start if ends else None


class Windows:
    """The feed of `Streams.windows`."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._pieces = Pieces(selection, every)
        self._kept: list[Result] = []

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, Window]]:
        for piece, start in self._pieces(stretch):
            if piece.spikes:
                self._kept.append(piece)
            if start is not None:
                spikes, self._kept = Result.join(self._kept).spikes, []
                stop_ms, start_ms = to_ms([piece.stop_step, start], piece.dt).tolist()
                yield piece.stop_step, Window(stop_ms, start_ms, spikes)


class Rates:
    """The feed of `Streams.rates`. It keeps counts, so a window may be of any length."""

    def __init__(self, selection: Selection, every: int) -> None:
        self._pieces, self._ids = Pieces(selection, every), selection.ids
        self._counts = dict.fromkeys(selection.ids, 0)
        self._told: dict[str, float] = {}

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, Rate]]:
        for piece, start in self._pieces(stretch):
            for name, spikes in piece.spikes.items():
                self._counts[name] += len(spikes)
            if start is None:
                continue
            t_ms, ms = to_ms([piece.stop_step, piece.stop_step - start], piece.dt).tolist()
            for name, ids in self._ids.items():
                rate, self._counts[name] = 1000 * self._counts[name] / (len(ids) * ms), 0
                if rate != self._told.get(name):
                    self._told[name] = rate
                    yield piece.stop_step, Rate(t_ms, name, rate)
