"""Losses of one trial, and a regulariser of its rates."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Float32, Int

from vessel.arrays.plain import require_plain
from vessel.errors import InputError
from vessel.validation.arguments import number

Loss = Float32[Array, ""]


def _difference(actual: ArrayLike, target: ArrayLike) -> Float32[Array, "..."]:
    require_plain(actual, "the actual value")
    require_plain(target, "the target")
    actual, target = (jnp.asarray(each).astype(jnp.float32) for each in (actual, target))
    if target.shape not in ((), actual.shape):
        raise InputError(f"the target has the shape {target.shape}, and not {actual.shape}")
    return actual - target


def cross_entropy(scores: Float[Array, " classes"], label: Int[ArrayLike, ""]) -> Loss:
    """The softmax cross-entropy of scores such as spike counts, or a readout's peak voltages.

    It is NaN for a label that is no class, which stops `fit`.
    """
    if jnp.ndim(scores) != 1 or jnp.ndim(label):
        raise InputError(
            f"cross_entropy needs a score for each class and one label, but got the shapes "
            f"{jnp.shape(scores)} and {jnp.shape(label)}; reduce over time first, as by max(axis=0)"
        )
    chosen = jnp.arange(len(scores), dtype=jnp.float32) == jnp.asarray(label).astype(jnp.float32)
    return jnp.where(chosen.any(), -jnp.sum(jax.nn.log_softmax(scores), where=chosen), jnp.nan)


def squared_error(actual: Float[Array, "*shape"], target: Float[ArrayLike, "*shape"]) -> Loss:
    """The mean squared difference of counts, rates or voltages from a target of the same shape."""
    return jnp.mean(_difference(actual, target) ** 2)


def van_rossum(
    spikes: Float[Array, "steps neurons"],
    target: Float[ArrayLike, "steps neurons"],
    *,
    tau: float,
    dt: float,
) -> Loss:
    """The squared van Rossum distance between two rasters, averaged over the neurons.

    Each spike leaves a trace that decays with `tau` ms, and the squared difference of the traces
    is integrated to infinity. A lone spike too many or too few costs 1/2.
    """
    if min(number(tau, "tau"), number(dt, "dt")) <= 0:
        raise InputError(f"tau and dt must be positive, but are {tau} and {dt}")
    difference, decay = _difference(spikes, target), math.exp(-dt / tau)
    last, traces = jax.lax.scan(
        lambda trace, new: (trace * decay + new, trace), jnp.zeros_like(difference[0]), difference
    )
    return jnp.mean(-math.expm1(-2 * dt / tau) * (traces**2).sum(axis=0) + last**2) / 2


def rate_penalty(
    rates: Float[Array, " neurons"], *, low: float = 0.0, high: float = math.inf
) -> Loss:
    """The mean squared distance of the rates from the band between `low` and `high` Hz."""
    require_plain((low, high), "the band of rates")
    if not low <= high:
        raise InputError(f"low ({low}) is above high ({high})")
    return jnp.mean((jax.nn.relu(low - rates) + jax.nn.relu(rates - high)) ** 2)
