"""The initial state and the step that Vessel makes from a model's differential equations."""

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32

from vessel.errors import InputError, located, unknown
from vessel.exact.clock import counted_down
from vessel.exact.random import Random
from vessel.neurons import receptors
from vessel.neurons.base import Drive, Real
from vessel.neurons.integration import METHODS, Values, compensated_sum, linear_part, noise_scale
from vessel.neurons.ode_state import (
    COUNTDOWN,
    STEPS,
    WAS_BELOW,
    Inputs,
    Time,
    Variables,
    error_name,
    state_type,
)
from vessel.neurons.probes import probe_drive

if TYPE_CHECKING:
    from vessel.neurons.ode import ODENeuron


class Coefficients(NamedTuple):
    """The constants of one step."""

    dt: Real
    substep: Real
    held_steps: Int32[Array, ""] | None
    peak_factors: dict[str, Real | None]


def _place(method: Any) -> str:
    return f"{type(method.__self__).__name__}.{method.__name__}"


def _numbers(returned: Any) -> Values:
    if not isinstance(returned, Mapping):
        raise InputError('must return a dictionary by variable, such as {"v": ...}')
    values = {}
    for name, value in returned.items():
        if value is None or jnp.asarray(value).ndim:
            raise InputError(
                f"{name} is {'None' if value is None else 'an array'}, but each state variable is "
                "one number; give one, and pass values that differ between neurons as a parameter"
            )
        values[name] = jnp.asarray(value, jnp.float32)
    return values


def _variables(state: Variables) -> list[str]:
    return [name for name in state._fields if name not in (COUNTDOWN, *state._internal)]


def by_variable(method: Callable[..., Any], state: Variables, *arguments: Any) -> Values:
    """What one of a model's methods returns, as float32, with an error for the usual mistakes."""
    with located(_place(method)):
        values = _numbers(method(*arguments))
        for name in sorted(values.keys() - _variables(state)):
            raise unknown("variable", name, _variables(state))
    return values


def above_threshold(model: "ODENeuron", state: Variables) -> Real:
    """What the model's `threshold` returns."""
    margin = model.threshold(state)
    if margin is None or jnp.result_type(margin) == jnp.bool_:
        raise InputError(
            f"{_place(model.threshold)} must return a number that is negative below the threshold, "
            "and not a comparison; write s.v - v_threshold in place of s.v > v_threshold"
        )
    return jnp.asarray(margin, jnp.float32)


def _listed(model: "ODENeuron", attribute: str, variables: Collection[str]) -> tuple[str, ...]:
    """The variables that `held` or `fast` lists, which is `v` unless the model says otherwise."""
    names = getattr(model, attribute)
    if names is None:
        wanted = attribute == "fast" or model._writes("after_spike")
        return ("v",) if wanted and "v" in variables else ()
    for name in sorted(set(names) - set(variables)):
        with located(f"{type(model).__name__}.{attribute}"):
            raise unknown("variable", name, variables)
    return tuple(names)


