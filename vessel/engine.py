"""What a simulation needs of an engine."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int32, Int64

from vessel.dynamics.neuron import InputState
from vessel.errors import SimulationError
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.network.state import State

Events = tuple[Int64[np.ndarray, " spikes"], Int32[np.ndarray, " spikes"]]
Float32Bytes = bytes | memoryview
"""The bytes of some float32 values, which nobody will change."""
NO_EVENTS: Events = np.frombuffer(b"", np.int64), np.frombuffer(b"", np.int32)


class Probe(NamedTuple):
    """A recording: a variable of a population or a group, sampled where `every` divides the step.

    `neurons` are rising positions: of neurons, or for a synapse's variable of synapses.
    """

    population: str
    variable: str
    neurons: Int32[np.ndarray, " neurons"]
    every: int


class Variable(NamedTuple):
    """An array of a state: the attributes that lead to it from `state.<table>[name]`.

    The table `"currents"` is no part of a state. It is the input current of the last step.
    """

    table: str
    name: str
    path: tuple[str, ...] = ()

    def of(self, state: Any) -> Any:
        """The array in a state, or in anything of the same structure."""
        return functools.reduce(getattr, self.path, getattr(state, self.table)[self.name])

    @property
    def is_per_synapse(self) -> bool:
        """Whether it has a value for each synapse, and not for each neuron."""
        return self.table == "synapses" and self.path[0] == "records"

    def population(self, network: Network) -> str:
        """The population that it belongs to, or that its synapses reach."""
        return network.synapses[self.name].post if self.table == "synapses" else self.name


class Sampling(NamedTuple):
    """Some entries of an array, by rising position, to be copied where `every` divides the step."""

    variable: Variable
    positions: Int32[np.ndarray, " entries"]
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
    def read(self, variable: Variable) -> np.ndarray:
        """A copy of one array of the state."""

    def write(self, values: Mapping[Variable, np.ndarray]) -> None:
        """Overwrite some arrays of the state."""
        state = self.state()
        for variable, new in values.items():
            variable.of(state)[:] = new
        self.load(state)

    def update(self, network: Network, population: str, inputs: dict[str, InputState]) -> bool:
        """Take over an edit of a population or of what reaches it, with some inputs' new states.

        The wiring and the words are as they were. Returns False if a new engine is needed.
        """
        return False

    def static_layout(self) -> Any:
        """What no step changes, for another engine of this network and as many threads to share."""
        return None

    def weights(self, group: str) -> np.ndarray:
        """A copy of a plastic group's weights."""
        return self.read(Variable("synapses", group, ("records", "synapse", "weight")))

    @abstractmethod
    def control(self, field: str, name: str | None, value: Any) -> None:
        """Set an entry of a field of `Controls`, or for `learning` the field, from now on."""

    def replace_current(self, population: str, currents: Float32Bytes) -> None:
        """`control` for the currents into a population that has been given some before."""
        self.control("currents", population, np.frombuffer(currents, np.float32))

    @abstractmethod
    def watch(self, samplings: tuple[Sampling, ...]) -> None:
        """Take these samples from now on."""

    @abstractmethod
    def advance(self, steps: int) -> tuple[int, list[Events], list[np.ndarray]]:
        """Take up to `steps` steps: as many as its buffers hold, and at least one if any.

        Returns the steps taken, the steps and neurons of the spikes of each population in the
        order of `network.names`, and the samples of each sampling. No steps just compiles.
        """


def parts_of(network: Network) -> list[tuple[str, str]]:
    """The kind and the name of all that has a state: populations, and then plastic groups."""
    plastic = sorted(name for name, each in network.synapses.items() if each.plasticity is not None)
    return [("population", name) for name in network.names] + [
        ("synapse group", name) for name in plastic
    ]


def not_finite(
    network: Network, part: int, step: int, state: State, among: slice = slice(None)
) -> SimulationError:
    """The error for a part, by its place in `parts_of`, whose state has become NaN or infinite.

    It names the first such synapse, or the first such neuron `among` some.
    """
    kind, name = parts_of(network)[part]
    is_population = kind == "population"
    held = state.neurons[name] if is_population else state.synapses[name].records.synapse
    internal, detail = getattr(held, "_internal", ()), ""
    bad = {
        key: ~np.isfinite(values)
        for key, values in held._asdict().items()
        if isinstance(values, np.ndarray) and key not in internal
    }
    anywhere = np.flatnonzero(
        np.any(list(bad.values()), axis=0)[among if is_population else slice(None)]
    )
    if len(anywhere):
        at = int(anywhere[0]) + (among.start or 0) * is_population
        owner = (
            f"neuron {network.populations[name].ids[at]!r}" if is_population else f"synapse {at}"
        )
        detail = f" ({', '.join(key for key, flags in bad.items() if flags[at])} of {owner})"
    advice = "its rule"
    if is_population:
        advice = (
            "its parameters and inputs, or use a smaller dt. If a rate such as x / (exp(x) - 1) "
            "has divided by zero, write it as 1 / vessel.exprel(x)"
        )
    return SimulationError(
        f"the state of {kind} {name!r} is not finite at {to_ms(step, network.dt):.12g} ms{detail}; "
        f"check {advice}"
    )
