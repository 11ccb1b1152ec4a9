"""The scrolling raster, and the recent spikes that it shows."""

import threading

import numpy as np
from jaxtyping import Float64, Int64

from vessel.cli.view.panel import MUTED, Line, Panel, colour, label, label_width
from vessel.exact.clock import to_ms
from vessel.reactive.spikes import Volley
from vessel.reactive.streams import Streams
from vessel.validation.arguments import whole_steps
from vessel.values.ids import Ids

COLUMNS = 1024
_MOST_ROWS = 512
_MOST_WAITING = 128


class SpikeHistory:
    """Counts for up to 512 bands of neurons in the last 1,024 columns of `column_steps` steps."""

    def __init__(self, ids: Ids, dt: float, column_steps: int) -> None:
        self._ids, self._dt, self._column_steps = ids, dt, column_steps
        self._rows = min(len(ids), _MOST_ROWS)
        self._band = np.arange(len(ids)) * self._rows // len(ids)
        self._sizes = np.bincount(self._band)
        self._counts = np.zeros((COLUMNS, self._rows), np.int64)
        self._newest = 0
        self._waiting: list[Volley] = []
        self._lock = threading.RLock()

    def add(self, volley: Volley) -> None:
        """Note a step's spikes. They are counted in batches, which is much cheaper."""
        with self._lock:
            self._waiting.append(volley)
            if len(self._waiting) >= _MOST_WAITING:
                self._count()

    def _scroll(self, column: int) -> None:
        fresh = np.arange(max(self._newest, column - COLUMNS), column) + 1
        self._counts[fresh % COLUMNS] = 0
        self._newest = max(self._newest, column)

    def _count(self) -> None:
        volleys, self._waiting = self._waiting, []
        if not volleys:
            return
        steps = np.rint(np.array([each.t_ms for each in volleys]) / self._dt).astype(np.int64)
        fired = [each.neuron_ids for each in volleys]
        columns = np.repeat(-(-steps // self._column_steps), list(map(len, fired)))
        bands = self._band[self._ids.index(np.concatenate(fired))]
        self._scroll(int(columns[-1]))
        kept = columns > self._newest - COLUMNS
        np.add.at(self._counts.reshape(-1), (columns % COLUMNS * self._rows + bands)[kept], 1)

    def grid(self, last: int, width: int, height: int) -> Float64[np.ndarray, "height width"]:
        """Spikes per neuron in `height` rows, and in the `width` columns up to the column `last`.

        With fewer neurons than rows, each has one row and the others are empty.
        """
        with self._lock:
            self._count()
            self._scroll(last)
            counts = self._counts[np.arange(last - width + 1, last + 1) % COLUMNS].T
        grid = np.zeros((height, width))
        if height >= self._rows:
            rows = (2 * np.arange(self._rows) + 1) * height // (2 * self._rows)
            grid[rows] = counts / self._sizes[:, None]
            return grid
        firsts: Int64[np.ndarray, " height"] = np.arange(height) * self._rows // height
        return np.add.reduceat(counts, firsts) / np.add.reduceat(self._sizes, firsts)[:, None]


_BRAILLE = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_SHADES = np.array(list(" ·░▒▓█"))
_MOST_NEURONS_A_DOT = 16
_MOST_POPULATIONS = 64
_MOST_LABEL_CELLS = 12


def _dots(grid: Float64[np.ndarray, "rows columns"]) -> list[str]:
    """A dot for each place with a spike, four high and two wide to a character."""
    cells = (grid > 0).reshape(len(grid) // 4, 4, -1, 2)
    codes = np.einsum("aibj,ij->ab", cells, _BRAILLE)
    return ["".join(chr(0x2800 + c) if c else " " for c in row) for row in codes.tolist()]


def _shades(grid: Float64[np.ndarray, "rows columns"]) -> list[str]:
    """Denser for more spikes. Steady firing takes the middle shades, so that bursts stand out."""
    cells = grid[:, ::2] + grid[:, 1::2]
    full = max(cells.max(), 2 * cells[cells > 0].mean()) if cells.any() else 1.0
    levels = np.ceil(cells / full * (len(_SHADES) - 1)).astype(int)
    return ["".join(row) for row in _SHADES[levels].tolist()]


def _shares(sizes: list[int], height: int) -> list[int]:
    """The lines for each population: at least one, and more for the larger."""
    shares = np.ones(len(sizes), int)
    for _ in range(height - len(sizes)):
        shares[np.argmax(np.sqrt(sizes) / shares)] += 1
    return shares.tolist()


class RasterPanel(Panel):
    """Neurons from top to bottom, and time from left to right, `column` ms to half a character.

    A population with too many neurons for dots is binned, and shaded by its rate.
    """

    def __init__(self, streams: Streams, column: float = 2.0) -> None:
        super().__init__("Spikes")
        self._streams, self._ids = streams, streams.populations
        self._column_steps = max(whole_steps(column, streams.dt, "column"), 1)
        self._histories = {
            name: SpikeHistory(ids, streams.dt, self._column_steps)
            for name, ids in list(self._ids.items())[:_MOST_POPULATIONS]
        }
        for name, history in self._histories.items():
            self.subscriptions.add(streams.select(name).spikes.subscribe(history.add))

    def version(self) -> float:
        return self._streams.t_ms

    def _axis(self, last: int, width: int) -> str:
        edges = np.maximum([last - 2 * width, last], 0) * self._column_steps
        start, stop = (f"{t:,.12g} ms" for t in to_ms(edges, self._streams.dt))
        return start + stop.rjust(width - len(start)) if width > len(start + stop) else stop

    def draw(self, width: int, height: int) -> list[Line]:
        names = list(self._histories)
        names = names if len(names) < height else names[: max(height - 2, 1)]
        left_out = len(self._ids) - len(names)
        margin = max(label_width(names, _MOST_LABEL_CELLS), 7)
        width = min(max(width - margin - 1, 1), COLUMNS // 2)
        now = -(-round(self._streams.t_ms / self._streams.dt) // self._column_steps)
        # Scrolling by whole characters keeps the picture from shimmering.
        last = max(now + now % 2, 2 * width)
        sizes = [len(self._ids[name]) for name in names]
        shares = _shares(sizes, height - 1 - bool(left_out))
        lines: list[Line] = []
        for number, (name, size, share) in enumerate(zip(names, sizes, shares, strict=True)):
            binned = size > 4 * share * _MOST_NEURONS_A_DOT
            grid = self._histories[name].grid(last, 2 * width, share if binned else 4 * share)
            margins = [(label(name, margin), colour(number)), (label(f"{size:,}", margin), MUTED)]
            margins += [(" " * margin, MUTED)] * share
            rows = _shades(grid) if binned else _dots(grid)
            lines += [
                [beside, (" " + row, colour(number))]
                for beside, row in zip(margins, rows, strict=False)
            ]
        if left_out:
            lines.append([(f"and {left_out} more populations", MUTED)])
        return [*lines, [(" " * (margin + 1) + self._axis(last, width), MUTED)]]
