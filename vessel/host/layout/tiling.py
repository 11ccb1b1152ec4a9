"""How populations are cut into tiles, and delays into bands. This decides speed, never a bit."""

import math
from typing import NamedTuple

import numpy as np

from vessel.host.compiler.operands import padded_size
from vessel.network.constants import continuous_inputs, port_count, read_in_every_step
from vessel.network.network import Network
from vessel.synapses.coupling import CouplingGroup
from vessel.synapses.rows import Rows

MOST_WINDOW_STEPS = 32
_TILE_NEURONS = 28672  # with its input, about 900 kB of state, for an L2 cache of 1 MB
_LEAST_PAIRED = 1024  # neurons, below which a kernel for two steps isn't worth compiling
_LEAST_PACKED = 1024  # neurons, below which a step costs little even if all are awake
_MOST_TILES = 64
# A population stays whole up to this part of a thread's work, if each thread has so many or not.
_MANY_POPULATIONS, _MOST_OF_MANY, _MOST_OF_FEW = 3, 3 / 4, 1 / 8
# With so many sources a visit to a row misses the cache. Tiles then grow to keep rows this long.
_MANY_SOURCES, _LEAST_ROW, _MOST_GROWTH = 100_000, 3, 4
_MOST_TABLE_ENTRIES = 1 << 26
_BAND_STEPS = _MOST_BANDS = 16
_SMALL_SLOT = 16384  # sums, up to which a band of twice the steps is faster, with its fewer rows
_CACHED_RING, _LEAST_OF_A_DELAY = 150_000, 3  # sums, and synapses of a source in a tile
_AGE_SLOTS = 4  # a power of two
_SYNAPSES_PER_NEURON_STEP = 2000  # at a usual rate, these cost as much as one neuron, at dt 0.1
_WORK_OF_A_THREAD = 4000  # neuron steps that a further thread adds to the work of a step
_LEAST_WINDOW_WORK = 6000  # neuron steps for each thread between two meetings of the threads


class Tiling(NamedTuple):
    """A population as `columns` tiles of `tile_size` neurons, the last of them shorter."""

    size: int
    tile_size: int
    columns: int
    first_tile: int
    channels: int
    band_steps: int
    slots: int
    paired: bool
    by_age: bool
    first_owner: int

    def extent(self, column: int) -> tuple[int, int]:
        """The first neuron of a tile, and how many it has."""
        return column * self.tile_size, min(self.tile_size, self.size - column * self.tile_size)


