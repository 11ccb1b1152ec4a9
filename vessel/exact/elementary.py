"""Elementary functions from additions, products, quotients and bit operations alone.

Libraries round these functions differently, so a program never calls a library's version.
Each is accurate to a few units in the last place of a float32.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int32

Real = Float32[Array, "*shape"]

# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = math.log(2) - _LN2_HIGH


def polynomial(x: Real, coefficients: Sequence[float]) -> Real:
    """The polynomial with these coefficients, the constant one first."""
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def _bits(x: Real) -> Int32[Array, "*shape"]:
    return lax.bitcast_convert_type(x, jnp.int32)


def _real(bits: Int32[Array, "*shape"]) -> Real:
    return lax.bitcast_convert_type(bits, jnp.float32)


def _split_exponential(x: Real) -> tuple[Real, Real]:
    """`power` and `rest` such that exp(x) = power * (1 + rest)."""
    # Adding 1.5 * 2**23 rounds to a whole number and leaves it in the low bits.
    shifted = x * math.log2(math.e) + 12582912.0
    whole = shifted - 12582912.0
    r = (x - whole * _LN2_HIGH) - whole * _LN2_LOW
    rest = r + r * r * polynomial(r, [1 / math.factorial(k) for k in range(2, 8)])
    return _real((_bits(shifted) + 127) << 23), rest


def exp(x: Real) -> Real:
    """e**x. It is 0 below -87 and infinite above 88.3."""
    power, rest = _split_exponential(x)
    return jnp.where(x < -87.0, 0.0, jnp.where(x > 88.3, jnp.inf, power * (1.0 + rest)))


def expm1(x: Real) -> Real:
    """e**x - 1, without cancellation near zero."""
    power, rest = _split_exponential(x)
    return jnp.where(x < -87.0, -1.0, jnp.where(x > 88.3, jnp.inf, power * rest + (power - 1.0)))


def log(x: Real) -> Real:
    """The natural logarithm."""
    exponent = (_bits(x) - 0x3F3504F3) >> 23
    mantissa = _real(_bits(x) - (exponent << 23))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    series = 2.0 * s + s * (s * s) * polynomial(s * s, [2 / k for k in range(3, 11, 2)])
    whole = exponent.astype(jnp.float32)
    value = whole * _LN2_HIGH + (whole * _LN2_LOW + series)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x < 0, jnp.nan, x))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


def log1p(x: Real) -> Real:
    """log(1 + x), without cancellation near zero."""
    rounded = 1.0 + x
    return jnp.where((rounded == 1) | (x == jnp.inf), x, log(rounded) * (x / (rounded - 1.0)))


def sqrt(x: Real) -> Real:
    """The square root, by Heron's rule from a guess that halves the exponent."""
    root = _real((_bits(x) >> 1) + 0x1FBB4F2E)
    for _ in range(3):
        root = 0.5 * (root + x / root)
    return jnp.where((x > 0) & (x < jnp.inf), root, jnp.where(x < 0, jnp.nan, x))


def tanh(x: Real) -> Real:
    """The hyperbolic tangent."""
    shrunk = expm1(-2.0 * abs(x))
    value = -shrunk / (2.0 + shrunk)
    return jnp.where(x < 0, -value, value)


def power(x: Real, y: Real) -> Real:
    """x**y. Its error grows with the size of y * log(x)."""
    size = jnp.where(abs(x) == 1, 1.0, exp(y * log(abs(x))))
    signed = jnp.where(jnp.floor(0.5 * y) == 0.5 * y, size, -size)
    negative = jnp.where(jnp.floor(y) == y, signed, jnp.where(x == -jnp.inf, size, jnp.nan))
    return jnp.where(y == 0, 1.0, jnp.where(x < 0, negative, size))


def sin_pi(x: Real) -> Real:
    """sin(pi * x) for x between -1/2 and 1/2."""
    terms = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(7)]
    return x * polynomial(x * x, terms)
