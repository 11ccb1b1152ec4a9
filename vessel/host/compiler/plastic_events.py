"""The events of `dynamics.synapse` as a kernel needs them: a record, and words for the driver."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vessel.dynamics import synapse
from vessel.dynamics.synapse import Context
from vessel.exact.sums import Scale


def on_pre(rule: Any, record: Any, context: Context, scale: Scale) -> Any:
    """The record, and the digits of the weight that it delivers."""
    record, weight = synapse.on_pre(rule, record, context)
    return record, scale.digits(weight)


def on_both(rule: Any, record: Any, context: Context, scale: Scale, latest: tuple) -> Any:
    """`on_post` for up to two of the target's latest spikes, and then `on_pre`.

    A synapse is skipped if it lacks a third spike, or if `on_post` may have made it infinite,
    which `on_pre` could hide. The word after the digits says so.
    """

    def where(condition: Any, yes: Any, no: Any) -> Any:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)

    (size, *steps), new, total = latest, record, 0.0
    lacks = [
        (size.astype(np.int32) > level) & ((step - record.last_update).astype(np.int32) >= 0)
        for level, step in enumerate(steps)
    ]
    for level in (1, 0):
        new = where(
            lacks[level], synapse.on_post(rule, new, context._replace(now=steps[level])), new
        )
        total = sum((leaf for leaf in jax.tree.leaves(new) if leaf.dtype == np.float32), total)
    is_skipped = lacks[2] | (total - total != 0)
    new, digits = on_pre(rule, new, context, scale)
    return where(is_skipped, record, new), (
        *(jnp.where(is_skipped, 0, digit) for digit in digits),
        is_skipped.astype(np.int32),
    )


def _without_result(event: Callable) -> Callable:
    return lambda *arguments: (event(*arguments), ())


on_post, on_update = map(_without_result, (synapse.on_post, synapse.on_update))
on_normalise = _without_result(synapse.on_normalise)


def _as_word(value: Any) -> Any:
    return None if value is None else jax.lax.bitcast_convert_type(value, np.int32)


def on_step(rule: Any, record: Any, context: Context) -> Any:
    """The record, and the bits of any continuous output."""
    record, output = synapse.on_step(rule, record, context)
    return record, _as_word(output)


def weight_size(rule: Any, record: Any, context: Context) -> Any:
    """The same record, and the bits of what it adds to a normalised sum."""
    return record, _as_word(synapse.weight_size(rule, record, context))
