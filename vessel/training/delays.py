"""Synaptic delays that are learned by gradient, and are whole steps in every trial.

A trial runs a copy of each synapse for each delay that it may have. Only the copy at its present
delay has a weight, so the spikes are those of the ordinary network. The gradients of the other
copies say whether an earlier or a later arrival would lower the loss.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32

from vessel.arrays.sorting import take
from vessel.errors import InputError, located
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.synapses.group import SynapseGroup
from vessel.synapses.rows import Rows, arrange
from vessel.validation.arguments import number, require, whole_steps
from vessel.validation.limits import MAX_SYNAPSES, require_at_most, require_memory
from vessel.values.parameters import replaced

_BYTES_PER_COPY = 60


def _extra_steps(xp: Any, relative: Float32[Any, " synapses"], longest: int) -> Any:
    """Each delay less one step, rounded alike by NumPy and by JAX."""
    return xp.rint(xp.clip(relative, 0, 1) * np.float32(longest - 1)).astype(np.int32)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _chosen(
    longest: int, width: float, relative: Float32[Array, " synapses"]
) -> Float32[Array, "delays synapses"]:
    """1 at each synapse's delay and 0 elsewhere, with the derivative of a Gaussian there."""
    return jax.nn.one_hot(_extra_steps(jnp, relative, longest), longest, axis=0, dtype=jnp.float32)


@_chosen.defjvp
def _chosen_slope(longest: int, width: float, values: tuple, tangents: tuple) -> tuple[Any, Any]:
    # A Gaussian that is centred between two steps, or scaled to a sum of 1 where an end cuts it
    # off, would pull a useful synapse back to its step, and hold it at that end.
    present = _extra_steps(jnp, values[0], longest)
    x = (jnp.arange(longest, dtype=jnp.int32)[:, None] - present[None]).astype(jnp.float32) / width
    slope = x * jnp.exp(-(x**2) / 2) * ((longest - 1) / (width**2 * math.sqrt(2 * math.pi)))
    return _chosen(longest, width, *values), slope * tangents[0][None]


def _rows(
    network: Network, name: str, synapses: Int32[np.ndarray, " n"], steps: Int32[np.ndarray, " n"]
) -> tuple[Rows, Int32[np.ndarray, " n"] | None]:
    """The rows of a group's `synapses` at other delays, and the order that they have there."""
    group = network.synapses[name]
    sources, targets = (each[synapses] for each in group.pairs())
    n_sources, delays = network.populations[group.pre].size, to_ms(steps, network.dt)
    rows, order = arrange(sources, targets, delays, n_sources, network.dt)
    with_ports = take(np.asarray(group.rows.target)[synapses], order)
    return Rows(rows.offsets, with_ports, rows.delays), None if order is None else order.astype(
        np.int32
    )


class _Copies(eqx.Module):
    """A group's synapses at every delay. `order` takes a flat `delays x synapses` into `rows`."""

    rows: Rows
    order: Int32[Any, " delays*synapses"]
    longest: int = eqx.field(static=True)
    width: float = eqx.field(static=True)


def _copies(network: Network, name: str, longest_ms: float, width_ms: float | None) -> _Copies:
    group, dt = network.synapses[name], network.dt
    is_static = isinstance(group, SynapseGroup) and group.plasticity is None
    if not (is_static and group.carries_spikes and len(group) and group.geometry is None):
        raise InputError(
            "only the delays of static Synapses between spiking neurons can be learned, and it "
            "is plastic, empty, a convolution or carries no spikes; leave it out"
        )
    longest = whole_steps(longest_ms, dt, "the longest delay", least=2)
    if (built := int(group.rows.delays[-1])) > longest:
        raise InputError(
            f"it has a delay of {to_ms(built, dt):g} ms, above the longest of {longest_ms:g} ms; "
            "raise the longest, or build it with shorter delays"
        )
    count = len(group) * longest
    require_at_most(count, MAX_SYNAPSES, "pairs of a synapse and a delay", _BYTES_PER_COPY)
    require_memory(count * _BYTES_PER_COPY, f"{len(group):,} synapses at {longest:,} delays")
    steps, synapses = np.divmod(np.arange(count, dtype=np.int32), np.int32(len(group)))
    rows, order = _rows(network, name, synapses, steps + 1)
    width = max(longest / 8, 1.0) if width_ms is None else width_ms / dt
    return _Copies(
        rows, np.arange(count, dtype=np.int32) if order is None else order, longest, width
    )


