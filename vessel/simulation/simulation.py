"""The simulation that users drive."""

import functools
import multiprocessing
import threading
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from jaxtyping import Float32, Shaped
from numpy.typing import ArrayLike

from vessel.engine import Probe
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.exact.sums import MAX_WORDS
from vessel.network.copies import (
    wiring_of,
    with_32_bit_arrays,
    with_current_equations,
    with_enough_words,
)
from vessel.network.network import Network
from vessel.network.state import State, check_state, initial_state
from vessel.progress import ProgressBar, in_notebook
from vessel.sharding.devices import reserve_devices
from vessel.sharding.distributed_array import with_all_records
from vessel.simulation.changes import Change
from vessel.simulation.digest import output_sha256
from vessel.simulation.edits import require_well_formed, with_edit
from vessel.simulation.engines import EngineChoice
from vessel.simulation.guard import Guard
from vessel.simulation.interventions import Interventions
from vessel.simulation.live_network import LiveNetwork
from vessel.simulation.probes import probe_of
from vessel.simulation.result import Result
from vessel.simulation.timeline import Request, Snapshot, Timeline
from vessel.synapses.weights import Weights
from vessel.text import html_summary
from vessel.validation.arguments import number, whole_number, whole_steps
from vessel.values.ids import NeuronIds
from vessel.values.parameters import replaced


def restored(network: Network, snapshot: Snapshot) -> Network:
    """The network as it was at a snapshot. It is run as it ran then, with no word added."""
    network = with_32_bit_arrays(network)
    for _, _, name, edit in snapshot.edits:
        require_well_formed(network, str(name), edit)
        network = with_edit(network, str(name), edit)
    if snapshot.words not in (None, network.words):
        words = [whole_number(each, "words", 1, MAX_WORDS) for each in snapshot.words or ()]
        if len(words) != len(network.words):
            raise InputError("the checkpoint has words for other populations; use its own network")
        network = replaced(network, words=tuple(words))
    network.check()
    return network


def _steps(duration: float, dt: float) -> int:
    return whole_steps(duration, dt, "duration", least=int(number(duration, "duration") > 0))


# A closed loop asks for one duration again and again, and checking it takes as long as its steps.
_known_steps = functools.lru_cache(_steps)


def _unpickled(
    network: Network,
    start: Snapshot,
    probes: list[Probe],
    options: dict[str, Any],
    guard_type: type[Guard] = Guard,
) -> "Simulation":
    with (guard := guard_type()):
        simulation = Simulation(network, state=start, **options)
    timeline_of(simulation).guard = guard
    for probe in probes:
        timeline_of(simulation).watch(probe)
    return simulation


