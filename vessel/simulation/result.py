"""What a stretch of a run produced."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.plotting.html import html_summary, html_table
from vessel.values.spikes import Spikes, Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Recorded(dict[str, Trace]):
    """Traces by population, which say how to get one that is missing."""

    def __missing__(self, name: str) -> Trace:
        raise KeyError(f"the voltages of {name!r} were not recorded; call record({name!r}) first")


@dataclass(frozen=True, eq=False, slots=True)
class Result:
    """The steps after `start_step`, up to and including `stop_step`.

    The first result of a run or an episode also holds the spikes of its initial state.
    """

    dt: float
    start_step: int
    stop_step: int
    spikes: dict[str, Spikes]
    """By population."""
    traces: dict[tuple[str, str], Trace]
    """By the name of a population or synapse group and the variable, for what is being recorded."""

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

    def plot_raster(self, path: Any = None, *, axes: Any = None) -> "Figure":
        """Draw the spikes, and save the figure if `path` is given.

        `axes` are Matplotlib axes of your own, one for each population, in place of a new figure.
        """
        from vessel.plotting.raster import Raster

        raster = Raster(
            {name: s.population_ids for name, s in self.spikes.items()},
            self.dt,
            self.start_step,
            self.stop_step,
        )
        raster.add(self.spikes)
        return raster.draw(path, axes)

    @staticmethod
    def join(parts: Sequence["Result"]) -> "Result":
        """Consecutive results of one run, as one. Each must start where the one before stops."""
        if not parts:
            raise InputError("there are no results to join")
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
            f"  {name}: {len(self.spikes[name]):,} spikes, {rate:.3g} Hz"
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
