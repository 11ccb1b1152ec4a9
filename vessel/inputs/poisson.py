"""Independent Poisson spike trains, one onto each neuron."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt32

from vessel.errors import InputError
from vessel.exact.random import Random
from vessel.inputs.base import Input, Signal
from vessel.neurons.base import Real
from vessel.neurons.population import Population
from vessel.validation.arguments import require, require_not_negative, whole_number
from vessel.values.parameters import Checked, Parameter

MAX_MEAN = 64
Tails = tuple[UInt32[Array, ""], ...]


def _largest_count(mean: float) -> int:
    """A count that is passed less than once in 10**9 steps. Rates that are alike share one."""
    return 16 * math.ceil((mean + 6.3 * math.sqrt(mean) + 4.5) / 16)


class PoissonSignal(Signal, Checked):
    """`weight` times a Poisson count, drawn by comparing one random word with the tail sums."""

    rate: Parameter
    weight: Parameter
    largest_count: int = eqx.field(static=True)

    def check(self, dt: float) -> None:
        require_not_negative(self, "rate")
        most = f"at most {1000 * MAX_MEAN / dt:g} Hz at dt = {dt:g}; use several inputs for more"
        require(self.rate * dt <= 1000 * MAX_MEAN, "rate", self.rate, most)
        whole_number(self.largest_count, "largest_count", 1, 2 * MAX_MEAN)
        if _largest_count(float(np.max(self.rate)) * dt / 1000) > self.largest_count:
            raise InputError(
                "rate is far above the one that the network was built with; build it again, "
                "or use simulation.set"
            )

    def coefficients(self, dt: Real) -> Tails:
        mean = self.rate * (dt / 1000.0)
        chances = [jnp.exp(-mean)]
        for count in range(1, self.largest_count + 1):
            chances.append(chances[-1] * mean / count)
        tails = [chances[-1]]
        for chance in reversed(chances[1:-1]):
            tails.append(tails[-1] + chance)
        return tuple((tail * 2.0**32).astype(jnp.uint32) for tail in tails)

    def init(self) -> None:
        return None

    def advance(self, tails: Tails, state: None, random: Random) -> tuple[None, Real]:
        word, count = random.bits(), jnp.int32(0)
        for tail in tails:
            count = jnp.where(word < tail, count + 1, count)
        return None, count.astype(jnp.float32) * self.weight

    def extent(self) -> tuple[float, float]:
        return float(np.min(self.weight)), float(np.max(self.weight))

    def refitted(self, dt: float) -> "PoissonSignal":
        mean = float(np.clip(float(np.max(self.rate)) * dt / 1000, 0, MAX_MEAN))
        return PoissonSignal(self.rate, self.weight, _largest_count(mean))


@dataclass(frozen=True, eq=False)
class PoissonInput(Input):
    """Spikes of `weight` at `rate` Hz onto each neuron. A step may bring more than one."""

    rate: Parameter
    weight: Parameter
    port: str | None = None

    def signal(
        self, population: Population, count: int, dt: float, drawn: Callable[[Any], Any]
    ) -> tuple[Signal, int]:
        given = drawn({"rate": self.rate, "weight": self.weight})
        ports = np.unique(population.port(self.port, given["weight"] < 0))
        if len(ports) > 1:
            raise InputError("weight has both signs, which pick different ports; use two inputs")
        return PoissonSignal(given["rate"], given["weight"], 0).refitted(dt), int(ports[0])
