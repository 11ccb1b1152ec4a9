"""How JAX's other elementwise primitives are spelt in the basic operations of a program."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from vessel.exact import elementary


def _is_real(x: Array) -> bool:
    return x.dtype == jnp.float32


def _maximum(x: Array, y: Array) -> Array:
    return jnp.where((x > y) | (x != x) if _is_real(x) else x > y, x, y)


def _minimum(x: Array, y: Array) -> Array:
    return jnp.where((x < y) | (x != x) if _is_real(x) else x < y, x, y)


def _integer_power(x: Array, y: int) -> Array:
    if y < 0:
        return 1.0 / _integer_power(x, -y)
    if y < 2:
        return x if y else jnp.ones_like(x)
    half = _integer_power(x, y // 2)
    return half * half * x if y % 2 else half * half


def _round(x: Array, rounding_method: lax.RoundingMethod) -> Array:
    if rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN:
        return lax.round(x, rounding_method)
    below = jnp.floor(abs(x))
    size = jnp.where(abs(x) - below >= 0.5, below + 1.0, below)
    return jnp.where(x < 0, -size, size)


def _convert(x: Array, new_dtype: np.dtype) -> Array:
    if new_dtype == jnp.bool_:
        return x != jnp.zeros_like(x)
    if not _is_real(x) or new_dtype == jnp.float32:
        return x.astype(new_dtype)
    limits = np.iinfo(new_dtype)
    low, high = float(limits.min), float(limits.max + 1)
    inside = jnp.where(x < low, low, jnp.where(x < high, x, 0.0))
    return jnp.where(x >= high, new_dtype.type(limits.max), inside.astype(new_dtype))


def _safe_divisor(x: Array, y: Array) -> Array:
    """A processor traps on dividing by zero, and on the one signed quotient that overflows."""
    traps = y == 0
    if x.dtype == jnp.int32:
        traps |= (x == np.iinfo(np.int32).min) & (y == -1)
    return jnp.where(traps, jnp.ones_like(y), y)


def _divide(x: Array, y: Array) -> Array:
    if _is_real(x):
        return x / y
    return jnp.where(y == 0, ~jnp.zeros_like(x), lax.div(x, _safe_divisor(x, y)))


def _remainder(x: Array, y: Array) -> Array:
    if _is_real(x):
        return elementary.fmod(x, y)
    return jnp.where(y == 0, x, lax.rem(x, _safe_divisor(x, y)))


def _shift(shift: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    def whole_word(x: Array, by: Array) -> Array:
        beyond = shift(shift(x, jnp.full_like(x, 31)), jnp.ones_like(x))
        return jnp.where(by.astype(jnp.uint32) < 32, shift(x, by & 31), beyond)

    return whole_word


def _count_ones(x: Array) -> Array:
    bits = x.astype(jnp.uint32)
    bits = bits - ((bits >> 1) & 0x55555555)
    bits = (bits & 0x33333333) + ((bits >> 2) & 0x33333333)
    return ((((bits + (bits >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24).astype(x.dtype)


EXPANSIONS: dict[str, Callable[..., Any]] = {
    "add_any": lambda x, y: x + y,
    "ceil": lambda x: -jnp.floor(-x),
    "clamp": lambda low, x, high: _minimum(_maximum(x, low), high),
    "cos": elementary.cos,
    "cosh": elementary.cosh,
    "erf": elementary.erf,
    "erfc": elementary.erfc,
    "exp": elementary.exp,
    "exp2": lambda x: elementary.exp(x * math.log(2)),
    "expm1": elementary.expm1,
    "integer_pow": _integer_power,
    "is_finite": lambda x: abs(x) < jnp.inf,
    "log": elementary.log,
    "log1p": elementary.log1p,
    "logistic": lambda x: 1.0 / (1.0 + elementary.exp(-x)),
    "max": _maximum,
    "min": _minimum,
    "population_count": _count_ones,
    "pow": lambda x, y: elementary.power(x, y.astype(jnp.float32)),
    "rsqrt": lambda x: 1.0 / elementary.sqrt(x),
    "sign": lambda x: jnp.where(x > 0, jnp.ones_like(x), jnp.where(x < 0, -jnp.ones_like(x), x)),
    "sin": elementary.sin,
    "sinh": elementary.sinh,
    "sqrt": elementary.sqrt,
    "square": lambda x: x * x,
    "tan": lambda x: elementary.sin(x) / elementary.cos(x),
    "tanh": elementary.tanh,
}

# These are basic operations only for some arguments. Their expansions rule out the others.
GUARDS: dict[str, Callable[..., Any]] = {
    "convert_element_type": _convert,
    "div": _divide,
    "rem": _remainder,
    "round": _round,
    "shift_left": _shift(lax.shift_left),
    "shift_right_arithmetic": _shift(lax.shift_right_arithmetic),
    "shift_right_logical": _shift(lax.shift_right_logical),
}

SETTINGS = {"convert_element_type": "new_dtype", "integer_pow": "y", "round": "rounding_method"}
