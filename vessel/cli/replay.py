"""`vessel replay`: verify a stored run."""

import dataclasses
import json

import typer

import vessel
from vessel.cli.options import JsonOption, ReplayEngineOption, RunArgument, ThreadsOption
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import progress, say, tell

DIFFERS = 1


def replay(
    directory: RunArgument,
    engine: ReplayEngineOption = None,
    threads: ThreadsOption = None,
    model: ModelOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a stored run again, and check its files against the result. Exits 1 if they differ."""
    models = load_models(model)
    with progress(str(directory), 1) as done:
        verdict = vessel.replay(
            directory, engine=engine, threads=threads, models=models, progress=done
        )
    if as_json:
        # Text, since readers of JSON round large numbers.
        neuron_id = None if verdict.neuron_id is None else str(verdict.neuron_id)
        print(json.dumps(dataclasses.asdict(verdict) | {"neuron_id": neuron_id}))
    elif verdict:
        say(f"{directory}: {verdict.message} on the {verdict.engine} engine")
        say(f"output_sha256 {verdict.output_sha256}")
    if not verdict:
        tell(f"no match: {verdict.message}")
        raise typer.Exit(DIFFERS)
