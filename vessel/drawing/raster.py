"""A raster plot that shows every spike, in bounded memory however long the run."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Protocol

import numpy as np
from jaxtyping import Int32, Int64
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from vessel.drawing.axes import GREY, as_text, colour, height_in_points, label_time, note, tidy
from vessel.drawing.rows import Band, RowLayout
from vessel.drawing.stimuli import Stimulation, mark_stimuli, rectangles
from vessel.errors import InputError, unknown
from vessel.exact.clock import to_ms

MOST_MARKS = 50_000
"""Beyond this many spikes, marks would cover each other and be slow to draw."""
_COLUMNS, _ROWS = 800, 300
_MOST_RECTANGLES = 2000
_STIMULUS_COLOUR, _RESPONSE_COLOURS = 1, (0, 2, 3, 7)
_NEVER = np.iinfo(np.int64).max
_Piece = tuple[Int64[np.ndarray, " spikes"], Int64[np.ndarray, " spikes"]]


class SpikeArrays(Protocol):
    """The step of each spike, and its neuron's position."""

    @property
    def steps(self) -> Int64[np.ndarray, " spikes"]: ...

    @property
    def indices(self) -> Int32[np.ndarray, " spikes"]: ...


class Raster:
    """The spikes that `chunks` reads, after the step `window[0]` and up to `window[1]`.

    The neurons of all populations in `ids` are numbered in one sequence.
    """

    def __init__(
        self,
        ids: Mapping[str, ArrayLike],
        dt: float,
        window: tuple[int, int],
        chunks: Callable[[], Iterable[Mapping[str, SpikeArrays]]],
        stimuli: Sequence[Stimulation] = (),
    ) -> None:
        self._ids = {name: np.asarray(each) for name, each in ids.items()}
        self._dt, self._chunks = dt, chunks
        self._first, self._last = window[0], max(window[1], window[0] + 1)
        self._stimuli = [each for each in stimuli if each.population in ids]
        *firsts, self._size = np.cumsum([0, *map(len, self._ids.values())]).tolist()
        self._offsets = dict(zip(ids, firsts, strict=True))
        self._are_numbered = all(
            np.array_equal(each, np.arange(len(each))) for each in self._ids.values()
        )

    def _pieces(self) -> Iterator[_Piece]:
        for chunk in self._chunks():
            for name, offset in self._offsets.items():
                yield chunk[name].steps, chunk[name].indices + np.int64(offset)

    @cached_property
    def _firsts_and_counts(self) -> tuple[np.ndarray, np.ndarray]:
        firsts, counts = np.full(self._size, _NEVER), np.zeros(self._size, np.int64)
        for steps, neurons in self._pieces():
            np.minimum.at(firsts, neurons, steps)
            np.add.at(counts, neurons, 1)
        return firsts, counts

    def _numbers(self, population: str, positions: np.ndarray | None = None) -> np.ndarray:
        own = np.arange(len(self._ids[population])) if positions is None else positions
        return self._offsets[population] + own

    def _name_of(self, neuron: int) -> str:
        name = next(name for name in reversed(self._offsets) if self._offsets[name] <= neuron)
        return str(self._ids[name][neuron - self._offsets[name]])

    @property
    def has_targeted_stimuli(self) -> bool:
        """Whether an input reaches chosen neurons that have ids of their own."""
        targeted = (each for each in self._stimuli if each.positions is not None)
        return not self._are_numbered and any(len(each.periods) for each in targeted)

    def by_population(self) -> list[Band]:
        """A band for each population."""
        labels = list(self._ids) if len(self._ids) > 1 else [""]
        return [
            Band(label, self._numbers(name), colour(at))
            for at, (name, label) in enumerate(zip(self._ids, labels, strict=True))
        ]

    def by_stimulus(self) -> list[Band]:
        """For each input by onset: the neurons it reaches, and those that first fired after it."""
        stimuli = [
            each
            for each in self._stimuli
            if len(each.periods) and (each.is_switched or each.positions is not None)
        ]
        stimuli.sort(key=lambda each: each.periods[0, 0])
        firsts, is_left = self._firsts_and_counts[0], np.ones(self._size, bool)
        reached = []
        for each in stimuli:
            neurons = self._numbers(each.population, each.positions)
            reached.append(neurons[is_left[neurons]])
            is_left[neurons] = False
        fired = np.flatnonzero(is_left & (firsts < _NEVER))
        onsets = np.array([each.periods[0, 0] for each in stimuli])
        latest = onsets.searchsorted(to_ms(firsts[fired], self._dt)) - 1
        bands = [Band("fired before any stimulus", fired[latest < 0], GREY)]
        for at, each in enumerate(stimuli):
            onset = each.name if (onsets == onsets[at]).sum() == 1 else f"{onsets[at]:.12g} ms"
            bands.append(Band(f"stimulated by {each.name}", reached[at], colour(_STIMULUS_COLOUR)))
            tint = colour(_RESPONSE_COLOURS[at % len(_RESPONSE_COLOURS)])
            bands.append(Band(f"first fired after {onset}", fired[latest == at], tint))
        return [*bands, Band("silent", np.flatnonzero(is_left & (firsts == _NEVER)), GREY)]

    def arranged(self, bands: Sequence[Band], sort: str | None, silent: bool) -> RowLayout:
        """The rows of these bands, sorted within each. Stimulated neurons stay even if silent."""
        if sort not in (None, "first_spike", "rate"):
            raise unknown("sort", sort, ("first_spike", "rate"))
        if sort is None and silent:
            return RowLayout(bands, self._size)
        firsts, counts = self._firsts_and_counts
        key = {None: np.zeros(self._size), "first_spike": firsts, "rate": -counts}[sort]
        is_kept = (counts > 0) | bool(silent)
        for each in self._stimuli:
            if each.positions is not None and len(each.periods):
                is_kept[self._numbers(each.population, each.positions)] = True
        kept = (band.neurons[is_kept[band.neurons]] for band in bands)
        ordered = (each[np.argsort(key[each], kind="stable")] for each in kept)
        bands = [band._replace(neurons=each) for band, each in zip(bands, ordered, strict=True)]
        return RowLayout(bands, self._size)

    def default_rows(self) -> RowLayout:
        """The stimulated and the responding neurons if stimuli have targets, or else all."""
        if self.has_targeted_stimuli and len(self._ids) == 1:
            return self.arranged(self.by_stimulus(), "first_spike", silent=False)
        return self.arranged(self.by_population(), None, silent=True)

    def inches(self, rows: RowLayout) -> float:
        """A good height for the plot, with room to name the rows of up to 150 named neurons."""
        least = max(2.0, min(rows.height**0.5 / 5, 4.5), min(0.3 * len(rows.bands), 9))
        return least if self._are_numbered or rows.height > 150 else max(least, rows.height / 19)

    def draw(self, ax: Axes, rows: RowLayout) -> None:
        """Draw a mark for each spike, or shade by their density if they are too many."""
        pieces = (
            (steps[is_shown], neurons[is_shown])
            for steps, neurons in self._pieces()
            for is_shown in [~np.isnan(rows.y[neurons])]
        )
        kept, count, summary = [], 0, ""
        for piece in pieces:
            kept.append(piece)
            if (count := count + len(piece[0])) > MOST_MARKS:
                summary = f"{self._shade(ax, rows, chain(kept, pieces)):,} spikes, shown as density"
                break
        else:
            self._mark(ax, rows, *map(np.concatenate, zip(*kept, strict=True)))
        ax.set_xlim(*to_ms([self._first, self._last], self._dt))
        is_one = len(self._ids) == 1
        label_time(ax)
        ax.set_ylabel(as_text(next(iter(self._ids))) if is_one else "neurons")
        rows.label(ax, None if is_one and self._are_numbered else self._name_of)
        self._mark_stimuli(ax, rows)
        if hidden := self._size - len(rows.order):
            are_silent = not self._firsts_and_counts[1][np.isnan(rows.y)].any()
            note(ax, summary, f"{hidden:,} {'silent' if are_silent else 'other'} neurons not shown")
        else:
            note(ax, summary)

    def _mark(self, ax: Axes, rows: RowLayout, steps: np.ndarray, neurons: np.ndarray) -> None:
        sizes = (0.85 * rows.row_heights * height_in_points(ax) / rows.height).clip(1.3, 9).round(1)
        styles: dict[tuple[str, float], int] = {}
        pairs = zip((band.colour for band in rows.bands), sizes.tolist(), strict=True)
        style_of = np.zeros(self._size, int)
        numbers = np.array([styles.setdefault(pair, len(styles)) for pair in pairs], int)
        style_of[rows.order] = numbers[rows.band_of]
        for (tint, size), number in styles.items():
            own = style_of[neurons] == number
            times, heights = to_ms(steps[own], self._dt), rows.y[neurons[own]]
            ax.plot(times, heights, "|", color=tint, markersize=size, markeredgewidth=0.9)

    def _shade(self, ax: Axes, rows: RowLayout, pieces: Iterable[_Piece]) -> int:
        """Draw an image in which each cell that holds a spike is visible. Counts the spikes."""
        level = ((rows.y[rows.order] + 0.5) * (_ROWS / rows.height)).astype(int)
        _, firsts, line_of_row, sizes = np.unique_all(level)
        line_of = np.zeros(self._size, np.int64)
        line_of[rows.order] = line_of_row
        width = -(-(self._last - self._first) // _COLUMNS)
        columns = -(-(self._last - self._first) // width)
        counts = np.zeros(len(sizes) * columns, np.int64)
        for steps, neurons in pieces:
            cells = line_of[neurons] * columns + np.maximum(steps - self._first - 1, 0) // width
            counts += np.bincount(cells, minlength=len(counts))
        density = counts.reshape(-1, columns) / sizes[:, None]
        darkness = (density / np.quantile(density[density > 0], 0.99)).clip(max=1)
        # Where nearly every cell has spikes, the lightest shade can be lighter.
        lightest = 0.1 + 0.5 * np.mean(density == 0) ** 2
        tints = to_rgba_array([band.colour for band in rows.bands])[rows.band_of[firsts]]
        image = np.repeat(tints[:, None], columns, axis=1)
        image[..., 3] = np.where(density > 0, lightest + (1 - lightest) * darkness, 0)
        centres = (np.arange(2 * _ROWS) + 0.5) * rows.height / (2 * _ROWS) - 0.5
        lines = rows.edges[firsts].searchsorted(centres, "right") - 1
        left, right = to_ms([self._first, self._first + columns * width], self._dt)
        extent = (left, right, -0.5, rows.height - 0.5)
        pixels = (255 * image).round().astype(np.uint8)[lines]
        ax.imshow(pixels, aspect="auto", origin="lower", extent=extent, interpolation="hanning")
        return int(counts.sum())

    def _mark_stimuli(self, ax: Axes, rows: RowLayout) -> None:
        for each in self._stimuli:
            if each.is_switched and (each.positions is not None or len(self._ids) > 1):
                ranges = rows.ranges(self._numbers(each.population, each.positions))
                if len(ranges) * len(each.periods) <= _MOST_RECTANGLES:
                    ax.add_collection(rectangles(each.periods, ranges, 0.3), autolim=False)
        mark_stimuli(ax, self._stimuli)


def draw_panels(rasters: Sequence[Raster], axes: "Axes | Sequence[Axes] | None" = None) -> Axes:
    """Draw each raster with its default rows, and return the last axes.

    Without `axes` it makes a figure that pyplot doesn't know of.
    """
    layouts = [each.default_rows() for each in rasters]
    if axes is None:
        heights = [each.inches(rows) for each, rows in zip(rasters, layouts, strict=True)]
        figure = Figure(figsize=(11, min(sum(heights) + 0.8, 14)), layout="constrained")
        made = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)
        axes = [tidy(each) for each in made.flat]
    panels = np.ravel(np.asarray(axes)).tolist()
    if len(panels) != len(rasters):
        raise InputError(
            f"axes has {len(panels)} Axes for {len(rasters)} populations; give one for each"
        )
    for raster, rows, ax in zip(rasters, layouts, panels, strict=True):
        raster.draw(ax, rows)
    return panels[-1]
