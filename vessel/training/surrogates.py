"""Spikes that are steps on the way forward and smooth on the way back."""

import math
from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import partial

import jax
import jax.numpy as jnp

from vessel.errors import InputError
from vessel.neurons.base import Real
from vessel.validation.arguments import number


@dataclass(frozen=True)
class Surrogate(ABC):
    """A step at the threshold, whose derivative is a bump of area 1 that is about `width` wide.

    `width` is in the unit of the voltage. Without `through_reset`, a spike's gradient reaches its
    targets but leaves out its own neuron's reset.
    """

    width: float = 2.0
    _: KW_ONLY
    through_reset: bool = True

    def __post_init__(self) -> None:
        if number(self.width, "width") <= 0:
            raise InputError(f"width must be positive, but is {self.width}")

    @abstractmethod
    def bump(self, x: Real) -> Real:
        """The derivative at `x` widths above the threshold."""

    def __call__(self, margin: Real) -> Real:
        return _spike(self, margin)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _spike(surrogate: Surrogate, margin: Real) -> Real:
    return (margin >= 0).astype(jnp.float32)


@_spike.defjvp
def _slope(surrogate: Surrogate, values: tuple, tangents: tuple) -> tuple[Real, Real]:
    slope = surrogate.bump(values[0] / surrogate.width) / surrogate.width
    return _spike(surrogate, *values), slope * tangents[0]


class FastSigmoid(Surrogate):
    """`1 / (2 (1 + |x|)**2)`, as in SuperSpike. Its long tails reach neurons far from firing."""

    def bump(self, x: Real) -> Real:
        return 0.5 / (1 + abs(x)) ** 2


class Arctan(Surrogate):
    """`1 / (pi (1 + x**2))`, the slope of an arctangent."""

    def bump(self, x: Real) -> Real:
        return 1 / (math.pi * (1 + x**2))


class Sigmoid(Surrogate):
    """The slope of the logistic function, whose tails fall off exponentially."""

    def bump(self, x: Real) -> Real:
        return jax.nn.sigmoid(x) * jax.nn.sigmoid(-x)


class Triangle(Surrogate):
    """`max(1 - |x|, 0)`. A neuron more than `width` from its threshold gets no gradient."""

    def bump(self, x: Real) -> Real:
        return jnp.maximum(1 - abs(x), 0.0)
