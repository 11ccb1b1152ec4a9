"""A network with everything computed that stays the same from step to step."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int32

from vessel.device.matrix import Matrix, matrix_of, suits_matrix
from vessel.dynamics.neuron import Neurons, Surrogate, coefficients_of, ready_neurons
from vessel.dynamics.scale import scale_of
from vessel.errors import unknown
from vessel.exact.evaluate import is_traced
from vessel.exact.sums import Scale
from vessel.network import Network
from vessel.plasticity.base import LongTermRule, ModulatedRule
from vessel.synapses.hyperedges import HyperedgeGroup
from vessel.synapses.rows import offsets_of, stable_order
from vessel.synapses.worst_case import Group

DELIVERIES = ("auto", "events", "dense")
# Up to here, visiting every synapse takes less time than finding the rows that fired.
_FEW_SYNAPSES = 1024


class Columns(eqx.Module):
    """The synapses onto neuron `i` are `synapse[offsets[i]:offsets[i + 1]]`."""

    offsets: Int32[Any, " neurons+1"]
    synapse: Int32[Any, " synapses"]


class Layout(eqx.Module):
    """What delivering a group's spikes needs beside the group. Each part is None where unused."""

    digits: tuple[Int32[Any, "*synapses"], ...] | None
    row_of_each: Int32[Any, " synapses"] | None
    columns: Columns | None
    dopamine: Any
    matrix: Matrix | None = None

    @property
    def is_dense(self) -> bool:
        """Whether a step visits every synapse, and not only the rows that fired."""
        return self.row_of_each is not None


class Prepared(eqx.Module):
    """What `prepare` returns. `step` and `run` take it in place of a network."""

    network: Network
    neurons: dict[str, Neurons]
    scales: dict[str, Scale]
    layouts: dict[str, Layout]


def _columns(group: Group) -> Columns:
    post = group.rows.target % np.int32(group.n_post)
    if isinstance(post, np.ndarray):
        order = stable_order(post)
        everything = np.arange(len(post), dtype=np.int32)
        return Columns(offsets_of(post, group.n_post), everything if order is None else order)
    counts = jnp.zeros(group.n_post + 1, jnp.int32).at[post + 1].add(1)
    return Columns(jnp.cumsum(counts), jnp.argsort(post).astype(jnp.int32))


def _layout(network: Network, group: Group, scale: Scale, delivery: str, smooth: bool) -> Layout:
    rule, digits, dopamine, dt = group.plasticity, None, None, network.dt
    if rule is None:
        traced = is_traced((group.weight, scale))
        weight = jax.lax.stop_gradient(group.weight) if traced else np.asarray(group.weight)
        digits = scale.digits(weight, jnp if traced else np)
        if suits_matrix(group) and (delivery == "dense" or (delivery == "auto" and smooth)):
            targets = len(network.populations[group.post].model.ports) * group.n_post
            matrix = matrix_of(group, digits, targets)
            return Layout(digits, group.rows.row_of_each(), None, None, matrix)
    if isinstance(rule, ModulatedRule):
        dopamine = coefficients_of(rule.dopamine, np.float32(dt))
    dense = (
        delivery == "dense"
        or (delivery == "auto" and len(group.rows) <= _FEW_SYNAPSES)
        or not len(group.rows)
        or isinstance(group, HyperedgeGroup)
        # A loop over events has no reverse mode, and a plastic synapse's state needs one.
        or (smooth and rule is not None)
    )
    columns = _columns(group) if isinstance(rule, LongTermRule) and not dense else None
    return Layout(digits, group.rows.row_of_each() if dense else None, columns, dopamine)


def prepare(
    network: Network, *, delivery: str = "auto", surrogate: Surrogate | None = None
) -> Prepared:
    """Compute a network's coefficients and integer weights once, ahead of a loop over `step`.

    `delivery` is `"events"` to visit only the rows that fired, `"dense"` to visit every synapse,
    or `"auto"`. It changes no bit. `surrogate` maps a neuron's margin to 1 where that is not
    negative and to 0 elsewhere, with a derivative of its own; gradients then pass through spikes.
    """
    if delivery not in DELIVERIES:
        raise unknown("delivery", delivery, DELIVERIES)
    neurons = {name: ready_neurons(network, name, surrogate) for name in network.names}
    scales = {name: scale_of(network, name) for name in network.names}
    layouts = {
        name: _layout(network, group, scales[group.post], delivery, surrogate is not None)
        for name, group in network.synapses.items()
    }
    return Prepared(network, neurons, scales, layouts)
