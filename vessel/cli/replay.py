"""`vessel replay` and `vessel branch`: run a stored run again, as it was or with a lesion."""

import dataclasses
import json
from pathlib import Path
from typing import Annotated, Any

import typer

import vessel
from vessel.cli.options import (
    JsonOption,
    OverwriteOption,
    ReplayEngineOption,
    RunArgument,
    ThreadsOption,
)
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import say, tell
from vessel.errors import InputError
from vessel.progress import ProgressBar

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
    with ProgressBar(str(directory), 1) as done:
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


def _ids(text: str) -> list[str] | None:
    return [each.strip() for each in text.split(",")] if text else None


def _silenced(choices: list[str]) -> dict[str, list[str] | None]:
    table: dict[str, list[str] | None] = {}
    for choice in choices:
        name, _, listed = choice.partition(":")
        before, ids = table.get(name, []), _ids(listed)
        table[name] = None if before is None or ids is None else before + ids
    return table


def _ablated(choices: list[str]) -> dict[str, list[dict[str, Any]]]:
    table: dict[str, list[dict[str, Any]]] = {}
    for choice in choices:
        name, pre, post = (*choice.split(":", 2), "", "")[:3]
        table.setdefault(name, []).append({"pre": _ids(pre), "post": _ids(post)})
    return table


def _facts(found: "vessel.Divergence") -> dict[str, Any]:
    populations = {
        name: {
            "n_differing": int(((lost + found.gained[name]) > 0).sum()),
            "lost": int(lost.sum()),
            "gained": int(found.gained[name].sum()),
        }
        for name, lost in found.lost.items()
    }
    return {
        **{key: getattr(found, key) for key in ("step", "t_ms", "population", "distance")},
        "neuron_id": None if found.neuron_id is None else str(found.neuron_id),
        "populations": populations,
        "times": found.times.tolist(),
        "distances": found.distances.tolist(),
    }


def branch(
    directory: RunArgument,
    at: Annotated[float, typer.Option(metavar="MS", help="The time of the lesion in ms.")],
    silence: Annotated[
        list[str] | None,
        typer.Option(metavar="POPULATION[:ID,...]", help="Neurons to silence. Repeatable."),
    ] = None,
    ablate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP[:PRE,...[:POST,...]]",
            help="Synapses to ablate. An empty list of ids means all neurons. Repeatable.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Store the branch as a run in this directory.")
    ] = None,
    engine: ReplayEngineOption = None,
    threads: ThreadsOption = None,
    model: ModelOption = None,
    overwrite: OverwriteOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run a stored run again with a lesion, and report how the spikes then differ."""
    if not (silence or ablate):
        raise InputError("a branch needs --silence or --ablate")
    found = vessel.branch(
        directory,
        at,
        silence=_silenced(silence or []),
        ablate=_ablated(ablate or []),
        out=out,
        overwrite=overwrite,
        engine=engine,
        threads=threads,
        models=load_models(model),
    )
    if as_json:
        print(json.dumps(_facts(found)))
        return
    for line in repr(found).split("\n"):
        say(line)
