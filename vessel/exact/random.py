"""One counter-based generator for everything random, keyed on seed, stream, step and index.

The generator is Threefry-2x32 with 20 rounds (Salmon et al. 2011). A number depends on its key
alone, so streams are independent of each other, of the engine and of how the work is divided.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32, Int64, UInt32, UInt64

from vessel.arrays.blocks import from_blocks
from vessel.arrays.display import summarised
from vessel.errors import InputError
from vessel.exact import elementary
from vessel.exact.clock import to_words
from vessel.exact.evaluate import exactly

Word = UInt32[Array, "*shape"]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_BLOCK_IN_NUMPY, _BLOCK_COMPILED = 1 << 16, 1 << 18
# Fewer draws than these take less time in NumPy than loading a compiled loop does.
_LEAST_COMPILED_WORDS, _LEAST_COMPILED_NORMALS = 1 << 18, 1 << 13
_LOADED: set[Callable] = set()


def threefry(key0: Any, key1: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Two random words from a key and a counter of two words each, in NumPy or JAX."""
    keys = (key0, key1, key0 ^ key1 ^ np.uint32(0x1BD11BDA))
    x, y = x + keys[0], y + keys[1]
    for block in range(1, 6):
        for rotation in _ROTATIONS[(block - 1) % 2]:
            x += y
            spilled = y >> np.uint32(32 - rotation)
            y <<= np.uint32(rotation)
            y |= spilled
            y ^= x
        x += keys[block % 3]
        y += keys[(block + 1) % 3] + np.uint32(block)
    return x, y


def stream_words(name: str) -> UInt32[np.ndarray, "2"]:
    """The two words that stand for a stream's name. A key is these XOR the seed."""
    return np.frombuffer(hashlib.sha256(name.encode()).digest()[:8], "<u4").astype(np.uint32)


def _unit(word: Any) -> Any:
    return (word >> np.uint32(8)).astype(np.int32).astype(np.float32) * np.float32(2.0**-24)


def _gaussian(first: Word, second: Word) -> Float32[Array, "*shape"]:
    above_zero = ((first >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31
    angle = _unit(second) - np.float32(0.5 - 2.0**-25)
    return jnp.sqrt(-2.0 * jnp.log(above_zero)) * elementary.sin_pi(angle)


def _high_product(x: Any, y: Any) -> Any:
    """The high word of the 64-bit product of two words."""
    half, mask = np.uint32(16), np.uint32(0xFFFF)
    x_high, x_low, y_high, y_low = x >> half, x & mask, y >> half, y & mask
    first = x_high * y_low + (x_low * y_low >> half)
    second = x_low * y_high + (first & mask)
    return x_high * y_high + (first >> half) + (second >> half)


def _below(bound: Any, high: Any, low: Any) -> Any:
    """`bound` times the 64-bit fraction with these two words, rounded down."""
    fraction = high * bound
    carries = fraction + _high_product(low, bound) < fraction
    return _high_product(high, bound) + carries.astype(np.uint32)


@summarised
@jax.tree_util.register_pytree_node_class
class Random:
    """The random numbers of one neuron in one step. Each call gives a new, independent one."""

    def __init__(self, key: tuple[Word, Word], clock: tuple[Word, Word], index: Word) -> None:
        self._key, self._clock, self._index = key, clock, index
        self._draws = 0

    def tree_flatten(self) -> tuple[tuple, int]:
        """The generator's arrays, and its count of draws, for JAX."""
        return (self._key, self._clock, self._index), self._draws

    @classmethod
    def tree_unflatten(cls, draws: int, arrays: tuple) -> "Random":
        """The inverse of `tree_flatten`.

        Args:
            draws: The count of draws so far.
            arrays: The key, the clock and the index.
        """
        random = cls(*arrays)
        random._draws = draws
        return random

    def _words(self) -> tuple[Word, Word]:
        self._draws += 1
        return threefry(
            self._key[0] ^ np.uint32(self._draws * 0x85EBCA6B & 0xFFFFFFFF),
            self._key[1] ^ self._clock[1] * np.uint32(0x9E3779B9),
            self._index,
            self._clock[0],
        )

    def bits(self) -> Word:
        """32 random bits."""
        return self._words()[0]

    def uniform(self) -> Float32[Array, ""]:
        """A number from 0 up to, but not including, 1."""
        return _unit(self.bits())

    def normal(self) -> Float32[Array, ""]:
        """A number from the standard normal distribution."""
        return _gaussian(*self._words())


def _compiled(function: Callable, is_worth_loading: bool) -> Callable | None:
    """`function` as machine code, if that is worth loading now or has been loaded before."""
    if not is_worth_loading and function not in _LOADED:
        return None
    from vessel.exact.compiled import run_compiled

    _LOADED.add(function)
    return functools.partial(run_compiled, function)


def _counter_words(counters: range | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The low and the high word of each counter."""
    if isinstance(counters, range):
        if 0 <= counters.start < counters.stop < 2**32 and counters.step == 1:
            low = np.arange(counters.start, counters.stop, dtype=np.uint32)
            return low, np.zeros_like(low)
        counters = np.arange(counters.start, counters.stop, counters.step)
    counters = np.asarray(counters)
    return counters.astype(np.uint32), (counters >> 32).astype(np.uint32)


class RandomStream:
    """The numbered draws of a named stream, for wiring and parameters."""

    def __init__(self, seed: int, name: str) -> None:
        self.seed = seed
        self._key = to_words(seed) ^ stream_words(name)

    def _draw(self, counters: range | np.ndarray, dtype: type, shape: Callable) -> np.ndarray:
        key0, key1 = self._key
        compiled = _compiled(threefry, len(counters) >= _LEAST_COMPILED_WORDS)
        generate, size = (compiled, _BLOCK_COMPILED) if compiled else (threefry, _BLOCK_IN_NUMPY)

        def drawn(block: slice) -> np.ndarray:
            with np.errstate(over="ignore"):
                return shape(*generate(key0, key1, *_counter_words(counters[block])))

        return from_blocks(drawn, len(counters), dtype, size)

    def uniform(self, counters: range | Int64[np.ndarray, " n"]) -> Float32[np.ndarray, " n"]:
        """Numbers from 0 up to, but not including, 1."""
        return self._draw(counters, np.float32, lambda x, _: _unit(x))

    def normal(self, counters: range | Int64[np.ndarray, " n"]) -> Float32[np.ndarray, " n"]:
        """Numbers from the standard normal distribution."""
        compiled = _compiled(_gaussian, len(counters) >= _LEAST_COMPILED_NORMALS)
        return self._draw(counters, np.float32, compiled or exactly(_gaussian))

    def words(self, counters: range | Int64[np.ndarray, " n"]) -> UInt64[np.ndarray, " n"]:
        """64 random bits each."""
        return self._draw(counters, np.uint64, lambda x, y: x.astype(np.uint64) << 32 | y)

    def below(
        self, bound: int, counters: range | Int64[np.ndarray, " n"]
    ) -> Int32[np.ndarray, " n"]:
        """Whole numbers from 0 up to, but not including, `bound`, which is at most 2**31."""
        if np.min(bound) < 0 or np.max(bound) > 2**31:
            raise InputError(f"bound must be from 0 to 2**31, not {bound}; for more, use words")
        scale = _compiled(_below, len(counters) >= _LEAST_COMPILED_WORDS) or _below
        return self._draw(counters, np.int32, functools.partial(scale, np.uint32(bound)))
