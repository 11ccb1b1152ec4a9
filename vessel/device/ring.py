"""A ring of future input, for static groups that have several delays on a CPU.

Reading a source's rows one delay at a time costs a search and a miss of the cache for each. With
a ring they are all read when the shortest delay is up. It is an engine's own, and no part of the
state: it can be made anew from the recent spikes.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int32, UInt32

from vessel.arrays.sorting import entries_of_rows
from vessel.device.delivery.events import add_digits
from vessel.device.delivery.lanes import Sums
from vessel.device.prepared import Layout, Prepared, n_targets
from vessel.exact.packing import events
from vessel.network.controls import Controls
from vessel.network.state import State
from vessel.synapses.rows import Rows

_CACHED_ENTRIES = 2**16


class Ring(NamedTuple):
    """A population's sums for some steps, end to end. Those of the latest step begin at `start`."""

    sums: tuple[Int32[Any, " steps*targets"], ...]
    start: Int32[Any, ""]

    def rotated(self, targets: int) -> "Ring":
        """The ring in the next step, with the last one's sums cleared for the furthest."""
        zeros, following = jnp.zeros(targets, jnp.int32), self.start + targets
        return Ring(
            tuple(lax.dynamic_update_slice(word, zeros, (self.start,)) for word in self.sums),
            jnp.where(following < len(self.sums[0]), following, 0),
        )

    def with_spikes(
        self, history: Any, rows: Rows, layout: Layout, clock: UInt32[Array, "2"]
    ) -> "Ring":
        """The ring with all synapses of the spikes whose shortest delay is up in this step."""
        assert layout.ring is not None and layout.digits is not None
        slot = (clock[0] - rows.delays[0].astype(jnp.uint32)) & np.uint32(len(history) - 1)
        fired, (search, place) = lax.dynamic_index_in_dim(history, slot), layout.ring
        sums = add_digits(search, fired, place, layout.digits, self.sums, self.start)
        return Ring(sums, self.start)

    def present(self, targets: int) -> Sums:
        """The sums of this step."""
        return tuple(lax.dynamic_slice(word, (self.start,), (targets,)) for word in self.sums)


def ring_groups(prepared: Prepared, controls: Controls, population: str) -> list[str]:
    """The groups that reach a population by its ring. What can be ablated is read on arrival."""
    return [
        name
        for name in prepared.network.incoming(population)
        if prepared.layouts[name].ring is not None and name not in controls.ablated
    ]


def _add_in_flight(
    sums: tuple[np.ndarray, ...], targets: int, delays: Any, layout: Layout, history: Any, step: int
) -> None:
    assert layout.ring is not None and layout.digits is not None
    offsets, place = np.asarray(layout.ring.search.offsets), np.asarray(layout.ring.place)
    for age in range(int(delays[0]), int(delays[-1])):
        _, sources = events(history[(step - age) % len(history)][None])
        synapses, _ = entries_of_rows(offsets, sources)
        places = place[synapses] - (age + 1 - int(delays[0])) * targets
        for word, digit in zip(sums, map(np.asarray, layout.digits), strict=True):
            amounts = digit[synapses[places >= 0]] if digit.ndim else digit
            np.add.at(word, places[places >= 0], amounts)


def rings_at(prepared: Prepared, controls: Controls, state: State) -> dict[str, Ring]:
    """The rings that a run would have on reaching a state, in NumPy arrays."""
    network, rings = prepared.network, {}
    for name in network.names:
        groups = {key: network.synapses[key] for key in ring_groups(prepared, controls, name)}
        if groups:
            targets = n_targets(network, name)
            delays = {key: np.asarray(group.rows.delays) for key, group in groups.items()}
            length = targets * max(int(each[-1] - each[0]) + 1 for each in delays.values())
            # Where its size doesn't matter, similar networks share a size and so their code.
            roomy = targets * max(network.depth(group.pre) for group in groups.values())
            length = roomy if roomy <= _CACHED_ENTRIES else length
            sums = tuple(np.zeros(length, np.int32) for _ in range(prepared.scales[name].words))
            for key, group in groups.items():
                history, layout = np.asarray(state.spikes[group.pre]), prepared.layouts[key]
                _add_in_flight(sums, targets, delays[key], layout, history, state.step)
            rings[name] = Ring(sums, np.int32(length - targets))
    return rings
