"""`vessel plot`: draw a stored run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import vessel
from vessel.cli.options import RunArgument
from vessel.cli.references import ModelOption, load_models
from vessel.cli.terminal import say
from vessel.errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_FORMATS = (".png", ".pdf", ".svg")
_MOST_TRACES = 4
_MOST_GROUPS = 4
_PANEL_INCHES = 1.6


def _recorded(run: "vessel.Run", first: int, last: int) -> list[tuple[str, str]]:
    """The recordings that have a sample after the step `first` and up to `last`."""
    from vessel.runs.run import reader_of

    found = []
    for each in reader_of(run).manifest.recordings:
        begin = max(each.start_step, first)
        end = last if each.stop_step is None else min(each.stop_step, last)
        if end // each.every > begin // each.every and len(reader_of(run).columns(each)):
            found.append((each.population, each.variable))
    return list(dict.fromkeys(found))


def _groups(run: "vessel.Run") -> list[str] | None:
    """The groups that have synapses, those that learn first, or None without the user's models."""
    from vessel.storage.archive import DamagedFile

    try:
        groups = run.network.synapses
    except DamagedFile:
        raise
    except InputError as error:
        warn(f"the weights and stimuli are left out: {error}")
        return None
    names = [name for name, group in groups.items() if len(group)]
    return sorted(names, key=lambda name: not groups[name].learns)


def draw_run(run: "vessel.Run", first: int, last: int) -> "Figure":
    """The raster, rates and recordings after the step `first` up to `last`, and the weights."""
    from matplotlib.figure import Figure

    from vessel.analysis.selection import select_spikes
    from vessel.drawing.axes import tidy
    from vessel.exact.clock import to_ms
    from vessel.plot.spikes import raster_of

    start, stop = to_ms([first, last], run.dt).tolist()
    recorded, groups = _recorded(run, first, last), _groups(run)
    traced, shown = recorded[:_MOST_TRACES], (groups or [])[:_MOST_GROUPS]
    stimuli: dict | None = {} if groups is None else None
    raster = raster_of(run, select_spikes(run, None, None, start, stop), stimuli)
    rows = raster.default_rows()
    heights = [raster.inches(rows) + 0.5, *[_PANEL_INCHES] * (1 + len(traced))]
    parts = [sum(heights) + 0.6, *[_PANEL_INCHES + 0.5] * bool(shown)]
    figure = Figure(figsize=(11, sum(parts)), layout="constrained")
    over_time, *below = figure.subfigures(len(parts), height_ratios=parts, squeeze=False)[:, 0]
    panels = over_time.subplots(len(heights), sharex=True, height_ratios=heights)
    raster.draw(panels[0], rows)
    vessel.plot.rates(run, start=start, stop=stop, stimuli=stimuli, ax=panels[1])
    for ax, key in zip(panels[2:], traced, strict=True):
        vessel.plot.traces(run, *key, start=start, stop=stop, ax=ax)
    for at, name in enumerate(shown):
        vessel.plot.weight_histogram(run, name, ax=below[0].add_subplot(1, len(shown), at + 1))
    for ax in figure.axes:
        tidy(ax)
    left_out = {
        "recordings": len(recorded) - len(traced),
        "synapse groups": len(groups or []) - len(shown),
    }
    if notes := [f"{count} {kind}" for kind, count in left_out.items() if count]:
        figure.suptitle(f"Not shown: {', '.join(notes)}", fontsize=9)
    return figure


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
