"""The structs of all tiles, with their buffers for input, spikes and recorded samples."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32

from vessel.host.compiler.operands import aligned, padded_size
from vessel.host.driver import structs
from vessel.host.driver.structs import BLOCK, NEVER, PROBE
from vessel.host.layout.population import HostPopulation
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling
from vessel.validation.limits import require_memory

_SAMPLE_BYTES = 1 << 24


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
        "restless": aligned(BLOCK, np.int32),
        "modes": aligned(stride, np.uint8),
        "has_input": population.has_input[first:],
        "woken": population.woken[first // BLOCK :],
        "neurons": population.neurons,
        "positions": population.positions,
        "fired": np.empty((window + 2 * tiling.paired) * size, np.int32),
        "failed_step": NEVER,
        "counts": aligned(window, np.int64),
        "staged": aligned(structs.STAGED_BYTES + 2 * structs.SHORT_ROW_BYTES, np.uint8),
        "list": aligned(structs.LIST_SIZE, np.int32),
        "digits": aligned(structs.LIST_SIZE * (tiling.channels + 1), np.int32),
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
        self._packed = self.records.array["packed"]

    def owners(self) -> np.ndarray:
        """The thread that tries each tile first, modulo the number of threads."""
        return np.array([self.tilings[name].first_owner + at for name, at in self.places], np.int64)

    def order(self) -> np.ndarray:
        """The tiles from the largest, so that small ones are left to even out the threads' work."""
        return np.argsort(-self.records.array["size"], kind="stable").astype(np.int64)

    def set(self, population: str, **fields: Any) -> None:
        """Set fields of all of a population's tiles."""
        tiling = self.tilings[population]
        for column in range(tiling.columns):
            self.records.set(tiling.first_tile + column, **fields)

    def packed(self) -> list[int]:
        """The tiles whose neurons are in a private order."""
        return self._packed.nonzero()[0].tolist()

    def wake(self) -> None:
        """Have every tile look at its blocks again."""
        self._busy_until.fill(NEVER)

    def clear(self) -> list[int]:
        """Empty the rings of input. Returns the tiles whose ring outlasts a step."""
        for sums in self._sums:
            sums[:] = 0
        self.records.array["failed_step"] = NEVER
        return np.flatnonzero(self.records.array["slots"] > 1).tolist()


class Source(NamedTuple):
    """Entries of an array to sample, and for each the neuron whose tile writes it."""

    values: np.ndarray
    positions: Int32[np.ndarray, " entries"]
    owners: Int32[np.ndarray, " entries"]
    tiling: Tiling
    every: int


class Samplers:
    """Tells each tile its share of some samples. Their buffers last for `most_steps` steps."""

    def __init__(self, sources: Sequence[Source], tiles: Tiles) -> None:
        row_bytes = sum(4 * len(source.positions) / source.every for source in sources)
        self.most_steps = max(int(_SAMPLE_BYTES / row_bytes), 1) if row_bytes else NEVER
        self._buffers = []
        shares: list[list[dict[str, Any]]] = [[] for _ in tiles.places]
        for values, positions, owners, tiling, every in sources:
            order = np.argsort(owners // tiling.tile_size, kind="stable")
            out = np.empty((self.most_steps // every + 1, len(positions)), values.dtype)
            first_row = np.zeros(1, np.int64)
            is_sorted = (order[1:] > order[:-1]).all()
            self._buffers.append((every, first_row, out, None if is_sorted else np.argsort(order)))
            offsets = positions[order].astype(np.int64) * (values.strides[0] // 4)
            fields = {"values": values, "offsets": offsets, "width": len(positions)}
            fields |= {"every": every, "first_row": first_row, "out": out}
            ends = np.bincount(owners // tiling.tile_size, minlength=tiling.columns).cumsum()
            for column, (first, last) in enumerate(itertools.pairwise([0, *ends])):
                if first < last:
                    shares[tiling.first_tile + column] += [fields | {"first": first, "last": last}]
        for number, share in enumerate(shares):
            tiles.records.set(number, probes=StructArray(PROBE, share), n_probes=len(share))
        tiles.wake()

    def begin(self, step: int) -> None:
        """Start the buffers again, after `step`."""
        for every, first_row, _, _ in self._buffers:
            first_row[0] = step // every + 1

    def take(self, start: int, stop: int) -> list[np.ndarray]:
        """A copy of each source's samples since `begin(start)`."""
        samples = []
        for every, _, out, columns in self._buffers:
            rows = out[: stop // every - start // every]
            samples.append(rows.copy() if columns is None else rows.take(columns, axis=1))
        return samples
