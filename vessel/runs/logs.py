"""The logs of spikes and of interventions: Parquet files that each cover a range of steps."""

import io
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.engine import NO_EVENTS, Events
from vessel.inputs.base import Stimulus
from vessel.neurons.spike_source import Schedule
from vessel.runs.manifest import LogFile
from vessel.simulation.changes import DTYPES, Intervention
from vessel.simulation.edits import Edit
from vessel.storage.archive import arrays_in, described, description, expect, reading
from vessel.storage.serialization import TreeReader, TreeWriter
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes

SPIKES_PER_FILE = 1 << 20
_EDIT_FORMAT = "vessel-edit"
_MOST_PIECES = 1024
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
InterventionRow = tuple[int, str, str | None, bool, bytes]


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


def edit_from(fields: Iterable[Any]) -> Edit:
    """The edit with these stored fields. It has yet to be checked against the network."""
    table, kind, field, values, positions = edit = Edit(*fields)
    types = {"populations": Schedule, "inputs": Stimulus} if kind == "replacement" else {}
    expect(
        table in ("populations", "synapses", "inputs")
        and isinstance(field, str)
        and kind in ("parameter", "variable", "weight", "replacement")
        and isinstance(values, types[table] if types else np.ndarray | np.generic)
        and isinstance(positions, np.ndarray | None),
        "an edit has invalid fields",
    )
    return edit


def value_bytes(value: np.ndarray | Edit, models: set[str] | None = None) -> bytes:
    """An intervention's value as it is logged. The user's classes in it are added to `models`.

    That is float32 for currents and rewards, an `.npz` file for an edit, and otherwise 0 or 1.
    """
    if not isinstance(value, Edit):
        return value.tobytes()
    encoder, file = TreeWriter(), io.BytesIO()
    about = {"edit": encoder.encode(value._asdict())}
    np.savez(file, **described(_EDIT_FORMAT, about, encoder.arrays))  # type: ignore[arg-type]
    if models is not None:
        models.update(encoder.models)
    return file.getvalue()


def _value(kind: str, is_scalar: bool, content: bytes, models: Iterable[Any]) -> np.ndarray | Edit:
    if kind == "set":
        with arrays_in(io.BytesIO(content)) as arrays:
            fields = TreeReader(arrays, models).decode(description(arrays, _EDIT_FORMAT)["edit"])
        return edit_from(fields[name] for name in Edit._fields)
    value = np.frombuffer(content, DTYPES[kind])
    # Any byte but 0 and 1 would be neither true nor false to a kernel.
    value = value.view(np.uint8) != 0 if value.dtype == bool else value.copy()
    expect(np.isfinite(value).all(), "an intervention is not finite")
    return value.reshape(()) if is_scalar else value


def write_interventions(rows: list[InterventionRow], path: Path) -> None:
    """Write one file of the log."""
    pq.write_table(
        pa.table(list(zip(*rows, strict=True)), schema=_INTERVENTIONS),
        path,
        compression="zstd",
        use_dictionary=["kind", "name"],
        column_encoding={"step": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read_interventions(path: Path, log: LogFile, models: Iterable[Any]) -> list[Intervention]:
    """The interventions of one file, in order. They have yet to be checked against the network."""
    interventions = []
    with reading(path), pq.ParquetFile(path) as file:
        fits = file.schema_arrow == _INTERVENTIONS and file.metadata.num_rows == log.count
        expect(fits, "it is not the table of interventions that the manifest lists")
        columns, last = file.read(use_threads=False).to_pydict().values(), log.start_step
        for step, kind, name, is_scalar, content in zip(*columns, strict=True):
            expect(last <= step <= log.stop_step, "an intervention is out of order")
            value, last = _value(kind, is_scalar, content, models), step
            interventions.append(Intervention(step, kind, name, value))
    return interventions
