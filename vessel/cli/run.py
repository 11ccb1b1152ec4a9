"""`vessel run`: run an experiment and write its run directory."""

import gc
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.completion import Stopwatch, complete
from vessel.cli.observe import ObserveOption, load_observers
from vessel.cli.observe import observe as attach
from vessel.cli.options import (
    CheckpointOption,
    DevicesOption,
    EngineOption,
    JsonOption,
    OverwriteOption,
    ThreadsOption,
    default_directory,
)
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import printing_aside, tell
from vessel.errors import InputError, located

if TYPE_CHECKING:
    from vessel.experiment.experiment import Experiment


def load_with_models(path: Path, seed: int | None, classes: list[Any]) -> "Experiment":
    """An experiment that may name these classes. Its connectomes' notes are shown."""
    from vessel.experiment.experiment import load_experiment

    loaded = load_experiment(path, seed=seed, models=classes)
    for name, connectome in loaded.connectomes.items():
        for note in connectome.notes:
            tell(f"note: {name}: {note}")
    return loaded


def run(
    experiment: Annotated[str, typer.Argument(help="A TOML file, or a name such as celegans.")],
    out: Annotated[
        Path | None, typer.Option(help="The run directory. By default a new one in runs/.")
    ] = None,
    engine: EngineOption = "auto",
    threads: ThreadsOption = None,
    devices: DevicesOption = None,
    duration: Annotated[float | None, typer.Option(help="In ms, in place of the file's.")] = None,
    seed: Annotated[int | None, typer.Option(help="In place of the file's.")] = None,
    checkpoint_every: CheckpointOption = None,
    keep_checkpoints: Annotated[
        int | None, typer.Option(metavar="N", help="Keep only the newest N checkpoints.")
    ] = None,
    record: Annotated[
        list[str] | None,
        typer.Option(metavar="POPULATION", help="Record all its voltages at 1 kHz. Repeatable."),
    ] = None,
    tiered: Annotated[
        bool, typer.Option("--tiered", help="Store voltages in fewer bits as they age.")
    ] = False,
    observe: ObserveOption = None,
    model: ModelOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run an experiment, and write its spikes, a raster plot and all that a replay needs."""
    from vessel.experiment.experiment import find_experiment
    from vessel.runs.ledger import require_vacant
    from vessel.runs.witness import Witness
    from vessel.sharding.devices import reserve_devices

    # What the libraries have made so far lasts to the end, and collecting it then takes 0.4 s.
    gc.freeze()
    if devices is not None:
        reserve_devices(devices)
    path = find_experiment(experiment)
    out = out or default_directory(path, overwrite)
    require_vacant(out, overwrite)
    plugins, classes, stopwatch = load_observers(observe), load_models(model), Stopwatch()
    loaded = load_with_models(path, seed, classes)
    duration = loaded.duration if duration is None else duration
    if duration is None:
        raise InputError(f"{path}: the key 'duration' is missing; add it or give --duration")
    if tiered and not record and all(each.variable != "v" for each in loaded.recordings.values()):
        raise InputError(
            "--tiered is for recorded voltages; give --record or a table [record.NAME]"
        )
    stopwatch.lap("build_s")

    simulation = loaded.simulation(engine=engine, threads=threads, devices=devices)
    for population in record or ():
        with located(f"--record {population}"):
            simulation.record(population, interval=max(1.0, loaded.network.dt))
    with printing_aside(as_json):
        attach(plugins, simulation, loaded.connectomes)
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
    )
    stopwatch.lap("write_s")
    complete(witness, stopwatch, as_json)
