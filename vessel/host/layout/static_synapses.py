"""Static groups in the layout that the driver delivers from."""

from typing import Any

import numpy as np

from vessel.arrays.blocks import blocks
from vessel.exact.sums import Scale
from vessel.host.compiler.operands import padded_size
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import BLOCK, PARTITION, SHORT_ROW_BYTES
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling, delay_ranges
from vessel.synapses.base import Group
from vessel.synapses.rows import Rows
from vessel.validation.limits import MAX_SYNAPSES, require_at_most

Fields = dict[str, Any]

# The shorter the rows, the more of them go by while one is on its way from memory.
_BYTES_AHEAD, _LEAST_AHEAD, _MOST_AHEAD = 512, 4, 16


def partition_fields(rows: Rows, tiling: Tiling) -> Fields:
    """What any job of cutting `rows` needs to know."""
    blocks = np.arange(padded_size(tiling.size) // BLOCK, dtype=np.int32)
    return {
        "offsets": np.ascontiguousarray(rows.offsets),
        "target": np.ascontiguousarray(rows.target),
        "delays": np.ascontiguousarray(rows.delays),
        "n_sources": (len(rows.offsets) - 1) // len(rows.delays),
        "n_delays": len(rows.delays),
        "n_post": tiling.size,
        "tile_size": tiling.tile_size,
        "last_stride": padded_size(tiling.extent(tiling.columns - 1)[1]),
        "columns": tiling.columns,
        "column_of": blocks // np.int32(tiling.tile_size // BLOCK),
        "first_tile": tiling.first_tile,
        "channels": tiling.channels,
    }


def _digits(weight: np.ndarray, scale: Scale) -> np.ndarray:
    """The digits of each weight, or of just one where all are equal."""
    weight = np.atleast_1d(weight)
    weight = weight[:1] if weight.min() == weight.max() else weight
    digits = np.empty((scale.words, len(weight)), np.int32)
    for part in blocks(len(weight)):
        digits[:, part] = scale.digits(weight[part], np)
    return digits


def _bands(
    rows: Rows, weight: np.ndarray, ablated: Any, scale: Scale, tiling: Tiling, reach: np.ndarray
) -> list[Fields]:
    fields, digits, result = partition_fields(rows, tiling), _digits(weight, scale), []
    fields |= {"digits": digits, "n_digits": digits.shape[1], "words": scale.words, "reach": reach}
    fields |= {"ablated": 0 if ablated is None else ablated}
    fields |= {"cursors": np.zeros(tiling.columns, np.int64)}
    by_delay = np.diff(rows.offsets).reshape(-1, len(rows.delays)).sum(axis=0, dtype=np.int64)
    for first, last in delay_ranges(rows.delays, tiling.band_steps):
        spread = int(rows.delays[last - 1] - rows.delays[first]) + 1
        ring = spread * tiling.channels * tiling.tile_size
        most = int(by_delay[first:last].sum()) * scale.words
        require_at_most(max(most, ring), MAX_SYNAPSES, "words of synaptic input", 8)
        entry_bytes = (4 if ring > 2**16 else 2) + (4 if digits.size > 1 else 0)
        entries = {"entries": np.empty(most * entry_bytes + SHORT_ROW_BYTES, np.uint8)}
        table = np.empty(fields["n_sources"] * tiling.columns + 1, np.int32)
        job = fields | entries | {"entry_bytes": entry_bytes, "table": table}
        cut = StructArray(PARTITION, [job | {"first_slot": first, "last_slot": last}])
        driver_function("partition", "list_entries").call(cut.address, 0, 0, 0)
        band = {"entry_bytes": entry_bytes, "offsets": table, "columns": tiling.columns}
        band |= {"lag": rows.delays[first], "spread": spread, "value": digits[0, 0]}
        row_bytes = most * entry_bytes // len(table)
        band["ahead"] = np.clip(_BYTES_AHEAD // (row_bytes + 1), _LEAST_AHEAD, _MOST_AHEAD)
        result.append(band | entries)
    return result


def bands_of(
    group: Group, ablated: Any, scale: Scale, tiling: Tiling, reach: np.ndarray
) -> list[Fields]:
    """A static group's bands. The zones that each source can wake are added to `reach`."""
    if not len(group):
        return []
    if group.fan_out is None:
        return _bands(group.rows, group.weight, ablated, scale, tiling, reach)
    rows, edge = group.rows, group.fan_out.sources()
    edges_reach = np.zeros(len(group.weight), np.int64)
    ablated = None if ablated is None else ablated[edge]
    (fan_out,) = _bands(group.fan_out, group.weight[edge], ablated, scale, tiling, edges_reach)
    np.bitwise_or.at(reach, rows.sources(), edges_reach[rows.target])
    via = {
        "via_offsets": rows.offsets.copy(),
        "via_edges": rows.target.copy(),
        "via_delays": len(rows.delays),
    }
    return [fan_out | via | {"via_slot": slot, "lag": lag} for slot, lag in enumerate(rows.delays)]
