"""The records of all tiles, with the buffers that each owns."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vessel.host import plan
from vessel.host.neurons import HostPopulation
from vessel.host.operands import aligned, padded_size
from vessel.host.plan import BLOCK, NEVER
from vessel.host.records import Records
from vessel.host.tiling import Tiling
from vessel.limits import require_memory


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
        "staged": aligned(plan.STAGED_BYTES + 2 * plan.SHORT_ROW_BYTES, np.uint8),
        "list": aligned(plan.LIST_SIZE, np.int32),
        "digits": aligned(plan.LIST_SIZE * tiling.channels, np.int32),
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
        self.records, self._sums = Records(plan.TILE, rows), [row["sums"] for row in rows]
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
        self.records.array["broken_step"] = NEVER
        return np.flatnonzero(self.records.array["slots"] > 1).tolist()
