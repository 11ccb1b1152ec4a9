"""`vessel run` and `vessel resume`: take a run to its end, and report on it."""

import gc
import json
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import vessel
from vessel.cli.observe import NoPluginsOption, ObserveOption, attach_observers, load_observers
from vessel.cli.options import (
    CheckpointOption,
    DevicesOption,
    EngineOption,
    JsonOption,
    OverwriteOption,
    RunArgument,
    ThreadsOption,
    default_directory,
)
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import printing_to_stderr, say, tell
from vessel.errors import InputError, located
from vessel.progress import ProgressBar

if TYPE_CHECKING:
    import numpy as np


INTERRUPTED = 130
_MOST_NAMED = 24


class Stopwatch:
    """The wall time of a command's phases, under the names that `--json` gives them."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._since = time.perf_counter()

    def lap(self, name: str) -> None:
        """Count the time since the last lap toward a phase."""
        before, self._since = self._since, time.perf_counter()
        self.seconds[name] = self.seconds.get(name, 0.0) + self._since - before


def _responding(network: "vessel.Network", name: str, counts: "np.ndarray") -> str | None:
    """Where named neurons are stimulated, the others that fired."""
    population = network.populations[name]
    chosen = [each.chosen for each in network.stimuli(name).values() if each.chosen is not None]
    if population.named is None or not chosen:
        return None
    counts = counts * (sum(chosen) == 0)
    order = (-counts).argsort(kind="stable")[: (counts > 0).sum()]
    named = ", ".join(f"{population.ids.values[at]} ({counts[at]})" for at in order[:_MOST_NAMED])
    more = f" and {len(order) - _MOST_NAMED} more" if len(order) > _MOST_NAMED else ""
    return f"{named}{more}" or "none"


def _summarise(run: "vessel.Run", network: "vessel.Network") -> None:
    """Write a line for each population."""
    import numpy as np

    totals = {name: np.zeros(len(ids), np.int64) for name, ids in run.ids.items()}
    for chunk in run.chunks():
        for name, counts in totals.items():
            np.add.at(counts, chunk.spikes[name].indices, 1)
    for name, counts in totals.items():
        rate = counts.mean() / (run.duration / 1000) if run.duration else 0.0
        active = f"{np.count_nonzero(counts):,} of {len(counts):,} neurons"
        say(f"  {name}: {counts.sum():,} spikes from {active}, {rate:.3g} Hz")
        if (responding := _responding(network, name, counts)) is not None:
            say(f"    answering the stimulus (spikes): {responding}")


def _report(witness: "vessel.Witness", stopwatch: Stopwatch, as_json: bool) -> None:
    run = vessel.open_run(witness.directory)
    manifest = run.manifest
    if as_json:
        keys = ("engine", "n_neurons", "n_synapses", "n_spikes", "duration_ms", "output_sha256")
        facts = {key: manifest[key] for key in keys} | {"out": str(run.directory)}
        print(json.dumps(facts | stopwatch.seconds))
        return
    size = f"{manifest['n_neurons']:,} neurons and {manifest['n_synapses']:,} synapses"
    say(f"{size}, for {run.duration:.12g} ms")
    _summarise(run, witness.simulation.network)
    took = f"{stopwatch.seconds['simulate_s']:.3g} s on the {manifest['engine']} engine"
    plotted = ", with a raster plot in raster.png" if manifest["raster"] else ""
    say(f"{took}; written to {run.directory}{plotted}")


def _complete(
    witness: "vessel.Witness",
    stopwatch: Stopwatch,
    as_json: bool,
    prepare: Callable[[], object] = lambda: None,
) -> None:
    """Call `prepare`, run what remains, close the run and its simulation, and say what it did."""
    simulation, duration = witness.simulation, witness.remaining
    start = simulation.t_ms
    try:
        bar = ProgressBar(str(witness.directory), duration)
        with printing_to_stderr(as_json), simulation, witness, bar as done:
            prepare()
            stopwatch.lap("compile_s")
            for _ in simulation.chunks(duration):
                done(simulation.t_ms - start)
            stopwatch.lap("simulate_s")
    except (KeyboardInterrupt, SystemExit) as stop:
        command = f"vessel resume {shlex.quote(witness.directory.as_posix())}"
        tell(f"interrupted at {simulation.t_ms:.12g} ms; go on with: {command}")
        raise (stop if isinstance(stop, SystemExit) else typer.Exit(INTERRUPTED)) from None
    stopwatch.lap("write_s")
    _report(witness, stopwatch, as_json)


def load_with_models(path: Path, seed: int | None, classes: list[Any]) -> "vessel.Experiment":
    """An experiment that may name these classes. Its connectomes' notes are shown."""
    loaded = vessel.load_experiment(path, seed=seed, models=classes)
    for name, connectome in loaded.connectomes.items():
        for note in connectome.notes:
            tell(f"note: {name}: {note}")
    return loaded


