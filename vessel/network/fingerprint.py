"""Checksums of all in a network that gives a state's numbers their meaning.

A state carries them, so that another network can refuse it by name. They are computed with the
same arithmetic in NumPy and in JAX, so a state that is made under `jit` has them too.
"""

from collections.abc import Collection, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32

from vessel.arrays.blocks import blocks
from vessel.errors import InputError
from vessel.exact.evaluate import is_traced
from vessel.network.network import Network
from vessel.neurons.base import Adaptive, FiresAtStart

Fingerprint = dict[str, UInt32[Any, ""]]

_RESET = "reset_state(network, state) starts an episode with what was learned"
_WEIGHTS = "Network.with_weights carries weights over, and simulation.set_weights changes them"
# For each kind of entry: what differs, and the remedy.
_KINDS = {
    "dt": ("another dt", _WEIGHTS),
    "times": ("other spike times in {!r}", f"use simulation.set_spike_times, or {_RESET}"),
    "input": ("another schedule of the input {!r}", f"use simulation.set_input, or {_RESET}"),
    "delays": ("other delays in {!r}, and spikes on their way", _RESET),
    "wiring": ("other synapses in the plastic group {!r}", "build both with the same seed"),
    "weights": ("other initial weights in {!r}, whose learned ones it holds", _WEIGHTS),
    "learned": ("other initial values of what {!r} learns", "change them with simulation.set"),
}
KINDS, LEARNED = tuple(_KINDS), ("wiring", "weights", "learned")


def _checksum(tree: Any) -> UInt32[Any, ""]:
    xp: Any = jnp if is_traced(tree) else np
    total, start = xp.zeros(1, np.uint32), 1
    for leaf in jax.tree.leaves(tree):
        values = xp.ravel(jax.lax.stop_gradient(leaf) if xp is jnp else leaf)
        if values.dtype.kind == "f":
            values = values.astype(np.float32).view(np.uint32)
        for part in blocks(len(values), 2**16) if xp is np else [slice(0, len(values))]:
            words = values[part].astype(np.uint32)
            place = xp.arange(part.start, part.stop, dtype=np.uint32) + np.uint32(start % 2**32)
            mixed = (words ^ words >> 15 ^ place * np.uint32(0x9E3779B1)) * np.uint32(0x85EBCA6B)
            total += (mixed ^ mixed >> 13).sum(dtype=np.uint32)
        start += len(values) + 1
    return total[0]


def _contents(network: Network, neurons: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    yield "dt:", np.float32(network.dt)
    for name, population in network.populations.items():
        if isinstance(population.model, FiresAtStart):
            yield f"times:{name}", population.model
        if isinstance(population.model, Adaptive):
            yield f"learned:{name}", [getattr(neurons[name], k) for k in population.model.learned]
    for name, stimulus in network.inputs.items():
        # Whole numbers are an input's times. Its amplitudes can change under a state.
        counts = [x for x in jax.tree.leaves(stimulus) if jnp.result_type(x).kind == "i"]
        yield f"input:{name}", (counts, stimulus.chosen if counts else None)
    for name, group in network.synapses.items():
        rows = group.rows
        yield f"delays:{name}", (rows.delays, rows.offsets if len(rows.delays) > 1 else None)
        if group.plasticity is not None:
            named = (network.populations[each].named for each in (group.pre, group.post))
            ids = [np.uint32(int(each.sha256[:8], 16)) for each in named if each is not None]
            yield f"wiring:{name}", (rows.offsets, rows.target, ids)
        if group.learns:
            xp = jnp if is_traced(group.weight) else np
            yield f"weights:{name}", xp.broadcast_to(group.weight, (len(group),))


def fingerprint_of(
    network: Network, neurons: dict[str, Any], kinds: Collection[str] = KINDS
) -> Fingerprint:
    """The checksums of some kinds, given the neurons' initial state."""
    contents = _contents(network, neurons)
    return {key: _checksum(tree) for key, tree in contents if key.partition(":")[0] in kinds}


def require_same(
    given: Fingerprint | None, own: Fingerprint, ignored: Collection[str] = ()
) -> None:
    """Refuse a state's fingerprint where it differs from a network's, outside `jit`."""
    for key in sorted(own.keys() & (given or {}).keys() - set(ignored), key=_order):
        assert given is not None
        if not is_traced((given[key], own[key])) and (np.asarray(given[key]) != own[key]).any():
            kind, _, name = key.partition(":")
            cause, remedy = _KINDS[kind]
            raise InputError(f"the state belongs to a network with {cause.format(name)}; {remedy}")


def _order(key: str) -> tuple[int, str]:
    return list(_KINDS).index(key.partition(":")[0]), key
