"""The most input that a neuron can get in one step, which sets the scale of the integer sums."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float32

from vessel.arrays.blocks import blocks
from vessel.exact.sums import exponent_above, power_of_two
from vessel.plasticity.base import LongTermRule
from vessel.synapses.group import SynapseGroup
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.rows import count_each
from vessel.synapses.share import Share, among

Group = SynapseGroup | HyperedgeGroup


def _summed(xp: Any, keys: Any, size: int, amounts: Any) -> Any:
    amounts = xp.broadcast_to(amounts, keys.shape)
    return count_each(keys, size, amounts) if xp is np else jax.ops.segment_sum(amounts, keys, size)


def _largest(value: Any, share: Share | None) -> Any:
    return value if share is None else among(share, value).max()


def _group_worst_case(xp: Any, group: Group, share: Share | None) -> Float32[ArrayLike, ""]:
    sizes = group.largest_weights(xp) if isinstance(group, SynapseGroup) else abs(group.weight)
    sizes = sizes if xp is np else jax.lax.stop_gradient(sizes)
    # Sizes are rounded up to whole units, so that their sums don't depend on the order.
    exponent = exponent_above(xp, _largest(xp.max(sizes, initial=0), share)) - min(
        30 - group.fan_in.bit_length(), 16
    )

    def units(values: Any) -> Any:
        return xp.ceil(values * power_of_two(xp, -exponent)).astype(np.int32)

    if isinstance(group, HyperedgeGroup):
        edge = group.fan_out.sources() if xp is np else group.fan_out.row_of_each()
        each = (units(sizes) * _summed(xp, group.rows.target, len(sizes), 1))[edge]
        totals = _summed(xp, group.fan_out.target % group.n_post, group.n_post, each)
    else:
        totals = xp.zeros(group.n_post, np.int32)
        for part in blocks(len(group)) if xp is np else [slice(None)]:
            each = units(sizes[part] if sizes.ndim else sizes)
            totals += _summed(xp, group.rows.target[part] % group.n_post, group.n_post, each)
    return _largest(totals.max(), share).astype(np.float32) * power_of_two(xp, exponent)


def worst_case(
    xp: Any, groups: Sequence[Group], share: Share | None = None
) -> Float32[ArrayLike, ""]:
    """A bound on the summed size of all that one neuron can get from `groups` in a step."""
    total: Any = jnp.float32(0) if xp is jnp else np.float32(0)
    for group in groups:
        total = total + _group_worst_case(xp, group, share)
    return total


def smallest_weight(groups: Sequence[Group], share: Share | None = None) -> float:
    """The least size of a weight that isn't zero.

    A learning weight counts as its bound or, where that is far off, as 16 times the mean weight.
    """
    least = np.inf
    for group in groups:
        sizes = abs(group.weight)
        if isinstance(group, SynapseGroup) and isinstance(group.plasticity, LongTermRule):
            # A sum of whole numbers, so that no library's order of adding decides a bit.
            unit = float(_largest(sizes.max(initial=0), share)) / 2**16
            units = np.ceil(sizes / unit).astype(np.int32).sum() if unit else 0
            total, count = (
                among(share, np.array([units, sizes.size])).reshape(-1, 2).sum(0).tolist()
            )
            mean = unit * total / count if unit else 0
            sizes = np.minimum(group.largest_weights(np), 16 * mean or np.inf)
        least = min(least, np.min(sizes, where=sizes > 0, initial=np.inf))
    return float(among(share, float(least)).min())