def delay_bands(delays: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
    """Runs of a group's distinct delays that are close enough to share a short ring of input.

    Returns each delay's band, each band's shortest delay, and the slots that each band reaches.
    """
    span = max(steps, math.ceil((delays[-1] - delays[0] + 1) / _MOST_BANDS))
    _, first, band_of = np.unique((delays - delays[0]) // span, True, True)
    longest = delays[np.append(first[1:], len(delays)) - 1]
    return band_of.astype(np.int64), delays[first], (longest - delays[first] + 1).tolist()


def _is_dense(groups: list[Rows], columns: int) -> bool:
    """Whether a spike has enough synapses of each delay in a tile to be delivered by its age."""
    visits = columns * sum(
        (len(rows.offsets) - 1) // len(rows.delays) * int(rows.delays[-1] - rows.delays[0] + 1)
        for rows in groups
    )
    return sum(map(len, groups)) >= _LEAST_OF_A_DELAY * visits


def window_steps(network: Network) -> int:
    """The steps that tiles can take without hearing from each other."""
    shortest = (int(group.rows.delays[0]) for group in network.synapses.values() if len(group.rows))
    return 1 if read_in_every_step(network) else min([*shortest, MOST_WINDOW_STEPS])


def _work(network: Network, name: str) -> float:
    """A step's work on a population, in steps of one neuron."""
    groups = network.incoming(name).values()
    synapses = sum(len(group.rows) * (1 if group.plasticity is None else 20) for group in groups)
    neurons = network.populations[name].size * (1 + 2 * len(network.stimuli(name)))
    coupled = (network.synapses[each.name] for each in continuous_inputs(network, name))
    neurons += sum(len(g) for g in coupled if isinstance(g, CouplingGroup) and not g.is_one_sum)
    neurons += sum(4 * len(group) for group in groups if "on_step" in group.events)
    return neurons + synapses * 100 * network.dt / _SYNAPSES_PER_NEURON_STEP


def useful_threads(network: Network, cores: int) -> int:
    """How many threads the network has work for.

    Each adds tiles, which every spike must visit, so the best number grows as a square root.
    """
    work = sum(_work(network, name) for name in network.names)
    best = max(math.sqrt(work / _WORK_OF_A_THREAD), 1 + (work >= _WORK_OF_A_THREAD))
    shares = min(best, work * window_steps(network) // _LEAST_WINDOW_WORK)
    return int(np.clip(shares, 1, cores))


def _wanted_tiles(network: Network, name: str) -> float:
    """As many as fit the cache, but fewer where most of a spike's visits would find no synapse."""
    fitting = network.populations[name].size / _TILE_NEURONS
    groups = network.incoming(name).values()
    sources = sum(network.populations[group.pre].size for group in groups)
    if sources < _MANY_SOURCES:
        return fitting
    fan_out = sum(len(group) for group in groups) / sources
    return min(fitting, max(fan_out / _LEAST_ROW, fitting / _MOST_GROWTH))


def _may_pair(network: Network, name: str) -> bool:
    """Whether the input of two steps can be delivered before either is taken, and that may pay."""
    return (
        network.populations[name].size >= _LEAST_PAIRED
        and window_steps(network) > 1
        and not any(group.plasticity for group in network.incoming(name).values())
    )


def may_pack(network: Network, name: str) -> bool:
    """Whether only static synapses need to find the population's neurons, and packing may pay."""
    return (
        network.populations[name].size >= _LEAST_PACKED
        and name not in read_in_every_step(network)
        and all(g.carries_spikes and not g.plasticity for g in network.incoming(name).values())
    )


def _owners(works: dict[str, float], threads: int) -> dict[str, int]:
    """A thread for each population that isn't cut into a share for every thread.

    Whole populations have longer rows, but only many of them can be shared out evenly.
    """
    most = _MOST_OF_MANY if len(works) >= _MANY_POPULATIONS * threads else _MOST_OF_FEW
    limit, loads, owners = most * sum(works.values()) / threads, [0.0] * threads, {}
    for name in sorted(works, key=works.__getitem__, reverse=True):
        if works[name] <= limit:
            owners[name] = loads.index(min(loads))
            loads[owners[name]] += works[name]
    return owners


def tilings(network: Network, threads: int) -> dict[str, Tiling]:
    """The tiles of each population."""
    result, first_tile = {}, 0
    owners = _owners({name: _work(network, name) for name in network.names}, threads)
    for name in network.names:
        population, groups = network.populations[name], network.incoming(name).values()
        shares = 1 if name in owners else threads
        columns = shares * math.ceil(_wanted_tiles(network, name) / shares)
        # Each tile adds an offset for every row.
        rows = sum(
            len(g.rows.offsets) if g.plasticity else network.populations[g.pre].size for g in groups
        )
        room = max(_MOST_TABLE_ENTRIES, sum(len(group.rows) for group in groups)) // max(rows, 1)
        columns = max(min(columns, max(_MOST_TILES, threads), max(room, shares)), 1)
        tile_size = padded_size(math.ceil(population.size / columns))
        channels = port_count(network, name) * network.words[network.names.index(name)]
        columns = math.ceil(population.size / tile_size)
        static = [group.target_rows for group in groups if group.plasticity is None]
        band_steps = _BAND_STEPS * (2 if channels * tile_size <= _SMALL_SLOT else 1)
        slots = max((max(delay_bands(each.delays, band_steps)[2]) for each in static), default=1)
        by_age = (
            slots >= 2 * _AGE_SLOTS
            and slots * channels * tile_size > _CACHED_RING
            and _is_dense(static, columns)
        )
        slots = _AGE_SLOTS if by_age else slots
        paired = slots == 1 and _may_pair(network, name)
        result[name] = Tiling(
            population.size,
            tile_size,
            columns,
            first_tile,
            channels,
            band_steps,
            slots + paired,
            paired,
            by_age,
            owners.get(name, 0),
        )
        first_tile += columns
    return result
