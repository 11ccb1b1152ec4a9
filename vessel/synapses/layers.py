"""The synapse groups of a deep network: dense or convolutional, with biases and free signs."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float32, Int32
from numpy.typing import ArrayLike

from vessel.arrays.plain import require_plain
from vessel.errors import InputError
from vessel.neurons.base import IntegerInput
from vessel.neurons.population import Population
from vessel.synapses.base import NeuronMask, Projection, WeightMask, bound_fan_in, require_weights
from vessel.synapses.geometry import Geometry, Padding, PerAxis
from vessel.synapses.group import STAMP_UPDATE_STEPS, SynapseGroup, Synapses
from vessel.synapses.rows import delay_memory, delay_slots
from vessel.synapses.share import Share
from vessel.synapses.weights import Positions
from vessel.validation.arguments import number, numbers_of, require
from vessel.validation.limits import MAX_SYNAPSES, require_at_most
from vessel.values.parameters import replaced


class LayerGroup(SynapseGroup):
    """Built static synapses whose weights may change sign in training.

    With a `geometry` they are a convolution, and `weight` is its flat kernel. `bias` has a value
    for each output channel, or else for each target, and is added to the targets' own `bias`.
    """

    _: KW_ONLY
    bias: Float32[Any, " channels"] | None = None
    geometry: Geometry | None = eqx.field(static=True, default=None)
    is_trained: bool = eqx.field(static=True, default=True)

    free_signs = True

    def __repr__(self) -> str:
        kernel = "" if self.geometry is None else f", kernel {self.geometry.kernel}"
        return f"LayerGroup({self.pre} -> {self.post}, {len(self):,} synapses{kernel})"

    @property
    def n_weights(self) -> int:
        return len(self) if self.geometry is None else math.prod(self.geometry.kernel)

    def per_synapse(self, values: Any) -> Any:
        if self.geometry is None or not np.ndim(values):
            return values
        return values[self.geometry.entries()]

    def unshared(self) -> SynapseGroup:
        if self.geometry is None:
            return self
        return replaced(self, weight=self.per_synapse(self.weight), geometry=None, bias=None)

    def pairs(self, chosen: WeightMask | None = None) -> tuple[Positions, Positions]:
        return super().pairs(self.per_synapse(chosen))

    def between(self, sources: NeuronMask | None, targets: NeuronMask | None) -> WeightMask:
        if self.geometry is None:
            return super().between(sources, targets)
        if sources is not None or targets is not None:
            raise InputError(
                "its synapses share the weights of a kernel, and are chosen all together; "
                "silence neurons instead, or set entries of the kernel to zero"
            )
        return np.ones(self.n_weights, bool)

    def onto(self, targets: NeuronMask) -> WeightMask:
        reached = super().onto(targets)
        if self.geometry is None:
            return reached
        return np.bincount(self.geometry.entries()[reached], minlength=self.n_weights) > 0

    def total_by_target(self, xp: Any, amounts: Int32[Any, "*weights"]) -> Any:
        if self.geometry is None:
            return super().total_by_target(xp, amounts)
        return self.geometry.totals(xp, amounts)

    def weighted_sum(self, weight: Any, spikes: Any, size: int) -> Any:
        return super().weighted_sum(self.per_synapse(jnp.asarray(weight)), spikes, size)

    def ports(self) -> Int32[np.ndarray, " weights"]:
        ports = super().ports()
        return ports if self.geometry is None else np.broadcast_to(ports[0], self.n_weights)

    def check_wiring(self, pre: Population, post: Population, depth: int) -> None:
        super().check_wiring(pre, post, depth)
        if self.plasticity is not None:
            raise InputError("a layer takes no plasticity rule; use Synapses")
        if self.bias is not None and (
            isinstance(post.model, IntegerInput) or getattr(post.model, "bias", None) is None
        ):
            raise InputError(
                f"a bias needs a floating-point model with a parameter `bias`, which "
                f"{type(post.model).__name__} is not; leave the bias out"
            )
        if (geometry := self.geometry) is None:
            return
        fits = (
            isinstance(geometry, Geometry)
            and geometry == Geometry.of(*dataclasses.astuple(geometry))
            and (math.prod(geometry.shape), math.prod(geometry.output_shape))
            == (pre.size, post.size)
            and 0 < len(self) == geometry.n_synapses
        )
        if not fits or not eqx.tree_equal(
            self.rows, geometry.rows(int(self.rows.target[0]) // post.size, self.rows.delays[0])
        ):
            raise InputError("the synapses are not those of the convolution; build it again")

    def check(self, dt: float) -> None:
        if self.geometry is None:
            super().check(dt)
        elif np.shape(self.weight) != (self.n_weights,):
            raise InputError(
                f"weight must be the flat kernel, with {self.n_weights} values, but has the shape "
                f"{np.shape(self.weight)}"
            )
        else:
            require_weights(self.weight, "weight")
        if self.bias is not None:
            count = self.n_post if self.geometry is None else self.geometry.kernel[0]
            if np.shape(self.bias) != (count,):
                raise InputError(f"bias needs {count} values, but has the shape {self.bias.shape}")
            require(np.isfinite(self.bias), "bias", self.bias, "finite")


def _biases(bias: ArrayLike | None, count: int) -> Float32[np.ndarray, " channels"] | None:
    return None if bias is None else np.full(count, numbers_of(bias, "bias", count))


@dataclass(frozen=True, eq=False)
class DenseSynapses(Synapses):
    """`Synapses` that are built as a `LayerGroup`, with a `bias` for each target."""

    _: KW_ONLY
    bias: ArrayLike | None = None

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> LayerGroup:
        built = super().build(name, pre, post, dt, seed, share)
        return LayerGroup(**vars(built), bias=_biases(self.bias, post.size))


@dataclass(frozen=True, eq=False)
class Convolution(Projection):
    """Convolutional synapses in one or two dimensions, which share the weights of a kernel.

    The neurons of both populations are the entries of a map, channel by channel and row by row.
    The arguments mean what they do in PyTorch's `Conv1d` and `Conv2d`. The built group's weights
    are the flat kernel, also in `Simulation.weights`, `set_weights` and `Network.with_weights`.
    Give it to `Network` among the synapses.

    Args:
        pre: The name of the source population.
        post: The name of the target population, which has a neuron for each entry of
            `output_shape`.
        kernel: The weights, of the shape `(output channels, input channels / groups, *size)`.
        shape: The input's `(channels, length)` or `(channels, height, width)`.
        stride: The step between outputs: one number, or one for each axis. Default: 1.
        padding: The zeros around the input: one number, a number or a pair for each axis, `"same"`
            or `"valid"`. Default: 0.
        dilation: The step between the kernel's entries. Default: 1.
        groups: The number of separate blocks of channels. Default: 1.
        pool: The side of the windows over which the input is summed before the convolution. They
            don't overlap, and an incomplete last one is left out. Default: 1, for no pooling.
        bias: A value for each output channel, which is added to the `bias` of its neurons.
            Default: None.
        delay: The delay of all synapses in ms. Default: one step.
        port: The target's port. It must be given if the target has several. Default: its only port.

    Example:
        >>> edges = vessel.Convolution("retina", "v1", np.ones((8, 1, 3, 3)), shape=(1, 28, 28))
        >>> edges.output_shape
        (8, 26, 26)
    """

    pre: str
    post: str
    kernel: ArrayLike = field(repr=False)
    _: KW_ONLY
    shape: Sequence[int]
    stride: PerAxis = 1
    padding: Padding = 0
    dilation: PerAxis = 1
    groups: int = 1
    pool: PerAxis = 1
    bias: ArrayLike | None = None
    delay: float | None = None
    port: str | None = None

    def __post_init__(self) -> None:
        require_plain(self.kernel, "kernel")
        self._geometry()
        if self.delay is not None:
            number(self.delay, "the delay of a convolution")

    def _geometry(self) -> Geometry:
        options = (self.stride, self.padding, self.dilation, self.groups, self.pool)
        return Geometry.of(self.shape, np.shape(self.kernel), *options)

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The channels and the size of the target's map."""
        return self._geometry().output_shape

    def memory(
        self, pre: Population, post: Population, dt: float, part: float = 1.0
    ) -> tuple[float, float]:
        geometry = self._geometry()
        ends = ((self.pre, pre, geometry.shape), (self.post, post, geometry.output_shape))
        for name, population, shape in ends:
            if population.size != math.prod(shape):
                raise InputError(
                    f"{name!r} has {population.size:,} neurons, but its map of the shape {shape} "
                    f"needs {math.prod(shape):,}"
                )
        require_at_most(geometry.n_synapses, MAX_SYNAPSES, "synapses", 20)
        rows, spikes = delay_memory(self.delay, 1, pre.size, dt)
        return 20.0 * geometry.n_synapses + rows, spikes

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> LayerGroup:
        geometry, ports = self._geometry(), post.model.ports
        if share is not None:
            raise InputError("a convolution cannot be divided among processes; use devices=")
        if self.port is None and len(ports) > 1:
            raise InputError(
                f"a kernel's weights all reach one port, whatever their signs; give port= as one "
                f"of {', '.join(map(repr, ports))}"
            )
        if not geometry.n_synapses:
            raise InputError("the kernel meets only padding; use less padding or a smaller stride")
        delays, _ = delay_slots(np.array(dt if self.delay is None else self.delay), pre.size, dt)
        return LayerGroup(
            rows=geometry.rows(int(post.port(self.port, False)), delays[0]),
            weight=numbers_of(np.ravel(self.kernel), "kernel", math.prod(geometry.kernel)),
            plasticity=None,
            pre=self.pre,
            post=self.post,
            n_post=post.size,
            fan_in=bound_fan_in(np.array(geometry.fan_in)),
            update_steps=STAMP_UPDATE_STEPS,
            bias=_biases(self.bias, geometry.kernel[0]),
            geometry=geometry,
        )
