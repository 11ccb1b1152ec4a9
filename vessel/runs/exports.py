"""The files of a run that are for other programs: the tables of spikes and weights, and a plot."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from vessel.arrays.blocks import blocks
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.runs.manifest import SPIKES, WEIGHTS
from vessel.runs.reader import RunReader
from vessel.simulation.live_network import LiveNetwork
from vessel.values.ids import Ids

_ROW_GROUP = 1 << 18


def _id_arrays(ids: Mapping[str, Ids]) -> dict[str, pa.Array]:
    """The ids in one type that holds them all exactly: int64, uint64 or text."""
    kinds = {each.values.dtype.kind for each in ids.values()}
    common = pa.int64() if kinds == {"i"} else pa.string()
    if "U" not in kinds and "u" in kinds and all(each.values.min() >= 0 for each in ids.values()):
        common = pa.uint64()
    arrays = {name: pa.array(each.values) for name, each in ids.items()}
    return {name: x if x.type == common else x.cast(common) for name, x in arrays.items()}


def _pick(values: pa.Array, positions: np.ndarray) -> pa.Array:
    """Text stays in a dictionary, which Parquet writes without spelling it out."""
    if pa.types.is_string(values.type):
        return pa.DictionaryArray.from_arrays(positions, values)
    return pa.array(values.to_numpy()[positions])


def _spike_tables(run: RunReader) -> Iterator[pa.Table]:
    """The rows of `spikes.parquet`, in order of time, then of population, then of position."""
    names, ids = pa.array(list(run.ids)), pa.concat_arrays(list(_id_arrays(run.ids).values()))
    firsts = np.cumsum([0, *map(len, run.ids.values())])[:-1]
    for chunk in run.chunks():
        spikes = chunk.spikes.values()
        steps = np.concatenate([each.steps for each in spikes])
        order = np.argsort(steps, kind="stable")
        numbers = np.repeat(np.arange(len(names), dtype=np.int32), [len(s) for s in spikes])[order]
        positions = np.concatenate([each.indices for each in spikes])[order] + firsts[numbers]
        yield pa.table(
            {
                "population": _pick(names, numbers),
                "neuron_id": _pick(ids, positions),
                "t_ms": to_ms(steps[order], run.manifest.dt),
            }
        )


def _weight_tables(live: LiveNetwork, names: list[str]) -> Iterator[pa.Table]:
    """The rows of `weights.parquet`: these groups, each in its own order."""
    network, groups = live.network, {name: live.network.synapses[name] for name in names}
    ends = {end for group in groups.values() for end in (group.pre, group.post)}
    ids = _id_arrays({name: network.populations[name].ids for name in ends})
    for name, group in groups.items():
        pre, post = group.pairs()
        weights = np.asarray(live.engine.weights(name)) if group.learns else group.weights()
        weights = group.per_synapse(weights)
        for part in blocks(len(group)) or [slice(0)]:
            yield pa.table(
                {
                    "group": _pick(pa.array([name]), np.zeros(len(pre[part]), np.int32)),
                    "pre": _pick(ids[group.pre], pre[part]),
                    "post": _pick(ids[group.post], post[part]),
                    "weight": np.ascontiguousarray(weights[part]),
                }
            )


def tables(run: RunReader, live: LiveNetwork) -> dict[str, Iterator[pa.Table]]:
    """The rows of each exported table, by the name of its file."""
    found = {SPIKES: _spike_tables(run)}
    names = [
        name
        for name, group in sorted(live.network.synapses.items())
        # A hyperedge's weight belongs to no one pair of neurons.
        if group.plasticity is not None
        or (("synapses", name, "weight") in live.edits and group.fan_out is None)
    ]
    if names:
        found[WEIGHTS] = _weight_tables(live, names)
    return found


def write_tables(tables: Iterator[pa.Table], path: Path) -> None:
    """Write one or more tables as one Parquet file."""
    first = next(tables)
    whole = [field.name for field in first.schema if pa.types.is_integer(field.type)]
    with pq.ParquetWriter(
        path,
        first.schema,
        store_schema=False,
        write_page_checksum=True,
        use_dictionary=[name for name in first.column_names if name not in (*whole, "weight")],
        column_encoding=dict.fromkeys(whole, "DELTA_BINARY_PACKED"),
    ) as writer:
        writer.write_table(first, _ROW_GROUP)
        for table in tables:
            writer.write_table(table, _ROW_GROUP)


def first_wrong_row(tables: Iterable[pa.Table], path: Path) -> int | None:
    """The first row at which a Parquet file differs from these tables, if any."""
    with pq.ParquetFile(path) as file:
        batches, row = file.iter_batches(_ROW_GROUP, use_threads=False), 0
        stored = file.schema_arrow.empty_table()
        for table in tables:
            while len(stored) < len(table) and (batch := next(batches, None)) is not None:
                stored = pa.concat_tables([stored, pa.table(batch)])
            expected, given = table.cast(stored.schema), stored[: len(table)]
            if not expected.equals(given):
                same, length = 0, len(given) + 1
                while length - same > 1:
                    middle = (same + length) // 2
                    agree = expected[:middle].equals(given[:middle])
                    same, length = (middle, length) if agree else (same, middle)
                return row + same
            stored, row = stored[len(table) :], row + len(table)
        return None if row == file.metadata.num_rows else row


def draw_raster(run: RunReader, live: LiveNetwork, path: Path) -> None:
    """Save a raster plot of the whole run. `run` has the network as it is now."""
    from vessel.drawing.axes import saved
    from vessel.drawing.raster import Raster, draw_panels
    from vessel.runs.stimuli import stored_stimuli

    manifest, window = run.manifest, (run.manifest.start_step, run.manifest.stop_step)
    has_new_inputs = any(table == "inputs" and not field for table, _, field in live.edits)
    try:
        first = RunReader(run.directory, manifest=manifest) if has_new_inputs else run
        stimuli = stored_stimuli(first, *window)
    except InputError:
        # Reading them back can need the user's own classes, and the run must still be finished.
        stimuli = []
    raster = Raster(run.ids, manifest.dt, window, lambda: (x.spikes for x in run.chunks()), stimuli)
    saved(draw_panels([raster]), path)
