"""A NIR graph as a network."""

import graphlib
import math
import os
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from vessel.errors import InputError, located, unknown, warn
from vessel.exact.clock import time_step, to_ms
from vessel.inputs.current import CurrentInput
from vessel.network.network import Network
from vessel.neurons.discrete_lif import RESETS, DiscreteLIF
from vessel.neurons.graded_source import GradedSource
from vessel.neurons.population import Population
from vessel.neurons.spike_source import SpikeSource
from vessel.nir_format.graphs import (
    NEURONS,
    FlatGraph,
    flattened,
    ids_of,
    kind_of,
    nir_package,
    notes_of,
    read_graph,
    unused_name,
)
from vessel.nir_format.linear import (
    LinearSum,
    Shape,
    SharedKernel,
    output_of,
    passed_through,
    require_shape,
    summed,
)
from vessel.nir_format.neurons import Neurons, from_node, neuron_shape
from vessel.nir_format.timing import DelayedLink, Timing, timing
from vessel.synapses.base import Projection
from vessel.synapses.connections import Edges
from vessel.synapses.coupling import Coupling
from vessel.synapses.group import Synapses
from vessel.synapses.layers import Convolution, DenseSynapses
from vessel.validation.arguments import whole_number

if TYPE_CHECKING:
    from nir import NIRGraph, NIRNode


def _input_shape(node: "NIRNode") -> Shape:
    sizes = np.ravel(node.input_type["input"]).tolist()
    whole = [int(size) if isinstance(size, float) and size.is_integer() else size for size in sizes]
    return tuple(whole_number(size, "its shape", least=1) for size in whole)


