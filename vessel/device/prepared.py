"""A network with everything computed that stays the same from step to step."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int32

from vessel.device.delivery.convolution import kernel_of
from vessel.device.delivery.events import FEW_SYNAPSES, RowSearch, row_of_each, search_for
from vessel.device.delivery.matrix import matrix_of, suits_matrix
from vessel.device.delivery.merged import Merged, merge
from vessel.device.delivery.product import MOST_FAN_IN, Digits, Product
from vessel.dynamics.coupling import ByTarget, Link, by_target, link_onto
from vessel.dynamics.neuron import PreparedPopulation, Surrogate, coefficients_of
from vessel.dynamics.synapse import Reads
from vessel.errors import InputError, unknown
from vessel.exact.evaluate import is_traced
from vessel.exact.random import stream_words
from vessel.exact.sums import Scale
from vessel.network.constants import continuous_inputs, port_count, prepare_population, scale_of
from vessel.network.copies import with_32_bit_arrays, with_current_equations, with_enough_words
from vessel.network.network import Network
from vessel.network.state import State, initial_state, with_floats
from vessel.neurons.base import IntegerInput
from vessel.synapses.base import Group
from vessel.synapses.coupling import CouplingGroup
from vessel.synapses.rows import Rows
from vessel.validation.fork import require_usable_jax
from vessel.values.parameters import replaced

DELIVERIES = ("auto", "events", "dense")
PLATFORMS = ("cpu", "gpu", "tpu")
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
    """None if the group is merged, or all its synapses are visited by `row_of_each` or `matrix`."""
    columns: Columns | None = None
    row_of_each: Int32[Any, " synapses"] | None = None
    matrix: Product | None = None
    ring: RingLayout | None = None
    reads: Reads = Reads()
    """Each synapse's source and position, and the random stream, for a rule that reads them."""
    by_target: ByTarget | None = None
    """For a rule whose synapses give to a sum of floats."""


class Choices(NamedTuple):
    """What a network is prepared for. An engine takes no gradient, and on a CPU keeps rings."""

    delivery: str
    on_cpu: bool
    smooth: bool = False
    for_engine: bool = False
    exact: bool = True
    """If not, static groups are summed as floats, and XLA rounds a model as it chooses."""
    graded: tuple[str, ...] = ()
    """The populations whose spikes may have other sizes than 1."""


class Prepared(eqx.Module):
    """What `prepare` returns. `step` and `run` take it in place of a network."""

    network: Network
    neurons: dict[str, PreparedPopulation]
    scales: dict[str, Scale]
    layouts: dict[str, Layout]
    choices: Choices = eqx.field(static=True)
    links: dict[str, dict[str, Link]] = eqx.field(default_factory=dict)
    """For each population, what each of its couplings gives it."""
    merged: tuple[Merged, ...] = ()
    """On an accelerator, the static groups that are delivered by events."""

    def __repr__(self) -> str:
        return f"Prepared {self.network!r}"

    def initial_state(self, *, seed: Any = None) -> State:
        """`vessel.initial_state`, of the same types as the states that `step` returns.

        So it can start a `jax.lax.scan` whether or not there is a surrogate.

        Args:
            seed: The seed of the noise. Default: the network's.
        """
        return with_float_spikes(self, initial_state(self.network, seed=seed))


def with_float_spikes(prepared: Prepared, state: State) -> State:
    """The state with its recent spikes as floats if there is a surrogate, to carry its gradient."""
    smooth = [name for name, each in prepared.neurons.items() if each.surrogate is not None]
    return with_floats(prepared.network, state, smooth)


def _is_dense(group: Group, choices: Choices) -> bool:
    plastic, few = group.plasticity is not None, len(group.rows) <= FEW_SYNAPSES
    return (
        choices.delivery == "dense"
        or (choices.delivery == "auto" and few and plastic)
        or not len(group.rows)
        or group.fan_out is not None
        or group.geometry is not None
        or "on_step" in group.events
        # A loop over events has no reverse mode, and a plastic synapse's state needs one.
        or (choices.smooth and plastic)
    )


