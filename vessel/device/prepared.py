"""A network with everything computed that stays the same from step to step."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int32

from vessel.device.delivery.events import RowSearch, row_of_each, search_for
from vessel.device.delivery.matrix import Matrix, matrix_of, suits_matrix
from vessel.dynamics.neuron import PreparedPopulation, Surrogate, coefficients_of
from vessel.errors import InputError, unknown
from vessel.exact.evaluate import is_traced
from vessel.exact.sums import Scale
from vessel.network.constants import prepare_population, scale_of
from vessel.network.copies import normalised, with_current_equations, with_enough_words
from vessel.network.network import Network
from vessel.synapses.base import Group
from vessel.synapses.rows import Rows, offsets_of, stable_order
from vessel.validation.fork import require_usable_jax

DELIVERIES = ("auto", "events", "dense")
PLATFORMS = ("cpu", "gpu", "tpu")
# Up to here, visiting every synapse is as quick as finding the rows that fired, but for static
# synapses on a CPU.
_FEW_SYNAPSES = 1024
# A ring may have this many entries, or one for each synapse as far as 32-bit indices allow.
_SMALL_RING, _LARGEST_RING = 2**22, 2**30


class Columns(eqx.Module):
    """The synapses in the order of their target neurons, which are the rows of `search`."""

    search: RowSearch
    synapse: Int32[Any, " synapses"]


class RingLayout(NamedTuple):
    """A group with one row for each source, and each synapse's place in a ring of future input."""

    search: RowSearch
    place: Int32[Any, " synapses"]


class Layout(eqx.Module):
    """What delivering a group's spikes needs beside the group. Each part is None where unused."""

    digits: tuple[Int32[Any, "*synapses"], ...] | None
    dopamine: Any = None
    arriving: RowSearch | None = None
    """None if every step visits every synapse, by `row_of_each` or by `matrix`."""
    columns: Columns | None = None
    row_of_each: Int32[Any, " synapses"] | None = None
    matrix: Matrix | None = None
    ring: RingLayout | None = None


class Choices(NamedTuple):
    """What a network is prepared for. An engine takes no gradient, and may keep rings."""

    delivery: str
    on_cpu: bool
    smooth: bool = False
    for_engine: bool = False


class Prepared(eqx.Module):
    """What `prepare` returns. `step` and `run` take it in place of a network."""

    network: Network
    neurons: dict[str, PreparedPopulation]
    scales: dict[str, Scale]
    layouts: dict[str, Layout]
    choices: Choices = eqx.field(static=True)


def _by_target(group: Group) -> tuple[Int32[Any, " neurons+1"], Int32[Any, " synapses"]]:
    post = group.rows.target % np.int32(group.n_post)
    if isinstance(post, np.ndarray):
        order = stable_order(post)
        everything = np.arange(len(post), dtype=np.int32)
        return offsets_of(post, group.n_post), everything if order is None else order
    counts = jnp.zeros(group.n_post + 1, jnp.int32).at[post + 1].add(1)
    return jnp.cumsum(counts), jnp.argsort(post).astype(jnp.int32)


def _is_dense(group: Group, choices: Choices) -> bool:
    plastic, few = group.plasticity is not None, len(group.rows) <= _FEW_SYNAPSES
    return (
        choices.delivery == "dense"
        or (choices.delivery == "auto" and few and (plastic or not choices.on_cpu))
        or not len(group.rows)
        or group.fan_out is not None
        # A loop over events has no reverse mode, and a plastic synapse's state needs one.
        or (choices.smooth and plastic)
    )


def n_targets(network: Network, name: str) -> int:
    """The ports of all of a population's neurons."""
    return len(network.populations[name].model.ports) * network.populations[name].size


def _ring_layout(rows: Rows, targets: int, search: Callable[..., RowSearch]) -> RingLayout | None:
    length = targets * (int(rows.delays[-1] - rows.delays[0]) + 1)
    if len(rows.delays) == 1 or length > min(max(len(rows), _SMALL_RING), _LARGEST_RING):
        return None
    place = (rows.delay_steps() - rows.delays[0]) * np.int32(targets) + rows.target
    offsets = np.ascontiguousarray(rows.offsets[:: len(rows.delays)])
    return RingLayout(search(offsets, 1, len(rows), switching=True), place)


def layout_of(network: Network, group: Group, scale: Scale, choices: Choices) -> Layout:
    """How one of a network's groups is delivered."""
    rows, rule, digits, dopamine = group.rows, group.plasticity, None, None
    auto = choices.delivery == "auto"
    if rule is None:
        traced = is_traced((group.weight, scale))
        weight = jax.lax.stop_gradient(group.weight) if traced else np.asarray(group.weight)
        digits = scale.digits(weight, jnp if traced else np)
        if suits_matrix(group) and (choices.delivery == "dense" or (auto and choices.smooth)):
            matrix = matrix_of(group, digits, n_targets(network, group.post))
            return Layout(digits, row_of_each=row_of_each(rows.offsets, len(rows)), matrix=matrix)
    if group.dopamine:
        dopamine = coefficients_of(group.dopamine, np.float32(network.dt))
    if _is_dense(group, choices):
        return Layout(digits, dopamine, row_of_each=row_of_each(rows.offsets, len(rows)))
    search = partial(search_for, dt=network.dt, on_cpu=choices.on_cpu)
    columns = None
    if group.learns:
        offsets, order = _by_target(group)
        columns = Columns(search(offsets, 1, len(rows), switching=False), order)
    arriving = search(rows.offsets, len(rows.delays), len(rows), switching=auto)
    if rule is None and choices.for_engine:
        ring = _ring_layout(rows, n_targets(network, group.post), search)
        return Layout(digits, arriving=arriving, ring=ring)
    return Layout(digits, dopamine, arriving, columns)


def prepare(
    network: Network,
    *,
    delivery: str = "auto",
    surrogate: Surrogate | None = None,
    platform: str | None = None,
) -> Prepared:
    """Compute a network's coefficients and integer weights once, ahead of a loop over `step`.

    `delivery` is `"events"` to visit only the rows that fired, `"dense"` to visit every synapse,
    or `"auto"` to follow the activity. The loops are shaped for `platform`, which is JAX's default
    unless given. Neither changes a bit. `surrogate` maps a neuron's margin to 1 where that is not
    negative and to 0 elsewhere, with a derivative of its own; gradients then pass through spikes.
    """
    if network.share is not None:
        raise InputError("the network holds only one process's share, which needs a Simulation")
    if delivery not in DELIVERIES:
        raise unknown("delivery", delivery, DELIVERIES)
    if platform is not None and platform not in PLATFORMS:
        raise unknown("platform", platform, PLATFORMS)
    require_usable_jax()
    if not is_traced(network):
        network = with_enough_words(normalised(network))
    network = with_current_equations(network)
    on_cpu = (platform or jax.default_backend()) == "cpu"
    return prepared_by(network, Choices(delivery, on_cpu, surrogate is not None), surrogate)


def engine_choices() -> Choices:
    """The choices for a simulation."""
    return Choices("auto", jax.default_backend() == "cpu", for_engine=True)


def prepared_by(network: Network, choices: Choices, surrogate: Surrogate | None = None) -> Prepared:
    """`prepare`, once its arguments have been checked."""
    neurons = {name: prepare_population(network, name, surrogate) for name in network.names}
    scales = {name: scale_of(network, name) for name in network.names}
    layouts = {
        name: layout_of(network, group, scales[group.post], choices)
        for name, group in network.synapses.items()
    }
    return Prepared(network, neurons, scales, layouts, choices)
