"""Many simulations of one network, which is laid out once."""

from vessel.network.network import Network
from vessel.simulation.engines import EngineChoice
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.simulation.timeline import Snapshot
from vessel.validation.arguments import seed_words
from vessel.values.parameters import replaced


class SharedLayout:
    """Lends simulations to any number of threads. Each runs on the thread that has taken it.

    On the host engine they all read the same static synapses.
    """

    def __init__(self, network: Network, engine: str) -> None:
        self._threads = None if engine == "device" else 1
        first = Simulation(network, engine=engine, threads=self._threads)
        live = timeline_of(first).live
        self._engine, self._layout = first.engine, live.engine.static_layout()
        self._networks, self._state, self._free = (live.network, live.fixed), live.state(), [first]

    def take(self, seed: int) -> Simulation:
        """A simulation that gives the bits of `Simulation(network, seed=seed)`."""
        start = Snapshot(replaced(self._state, seed=seed_words(seed)), opening=True)
        try:
            simulation = self._free.pop()
        except IndexError:
            threads = self._threads if self._engine == "host" else None
            choice = EngineChoice(self._engine, threads, None, self._layout)
            simulation = object.__new__(Simulation)
            simulation._begin(*self._networks, start, choice)
            return simulation
        live = timeline_of(simulation).live
        live.restart(*self._networks, start.state)
        simulation._start_timeline(live, start)
        return simulation

    def give_back(self, simulation: Simulation) -> None:
        """Let a later `take` start this simulation again."""
        self._free.append(simulation)
