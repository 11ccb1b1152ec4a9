"""`spikes @ matrix` for spikes of 0 and 1, by whichever way is fastest, and exact for integers.

On a CPU, many spike vectors share a table with the sums of all subsets of each four rows (the
method of four Russians). One addition then does the work of four products. The gradient of the
matrix is a sum of the same kind. Only a JAX primitive sees the whole batch, and can say so.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, Bool, Shaped

from vessel.device.delivery.product import pieces_of, words_of
from vessel.device.xla_hints import computed_once

Array2D = Shaped[Array, "rows columns"]

_BITS = 4
_MOST_IN_A_PASS = 14
# With less, a table costs more than it saves. Its rival for integers is two products.
_LEAST_COLUMNS = 64
_LEAST_VECTORS = {"f": 96, "i": 24}


def dot(values: Shaped[Array, "*batch rows"], matrix: Array2D) -> Shaped[Array, "*batch columns"]:
    """`values @ matrix` in full float32, where a GPU would otherwise keep 11 bits."""
    return jnp.tensordot(values.astype(jnp.float32), matrix, 1, precision="highest")


def _by_products(spikes: Any, matrix: Array2D) -> Any:
    if matrix.dtype == jnp.float32:
        return dot(spikes, matrix)
    return words_of([dot(spikes, piece) for piece in pieces_of([matrix])])[0]


def _table_of(rows: Array2D) -> Shaped[Array, "subsets columns"]:
    fours, subsets = rows.reshape(-1, _BITS, rows.shape[1]), np.arange(2**_BITS)[None, :, None]
    first, *others = (
        jnp.where(subsets >> bit & 1 > 0, fours[:, None, bit], 0) for bit in range(_BITS)
    )
    return sum(others, first).reshape(-1, rows.shape[1])


def _by_tables(spikes: Bool[Array, "vectors rows"], matrix: Array2D) -> Any:
    passes = -(-len(matrix) // (_BITS * _MOST_IN_A_PASS))
    width = -(-len(matrix) // (_BITS * passes))
    spare = passes * width * _BITS - len(matrix)
    bits = jnp.pad(spikes, ((0, 0), (0, spare))).astype(jnp.uint8).reshape(-1, passes, width, _BITS)
    subsets = sum(bits[..., bit] << bit for bit in range(_BITS))
    matrix = jnp.pad(matrix, ((0, spare), (0, 0))).reshape(passes, -1, matrix.shape[1])

    def add(totals: Any, part: tuple) -> tuple[Any, None]:
        table, subset = computed_once(_table_of, part[0]), part[1].astype(jnp.int32)
        # All empty subsets read one row of zeros, which stays in the nearest cache.
        rows = jnp.where(subset > 0, subset + (np.arange(width, dtype="i")[None] << _BITS), 0)
        options = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
        return sum((table.at[rows[:, at]].get(**options) for at in range(width)), totals), None

    zeros = jnp.zeros((len(spikes), matrix.shape[2]), matrix.dtype)
    return jax.lax.scan(add, zeros, (matrix, jnp.swapaxes(subsets, 0, 1)))[0]


def _on_cpu(spikes: Any, matrix: Array2D) -> Any:
    *batch, rows = spikes.shape
    if matrix.shape[1] < _LEAST_COLUMNS or math.prod(batch) < _LEAST_VECTORS[matrix.dtype.kind]:
        return _by_products(spikes, matrix)
    return _by_tables(spikes.reshape(-1, rows).astype(bool), matrix).reshape(*batch, -1)


def _transposed(change: Any, spikes: Any, matrix: Any) -> tuple[None, Any]:
    flat = spikes.reshape(-1, spikes.shape[-1])
    return None, _ROW_SUMS.bind(flat.T, ad.instantiate_zeros(change).reshape(len(flat), -1))


def _batched(arguments: tuple, axes: tuple) -> tuple[Any, int]:
    (spikes, matrix), axis = arguments, axes[0]
    if axes[1] is not None:
        return jax.vmap(_by_products, tuple(axes))(spikes, matrix), 0
    if axis == spikes.ndim - 1:
        spikes, axis = jnp.moveaxis(spikes, axis, 0), 0
    return _ROW_SUMS.bind(spikes, matrix), axis


_ROW_SUMS = Primitive("vessel_row_sums")
_ROW_SUMS.def_impl(_by_products)
_ROW_SUMS.def_abstract_eval(lambda x, matrix: matrix.update(shape=x.shape[:-1] + matrix.shape[1:]))
ad.defjvp(
    _ROW_SUMS,
    lambda change, _, matrix: dot(change, matrix),
    lambda change, spikes, _: _ROW_SUMS.bind(spikes, change),
)
ad.primitive_transposes[_ROW_SUMS] = _transposed
batching.primitive_batchers[_ROW_SUMS] = _batched
mlir.register_lowering(_ROW_SUMS, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
mlir.register_lowering(_ROW_SUMS, mlir.lower_fun(_by_products, multiple_results=False))


def row_sums(spikes: Shaped[Array, " rows"], matrix: Array2D) -> Shaped[Array, " columns"]:
    """The sum of the rows that have a spike. Spikes are Booleans, or floats with a derivative."""
    return _ROW_SUMS.bind(spikes, matrix)
