"""One step of one neuron: its inputs, its model, its threshold and its reset."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, UInt32

from vessel.dynamics.next_state import next_state
from vessel.dynamics.user_code import with_current_code
from vessel.errors import InputError
from vessel.exact.evaluate import exactly
from vessel.exact.random import Random, stream_words
from vessel.exact.sums import Scale
from vessel.inputs.base import Stimulus
from vessel.neurons.base import Adaptive, Drive, IntegerInput, NeuronModel, Real

Word = UInt32[Any, ""]
Surrogate = Callable[[Real], Real]


class RandomKey(NamedTuple):
    """The words of the seed, and of the step being taken."""

    seed: tuple[Word, Word]
    clock: tuple[Word, Word]

    def random(self, stream: tuple[Word, Word], index: Word) -> Random:
        """The random numbers that `stream` has for a neuron now."""
        return Random((self.seed[0] ^ stream[0], self.seed[1] ^ stream[1]), self.clock, index)


class ExternalInput(NamedTuple):
    """What the controls of a run and continuous coupling do to a neuron."""

    current: Any = None
    spike: Any = None
    silenced: Any = None
    learning: Any = None
    continuous: dict[int, tuple[Any, ...]] | None = None
    """The sums that reach each port in this step, and under -1 the input current."""


class InputState(NamedTuple):
    """The state of an input's signal, and its gate's count of steps."""

    signal: Any
    age: Any


class PreparedInput(eqx.Module):
    """An input with all that is constant in a run."""

    stimulus: Stimulus
    coefficients: Any
    stream: tuple[Word, Word]


class PreparedPopulation(eqx.Module):
    """A population with all that is constant in a run."""

    model: NeuronModel
    coefficients: Any
    stream: tuple[Word, Word]
    inputs: dict[str, PreparedInput]
    surrogate: Surrogate | None = eqx.field(static=True, default=None)


@exactly
def coefficients_of(owner: Any, dt: Real) -> Any:
    """The coefficients of a model, a signal or a dopamine."""
    return owner.coefficients(dt)


def _stream(name: str) -> tuple[Word, Word]:
    low, high = stream_words(name)
    return low, high


def _step_input(
    prepared: PreparedInput, state: InputState, random: Random
) -> tuple[InputState, Real]:
    stimulus, age = prepared.stimulus, state.age
    signal, amount = stimulus.signal.advance(prepared.coefficients, state.signal, random)
    if stimulus.gate is not None:
        age, is_on = stimulus.gate.advance(age)
        amount = jnp.where(is_on, amount, 0.0)
    if stimulus.chosen is None:
        return InputState(signal, age), amount
    # The others keep their state, so that an engine may skip the input where it reaches no one.
    return _where(stimulus.chosen, (InputState(signal, age), amount), (state, jnp.float32(0)))


def _where(condition: Bool[Array, ""], yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, jnp.asarray(a, b.dtype), b), yes, no)


@jax.custom_jvp
def _switch(spike: Real, yes: Real, no: Real) -> Real:
    return jnp.where(spike > 0, yes, no)


@_switch.defjvp
def _switch_jvp(values: tuple, tangents: tuple) -> tuple[Real, Real]:
    spike, yes, no = values
    return _switch(*values), jnp.where(spike > 0, *tangents[1:]) + tangents[0] * (yes - no)


def _margin(neurons: PreparedPopulation, state: Any) -> Real:
    margin = neurons.model.margin(neurons.coefficients, state)
    if margin is None or jnp.result_type(margin) == jnp.bool_:
        raise InputError(
            f"{type(neurons.model).__name__}.margin must return a number that is negative below "
            "the threshold, such as v - v_threshold, and not a comparison"
        )
    return jnp.asarray(margin, jnp.float32)


def _fire(neurons: PreparedPopulation, state: Any) -> tuple[Any, Bool[Array, ""], Real]:
    """The state after any reset, whether the neuron fired, and the same as a number."""
    model, margin = neurons.model, _margin(neurons, state)
    # Not `margin >= 0`, which is true of an infinite voltage too, and a reset would hide that.
    fired = margin >= margin * 0.0
    reset = next_state(model.reset, state, model.reset(neurons.coefficients, state))
    if neurons.surrogate is None:
        return _where(fired, reset, state), fired, fired.astype(jnp.float32)
    spike = jnp.where(margin < jnp.inf, neurons.surrogate(margin), 0.0)
    smooth = getattr(neurons.surrogate, "through_reset", True)

    def switch(yes: Any, no: Any) -> Any:
        if smooth and no.dtype == jnp.float32:
            return _switch(spike, yes, no)
        return jnp.where(fired, yes, no)

    return jax.tree.map(switch, reset, state), fired, spike


def _inputs(
    neurons: PreparedPopulation, states: dict[str, InputState], key: RandomKey, index: Word
) -> Iterator[tuple[str, int | None, InputState, Real]]:
    """Each input's name, its port, its next state, and what it gives in this step."""
    for name, prepared in sorted(neurons.inputs.items()):
        random = key.random(prepared.stream, index)
        yield name, prepared.stimulus.port, *_step_input(prepared, states[name], random)


