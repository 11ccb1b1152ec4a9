"""`output_sha256`: the spikes of a run and its final state, in a canonical form."""

import hashlib
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import UInt64

from vessel.arrays.hashing import sha256_of
from vessel.engine import Events
from vessel.network.state import State
from vessel.sharding.distributed_array import DistributedArray

# Raised whenever a correction changes any bit of any result, so that a stored run which no longer
# replays is reported as older and not as damaged.
ARITHMETIC_VERSION = 1

_LINK_SPIKES = 4096
_MOST_WAITING = 256


class Chain(NamedTuple):
    """The hash of a population's spikes so far, in a form that can be saved and gone on from.

    A spike is the little-endian 64-bit word `step * size + position`. Each 4,096 spikes are hashed
    after the previous `link`, and `tail` holds those that are left over.
    """

    link: bytes = bytes(32)
    tail: UInt64[np.ndarray, " spikes"] = np.zeros(0, "<u8")


class SpikeDigest:
    """Extends a population's chain. It gathers small chunks, so that single steps stay quick."""

    def __init__(self, size: int, chain: Chain) -> None:
        self._size, self._chain = size, chain
        self._waiting: list[Events] = []

    def add(self, events: Events) -> None:
        """Take in the next spikes."""
        # Users hold these arrays too, so they become read-only. A keyword would be slower.
        events[0].setflags(False)  # type: ignore[call-arg]
        events[1].setflags(False)  # type: ignore[call-arg]
        self._waiting.append(events)
        if len(self._waiting) > _MOST_WAITING or len(events[0]) > _LINK_SPIKES:
            self.chain()

    def chain(self) -> Chain:
        """The chain of all spikes so far."""
        link, tail = self._chain
        if self._waiting:
            steps, neurons = map(np.concatenate, zip(*self._waiting, strict=True))
            words = np.concatenate(
                [tail, (steps * self._size + neurons).view(np.uint64)], dtype="<u8"
            )
            whole = len(words) - len(words) % _LINK_SPIKES
            for start in range(0, whole, _LINK_SPIKES):
                link = hashlib.sha256(link + words[start : start + _LINK_SPIKES].tobytes()).digest()
            self._chain, self._waiting = Chain(link, words[whole:].copy()), []
        return self._chain


def _hashed(chains: dict[str, Chain], state: State) -> Iterator[str | bytes | np.ndarray]:
    for name, chain in sorted(chains.items()):
        yield from (f"{len(name)}:{name}:{len(chain.tail)}:", chain.link, chain.tail)
    for leaf in jax.tree.leaves((state.clock, state.neurons, state.spikes, state.synapses)):
        if isinstance(leaf, DistributedArray):
            dtype, shape, blocks = leaf.own.dtype, (leaf.length,), leaf.blocks()
        else:
            dtype, shape, blocks = leaf.dtype, leaf.shape, iter([np.asarray(leaf)])
        yield f"{dtype.name}{shape}"
        for values in blocks:
            # Adding zero turns -0.0, which XLA may or may not keep, into 0.0.
            yield np.asarray(values + dtype.type(0)) if dtype.kind == "f" else values


def output_sha256(chains: dict[str, Chain], state: State) -> str:
    """The hash of the chains, the clock, the neurons, the spikes in flight and the synapses."""
    return sha256_of(_hashed(chains, state))
