"""A whole network: populations, the synapses between them and the inputs to them."""

from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import UInt32
from numpy.typing import ArrayLike

from vessel.errors import InputError, located, unknown
from vessel.exact.clock import from_words, time_step, to_ms, to_words
from vessel.exact.sums import word_bits
from vessel.inputs.base import Input, Stimulus
from vessel.network.checks import check_network
from vessel.network.copies import read_only, weights_for, with_32_bit_arrays, with_enough_words
from vessel.network.plausibility import check_plausibility, warn_of_changed_signs
from vessel.network.precision import words_for
from vessel.neurons.population import BYTES_PER_NEURON, Population
from vessel.plasticity.combined import Combined
from vessel.plasticity.mirrored import Mirrored
from vessel.synapses.base import Group, Projection
from vessel.synapses.graded import from_source
from vessel.synapses.rows import history_bytes
from vessel.synapses.share import Share
from vessel.text import html_summary, html_table, plain
from vessel.validation.arguments import seed_number
from vessel.validation.limits import require_memory
from vessel.values.parameters import replaced

_GIVEN_AS = {
    "Schedule": "SpikeSource",
    "PoissonSignal": "PoissonInput",
    "VaryingPoissonSignal": "PoissonInput",
    "OUSignal": "OUInput",
    "SineSignal": "SineInput",
    "NoiseSignal": "NoiseInput",
    "ConstantSignal": "CurrentInput",
    "TableSignal": "CurrentInput",
}


def _named(parts: Any, table: str, kind: Any, example: str) -> dict[str, Any]:
    if not isinstance(parts, Mapping):
        raise InputError(f"{table} must be a dictionary from names to {example}")
    for name, part in parts.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"a name in {table} must be text, not {name!r}")
        if not isinstance(part, kind):
            hint = f"; merge it into {table} with |" if isinstance(part, Mapping) else ""
            raise InputError(f"{table}.{name} must be {example}, not {type(part).__name__}{hint}")
    return dict(parts)


def _kind(part: Any) -> str:
    """The name that a model, a rule or a signal was given under, before it was built."""
    if isinstance(part, Mirrored):
        return _kind(part.rule)
    if isinstance(part, Combined):
        rules = (part.rule, part.short_term, part.normalisation)
        return " and ".join(_kind(rule) for rule in rules if rule is not None)
    return _GIVEN_AS.get(type(part).__name__, type(part).__name__)


def _group_kind(group: Group) -> str:
    if group.geometry is not None:
        return "Convolution"
    if not group.carries_spikes:
        return "GapJunctions" if group.junction_variable else "Coupling"
    return "" if group.plasticity is None else _kind(group.plasticity)


