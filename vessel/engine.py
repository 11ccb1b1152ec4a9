"""What a simulation needs of an engine."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32, Int64

from vessel.errors import SimulationError
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.network.state import State

Events = tuple[Int64[np.ndarray, " spikes"], Int32[np.ndarray, " spikes"]]


class Probe(NamedTuple):
    """A variable of some neurons, by rising position, sampled where `every` divides the step."""

    population: str
    variable: str
    neurons: Int32[np.ndarray, " neurons"]
    every: int


class Engine(ABC):
    """Holds a network's state in its own layout, and advances it."""

    @abstractmethod
    def load(self, state: State) -> None:
        """Take over a state, which has been checked against the network."""

    @abstractmethod
    def state(self) -> State:
        """A copy of the state in NumPy arrays. Reading it changes nothing."""

    @abstractmethod
    def variables(self, population: str) -> list[str]:
        """The names of the variables of a population's state."""

    @abstractmethod
    def variable(self, population: str, name: str) -> np.ndarray:
        """A copy of one variable of a population's state."""

    @abstractmethod
    def weights(self, group: str) -> np.ndarray:
        """A copy of a plastic group's weights."""

    @abstractmethod
    def control(self, field: str, name: str | None, value: Any) -> None:
        """Set an entry of a field of `Controls`, or for `learning` the field, from now on."""

    @abstractmethod
    def watch(self, probes: tuple[Probe, ...]) -> None:
        """Sample these probes from now on."""

    @abstractmethod
    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        """Take up to `steps` steps: as many as its buffers hold, and at least one if any.

        Returns the steps taken, the steps and neurons of the spikes of each population in the
        order of `network.names`, and the samples of each probe. No steps just compiles.
        """


def variable_names(state: Any) -> list[str]:
    """The fields of a model's state that are in use."""
    return [name for name, value in state._asdict().items() if value is not None]


def parts_of(network: Network) -> list[tuple[str, str]]:
    """The kind and the name of all that has a state: populations, and then plastic groups."""
    plastic = sorted(name for name, each in network.synapses.items() if each.plasticity is not None)
    return [("population", name) for name in network.names] + [
        ("synapse group", name) for name in plastic
    ]


def not_finite(network: Network, part: int, step: int) -> SimulationError:
    """The error for a state that has become NaN or infinite, by its place in `parts_of`."""
    kind, name = parts_of(network)[part]
    advice = (
        "its parameters and inputs, or use a smaller dt" if kind == "population" else "its rule"
    )
    return SimulationError(
        f"the state of {kind} {name!r} is not finite at {to_ms(step, network.dt):.12g} ms; "
        f"check {advice}"
    )