class Simulation(Interventions):
    """A simulation of a network, which you can run, record from and change as it runs.

    It is deterministic: the same network, seed and interventions give the same results, bit for
    bit, on either engine and with any number of threads. An intervention acts now, or at the
    simulated time `at`. The steps after that time are the first to differ. A copy or a pickle
    continues identically, with the recordings and all that was set or scheduled, but without
    observers or a `Witness`.

    Args:
        network: The network.
        engine: `"host"` is event-driven and runs on the CPU. `"device"` runs in JAX. `"auto"` takes
            the host engine if that can run the network. Default: `"auto"`.
        threads: The number of threads of the host engine. Default: chosen by the engine.
        devices: The number of JAX devices among which to divide the network. Default: it is not
            divided.
        state: The state to start from, such as another simulation's `state`. Default: the network's
            initial state.
        seed: The seed of the noise. It does not change the connections or the parameters, and
            cannot be combined with `state`. Default: the network's seed.

    Attributes:
        engine: The engine in use, `"host"` or `"device"`.

    Example:
        >>> network = vessel.Network(
        ...     {"cells": vessel.Population(vessel.LIF(), 10)},
        ...     {"loop": vessel.Synapses("cells", "cells", vessel.Indegree(3), weight=0.5)},
        ...     {"drive": vessel.CurrentInput("cells", 20.0)},
        ... )
        >>> simulation = vessel.Simulation(network)
        >>> simulation.record("cells", "v", neurons=[0])
        >>> result = simulation.run(100)
        >>> times, v = result.spikes["cells"].t_ms, result.voltages["cells"].values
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
        if state is not None and seed is not None:
            raise InputError("give a seed or a state, not both: a state holds its own seed")
        network = restored(network, state) if isinstance(state, Snapshot) else network.checked()
        fixed = with_current_equations(network)
        if state is None:
            start = Snapshot(initial_state(fixed, seed=seed), opening=True)
        elif isinstance(state, Snapshot):
            start = state._replace(
                state=check_state(fixed, replaced(state.state, fingerprint=None))
            )
        else:
            start = Snapshot(check_state(fixed, state))
            # Ordinary learning must not add a word, or this would differ from the run it continues.
            learned = {n: 16 * state.weights(n) for n, g in fixed.synapses.items() if g.learns}
            fixed = with_enough_words(fixed, learned) if learned else fixed
        if fixed.words != network.words:
            network = replaced(network, words=fixed.words)
        self._begin(network, fixed, start, EngineChoice(engine, threads, devices))

    def _begin(
        self, network: Network, fixed: Network, start: Snapshot, choice: EngineChoice
    ) -> None:
        live = LiveNetwork(network, fixed, start.state, choice.start)
        for each in start.edits:
            live.remember(each)
        self.engine, self._choice = choice.name, choice
        self._takes_current, self._running = {}, threading.RLock()
        self._start_timeline(live, start)

    def _start_timeline(self, live: LiveNetwork, start: Snapshot) -> None:
        self.partial_result: Result | None = None
        """What `run`, `step` or `chunks` had yet to return when Ctrl-C or an error ended it."""
        self._timeline = Timeline(live, start)
        self._replace_current = self._timeline.replace_current  # type: ignore[method-assign]

    @property
    def network(self) -> Network:
        """The network, with the parameters and the static weights that it has now."""
        return self._timeline.live.network

    @network.setter
    def network(self, network: Network) -> None:
        raise InputError(
            "a simulation's network cannot be replaced; use set or set_weights, or go on with "
            "Simulation(network, state=simulation.state)"
        )

    @property
    def n_steps(self) -> int:
        """The simulated time as a number of steps."""
        return self._timeline.step

    @property
    def t_ms(self) -> float:
        """The simulated time in ms."""
        return float(to_ms(self.n_steps, self._timeline.dt))

    @property
    def state(self) -> State:
        """A copy of the present state, which either engine can go on from."""
        with self._timeline.guard:
            return self._timeline.live.state()

    @property
    def output_sha256(self) -> str:
        """A hash of all spikes so far and of the present state."""
        with self._timeline.guard:
            state = with_all_records(self.network, self._timeline.engine.state())
            return output_sha256(self._timeline.chains(), state)

    def _steps_of(self, duration: float) -> int:
        convert = _known_steps if type(duration) in (float, int) else _steps
        return convert(duration, self._timeline.dt)

    def _chunks(self, steps: int) -> Iterator[Result]:
        timeline = self._timeline
        end = timeline.step + steps
        while True:
            kept: list[Result] = []
            try:
                timeline.advance(end - timeline.step, kept)
            except BaseException as error:
                self._keep_partial(kept, error)
                raise
            yield kept.pop()
            if timeline.step >= min(end, timeline.stop_step):
                return

    def _keep_partial(self, kept: list[Result], error: BaseException) -> None:
        self.partial_result = Result.join(kept) if kept else None
        if kept and isinstance(error, KeyboardInterrupt):
            error.add_note(f"Stopped at {self.t_ms:.12g} ms; see simulation.partial_result.")

    def _finish(
        self, start: int, end: int, kept: list[Result] | None, progress: bool | None
    ) -> None:
        """Take the chunks that follow the first of a run from step `start` to step `end`."""
        timeline = self._timeline
        if progress is None:
            is_main = threading.current_thread() is threading.main_thread()
            progress = is_main and in_notebook() and multiprocessing.parent_process() is None
        with ProgressBar("simulating", end - start, shown=progress, after=2.0) as bar:
            while timeline.step < min(end, timeline.stop_step):
                chunk = timeline.advance(end - timeline.step, kept)
                bar(chunk.stop_step - start, f"at {chunk.stop_step * chunk.dt:,.0f} ms")

    def _run(self, steps: int, progress: bool | None = None) -> Result:
        kept: list[Result] = []
        with self._running:
            try:
                first = self._timeline.advance(steps, kept)
                if first.stop_step - first.start_step == steps:
                    return first
                self._finish(first.start_step, first.start_step + steps, kept, progress)
                return Result.join(kept)
            except BaseException as error:
                self._keep_partial(kept, error)
                raise

    def chunks(self, duration: float) -> Iterator[Result]:
        """Run the simulation, and yield its results piece by piece without keeping them.

        Args:
            duration: The simulated time in ms.
        """
        return self._chunks(self._steps_of(duration))

    def run(self, duration: float, *, progress: bool | None = None) -> Result:
        """Run the simulation, and return the spikes and the recorded variables of this period.

        Ctrl-C stops it after a whole step, from which it can continue. `partial_result` then has
        the result so far.

        Args:
            duration: The simulated time in ms. It is rounded to whole steps.
            progress: Whether a progress bar appears after 2 s. Default: in a notebook, and not in a
                terminal.
        """
        return self._run(self._steps_of(duration), progress)

    def advance(self, duration: float, *, progress: bool | None = None) -> None:
        """Run the simulation without keeping its results, so that memory use does not grow.

        Observers and a `Witness` still get them.

        Args:
            duration: The simulated time in ms.
            progress: Whether a progress bar appears after 2 s. Default: in a notebook, and not in a
                terminal.
        """
        steps = self._steps_of(duration)
        with self._running:
            first = self._timeline.advance(steps)
            if first.stop_step - first.start_step < steps:
                self._finish(first.start_step, first.start_step + steps, None, progress)

    def step(self, steps: int = 1) -> Result:
        """Run for a number of time steps, and return their result.

        Args:
            steps: The number of steps. Default: 1.
        """
        return self._run(
            steps if type(steps) is int and steps > 0 else whole_number(steps, "steps")
        )

    def read(self, population: str, variable: str = "v") -> Shaped[np.ndarray, " neurons"]:
        """The present value of a variable for each neuron, or for each synapse.

        Args:
            population: The name of a population, or of a synapse group.
            variable: A state variable of its model or rule, by default the membrane potential
                `"v"` in mV. A group with dopamine also has `"dopamine"`, at each target neuron.
        """
        with self._timeline.guard:
            return self._timeline.live.read(population, variable, self.n_steps)

    def weights(self, group: str) -> Float32[np.ndarray, " synapses"]:
        """The current weights of a synapse group, in the order of `network.edges(group)`.

        The array remembers its synapses. `set_weights` and `Network.with_weights` match it to them
        by the neurons' ids.

        Args:
            group: The name of the group.
        """
        wiring = wiring_of(self.network, group)
        with self._timeline.guard:
            built = self.network.synapses[group]
            values = (
                self._timeline.engine.weights(group) if built.learns else built.weights().copy()
            )
        return Weights.of(values, wiring)

    def record(
        self,
        population: str,
        variable: str = "v",
        *,
        neurons: NeuronIds | None = None,
        interval: float | None = None,
        pre: NeuronIds | None = None,
        post: NeuronIds | None = None,
        synapses: ArrayLike | None = None,
    ) -> None:
        """Add a variable to the results from now on, as `result.traces[population, variable]`.

        This takes the place of any earlier recording of the same variable.

        Args:
            population: The name of a population, or of a synapse group.
            variable: Anything that `read` takes, such as `"v"` or `"weight"`, or a population's
                `"input_current"`: the sum of its current inputs and of `set_current`.
                Default: `"v"`.
            neurons: The ids of the neurons to record, which come back in the population's order. By
                default all.
            interval: The time between samples in ms. By default one step.
            pre: For a variable of synapses, the ids of the presynaptic neurons. Default: all.
            post: For a variable of synapses, the ids of the postsynaptic neurons. Default: all.
            synapses: For a variable of synapses, their positions in `weights(group)`. Default: all.

        Example:
            >>> simulation.record("loop", "weight", post=[0], interval=100)
        """
        network, what = self.network, self._timeline.live.quantity(population, variable)
        self._timeline.watch(probe_of(network, what, interval, neurons, pre, post, synapses))

    def _schedule(self, change: Change | Request, at: float | None) -> None:
        step = None if at is None else whole_steps(at, self._timeline.dt, "at")
        self._timeline.schedule(change, step)

    def __copy__(self) -> Self:
        other, live = object.__new__(type(self)), self._timeline.live
        with self._timeline.guard:
            other._begin(live.network, live.fixed, self._timeline.snapshot(), self._choice)
            # That of a reopened run may hold its rounding.
            other._timeline.guard = type(self._timeline.guard)()
            for probe in live.probes.values():
                other._timeline.watch(probe)
        return other

    def __deepcopy__(self, memo: dict) -> Self:
        return self.__copy__()

    def __reduce__(self) -> tuple:
        name, threads, devices = self.engine, self._choice.threads, self._choice.devices
        options = {
            "engine": name,
            "threads": threads if name == "host" else None,
            "devices": devices,
        }
        with (guard := self._timeline.guard):
            start, probes = self._timeline.snapshot(), list(self._timeline.probes.values())
            return _unpickled, (self.network, start, probes, options, type(guard))

    def close(self) -> None:
        """End the run for whatever observes or records it. The state can still be read."""
        self._timeline.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Simulation at {self.t_ms:g} ms on the {self.engine} engine: {self.network!r}"

    def _repr_html_(self) -> str:
        return html_summary(repr(self).partition(":")[0], self.network._repr_html_())


def timeline_of(simulation: Simulation) -> Timeline:
    """A simulation's timeline, for the layers of Vessel that observe and record it."""
    return simulation._timeline
