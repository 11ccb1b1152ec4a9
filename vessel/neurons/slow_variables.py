"""A warning for variables of a hand-written step that float32 cannot follow."""

import warnings
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from vessel.errors import VesselWarning
from vessel.exact.evaluate import exactly
from vessel.exact.program import Program, trace
from vessel.exact.random import Random
from vessel.neurons.base import Drive, IntegerInput, NeuronModel, Real
from vessel.neurons.ode import ODENeuron

# Rounding a decay factor this near to 1 changes its time constant by up to 0.3%.
_SLOWEST_DECAY = 1e-5
# A decay factor that rounds to 1 shows itself in a step that is so many times as long.
_LONGER = 4096


def _start(model: NeuronModel, dt: Real) -> Any:
    return jax.tree.map(jnp.asarray, model.init(model.coefficients(dt)))


def _effects(state: Any, arriving: tuple, model: NeuronModel, dt: Real) -> dict[str, tuple]:
    """For each real variable x: x after a step, its derivative by x, and x after a reset."""
    c, (weight, current, word) = model.coefficients(dt), arriving

    def stepped(name: str, value: Real) -> Real:
        random = Random((word, word), (word, word), word)
        drive = Drive((weight,) * len(model.ports), current, random)
        after = model.advance(c, state._replace(**{name: value}), drive)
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
    state = exactly(_start)(model, step)
    arriving = (np.int32(0) if isinstance(model, IntegerInput) else zero, zero, np.uint32(0))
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


def warn_of_slow_variables(model: NeuronModel, dt: float) -> None:
    """Warn if a user's built model has a very slow linear decay, or keeps a clock in a float."""
    if isinstance(model, ODENeuron) or type(model).__module__.startswith("vessel."):
        return
    try:
        faults = list(_faults(model, dt))
    except Exception:
        # Whatever is wrong with the model, the engine that runs it has the better message.
        return
    if faults:
        warnings.warn(
            f"{type(model).__name__}: {', and '.join(faults)}. The rounding errors of float32 will "
            "add up in a long run. Write the model as a vessel.ODENeuron, which corrects for them "
            "and has the time as inputs.t",
            VesselWarning,
            stacklevel=2,
        )
