"""`vessel plot`: draw a stored run."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import vessel
from vessel.cli.options import RunArgument
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import say
from vessel.errors import InputError, VesselWarning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = (".png", ".pdf", ".svg")


def _groups(run: "vessel.Run") -> list[str]:
    """The synapse groups that have any synapse, with those that learn first."""
    from vessel.storage.archive import DamagedFile

    try:
        groups = run.network.synapses
    except DamagedFile:
        raise
    except InputError as error:
        warnings.warn(f"the weights are left out: {error}", VesselWarning, stacklevel=2)
        return []
    names = [name for name, group in groups.items() if len(group)]
    return sorted(names, key=lambda name: not groups[name].learns)


def draw_run(run: "vessel.Run", first: int, last: int) -> "Figure":
    """The figure of the steps after `first` up to `last`."""
    from vessel.plotting.overview import draw_overview
    from vessel.runs.run import reader_of

    def weights_of(name: str) -> dict:
        built, series = run.initial_network.synapses[name], {"at the end": run.weights(name)}
        if built.learns or (built.weights() != series["at the end"]).any():
            series["as built"] = built.weights()
        return series

    chunks = ((c.spikes, c.traces) for c in reader_of(run).chunks((first, last), traces=True))
    return draw_overview(run.ids, run.dt, (first, last), chunks, _groups(run), weights_of)


def plot(
    directory: RunArgument,
    out: Annotated[
        Path | None, typer.Option(help="A PNG, PDF or SVG file. [default: DIRECTORY/plot.png]")
    ] = None,
    start: Annotated[float | None, typer.Option(help="Where the plot begins, in ms.")] = None,
    stop: Annotated[float | None, typer.Option(help="Where the plot ends, in ms.")] = None,
    model: ModelOption = None,
) -> None:
    """Draw the raster, rates, recorded variables and weights of a stored run."""
    from vessel.exact.clock import to_ms, to_steps
    from vessel.runs.manifest import RASTER

    run, out = vessel.open_run(directory, models=load_models(model)), out or directory / "plot.png"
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
    figure = draw_run(run, first, last)
    out.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(out, dpi=120)
    say(f"written to {out}")
