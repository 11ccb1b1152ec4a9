"""The most input that a neuron can get in one step, which sets the scale of the integer sums."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float32

from vessel.arrays.blocks import from_blocks
from vessel.exact.sums import exponent_above, power_of_two
from vessel.synapses.base import Group, largest_size
from vessel.synapses.share import Share, gather_all


def _largest(value: Any, share: Share | None) -> Any:
    return value if share is None else gather_all(share, value).max()


def _group_worst_case(xp: Any, group: Group, share: Share | None) -> Float32[ArrayLike, ""]:
    weights = group.extreme_weights(xp)
    weights = np.asarray(weights) if xp is np else jax.lax.stop_gradient(weights)
    largest = largest_size(weights) if xp is np else xp.max(abs(weights), initial=0)
    # Sizes are rounded up to whole units, so that their sums don't depend on the order.
    exponent = exponent_above(xp, _largest(largest, share))
    exponent -= min(30 - group.fan_in.bit_length(), 16)
    scale = power_of_two(xp, -exponent)

    def in_units(some: Any) -> Any:
        return xp.ceil(abs(some) * scale).astype(np.int32)

    if xp is np and weights.ndim:
        units = from_blocks(lambda part: in_units(weights[part]), len(weights), np.int32)
    else:
        units = in_units(weights)
    totals = group.total_by_target(xp, units)
    return _largest(totals.max(), share).astype(np.float32) * power_of_two(xp, exponent)


def worst_case(
    xp: Any, groups: Sequence[Group], share: Share | None = None
) -> Float32[ArrayLike, ""]:
    """A bound on the summed size of all that one neuron can get from `groups` in a step."""
    total: Any = jnp.float32(0) if xp is jnp else np.float32(0)
    for group in groups:
        total = total + _group_worst_case(xp, group, share)
    return total
