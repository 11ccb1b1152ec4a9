"""A convolutional group as a product of its kernel."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32

from vessel.device.delivery.lanes import Sums
from vessel.device.delivery.product import Digits, Product, Spikes, pieces_of, words_of
from vessel.synapses.base import Group
from vessel.synapses.geometry import Geometry

Map = Float32[Array, "channels *size"]

# Wider maps are pooled by a sum, since the product's cost grows with their width.
_WIDEST_PRODUCT = 128


def _pooled(values: Float32[Array, " neurons"], geometry: Geometry) -> Map:
    whole = jnp.reshape(values, geometry.shape)
    if math.prod(geometry.pool) == 1:
        return whole
    # A product, since XLA on a CPU is slow to sum over short axes, and to broadcast along them.
    height = geometry.pool[0] if len(geometry.pool) == 2 else 1
    whole = whole[:, : geometry.pooled_size[0] * height] if height > 1 else whole
    if geometry.shape[-1] > _WIDEST_PRODUCT:
        sides = (1, *geometry.pool)
        return jax.lax.reduce_window(whole, 0.0, jax.lax.add, sides, sides, "VALID")
    window = np.tile(np.arange(geometry.shape[-1]) // geometry.pool[-1], height)
    member = (window[:, None] == np.arange(geometry.pooled_size[-1])).astype(np.float32)
    sums = jnp.matmul(whole.reshape(-1, len(window)), member, precision="highest")
    return sums.reshape(-1, *geometry.pooled_size)


def _patches(pooled: Map, geometry: Geometry) -> Float32[Array, "places groups entries"]:
    """The input under the kernel at each place of the output, with the channels last."""
    places, padded = geometry.output_shape[1:], jnp.pad(pooled, ((0, 0), *geometry.padding))
    sizes = padded.shape[1:]
    padded = padded.reshape(len(padded), -1).T.reshape(*sizes, geometry.groups, -1)

    def under(taps: tuple[int, ...]) -> Any:
        part = padded
        for axis, (tap, step) in enumerate(zip(taps, geometry.stride, strict=True)):
            start = tap * geometry.dilation[axis]
            part = jax.lax.slice_in_dim(
                part, start, start + (places[axis] - 1) * step + 1, step, axis
            )
        return part

    patches = jnp.concatenate([under(taps) for taps in np.ndindex(geometry.kernel[2:])], axis=-1)
    return patches.reshape(math.prod(places), geometry.groups, -1)


def _convolved(values: Any, kernels: Any, geometry: Geometry) -> Float32[Array, "kernels neurons"]:
    """A product of patches, and not XLA's convolution.

    That is slow inside a loop on a CPU, and on a GPU may not keep whole numbers exact.
    """
    pooled, (outputs, inputs, *taps) = _pooled(values, geometry), geometry.kernel
    if geometry.groups == 1 and pooled.shape[1:] == tuple(taps) and not np.any(geometry.padding):
        flat = kernels.reshape(-1, pooled.size)
        return jnp.matmul(flat, pooled.ravel(), precision="highest").reshape(len(kernels), -1)
    patches = _patches(pooled, geometry)
    kernels = kernels.reshape(len(kernels), geometry.groups, outputs // geometry.groups, inputs, -1)
    flat = kernels.transpose(1, 4, 3, 0, 2).reshape(geometry.groups, patches.shape[-1], -1)
    if geometry.groups == 1:
        maps = jnp.matmul(patches[:, 0], flat[0], precision="highest").T
        return maps.reshape(len(kernels), -1)
    maps = jnp.einsum("pge,geo->gop", patches, flat, precision="highest")
    return maps.reshape(geometry.groups, len(kernels), -1).swapaxes(0, 1).reshape(len(kernels), -1)


class KernelProduct(Product):
    """A convolution onto one of `ports`. `weights` is its flat kernel."""

    pieces: Float32[Array, "pieces weights"] | None
    port: Int32[Any, ""]
    ports: int = eqx.field(static=True)
    geometry: Geometry = eqx.field(static=True)

    def _on_port(self, maps: Any) -> Any:
        if self.ports == 1:
            return maps
        return jnp.concatenate([jnp.where(self.port == at, maps, 0) for at in range(self.ports)])

    def times(self, values: Float32[Array, " rows"], weights: Any) -> Float32[Array, " targets"]:
        return self._on_port(_convolved(values, weights[None], self.geometry)[0])

    def words(self, spikes: Spikes) -> Sums:
        maps = _convolved(spikes.astype(bool).astype(jnp.float32), self.pieces, self.geometry)
        return tuple(map(self._on_port, words_of(jnp.unstack(maps))))


def kernel_of(group: Group, digits: Digits, ports: int) -> KernelProduct:
    """The product of a convolutional group, for exact sums if it has digits."""
    assert group.geometry is not None
    port = group.rows.target[0] // np.int32(group.n_post)
    pieces = jnp.stack(pieces_of(digits)) if digits else None
    return KernelProduct(group.weight, pieces, port, ports, group.geometry)
