"""Float32 arithmetic in JAX that rounds and flushes alike on every platform.

XLA has a CPU treat denormal numbers as zero, but keeps them on a GPU. Its option to flush them
there cannot reach into a user's own `jit`. So off the CPU the flush is written out, and the choice
is made when a function is lowered. None of these functions has a derivative.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jaxtyping import Array, Bool, Float32

from vessel.exact import division

Real = Float32[Array, "*shape"]

_MARKED_NAN = np.uint32(0x7FC0BEEF).view(np.float32)
_SIGN, _EXPONENT = np.uint32(0x80000000), np.uint32(0x7F800000)


def _by_platform(
    name: str, cpu: Callable[..., Real], other: Callable[..., Real], is_unary: bool = True
) -> Primitive:
    """An elementwise operation whose result has the type of its first argument.

    `lax.platform_dependent` would trace both forms of every operation of a model.
    """
    primitive = Primitive(f"vessel_{name}")
    primitive.def_impl(lambda *values: (cpu if jax.default_backend() == "cpu" else other)(*values))
    primitive.def_abstract_eval(lambda first, *_: first)
    (batching.defvectorized if is_unary else batching.defbroadcasting)(primitive)
    mlir.register_lowering(primitive, mlir.lower_fun(cpu, multiple_results=False), platform="cpu")
    mlir.register_lowering(primitive, mlir.lower_fun(other, multiple_results=False))
    return primitive


def _fence(x: Real) -> Real:
    """x, in a form that XLA can neither fuse into the next operation nor regroup with it."""
    return lax.select(lax.ne(x, x), lax.full_like(x, _MARKED_NAN), x)


def _bits(x: Real) -> Array:
    return lax.bitcast_convert_type(x, jnp.uint32)


def _zero_where(is_tiny: Bool[Array, "*shape"], x: Real) -> Real:
    return lax.bitcast_convert_type(jnp.where(is_tiny, _bits(x) & _SIGN, _bits(x)), jnp.float32)


def _flush(x: Real) -> Real:
    return _zero_where(_bits(x) & _EXPONENT == 0, x)


def _flush_product(product: Real, x: Real, y: Real) -> Real:
    # A product may reach the least normal number only by being rounded as a denormal. The host
    # engine flushes that one too, and twice the product tells the two cases apart.
    return _fence(_zero_where(abs((x + x) * y) < np.float32(2.0**-125), product))


_OPERAND = _by_platform("operand", lambda x: x, _flush)
_RESULT = _by_platform("result", _fence, lambda x: _fence(_flush(x)))
_PRODUCT = _by_platform(
    "product", lambda product, *_: _fence(product), _flush_product, is_unary=False
)


def operand(x: Real) -> Real:
    """x as arithmetic and comparisons must see it. The functions below take only such values."""
    return _OPERAND.bind(x)


def add(x: Real, y: Real) -> Real:
    """x + y, rounded once, and zero if that is denormal."""
    return _RESULT.bind(jnp.add(x, y))


def subtract(x: Real, y: Real) -> Real:
    """x - y, likewise."""
    return _RESULT.bind(jnp.subtract(x, y))


def multiply(x: Real, y: Real) -> Real:
    """x * y, likewise."""
    return _PRODUCT.bind(jnp.multiply(x, y), x, y)


def divide(x: Real, y: Real) -> Real:
    """x / y, likewise."""
    return _RESULT.bind(division.divide(x, y))
