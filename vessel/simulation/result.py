"""What a period of a run produced."""

import itertools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vessel.engine import Events
from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.text import html_summary, html_table, plain
from vessel.values.conversion import neo_block, spike_frame
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes, Trace

if TYPE_CHECKING:
    import neo
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 12


class Recorded(dict[str, Trace]):
    """Traces by population, which say how to get one that is missing."""

    def __missing__(self, name: str) -> Trace:
        raise KeyError(f"the voltages of {name!r} were not recorded; call record({name!r}) first")


@dataclass(frozen=True, eq=False, slots=True)
class Result:
    """The spikes and recorded variables of a period of a run.

    The first result of a run or an episode also holds the spikes of its initial state.

    Attributes:
        dt: The length of a step in ms.
        start_step: It covers the steps after this one.
        stop_step: Its last step.
        spikes: The spikes of each population, by name.
        traces: What was recorded, by the name of a population or synapse group and the variable.
    """

    dt: float
    start_step: int
    stop_step: int
    spikes: dict[str, Spikes]
    traces: dict[tuple[str, str], Trace]

    @property
    def voltages(self) -> dict[str, Trace]:
        """The recorded voltages, by population."""
        traces = self.traces.items()
        return Recorded({name: trace for (name, variable), trace in traces if variable == "v"})

    @property
    def duration(self) -> float:
        """The length in ms."""
        return float(to_ms(self.stop_step - self.start_step, self.dt))

    @property
    def n_spikes(self) -> int:
        """The number of spikes of all populations."""
        return sum(map(len, self.spikes.values()))

    @property
    def rates(self) -> dict[str, float]:
        """Each population's mean rate in Hz, or NaN for a result of no length."""
        seconds = self.duration / 1000 or float("nan")
        return {
            name: len(spikes) / len(spikes.population_ids) / seconds
            for name, spikes in self.spikes.items()
        }

    def plot_raster(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        axes: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw the spikes, in a panel for each population. `vessel.plot.raster` has more options.

        Args:
            path: A file to save the figure in. Default: none.
            axes: Matplotlib axes to draw on, one for each population. Default: those of a new
                figure, which pyplot doesn't know of. More than 12 populations share one panel.
        """
        from vessel.drawing.axes import saved
        from vessel.drawing.raster import Raster, draw_panels

        ids = {name: each.population_ids for name, each in self.spikes.items()}
        is_one = axes is None and len(ids) > _MOST_PANELS
        panels = [ids] if is_one else [{name: ids[name]} for name in ids]
        window = self.start_step, self.stop_step
        rasters = [Raster(each, self.dt, window, lambda: [self.spikes]) for each in panels]
        return saved(draw_panels(rasters, axes), path)

    def to_pandas(self) -> "pd.DataFrame":
        """The spikes as a pandas table, with the columns `population`, `neuron_id` and `t_ms`.

        It has a row for each spike, in order of time. Ids beyond 2**53 are Python integers, which
        pandas never rounds. Each of `traces` has a `to_pandas` of its own.
        """
        return spike_frame(self.spikes)

    def to_neo(self, *, silent: bool = True) -> "neo.Block":
        """The result as a Neo block of one segment, for Elephant and for Neo's file formats.

        Each neuron has a `SpikeTrain` with the annotations `population` and `neuron_id`. Each trace
        is an `AnalogSignal`, or an `IrregularlySampledSignal` if it has no one sampling period. The
        variable `v` is in mV, and others have no unit.

        Args:
            silent: Whether a neuron that never fired gets an empty train. Default: True.
        """
        start, stop = to_ms([self.start_step, self.stop_step], self.dt)
        return neo_block(self.spikes, self.traces, start, stop, silent)

    @staticmethod
    def join(parts: Sequence["Result"]) -> "Result":
        """Consecutive results of one run, as one.

        Args:
            parts: The results. Each must start where the one before it stops.
        """
        if not parts:
            raise InputError("there are no results to join; give at least one")
        first, last = parts[0], parts[-1]
        if len(parts) == 1:
            return first
        for before, after in itertools.pairwise(parts):
            if before.spikes.keys() != after.spikes.keys() or before.dt != after.dt:
                raise InputError("the results are of different networks, and cannot be joined")
            if before.stop_step != after.start_step:
                stop, start = to_ms([before.stop_step, after.start_step], first.dt)
                raise InputError(
                    f"a result that stops at {stop:.12g} ms is followed by one that starts at "
                    f"{start:.12g} ms; only consecutive results of one run can be joined, so keep "
                    "separate trials in a list"
                )
        spikes = {name: Spikes.join([part.spikes[name] for part in parts]) for name in first.spikes}
        keys = dict.fromkeys(key for part in parts for key in part.traces)
        traces = {
            key: Trace.join([p.traces[key] for p in parts if key in p.traces]) for key in keys
        }
        return Result(first.dt, first.start_step, last.stop_step, spikes, traces)

    def __repr__(self) -> str:
        lines = [f"Result of {self.duration:g} ms with {self.n_spikes:,} spikes"]
        lines += [
            f"  {plain(name)}: {len(self.spikes[name]):,} spikes, {rate:.3g} Hz"
            for name, rate in self.rates.items()
        ]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        spikes = [
            (
                name,
                f"{len(self.spikes[name].population_ids):,}",
                f"{len(self.spikes[name]):,}",
                f"{rate:.3g}",
            )
            for name, rate in self.rates.items()
        ]
        traces = [
            (variable, name, f"{len(trace.neuron_ids):,}", f"{len(trace.steps):,}")
            for (name, variable), trace in self.traces.items()
        ]
        return html_summary(
            repr(self).partition("\n")[0],
            html_table(("population", "neurons", "spikes", "rate (Hz)"), spikes),
            html_table(("recorded", "population", "neurons", "samples"), traces),
        )


# A frozen dataclass's constructor takes as long as a step of a small network. These classes have
# the same slots and are not frozen, so an instance can be filled in and then change its class.
class _UnfrozenResult:
    __slots__ = Result.__slots__


class _UnfrozenSpikes:
    __slots__ = Spikes.__slots__


def quick_result(
    dt: float,
    start: int,
    stop: int,
    spikes: dict[str, Spikes],
    traces: dict[tuple[str, str], Trace],
) -> Result:
    """`Result(dt, start, stop, spikes, traces)`, in less time."""
    new: Any = _UnfrozenResult()
    new.dt, new.start_step, new.stop_step = dt, start, stop
    new.spikes, new.traces, new.__class__ = spikes, traces, Result
    return new


def quick_spikes(ids: Ids, dt: float, events: Events) -> Spikes:
    """`Spikes(ids, dt, *events)`, in less time."""
    new: Any = _UnfrozenSpikes()
    new.steps, new.indices = events
    new.population_ids, new.dt, new.__class__ = ids, dt, Spikes
    return new
