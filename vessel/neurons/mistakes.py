"""Warnings for a user's differential equations that would run, but not as they were meant."""

import contextlib
import difflib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from vessel.errors import LoweringError, warn
from vessel.exact.evaluate import exactly
from vessel.exact.program import trace
from vessel.neurons.base import NeuronModel, Real
from vessel.neurons.ode import ODENeuron
from vessel.neurons.ode_state import Variables
from vessel.neurons.ode_step import above_threshold, decay_rates
from vessel.neurons.probes import after_current, first_state, is_built_in

# The longest step, in time constants, with which each explicit method still decays.
_STABLE_STEPS = {"euler": 2.0, "midpoint": 2.0, "rk4": 2.79}


def _margin(state: Variables, model: ODENeuron) -> Real:
    return above_threshold(model, state)


def _is_reversed(state: Variables, model: ODENeuron) -> Bool[Array, ""]:
    """Whether the neuron is above its threshold, and a higher voltage would bring it below."""
    margin, slope = jax.jvp(
        lambda v: _margin(state._replace(v=v), model), (state.v,), (jnp.float32(1),)
    )
    return (margin > 0) & (slope < 0)


def _rates(model: ODENeuron, dt: Real) -> dict[str, Real]:
    return decay_rates(model, model.coefficients(dt), first_state(model, dt))


def _reads_first(function: Callable[..., Any], first: Any, *others: Any) -> bool:
    """Whether a function's result depends on its first argument."""
    count = len(jax.tree.leaves(first))
    return any(position < count for position in trace(function, first, *others).inputs)


def _differentiated(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a function that takes a derivative, or a `LoweringError` if it has none."""
    trace(function, *arguments)
    return exactly(function)(*arguments)


def _misnamed_resets(model: ODENeuron) -> list[str]:
    """The names in a model with no `after_spike` which suggest that it is meant to reset."""
    if model._writes("after_spike") or model.crossing is not None or not model._writes("threshold"):
        return []
    return [
        name
        for name in sorted(set(dir(model)) - set(dir(ODENeuron)))
        if "reset" in name.lower()
        or difflib.get_close_matches(name, ["after_spike", "on_spike"], cutoff=0.8)
    ]


def _mistakes(model: ODENeuron, dt: float) -> Iterator[str]:
    for name in _misnamed_resets(model)[:1]:
        yield (
            f"has {name!r} but no method after_spike, so a spike resets nothing; write the reset "
            "in after_spike(self, s), or set crossing = True if there is none"
        )
    step = np.float32(dt)
    state = exactly(first_state)(model, step)
    if model._writes("threshold") and not _reads_first(_margin, state, model):
        yield (
            "has a threshold that depends on no variable, so it fires always or never; return "
            "the distance above the threshold, such as s.v - self.v_threshold"
        )
    elif "v" in state._fields and np.all(_differentiated(_is_reversed, state, model)):
        yield (
            "fires when v is below its threshold; if that is not meant, return "
            "s.v - self.v_threshold, and not the reverse"
        )
    if longest := _STABLE_STEPS.get(model.method):
        trace(after_current, step, state, model, step)  # JAX cannot differentiate a callback
        for name, rates in _differentiated(_rates, model, step).items():
            if (rate := float(np.max(rates))) * dt / model.substeps > longest * 1.001:
                yield (
                    f"is unstable: at the start {name} has a time constant of {1 / rate:.3g} ms, "
                    f"too short for the method {model.method!r} at dt = {dt:g} ms. Check that "
                    'times are in ms, or use a smaller dt or method="exponential_euler"'
                )


def warn_of_mistakes(model: NeuronModel, name: str, dt: float) -> None:
    """Warn of a reset under another name, a wrong threshold, and an unstable integration."""
    if isinstance(model, ODENeuron) and not is_built_in(model):
        # A model with no program cannot be probed.
        with contextlib.suppress(LoweringError):
            for mistake in _mistakes(model, dt):
                warn(f"populations.{name}: {type(model).__name__} {mistake}")


def warn_of_ignored_current(model: NeuronModel, name: str, dt: float) -> None:
    """Warn if a population that is given a current has equations that do not read it."""
    is_read, step = True, np.float32(dt)
    if isinstance(model, ODENeuron) and not is_built_in(model):
        with contextlib.suppress(LoweringError):
            state = exactly(first_state)(model, step)
            is_read = _reads_first(after_current, step, state, model, step)
    if not is_read:
        warn(
            f"populations.{name}: its input current has no effect, because "
            f"{type(model).__name__} does not read it; add inputs.current to a derivative"
        )
