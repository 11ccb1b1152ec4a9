"""Elementary functions from additions, products, quotients and bit operations alone.

Libraries round these functions differently, so a program never calls a library's version.
Each is accurate to a few units in the last place of a float32.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float32, Int32

Real = Float32[Array, "*shape"]

# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = math.log(2) - _LN2_HIGH
# Pi / 2 in four parts. The first three have at most 12 bits, so a product with 12 bits is exact.
_HALF_PI = (3217 * 2.0**-11, -37 * 2.0**-23, -1502 * 2.0**-35, 2.56334415e-12)
# A least-squares fit of exp(x**2) erfc(x) / t in t - 1/2, for t = 2 / (2 + x) and x from 0.5 to 10.
_SCALED_ERFC = (
    *(0.510791356, 0.687160723, 0.558942673, 0.145763494, -0.171985294),
    *(-0.103465532, 0.0965915492, 0.0509422509, -0.0632256575),
)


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


def _sine_and_cosine(x: Real) -> tuple[Real, Real]:
    """Both are NaN beyond 2**24, where neighbouring floats are more than a radian apart."""
    first, second, third, last = _HALF_PI
    # The number of quarter turns is found in two parts of 12 bits each.
    many = jnp.rint(x * (2 / math.pi / 4096)) * 4096.0
    r = (x - many * first) - many * second
    few = jnp.rint((r - many * third) * (2 / math.pi))
    r = ((r - few * first) - few * second) - many * third
    r = jnp.where(abs(x) <= 2.0**24, (r - few * third) - (many + few) * last, jnp.nan)
    odd = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 5)]
    even = [(-1) ** k / math.factorial(2 * k) for k in range(6)]
    sine, cosine = r + r * (r * r) * polynomial(r * r, odd), polynomial(r * r, even)
    quarters = _bits(few + 12582912.0)

    def turned(by: Int32[Array, "*shape"]) -> Real:
        value = jnp.where(by & 1 == 0, sine, cosine)
        return jnp.where(by & 2 == 0, value, -value)

    return turned(quarters), turned(quarters + 1)


def sin(x: Real) -> Real:
    """The sine, for x within ±2**24."""
    return _sine_and_cosine(x)[0]


def cos(x: Real) -> Real:
    """The cosine, for x within ±2**24."""
    return _sine_and_cosine(x)[1]


def cosh(x: Real) -> Real:
    """The hyperbolic cosine. It is infinite beyond ±88.3."""
    grown = exp(abs(x))
    return 0.5 * grown + 0.5 / grown


def sinh(x: Real) -> Real:
    """The hyperbolic sine. It is infinite beyond ±88.3."""
    grown = expm1(abs(x))
    value = 0.5 * (grown + jnp.where(grown < jnp.inf, grown / (grown + 1.0), 1.0))
    return jnp.where(x < 0, -value, value)


def _halves(x: Real) -> tuple[Real, Real]:
    """Two numbers of 12 bits whose sum is x, so that products of such halves are exact."""
    high = _real(_bits(x) & -4096)
    return high, x - high


def _erf_near_zero(x: Real) -> Real:
    terms = [(-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(7)]
    return x * polynomial(x * x, [2 / math.sqrt(math.pi) * term for term in terms])


def _erfc_tail(x: Real) -> Real:
    """erfc(x) for x of at least 0.5."""
    x = jnp.where(x > 10.0, 10.0, x)
    t, (high, low) = 2.0 / (2.0 + x), _halves(x)
    # The exponential would magnify the rounding error of x * x.
    small = -low * (x + high)
    correction = polynomial(small, [1 / math.factorial(k) for k in range(5)])
    return exp(-high * high) * (correction * (t * polynomial(t - 0.5, _SCALED_ERFC)))


def erf(x: Real) -> Real:
    """The error function."""
    size = 1.0 - _erfc_tail(abs(x))
    return jnp.where(abs(x) < 0.5, _erf_near_zero(x), jnp.where(x < 0, -size, size))


def erfc(x: Real) -> Real:
    """1 - erf(x), without cancellation for large x."""
    tail = _erfc_tail(abs(x))
    return jnp.where(abs(x) < 0.5, 1.0 - _erf_near_zero(x), jnp.where(x < 0, 2.0 - tail, tail))


def _reduced(x: Real, y: Real) -> Real:
    """The exact remainder of two positive numbers whose quotient is under 2**24."""
    quotient = jnp.floor(x / y)
    product, (q_high, q_low), (y_high, y_low) = quotient * y, _halves(quotient), _halves(y)
    # Dekker's product: this is what rounding took from `product`.
    error = (((q_high * y_high - product) + q_high * y_low) + q_low * y_high) + q_low * y_low
    rest = (x - product) - error
    return jnp.where(x < y, x, jnp.where(rest < 0, rest + y, rest))


def fmod(x: Real, y: Real) -> Real:
    """The exact remainder of x / y, with the sign of x. It is NaN where x / y is beyond ±2**46."""
    size = _reduced(_reduced(abs(x), abs(y) * 2.0**23), abs(y))
    return jnp.where(abs(x / y) <= 2.0**46, jnp.where(x < 0, -size, size), jnp.nan)


@jax.custom_jvp
def _exprel(x: Real) -> Real:
    return jnp.where(x == 0, 1.0, jnp.expm1(x) / jnp.where(x == 0, 1.0, x))


@_exprel.defjvp
def _exprel_jvp(values: tuple[Real], tangents: tuple[Real]) -> tuple[Real, Real]:
    (x,), (change,) = values, tangents
    value, is_small = _exprel(x), abs(x) < 0.5
    small, large = jnp.where(is_small, x, 0.0), jnp.where(is_small, 1.0, x)
    series = polynomial(small, [(k + 1) / math.factorial(k + 2) for k in range(8)])
    return value, change * jnp.where(is_small, series, (jnp.exp(large) - value) / large)


def exprel(x: ArrayLike) -> Real:
    """The relative exponential `(exp(x) - 1) / x`, which is 1 at `x = 0`.

    Rate functions of Hodgkin-Huxley models often have the form `x / (exp(x) - 1)`. Written like
    that they divide by zero near `x = 0`. Write `1 / exprel(x)`, whose value and gradient are
    accurate there.

    Args:
        x: A number or an array, without a unit.

    Example:
        `0.1 * (v + 40) / (1 - exp(-(v + 40) / 10))` becomes `1 / exprel(-(v + 40) / 10)`.
    """
    return _exprel(jnp.asarray(x, jnp.float32))
