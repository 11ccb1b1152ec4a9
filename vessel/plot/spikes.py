"""Raster plots, and firing rates over time."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from vessel.analysis.selection import HasSpikes, SelectedSpikes, select_spikes
from vessel.analysis.statistics import group_rates
from vessel.connectome.graph import Connectome
from vessel.drawing.axes import as_text, axes_or_new, colour, label_time, legend, note
from vessel.drawing.raster import Raster
from vessel.drawing.rows import Band
from vessel.drawing.stimuli import Stimulation, mark_stimuli
from vessel.errors import InputError, warn
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.plot.grouping import Grouping, bands_of, require_use_of
from vessel.runs.run import Run, reader_of
from vessel.runs.stimuli import scheduled_stimuli, stored_stimuli
from vessel.storage.archive import DamagedFile
from vessel.validation.arguments import whole_steps
from vessel.values.ids import NeuronIds
from vessel.values.spikes import Spikes

Stimuli: TypeAlias = Network | Mapping[str, ArrayLike]
_BINS = 200
_MOST_LINES = 10


def _given_periods(name: str, given: ArrayLike, window: np.ndarray) -> np.ndarray:
    try:
        periods = np.atleast_2d(np.asarray(given, float)) if np.size(given) else np.zeros((0, 2))
    except (TypeError, ValueError):
        periods = np.zeros(0)
    if periods.shape[1:] != (2,) or not (periods[:, 0] < periods[:, 1]).all():
        raise InputError(f"stimuli[{name!r}] must be (start, stop) in ms, or a list of such pairs")
    periods = periods.clip(*window)
    return periods[periods[:, 0] < periods[:, 1]]


def _stimuli(
    given: Stimuli | None, source: HasSpikes, selected: SelectedSpikes
) -> list[Stimulation]:
    """The inputs to the selected populations, with positions among the selected neurons."""
    window, found, whole = (selected.first, selected.last), [], selected.all_ids
    if isinstance(given, Mapping):
        ms, population = to_ms(window, selected.dt), next(iter(selected.ids))
        return [
            Stimulation(str(name), population, np.zeros(0, int), _given_periods(name, x, ms), True)
            for name, x in given.items()
        ]
    if isinstance(given, Network):
        if isinstance(source, Spikes):
            raise InputError("stimuli=network needs the populations' names; pass the Result")
        whole = {name: given.population(name).ids for name in selected.ids}
        for name, ids in selected.ids.items():
            if given.dt != selected.dt or (whole[name].find(ids) < 0).any():
                raise InputError("stimuli is another network than the one that was run")
        found = scheduled_stimuli(given.inputs, given.dt, *window)
    elif given is not None:
        raise InputError("stimuli must be the Network, or a dictionary of (start, stop) in ms")
    elif isinstance(source, Run):
        try:
            found = stored_stimuli(reader_of(source), *window)
        except DamagedFile:
            raise
        except InputError as error:
            warn(f"the stimuli are not marked: {error}")

    def narrowed(each: Stimulation) -> Stimulation:
        if each.population not in selected.ids:
            # It acts through another population, so its times still matter.
            return each._replace(population=next(iter(selected.ids)), positions=np.zeros(0, int))
        if each.positions is None:
            return each
        reached = selected.ids[each.population].find(whole[each.population][each.positions])
        return each._replace(positions=reached[reached >= 0])

    return [narrowed(each) for each in found if each.is_switched or each.population in selected.ids]


def _bands(by: Grouping, selected: SelectedSpikes, connectome: Connectome | None) -> list[Band]:
    """The groups of the one population, as positions among the selected neurons."""
    name = selected.population()
    place = np.full(len(selected.all_ids[name]), -1)
    place[selected.positions(name)] = np.arange(len(selected.ids[name]))
    bands = bands_of(by, selected.all_ids[name], connectome)
    narrowed = (x._replace(neurons=place[x.neurons][place[x.neurons] >= 0]) for x in bands)
    return [band for band in narrowed if len(band.neurons)]


def raster_of(source: HasSpikes, selected: SelectedSpikes, stimuli: Stimuli | None) -> Raster:
    """The selected spikes and their stimuli, ready to be arranged and drawn."""
    marked, window = _stimuli(stimuli, source, selected), (selected.first, selected.last)
    return Raster(selected.ids, selected.dt, window, selected.chunks, marked)


def raster(
    source: HasSpikes,
    population: str | None = None,
    *,
    by: Grouping | None = None,
    connectome: Connectome | None = None,
    sort: Literal["first_spike", "rate"] | None = None,
    silent: bool = True,
    stimuli: Stimuli | None = None,
    neurons: NeuronIds | None = None,
    start: float | None = None,
    stop: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A raster plot: a row for each neuron, and a mark for each spike.

    More than 50,000 spikes are drawn as an image of their density, in which every spike counts.

    Args:
        source: A `Result`, a stored `Run` or a `Spikes`.
        population: The name of a population. Default: all, one below the other.
        by: How to group and colour the neurons: a text or a number for each neuron of the
            population, a dictionary from labels to ids, or the name of an attribute of
            `connectome`. `"stimulus"` puts the neurons that each input reaches above those that
            first fired after its onset. Default: by population.
        connectome: The connectome that has the attribute `by`. Default: none.
        sort: The order within a group: `"first_spike"` or `"rate"`. Default: that of `by`, or of
            the population.
        silent: Whether a neuron that never fires has a row. One that is stimulated always has.
            Default: True.
        stimuli: The times to shade: the `Network`, whose inputs' `start`, `stop` and `period` are
            counted from time 0, or a dictionary from names to `(start, stop)` in ms, or to lists
            of such pairs. Default: the inputs of a stored run, for which its network is loaded,
            or else none.
        neurons: The ids of the neurons to draw. Default: all.
        start: The beginning in ms. Default: that of the source.
        stop: The end in ms. Default: that of the source.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.

    Example:
        >>> worm = vessel.load_experiment("celegans")
        >>> result = worm.simulation().run(400)
        >>> ax = vessel.plot.raster(result, by="stimulus", stimuli=worm.network, silent=False)
    """
    require_use_of(connectome, by)
    selected = select_spikes(source, population, neurons, start, stop)
    spikes = raster_of(source, selected, stimuli)
    if by is None:
        bands = spikes.by_population()
    elif isinstance(by, str) and by == "stimulus" and connectome is None:
        if stimuli is None and not isinstance(source, Run):
            raise InputError("by='stimulus' needs the inputs; give stimuli=network")
        bands = spikes.by_stimulus()
    else:
        bands = _bands(by, selected, connectome)
    rows = spikes.arranged(bands, sort, silent)
    ax = axes_or_new(ax, 10, spikes.inches(rows) + 0.8)
    spikes.draw(ax, rows)
    return ax