class Network(eqx.Module):
    """A spiking network: populations, the synapses between them and their inputs.

    Building it draws the connections and the parameters. It is then immutable, and a `Simulation`
    runs it. It is also a JAX pytree of arrays: change a parameter with `equinox.tree_at`, or
    differentiate or batch over any of them.

    Args:
        populations: Each `Population`, by name.
        synapses: Each synapse group, such as `Synapses` or `GapJunctions`, by name. Default: none.
        inputs: Each input, such as `PoissonInput` or `CurrentInput`, by name. Default: none.
        dt: The time step in ms. Default: 0.1.
        seed: The seed of the connections and parameters, and of the noise unless the `Simulation`
            has its own. Default: 0.
        share: What `join_processes` returned, in a simulation on several processes. Only the
            synapses onto this process's neurons are then built. Default: the whole network.

    Example:
        >>> network = vessel.Network(
        ...     {"cells": vessel.Population(vessel.LIF(), 100)},
        ...     {"loop": vessel.Synapses("cells", "cells", vessel.Indegree(10), weight=0.5)},
        ...     {"drive": vessel.PoissonInput("cells", rate=1000, weight=5)},
        ... )
        >>> network.n_synapses
        1000
    """

    populations: dict[str, Population]
    synapses: dict[str, Group]
    inputs: dict[str, Stimulus]
    seed_words: UInt32[Any, "2"]
    dt: float = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    """The populations in the order given, which JAX doesn't keep for a dictionary."""
    depths: tuple[int, ...] = eqx.field(static=True)
    words: tuple[int, ...] = eqx.field(static=True)
    share: Share | None = eqx.field(static=True, default=None)

    # Equinox would walk the whole network at each call of a method, to make that a module too.
    __getattribute__ = object.__getattribute__

    def __init__(
        self,
        populations: Mapping[str, Population],
        synapses: Mapping[str, Projection] | None = None,
        inputs: Mapping[str, Input] | None = None,
        *,
        dt: float = 0.1,
        seed: int = 0,
        share: Share | None = None,
    ) -> None:
        described = _named(populations, "populations", Population, "a Population")
        wiring = _named(synapses or {}, "synapses", Projection, "Synapses")
        drives = _named(inputs or {}, "inputs", Input, "an input such as PoissonInput")
        if not described:
            raise InputError("a network needs at least one population")
        self.seed_words = to_words(seed_number(seed))
        self.dt, self.names = time_step(dt), tuple(described)
        if not isinstance(share, Share | None):
            raise InputError(f"share must be what join_processes returned, not {share!r}")
        self.populations, self.synapses, self.inputs, self.share = described, {}, {}, share
        self._require_room(wiring)
        for name in self.names:
            with located(f"populations.{name}"):
                self.populations[name] = described[name].build(name, self.dt, self.seed)
        for name, group in wiring.items():
            with located(f"synapses.{name}"):
                pre, post = self.population(group.pre), self.population(group.post)
                built = group.build(name, pre, post, self.dt, self.seed, share)
                self.synapses[name] = from_source(built, pre, post, share)
        for name, drive in drives.items():
            with located(f"inputs.{name}"):
                self.inputs[name] = drive.build(
                    name, self.population(drive.target), self.dt, self.seed
                )
        self.populations = read_only(self.populations)
        self.synapses, self.inputs = read_only(self.synapses), read_only(self.inputs)
        self.depths = tuple(self._depth(name) for name in self.names)
        history = (history_bytes(self.population(n).size, self.depth(n)) for n in self.names)
        require_memory(sum(history), "the spikes that the delays hold")
        self.check()
        self.words = tuple(words_for(self, name) for name in self.names)
        for name in self.names:
            check_plausibility(self, name)

    def _require_room(self, wiring: dict[str, Projection]) -> None:
        """Refuse a network that cannot fit, before any of it is drawn."""
        parts: dict[str, float] = {
            f"populations.{n}": p.size * BYTES_PER_NEURON for n, p in self.populations.items()
        }
        history = dict.fromkeys(self.names, 0.0)
        for name, group in wiring.items():
            with located(f"synapses.{name}"):
                pre, post = self.population(group.pre), self.population(group.post)
                part = len(self.share.neurons(post.size)) / post.size if self.share else 1.0
                parts[f"synapses.{name}"], spikes = group.memory(pre, post, self.dt, part)
                history[group.pre] = max(history[group.pre], spikes)
        needs = parts | {f"the delays from {name}": size for name, size in history.items()}
        largest = max(needs, key=needs.__getitem__)
        require_memory(sum(needs.values()), f"the network, of which {largest} takes the most,")

    def _depth(self, name: str) -> int:
        delays = [int(g.rows.delays[-1]) for g in self.synapses.values() if g.pre == name]
        return 2 ** (max(delays, default=1) - 1).bit_length()

    @property
    def seed(self) -> int:
        """The seed that the network was built with."""
        return from_words(self.seed_words)

    @property
    def n_neurons(self) -> int:
        """The number of neurons, sources of spikes included."""
        return sum(population.size for population in self.populations.values())

    @property
    def n_synapses(self) -> int:
        """The number of synapses. A hyperedge counts as the synapses that it stands for."""
        return sum(len(group) for group in self.synapses.values())

    def population(self, name: str) -> Population:
        """One of the populations, with its parameters as arrays.

        Args:
            name: The name of the population.
        """
        if not isinstance(name, str) or name not in self.populations:
            raise unknown("population", name, self.names)
        return self.populations[name]

    def group(self, name: str) -> Group:
        """One of the synapse groups, as it was built.

        Args:
            name: The name of the group.
        """
        if not isinstance(name, str) or name not in self.synapses:
            raise unknown("synapse group", name, self.synapses)
        return self.synapses[name]

    def edges(self, group: str) -> dict[str, np.ndarray]:
        """The edge list of a synapse group, in the order of `Simulation.weights`.

        Args:
            group: The name of the group.

        Returns:
            The arrays `pre` and `post` with the neurons' ids, `weight` with the initial weights,
                and `delay` in ms.
        """
        built = self.group(group).unshared()
        if built.fan_out is not None:
            raise InputError(
                f"{group!r} holds hyperedges, which have no list of single synapses; use "
                "network.group(name).pairs() for the positions of their neurons"
            )
        pre, post = built.pairs()
        return {
            "pre": self.population(built.pre).ids[pre],
            "post": self.population(built.post).ids[post],
            "weight": built.weights().copy(),
            "delay": to_ms(built.rows.delay_steps(), self.dt),
        }

    def incoming(self, name: str) -> dict[str, Group]:
        """The synapse groups that carry spikes to a population, in the order of their names.

        Args:
            name: The name of the population.
        """
        groups = sorted(self.synapses.items())
        return {key: group for key, group in groups if group.post == name and group.carries_spikes}

    def stimuli(self, name: str) -> dict[str, Stimulus]:
        """The inputs to a population, in the order of their names.

        Args:
            name: The name of the population.
        """
        return {key: each for key, each in sorted(self.inputs.items()) if each.target == name}

    def depth(self, name: str) -> int:
        """The number of steps for which a population's spikes are kept for their delays.

        It is the longest outgoing delay, rounded up to a power of two.

        Args:
            name: The name of the population.
        """
        return self.depths[self.names.index(name)]

    def word_bits(self, name: str) -> int:
        """The bits of precision that each further word adds to a population's synaptic sums.

        Synaptic input is summed as integers, in one or more 32-bit words.

        Args:
            name: The name of the population.
        """
        return word_bits(sum(group.fan_in for group in self.incoming(name).values()))

    def check(self) -> None:
        """Raise an `InputError` if an edit has left parameters or connections that cannot run."""
        check_network(self)

    def checked(self) -> Self:
        """The network after an edit: checked, with float32 arrays and precise enough sums.

        A `Simulation` does this itself. Do it before passing edited weights through `jit`, where
        their values are hidden, to get the same bits there.
        """
        network = with_32_bit_arrays(self)
        network.check()
        for name in network.names:
            check_plausibility(network, name)
        return with_enough_words(network)

    def with_weights(self, weights: Mapping[str, ArrayLike]) -> Self:
        """A copy of the network in which some groups, static or plastic, start at other weights.

        Args:
            weights: For each group's name, one weight, or one for each synapse in the order of
                `edges`. An array that `Simulation.weights` returned knows its synapses: it is
                matched to them by their neurons' ids, and refused if the wiring differs.

        Example:
            >>> stronger = network.with_weights({"loop": 2 * network.edges("loop")["weight"]})
        """
        groups = dict(self.synapses)
        for name, values in weights.items():
            with located(f"synapses.{name}"):
                groups[name] = replaced(self.group(name), weight=weights_for(self, name, values))
                warn_of_changed_signs(self, name, self.synapses[name].weight, groups[name].weight)
        return replaced(self, synapses=groups).checked()

    def __repr__(self) -> str:
        size = f"{self.n_neurons:,} neurons and {self.n_synapses:,} synapses"
        lines = [f"Network of {size}, dt {self.dt:g} ms"]
        for name in self.names:
            population = self.populations[name]
            lines.append(f"  {name}: {population.size:,} {_kind(population.model)}")
        for name, group in self.synapses.items():
            rule = _group_kind(group) and f", {_group_kind(group)}"
            lines.append(f"  {name}: {group.pre} -> {group.post}, {len(group):,} synapses{rule}")
        for name, stimulus in self.inputs.items():
            lines.append(f"  {name}: {_kind(stimulus.signal)} -> {stimulus.target}")
        return "\n".join(map(plain, lines))

    def _repr_html_(self) -> str:
        populations = [
            (name, f"{self.populations[name].size:,}", _kind(self.populations[name].model))
            for name in self.names
        ]
        groups = [
            (name, group.pre, group.post, f"{len(group):,}", _group_kind(group))
            for name, group in self.synapses.items()
        ]
        inputs = [(name, each.target, _kind(each.signal)) for name, each in self.inputs.items()]
        return html_summary(
            repr(self).partition("\n")[0],
            html_table(("population", "neurons", "model"), populations),
            html_table(("synapse group", "from", "to", "synapses", "plasticity"), groups),
            html_table(("input", "to", "kind"), inputs),
        )
