"""Correctly rounded division on a device whose own division may be a few units off."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32

Real = Float32[Array, "*shape"]


def rounded_quotient(x: Real, y: Real, estimate: Real) -> Real:
    """The float32 nearest to x / y, given an estimate that is within 16 units in the last place."""
    x_bits, y_bits, bits = (lax.bitcast_convert_type(abs(a), jnp.int32) for a in (x, y, estimate))
    top, bottom = (b & 0x7FFFFF | 0x800000 for b in (x_bits, y_bits))
    below_one = (top < bottom).astype(jnp.int32)
    exponent = (x_bits >> 23) - (y_bits >> 23) + 127 - below_one
    base = (exponent - 1) << 23
    mantissa = bits - base
    # The products wrap, but their difference is small and so it is exact.
    residual = (top << (23 + below_one)) - mantissa * bottom
    mantissa += (2 * residual + bottom) // (2 * bottom)
    size = lax.bitcast_convert_type(base + mantissa, jnp.float32)
    ordinary = (abs(estimate) > 2.0**-125) & (abs(estimate) < 2.0**127)
    return jnp.where(ordinary, jnp.where(estimate < 0, -size, size), estimate)


def divide(x: Real, y: Real) -> Real:
    """x / y as IEEE 754 defines it, on any platform."""
    # XLA turns a division by a constant into a product, so the divisor is made to depend on x.
    x, y = jnp.broadcast_arrays(x, jnp.where(x != x, x, y))
    return lax.platform_dependent(
        x, y, cpu=lax.div, default=lambda a, b: rounded_quotient(a, b, a / b)
    )
