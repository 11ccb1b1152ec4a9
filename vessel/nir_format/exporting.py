"""A network as a NIR graph."""

import json
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from vessel.errors import InputError, located, warn
from vessel.exact.clock import time_step
from vessel.inputs.current import ConstantSignal
from vessel.network.network import Network
from vessel.neurons.discrete_lif import DiscreteLIF
from vessel.neurons.graded_source import GradedSource
from vessel.neurons.spike_source import Schedule
from vessel.nir_format.graphs import METADATA_VERSION, nir_package, unused_name
from vessel.nir_format.linear import Shape, Vector
from vessel.nir_format.neurons import to_node
from vessel.nir_format.timing import DelayedLink, depth_first_order
from vessel.synapses.base import Group
from vessel.synapses.coupling import CouplingGroup
from vessel.synapses.geometry import Geometry
from vessel.validation.limits import require_memory

if TYPE_CHECKING:
    from nir import NIRGraph, NIRNode


def _check_group(network: Network, group: Group) -> None:
    if group.plasticity is not None:
        raise InputError(
            "NIR has no plasticity; build the network without the rule, and give it the learned "
            "weights with Network.with_weights"
        )
    if group.fan_out is not None:
        raise InputError("NIR has no hyperedges; use Synapses")
    fires = not getattr(network.populations[group.pre].model, "never_fires", False)
    if isinstance(group, CouplingGroup):
        transfer = group.transfer
        is_linear = transfer.variable == "v" and not transfer.is_difference
        if fires or not is_linear or group.output_port is None:
            raise InputError(
                "NIR has no gap junctions, and its only continuous value is the v of a neuron that "
                "never fires, sent to a port; remove the group"
            )
    elif not fires and group.carries_spikes:
        raise InputError(f"{group.pre!r} never fires, so the group does nothing; remove it")


