"""A whole network: populations, the synapses between them and the inputs to them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import UInt32

from vessel.errors import InputError, located, unknown
from vessel.exact.clock import from_words, to_words
from vessel.exact.sums import word_bits, words_needed
from vessel.inputs.base import Input, Stimulus
from vessel.limits import require_memory
from vessel.neurons.base import IntegerInput
from vessel.neurons.population import BYTES_PER_NEURON, Population
from vessel.parameters import check, map_parameters, number, whole_number
from vessel.synapses.group import Synapses
from vessel.synapses.hyperedges import HyperedgeGroup, Hyperedges
from vessel.synapses.worst_case import Group, smallest_weight, worst_case


def _named(parts: Any, table: str, kind: Any, example: str) -> dict[str, Any]:
    if not isinstance(parts, Mapping):
        raise InputError(f"{table} must be a dictionary from names to {example}")
    for name, part in parts.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"a name in {table} must be text, not {name!r}")
        if not isinstance(part, kind):
            raise InputError(f"{table}.{name} must be {example}, not {type(part).__name__}")
    return dict(parts)


def _require_shapes(tree: Any, size: int) -> None:
    def visit(name: str, values: Any) -> None:
        if np.shape(values) not in ((), (size,)):
            raise InputError(
                f"{name} needs one value or {size}, but has the shape {np.shape(values)}"
            )

    map_parameters(visit, tree)


class Network(eqx.Module):
    """Populations, synapse groups and inputs, each by name, built for a step of `dt` ms.

    Building draws the wiring and the parameters from `seed`. The result is an immutable pytree of
    arrays: change a parameter with `equinox.tree_at`, and differentiate or batch over any of them.
    """

    populations: dict[str, Population]
    synapses: dict[str, Any]
    inputs: dict[str, Stimulus]
    seed_words: UInt32[Any, "2"]
    dt: float = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    """The populations in the order given, which JAX doesn't keep for a dictionary."""
    depths: tuple[int, ...] = eqx.field(static=True)
    words: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        populations: Mapping[str, Population],
        synapses: Mapping[str, Synapses | Hyperedges] | None = None,
        inputs: Mapping[str, Input] | None = None,
        *,
        dt: float = 0.1,
        seed: int = 0,
    ) -> None:
        described = _named(populations, "populations", Population, "a Population")
        wiring = _named(synapses or {}, "synapses", Synapses | Hyperedges, "Synapses")
        drives = _named(inputs or {}, "inputs", Input, "an input such as PoissonInput")
        if not described:
            raise InputError("a network needs at least one population")
        if not 1e-6 <= number(dt, "dt") <= 1e6:
            raise InputError(f"dt must be positive, from 1e-6 to 1e6 ms, but is {dt}")
        if whole_number(seed, "seed") >= 2**64:
            raise InputError(f"seed must be under 2**64, but is {seed}")
        self.dt, self.seed_words, self.names = float(dt), to_words(int(seed)), tuple(described)
        self.populations, self.synapses, self.inputs = described, {}, {}

        needed = float(self.n_neurons * BYTES_PER_NEURON)
        for name, group in wiring.items():
            with located(f"synapses.{name}"):
                needed += group.memory(self.population(group.pre), self.population(group.post))
        require_memory(needed, "the network")

        for name in self.names:
            with located(f"populations.{name}"):
                self.populations[name] = described[name].build(name, self.dt, self.seed)
        for name, group in wiring.items():
            with located(f"synapses.{name}"):
                pre, post = self.population(group.pre), self.population(group.post)
                self.synapses[name] = group.build(name, pre, post, self.dt, self.seed)
        for name, drive in drives.items():
            with located(f"inputs.{name}"):
                self.inputs[name] = drive.build(
                    name, self.population(drive.target), self.dt, self.seed
                )
        self.depths = tuple(self._depth(name) for name in self.names)
        history = sum(
            self.depth(name) * (self.populations[name].size / 8 + 16) for name in self.names
        )
        require_memory(needed + 3 * history, "the network, with the spikes that its delays hold,")
        self.check()
        self.words = tuple(self._words(name) for name in self.names)

    def _depth(self, name: str) -> int:
        delays = [int(g.rows.delays[-1]) for g in self.synapses.values() if g.pre == name]
        return 2 ** (max(delays, default=1) - 1).bit_length()

    def _words(self, name: str) -> int:
        groups = list(self.incoming(name).values())
        if isinstance(self.populations[name].model, IntegerInput):
            return 1
        return words_needed(
            float(np.asarray(worst_case(np, groups))), smallest_weight(groups), self.word_bits(name)
        )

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
        """A population by name."""
        if not isinstance(name, str) or name not in self.populations:
            raise unknown("population", name, self.names)
        return self.populations[name]

    def group(self, name: str) -> Any:
        """A synapse group by name."""
        if not isinstance(name, str) or name not in self.synapses:
            raise unknown("synapse group", name, self.synapses)
        return self.synapses[name]

    def incoming(self, name: str) -> dict[str, Group]:
        """The synapse groups onto a population, in the order of their names."""
        return {key: group for key, group in sorted(self.synapses.items()) if group.post == name}

    def stimuli(self, name: str) -> dict[str, Stimulus]:
        """The inputs to a population, in the order of their names."""
        return {key: each for key, each in sorted(self.inputs.items()) if each.target == name}

    def depth(self, name: str) -> int:
        """For how many steps a population's spikes are kept: a power of two."""
        return self.depths[self.names.index(name)]

    def word_bits(self, name: str) -> int:
        """How much finer each further word of a population's integer sums is."""
        return word_bits(sum(group.fan_in for group in self.incoming(name).values()))

    def check(self) -> None:
        """Refuse parameters and wiring that cannot run, as after an edit or a load from disk."""
        host = jax.tree.map(np.asarray, (self.populations, self.synapses, self.inputs))
        for name, population in host[0].items():
            with located(f"populations.{name}"):
                _require_shapes(population.model, population.size)
                check(population.model, self.dt)
        for name, group in host[1].items():
            with located(f"synapses.{name}"):
                pre, post = self.population(group.pre), self.population(group.post)
                reach, last = len(post.model.ports) * post.size, group.rows
                if isinstance(group, HyperedgeGroup):
                    group.rows.check(pre.size, len(group.weight), self.depth(group.pre))
                    last, sources = group.fan_out, len(group.weight)
                else:
                    _require_shapes({"weight": group.weight, "rule": group.plasticity}, len(group))
                    sources = pre.size
                last.check(sources, reach, self.depth(group.pre))
                group.check(self.dt)
        for name, stimulus in host[2].items():
            with located(f"inputs.{name}"):
                _require_shapes(stimulus, self.population(stimulus.target).size)
                check(stimulus.signal, self.dt)

    def __repr__(self) -> str:
        size = f"{self.n_neurons:,} neurons and {self.n_synapses:,} synapses"
        lines = [f"Network of {size}, dt {self.dt:g} ms"]
        for name in self.names:
            population = self.populations[name]
            lines.append(f"  {name}: {population.size:,} {type(population.model).__name__}")
        for name, group in self.synapses.items():
            rule = "" if group.plasticity is None else f", {type(group.plasticity).__name__}"
            lines.append(f"  {name}: {group.pre} -> {group.post}, {len(group):,} synapses{rule}")
        return "\n".join(lines)
