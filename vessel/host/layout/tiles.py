"""The structs of all tiles, with their buffers for input, spikes and recorded samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vessel.engine import Probe
from vessel.host.compiler.operands import aligned, padded_size
from vessel.host.driver import structs
from vessel.host.driver.structs import BLOCK, NEVER, PROBE
from vessel.host.layout.population import HostPopulation
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling
from vessel.validation.limits import require_memory


def _fields(population: HostPopulation, tiling: Tiling, column: int, window: int) -> dict[str, Any]:
    first, size = tiling.extent(column)
    stride, rows = padded_size(size), tiling.slots * tiling.channels
    return {
        "column": column,
        "first": first,
        "size": size,
        "stride": stride,
        "sums": aligned(rows * stride, np.int32),
        "slots": tiling.slots,
        "paired": tiling.paired,
        "channels": tiling.channels,
        "blocks": population.blocks[first // BLOCK :],
        "block_of": np.tile(np.arange(stride // BLOCK, dtype=np.int32), rows),
        "variables": population.variables,
        "n_variables": len(population.variables),
        "saved": aligned(BLOCK * len(population.variables), np.int32),
        "fired": np.empty((window + 2 * tiling.paired) * size, np.int32),
        "counts": aligned(window, np.int64),
        "staged": aligned(structs.STAGED_BYTES + 2 * structs.SHORT_ROW_BYTES, np.uint8),
        "list": aligned(structs.LIST_SIZE, np.int32),
        "digits": aligned(structs.LIST_SIZE * tiling.channels, np.int32),
    }


class Tiles:
    """Every population's tiles, one population after another."""

    def __init__(
        self, populations: Mapping[str, HostPopulation], tilings: Mapping[str, Tiling], window: int
    ) -> None:
        rings = sum(4 * tiling.slots * tiling.channels * tiling.size for tiling in tilings.values())
        require_memory(rings, "the input that the delays hold")
        self.tilings = tilings
        self.places = [(name, at) for name, each in tilings.items() for at in range(each.columns)]
        """The population and the column of each tile."""
        rows = [_fields(populations[name], tilings[name], at, window) for name, at in self.places]
        self.records, self._sums = StructArray(structs.TILE, rows), [row["sums"] for row in rows]
        self._busy_until = self.records.array["busy_until"]

    def owners(self) -> np.ndarray:
        """The thread that tries each tile first. Populations of one tile take turns."""
        owners = np.arange(len(self.places), dtype=np.int64)
        for tiling in self.tilings.values():
            if tiling.columns > 1:
                owners[tiling.first_tile :][: tiling.columns] = np.arange(tiling.columns)
        return owners

    def set(self, population: str, **fields: Any) -> None:
        """Set fields of all of a population's tiles."""
        tiling = self.tilings[population]
        for column in range(tiling.columns):
            self.records.set(tiling.first_tile + column, **fields)

    def wake(self) -> None:
        """Have every tile look at its blocks again."""
        self._busy_until[:] = NEVER

    def clear(self) -> list[int]:
        """Empty the rings of input. Returns the tiles whose ring outlasts a step."""
        for sums in self._sums:
            sums[:] = 0
        self.records.array["failed_step"] = NEVER
        return np.flatnonzero(self.records.array["slots"] > 1).tolist()


_SAMPLE_BYTES = 1 << 24


class Samplers:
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
            tiles.records.set(number, probes=StructArray(PROBE, share), n_probes=len(share))
        tiles.wake()

    def begin(self, step: int) -> None:
        """Start the buffers again, after `step`."""
        for every, first_row, _ in self._buffers:
            first_row[0] = step // every + 1

    def take(self, start: int, stop: int) -> list[np.ndarray]:
        """A copy of each probe's samples since `begin(start)`."""
        return [out[: stop // every - start // every].copy() for every, _, out in self._buffers]
