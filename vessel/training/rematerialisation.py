"""A scan whose gradient needs memory for about the square root of its length."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

# Up to here, keeping every step takes too little memory to pay for a second forward pass.
_SHORT = 128


def _block_length(steps: int) -> int:
    """Near the root, and a divisor if there is one, since a remainder is compiled on its own."""
    root = math.isqrt(steps)
    divisors = [length for length in range(root // 2, 2 * root) if steps % length == 0]
    return min(divisors, key=lambda length: abs(length - root), default=root)


def scan(body: Callable, carry: Any, inputs: Any, steps: int) -> tuple[Any, Any]:
    """`jax.lax.scan` that keeps only each block's start, and repeats the block on the way back."""
    if steps <= _SHORT:
        return jax.lax.scan(body, carry, inputs, length=steps)
    length = _block_length(steps)
    blocks, left = divmod(steps, length)
    whole = steps - left

    def block(carry: Any, part: Any) -> tuple[Any, Any]:
        return jax.lax.scan(body, carry, part, length=length)

    parts = jax.tree.map(lambda x: x[:whole].reshape(blocks, length, *x.shape[1:]), inputs)
    carry, outputs = jax.lax.scan(jax.checkpoint(block, prevent_cse=False), carry, parts, blocks)
    outputs = jax.tree.map(lambda y: y.reshape(whole, *y.shape[2:]), outputs)
    if not left:
        return carry, outputs
    carry, last = jax.lax.scan(body, carry, jax.tree.map(lambda x: x[whole:], inputs), length=left)
    return carry, jax.tree.map(lambda *ys: jnp.concatenate(ys), outputs, last)
