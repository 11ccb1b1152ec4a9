"""The log of what was done to a run from outside: Parquet files with a row for each act."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.runs.manifest import Stretch
from vessel.simulation.changes import DTYPES, Intervention
from vessel.storage.archive import expect, reading

STRETCH_BYTES = 1 << 24
# What Python needs to hold an intervention, beside its values.
OVERHEAD_BYTES = 256

_SCHEMA = pa.schema(
    {
        "step": pa.int64(),
        "kind": pa.string(),
        "name": pa.string(),
        "is_scalar": pa.bool_(),
        "value": pa.large_binary(),
    }
)


def write_interventions(interventions: list[Intervention], path: Path) -> None:
    """Write each value as its bytes: float32 for currents and rewards, and otherwise 0 or 1."""
    steps, kinds, names, values = zip(*interventions, strict=True)
    columns = [steps, kinds, names, [not v.ndim for v in values], [v.tobytes() for v in values]]
    pq.write_table(
        pa.table(
            [pa.array(c, t) for c, t in zip(columns, _SCHEMA.types, strict=True)], schema=_SCHEMA
        ),
        path,
        compression="zstd",
        use_dictionary=["kind", "name"],
        column_encoding={"step": "DELTA_BINARY_PACKED"},
        write_statistics=False,
    )


def read_interventions(path: Path, stretch: Stretch) -> list[Intervention]:
    """The interventions of one file, in order. They have yet to be checked against the network."""
    interventions = []
    with reading(path), pq.ParquetFile(path) as file:
        fits = file.schema_arrow == _SCHEMA and file.metadata.num_rows == stretch.count
        expect(fits, "it is not the table of interventions that the manifest lists")
        columns, last = file.read(use_threads=False).to_pydict().values(), stretch.start_step
        for step, kind, name, is_scalar, content in zip(*columns, strict=True):
            expect(last <= step <= stretch.stop_step, "an intervention is out of order")
            value, last = np.frombuffer(content, DTYPES[kind]), step
            # Any byte but 0 and 1 would be neither true nor false to a kernel.
            value = value.view(np.uint8) != 0 if value.dtype == bool else value.copy()
            expect(np.isfinite(value).all(), "an intervention is not finite")
            interventions.append(
                Intervention(step, kind, name, value.reshape(()) if is_scalar else value)
            )
    return interventions
