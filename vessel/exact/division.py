"""Correctly rounded division on a device whose own division may be a few units off."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int32

Real = Float32[Array, "*shape"]

_ONE, _FRACTION = 127 << 23, 0x7FFFFF


def _bits(x: Real) -> Int32[Array, "*shape"]:
    return lax.bitcast_convert_type(x, jnp.int32)


def _real(bits: Int32[Array, "*shape"]) -> Real:
    return lax.bitcast_convert_type(bits, jnp.float32)


def rounded_quotient(x: Real, y: Real, estimate: Callable[[Real, Real], Real] = lax.div) -> Real:
    """The float32 nearest to x / y, or zero if that is denormal. Neither x nor y may be denormal.

    `estimate` divides to within 16 units in the last place. It is given only numbers of size 1 to
    2, zeros, infinities and NaN, so its treatment of the ends of the range doesn't matter.
    """
    x, y = jnp.broadcast_arrays(x, y)
    x_power, y_power = (_bits(a) >> 23 & 255 for a in (x, y))
    x_normal, y_normal = ((power > 0) & (power < 255) for power in (x_power, y_power))
    guess = estimate(
        jnp.where(x_normal, _real(_bits(x) & ~(255 << 23) | _ONE), x),
        jnp.where(y_normal, _real(_bits(y) & ~(255 << 23) | _ONE), y),
    )
    top, bottom = (_bits(a) & _FRACTION | 1 << 23 for a in (x, y))
    below_one = (top < bottom).astype(jnp.int32)
    mantissa = _bits(abs(guess)) - ((126 - below_one) << 23)
    # The products wrap, but their difference is small and so it is exact.
    residual = (top << (23 + below_one)) - mantissa * bottom
    mantissa += (2 * residual + bottom) // (2 * bottom)
    power = x_power - y_power + 127 - below_one
    size = _real(((power - 1) << 23) + mantissa)
    size = jnp.where(power < 1, 0.0, jnp.where(power > 254, jnp.inf, size))
    return jnp.where(x_normal & y_normal, jnp.where(guess < 0, -size, size), guess)


def divide(x: Real, y: Real) -> Real:
    """x / y, correctly rounded on any platform."""
    # XLA turns a division by a constant into a product, so the divisor is made to depend on x.
    x, y = jnp.broadcast_arrays(x, jnp.where(x != x, x, y))
    return lax.platform_dependent(x, y, cpu=lax.div, default=rounded_quotient)
