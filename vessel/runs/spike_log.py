"""The spike log: for each stretch of steps, a Parquet file of steps and positions."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.engine import Events
from vessel.runs.manifest import Stretch
from vessel.storage.archive import expect, reading
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes

STRETCH_SPIKES = 1 << 20
_MOST_PIECES = 1024
_NONE = (np.zeros(0, np.int64), np.zeros(0, np.int32))
_SCHEMA = pa.schema([pa.field("step", pa.int64(), False), pa.field("position", pa.int32(), False)])


def _joined(pieces: list[Events]) -> Events:
    steps, positions = zip(_NONE, *pieces, strict=True)
    return np.concatenate(steps), np.concatenate(positions)


class SpikeBuffer:
    """Gathers the spikes of chunks, at little cost in time or memory even for single steps."""

    def __init__(self, names: Collection[str]) -> None:
        self.count = 0
        self._pieces: dict[str, list[Events]] = {name: [] for name in names}
        self._blocks: dict[str, list[Events]] = {name: [] for name in names}

    def add(self, spikes: Mapping[str, Spikes]) -> None:
        """Keep a chunk's spikes."""
        for name, pieces in self._pieces.items():
            each = spikes[name]
            if count := len(each.steps):
                self.count += count
                pieces.append((each.steps, each.indices))
                if len(pieces) == _MOST_PIECES:
                    self._blocks[name].append(_joined(pieces))
                    pieces.clear()

    def events(self) -> dict[str, Events]:
        """All that has been kept, by population."""
        return {name: _joined(self._blocks[name] + last) for name, last in self._pieces.items()}


def write_spikes(buffer: SpikeBuffer, path: Path) -> None:
    """Write a row group for each population, in the network's order."""
    options = {"use_dictionary": False, "column_encoding": "DELTA_BINARY_PACKED"}
    with pq.ParquetWriter(path, _SCHEMA, compression="none", **options) as writer:
        for steps, positions in buffer.events().values():
            writer.write_table(pa.table([steps, positions], schema=_SCHEMA), max(len(steps), 1))


def read_spikes(
    path: Path, stretch: Stretch, ids: Mapping[str, Ids], dt: float, names: Collection[str]
) -> dict[str, Spikes]:
    """The spikes of some populations. `ids` has all of them, in the network's order."""
    spikes = {}
    with reading(path), pq.ParquetFile(path) as file:
        shape = (file.num_row_groups, file.metadata.num_rows)
        fits = file.schema_arrow == _SCHEMA and shape == (len(ids), stretch.count)
        expect(fits, "it is not the table of spikes that the manifest lists")
        for number, name in enumerate(ids):
            if name in names:
                table = file.read_row_group(number, use_threads=False)
                steps, positions = (column.to_numpy() for column in table.columns)
                in_order = np.diff(steps, prepend=stretch.start_step, append=stretch.stop_step) >= 0
                expect(in_order.all(), "a spike is out of order")
                inside = (positions >= 0) & (positions < len(ids[name]))
                expect(inside.all(), "it has a spike of a neuron that doesn't exist")
                spikes[name] = Spikes(ids[name], dt, steps, positions)
    return spikes
