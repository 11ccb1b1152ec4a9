"""The logs of spikes and of interventions: Parquet files that each cover a range of steps."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.engine import Events
from vessel.runs.manifest import LogFile
from vessel.simulation.changes import DTYPES, Intervention
from vessel.storage.archive import expect, reading
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes

SPIKES_PER_FILE = 1 << 20
_MOST_PIECES = 1024
NO_EVENTS = (np.zeros(0, np.int64), np.zeros(0, np.int32))
_SPIKES = pa.schema([pa.field("step", pa.int64(), False), pa.field("position", pa.int32(), False)])

BYTES_PER_FILE = 1 << 24
# What Python needs to hold an intervention, beside its values.
OVERHEAD_BYTES = 256

_INTERVENTIONS = pa.schema(
    {
        "step": pa.int64(),
        "kind": pa.string(),
        "name": pa.string(),
        "is_scalar": pa.bool_(),
        "value": pa.large_binary(),
    }
)


def _joined(pieces: list[Events]) -> Events:
    steps, positions = zip(NO_EVENTS, *pieces, strict=True)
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
    with pq.ParquetWriter(path, _SPIKES, compression="none", **options) as writer:
        for steps, positions in buffer.events().values():
            writer.write_table(pa.table([steps, positions], schema=_SPIKES), max(len(steps), 1))


def read_spikes(
    path: Path, log: LogFile, ids: Mapping[str, Ids], dt: float, names: Collection[str]
) -> dict[str, Spikes]:
    """The spikes of some populations. `ids` has all of them, in the network's order."""
    spikes = {}
    with reading(path), pq.ParquetFile(path) as file:
        shape = (file.num_row_groups, file.metadata.num_rows)
        fits = file.schema_arrow == _SPIKES and shape == (len(ids), log.count)
        expect(fits, "it is not the table of spikes that the manifest lists")
        for number, name in enumerate(ids):
            if name in names:
                table = file.read_row_group(number, use_threads=False)
                steps, positions = (column.to_numpy() for column in table.columns)
                in_order = np.diff(steps, prepend=log.start_step, append=log.stop_step) >= 0
                expect(in_order.all(), "a spike is out of order")
                inside = (positions >= 0) & (positions < len(ids[name]))
                expect(inside.all(), "it has a spike of a neuron that doesn't exist")
                spikes[name] = Spikes(ids[name], dt, steps, positions)
    return spikes


def write_interventions(interventions: list[Intervention], path: Path) -> None:
    """Write each value as its bytes: float32 for currents and rewards, and otherwise 0 or 1."""
    steps, kinds, names, values = zip(*interventions, strict=True)
    columns = [steps, kinds, names, [not v.ndim for v in values], [v.tobytes() for v in values]]
    pq.write_table(
        pa.table(columns, schema=_INTERVENTIONS),
        path,
        compression="zstd",
        use_dictionary=["kind", "name"],
        column_encoding={"step": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read_interventions(path: Path, log: LogFile) -> list[Intervention]:
    """The interventions of one file, in order. They have yet to be checked against the network."""
    interventions = []
    with reading(path), pq.ParquetFile(path) as file:
        fits = file.schema_arrow == _INTERVENTIONS and file.metadata.num_rows == log.count
        expect(fits, "it is not the table of interventions that the manifest lists")
        columns, last = file.read(use_threads=False).to_pydict().values(), log.start_step
        for step, kind, name, is_scalar, content in zip(*columns, strict=True):
            expect(last <= step <= log.stop_step, "an intervention is out of order")
            value, last = np.frombuffer(content, DTYPES[kind]), step
            # Any byte but 0 and 1 would be neither true nor false to a kernel.
            value = value.view(np.uint8) != 0 if value.dtype == bool else value.copy()
            expect(np.isfinite(value).all(), "an intervention is not finite")
            interventions.append(
                Intervention(step, kind, name, value.reshape(()) if is_scalar else value)
            )
    return interventions
