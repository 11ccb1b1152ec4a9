"""A key for compiled code that changes when a user's function does.

`jit` keys on a function's identity, and misses a changed constant or helper function. Passing this
key as a static argument makes it compile again just when the traced program differs.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr

from vessel.arrays.hashing import sha256_of


def plain_array(leaf: Any) -> np.ndarray:
    """An array in NumPy. A JAX random key becomes its words."""
    is_key = isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(leaf) if is_key else leaf)


def jaxpr_digest(jaxpr: ClosedJaxpr) -> str:
    """A digest of a traced function's operations and constants."""
    return sha256_of([str(jaxpr), *map(plain_array, jaxpr.consts)])


def trace_key(function: Callable[..., Any], *arguments: Any) -> str:
    """A digest of what `function` computes now, for arguments of these shapes and types."""
    # JAX would remember the trace of a function that it has seen before.
    return jaxpr_digest(eqx.filter_make_jaxpr(lambda *given: function(*given))(*arguments)[0])
