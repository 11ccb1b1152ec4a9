"""The plastic synapses of all processes in the whole network's order, a block at a time."""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from vessel.network.network import Network
from vessel.network.state import State
from vessel.synapses.share import Share, gather_all

_BLOCK_SYNAPSES = 1 << 20


@dataclasses.dataclass(frozen=True, eq=False)
class DistributedArray:
    """An array of `length` values, of which this process holds those in its own rows."""

    share: Share
    offsets: np.ndarray
    length: int
    own: np.ndarray

    def blocks(self) -> Iterator[np.ndarray]:
        """The whole array, piece by piece. All processes must go through it together."""
        n_rows = len(self.offsets) - 1
        stride = max(n_rows * _BLOCK_SYNAPSES // max(self.length, _BLOCK_SYNAPSES), 1)
        for first in range(0, n_rows, stride):
            offsets = self.offsets[first : first + stride + 1]
            lengths = self.share.gather(np.diff(offsets))
            rows = np.concatenate([np.repeat(np.arange(len(each)), each) for each in lengths])
            # A row is in the order of its targets, and so are the processes.
            values = gather_all(self.share, self.own[offsets[0] : offsets[-1]])
            yield values[np.argsort(rows, kind="stable")]


def with_all_records(network: Network, state: State) -> State:
    """The state of a share, with arrays that stand for every process's synapses."""
    synapses: dict[str, Any] = {}
    if network.share is None:
        return state
    for name, plastic in sorted(state.synapses.items()):
        rows = network.synapses[name].rows
        length = int(gather_all(network.share, len(rows)).sum())
        scattered = partial(DistributedArray, network.share, np.asarray(rows.offsets), length)
        synapses[name] = plastic._replace(records=jax.tree.map(scattered, plastic.records))
    return dataclasses.replace(state, synapses=synapses)
