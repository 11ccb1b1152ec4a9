"""The evolving LIF neuron: heterogeneous, and adapting toward a band of activity."""

from dataclasses import KW_ONLY
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32, UInt32

from vessel.errors import InputError
from vessel.neurons.base import Adaptive, Drive, NeuronModel, Real
from vessel.validation.arguments import number, require, require_positive, whole_number
from vessel.values.distributions import Normal
from vessel.values.parameters import Checked, Parameter

HISTORY_STEPS = 50
TAU_BOUNDS = (15.0, 25.0)
THRESHOLD_BOUNDS = (-60.0, -50.0)


def _band(band: Any) -> tuple[float, float] | None:
    if band is None:
        return None
    is_pair = len(band) == 2 if isinstance(band, list | tuple) else np.shape(band) == (2,)
    if not is_pair or not 0 <= number(band[0], "a band") <= number(band[1], "a band"):
        raise InputError(f"a band must be [low, high] with 0 <= low <= high, not {band!r}")
    return float(band[0]), float(band[1])


class ELIFState(NamedTuple):
    """The voltage, the two adapting parameters, and the recent spikes."""

    v: Real
    tau: Real
    v_threshold: Real
    age: Int32[Array, ""]
    spikes: Int32[Array, ""]
    recent: UInt32[Array, ""]
    older: UInt32[Array, ""]

    def spike_history(self) -> Bool[np.ndarray, "neurons 50"]:
        """Whether each neuron fired in each of the last 50 steps, the oldest first."""
        bits = np.asarray(self.older, np.uint64) << np.uint64(32) | np.asarray(self.recent)
        return (bits[..., None] >> np.arange(HISTORY_STEPS, dtype=np.uint64)[::-1] & 1).astype(bool)


class ELIF(NeuronModel, Adaptive, Checked):
    """The evolving leaky integrate-and-fire neuron, with homeostatic intrinsic plasticity.

    In each step, `v += I - (v - v_rest) * dt / tau`, where `I` is `bias` plus all input, in mV per
    step. Every `window` steps, a neuron that fired more often than the target band allows raises
    its threshold by 0.1 mV and shortens `tau` by 0.1 ms. One that fired less often does the
    opposite. The threshold stays between -60 and -50 mV, and `tau` between 15 and 25 ms.

    Args:
        tau: The initial membrane time constant in ms. Default: `Normal(20, 2, 15, 25)`.
        v_threshold: The initial spike threshold in mV. Default: `Normal(-55, 2, -60, -50)`.
        v_rest: The resting potential in mV. Default: -70.
        v_reset: The membrane potential after a spike, in mV. Default: -70.
        v_init: The initial membrane potential in mV. Default: -70.
        bias: A constant input in mV per step. Default: 0.
        adaptation: Whether `tau` and the threshold adapt. Default: True.
        window: The number of steps over which spikes are counted. Default: 50.
        band: The target range `(low, high)`, in spikes per window. Default: `(5, 25)`.
        band_hz: The target range in Hz, in place of `band`. Default: none.

    Example:
        >>> cells = vessel.Population(vessel.ELIF(band_hz=(5, 20), window=1000), 100)
    """

    _: KW_ONLY
    tau: Parameter = Normal(20.0, 2.0, *TAU_BOUNDS)
    v_threshold: Parameter = Normal(-55.0, 2.0, *THRESHOLD_BOUNDS)
    v_rest: Parameter = -70.0
    v_reset: Parameter = -70.0
    v_init: Parameter = -70.0
    bias: Parameter = 0.0
    adaptation: bool = eqx.field(static=True, default=True)
    window: int = eqx.field(static=True, default=HISTORY_STEPS)
    band: Any = eqx.field(static=True, default=None, converter=_band)
    band_hz: Any = eqx.field(static=True, default=None, converter=_band)

    ports = ("v",)
    learned = ("tau", "v_threshold")

    def __check_init__(self) -> None:
        if whole_number(self.window, "window", least=1) >= 2**31:
            raise InputError(f"window must be under 2**31 steps, but is {self.window}")
        if self.band and self.band_hz:
            raise InputError("give band or band_hz, not both")

    def _counts(self, dt: Any) -> tuple[Any, Any]:
        """The band in spikes for each window, a little wider so that float error cannot matter."""
        per_unit = self.window * dt / 1000 if self.band_hz else 1.0
        low, high = self.band_hz or self.band or (5.0, 25.0)
        return low * per_unit * (1 - 1e-6), high * per_unit * (1 + 1e-6)

    def check(self, dt: float) -> None:
        require_positive(self, "tau")
        require(self.v_reset < self.v_threshold, "v_reset", self.v_reset, "below v_threshold")
        if not self.adaptation:
            return
        for name, (least, most) in (("tau", TAU_BOUNDS), ("v_threshold", THRESHOLD_BOUNDS)):
            value = getattr(self, name)
            inside = (least <= value) & (value <= most)
            require(inside, name, value, f"from {least:g} to {most:g} while adaptation is on")
        low, high = self._counts(dt)
        if np.ceil(low) > min(high, self.window) or 0 < high < 1:
            raise InputError(
                f"a window of {self.window} steps cannot resolve the band, which is {low:.3g} to "
                f"{high:.3g} spikes in it; give a longer window or a wider band"
            )

    def coefficients(self, dt: Real) -> Real:
        return dt

    def init(self, dt: Real) -> ELIFState:
        zero, none = jnp.int32(0), jnp.uint32(0)
        return ELIFState(self.v_init, self.tau, self.v_threshold, zero, zero, none, none)

    def advance(self, dt: Real, state: ELIFState, drive: Drive) -> ELIFState:
        given = self.bias + drive.current + drive.synaptic[0]
        return state._replace(v=state.v + (given - (state.v - self.v_rest) * dt / state.tau))

    def margin(self, dt: Real, state: ELIFState) -> Real:
        return state.v - state.v_threshold

    def reset(self, dt: Real, state: ELIFState) -> ELIFState:
        return state._replace(v=self.v_reset)

    def adapt(self, dt: Real, state: ELIFState, fired: Bool[Array, ""]) -> ELIFState:
        state = state._replace(
            recent=state.recent << 1 | fired.astype(jnp.uint32),
            older=(state.older << 1 | state.recent >> 31) & (1 << HISTORY_STEPS - 32) - 1,
        )
        if not self.adaptation:
            return state
        count, due = state.spikes + fired.astype(jnp.int32), state.age + 1 >= self.window
        spikes, (low, high) = count.astype(jnp.float32), self._counts(dt)
        shift = jnp.where(due & (spikes > high), 0.1, jnp.where(due & (spikes < low), -0.1, 0.0))
        return state._replace(
            tau=jnp.clip(state.tau - shift, *TAU_BOUNDS),
            v_threshold=jnp.clip(state.v_threshold + shift, *THRESHOLD_BOUNDS),
            age=jnp.where(due, 0, state.age + 1),
            spikes=jnp.where(due, 0, count),
        )
