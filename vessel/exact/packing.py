"""Spikes as bits: neuron `i` is bit `i % 32` of word `i // 32`."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int32, Int64, UInt8, UInt32


def word_count(size: int) -> int:
    """How many words hold the spikes of `size` neurons."""
    return -(-size // 32)


def as_bytes(fired: Bool[Array, " neurons"]) -> UInt8[Array, " words*32"]:
    """The first half of `pack`: a 0 or a 1 for each bit of the words."""
    return jnp.pad(fired, (0, -len(fired) % 32)).astype(jnp.uint8)


def pack_bytes(flags: UInt8[Array, " words*32"]) -> UInt32[Array, " words"]:
    """The second half. One product moves the low bits of four bytes to the top of their word."""
    nibbles = lax.bitcast_convert_type(flags.reshape(-1, 8, 4), jnp.uint32) * 0x10204080 >> 28
    return (nibbles << jnp.arange(0, 32, 4, dtype=jnp.uint32)[None]).sum(axis=1, dtype=jnp.uint32)


def pack(fired: Bool[Array, " neurons"]) -> UInt32[Array, " words"]:
    """One step's spikes as words, in JAX."""
    return pack_bytes(as_bytes(fired))


def unpack(words: UInt32[Array, "*steps words"], size: int) -> Bool[Array, "*steps neurons"]:
    """The inverse of `pack`."""
    lanes = jnp.arange(32, dtype=jnp.uint32).reshape((1,) * words.ndim + (32,))
    return ((words[..., None] >> lanes) & 1).astype(bool).reshape(*words.shape[:-1], -1)[..., :size]


def events(
    words: UInt32[np.ndarray, "steps words"],
) -> tuple[Int64[np.ndarray, " spikes"], Int32[np.ndarray, " spikes"]]:
    """The row and the neuron of each set bit, in that order."""
    flat = np.ascontiguousarray(words, "<u4").reshape(-1).view(np.uint8)
    occupied = np.flatnonzero(flat != 0)
    bits = np.flatnonzero(np.unpackbits(flat[occupied], bitorder="little").view(bool))
    rows, neurons = np.divmod(occupied[bits >> 3] * 8 + (bits & 7), words.shape[1] * 32)
    return rows, neurons.astype(np.int32)


def pack_events(
    rows: Int64[np.ndarray, " spikes"], neurons: Int32[np.ndarray, " spikes"], depth: int, size: int
) -> UInt32[np.ndarray, "depth words"]:
    """The inverse of `events`."""
    words = np.zeros((depth, word_count(size)), np.uint32)
    np.bitwise_or.at(words, (rows, neurons >> 5), np.uint32(1) << (neurons & 31).astype(np.uint32))
    return words
