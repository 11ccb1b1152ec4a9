"""Running the trials of a sweep in one process, on one layout."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any, NamedTuple

from vessel.engine import Events
from vessel.errors import InputError, located
from vessel.exact.clock import to_ms
from vessel.experiment.experiment import Experiment
from vessel.network.network import Network
from vessel.simulation.result import Result
from vessel.simulation.shared_layout import SharedLayout
from vessel.simulation.simulation import Simulation
from vessel.sweeps.conditions import TRIAL_COLUMNS, cell


class Outcome(NamedTuple):
    """What a trial gave. One that failed has only its `error`."""

    n_spikes: int | None = None
    output_sha256: str | None = None
    measures: Mapping[str, Any] = {}
    spikes: dict[str, Events] | None = None
    error: str | None = None
    refusal: str | None = None
    """The message of that error, if it was an `InputError`."""

    @staticmethod
    def of_error(error: BaseException) -> "Outcome":
        """The outcome of a trial that raised an error."""
        refusal = str(error) if isinstance(error, InputError) else None
        return Outcome(error=f"{type(error).__name__}: {error}", refusal=refusal)


@dataclass(frozen=True)
class Job:
    """What all trials of a sweep share. It is sent once to each worker."""

    experiment: Experiment
    duration: float
    prepare: Callable[..., object] | None
    measure: Callable[[Result], Any] | None
    factors: tuple[str, ...]
    engine: str = "auto"
    keeps_spikes: bool = False

    def arrange(self, simulation: Simulation, values: dict[str, Any]) -> None:
        """Put a new simulation in a condition."""
        self.experiment.arrange(simulation)
        made = None if self.prepare is None else self.prepare(simulation, **values)
        if isinstance(made, Network | Simulation) and made is not simulation:
            raise InputError(
                f"prepare returned a {type(made).__name__}, which the trial would not use; change "
                "the simulation that prepare is given, as with simulation.set, or make one sweep "
                "for each network"
            )


class Runner:
    """Runs trials on any number of threads. The first trial lays the network out."""

    def __init__(self, job: Job) -> None:
        self._job, self._lock = job, threading.Lock()
        self._layout: SharedLayout | None = None
        self.cancelled = threading.Event()
        """Once set, trials end at their next chunk of steps."""

    def run(self, seed: int, values: dict[str, Any], prepare_only: bool) -> Outcome:
        """One trial, or only its preparation. Its errors are returned, and not raised."""
        try:
            with self._lock:
                self._layout = self._layout or SharedLayout(
                    self._job.experiment.network, self._job.engine
                )
            with self._layout.take(seed) as simulation:
                try:
                    self._job.arrange(simulation, values)
                    outcome = Outcome() if prepare_only else self._outcome(simulation)
                except InputError as error:
                    outcome = Outcome.of_error(error)
        except (Exception, SystemExit) as error:
            # Unlike bad input, this may leave the engine half changed, so it is not given back.
            return Outcome.of_error(error)
        self._layout.give_back(simulation)
        return outcome

    def _outcome(self, simulation: Simulation) -> Outcome:
        job, kept, start = self._job, [], simulation.n_steps
        network = simulation.network
        counts = dict.fromkeys(network.names, 0)
        for chunk in simulation.chunks(job.duration):
            if self.cancelled.is_set():
                raise CancelledError
            for name, spikes in chunk.spikes.items():
                counts[name] += len(spikes)
            if job.keeps_spikes or job.measure is not None:
                kept.append(chunk)
        result = Result.join(kept) if kept else None
        if job.measure is not None and result is not None:
            measured = job.measure(result)
        else:
            seconds = float(to_ms(simulation.n_steps - start, network.dt)) / 1000
            measured = {
                f"{name}_hz": count / network.populations[name].size / seconds
                for name, count in counts.items()
            }
        events = None
        if job.keeps_spikes and result is not None:
            events = {name: (each.steps, each.indices) for name, each in result.spikes.items()}
        return Outcome(
            sum(counts.values()), simulation.output_sha256, self._columns(measured), events
        )

    def _columns(self, measured: Any) -> dict[str, Any]:
        if measured is None:
            raise InputError("measure returned None; return a number or a dictionary of numbers")
        columns = {}
        named = measured if isinstance(measured, Mapping) else {"measure": measured}
        for name, value in named.items():
            with located(f"the measure {name!r}"):
                if not isinstance(name, str) or name in (*TRIAL_COLUMNS, *self._job.factors):
                    raise InputError("its name must be text that no other column has")
                columns[name] = cell(value)
        return columns