def n_targets(network: Network, name: str) -> int:
    """The ports of all of a population's neurons."""
    return port_count(network, name) * network.populations[name].size


def target_ranges(network: Network) -> dict[str, range]:
    """Where each population's targets are when those of all lie end to end."""
    ends = np.cumsum([0, *(n_targets(network, name) for name in network.names)]).tolist()
    return dict(zip(network.names, map(range, ends, ends[1:]), strict=True))


def _ring_layout(rows: Rows, targets: int, search: Callable[..., RowSearch]) -> RingLayout | None:
    length = targets * (int(rows.delays[-1] - rows.delays[0]) + 1)
    if len(rows.delays) == 1 or length > min(max(len(rows), _SMALL_RING), _LARGEST_RING):
        return None
    place = (rows.delay_steps() - rows.delays[0]) * np.int32(targets) + rows.target
    offsets = np.ascontiguousarray(rows.offsets[:: len(rows.delays)])
    return RingLayout(search(offsets, 1, len(rows), switching=True), place)


def _product(group: Group, digits: Digits, ports: int, choices: Choices) -> Product | None:
    if group.geometry is not None and group.fan_in <= MOST_FAN_IN:
        return kernel_of(group, digits, ports)
    is_wanted = choices.delivery == "dense" or (choices.delivery == "auto" and choices.smooth)
    if is_wanted and suits_matrix(group):
        return matrix_of(group, digits, ports, choices.on_cpu)
    return None


def _graded_layouts(network: Network, choices: Choices) -> dict[str, Layout]:
    """The products of the groups that pass on the values of a graded source."""
    return {
        name: Layout(None, matrix=product)
        for name, group in network.synapses.items()
        if isinstance(group, CouplingGroup)
        and getattr(network.populations[group.pre].model, "v_is_current", False)
        and (group.transfer.variable, group.transfer.is_difference) == ("v", False)
        and not group.is_one_sum
        and (product := _product(group, (), 1, choices))
    }


def _delivery(network: Network, group: Group, scale: Scale, choices: Choices) -> Layout:
    rows, rule, digits, dopamine = group.rows, group.plasticity, None, None
    auto = choices.delivery == "auto"
    if rule is None:
        traced = is_traced((group.weight, scale))
        weight = jax.lax.stop_gradient(group.weight) if traced else np.asarray(group.weight)
        if choices.exact or isinstance(network.populations[group.post].model, IntegerInput):
            digits = scale.digits(weight, jnp if traced else np)
        if matrix := _product(group, digits or (), port_count(network, group.post), choices):
            return Layout(digits, row_of_each=row_of_each(rows.offsets, len(rows)), matrix=matrix)
    if group.dopamine:
        dopamine = coefficients_of(group.dopamine, np.float32(network.dt))
    if _is_dense(group, choices):
        return Layout(digits, dopamine, row_of_each=row_of_each(rows.offsets, len(rows)))
    if rule is None and not choices.on_cpu:
        return Layout(digits)
    search = partial(search_for, dt=network.dt, on_cpu=choices.on_cpu)
    columns = None
    if "on_post" in group.events:
        offsets, _, order = by_target(rows.target % np.int32(group.n_post), group.n_post)
        columns = Columns(search(offsets, 1, len(rows), switching=False), order)
    arriving = search(rows.offsets, len(rows.delays), len(rows), switching=auto)
    if rule is None and choices.for_engine:
        ring = _ring_layout(rows, n_targets(network, group.post), search)
        return Layout(digits, arriving=arriving, ring=ring)
    return Layout(digits, dopamine, arriving, columns)


