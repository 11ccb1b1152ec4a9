"""A short way to stack dense, convolutional and pooling layers into a network."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float32

from vessel.arrays.display import summarised
from vessel.errors import InputError, located, unknown
from vessel.exact.random import RandomStream
from vessel.network.network import Network
from vessel.neurons.base import NeuronModel
from vessel.neurons.discrete_lif import DiscreteLIF
from vessel.neurons.graded_source import GradedSource
from vessel.neurons.population import Population
from vessel.neurons.spike_source import SpikeSource
from vessel.synapses.base import Projection
from vessel.synapses.connections import AllToAll
from vessel.synapses.geometry import Padding, PerAxis, map_shape, per_axis
from vessel.synapses.layers import Convolution, DenseSynapses
from vessel.validation.arguments import seed_number, whole_number
from vessel.values.distributions import Uniform
from vessel.values.parameters import Parameter, replaced

_POOLS = ("sum", "max")


@summarised
@dataclass(frozen=True, eq=False)
class Dense:
    """A fully connected layer of `sequential`, with its neurons.

    Args:
        size: The number of neurons.
        recurrent: Whether they are also all connected to each other. Default: False.
        neuron: Their model. Default: the one given to `sequential`.
        bias: Whether each neuron has a trained bias. Default: True.
        delay: The delay of the synapses from the layer before, in ms. Default: one step.
    """

    size: int
    _: KW_ONLY
    recurrent: bool = False
    neuron: NeuronModel | None = None
    bias: bool = True
    delay: Parameter | None = None


@summarised
@dataclass(frozen=True, eq=False)
class Conv:
    """A convolutional layer of `sequential`, with its neurons. It is 1-D or 2-D as its input is.

    Args:
        channels: The number of output channels.
        kernel_size: The kernel's side: one number, or one for each axis.
        stride: As for `vessel.Convolution`. Default: 1.
        padding: As for `vessel.Convolution`. Default: 0.
        dilation: As for `vessel.Convolution`. Default: 1.
        groups: As for `vessel.Convolution`. Default: 1.
        neuron: The neurons' model. Default: the one given to `sequential`.
        bias: Whether each channel has a trained bias. Default: True.
        delay: The delay of all synapses in ms. Default: one step.
    """

    channels: int
    kernel_size: PerAxis
    _: KW_ONLY
    stride: PerAxis = 1
    padding: Padding = 0
    dilation: PerAxis = 1
    groups: int = 1
    neuron: NeuronModel | None = None
    bias: bool = True
    delay: float | None = None


@dataclass(frozen=True, eq=False)
class Pool:
    """Pooling for `sequential`, over windows that don't overlap.

    Args:
        size: The window's side: one number, or one for each axis.
        kind: `"sum"` counts the spikes in a window. It becomes part of the next layer's synapses,
            and takes no step. `"max"` is a population whose neurons fire one step after any neuron
            of their window. Default: `"sum"`.
    """

    size: PerAxis
    _: KW_ONLY
    kind: str = "sum"

    def __post_init__(self) -> None:
        if self.kind not in _POOLS:
            raise unknown("kind of pooling", self.kind, _POOLS)


class _Map(NamedTuple):
    """What a layer reads: a population, its shape, and any window over which it is summed."""

    name: str
    shape: tuple[int, ...]
    pool: tuple[int, ...]

    def pooled(self, size: PerAxis) -> "_Map":
        window = per_axis(size, "size", len(map_shape(self.shape)) - 1)
        return self._replace(pool=tuple(np.multiply(self.pool, window).tolist()))


def _starting(fan_in: int) -> Uniform:
    """Weights with a variance of 1 / fan_in."""
    return Uniform(-math.sqrt(3 / fan_in), math.sqrt(3 / fan_in))


def _kernel(
    shape: tuple[int, ...], given: _Map, stream: RandomStream
) -> Float32[np.ndarray, "..."]:
    # The inputs of one window share a weight and tend to fire together, so each counts twice over.
    fan_in = math.prod(shape[1:]) * math.prod(given.pool) ** 2
    return _starting(max(fan_in, 1)).draw(stream, range(math.prod(shape))).reshape(shape)


def _port(neuron: NeuronModel) -> str | None:
    return neuron.ports[0] if neuron.ports else None


def _connect(
    layer: Dense | Conv, given: _Map, name: str, port: str | None, stream: RandomStream
) -> tuple[Projection, tuple[int, ...]]:
    """The synapses of a layer, and the shape of its neurons."""
    options: dict = {"bias": 0.0 if layer.bias else None, "delay": layer.delay, "port": port}
    if isinstance(layer, Conv):
        channels, *sizes = map_shape(given.shape)
        inputs = channels // whole_number(layer.groups, "groups", 1)
        taps = per_axis(layer.kernel_size, "kernel_size", len(sizes))
        shape = (whole_number(layer.channels, "channels", 1), max(inputs, 1), *taps)
        options |= {key: getattr(layer, key) for key in ("stride", "padding", "dilation", "groups")}
    elif math.prod(given.pool) > 1:
        sizes = [max(n // window, 1) for n, window in zip(given.shape[1:], given.pool, strict=True)]
        shape = (whole_number(layer.size, "size", 1), given.shape[0], *sizes)
    else:
        weight, size = _starting(math.prod(given.shape)), whole_number(layer.size, "size", 1)
        return DenseSynapses(given.name, name, AllToAll(), weight=weight, **options), (size,)
    kernel = _kernel(shape, given, stream)
    synapses = Convolution(given.name, name, kernel, shape=given.shape, pool=given.pool, **options)
    return synapses, synapses.output_shape if isinstance(layer, Conv) else shape[:1]


def _max_pooling(given: _Map, name: str, source: Population) -> Convolution:
    if getattr(source.model, "never_fires", False):
        raise InputError("max pooling needs spikes; pool graded input before the network")
    channels, *sizes = given.shape
    ones = np.ones((channels, 1, *[1] * len(sizes)))
    return Convolution(given.name, name, ones, shape=given.shape, groups=channels, pool=given.pool)


def sequential(
    shape: int | Sequence[int],
    layers: Sequence[Dense | Conv | Pool],
    *,
    neuron: NeuronModel | None = None,
    source: NeuronModel | SpikeSource | None = None,
    dt: float = 1.0,
    seed: int = 0,
) -> Network:
    """A network of layers, each fed by the one before, with starting weights that suit training.

    Its populations are `"input"`, `"hidden1"`, `"hidden2"`, … and `"output"`. The synapses onto one
    are named as in `"to_hidden1"`, and recurrent ones as in `"within_hidden1"`. Weights start
    uniform with a variance of 1 / fan-in, and biases at 0. `fit` trains both, with free signs.
    A signal takes one step to pass each layer.

    Args:
        shape: The input's size, or its `(channels, length)` or `(channels, height, width)`.
        layers: `Dense`, `Conv` and `Pool` layers, from the input to the output.
        neuron: The model of the hidden neurons. Default: `DiscreteLIF()`. The last layer has
            `DiscreteLIF(v_threshold=None)`, which never fires, unless it names its own.
        source: The model of the input. Default: `GradedSource()`, which takes any numbers. Give
            `SpikeSource()` for spikes.
        dt: The time step in ms. Default: 1.
        seed: The seed of the starting weights. Default: 0.

    Returns:
        An ordinary `Network`.

    Example:
        >>> from vessel.training import Conv, Dense, Pool, sequential
        >>> network = sequential((1, 8, 8), [Conv(4, 3), Pool(2), Dense(10)])
        >>> network.names
        ('input', 'hidden1', 'output')
    """
    shape = per_axis(shape, "shape", np.size(shape))
    if not isinstance(layers, Sequence) or not layers or isinstance(layers[-1], Pool):
        raise InputError("layers must be a list that ends with a Dense or a Conv")
    populations = {"input": Population(source or GradedSource(), math.prod(shape))}
    synapses: dict[str, Projection] = {}
    given, fixed = _Map("input", shape, (1,) * (len(shape) - 1)), []
    for at, layer in enumerate(layers):
        name = "output" if at == len(layers) - 1 else f"hidden{len(populations)}"
        with located(f"layers[{at}]"):
            if isinstance(layer, Pool):
                if layer.kind == "max" and math.prod(given.pool) > 1:
                    raise InputError(
                        "max pooling needs spikes, so it cannot follow sum pooling; put it first"
                    )
                given = given.pooled(layer.size)
                if layer.kind == "sum":
                    continue
                pooling = _max_pooling(given, name, populations[given.name])
                synapses[f"to_{name}"], shape = pooling, pooling.output_shape
                model: NeuronModel = DiscreteLIF(beta=0.0)
                fixed.append(f"to_{name}")
            elif isinstance(layer, Dense | Conv):
                hidden, readout = neuron or DiscreteLIF(), DiscreteLIF(v_threshold=None)
                model = layer.neuron or (readout if name == "output" else hidden)
                port = _port(Population(model, 1).model)
                stream = RandomStream(seed_number(seed), f"synapses.to_{name}.weight")
                synapses[f"to_{name}"], shape = _connect(layer, given, name, port, stream)
            else:
                raise InputError(f"needs a Dense, a Conv or a Pool, not {layer!r:.60}")
            populations[name] = Population(model, math.prod(shape))
            if isinstance(layer, Dense) and layer.recurrent:
                weight = _starting(4 * layer.size)
                loop = DenseSynapses(name, name, AllToAll(), weight=weight, port=port)
                synapses[f"within_{name}"] = loop
        given = _Map(name, shape, (1,) * (len(shape) - 1))
    network = Network(populations, synapses, dt=dt, seed=seed)
    frozen = {key: replaced(network.synapses[key], is_trained=False) for key in fixed}
    return replaced(network, synapses=type(network.synapses)(network.synapses | frozen))