class _Importer:
    """Collects the parts of the network. A population has the name of its node."""

    def __init__(self, graph: FlatGraph, dt: float) -> None:
        self._graph, self._dt = graph, dt
        self._outputs: dict[str, LinearSum] = {}
        self._received: dict[str, LinearSum] = {}
        self._neurons: dict[str, Neurons] = {}
        self._populations: dict[str, Population] = {}
        self._synapses: dict[str, Projection] = {}
        self._inputs: dict[str, CurrentInput] = {}

    def _add_population(self, name: str, model: Any, shape: Shape) -> None:
        size = math.prod(shape)
        ids = ids_of(self._graph.nodes[name], size)
        self._populations[name] = Population(model, size if ids is None else None, ids=ids)
        self._outputs[name] = output_of(name, shape)

    def add_populations(self, source: Any, reset_mechanism: str | None) -> None:
        for name, node in self._graph.nodes.items():
            with located(f"node {name!r}"):
                if name in self._graph.inputs:
                    own = GradedSource() if "graded" in notes_of(node) else SpikeSource()
                    self._add_population(name, source or own, _input_shape(node))
                elif kind_of(node) in NEURONS:
                    self._neurons[name] = neurons = from_node(node, self._dt, reset_mechanism)
                    self._add_population(name, neurons.model, neuron_shape(node))
                    if np.any(neurons.origin):
                        warn(f"node {name!r}: its v will be the membrane potential minus v_leak")
                        if getattr(neurons.model, "never_fires", False):
                            self._outputs[name].biases[0] = np.asarray(neurons.origin)

    def _sum_onto(self, name: str) -> LinearSum:
        if not self._graph.feeding[name]:
            raise InputError("no edge leads to it; connect it to an Input node, or remove it")
        return summed([self._outputs[each] for each in self._graph.feeding[name]])

    def multiply_out(self) -> None:
        graph = self._graph
        stateless = {name: graph.feeding[name] for name in graph.nodes if name not in self._outputs}
        try:
            order = list(graphlib.TopologicalSorter(stateless).static_order())
        except graphlib.CycleError as error:
            loop = " -> ".join(map(repr, error.args[1]))
            raise InputError(f"the loop {loop} has no neurons; put a neuron node in it") from None
        for name in (name for name in order if name in stateless):
            with located(f"node {name!r}"):
                given = self._sum_onto(name)
                self._outputs[name] = passed_through(name, graph.nodes[name], given, self._dt)
        for name in self._neurons:
            with located(f"node {name!r}"):
                self._received[name] = self._sum_onto(name)
                require_shape(self._received[name].shape, self._outputs[name].shape)
        for name in graph.outputs:
            given = self._outputs[name]
            if not given.is_unchanged or any(route.delay for route in given.matrices):
                model = DiscreteLIF(beta=0.0, v_threshold=None)
                self._neurons[name] = Neurons(model, np.ones(math.prod(given.shape)))
                self._received[name] = given
                self._add_population(name, model, given.shape)

    def _convolution(self, link: DelayedLink, kernel: SharedKernel | None) -> Convolution | None:
        """The synapses with a shared kernel, if the neurons of each channel have the same gain."""
        model, gain, _ = self._neurons[link.post]
        if kernel is None or len(model.ports) > 1 or self._is_continuous(link.pre):
            return None
        geometry = kernel.geometry
        gains = gain.reshape(geometry.kernel[0], -1)
        if np.ptp(gains, axis=1).any():
            return None
        weights = (
            np.full(geometry.kernel, kernel.scale) if kernel.weights is None else kernel.weights
        )
        options = ("shape", "stride", "padding", "dilation", "groups", "pool")
        return Convolution(
            link.pre,
            link.post,
            (weights.reshape(len(gains), -1) * gains[:, :1]).reshape(geometry.kernel),
            delay=float(to_ms(link.delay, self._dt)),
            **{option: getattr(geometry, option) for option in options},
        )

    def _is_continuous(self, name: str) -> bool:
        return name in self._neurons and getattr(self._neurons[name].model, "never_fires", False)

    def _listed(self, pre: str, post: str, matrices: dict[int, sparse.csr_array]) -> Projection:
        """The synapses one by one, from a matrix for each delay."""
        model, gain, _ = self._neurons[post]
        entries = {delay: matrix.tocoo() for delay, matrix in matrices.items()}
        targets = np.concatenate([each.row for each in entries.values()])
        sources = np.concatenate([each.col for each in entries.values()])
        weight = np.concatenate([each.data for each in entries.values()]) * gain[targets]
        ids = self._populations[pre].ids, self._populations[post].ids
        pairs = Edges(ids[0][sources], ids[1][targets])
        if self._is_continuous(pre):
            if set(entries) != {1} or len(model.ports) > 1:
                raise InputError(
                    f"the potential of {pre!r} can only be passed on in one step and to one port; "
                    "remove the Delay node, or the longer path beside this one"
                )
            return Coupling(pre, post, pairs, weight=weight, value="v", port=model.ports[0])
        steps = np.repeat(list(entries), [each.nnz for each in entries.values()])
        delay = to_ms(steps if len(entries) > 1 else steps[0], self._dt)
        kind = DenseSynapses if isinstance(model, DiscreteLIF) else Synapses
        return kind(pre, post, pairs, weight=weight, delay=delay)

    def _add_synapses(self, post: str, times: Timing) -> None:
        groups: dict[tuple[str, str], dict[int, sparse.csr_array]] = {}
        for (pre, via, delay), matrix in self._received[post].matrices.items():
            if matrix.nnz:
                by_delay = groups.setdefault((pre, via), {})
                steps = times.delays[DelayedLink(pre, post, delay)]
                by_delay[steps] = by_delay[steps] + matrix if steps in by_delay else matrix
        for (pre, via), matrices in groups.items():
            shared = self._convolution(
                DelayedLink(pre, post, min(matrices)), self._received[post].kernel
            )
            name = unused_name(via or f"{pre}_to_{post}", self._synapses)
            self._synapses[name] = shared or self._listed(pre, post, matrices)

    def _add_biases(self, name: str, lag: int) -> None:
        """A bias starts as late as the population's input, so that only the time differs."""
        model, gain, _ = self._neurons[name]
        notes = notes_of(self._graph.nodes[name])
        lag = 0 if "bias_starts_at_once" in notes else lag
        for delay, bias in self._received[name].biases.items():
            if not bias.any():
                continue
            if not isinstance(model, DiscreteLIF):
                raise InputError("a bias was added after the export; remove the node's metadata")
            start = float(to_ms(lag + delay, self._dt))
            current = CurrentInput(name, bias * gain, start=start)
            self._inputs[unused_name(f"{name}.bias", self._inputs)] = current
        threshold = getattr(model, "v_threshold", None) if isinstance(model, DiscreteLIF) else None
        if lag and threshold is not None and np.any(threshold <= 0):
            warn(f"node {name!r} fires with no input, and starts {lag} steps before its input does")

    def network(self) -> Network:
        links = [
            DelayedLink(route.source, post, route.delay)
            for post, given in self._received.items()
            for route, matrix in given.matrices.items()
            if matrix.nnz
        ]
        times = timing([*self._graph.inputs, *self._neurons], links)
        for link in times.lengthened:
            warn(
                f"the loop that {link.pre!r} closes onto {link.post!r} is longer than in NIR, "
                "since each of its synapses takes at least one step"
            )
        for name in self._neurons:
            with located(f"node {name!r}"):
                self._add_synapses(name, times)
                self._add_biases(name, times.lags[name])
        order = [*self._graph.inputs, *(name for name in times.lags if name in self._neurons)]
        populations = {name: self._populations[name] for name in order}
        return Network(populations, self._synapses, self._inputs, dt=self._dt)


