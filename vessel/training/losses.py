"""Losses of one trial, its accuracy, and a regulariser of its rates."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Float32, Int

from vessel.arrays.plain import require_plain
from vessel.errors import InputError
from vessel.training.loss_statistics import note_scores
from vessel.validation.arguments import number

Loss = Float32[Array, ""]


def _difference(actual: ArrayLike, target: ArrayLike) -> Float32[Array, "..."]:
    require_plain(actual, "the actual value")
    require_plain(target, "the target")
    actual, target = (jnp.asarray(each).astype(jnp.float32) for each in (actual, target))
    if target.shape not in ((), actual.shape):
        raise InputError(
            f"the target has the shape {target.shape}, and not {actual.shape}; "
            "give it that shape, or one number"
        )
    return actual - target


def _one_hot(
    caller: str, scores: Float[Array, " classes"], label: Int[ArrayLike, ""]
) -> Bool[Array, " classes"]:
    if jnp.ndim(scores) != 1 or jnp.ndim(label):
        remedy = "take the mean over time first"
        if jnp.ndim(scores) == 1:
            remedy = "give the class's number: label.argmax() if it is one-hot, or else label[0]"
        raise InputError(
            f"{caller} needs a score for each class and one label, but got the shapes "
            f"{jnp.shape(scores)} and {jnp.shape(label)}; {remedy}"
        )
    return jnp.arange(len(scores), dtype=jnp.float32) == jnp.asarray(label).astype(jnp.float32)


def cross_entropy(scores: Float[Array, " classes"], label: Int[ArrayLike, ""]) -> Loss:
    """The softmax cross-entropy of scores such as spike counts, or a readout's mean voltages.

    It is NaN for a label that is no class, which stops `fit`.

    Args:
        scores: One example's score for each class.
        label: Its class, from 0.
    """
    chosen = _one_hot("cross_entropy", scores, label)
    note_scores(scores)
    return jnp.where(chosen.any(), -jnp.sum(jax.nn.log_softmax(scores), where=chosen), jnp.nan)


def accuracy(scores: Float[Array, " classes"], label: Int[ArrayLike, ""]) -> Float32[Array, ""]:
    """1 if the label's score is the highest and otherwise 0, as a metric for `fit`.

    Where k classes share the highest score and the label is one of them, it is 1 / k. So a silent
    network scores as chance does.

    Args:
        scores: One example's score for each class, such as spike counts or mean voltages.
        label: Its class, from 0.
    """
    is_label, is_best = _one_hot("accuracy", scores, label), scores == jnp.max(scores)
    return jnp.sum(is_label & is_best, dtype=jnp.float32) / jnp.sum(is_best, dtype=jnp.float32)


def squared_error(actual: Float[Array, "*shape"], target: Float[ArrayLike, "*shape"]) -> Loss:
    """The mean squared difference of counts, rates or voltages from a target.

    Args:
        actual: The values that a trial gave.
        target: Values of the same shape and unit, or one number.
    """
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

    Args:
        spikes: A raster, with a row for each step and a column for each neuron.
        target: The wanted raster, of the same shape.
        tau: The time constant of the traces in ms.
        dt: The time step in ms.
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
    """The mean squared distance of the rates from the band between `low` and `high` Hz.

    Args:
        rates: Each neuron's firing rate in Hz, as in `Trial.rates`.
        low: The lowest rate that costs nothing, in Hz. Default: 0.
        high: The highest rate that costs nothing, in Hz. Default: no limit.
    """
    require_plain((low, high), "the band of rates")
    if not low <= high:
        raise InputError(f"low ({low}) is above high ({high}); swap them")
    return jnp.mean((jax.nn.relu(low - rates) + jax.nn.relu(rates - high)) ** 2)
