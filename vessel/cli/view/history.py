"""The recent spikes of a population, counted in a grid of fixed size."""

import threading

import numpy as np
from jaxtyping import Float64, Int64

from vessel.reactive.firing import Volley
from vessel.values.ids import Ids

COLUMNS = 1024
_MOST_ROWS = 512
_MOST_WAITING = 128


class History:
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
