"""A part of a population, as a connection rule sees it."""

import equinox as eqx
import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError
from vessel.neurons.population import Population
from vessel.values.ids import Ids, NeuronIds
from vessel.values.parameters import map_parameters

Indices = Int32[np.ndarray, " neurons"]


class Part(Population):
    """The neurons at `indices` of the population `whole`, with their ids and their parameters."""

    whole: Population = eqx.field(repr=False)
    indices: Indices = eqx.field(repr=False)

    def __init__(self, population: Population, ids: NeuronIds) -> None:
        at = population.ids.index(Ids(ids))
        if not len(at):
            raise InputError("no neuron is chosen; list some ids, or give None for all")
        self.model = map_parameters(
            lambda _, values: (
                values[at] if isinstance(values, np.ndarray) and values.ndim else values
            ),
            population.model,
        )
        self.size, self.named = len(at), Ids(population.ids[at])
        self.precision = population.precision
        self.whole, self.indices = whole_of(population), indices_of(population)[at]


def whole_of(population: Population) -> Population:
    """The population that a part is of. Any other is its own whole."""
    return population.whole if isinstance(population, Part) else population


def indices_of(population: Population) -> Indices:
    """The index of each neuron in the whole population."""
    if isinstance(population, Part):
        return population.indices
    return np.arange(population.size, dtype=np.int32)


def find_in(population: Population, other: Population) -> Indices | None:
    """The index in `other` of each neuron of `population`, or -1. None if they share no neuron."""
    if whole_of(population) is not whole_of(other):
        return None
    found = np.full(whole_of(other).size, -1, np.int32)
    found[indices_of(other)] = np.arange(other.size)
    found = found[indices_of(population)]
    return found if found.max() >= 0 else None
