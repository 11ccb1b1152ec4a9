"""The structs through which Python describes a network to the compiled driver.

Every field is a 64-bit integer, and many are addresses. The driver checks no bounds.
"""

import numpy as np

BLOCK = 64  # neurons; arrays are padded to whole blocks, and a block sleeps as one
NOT_FINITE = 1 << 32  # set in a kernel's result, beside its count of spikes
ASLEEP, AWAKE, DRIVEN = 0, 1, 2  # the modes of a block of neurons
ZONES = 64  # tiles are woken by zone, which is the tile's number modulo this
BATCH = 1024  # plastic synapses for one call of a kernel
LIST_SIZE = BATCH + 64
FEW_BYTES, COPIED_BYTES = 32, 128  # short rows are copied in pieces of these sizes
SHORT_ROW_BYTES = 2 * COPIED_BYTES  # also how far past their end entries may be read
STAGED_BYTES = 2048
STARTING, FINISHED = 0, -1  # in place of the number of an open window
NEVER = 2**63 - 1
HISTORY = 128  # the most of a target's spikes that may wait for its plastic synapses to be read
DEFERRED_BYTES = 8 * LIST_SIZE * (1 + HISTORY)  # for one tile: a `DEFERRAL`, and its lists


def _struct(*fields: str) -> np.dtype:
    """A struct of whole cache lines, so that threads which own different ones share none."""
    names = [name for line in fields for name in line.split()]
    return np.dtype(
        {"names": names, "formats": ["i8"] * len(names), "itemsize": -(-len(names) // 8) * 64}
    )


RUN = _struct(
    "tiles n_tiles wheels n_wheels threads",
    "owners order",  # each tile's own thread, and the order in which tiles are taken
    "step stop length",  # the steps taken, where to stop, and the steps of the open window
    "window horizon",  # the shortest and the longest delay
    "windows opened unfinished claims",  # a count of windows, and addresses of atomic words
    "zones_until failed_step failed_part",  # a part is a place in `engine.parts_of`
    "jobs n_jobs",  # kernels that run before each step, where neurons read each other
    "run_tile before_neurons after_neurons",  # entry points
)
# A population's recent spikes. Those of step s start and stop at the pair `bounds[s & mask]`.
WHEEL = _struct("neurons steps used capacity", "bounds mask", "most_per_window reach n_tiles")
# A range of a population's neurons, which one thread takes through a window while it is in cache.
TILE = _struct(
    "part column first size stride",
    "quiet quiet_operands driven driven_operands",  # the kernels without and with the inputs
    "twice twice_operands",  # the quiet kernel for two steps at once, if the tile has one
    "sums slots channels",  # a ring of input: slot, then channel, then neuron
    "paired",  # whether the slots are no ring, but the input of the two steps of a pair
    "blocks block_of may_sleep asleep busy_until skipped",
    "variables n_variables saved restless",  # for the test for sleep
    "arrays n_arrays",  # all that has a value for each neuron, or none if the tile can't be packed
    "packed awake neurons positions modes has_input woken",  # see `packing`
    "events",  # about how many were delivered since the last test for sleep
    "jobs n_jobs",  # kernels that sum the continuous coupling onto the tile
    "bands n_bands plastic n_plastic probes n_probes",
    "fired n_fired counts slot staged list digits failed_step failed_part",
)
VARIABLE = _struct("values itemsize")
# Static synapses that are delivered `lag` steps after a spike. An entry is a place in the ring.
BAND = _struct(
    "wheel lag spread entries entry_bytes value",
    "channel is_first",  # where its middle synapse delivers, and whether no earlier band's does
    "offsets source_rows tile_rows",  # the table of rows, and how many each source and tile have
    "by_age",  # that entry point, if those rows are of one delay each and all in this band
    "ahead",  # spikes between asking for a row and reading it
    "via_offsets via_edges via_delays via_slot",  # for hyperedges, from a source to its edges
)
PLASTIC = _struct(
    "part wheel delays n_delays offsets columns target n_post words",
    "by_post post_offsets update_steps n_rows",
    "jobs normalise_steps",  # a job for each event, whose entry is 0 if the rule has none
    "history history_size latest n_targets",  # see `deferred`; with no history, nothing waits
    "scratch stamps record_bytes",
    "catch_up address tiles",  # that entry point, this struct, and the target's tiles
)
DEFERRAL = _struct("is_eager arrivals firings")  # with the synapses reached lately, by either
DOPAMINE, ON_PRE, ON_POST, ON_STEP, ON_UPDATE, WEIGHT_SIZE, NORMALISE, ON_BOTH = EVENTS = range(8)
# A kernel for `size` elements, or one whose result for each synapse is added to a float in `sums`.
JOB = _struct("entry operands size sums")
PROBE = _struct("values offsets first last width every first_row out")
# One job of cutting rows at the borders of tiles.
PARTITION = _struct(
    "offsets target delays n_sources n_delays n_bands digits n_digits words ablated",
    "band_of later",  # for each delay: its band, and its slot in the ring counted from that band's
    "n_post tile_size last_stride columns column_of first_tile channels",
    "table entries entry_bytes cursors reach is_unsorted",
)