def layout_of(
    network: Network, name: str, scale: Scale, choices: Choices, held: Any = None
) -> Layout:
    """How one of a network's groups is delivered.

    For a shard, `held` has its synapses' positions in the whole group. The rest are padding.
    """
    group, reads, order = network.synapses[name], Reads(), None
    rows, count = group.rows, len(group.rows) if held is None else len(held)
    if "pre" in group.reads:
        reads = reads._replace(source=row_of_each(rows.offsets, len(rows)) // len(rows.delays))
    if "random" in group.reads:
        position = np.arange(count) if held is None else np.pad(held, (0, len(rows) - count))
        stream = tuple(stream_words(f"synapses.{name}.rule"))
        reads = reads._replace(stream=stream, position=position.astype(np.uint32))
    if "output" in group.events or group.normalisation:
        target = rows.target % np.int32(group.n_post)
        if held is not None:
            # Padding goes to one more target, which is left out.
            target = np.where(np.arange(len(rows)) < count, target, group.n_post)
        order = by_target(target, group.n_post + 1)
        order = order._replace(offsets=order.offsets[:-1])
    return replaced(_delivery(network, group, scale, choices), reads=reads, by_target=order)


def with_merged(prepared: Prepared) -> Prepared:
    """The prepared network with the groups merged whose layouts hold only their digits."""
    network, layouts = prepared.network, prepared.layouts
    digits = {
        name: layout.digits
        for name, layout in sorted(layouts.items())
        if layout.digits is not None and layout.arriving is None and layout.row_of_each is None
    }
    merged = merge(network, digits, target_ranges(network), prepared.choices.delivery == "auto")
    return replaced(prepared, layouts=layouts | dict.fromkeys(digits, Layout(None)), merged=merged)


def links_of(network: Network) -> dict[str, dict[str, Link]]:
    """For each population, the link of each coupling that reaches it."""
    return {
        name: {
            key: link_onto(group, name, population.size)
            for key, _, _ in continuous_inputs(network, name)
            if isinstance(group := network.synapses[key], CouplingGroup)
        }
        for name, population in network.populations.items()
    }


def prepare(
    network: Network,
    *,
    delivery: str = "auto",
    surrogate: Surrogate | None = None,
    platform: str | None = None,
) -> Prepared:
    """Compute a network's coefficients and integer weights once, ahead of a loop over `step`.

    Args:
        network: The network.
        delivery: `"events"` visits only the synapses of the neurons that fired, `"dense"` visits
            every synapse, and `"auto"` follows the activity. No bit depends on it.
            Default: `"auto"`.
        surrogate: A function such as `training.FastSigmoid()`, which maps a neuron's margin to 1
            where that is not negative and to 0 elsewhere, with a derivative of its own. Gradients
            then pass through spikes. Default: None.
        platform: `"cpu"`, `"gpu"` or `"tpu"`, for which the loops are shaped. No bit depends on
            it. Default: JAX's default backend.
    """
    if delivery not in DELIVERIES:
        raise unknown("delivery", delivery, DELIVERIES)
    if platform is not None and platform not in PLATFORMS:
        raise unknown("platform", platform, PLATFORMS)
    network, on_cpu = ready(network), (platform or jax.default_backend()) == "cpu"
    choices = Choices(delivery, on_cpu, surrogate is not None)
    return prepared_by(network, choices, dict.fromkeys(network.names, surrogate))


def ready(network: Network) -> Network:
    """A user's network with its edits made safe and its equations fixed, for `prepared_by`."""
    if network.share is not None:
        raise InputError(
            "the network holds only one process's share, which needs a Simulation; use one, or "
            "build the whole network"
        )
    require_usable_jax()
    if not is_traced(network):
        network = with_enough_words(with_32_bit_arrays(network))
    return with_current_equations(network)


def engine_choices() -> Choices:
    """The choices for a simulation."""
    return Choices("auto", jax.default_backend() == "cpu", for_engine=True)


def prepared_by(
    network: Network, choices: Choices, surrogates: Mapping[str, Surrogate | None] | None = None
) -> Prepared:
    """`prepare`, once its arguments have been checked, with any surrogate for each population."""
    neurons = {
        name: prepare_population(network, name, (surrogates or {}).get(name))
        for name in network.names
    }
    scales = {name: scale_of(network, name) for name in network.names}
    layouts = {
        name: layout_of(network, name, scales[group.post], choices)
        for name, group in network.synapses.items()
        if group.carries_spikes
    } | _graded_layouts(network, choices)
    return with_merged(Prepared(network, neurons, scales, layouts, choices, links_of(network)))