def _with_groups(
    network: Network, groups: Mapping[str, Any], longest: Mapping[str, int]
) -> Network:
    """The network with other groups, and a spike history that holds each group's longest delay."""
    needed = dict.fromkeys(network.names, 1)
    for name, steps in longest.items():
        source = network.synapses[name].pre
        needed[source] = max(needed[source], steps)
    depths = tuple(2 ** (steps - 1).bit_length() for steps in needed.values())
    synapses = type(network.synapses)({**network.synapses, **groups})
    return replaced(network, synapses=synapses, depths=depths)


class LearnedDelays(eqx.Module):
    """A network in which the delays of some synapse groups are parameters for training.

    Give it to `fit` and to `unroll` in place of the network. Each synapse has its own delay, which
    starts at the one that it was built with. A trial uses the delays rounded to whole steps, so it
    has exactly the spikes of the ordinary network that `to_network` returns.

    Args:
        network: The network at the start of training.
        longest: For each group whose delays are learned, the longest that they may become, in ms.
            The shortest is one step. Time and memory grow in proportion to it.
        width: How far from a delay its gradient looks, in ms: the standard deviation of a
            Gaussian. Default: an eighth of `longest`, and at least one step.

    Attributes:
        base: The network with the present weights and parameters, but the delays of the start.
        relative_delays: For each group, its delays from 0 (one step) to 1 (the longest), in the
            order of `base.edges`. The optimizer's steps are in this unit.

    Example:
        >>> cells = {"cells": vessel.Population(vessel.LIF(), 2)}
        >>> loop = vessel.Synapses("cells", "cells", vessel.AllToAll(), weight=1.0, delay=3.0)
        >>> network = vessel.Network(cells, {"loop": loop}, dt=1.0)
        >>> model = vessel.training.LearnedDelays(network, {"loop": 10.0})
        >>> model.to_network().edges("loop")["delay"].max().item()
        3.0
    """

    base: Network
    relative_delays: dict[str, Float32[Any, " synapses"]]
    _copies: dict[str, _Copies]
    _longest: tuple[tuple[str, int], ...] = eqx.field(static=True)

    def __init__(
        self, network: Network, longest: Mapping[str, float], *, width: float | None = None
    ) -> None:
        if not isinstance(network, Network) or network.share is not None:
            raise InputError("LearnedDelays needs a whole Network, such as model.to_network()")
        if not isinstance(longest, Mapping) or not longest:
            raise InputError('longest must give groups their longest delay, as in {"feed": 20.0}')
        if width is not None:
            width = number(width, "width")
            require(width >= network.dt / 2, "width", width, "at least half a step")
        self.base, self.relative_delays, self._copies = network, {}, {}
        steps = {
            name: int(group.rows.delays[-1])
            for name, group in network.synapses.items()
            if group.carries_spikes
        }
        for name, limit in longest.items():
            rows = network.group(name).rows
            with located(f"synapses.{name}"):
                self._copies[name] = _copies(network, name, limit, width)
            steps[name] = self._copies[name].longest
            self.relative_delays[name] = np.float32((rows.delay_steps() - 1) / (steps[name] - 1))
        self._longest = tuple(sorted(steps.items()))

    def expanded(self) -> Network:
        """The network with a copy of each synapse for each delay, which carries the gradient.

        `unroll` calls this. Call it yourself for the functions of `vessel.device`.
        """
        groups = {}
        for name, copies in self._copies.items():
            group = self.base.synapses[name]
            chosen = _chosen(copies.longest, copies.width, jnp.asarray(self.relative_delays[name]))
            weights = chosen * jnp.reshape(group.weight, (1, -1))
            # `fan_in` stays as it is. It sets the rounding of the sums, and the zeros add nothing.
            groups[name] = replaced(group, rows=copies.rows, weight=weights.ravel()[copies.order])
        return _with_groups(self.base, groups, dict(self._longest))

    def to_network(self) -> Network:
        """The ordinary network with the present weights and delays, for any engine.

        Synapses are kept in the order of their delays, so `edges` lists them in a new order.
        """
        base, groups, longest = self.base.checked(), {}, dict(self._longest)
        for name, copies in self._copies.items():
            group, relative = base.synapses[name], np.asarray(self.relative_delays[name])
            require(np.isfinite(relative), f"relative_delays[{name!r}]", relative, "finite")
            steps = _extra_steps(np, relative.astype(np.float32), copies.longest) + 1
            rows, order = _rows(base, name, np.arange(len(group), dtype=np.int32), steps)
            groups[name] = replaced(group, rows=rows, weight=take(np.asarray(group.weight), order))
            longest[name] = int(rows.delays[-1])
        return _with_groups(base, groups, longest).checked()

    def __repr__(self) -> str:
        limits = (
            f"{name} up to {to_ms(copies.longest, self.base.dt):g} ms"
            for name, copies in self._copies.items()
        )
        return f"LearnedDelays of {', '.join(limits)}, in a {self.base!r}"
