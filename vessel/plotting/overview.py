"""One figure of a stored run, drawn in a fixed amount of memory however long the run."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vessel.exact.clock import to_ms
from vessel.plotting.raster import Raster, SpikeArrays
from vessel.plotting.text import plain

_RATE_BINS = 200
_TRACE_COLUMNS = 2000
_MOST_LINES = 10
_MOST_NEURONS = 5
_MOST_TRACES = 4
_MOST_GROUPS = 4
_PANEL_INCHES = 1.5


class Samples(Protocol):
    """A recorded variable: `values` has a row for each step and a column for each id."""

    @property
    def neuron_ids(self) -> np.ndarray: ...
    @property
    def steps(self) -> np.ndarray: ...
    @property
    def values(self) -> np.ndarray: ...


def _legend(axes: Axes, shown: Iterable[object], total: int) -> None:
    names = [plain(name) for name in shown]
    title = None if len(names) == total else f"{len(names)} of {total:,}"
    legend = axes.legend(
        list(axes.lines),
        names,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize=8,
        title_fontsize=8,
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


class _Rates:
    """Each population's spikes, counted in about 200 bins."""

    def __init__(self, ids: Mapping[str, Sized], dt: float, first: int, last: int) -> None:
        self._ids, self._dt, width = ids, dt, -(-(last - first) // _RATE_BINS)
        self._edges = np.append(np.arange(first, last, width), last)
        self._counts = {name: np.zeros(len(self._edges) - 1) for name in ids}

    def add(self, spikes: Mapping[str, SpikeArrays]) -> None:
        for name, counts in self._counts.items():
            ends = spikes[name].steps.searchsorted(self._edges[1:], "right")
            counts += np.diff(ends, prepend=0)

    def draw(self, axes: Axes) -> None:
        edges, names = to_ms(self._edges, self._dt), list(self._counts)[:_MOST_LINES]
        for name in names:
            rates = 1000 * self._counts[name] / len(self._ids[name]) / np.diff(edges)
            steps = np.append(rates[:1], rates)
            axes.plot(edges, steps, drawstyle="steps-pre", linewidth=1)
        axes.set_ylim(bottom=0)
        axes.set_ylabel("rate (Hz)")
        _legend(axes, names, len(self._counts))


class _Envelope:
    """The least and the greatest sample in each of 2,000 columns, for a few recorded neurons."""

    def __init__(self, trace: Samples, dt: float, first: int, last: int) -> None:
        self._first, self._width = first, -(-(last - first) // _TRACE_COLUMNS)
        self._dt, self._total = dt, len(trace.neuron_ids)
        self._ids = trace.neuron_ids[:: -(-self._total // _MOST_NEURONS)]
        self._bounds = np.full((len(self._ids), 2, _TRACE_COLUMNS), np.nan)

    def add(self, trace: Samples) -> None:
        columns = (trace.steps - self._first - 1) // self._width
        for neuron, (low, high) in zip(self._ids, self._bounds, strict=True):
            for at in np.flatnonzero(trace.neuron_ids == neuron):
                values = trace.values[:, at].astype(np.float64)
                np.fmin.at(low, columns, values)
                np.fmax.at(high, columns, values)

    def draw(self, axes: Axes, population: str, variable: str) -> None:
        times = to_ms(self._first + self._width * (np.arange(_TRACE_COLUMNS) + 1), self._dt)
        for bounds in self._bounds:
            known = ~np.isnan(bounds[0])
            values = bounds.T[known].ravel()
            axes.plot(np.repeat(times[known], 2), values, linewidth=0.7)
        unit = " (mV)" if variable == "v" else ""
        axes.set_ylabel(f"{plain(population)}\n{plain(variable)}{unit}", parse_math=False)
        _legend(axes, self._ids, self._total)


def _draw_weights(axes: Axes, name: str, series: Mapping[str, np.ndarray]) -> None:
    low = min(float(each.min()) for each in series.values())
    high = max(float(each.max()) for each in series.values())
    margin = 0 if low < high else abs(low) / 10 or 1
    edges = np.linspace(low - margin, high + margin, 42)
    for (moment, values), style in zip(series.items(), ("C0", "0.3"), strict=False):
        counts = np.histogram(values, edges)[0]
        axes.stairs(counts, edges, fill=style == "C0", color=style, label=moment)
    if len(series) > 1:
        axes.legend(fontsize=7, frameon=False)
    axes.set_xlabel(f"weights of {plain(name)}", parse_math=False)
    axes.locator_params(nbins=4)


def draw_overview(
    ids: Mapping[str, Any],
    dt: float,
    window: tuple[int, int],
    chunks: Iterable[tuple[Mapping[str, SpikeArrays], Mapping[tuple[str, str], Samples]]],
    groups: Sequence[str],
    weights_of: Callable[[str], Mapping[str, np.ndarray]],
) -> Figure:
    """The raster, rates and traces within a window of steps, and histograms of weights.

    `chunks` are the window's spikes and traces. `weights_of` gives a group's, by their label.
    """
    raster, rates = Raster(ids, dt, *window), _Rates(ids, dt, *window)
    envelopes: dict[tuple[str, str], _Envelope] = {}
    for spikes, traces in chunks:
        raster.add(spikes)
        rates.add(spikes)
        for key, trace in traces.items():
            if len(trace.neuron_ids):
                if key not in envelopes:
                    envelopes[key] = _Envelope(trace, dt, *window)
                envelopes[key].add(trace)

    traced = list(envelopes)[:_MOST_TRACES]
    marked = len(raster.heights)
    heights = [*raster.heights, *[_PANEL_INCHES] * (1 + len(traced))]
    parts = [sum(heights) + 0.6, *[_PANEL_INCHES + 0.5] * bool(groups)]
    figure = Figure(figsize=(11, min(sum(parts), 24)), layout="constrained")
    over_time, *below = figure.subfigures(len(parts), height_ratios=parts, squeeze=False)[:, 0]
    panels = over_time.subplots(len(heights), sharex=True, height_ratios=heights)
    raster.draw_on(panels[:marked])
    rates.draw(panels[marked])
    for axes, key in zip(panels[marked + 1 :], traced, strict=True):
        envelopes[key].draw(axes, *key)
    panels[-1].set_xlabel("time (ms)")
    if shown := groups[:_MOST_GROUPS]:
        row = below[0].subplots(1, len(shown), squeeze=False)[0]
        row[0].set_ylabel("synapses")
        for axes, name in zip(row, shown, strict=True):
            _draw_weights(axes, name, weights_of(name))
    left_out = {
        "populations": len(ids) - marked,
        "recordings": len(envelopes) - len(traced),
        "synapse groups": len(groups) - len(shown),
    }
    if notes := [f"{count} {kind}" for kind, count in left_out.items() if count]:
        figure.suptitle(f"Not shown: {', '.join(notes)}", fontsize=9)
    return figure