def rates(
    source: HasSpikes,
    population: str | None = None,
    *,
    bin: float | None = None,
    by: Grouping | None = None,
    connectome: Connectome | None = None,
    stimuli: Stimuli | None = None,
    neurons: NeuronIds | None = None,
    start: float | None = None,
    stop: float | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean firing rate over time, with a line for each population or group.

    Of more than 10 groups, the 10 with the most spikes are drawn.

    Args:
        source: A `Result`, a stored `Run`, or a `Spikes`, which needs `start` and `stop`.
        population: The name of a population. Default: all.
        bin: The length of a time bin in ms. Default: about 1/200 of the time.
        by: How to group the neurons: a text or a number for each neuron of the population, a
            dictionary from labels to ids, or the name of an attribute of `connectome`. Default: by
            population.
        connectome: The connectome that has the attribute `by`. Default: none.
        stimuli: The times to shade, as for `raster`. Default: the inputs of a stored run.
        neurons: The ids of the neurons to average over. Default: all.
        start: The beginning in ms. Default: that of the source.
        stop: The end in ms. Default: that of the source.
        label: A name for the legend, to tell several runs on the same axes apart. Default: none.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    require_use_of(connectome, by)
    selected = select_spikes(source, population, neurons, start, stop, needs_window=True)
    marked, steps = _stimuli(stimuli, source, selected), selected.last - selected.first
    width = -(-steps // _BINS) if bin is None else whole_steps(bin, selected.dt, "bin", least=1)
    groups = {name: np.full(len(ids), at) for at, (name, ids) in enumerate(selected.ids.items())}
    lines = [(name, colour(at), len(groups[name])) for at, name in enumerate(groups)]
    if by is not None:
        bands = _bands(by, selected, connectome)
        lines = [(band.label, band.colour, len(band.neurons)) for band in bands]
        for at, band in enumerate(bands):
            groups[selected.population()][band.neurons] = at
    hertz, edges = group_rates(selected, groups, width)
    totals = hertz @ np.diff(edges) * [size for *_, size in lines]
    shown = np.sort(np.argsort(-totals, kind="stable")[:_MOST_LINES])

    ax = axes_or_new(ax, 10, 2.8)
    before = len(ax.lines)
    for number, at in enumerate(shown):
        name, tint, _ = lines[at]
        if label is not None:
            name = label if len(lines) == 1 else f"{name}, {label}"
        ax.plot(
            edges,
            np.append(hertz[at, :1], hertz[at]),
            drawstyle="steps-pre",
            linewidth=1.1,
            color=colour(before + number) if before or len(shown) < len(lines) else tint,
            label=as_text(name),
        )
    top = max(np.max(line.get_ydata()) for line in ax.lines) or 1
    ax.set(xlim=edges[[0, -1]], ylim=(-0.03 * top, 1.05 * top), ylabel="rate (Hz)")
    label_time(ax)
    mark_stimuli(ax, marked)
    legend(ax, f"{to_ms(width, selected.dt):.6g} ms bins")
    note(ax, f"the {len(shown)} most active of {len(lines):,}" * (len(shown) < len(lines)))
    return ax
