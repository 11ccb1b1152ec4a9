"""Reading a run directory."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from jaxtyping import Float32, UInt32
from numpy.typing import ArrayLike

from vessel.errors import InputError, located, warn
from vessel.exact.packing import pack_events, word_count
from vessel.network.copies import wiring_of
from vessel.network.network import Network
from vessel.network.state import State
from vessel.runs.reader import RunReader
from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result
from vessel.synapses.weights import Weights
from vessel.text import plain
from vessel.validation.arguments import whole_steps
from vessel.validation.limits import require_memory
from vessel.values.ids import Ids, NeuronIds
from vessel.values.spikes import Spikes, Trace


class Run:
    """A stored run, as `open_run` returns it.

    It reads only what is asked for, and refuses a file that has changed. A time window excludes
    `start` and includes `stop`, since a spike has the time of the end of its step. A window that
    begins with the run also includes the spikes at that time.

    Attributes:
        directory: The run directory.
        dt: The time step in ms.
        start_step: The number of steps on the clock when the recording began.
        stop_step: The number of steps on the clock at its end.
    """

    def __init__(self, reader: RunReader) -> None:
        self._reader, self._manifest = reader, reader.manifest
        self.directory = reader.directory
        self.dt = reader.manifest.dt
        self.start_step, self.stop_step = reader.manifest.start_step, reader.manifest.stop_step

    @property
    def manifest(self) -> dict[str, Any]:
        """The content of `run_manifest.json`."""
        return msgspec.to_builtins(self._manifest)

    @property
    def duration(self) -> float:
        """The length in ms."""
        return self._manifest.duration_ms

    @property
    def output_sha256(self) -> str:
        """The hash of the spikes and the final state."""
        return self._manifest.output_sha256

    @property
    def ids(self) -> dict[str, Ids]:
        """The ids of each population, in the network's order."""
        return self._reader.ids

    @property
    def network(self) -> Network:
        """The network at the end, with all that was set during the run. It goes with `state`.

        Only the networks, `state`, `weights` and `interventions` can need your own models.
        """
        return self._reader.final_network

    @property
    def initial_network(self) -> Network:
        """The network at the start of the run."""
        return self._reader.network

    @property
    def state(self) -> State:
        """The state at the end."""
        return self._reader.end.state

    @property
    def recorded(self) -> list[tuple[str, str]]:
        """The population or group, and the variable, of each thing that was recorded."""
        return list(dict.fromkeys((r.population, r.variable) for r in self._manifest.recordings))

    def _window(self, start: float | None, stop: float | None) -> tuple[int, int]:
        first, last = (
            default if ms is None else whole_steps(ms, self.dt, name)
            for ms, name, default in ((start, "start", 0), (stop, "stop", 2**62))
        )
        if first > last:
            raise InputError(f"start ({start:g} ms) is after stop ({stop:g} ms)")
        first, last = (min(max(step, self.start_step), self.stop_step) for step in (first, last))
        return first, last

    def spikes(
        self,
        population: str,
        *,
        start: float | None = None,
        stop: float | None = None,
        neurons: NeuronIds | None = None,
    ) -> Spikes:
        """The spikes of a population.

        Args:
            population: The name of the population.
            start: Only times after this one, in ms. Default: from the start of the run.
            stop: Only times up to this one, in ms. Default: to the end of the run.
            neurons: The ids of the neurons. Default: all.
        """
        ids, window = self._reader.ids_of(population), self._window(start, stop)
        if neurons is not None:
            with located(f"population {population!r}"):
                ids.index(neurons)
        parts = (chunk.spikes[population] for chunk in self._reader.chunks(window, [population]))
        return Spikes.join([each if neurons is None else each.of(neurons) for each in parts])

    def packed_raster(
        self,
        population: str,
        *,
        start: float | None = None,
        stop: float | None = None,
        neurons: NeuronIds | None = None,
    ) -> UInt32[np.ndarray, "steps words"]:
        """The spikes as a bit array: neuron `i` is bit `i % 32` of word `i // 32`.

        Row `k` is the step `k` steps after the window's start, so row 0 is empty but for the
        initial state's spikes. With `neurons`, `i` counts through those, in the population's order.

        Args:
            population: The name of the population.
            start: Only times after this one, in ms. Default: from the start of the run.
            stop: Only times up to this one, in ms. Default: to the end of the run.
            neurons: The ids of the neurons. Default: all.
        """
        spikes = self.spikes(population, start=start, stop=stop, neurons=neurons)
        first, last = self._window(start, stop)
        columns, size = spikes.indices, len(spikes.population_ids)
        if neurons is not None:
            chosen = np.unique(spikes.population_ids.index(neurons))
            columns, size = np.searchsorted(chosen, columns).astype(np.int32), len(chosen)
        require_memory(4 * (last - first) * word_count(size), "that raster")
        return pack_events(spikes.steps - first, columns, last - first + 1, size)

    def _positions(
        self, key: tuple[str, str], neurons: NeuronIds | None, synapses: ArrayLike | None = None
    ) -> np.ndarray | None:
        ids = self._reader.labels(self._reader.recordings(*key)[0])
        chosen: Any
        kind, chosen, other = (
            ("synapses", synapses, neurons) if ids is None else ("neurons", neurons, synapses)
        )
        if other is not None:
            raise InputError(f"{key[1]!r} belongs to {kind}; choose them with trace(…, {kind}=)")
        if chosen is None:
            return None
        with located(f"population {key[0]!r}"):
            positions = np.unique(np.asarray(chosen) if ids is None else ids.index(chosen))
        if not len(positions):
            raise InputError(f"{kind} is empty")
        if positions.dtype.kind not in "iu":
            raise InputError("synapses must be positions in the group's list of weights")
        return positions

    def trace(
        self,
        population: str,
        variable: str = "v",
        *,
        start: float | None = None,
        stop: float | None = None,
        neurons: NeuronIds | None = None,
        synapses: ArrayLike | None = None,
    ) -> Trace:
        """The samples of a recorded variable, as `result.traces[population, variable]` had them.

        Args:
            population: The name of a population, or of a synapse group.
            variable: As given to `Simulation.record`. By default the membrane potential in mV.
            start: Only samples after this time in ms. By default from the start of the run.
            stop: Only samples up to this time in ms. By default to the end of the run.
            neurons: The ids of the neurons to read. By default all that were recorded.
            synapses: For a variable of synapses, their positions in `weights(group)`. Default: all
                that were recorded.
        """
        key, window = (population, variable), self._window(start, stop)
        return self._reader.trace(key, *window, self._positions(key, neurons, synapses))

    def voltages(
        self,
        population: str,
        *,
        start: float | None = None,
        stop: float | None = None,
        neurons: NeuronIds | None = None,
        variable: str = "v",
    ) -> Trace:
        """The recorded membrane potentials of a population, in mV.

        Args:
            population: The name of the population.
            start: Only times after this one, in ms. Default: from the start of the run.
            stop: Only times up to this one, in ms. Default: to the end of the run.
            neurons: The ids of the neurons. Default: all that were recorded.
            variable: Another recorded variable to read instead. Default: `"v"`.
        """
        return self.trace(population, variable, start=start, stop=stop, neurons=neurons)

    def voltage_errors(
        self,
        population: str,
        *,
        start: float | None = None,
        stop: float | None = None,
        neurons: NeuronIds | None = None,
    ) -> Trace:
        """The largest possible error in mV of each sample of `voltages`. It is 0 unless `tiered`.

        Args:
            population: The name of the population.
            start: Only times after this one, in ms. Default: from the start of the run.
            stop: Only times up to this one, in ms. Default: to the end of the run.
            neurons: The ids of the neurons. Default: all that were recorded.
        """
        key, window = (population, "v"), self._window(start, stop)
        return self._reader.trace(key, *window, self._positions(key, neurons), errors=True)

    def weights(self, group: str) -> Float32[np.ndarray, " synapses"]:
        """A group's weights at the end, in the order of `network.edges(group)`.

        Args:
            group: The name of the synapse group.
        """
        built = self.network.group(group)
        values = self.state.weights(group) if built.learns else built.weights()
        return Weights.of(np.array(values), wiring_of(self.network, group))

    def interventions(self) -> Iterator[Intervention]:
        """The log of all interventions, such as rewards, lesions and edits, in order."""
        return self._reader.interventions()

    def chunks(self, *, traces: bool = False) -> Iterator[Result]:
        """The whole run as consecutive results of bounded size. There is at least one.

        Args:
            traces: Whether they also hold the recorded variables. Default: False.
        """
        return self._reader.chunks(traces=traces)

    def __repr__(self) -> str:
        manifest = self._manifest
        size = f"{manifest.n_spikes:,} spikes from {manifest.n_neurons:,} neurons"
        return f"Run of {self.duration:g} ms in {plain(self.directory)}, {manifest.status}: {size}"


def reader_of(run: Run) -> RunReader:
    """A run's files, for the layers of Vessel that draw it."""
    return run._reader


def open_run(directory: str | os.PathLike[str], *, models: Iterable[Any] = ()) -> Run:
    """Open a run directory for reading. An unfinished run is read up to its last checkpoint.

    Args:
        directory: A directory that a `Witness` or `vessel run --out` wrote.
        models: Your own model, input and rule classes that the stored network uses. They must be
            given here, since loading never imports code. Default: none.
    """
    reader = RunReader(Path(directory), models)
    if (manifest := reader.manifest).status != "complete":
        warn(f"{directory} is unfinished, and holds the first {manifest.duration_ms:.12g} ms")
    return Run(reader)
