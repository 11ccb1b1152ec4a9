"""Recorded variables over time: of single neurons, and of a group's weights."""

from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

import numpy as np
from matplotlib.axes import Axes

from vessel.analysis.selection import window_of
from vessel.drawing.axes import as_text, axes_or_new, colour, label_time, legend
from vessel.drawing.traces import draw_traces
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.runs.run import Run, reader_of
from vessel.simulation.result import Result
from vessel.values.ids import Ids, NeuronIds
from vessel.values.spikes import Trace

HasTraces: TypeAlias = Result | Run | Trace
_NEURONS = 5
_SINGLE_SYNAPSES = 20


def _recorded_name(keys: list[tuple[str, str]], name: str | None, variable: str) -> str:
    found = [each for each, recorded in keys if recorded == variable and name in (None, each)]
    if len(found) > 1:
        raise InputError(f"{variable!r} was recorded for several; name one of {', '.join(found)}")
    if not found:
        call = f"record({'name' if name is None else repr(name)}, {variable!r})"
        raise InputError(f"{variable!r} was not recorded; call simulation.{call} before the run")
    return found[0]


def _pieces(
    source: HasTraces, name: str | None, variable: str, start: float | None, stop: float | None
) -> tuple[str | None, Trace, Iterator[Trace], tuple[int, int]]:
    """The recording's name, its first piece, all its pieces, and the window of steps."""
    if isinstance(source, Trace):
        if name is not None:
            raise InputError("a Trace holds one recording already; leave its name out")
        steps = source.steps[[0, -1]].tolist() if len(source.steps) else [1, 1]
        window = window_of((steps[0] - 1, steps[1]), source.dt, start, stop)
        whole = iter([source])
    elif isinstance(source, Result | Run):
        keys = source.recorded if isinstance(source, Run) else list(source.traces)
        key = (name := _recorded_name(keys, name, variable), variable)
        window = window_of((source.start_step, source.stop_step), source.dt, start, stop)
        chunks = reader_of(source).chunks(window, [], True) if isinstance(source, Run) else [source]
        whole = (chunk.traces[key] for chunk in chunks if key in chunk.traces)
    else:
        raise InputError(f"expected a Result, a Run or a Trace, not {type(source).__name__}")
    cut = (
        Trace(each.neuron_ids, each.dt, each.steps[inside], each.values[inside])
        for each in whole
        for inside in [slice(*each.steps.searchsorted(window, "right"))]
    )
    pieces = (each for each in cut if each.values.size)
    if (first := next(pieces, None)) is None:
        raise InputError(f"there is no sample of {variable!r} between start and stop")
    return name, first, chain([first], pieces), window


def _evenly(count: int, most: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, most).round().astype(int))


def traces(
    source: HasTraces,
    population: str | None = None,
    variable: str = "v",
    *,
    neurons: NeuronIds | None = None,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A recorded variable over time, such as the membrane potential, with a line for each neuron.

    A long recording is reduced to its extremes in 10,000 intervals, so no peak is lost.

    Args:
        source: A `Result`, a stored `Run` or a `Trace`.
        population: The name of the population or synapse group. Default: the only one for which
            the variable was recorded.
        variable: As given to `Simulation.record`. For a `Trace` it only labels the axis. Default:
            `"v"`, the membrane potential in mV.
        neurons: The ids of the neurons to draw, or the positions of synapses. Default: up to 5,
            evenly spaced among those recorded. The legend then says of how many.
        start: The beginning in ms. Default: that of the source.
        stop: The end in ms. Default: that of the source.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    name, first, pieces, window = _pieces(source, population, variable, start, stop)
    recorded = first.neuron_ids
    shown = Ids(recorded[_evenly(len(recorded), _NEURONS)] if neurons is None else neurons)
    if not len(shown):
        raise InputError("neurons is empty; list some ids, or leave it out")
    is_drawn = np.zeros(len(shown), bool)

    def narrowed(piece: Trace) -> Trace:
        found = Ids(piece.neuron_ids).find(shown)
        is_drawn[found >= 0] = True
        kept = found[found >= 0]
        return Trace(piece.neuron_ids[kept], piece.dt, piece.steps, piece.values[:, kept])

    ax = axes_or_new(ax, 10, 2.8)
    is_sample = neurons is None and len(shown) < len(recorded)
    title = f"{len(shown)} of {len(recorded):,}" if is_sample else None
    draw_traces(ax, map(narrowed, pieces), window[1] - window[0], title)
    if not is_drawn.all():
        missing = shown[is_drawn.argmin()]
        raise InputError(f"{missing!r} was not recorded; add it to neurons= of simulation.record")
    parts = [as_text(each) for each in (name, variable) if each is not None]
    ax.set_ylabel("\n".join(parts) + " (mV)" * (variable == "v"))
    ax.set_xlim(*to_ms(window, first.dt))
    return ax


def weights_over_time(
    source: HasTraces,
    group: str | None = None,
    *,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """How a group's weights change: their mean and their spread, behind 20 single synapses.

    It needs `simulation.record(group, "weight", interval=...)` before the run.

    Args:
        source: A `Result`, a stored `Run`, or the `Trace` of the weights.
        group: The name of the synapse group. Default: the only one whose weights were recorded.
        start: The beginning in ms. Default: that of the source.
        stop: The end in ms. Default: that of the source.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    name, first, pieces, window = _pieces(source, group, "weight", start, stop)
    single, parts = _evenly(len(first.neuron_ids), _SINGLE_SYNAPSES), []
    for each in pieces:
        if not np.array_equal(each.neuron_ids, first.neuron_ids):
            raise InputError("the recorded synapses change during the run; give start= and stop=")
        spread = np.percentile(each.values, [5, 25, 75, 95], axis=1).T
        mean = each.values.mean(axis=1, dtype=np.float64)
        parts.append(np.column_stack([each.t_ms, mean, spread, each.values[:, single]]))
    t, mean, lowest, low, high, highest, *singles = np.concatenate(parts).T

    ax, tint = axes_or_new(ax, 8, 3.2), colour(0)
    ax.plot(t, mean, color=tint, linewidth=2, label="mean", zorder=3)
    ax.fill_between(t, low, high, color=tint, alpha=0.25, linewidth=0, label="25 to 75%")
    ax.fill_between(t, lowest, highest, color=tint, alpha=0.12, linewidth=0, label="5 to 95%")
    lines = ax.plot(t, np.transpose(singles), color="0.35", linewidth=0.4, alpha=0.6)
    lines[0].set_label(f"{len(singles)} single synapses")
    ax.set_xlim(*to_ms(window, first.dt))
    label_time(ax)
    ax.set_ylabel("weight" if name is None else f"weights of {as_text(name)}")
    legend(ax, f"{len(first.neuron_ids):,} synapses")
    return ax
