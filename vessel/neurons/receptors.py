"""Synaptic receptors, which any model written as derivatives can have."""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from vessel.arrays.display import summarised
from vessel.errors import InputError, located, unknown
from vessel.exact.elementary import exprel
from vessel.neurons.base import Real
from vessel.neurons.integration import Values
from vessel.validation.arguments import require, require_not_negative, require_positive
from vessel.values.parameters import Parameter


@summarised
class Receptor(eqx.Module):
    """A kind of synaptic input: a current or a conductance, and its time course.

    A model takes receptors as `receptors={"name": Receptor(...)}`. Each name is a port. Its state
    variable is `g_name` for a conductance and `i_name` for a current, in the unit of the weights.

    Args:
        tau: The decay time constant in ms. A spike raises the variable by its weight. With the
            default, None, there is no variable, and the port's value acts in its own step only,
            as continuous coupling needs.
        tau_rise: The rise time constant in ms. The response to a spike is then a difference of
            exponentials whose peak is the weight, or an alpha function if it equals `tau`. The
            default, None, is an instant rise.
        reversal: The reversal potential in mV, which makes this a conductance `g` with the current
            `g (reversal - v)`. The default, None, makes it a current.
        magnesium: The extracellular magnesium concentration in mM, for an NMDA receptor. It divides
            the conductance by `1 + magnesium exp(-0.062 v) / 3.57` (Jahr and Stevens 1990). The
            default, None, is no block.
        initial: The variable's value at the start. The default, None, is 0.
        modulatory: If true, the receptor passes no current, and its variable only holds the level
            of a neuromodulator for a plasticity rule to read. Default: false.

    Example:
        >>> model = vessel.AdEx(receptors={"ampa": vessel.Receptor(tau=2, reversal=0)})
    """

    _: KW_ONLY
    tau: Parameter | None = None
    tau_rise: Parameter | None = None
    reversal: Parameter | None = None
    magnesium: Parameter | None = None
    initial: Parameter | None = None
    modulatory: bool = eqx.field(static=True, default=False, metadata={"omit_if_default": True})

    def __check_init__(self) -> None:
        for name, needed in (("tau_rise", "tau"), ("initial", "tau"), ("magnesium", "reversal")):
            if getattr(self, name) is not None and getattr(self, needed) is None:
                raise InputError(f"a receptor with {name} also needs {needed}; give both")
        if not isinstance(self.modulatory, bool):
            raise InputError(f"modulatory must be true or false, not {self.modulatory!r:.60}")
        if self.modulatory and (self.tau is None or self.reversal is not None):
            raise InputError("a modulatory receptor needs tau, and takes no reversal")


def as_receptors(given: Any) -> dict[str, Receptor] | None:
    """Receptors by name, from `Receptor`s or from dictionaries of their arguments."""
    if given is None:
        return None
    example = 'such as {"ampa": Receptor(tau=2, reversal=0)}'
    if not isinstance(given, Mapping):
        raise InputError(f"receptors must be a dictionary, {example}, not {given!r:.60}")
    receptors, keys = {}, [field.name for field in dataclasses.fields(Receptor)]
    for name, receptor in given.items():
        with located(f"receptors.{name}"):
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError("is not a valid name; use letters, digits and underscores")
            if not isinstance(receptor, Receptor | Mapping):
                raise InputError(f"must be a Receptor, {example}, not {receptor!r:.60}")
            if isinstance(receptor, Mapping):
                for key in receptor.keys() - keys:
                    raise unknown("key", key, keys)
                receptor = Receptor(**receptor)
            receptors[name] = receptor
    return receptors


def check_receptor(receptor: Receptor, shortest: float) -> None:
    """Refuse values that make no sense, and time constants under `shortest`."""
    for name in ("tau", "tau_rise"):
        if (tau := getattr(receptor, name)) is not None:
            require_positive(receptor, name)
            remedy = "for this method (use a smaller dt, substeps or an exponential method)"
            require(tau >= np.float32(shortest), name, tau, f"at least {shortest:g} ms {remedy}")
    if receptor.magnesium is not None:
        require_not_negative(receptor, "magnesium")


def variables_of(name: str, receptor: Receptor) -> tuple[str, ...]:
    """The names of a receptor's variables. Spikes raise the last one."""
    main = f"{'i' if receptor.reversal is None else 'g'}_{name}"
    if receptor.tau is None:
        return ()
    return (main,) if receptor.tau_rise is None else (main, f"{main}_rise")


def initial_values(name: str, receptor: Receptor) -> Values:
    """A receptor's variables at the start."""
    first = 0.0 if receptor.initial is None else receptor.initial
    return dict(zip(variables_of(name, receptor), (first, 0.0), strict=False))


def peak_factor(receptor: Receptor) -> Real | None:
    """How far a weight of 1 raises the rise variable, if there is one, for a peak of 1."""
    if receptor.tau_rise is None:
        return None
    return jnp.exp(1.0 / exprel(jnp.log(receptor.tau_rise / receptor.tau)))


def derivatives_of(name: str, receptor: Receptor, x: Values) -> Values:
    """The derivatives of a receptor's variables."""
    match variables_of(name, receptor):
        case (main,):
            return {main: x[main] * (-1.0 / receptor.tau)}
        case (main, rise):
            return {
                main: (x[rise] - x[main]) * (1.0 / receptor.tau),
                rise: x[rise] * (-1.0 / receptor.tau_rise),
            }
    return {}


def current_through(name: str, receptor: Receptor, x: Values, port: Real) -> Real:
    """A receptor's current into the neuron."""
    if receptor.modulatory:
        return jnp.float32(0)
    amount = port if receptor.tau is None else x[variables_of(name, receptor)[0]]
    if receptor.reversal is None:
        return amount
    if receptor.magnesium is not None:
        amount /= 1.0 + jnp.exp(-0.062 * x["v"]) * (receptor.magnesium / 3.57)
    return amount * (receptor.reversal - x["v"])