def _biases(network: Network, name: str) -> dict[int, Vector]:
    """The constant inputs of a population, by the step at which they start."""
    population, terms = network.populations[name], []
    is_discrete = type(population.model) is DiscreteLIF
    if is_discrete:
        terms.append((0, population.model.bias))
    for key, group in sorted(network.synapses.items()):
        if group.post == name and (bias := getattr(group, "bias", None)) is not None:
            if not is_discrete and np.any(bias):
                raise InputError(f"synapses.{key}: its bias needs a DiscreteLIF; use the model's")
            terms.append((0, np.repeat(bias, population.size // len(bias))))
    for key, stimulus in network.stimuli(name).items():
        gate = None if stimulus.gate is None else np.asarray(stimulus.gate).tolist()
        start, stop, end, _ = gate or (0, math.inf, 0, 0)
        if type(stimulus.signal) is not ConstantSignal or stop <= end or not is_discrete:
            raise InputError(
                f"inputs.{key}: NIR's only stimulus is a constant current into a DiscreteLIF; "
                "remove it, and use a bias or an input population"
            )
        chosen = True if stimulus.chosen is None else stimulus.chosen
        terms.append((start, np.asarray(stimulus.signal.amplitude) * chosen))
    biases: dict[int, Any] = {}
    for start, values in terms:
        biases[start] = biases.get(start, 0) + np.full(population.size, values, np.float32)
    return {start: bias for start, bias in biases.items() if bias.any()}


def _covers_its_map(geometry: Geometry) -> bool:
    """Whether a convolution is a dense layer on the pooled map."""
    is_whole = geometry.kernel[2:] == geometry.pooled_size and geometry.groups == 1
    return is_whole and not np.any(geometry.padding)


def _nir_can_check(geometry: Geometry) -> bool:
    """`nir.read` refuses groups and oblong kernels, and NIR pads both sides alike."""
    pools_a_line = len(geometry.pool) == 1 and geometry.pool != (1,)
    is_even = all(before == after for before, after in geometry.padding)
    is_plain = geometry.groups == 1 and len(set(geometry.kernel[2:])) == 1 and is_even
    return not pools_a_line and (is_plain or _covers_its_map(geometry))


def _convolution_node(geometry: Geometry, weights: np.ndarray, bias: Vector | None) -> "NIRNode":
    padding = tuple(before for before, _ in geometry.padding)
    options = geometry.pooled_size, geometry.stride, padding, geometry.dilation
    size, *rest = (each if len(each) > 1 else each[0] for each in options)
    channels = len(weights)
    bias = np.zeros(channels, np.float32) if bias is None else bias.reshape(channels, -1)[:, 0]
    return getattr(nir_package(), f"Conv{len(padding)}d")(size, weights, *rest, 1, bias)


class _Exporter:
    """Collects the graph's nodes and edges, and the populations that each caution concerns."""

    def __init__(self, network: Network, dt: float, explicit_delays: bool) -> None:
        self._network, self._seconds, self._nir = network, dt / 1000, nir_package()
        self._groups = {name: group for name, group in network.synapses.items() if len(group)}
        for name, group in self._groups.items():
            with located(f"synapses.{name}"):
                _check_group(network, group)
        models = {name: network.populations[name].model for name in network.names}
        self._sources = [
            n for n, model in models.items() if type(model) in (Schedule, GradedSource)
        ]
        self._biases = {name: _biases(network, name) for name in network.names}
        layers = None if explicit_delays else self._layers()
        self._is_layered, self._lags = layers is not None, layers or dict.fromkeys(models, 0)
        self._kernels, self._shapes = self._maps()
        self.nodes: dict[str, NIRNode] = {}
        self.edges: list[tuple[str, str]] = []
        self.cautions: dict[str, list[str]] = {}

    def _layers(self) -> dict[str, int] | None:
        """Each population's layer, if all synapses take one step, to the next or the same one."""
        groups = self._groups.values()
        links = [
            DelayedLink(group.pre, group.post, 1) for group in groups if group.pre != group.post
        ]
        layers = dict.fromkeys(self._sources, 0)
        for name in depth_first_order(list(self._network.names), links)[0]:
            before = {layers.get(link.pre) for link in links if link.post == name}
            if name not in layers:
                if len(before) != 1 or (layer := before.pop()) is None:
                    return None
                layers[name] = layer + 1
        on_time = all(set(self._biases[name]) in (set(), {0}, {layers[name]}) for name in layers)
        return layers if on_time and all(group.rows.delays[-1] == 1 for group in groups) else None

    def _maps(self) -> tuple[dict[str, Geometry], dict[str, Shape]]:
        """The groups that stay convolutions, and the shapes that they give to populations.

        NIR can flatten a map but not make one, so only convolutions can lead into a map.
        """
        network, groups = self._network, self._groups
        geometries = {name: getattr(group, "geometry", None) for name, group in groups.items()}
        kernels = {name: each for name, each in geometries.items() if each and _nir_can_check(each)}
        while True:
            shapes: dict[str, Any] = {}
            for name, population in network.populations.items():
                onto = [kernels.get(key) for key, group in groups.items() if group.post == name]
                maps = {each and not _covers_its_map(each) and each.output_shape for each in onto}
                if name in self._sources:
                    maps = {each.shape for key, each in kernels.items() if groups[key].pre == name}
                shape = maps.pop() if len(maps) == 1 else None
                is_map = shape and all(
                    start <= self._lags[name] and not np.ptp(bias.reshape(shape[0], -1), 1).any()
                    for start, bias in self._biases[name].items()
                )
                shapes[name] = shape if is_map else (population.size,)
            fitting = {
                name: each
                for name, each in kernels.items()
                if shapes[groups[name].pre] == each.shape
                and (_covers_its_map(each) or shapes[groups[name].post] == each.output_shape)
            }
            if len(fitting) == len(kernels):
                return kernels, shapes
            kernels = fitting

    def _add(self, name: str, node: "NIRNode", after: str | None = None) -> str:
        if "/" in name or name == ".":
            raise InputError(f"a NIR file cannot hold the name {name!r}; rename it")
        name = unused_name(name, self.nodes)
        self.nodes[name] = node
        self.edges += [] if after is None else [(after, name)]
        return name

    def _delayed(self, name: str, after: str, shape: Shape, steps: int) -> str:
        delay = self._nir.Delay(np.full(shape, steps * self._seconds))
        return self._add(f"{name}_delay", delay, after) if steps else after

    def _flat(self, name: str, after: str, shape: Shape) -> str:
        flatten = self._nir.Flatten({"input": np.array(shape)}, start_dim=0)
        return self._add(f"{name}_flatten", flatten, after) if len(shape) > 1 else after

    def _bias_for(self, post: str) -> Vector | None:
        """The bias that starts with a population. The first group to ask for it carries it."""
        biases = self._biases[post]
        return biases.pop(0) if 0 in biases else biases.pop(self._lags[post], None)

    def _dense(self, name: str, after: str, weights: np.ndarray, bias: Vector | None) -> str:
        node = self._nir.Linear(weights) if bias is None else self._nir.Affine(weights, bias)
        return self._add(name, node, after)

    def _nir_delay(self, group: Group, steps: int) -> int:
        """Simulators of NIR take one step for a population's synapses onto itself."""
        return 0 if self._is_layered or (group.pre == group.post and steps == 1) else steps

    def _add_convolution(self, name: str, group: Group, geometry: Geometry) -> None:
        nir, pooled = self._nir, (geometry.shape[0], *geometry.pooled_size)
        steps = self._nir_delay(group, int(group.rows.delays[0]))
        last = self._delayed(name, group.pre, geometry.shape, steps)
        if pooled != geometry.shape:
            window = np.array(geometry.pool)
            last = self._add(f"{name}_pool", nir.SumPool2d(window, window, window * 0), last)
        weights, bias = np.array(group.weight).reshape(geometry.kernel), self._bias_for(group.post)
        if _covers_its_map(geometry):
            flat = self._flat(name, last, pooled)
            last = self._dense(name, flat, weights.reshape(len(weights), -1), bias)
        else:
            last = self._add(name, _convolution_node(geometry, weights, bias), last)
        self.edges.append((last, group.post))

    def _add_matrices(self, name: str, group: Group) -> None:
        """A matrix for each delay."""
        shape = tuple(self._network.populations[end].size for end in (group.post, group.pre))
        (sources, targets), delays = group.pairs(), group.rows.delay_steps()
        require_memory(4 * math.prod(shape) * len(group.rows.delays), "NIR's dense matrices")
        weight = group.unshared().weights()
        flat = self._flat(name, group.pre, self._shapes[group.pre])
        if flat == group.post:
            # snnTorch 1.0 miswires a loop of two nodes, so a third that does nothing goes into it.
            nothing = self._nir.Flatten({"input": np.array(shape[1:])}, start_dim=-1)
            flat = self._add(f"{name}_flatten", nothing, flat)
        for steps in np.unique(delays).tolist():
            weights, chosen = np.zeros(shape, np.float32), delays == steps
            np.add.at(weights, (targets[chosen], sources[chosen]), weight[chosen])
            last = self._delayed(name, flat, shape[1:], self._nir_delay(group, steps))
            last = self._dense(name, last, weights, self._bias_for(group.post))
            self.edges.append((last, group.post))

    def _population_node(self, name: str) -> "NIRNode":
        population, shape = self._network.populations[name], self._shapes[name]
        model, cautions = population.model, []
        notes: dict[str, Any] = {}
        if population.precision != "single":
            raise InputError('NIR has no half precision; use precision="single"')
        if name in self._sources:
            node = self._nir.Input({"input": np.array(shape)})
            if isinstance(model, GradedSource):
                notes["graded"] = 1
            elif np.any(model.at_start) or len(model.gaps.values) > population.size:
                cautions.append("NIR holds no spike times, so these are inputs with no spikes")
        else:
            onto = [group for group in self._groups.values() if group.post == name]
            ports = {port for group in onto for port in np.unique(group.ports()).tolist()}
            described = to_node(model, ports, self._network.dt, self._seconds)
            node, notes, cautions = described.built(shape), described.notes, described.cautions
        if 0 in self._biases[name] and self._lags[name]:
            notes["bias_starts_at_once"] = 1
            cautions.append(
                "here, their biases act for one step per layer before the first input arrives "
                "(use explicit_delays=True)"
            )
        if population.named is not None:
            notes["ids"] = json.dumps(population.ids.values.tolist())
        for caution in cautions:
            self.cautions.setdefault(caution, []).append(name)
        node.metadata = {"vessel": notes} if notes else {}
        return node

    def _add_other_biases(self, name: str) -> None:
        """NIR's only constant is in a node with weights, and it wants an edge into every node."""
        size, source = self._network.populations[name].size, self._sources[0]
        is_fed = name in self._sources or any(post == name for _, post in self.edges)
        zero = {} if is_fed else {0: np.zeros(size, np.float32)}
        for start, bias in (self._biases[name] or zero).items():
            nothing = np.zeros((size, math.prod(self._shapes[source])), np.float32)
            flat = self._flat(f"{name}_bias", source, self._shapes[source])
            last = self._dense(f"{name}_bias", flat, nothing, bias)
            self.edges.append((self._delayed(f"{name}_bias", last, (size,), start), name))

    def add_all(self) -> None:
        names = self._network.names
        for name in names:
            with located(f"populations.{name}"):
                self._add(name, self._population_node(name))
        if not self._sources:
            raise InputError("a NIR graph needs an input; add a population of SpikeSource()")
        # Some simulators drop the bias of a recurrent node, so others are the first to ask for it.
        for name, group in sorted(self._groups.items(), key=lambda g: g[1].pre == g[1].post):
            with located(f"synapses.{name}"):
                if name in self._kernels:
                    self._add_convolution(name, group, self._kernels[name])
                else:
                    self._add_matrices(name, group)
        for name in names:
            self._add_other_biases(name)
        passing_on = {group.pre for group in self._groups.values() if group.pre != group.post}
        for name in [name for name in names if name not in passing_on] or names[-1:]:
            self._add("output", self._nir.Output({"output": np.array(self._shapes[name])}), name)


def to_nir(
    network: Network, *, dt: float | None = None, explicit_delays: bool = False
) -> "NIRGraph":
    """Export a network as a graph of NIR, the Neuromorphic Intermediate Representation.

    The models may be `DiscreteLIF`, `LIF` with no refractory period and `Readout`, and the inputs
    `SpikeSource` and `GradedSource`. A part that NIR has no node for is refused by name. What only
    `from_nir` can restore, such as a reset by subtraction, is kept as metadata and gives a warning.
    It needs the package `nir`. Save the graph with `nir.write(path, graph)`.

    Args:
        network: The network. Its populations and synapse groups give their names to the nodes.
        dt: The step in ms of the simulator that will run the graph. All times are scaled to last
            as many steps as they do here. snnTorch always takes 0.1. Default: the network's own.
        explicit_delays: Whether to write `Delay` nodes even if all synapses lead to the next layer
            in one step. That keeps the exact timing, but snnTorch cannot read it. Default: False.

    Returns:
        A `nir.NIRGraph`, with its times in seconds.

    Example:
        >>> neuron = vessel.DiscreteLIF(reset_mechanism="zero")
        >>> populations = {"in": vessel.Population(vessel.SpikeSource(), 2)}
        >>> populations["out"] = vessel.Population(neuron, 3)
        >>> feed = vessel.Synapses("in", "out", vessel.AllToAll(), weight=0.5)
        >>> graph = vessel.to_nir(vessel.Network(populations, {"feed": feed}))
    """
    if not isinstance(network, Network):
        raise InputError(f"to_nir needs a Network, not {type(network).__name__}")
    if network.share is not None:
        raise InputError("this process has only its share of the synapses; build the whole network")
    dt = time_step(network.dt if dt is None else dt)
    exporter = _Exporter(network.checked(), dt, explicit_delays)
    exporter.add_all()
    for caution, names in exporter.cautions.items():
        warn(f"in other simulators, {', '.join(map(repr, names))} will differ: {caution}")
    metadata = {"vessel": {"version": METADATA_VERSION, "dt": dt}}
    return nir_package().NIRGraph(exporter.nodes, exporter.edges, metadata)
