"""Synaptic input as sums of integers, so that the order of delivery cannot matter.

A population's `quantum` is the power of two at which the worst case, every synapse delivering at
once, stays under 2**30. Where that is too coarse for its smallest weights, what rounding leaves
over is summed in further words, each finer than the one before.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float32, Int32

MAX_WORDS = 4
# A weight of this many quanta is within 2**-16 of its value, and needs no further word.
ENOUGH_QUANTA = 2.0**15


class Scale(eqx.Module):
    """How the weights onto one population become integers."""

    quantum: Float32[ArrayLike, ""]
    inverse: Float32[ArrayLike, ""]
    words: int = eqx.field(static=True)
    word_bits: int = eqx.field(static=True)

    def digits(self, weight: Any, xp: Any = jnp) -> tuple[Any, ...]:
        """What a weight adds to each word. Every product here is exact."""
        scaled = rest = weight * self.inverse
        digits, enough = [], ENOUGH_QUANTA
        for _ in range(self.words - 1):
            digits.append(xp.rint(rest))
            left = xp.where(abs(scaled) < enough, rest - digits[-1], np.float32(0))
            rest, enough = left * 2.0**self.word_bits, enough * 2.0**-self.word_bits
        return tuple(digit.astype(np.int32) for digit in (*digits, xp.rint(rest)))

    def total(self, sums: tuple[Int32[Array, "*shape"], ...]) -> Float32[Array, "*shape"]:
        """The input that the summed words stand for."""
        total = sums[-1].astype(jnp.float32)
        for word in reversed(sums[:-1]):
            total = word.astype(jnp.float32) + total * 2.0**-self.word_bits
        return total * self.quantum


def exponent_above(xp: Any, size: Float32[ArrayLike, ""]) -> Int32[Any, ""]:
    """The exponent of the least power of two above `size`, kept away from float32's ends."""
    return xp.clip((xp.asarray(size, np.float32).view(np.int32) >> 23) - 126, -80, 120)


def power_of_two(xp: Any, exponent: Int32[Any, ""]) -> Float32[ArrayLike, ""]:
    """2**exponent, exactly."""
    return xp.asarray((exponent + 127) << 23, np.int32).view(np.float32)


def word_bits(fan_in: int) -> int:
    """How much finer each further word can be, when `fan_in` remainders may add up in it."""
    return max(31 - max(fan_in, 2**10 - 1).bit_length(), 1)


def scale_for(xp: Any, worst_case: Float32[ArrayLike, ""], words: int, bits: int) -> Scale:
    """The finest scale at which `worst_case` cannot overflow."""
    exponent = exponent_above(xp, worst_case) - 30
    return Scale(power_of_two(xp, exponent), power_of_two(xp, -exponent), words, bits)


def words_needed(worst_case: float, smallest: float, bits: int, most: int = MAX_WORDS) -> int:
    """How many words keep a weight of size `smallest` to within 2**-16 of itself."""
    quanta = smallest * float(np.asarray(scale_for(np, np.float32(worst_case), 1, bits).inverse))
    words = 1
    while quanta < ENOUGH_QUANTA and words < most:
        quanta, words = quanta * 2.0**bits, words + 1
    return words