def input_current(
    neurons: PreparedPopulation,
    input_states: dict[str, InputState],
    external: ExternalInput,
    key: RandomKey,
    index: Word,
) -> Real:
    """The current that `integrate` gives the model in this step."""
    held = jnp.float32(0) if external.current is None else external.current
    given = _inputs(neurons, input_states, key, index)
    current = sum((amount for _, port, _, amount in given if port is None), held)
    return sum((external.continuous or {}).get(-1, ()), current)


def integrate(
    neurons: PreparedPopulation,
    state: Any,
    input_states: dict[str, InputState],
    synaptic: tuple[Any, ...],
    external: ExternalInput,
    key: RandomKey,
    index: Word,
) -> tuple[Any, dict[str, InputState]]:
    """The first half of a step: the state before any reset, and the inputs' next states."""
    model, stepped = neurons.model, {}
    # The input current is last, where the port -1 finds it.
    totals = [*synaptic, jnp.float32(0) if external.current is None else external.current]

    def add(port: int, amount: Real) -> None:
        if port >= 0 and isinstance(model, IntegerInput):
            amount = jnp.rint(amount * (1 / model.quantum)).astype(jnp.int32)
        totals[port] += amount

    for name, port, following, amount in _inputs(neurons, input_states, key, index):
        stepped[name] = following
        add(-1 if port is None else port, amount)
    for port, amounts in (external.continuous or {}).items():
        for amount in amounts:
            add(port, amount)
    drive = Drive(tuple(totals[:-1]), totals[-1], key.random(neurons.stream, index))
    advanced = model.advance(neurons.coefficients, state, drive)
    return next_state(model.advance, state, advanced), stepped


def _adapt_and_emit(
    neurons: PreparedPopulation,
    state: Any,
    fired: Bool[Array, ""],
    spike: Real,
    external: ExternalInput,
) -> tuple[Any, Any]:
    model = neurons.model
    if isinstance(model, Adaptive):
        adapted = next_state(model.adapt, state, model.adapt(neurons.coefficients, state, fired))
        frozen = adapted._replace(**{name: getattr(state, name) for name in model.learned})
        state = adapted if external.learning is None else _where(external.learning, adapted, frozen)
    if external.spike is not None:
        spike += (1.0 - spike) * external.spike.astype(jnp.float32)
        fired |= external.spike.astype(bool)
    if external.silenced is not None:
        spike, fired = jnp.where(external.silenced, 0.0, spike), fired & ~external.silenced
    return state, fired if neurons.surrogate is None else spike


def threshold_and_reset(
    neurons: PreparedPopulation, advanced: Any, external: ExternalInput
) -> tuple[Any, Any]:
    """The second half: the state after any reset, and whether the neuron emits a spike.

    With a surrogate the spike is a float, 0 or 1, that carries a gradient.
    """
    return _adapt_and_emit(neurons, *_fire(neurons, advanced), external)


def without_spike(
    neurons: PreparedPopulation, advanced: Any, external: ExternalInput
) -> tuple[Any, Real, Bool[Array, ""]]:
    """The second half where there is no spike, the margin, and whether a spike is forced."""
    state, forced = _adapt_and_emit(neurons, advanced, jnp.bool_(False), jnp.float32(0), external)
    return state, _margin(neurons, advanced), forced


def port_input(model: NeuronModel, scale: Scale, sums: tuple[Any, ...]) -> Any:
    """What one port's words amount to, in the form that the model takes."""
    return sums[0] if isinstance(model, IntegerInput) else scale.total(sums)


def prepare_neurons(
    name: str,
    model: NeuronModel,
    stimuli: dict[str, Stimulus],
    dt: float,
    surrogate: Surrogate | None = None,
) -> PreparedPopulation:
    """Compute the constants of the population `name`, which has these inputs."""
    step, model = np.float32(dt), with_current_code(model)
    inputs = {
        key: PreparedInput(each, coefficients_of(each.signal, step), _stream(f"inputs.{key}"))
        for key, each in stimuli.items()
    }
    stream = _stream(f"populations.{name}")
    return PreparedPopulation(model, coefficients_of(model, step), stream, inputs, surrogate)
