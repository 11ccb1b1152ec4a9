"""What the engines derive from a network: each population's coefficients and scale of sums."""

import jax.numpy as jnp
import numpy as np

from vessel.dynamics.neuron import PreparedPopulation, Surrogate, prepare_neurons
from vessel.errors import InputError
from vessel.exact.evaluate import is_traced
from vessel.exact.sums import Scale, scale_for
from vessel.inputs.poisson import PoissonSignal
from vessel.network.network import Network
from vessel.neurons.base import IntegerInput
from vessel.synapses.worst_case import worst_case


def _require_room(network: Network, name: str, quantum: float) -> None:
    groups = list(network.incoming(name).values())
    rounding = quantum * sum(group.fan_in for group in groups)
    most = float(np.asarray(worst_case(np, groups, network.share))) + rounding
    for stimulus in network.stimuli(name).values():
        if isinstance(stimulus.signal, PoissonSignal):
            most += stimulus.signal.largest_count * float(
                np.abs(np.asarray(stimulus.signal.weight)).max()
            )
    if most >= quantum * (2**31 - 2**10):
        raise InputError(
            f"populations.{name}: the weights onto one neuron can sum to {most:g} in a step, "
            f"and its fixed-point input holds less than {quantum * 2**31:g}"
        )


def scale_of(network: Network, name: str) -> Scale:
    """The scale for a population. No sum can overflow at it."""
    model, groups = network.populations[name].model, list(network.incoming(name).values())
    xp = jnp if is_traced(groups) else np
    if isinstance(model, IntegerInput):
        if not is_traced(network):
            _require_room(network, name, model.quantum)
        return Scale(np.float32(model.quantum), np.float32(1 / model.quantum), 1, 1)
    words = network.words[network.names.index(name)]
    return scale_for(xp, worst_case(xp, groups, network.share), words, network.word_bits(name))


def prepare_population(
    network: Network, name: str, surrogate: Surrogate | None = None
) -> PreparedPopulation:
    """A population with its inputs and the coefficients of both."""
    model = network.populations[name].model
    return prepare_neurons(name, model, network.stimuli(name), network.dt, surrogate)
