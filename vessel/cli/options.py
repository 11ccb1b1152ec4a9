"""Options that the commands for runs have in common."""

from pathlib import Path
from typing import Annotated

import typer

RunArgument = Annotated[Path, typer.Argument(help="A run directory.")]
EngineOption = Annotated[str, typer.Option(help="auto, host or device.")]
ReplayEngineOption = Annotated[
    str | None, typer.Option(help="host or device. By default the host, where it can run it.")
]
ThreadsOption = Annotated[int | None, typer.Option(help="Threads of the host engine.")]
DevicesOption = Annotated[
    int | None, typer.Option(metavar="N", help="Divide the network among N devices.")
]
CheckpointOption = Annotated[
    float | None, typer.Option(metavar="MS", help="Take a checkpoint this often in simulated time.")
]
OverwriteOption = Annotated[bool, typer.Option("--overwrite", help="Replace a run in --out.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
