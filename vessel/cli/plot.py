"""`vessel plot`: draw a stored run."""

from pathlib import Path
from typing import Annotated

import typer

from vessel.cli.options import RunArgument
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import say
from vessel.errors import InputError

_FORMATS = (".png", ".pdf", ".svg")


def plot(
    directory: RunArgument,
    out: Annotated[
        Path | None, typer.Option(help="A PNG, PDF or SVG file. [default: DIRECTORY/plot.png]")
    ] = None,
    start: Annotated[float | None, typer.Option(help="Where the plot begins, in ms.")] = None,
    stop: Annotated[float | None, typer.Option(help="Where the plot ends, in ms.")] = None,
    model: ModelOption = None,
) -> None:
    """Draw the raster, rates, voltages and weights of a stored run."""
    from vessel.cli.overview import draw_overview
    from vessel.exact.clock import to_ms, to_steps
    from vessel.runs.manifest import RASTER
    from vessel.runs.run import open_run

    run, out = open_run(directory, models=load_models(model)), out or directory / "plot.png"
    if out.suffix.lower() not in _FORMATS:
        raise InputError(f"{out}: the name must end in one of {', '.join(_FORMATS)}")
    if out.resolve() == (directory / RASTER).resolve():
        raise InputError(f"{out} is part of the run; choose another name")
    first = max(int(to_steps(start or 0, run.dt, "--start")), run.start_step)
    last = run.stop_step if stop is None else int(to_steps(stop, run.dt, "--stop"))
    if first >= (last := min(last, run.stop_step)):
        began, ended = to_ms([run.start_step, run.stop_step], run.dt)
        raise InputError(
            f"{directory}: there are no steps to draw; the run is from {began:g} to {ended:g} ms"
        )
    figure = draw_overview(run, first, last)
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=120)
    say(f"written to {out}")
