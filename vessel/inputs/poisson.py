"""Independent Poisson spike trains, one onto each neuron."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int32, UInt32
from numpy.typing import ArrayLike

from vessel.errors import InputError
from vessel.exact.program import seldom_where
from vessel.exact.random import Random
from vessel.inputs.base import Input, Signal
from vessel.inputs.current import TablePosition, TableSignal, tabulated
from vessel.inputs.sine import Phase, advance_sine, check_frequency, phase_step, zero_phase
from vessel.neurons.base import Real
from vessel.neurons.population import Population
from vessel.validation.arguments import require, require_not_negative, whole_number
from vessel.values.parameters import Checked, Parameter, replaced

MAX_MEAN = 64
_USUAL_COUNT = 8  # more spikes than this in a step are rare at usual rates
Tails = tuple[Int32[Array, ""], ...]


def _largest_count(mean: float) -> int:
    """A count that is passed less than once in 10**9 steps. Rates that are alike share one."""
    return 16 * math.ceil((mean + 6.3 * math.sqrt(mean) + 4.5) / 16)


def _in_signed_order(word: UInt32[Array, ""]) -> Int32[Array, ""]:
    """An integer that compares as the word does. AVX2 has no comparison of unsigned ones."""
    return jax.lax.bitcast_convert_type(word ^ np.uint32(2**31), jnp.int32)


def _tails(mean: Real, largest_count: int) -> Tails:
    """The chance of at least each count, as a fraction of 2**32."""
    chances = [jnp.exp(-mean)]
    for count in range(1, largest_count + 1):
        chances.append(chances[-1] * mean / count)
    tails = [chances[-1]]
    for chance in reversed(chances[1:-1]):
        tails.append(tails[-1] + chance)
    return tuple(_in_signed_order((tail * 2.0**32).astype(jnp.uint32)) for tail in tails)


def _count(tails: Tails, random: Random) -> Real:
    word = _in_signed_order(random.bits())
    # The word can be below a tail only if it is below all larger ones.
    below = [(word < tail).astype(jnp.int32) for tail in reversed(tails)]
    count = sum(below[:_USUAL_COUNT], jnp.int32(0))
    if rest := below[_USUAL_COUNT:]:
        count = seldom_where(rest[0] > 0, sum(rest, count), count)
    return count.astype(jnp.float32)


class PoissonSignal(Signal, Checked):
    """`weight` times a Poisson count, drawn by comparing one random word with the tail sums."""

    rate: Parameter
    weight: Parameter
    largest_count: int = eqx.field(static=True)

    def _peak_rate(self) -> np.ndarray:
        return np.asarray(self.rate)

    def check(self, dt: float) -> None:
        peak = self._peak_rate()
        require(peak >= 0, "rate", peak, "zero or more")
        most = f"at most {1000 * MAX_MEAN / dt:g} Hz at dt = {dt:g}; use several inputs for more"
        require(peak * dt <= 1000 * MAX_MEAN, "rate", peak, most)
        whole_number(self.largest_count, "largest_count", 1, 2 * MAX_MEAN)
        if _largest_count(float(np.max(peak)) * dt / 1000) > self.largest_count:
            raise InputError(
                "rate is far above the one that the network was built with; build it again, "
                "or use simulation.set"
            )

    def coefficients(self, dt: Real) -> Any:
        return _tails(self.rate * (dt / 1000.0), self.largest_count)

    def init(self) -> Any:
        return None

    def advance(self, c: Any, state: Any, random: Random) -> tuple[Any, Real]:
        return None, _count(c, random) * self.weight

    def extent(self) -> tuple[float, float]:
        return float(np.min(self.weight)), float(np.max(self.weight))

    def refitted(self, dt: float) -> Self:
        mean = float(np.clip(float(np.max(self._peak_rate())) * dt / 1000, 0, MAX_MEAN))
        return replaced(self, largest_count=_largest_count(mean))


class RateState(NamedTuple):
    """The place in the table of rates, and the phase of the modulation."""

    position: TablePosition | None
    phase: Phase | None


class VaryingPoissonSignal(PoissonSignal):
    """The same with a rate that changes. It has a `table` or a `rate`, and may be modulated."""

    table: TableSignal | None
    modulation: Parameter
    frequency: Parameter
    phase: Parameter
    dt: float = eqx.field(static=True)

    def _peak_rate(self) -> np.ndarray:
        rate = np.asarray(self.rate if self.table is None else self.table.extent()[1])
        return rate if self.modulation is None else rate * (1 + np.asarray(self.modulation))

    def check(self, dt: float) -> None:
        if self.table is not None:
            lowest = self.table.extent()[0]
            require(lowest >= 0, "rate", lowest, "zero or more")
        if self.modulation is not None:
            require_not_negative(self, "modulation")
            check_frequency(self.frequency, self.dt, dt)
        super().check(dt)

    def coefficients(self, dt: Real) -> tuple[Real, Phase | None]:
        return dt / 1000.0, None if self.modulation is None else phase_step(self.frequency, self.dt)

    def init(self) -> RateState:
        return RateState(
            None if self.table is None else self.table.init(),
            None if self.modulation is None else zero_phase(),
        )

    def advance(self, c: Any, state: Any, random: Random) -> tuple[RateState, Real]:
        (seconds, step), (position, phase), rate = c, state, self.rate
        if self.table is not None:
            position, rate = self.table.advance(None, position, random)
        if self.modulation is not None:
            phase, sine = advance_sine(phase, step, self.phase)
            rate = rate * jnp.maximum(1.0 + self.modulation * sine, 0.0)
        count = _count(_tails(rate * seconds, self.largest_count), random)
        return RateState(position, phase), count * self.weight


@dataclass(frozen=True, eq=False)
class PoissonInput(Input):
    """An independent Poisson spike train onto each neuron. A step may bring several spikes.

    The rate at time t is `rate * max(0, 1 + modulation * sin(2 pi frequency t + phase))`.

    Args:
        target: The name of the population.
        rate: The rate in Hz. With `times`, it has a row for each time: one rate, or one for each
            chosen neuron.
        weight: The synaptic weight of each spike, in the unit of the target's port (mV for `LIF`).
        port: The target's port. Default: the one that the weight's sign picks.
        times: The time in ms at which each row of `rate` begins. It holds until the next one.
            Before the first the rate is 0. Default: a constant rate.
        modulation: The depth of a sinusoidal modulation, as a fraction of the rate. Default: none.
        frequency: The frequency of the modulation in Hz. Needed with `modulation`.
        phase: The phase of the modulation at time 0, in radians. Default: 0.
        neurons: The ids of the neurons that receive the input. Default: all.
        start: The onset in ms. Default: 0.
        stop: The time in ms at which the input is switched off. Default: never.
        period: The time in ms after which the interval from `start` to `stop` repeats. Default: no
            repetition.

    Example:
        >>> burst = vessel.PoissonInput("cells", [1000, 3000, 0], weight=0.5, times=[0, 200, 400])
        >>> theta = vessel.PoissonInput("cells", rate=1000, weight=0.5, modulation=0.3, frequency=8)
    """

    rate: Parameter
    weight: Parameter
    port: str | None = None
    _: KW_ONLY
    times: ArrayLike | None = None
    modulation: Parameter | None = None
    frequency: Parameter | None = None
    phase: Parameter | None = None

    def _wave(self) -> dict[str, Parameter | None]:
        wave = {"modulation": self.modulation, "frequency": self.frequency, "phase": self.phase}
        if all(value is None for value in wave.values()):
            return wave
        if self.modulation is None or self.frequency is None:
            raise InputError("a sinusoidal rate needs both modulation and frequency; give both")
        return wave | {"phase": 0.0 if self.phase is None else self.phase}

    def signal(
        self, population: Population, count: int, dt: float, drawn: Callable[[Any], Any]
    ) -> tuple[Signal, int]:
        table, wave = None, drawn(self._wave())
        if self.times is not None:
            table = tabulated("rate", self.rate, self.times, self._ids(population), dt)
        given = drawn({"rate": self.rate if table is None else None, "weight": self.weight})
        ports = np.unique(population.port(self.port, given["weight"] < 0))
        if len(ports) > 1:
            raise InputError("weight has both signs, which pick different ports; use two inputs")
        signal = PoissonSignal(**given, largest_count=0)
        if table is not None or self.modulation is not None:
            signal = VaryingPoissonSignal(**given, largest_count=0, table=table, **wave, dt=dt)
        return signal.refitted(dt), int(ports[0])