def _imported(graph: "NIRNode", dt: float | None, source: Any, reset: str | None) -> Network:
    if kind_of(graph) != "NIRGraph":
        raise InputError(f"it is one {kind_of(graph)} node; wrap it with nir.NIRGraph.from_list")
    exported_with = notes_of(graph).get("dt")
    if dt is None and exported_with is None:
        raise InputError(
            "NIR has no time step; give the one that the network was trained with, in ms, "
            "such as dt=0.1 for snnTorch or dt=1 for Norse"
        )
    dt = time_step(exported_with if dt is None else dt)
    if exported_with is not None and dt != time_step(exported_with):
        warn(
            f"the graph was exported for a step of {exported_with:g} ms. A spike lasts one step, "
            f"so at dt={dt:g} its effect differs"
        )
    importer = _Importer(flattened(graph), dt)
    importer.add_populations(source, reset)
    importer.multiply_out()
    return importer.network()


def from_nir(
    path_or_graph: "str | os.PathLike[str] | NIRGraph",
    dt: float | None = None,
    *,
    source: SpikeSource | GradedSource | None = None,
    reset_mechanism: str | None = None,
) -> Network:
    """Import a network from NIR, the Neuromorphic Intermediate Representation.

    Each `Input` node and each neuron node becomes a population with the node's name. The nodes
    between them become synapses. The equations are integrated by forward Euler, as in snnTorch.
    A synapse takes at least one step, so each layer fires one step later than the one before it
    would make it in NIR. It needs the package `nir`. Loading a file runs none of its content.

    Args:
        path_or_graph: The path of a `.nir` file, or a `nir.NIRGraph`.
        dt: The time step in ms. NIR's own times are in seconds. Default: the step that `to_nir`
            stored. Other graphs have none.
        source: The model of the input populations. Give `GradedSource()` for pixels or event
            counts. Default: `SpikeSource()`, or the kind that `to_nir` stored.
        reset_mechanism: `"zero"` for NIR's reset to `v_reset`, or `"subtract"` for a network that
            was trained with a reset by subtraction, which NIR cannot store. Default: `"zero"`, or
            the one that `to_nir` stored.

    Returns:
        The network, for `training.unroll` and `training.play` to drive.

    Example:
        >>> network = vessel.from_nir("trained.nir", dt=0.1)  # doctest: +SKIP
    """
    if reset_mechanism not in (None, *RESETS):
        raise unknown("reset_mechanism", reset_mechanism, RESETS)
    if not isinstance(source, SpikeSource | GradedSource | None):
        raise InputError(f"source must be SpikeSource() or GradedSource(), not {source!r:.60}")
    if isinstance(path_or_graph, str | os.PathLike):
        with located(os.fspath(path_or_graph)):
            return _imported(read_graph(path_or_graph), dt, source, reset_mechanism)
    if not isinstance(path_or_graph, nir_package().NIRNode):
        raise InputError(f"give a path or a nir.NIRGraph, not {type(path_or_graph).__name__}")
    return _imported(path_or_graph, dt, source, reset_mechanism)
