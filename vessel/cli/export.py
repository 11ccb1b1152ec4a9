"""`vessel export`: write a network as C, and perhaps as a web page."""

import json
from pathlib import Path
from typing import Annotated

import typer

from vessel.cli.options import JsonOption
from vessel.cli.references import ModelOption, load_models
from vessel.cli.run import load_with_models
from vessel.cli.terminal import say, tell


def export(
    experiment: Annotated[
        str, typer.Argument(help="A TOML file, a name, or a saved .npz network.")
    ],
    out: Annotated[Path, typer.Option(help="The directory for the files.")],
    web: Annotated[bool, typer.Option("--web", help="Add a web page. Needs clang.")] = False,
    model: ModelOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an export.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Write a network as C that gives the same spikes on a microcontroller or in a web page."""
    from vessel.experiment.experiment import find_experiment
    from vessel.export.directory import export_c
    from vessel.storage.networks import load_network

    path, models = find_experiment(experiment), load_models(model)
    saved = load_network(path, models=models) if path.suffix.lower() == ".npz" else None
    source = saved.network if saved else load_with_models(path, None, models)
    done = export_c(source, out, state=saved.state if saved else None, web=web, overwrite=overwrite)
    for name in done.frozen:
        tell(f"note: the weights of {name!r} are frozen, and do not learn in the export")
    if as_json:
        return print(json.dumps(done._asdict(), default=str))
    say(f"Wrote {', '.join(file.name for file in done.files)} to {out}")
    say(f"Flash: about {done.flash_bytes:,} bytes. RAM: {done.ram_bytes:,} bytes, and the stack.")
    say(f"Floating point: {', '.join(done.floating_point) or 'none'}")
