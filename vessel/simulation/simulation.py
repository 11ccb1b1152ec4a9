"""The simulation that users drive."""

from collections import deque
from collections.abc import Iterator
from typing import Self

import numpy as np
from jaxtyping import Float32, Shaped

from vessel.engine import Probe
from vessel.errors import InputError, located, unknown
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.network.state import State, check_state, initial_state
from vessel.sharding.devices import reserve_devices
from vessel.sharding.distributed_array import with_all_records
from vessel.simulation.changes import Change
from vessel.simulation.digest import output_sha256
from vessel.simulation.engines import start_engine
from vessel.simulation.interventions import Interventions
from vessel.simulation.result import Result
from vessel.simulation.timeline import Snapshot, Timeline
from vessel.validation.arguments import number, whole_number, whole_steps
from vessel.values.ids import NeuronIds


class Simulation(Interventions):
    """A network being run on the `"host"` or the `"device"` engine, which give the same bits.

    It starts from `state`, or else from the network's initial state, with other noise if `seed`
    is given. `threads` is for the host engine, which otherwise chooses. `devices` divides the
    network among so many devices.
    A method that acts on the run does so now, or at the simulated time `at`; either way the
    steps after that time are the first to differ.
    """

    def __init__(
        self,
        network: Network,
        *,
        engine: str = "auto",
        threads: int | None = None,
        devices: int | None = None,
        state: State | Snapshot | None = None,
        seed: int | None = None,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"a simulation needs a Network, not {type(network).__name__}")
        if devices is not None:
            reserve_devices(devices)
        network = network.checked()
        if state is None:
            start = Snapshot(initial_state(network, seed=seed), opening=True)
        elif seed is not None:
            raise InputError("give a seed or a state, not both: a state holds its own seed")
        else:
            start = state if isinstance(state, Snapshot) else Snapshot(state)
            check_state(network, start.state)
        self.network = network
        self.engine, running = start_engine(network, start.state, engine, threads, devices)
        self._takes_current = {}
        self._timeline = Timeline(network, running, start)

    @property
    def n_steps(self) -> int:
        """The steps on the clock."""
        return self._timeline.step

    @property
    def t_ms(self) -> float:
        """The simulated time."""
        return float(to_ms(self.n_steps, self.network.dt))

    @property
    def state(self) -> State:
        """A copy of the present state, which either engine can go on from."""
        return self._timeline.engine.state()

    @property
    def output_sha256(self) -> str:
        """A hash of all spikes so far and of the present state."""
        return output_sha256(self._timeline.chains(), with_all_records(self.network, self.state))

    def _to_steps(self, ms: float, name: str) -> int:
        return whole_steps(ms, self.network.dt, name)

    def chunks(self, duration: float) -> Iterator[Result]:
        """Run for `duration` ms, handing over the results piece by piece and keeping none."""
        least = int(number(duration, "duration") > 0)
        return self._timeline.chunks(whole_steps(duration, self.network.dt, "duration", least))

    def run(self, duration: float) -> Result:
        """Run for `duration` ms, and return what happened in them."""
        return Result.join(list(self.chunks(duration)))

    def advance(self, duration: float) -> None:
        """Run for `duration` ms and keep nothing, so that memory stays flat."""
        deque(self.chunks(duration), maxlen=0)

    def step(self, steps: int = 1) -> Result:
        """Take some steps, and return what happened in them."""
        if type(steps) is int and steps == 1:
            return self._timeline.advance(1)
        return Result.join(list(self._timeline.chunks(whole_number(steps, "steps"))))

    def _variable(self, population: str, variable: str) -> np.ndarray:
        if population in self.network.synapses and population not in self.network.populations:
            raise InputError(f"{population!r} is a synapse group; read it with weights()")
        self.network.population(population)
        names = self._timeline.engine.variables(population)
        if variable not in names:
            with located(f"population {population!r}"):
                raise unknown("variable", variable, names)
        return self._timeline.engine.variable(population, variable)

    def read(self, population: str, variable: str = "v") -> Shaped[np.ndarray, " neurons"]:
        """The present value of a state variable, by default the voltage, for each neuron."""
        return self._timeline.in_units(population, variable, self._variable(population, variable))

    def weights(self, group: str) -> Float32[np.ndarray, " synapses"]:
        """A group's present weights, in the order of `network.edges(group)`."""
        built = self.network.group(group)
        return self._timeline.engine.weights(group) if built.plasticity else built.weights().copy()

    def record(
        self,
        population: str,
        variable: str = "v",
        *,
        neurons: NeuronIds | None = None,
        interval: float | None = None,
    ) -> None:
        """Add a variable to the results from now on, sampled every `interval` ms or every step.

        `neurons` are ids, and come back in the population's order. The default is all.
        This takes the place of any earlier recording of the same variable.
        """
        if self._variable(population, variable).dtype == bool:
            raise InputError(f"{variable!r} is Boolean; only numbers can be recorded")
        ids = self.network.population(population).ids
        with located(f"population {population!r}"):
            chosen = np.arange(len(ids)) if neurons is None else np.unique(ids.index(neurons))
        every = 1 if interval is None else self._to_steps(interval, "interval")
        if not 1 <= every < 2**30:
            raise InputError(
                f"interval must be from one step (dt = {self.network.dt:g}) to 2**30 steps"
            )
        if not len(chosen):
            raise InputError("neurons is empty")
        self._timeline.watch(Probe(population, variable, chosen.astype(np.int32), every))

    def _schedule(self, change: Change, at: float | None) -> None:
        self._timeline.schedule(
            change, self._timeline.step if at is None else self._to_steps(at, "at")
        )

    def close(self) -> None:
        """End the run for whatever observes or records it. The state can still be read."""
        self._timeline.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Simulation at {self.t_ms:g} ms on the {self.engine} engine: {self.network!r}"


def timeline_of(simulation: Simulation) -> Timeline:
    """A simulation's machinery, for the layers of Vessel that observe and record it."""
    return simulation._timeline
