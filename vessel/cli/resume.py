"""`vessel resume`: go on with a stored run."""

from typing import Annotated

import typer

from vessel.cli.completion import Stopwatch, complete
from vessel.cli.observe import ObserveOption, load_observers
from vessel.cli.observe import observe as attach
from vessel.cli.options import (
    CheckpointOption,
    DevicesOption,
    EngineOption,
    JsonOption,
    RunArgument,
    ThreadsOption,
)
from vessel.cli.references import ModelOption, load_models


def resume(
    directory: RunArgument,
    engine: EngineOption = "auto",
    threads: ThreadsOption = None,
    devices: DevicesOption = None,
    duration: Annotated[float | None, typer.Option(help="The new total, in ms.")] = None,
    checkpoint_every: CheckpointOption = None,
    observe: ObserveOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Finish a run from its last checkpoint, or make it longer."""
    from vessel.runs.witness import Witness
    from vessel.sharding.devices import reserve_devices

    if devices is not None:
        reserve_devices(devices)
    plugins, models, stopwatch = load_observers(observe), load_models(model), Stopwatch()
    witness = Witness.reopen(
        directory,
        duration=duration,
        checkpoint_every=checkpoint_every,
        models=models,
        engine=engine,
        threads=threads,
        devices=devices,
    )
    stopwatch.lap("build_s")

    def prepare() -> None:
        attach(plugins, witness.simulation)
        witness.simulation.run(0)

    complete(witness, stopwatch, as_json, prepare)
