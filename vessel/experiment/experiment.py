"""Loading an experiment file."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vessel.errors import InputError, located
from vessel.exact.clock import time_step
from vessel.experiment.actions import (
    Call,
    Recording,
    Silencing,
    read_changes,
    read_recording,
    read_silencing,
)
from vessel.experiment.couplings import COUPLINGS, read_coupling
from vessel.experiment.examples import find_file
from vessel.experiment.inputs import read_input
from vessel.experiment.models import MODELS
from vessel.experiment.neurons import read_connectome_table, read_population
from vessel.experiment.rules import RULES
from vessel.experiment.section import Section, read_toml
from vessel.experiment.synapses import read_synapses
from vessel.network.network import Network
from vessel.neurons.base import NeuronModel
from vessel.plasticity.base import PlasticityRule
from vessel.simulation.simulation import Simulation
from vessel.synapses.base import Projection
from vessel.synapses.share import Share
from vessel.text import html_summary, plain
from vessel.validation.arguments import number, own_models

if TYPE_CHECKING:
    from vessel.connectome import Connectome

_KEYS = (
    "dt",
    "duration",
    "seed",
    "connectomes",
    "populations",
    "synapses",
    *COUPLINGS,
    "inputs",
    "record",
    "silence",
    "set",
)


@dataclass(frozen=True, eq=False)
class Experiment:
    """An experiment file, loaded: its network and its protocol. See `load_experiment`.

    Attributes:
        path: The TOML file.
        network: The built network.
        duration: The length of the run in ms, or None if the file gives none.
        connectomes: The connectomes that the file reads, by name.
        recordings: The file's `[record]` tables, by name.
        silencings: Its `[silence]` tables, by name.
        changes: Its `[set]` tables, by name.
    """

    path: Path
    network: Network
    duration: float | None
    connectomes: dict[str, "Connectome"]
    recordings: dict[str, Recording]
    silencings: dict[str, Silencing]
    changes: dict[str, list[Call]] = field(default_factory=dict)

    def __repr__(self) -> str:
        length = "" if self.duration is None else f" of {self.duration:g} ms"
        return f"Experiment{length} from {plain(self.path)}: {self.network!r}"

    def _repr_html_(self) -> str:
        return html_summary(repr(self).partition(": Network")[0], self.network._repr_html_())

    def simulation(self, **options: Any) -> Simulation:
        """A `Simulation` of the network, with the file's recordings and interventions scheduled.

        Args:
            **options: Passed to `Simulation`, such as `engine` and `seed`.
        """
        simulation = Simulation(self.network, **options)
        self.arrange(simulation)
        return simulation

    def arrange(self, simulation: Simulation) -> None:
        """Schedule the file's recordings and interventions in a simulation of your own.

        Args:
            simulation: A simulation of this network that has not run yet.
        """
        calls = [(f"record.{name}", each.call()) for name, each in self.recordings.items()]
        changes = [(f"set.{name}", call) for name, each in self.changes.items() for call in each]
        for place, call in calls + sorted(changes, key=lambda change: change[1].options["at"]):
            with located(f"{self.path}: {place}"):
                getattr(simulation, call.method)(*call.arguments, **call.options)
        dt = self.network.dt
        for name, (population, neurons, start, _) in self.silencings.items():
            with located(f"{self.path}: silence.{name}"):
                simulation.silence(population, neurons, at=start)
        for population, neurons, _, stop in self.silencings.values():
            if stop is not None:
                simulation.unsilence(population, neurons, at=stop)
                # The end of one table must not end another that covers the same neurons.
                for other in self.silencings.values():
                    if other.population == population and other.holds_at(stop, dt):
                        simulation.silence(population, other.neurons, at=stop)


def _named(models: list[Any], kind: type) -> dict[str, Any]:
    return {m.__name__: m for m in models if isinstance(m, type) and issubclass(m, kind)}


def _add_groups(synapses: dict[str, Projection], more: Mapping[str, Projection]) -> None:
    for name, group in more.items():
        if synapses.setdefault(name, group) is not group:
            raise InputError(f"there are two groups named {name!r}; rename one of them")


def find_experiment(experiment: str | os.PathLike[str]) -> Path:
    """The file that a path or the name of a shipped experiment stands for."""
    return find_file(experiment, "experiment", "graphs")


def load_experiment(
    experiment: str | os.PathLike[str],
    *,
    seed: int | None = None,
    models: Iterable[Any] = (),
    share: Share | None = None,
) -> Experiment:
    """Read an experiment file in TOML, and build its network.

    Args:
        experiment: The path of the file, or the name of an included experiment, such as
            `"celegans"`.
        seed: The network's seed. Default: the one in the file, or else 0.
        models: Your own model and rule classes, which the file names by their class names. A file
            never imports code. Default: none.
        share: As for `Network`, in a simulation on several processes. Default: the whole network.

    Example:
        >>> worm = vessel.load_experiment("celegans")
        >>> result = worm.simulation().run(10)
    """
    path, models = find_experiment(experiment), own_models(models)
    with located(path):
        top = Section(read_toml(path), path.parent)
        if "brain" in top:
            raise InputError("is a creature file, which vessel creature or load_scenario reads")
        top.allow(*_KEYS)
        dt = time_step(number(top.get("dt", default=0.1), "dt"))
        duration = top.time("duration", dt)
        known_models = MODELS | _named(models, NeuronModel)
        known_rules = RULES | _named(models, PlasticityRule)
        connectomes = top.each("connectomes", read_connectome_table)
        cells = top.each(
            "populations", lambda table: read_population(table, known_models, connectomes, dt)
        )
        tables = top.each(
            "synapses", lambda table: read_synapses(table, known_rules, cells, connectomes, dt)
        )
        inputs = top.each("inputs", lambda table: read_input(table, cells, dt))
        synapses: dict[str, Projection] = {}
        for table in COUPLINGS:
            read = partial(read_coupling, table, cells=cells, connectomes=connectomes, dt=dt)
            _add_groups(synapses, top.each(table, read))
        for name, groups in tables.items():
            with located(f"synapses.{name}"), warnings.catch_warnings():
                if "gap_junctions" in top:
                    warnings.filterwarnings("ignore", ".* gap junctions are not simulated")
                _add_groups(synapses, groups(name))
        recordings = top.each("record", lambda table: read_recording(table, cells, synapses, dt))
        if len({recording[:2] for recording in recordings.values()}) < len(recordings):
            raise InputError(
                "record: two tables name the same variable of the same population; merge them "
                "into one"
            )
        silencings = top.each("silence", lambda table: read_silencing(table, cells, dt))
        changes = top.each("set", lambda table: read_changes(table, cells, synapses, inputs, dt))
        populations = {name: each.population for name, each in cells.items()}
        seed = top.get("seed", default=0) if seed is None else seed
        network = Network(populations, synapses, inputs, dt=dt, seed=seed, share=share)
    return Experiment(path, network, duration, connectomes, recordings, silencings, changes)