class _Step:
    """One step of one neuron, while it is being traced. `x` has the variables as they are now."""

    def __init__(self, model: "ODENeuron", c: Coefficients, state: Variables, drive: Drive) -> None:
        self.model, self.c, self.state, self.drive = model, c, state, drive
        self.receptors = sorted((model.receptors or {}).items())
        self.ports = dict(zip(model.ports, drive.synaptic, strict=True))
        if "inh" in model.conductance_ports:
            # Not abs, whose derivative at 0 would have the sign that suits a positive weight.
            weight = self.ports["inh"]
            self.ports["inh"] = jnp.where(weight > 0, weight, -weight)
        self.x: Values = {name: getattr(state, name) for name in _variables(state)}
        self.errors: Values = {
            name: getattr(state, error_name(name))
            for name in self.x
            if error_name(name) in state._internal
        }
        self.held = _listed(model, "held", self.x)
        self.is_refractory = None if model.refractory is None else getattr(state, COUNTDOWN) > 0
        self.used: set[str] = set()

    def call(
        self, method: Callable[..., Any], x: Values, substeps: float, random: Random | None = None
    ) -> Values:
        """One of the model's methods at these values, so many substeps into the step."""
        current = self.drive.current
        for name, receptor in self.receptors:
            current += receptors.current_through(name, receptor, x, self.ports[name])
        low, high = (getattr(self.state, word, jnp.uint32(0)) for word in STEPS)
        time = Time(low, high, self.c.dt, substeps * self.c.substep if substeps else 0.0)
        inputs = Inputs(self.ports, current, time, random, self.used)
        return by_variable(method, self.state, self.state._replace(**x), inputs)

    def unless_held(self, values: Values, is_held: Bool[Array, ""] | None, kept: Values) -> Values:
        """`values`, but for the held variables those of `kept`, or else 0, where `is_held`."""
        if is_held is None:
            return values
        names = [name for name in self.held if name in values]
        return values | {n: jnp.where(is_held, kept.get(n, 0.0), values[n]) for n in names}

    def add(self, changes: Values) -> None:
        for name, change in changes.items():
            if name in self.errors:
                total = compensated_sum(self.x[name], self.errors[name], change)
                self.x[name], self.errors[name] = total
            else:
                self.x[name] += change

    def substep(self, number: int, is_held: Bool[Array, ""] | None) -> None:
        model, h = self.model, self.c.substep

        def derivatives(x: Values, fraction: float) -> Values:
            slopes = self.call(model.derivatives, x, number + fraction)
            for name, receptor in self.receptors:
                for variable, rate in receptors.derivatives_of(name, receptor, x).items():
                    slopes[variable] = slopes[variable] + rate if variable in slopes else rate
            return self.unless_held(slopes, is_held, {})

        changes = METHODS[model.method](derivatives, self.x, h)
        strengths = self.unless_held(self.call(model.noise, self.x, number), is_held, {})
        for name, strength in sorted(strengths.items()):
            # A variable with noise and no derivative is a random walk.
            method = model.method if name in changes else "euler"
            scale = strength * noise_scale(method, derivatives, self.x, h, name)
            changes[name] = changes.get(name, 0.0) + scale * self.drive.random.normal()
        self.add(changes)

    def integrate(self) -> None:
        """Take the substeps.

        A variable such as AdEx's voltage diverges past the threshold. So once a substep reaches
        it, the held variables wait at their values from before, and the others go on.
        """
        model, is_held = self.model, self.is_refractory
        waits = self.held and WAS_BELOW not in self.state._fields
        has_fired, peaks = jnp.bool_(False), {name: self.x[name] for name in self.held}
        for number in range(model.substeps):
            before = dict(self.x)
            self.substep(number, is_held)
            if waits and number < model.substeps - 1:
                fires = above_threshold(model, self.state._replace(**self.x)) >= 0
                fires = fires if is_held is None else fires & ~is_held
                peaks = self.unless_held(peaks, fires, self.x)
                self.x = self.unless_held(self.x, fires, before)
                has_fired |= fires
                is_held = fires if is_held is None else is_held | fires
        if waits and model.substeps > 1:
            self.x = self.unless_held(self.x, has_fired, peaks)

    def receive(self) -> None:
        """Take in the spikes that arrive at the end of the step."""
        own = (name for name in self.model._own_ports if name in self.x)
        jumps = {name: self.ports[name] for name in own}
        for name, receptor in self.receptors:
            weight, factor = self.ports[name], self.c.peak_factors[name]
            for variable in receptors.variables_of(name, receptor)[-1:]:
                jump = weight if factor is None else weight * factor
                jumps[variable] = jumps.get(variable, 0.0) + jump
        self.add(self.unless_held(jumps, self.is_refractory, {}))
        changed = self.call(self.model.after_step, self.x, self.model.substeps, self.drive.random)
        self.x |= self.unless_held(changed, self.is_refractory, self.x)


