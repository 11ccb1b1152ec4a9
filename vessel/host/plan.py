"""The records through which Python describes a network to the compiled driver.

Every field is a 64-bit integer, and many are addresses. The driver checks no bounds.
"""

from typing import Any

import numpy as np

from vessel.host.intrinsics import COPIED_BYTES, records_of
from vessel.host.operands import address, aligned

ASLEEP, AWAKE, DRIVEN = 0, 1, 2  # the modes of a block of neurons
ZONES = 64  # tiles are woken by zone, which is the tile's number modulo this
BATCH = 1024  # plastic synapses for one call of a kernel
LIST_SIZE = BATCH + 64
SHORT_ROW_BYTES = 2 * COPIED_BYTES  # also how far past their end entries may be read
STAGED_BYTES = 2048
NEVER = 2**63 - 1


def _record(*fields: str) -> np.dtype:
    """A record of whole cache lines, so that threads which own different ones share none."""
    names = [name for line in fields for name in line.split()]
    return np.dtype(
        {"names": names, "formats": ["i8"] * len(names), "itemsize": -(-len(names) // 8) * 64}
    )


RUN = _record(
    "tiles n_tiles wheels n_wheels threads owners",
    "step stop length",  # the steps taken, where to stop, and the steps of the open window
    "window horizon",  # the shortest and the longest delay
    "windows opened unfinished claims",  # a count of windows, and addresses of atomic words
    "zones_until broken_step broken_tile",
    "run_tile before_neurons after_neurons",  # entry points
)
# A population's recent spikes. Those of step s start and stop at the pair `bounds[s & mask]`.
WHEEL = _record("neurons steps used capacity", "bounds mask", "most_per_window reach n_tiles")
# A range of a population's neurons, which one thread takes through a window while it is in cache.
TILE = _record(
    "column first size stride",
    "quiet quiet_operands driven driven_operands",  # the kernels without and with the inputs
    "sums slots channels",  # a ring of input: slot, then channel, then neuron
    "blocks block_of may_sleep asleep busy_until skipped",
    "variables n_variables saved",
    "bundles n_bundles plastic n_plastic probes n_probes",
    "fired n_fired counts slot staged list digits broken_step",
)
VARIABLE = _record("values itemsize is_real")
# Static synapses that are delivered `lag` steps after a spike. An entry is a place in the ring.
BUNDLE = _record(
    "wheel lag spread offsets columns entries entry_bytes value",
    "via_offsets via_edges via_delays via_slot",  # for hyperedges, from a source to its edges
)
PLASTIC = _record(
    "wheel delays n_delays offsets columns target n_post words",
    "by_post post_offsets sweep_steps n_rows",
    "arrival arrival_operands firing firing_operands sweep sweep_operands",
    "dopamine dopamine_operands",
)
PROBE = _record("values neurons first last width every first_row out")
# One job of cutting rows at the borders of tiles.
CUT = _record(
    "offsets target delays n_sources n_delays first_slot last_slot digits n_digits words ablated",
    "n_post tile_size last_stride columns column_of first_tile channels",
    "table entries entry_bytes cursors reach is_unsorted",
)

run_at, wheel_at, tile_at = records_of(RUN), records_of(WHEEL), records_of(TILE)
variable_at, bundle_at = records_of(VARIABLE), records_of(BUNDLE)
plastic_at, probe_at, cut_at = records_of(PLASTIC), records_of(PROBE), records_of(CUT)


class Records:
    """An array of records that keeps alive every array whose address it holds."""

    def __init__(self, dtype: np.dtype, rows: list[dict[str, Any]]) -> None:
        self.array = aligned(len(rows), dtype)
        self.address = address(self.array)
        self._held: dict[tuple[int, str], Any] = {}
        for at, fields in enumerate(rows):
            self.set(at, **fields)

    def set(self, at: int, **fields: Any) -> None:
        """Set fields to numbers, or to the addresses of arrays and of other records."""
        for name, value in fields.items():
            self._held[at, name] = value
            if isinstance(value, np.ndarray):
                value = address(value)
            self.array[name][at] = value.address if isinstance(value, Records) else value

    def __len__(self) -> int:
        return len(self.array)
