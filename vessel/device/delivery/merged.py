"""Static groups as one list of synapses, so that an accelerator delivers them in one loop.

The host waits for the device at each test of a loop's condition, and each kernel takes time to
launch. So their numbers must not grow with the number of groups.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import partial

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int32, UInt32

from vessel.device.delivery.events import RowSearch, for_each_synapse, search_in_passes
from vessel.device.delivery.lanes import Lanes, Sums, at
from vessel.device.delivery.product import Digits
from vessel.exact.evaluate import is_traced
from vessel.exact.packing import word_count
from vessel.network.network import Network

# A list holds no more synapses or rows than this, unless one group does. Indices have 32 bits.
_MOST_ENTRIES = 2**30


class Merged(eqx.Module):
    """The synapses of some groups end to end. Their targets are those of all populations.

    The spikes that arrive on them are a list of words, by group and then by delay. Each word is
    the one at `column` in the population number `source`, `delay` steps ago.
    """

    search: RowSearch
    target: Int32[ArrayLike, " synapses"]
    digits: Digits
    source: Int32[ArrayLike, " words"]
    column: Int32[ArrayLike, " words"]
    delay: Int32[ArrayLike, " words"]
    spans: tuple[tuple[str, int, int], ...] = eqx.field(static=True)
    """Each group's name, its first synapse, and its number of synapses."""

    def _arrivals(
        self, histories: list[UInt32[Array, "depth width"]], clock: UInt32[Array, "2"]
    ) -> UInt32[Array, " words"]:
        depth, width = np.array([history.shape for history in histories], np.int32).T
        first = np.cumsum(depth * width, dtype=np.int32) - depth * width
        first, depth, width = (at(jnp.asarray(x), self.source) for x in (first, depth, width))
        row = (clock[0].astype(jnp.int32) - self.delay) & (depth - 1)
        words = jnp.concatenate([history.reshape(-1) for history in histories])
        return at(words, first + row * width + self.column)

    def transmit(
        self,
        histories: list[UInt32[Array, "depth width"]],
        clock: UInt32[Array, "2"],
        ablated: Mapping[str, Bool[Array, "*synapses"]],
        sums: Sums,
    ) -> Sums:
        """The sums with what arrives in the step `clock`, from each population's recent spikes."""
        spans = [span for span in self.spans if span[0] in ablated]
        constants = (self.target, self.digits, [ablated[name] for name, _, _ in spans])
        fired = self._arrivals(histories, clock)[None]
        return for_each_synapse(partial(_add, spans), self.search, fired, constants, sums)


def _add(spans: list[tuple[str, int, int]], lanes: Lanes, constants: tuple, sums: Sums) -> Sums:
    (target, digits), real = lanes.read(constants[:2]), lanes.real
    synapses = jnp.arange(len(real), dtype=jnp.int32) if lanes.synapses is None else lanes.synapses
    for (_, first, count), ablated in zip(spans, constants[2], strict=True):
        own = jnp.clip(synapses - first, 0, count - 1)
        real &= ~(lanes._replace(synapses=own).read(ablated) & (own == synapses - first))
    return lanes._replace(real=real).add(sums, target, digits)


def _lists(network: Network, names: Iterable[str]) -> Iterator[list[str]]:
    chosen: list[str] = []
    total = 0
    for name in names:
        rows = network.synapses[name].rows
        entries = max(len(rows), len(rows.offsets) + 32 * len(rows.delays))
        if chosen and total + entries > _MOST_ENTRIES:
            yield chosen
            chosen, total = [], 0
        chosen.append(name)
        total += entries
    if chosen:
        yield chosen


def merge(
    network: Network, digits: dict[str, Digits], targets: dict[str, range], switching: bool
) -> tuple[Merged, ...]:
    """The groups that `digits` names, as one list unless they are too many for its indices.

    `targets` says where each population's sums are among all.
    """
    words = max(map(len, digits.values()), default=0)

    def one_list(names: list[str]) -> Merged:
        groups = [network.synapses[name] for name in names]
        rows = [group.rows for group in groups]
        xp = jnp if is_traced((rows, digits)) else np
        counts, source, column, delay = [len(each) for each in rows], [], [], []
        for group, each in zip(groups, rows, strict=True):
            width = word_count((len(each.offsets) - 1) // len(each.delays))
            source.append(np.full(width * len(each.delays), network.names.index(group.pre)))
            column.append(np.tile(np.arange(width), len(each.delays)))
            delay.append(xp.repeat(each.delays, width))
        # A population that has fewer words than another gets zeros in the rest.
        padded = [
            [xp.broadcast_to(d, count) for d in (*digits[name], *[np.int32(0)] * words)[:words]]
            for name, count in zip(names, counts, strict=True)
        ]
        shapes = [(each.offsets, len(each.delays), len(each)) for each in rows]
        return Merged(
            search_in_passes(shapes, network.dt, switching),
            xp.concatenate([g.rows.target + np.int32(targets[g.post].start) for g in groups]),
            tuple(xp.concatenate(word) for word in zip(*padded, strict=True)),
            np.concatenate(source, dtype=np.int32),
            np.concatenate(column, dtype=np.int32),
            xp.concatenate(delay),
            tuple(zip(names, itertools.accumulate(counts, initial=0), counts, strict=False)),
        )

    return tuple(map(one_list, _lists(network, digits)))