def duration_of(experiment: "vessel.Experiment", given: float | None) -> float:
    """The value of `--duration` in ms, or else the experiment's."""
    if (duration := experiment.duration if given is None else given) is None:
        raise InputError(
            f"{experiment.path}: the key 'duration' is missing; add it or give --duration"
        )
    return duration


def run(
    experiment: Annotated[str, typer.Argument(help="A TOML file, or a name such as celegans.")],
    out: Annotated[
        Path | None, typer.Option(help="The run directory. By default a new one in runs/.")
    ] = None,
    engine: EngineOption = "auto",
    threads: ThreadsOption = None,
    devices: DevicesOption = None,
    duration: Annotated[
        float | None, typer.Option(help="Simulated time in ms. Overrides the file.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The random seed. Overrides the file.")] = None,
    checkpoint_every: CheckpointOption = None,
    keep_checkpoints: Annotated[
        int | None, typer.Option(metavar="N", help="Keep only the newest N checkpoints.")
    ] = None,
    record: Annotated[
        list[str] | None,
        typer.Option(
            metavar="POPULATION",
            help="Record this population's membrane potentials at 1 kHz. Repeatable.",
        ),
    ] = None,
    tiered: Annotated[
        bool, typer.Option("--tiered", help="Store older membrane potentials with fewer bits.")
    ] = False,
    observe: ObserveOption = None,
    no_plugins: NoPluginsOption = False,
    model: ModelOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run an experiment, and write its spikes, a raster plot and all that a replay needs."""
    from vessel.experiment.experiment import find_experiment
    from vessel.runs.directory import require_vacant
    from vessel.runs.witness import Witness
    from vessel.sharding.devices import reserve_devices

    # What the libraries have made so far lasts to the end, and collecting it then takes 0.4 s.
    gc.freeze()
    if devices is not None:
        reserve_devices(devices)
    path = find_experiment(experiment)
    out = out or default_directory(path, overwrite)
    require_vacant(out, overwrite)
    plugins = load_observers(observe, installed=not no_plugins)
    classes, stopwatch = load_models(model), Stopwatch()
    loaded = load_with_models(path, seed, classes)
    duration = duration_of(loaded, duration)
    if tiered and not record and all(each.variable != "v" for each in loaded.recordings.values()):
        raise InputError(
            "--tiered is for recorded voltages; give --record or a table [record.NAME]"
        )
    stopwatch.lap("build_s")

    simulation = loaded.simulation(engine=engine, threads=threads, devices=devices)
    for population in record or ():
        with located(f"--record {population}"):
            simulation.record(population, interval=max(1.0, loaded.network.dt))
    if plugins:
        with printing_to_stderr(as_json):
            attach_observers(plugins, vessel.Streams(simulation, connectomes=loaded.connectomes))
    simulation.run(0)
    stopwatch.lap("compile_s")
    witness = Witness(
        simulation,
        out,
        duration=duration,
        checkpoint_every=checkpoint_every,
        keep_checkpoints=keep_checkpoints,
        tiered=tiered,
        raster=True,
        overwrite=overwrite,
        plugins=plugins,
    )
    stopwatch.lap("write_s")
    _complete(witness, stopwatch, as_json)


def resume(
    directory: RunArgument,
    engine: EngineOption = "auto",
    threads: ThreadsOption = None,
    devices: DevicesOption = None,
    duration: Annotated[float | None, typer.Option(help="The new total duration in ms.")] = None,
    checkpoint_every: CheckpointOption = None,
    observe: ObserveOption = None,
    no_plugins: NoPluginsOption = False,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Finish a run from its last checkpoint, or make it longer."""
    from vessel.sharding.devices import reserve_devices

    if devices is not None:
        reserve_devices(devices)
    plugins = load_observers(observe, installed=not no_plugins)
    models, stopwatch = load_models(model), Stopwatch()
    witness = vessel.Witness.reopen(
        directory,
        duration=duration,
        checkpoint_every=checkpoint_every,
        models=models,
        plugins=plugins,
        engine=engine,
        threads=threads,
        devices=devices,
    )
    stopwatch.lap("build_s")

    def prepare() -> None:
        if plugins:
            attach_observers(plugins, vessel.Streams(witness.simulation))
        witness.simulation.run(0)

    _complete(witness, stopwatch, as_json, prepare)