def advance(model: "ODENeuron", c: Coefficients, state: Variables, drive: Drive) -> Variables:
    """The state one step later, before any reset."""
    step = _Step(model, c, state, drive)
    step.integrate()
    step.receive()
    fields = step.x | {error_name(name): error for name, error in step.errors.items()}
    if model.refractory is not None:
        fields[COUNTDOWN] = counted_down(getattr(state, COUNTDOWN))
    if WAS_BELOW in state._fields:
        fields[WAS_BELOW] = above_threshold(model, state) < 0
    if STEPS[0] in state._fields:
        low, high = (getattr(state, word) for word in STEPS)
        fields |= {STEPS[0]: low + 1, STEPS[1]: high + (low + 1 == 0).astype(jnp.uint32)}
    return state._replace(**fields)


def _state(*parts: dict[str, Any], internal: dict[str, Any]) -> Variables:
    names, values = zip(
        *(item for part in (*parts, internal) for item in part.items()), strict=True
    )
    return state_type(names, tuple(internal))(*values)


def _usage(model: "ODENeuron", c: Coefficients, state: Variables) -> tuple[set[str], set[str]]:
    """What the model's methods read from their inputs, and which variables have a derivative."""
    step = _Step(model, c, state, probe_drive(model))
    moving = {*step.call(model.derivatives, step.x, 0), *step.call(model.noise, step.x, 0)}
    step.call(model.after_step, step.x, 0, step.drive.random)
    return step.used, moving


def decay_rates(model: "ODENeuron", c: Coefficients, state: Variables) -> Values:
    """For each variable that has a derivative, minus that derivative's slope in the variable."""
    step = _Step(model, c, state, probe_drive(model))

    def derivatives(x: Values, fraction: float) -> Values:
        return step.call(model.derivatives, x, fraction)

    return {name: -linear_part(derivatives, step.x, 0, name) for name in derivatives(step.x, 0)}


def initial_state(model: "ODENeuron", c: Coefficients) -> Variables:
    """The model's variables, the receptors', and whatever else its step needs to keep."""
    owner, given = type(model).__name__, sorted((model.receptors or {}).items())
    with located(_place(model.initial)):
        own = _numbers(model.initial())
        if not own:
            raise InputError('names no variable; return a dictionary such as {"v": -65.0}')
        for name in sorted(own.keys() & {COUNTDOWN, WAS_BELOW, *STEPS}):
            raise InputError(f"Vessel uses the name {name!r} itself; rename the variable")
    if "v" not in own and any(receptor.reversal is not None for _, receptor in given):
        raise InputError(f"{owner} has a receptor with a reversal potential; name its voltage v")
    parts: list[dict] = [own, *(_numbers(receptors.initial_values(*each)) for each in given)]
    if model.refractory is not None:
        parts.append({COUNTDOWN: jnp.int32(0)})
    with located(owner):
        plain = _state(*parts, internal={})
    used, moving = _usage(model, c, plain)
    for port in model._own_ports:
        if port not in plain._fields and f"port {port}" not in used:
            raise InputError(
                f"{owner} does nothing with its port {port!r}; give the port the name of a "
                f'variable, or read inputs["{port}"] in derivatives or after_step'
            )
    if given and "current" not in used:
        raise InputError(f"{owner} ignores its receptors; add inputs.current to a derivative")
    fast = _listed(model, "fast", _variables(plain))
    slow = [name for name in own if name in moving and name not in fast]
    internal: dict[str, Any] = {error_name(name): jnp.float32(0) for name in slow}
    crossing = not model._writes("after_spike") if model.crossing is None else model.crossing
    if crossing and model._writes("threshold"):
        internal[WAS_BELOW] = jnp.bool_(False)
    if "time" in used:
        internal |= dict.fromkeys(STEPS, jnp.uint32(0))
    return _state(*parts, internal=internal)
