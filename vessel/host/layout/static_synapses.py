"""Static groups in the layout that the driver delivers from."""

from typing import Any

import numpy as np

from vessel.arrays.blocks import blocks
from vessel.exact.sums import Scale
from vessel.host.compiler.operands import padded_size
from vessel.host.driver.entry_points import driver_function
from vessel.host.driver.structs import BLOCK, PARTITION, SHORT_ROW_BYTES
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import Tiling, delay_bands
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
    """The bands share one table, so that a spike's later bands lie beside its earlier ones."""
    job, digits = partition_fields(rows, tiling), _digits(weight, scale)
    delays = rows.delays.astype(np.int64)
    by_age = tiling.by_age and len(delays) > 1
    if by_age:
        band_of, n_bands = delays - delays[0], int(delays[-1] - delays[0] + 1)
        later, lags, spreads = band_of, delays[:1], [tiling.slots]
    else:
        band_of, lags, spreads = delay_bands(delays, tiling.band_steps)
        later, n_bands = delays - lags[band_of], len(lags)
    ring = max(spreads) * tiling.channels * tiling.tile_size
    most, source_rows = np.count_nonzero(digits), n_bands * tiling.columns
    most *= len(rows) // digits.shape[1]
    require_at_most(max(most, ring), MAX_SYNAPSES, "words of synaptic input", 8)
    entry_bytes = (4 if ring > 2**16 else 2) + (4 if digits.size > 1 else 0)
    table = np.empty(job["n_sources"] * source_rows + 1, np.int32)
    shared: Fields = {"entries": np.empty(most * entry_bytes + SHORT_ROW_BYTES, np.uint8)}
    shared |= {"entry_bytes": entry_bytes}
    job |= {"digits": digits, "n_digits": digits.shape[1], "words": scale.words, "reach": reach}
    job |= {"ablated": 0 if ablated is None else ablated, "table": table}
    job |= {"cursors": np.zeros(source_rows, np.int64), "n_bands": n_bands}
    cut = StructArray(PARTITION, [job | shared | {"band_of": band_of, "later": later}])
    driver_function("partition", "list_entries").call(cut.address, 0, 0, 0)
    row_bytes = most * entry_bytes // len(table)
    shared |= {"source_rows": source_rows, "tile_rows": n_bands, "value": digits[0, 0]}
    shared["channel"] = rows.target[len(rows) // 2] // tiling.size * scale.words
    if by_age:
        shared["by_age"] = driver_function("by_age", "deliver_by_age").address
    shared["ahead"] = np.clip(_BYTES_AHEAD // (row_bytes + 1), _LEAST_AHEAD, _MOST_AHEAD)
    return [
        shared | {"offsets": table[at:], "lag": lag, "spread": spread}
        for at, (lag, spread) in enumerate(zip(lags, spreads, strict=True))
    ]


def by_channel(bands: list[Fields]) -> list[Fields]:
    """A tile's bands in an order that has one port's ring of input in the cache at a time."""
    ordered = sorted(bands, key=lambda band: band["channel"])
    return [
        band | {"is_first": at == 0 or ordered[at - 1]["channel"] != band["channel"]}
        for at, band in enumerate(ordered)
    ]


def bands_of(
    group: Group, ablated: Any, scale: Scale, tiling: Tiling, reach: np.ndarray
) -> list[Fields]:
    """A static group's bands. The zones that each source can wake are added to `reach`."""
    if not len(group):
        return []
    if group.fan_out is None:
        weight, ablated = group.per_synapse(group.weight), group.per_synapse(ablated)
        return _bands(group.rows, weight, ablated, scale, tiling, reach)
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
