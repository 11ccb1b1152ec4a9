"""The buffers that tiles write samples into."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vessel.engine import Probe
from vessel.host.neurons import HostPopulation
from vessel.host.plan import NEVER, PROBE
from vessel.host.records import Records
from vessel.host.tiles import Tiles

_SAMPLE_BYTES = 1 << 24


class Sampling:
    """Tells each tile its share of some probes. Their buffers last for `most_steps` steps."""

    def __init__(
        self, probes: tuple[Probe, ...], populations: Mapping[str, HostPopulation], tiles: Tiles
    ) -> None:
        row_bytes = sum(4 * len(probe.neurons) / probe.every for probe in probes)
        self.most_steps = max(int(_SAMPLE_BYTES / row_bytes), 1) if probes else NEVER
        self._buffers = []
        shares: list[list[dict[str, Any]]] = [[] for _ in tiles.places]
        for population, variable, neurons, every in probes:
            values = getattr(populations[population].state, variable).array
            out = np.empty((self.most_steps // every + 1, len(neurons)), values.dtype)
            first_row, tiling = np.zeros(1, np.int64), tiles.tilings[population]
            self._buffers.append((every, first_row, out))
            fields = {"values": values, "neurons": neurons, "width": len(neurons)}
            fields |= {"every": every, "first_row": first_row, "out": out}
            for column in range(tiling.columns):
                first, last = np.searchsorted(neurons, np.cumsum(tiling.extent(column)))
                if first < last:
                    shares[tiling.first_tile + column] += [fields | {"first": first, "last": last}]
        for number, share in enumerate(shares):
            tiles.records.set(number, probes=Records(PROBE, share), n_probes=len(share))
        tiles.wake()

    def begin(self, step: int) -> None:
        """Start the buffers again, after `step`."""
        for every, first_row, _ in self._buffers:
            first_row[0] = step // every + 1

    def take(self, start: int, stop: int) -> list[np.ndarray]:
        """A copy of each probe's samples since `begin(start)`."""
        return [out[: stop // every - start // every].copy() for every, _, out in self._buffers]
