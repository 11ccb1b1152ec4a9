"""A warning for variables whose change in one step is too small for float32."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vessel.errors import LoweringError, warn
from vessel.exact.evaluate import exactly
from vessel.exact.program import Program, trace
from vessel.neurons.base import NeuronModel, Real
from vessel.neurons.ode import ODENeuron
from vessel.neurons.probes import after_current, first_state, is_built_in, probe_drive

# Rounding a decay factor this near to 1 changes its time constant by up to 0.3%.
_SLOWEST_DECAY = 1e-5
# A decay factor that rounds to 1 shows itself in a step that is so many times as long.
_LONGER = 4096
# With so many steps in the membrane's time constant, a voltage near -65 mV stops 0.015 mV short.
_MOST_MEMBRANE_STEPS, _SHORTEST_STEP = 4096, 0.002


def _effects(state: Any, arriving: tuple, model: NeuronModel, dt: Real) -> dict[str, tuple]:
    """For each real variable x: x after a step, its derivative by x, and x after a reset."""
    c = model.coefficients(dt)

    def stepped(name: str, value: Real) -> Real:
        after = model.advance(c, state._replace(**{name: value}), probe_drive(model, *arriving))
        return jnp.asarray(getattr(after, name), jnp.float32)

    return {
        name: (
            *jax.jvp(lambda x, name=name: stepped(name, x), (value,), (jnp.ones_like(value),)),
            jnp.asarray(getattr(model.reset(c, state), name), jnp.float32),
        )
        for name, value in state._asdict().items()
        if getattr(value, "dtype", None) == jnp.float32
    }


def _sources(program: Program, line: int) -> set[int]:
    """The positions of the arguments that a line depends on."""
    needed = {line}
    for earlier in reversed(range(line + 1)):
        if earlier in needed:
            needed.update(program.operations[earlier].arguments)
    return {op.value for at in needed if (op := program.operations[at]).name == "input"}


def _faults(model: NeuronModel, dt: float) -> Iterator[str]:
    step, zero = np.float32(dt), np.float32(0)
    state = exactly(first_state)(model, step)
    trace(after_current, zero, state, model, step)  # JAX cannot differentiate a callback
    arriving = (zero, zero, np.uint32(0))
    program = trace(_effects, state, arriving, model, step)
    changing = set(range(len(jax.tree.leaves((state, arriving)))))
    usual, longer = (exactly(_effects)(state, arriving, model, h) for h in (step, step * _LONGER))
    for name, (stepped, slope, reset) in program.structure.unflatten(program.outputs).items():
        if _sources(program, slope) & changing:
            continue  # Not linear, so its rate at the start says little.
        after, factor, _ = usual[name]
        decays = (factor < 1) | (longer[name][1] < 1)
        is_kept = program.operations[reset].name == "input"
        is_alone = _sources(program, stepped) & changing == _sources(program, reset)
        if np.any(decays & (factor > 1 - _SLOWEST_DECAY) & (factor <= 1)):
            yield f"{name} decays by less than {_SLOWEST_DECAY:g} of itself in a step"
        elif is_kept and is_alone and np.any((factor == 1) & (after != getattr(state, name))):
            yield f"{name} changes by the same amount in every step"


def _long_time_constants(model: NeuronModel, dt: float) -> Iterator[str]:
    # A model written as derivatives carries the rounding error of all but its fast variables.
    if isinstance(model, ODENeuron) and model.fast is not None and "v" not in model.fast:
        return
    names_are_known = is_built_in(model) and not isinstance(model, ODENeuron)
    for name, values in vars(model).items():
        is_membrane = name == "tau_m" or (names_are_known and name == "tau")
        if values is not None and (is_membrane or (names_are_known and name.startswith("tau"))):
            tau = float(np.max(values))
            if tau / dt > (_MOST_MEMBRANE_STEPS if is_membrane else 1 / _SLOWEST_DECAY):
                yield f"{name} = {tau:g} ms is {tau / dt:,.0f} steps of dt = {dt:g} ms"
    if dt < _SHORTEST_STEP:
        yield f"dt = {dt:g} ms is very short"


def warn_of_slow_variables(model: NeuronModel, name: str, dt: float) -> None:
    """Warn of a time constant of very many steps, or of a clock that is kept in a float."""
    if not isinstance(model, ODENeuron) and not is_built_in(model):
        faults = []
        # A model with no program cannot be probed.
        with contextlib.suppress(LoweringError):
            faults = list(_faults(model, dt))
        if faults:
            warn(
                f"{type(model).__name__}: {', and '.join(faults)}. The rounding errors of float32 "
                "will add up in a long run. Write the model as a vessel.ODENeuron, which corrects "
                "for them and has the time as inputs.t"
            )
    if model.ports and (cause := next(_long_time_constants(model, dt), None)):
        warn(
            f"populations.{name}: {cause}, and float32 loses much of the change in one step, so "
            "the state may stop short of its true value; use a larger dt"
        )
