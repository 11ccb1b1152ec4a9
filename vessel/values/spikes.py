"""The recorded spikes and traces of a population."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Int32, Int64, Shaped

from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.values.conversion import spike_frame, trace_frame
from vessel.values.ids import Ids, NeuronIds

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def _joined_steps(parts: Sequence["Spikes | Trace"], what: str) -> Int64[np.ndarray, " steps"]:
    if not parts:
        raise InputError(f"there are no {what} to join; give one or more parts")
    if any(part.dt != parts[0].dt for part in parts):
        raise InputError(f"the {what} have different dt, and cannot be joined")
    steps = np.concatenate([part.steps for part in parts])
    if (steps[1:] < steps[:-1]).any():
        raise InputError(f"the {what} go back in time; join only consecutive parts of one run")
    return steps


@dataclass(frozen=True, eq=False, slots=True)
class Spikes:
    """The spikes of one population, in order of time and then of position.

    Attributes:
        population_ids: The ids of all its neurons, whether they fired or not.
        dt: The length of a step in ms.
        steps: The step at whose end each spike was emitted.
        indices: The position in the population of each spike's neuron.
    """

    population_ids: Ids
    dt: float
    steps: Int64[np.ndarray, " spikes"]
    indices: Int32[np.ndarray, " spikes"]

    @property
    def t_ms(self) -> Float64[np.ndarray, " spikes"]:
        """The time of each spike in ms."""
        return to_ms(self.steps, self.dt)

    @property
    def neuron_ids(self) -> Shaped[np.ndarray, " spikes"]:
        """The id of each spike's neuron."""
        return self.population_ids.values[self.indices]

    def counts(self) -> Int64[np.ndarray, " neurons"]:
        """The number of spikes of each neuron, in the population's order."""
        return np.bincount(self.indices, minlength=len(self.population_ids))

    def of(self, neurons: NeuronIds) -> "Spikes":
        """The spikes of some neurons. `population_ids` stays that of the whole population.

        Args:
            neurons: Their ids.
        """
        kept = np.isin(self.indices, self.population_ids.index(neurons))
        return Spikes(self.population_ids, self.dt, self.steps[kept], self.indices[kept])

    def to_pandas(self) -> "pd.DataFrame":
        """A pandas table with a row for each spike, and the columns `neuron_id` and `t_ms`.

        Ids beyond 2**53 are Python integers, which pandas never rounds.
        """
        return spike_frame({"": self}).drop(columns="population")

    @staticmethod
    def join(parts: Sequence["Spikes"]) -> "Spikes":
        """The spikes of consecutive periods of one run, as one.

        Args:
            parts: The spikes of each period, in order of time.
        """
        steps, first = _joined_steps(parts, "spikes"), parts[0]
        ids = first.population_ids
        if any(part.population_ids is not ids and part.population_ids != ids for part in parts):
            raise InputError("the spikes are of different populations, and cannot be joined")
        return Spikes(ids, first.dt, steps, np.concatenate([part.indices for part in parts]))

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"Spikes({len(self):,} from {len(self.population_ids):,} neurons)"


def spikes_between(spikes: Spikes, after: int, last: int) -> Spikes:
    """The spikes after the step `after` and up to `last`, without copying."""
    kept = slice(*spikes.steps.searchsorted((after, last), "right"))
    return Spikes(spikes.population_ids, spikes.dt, spikes.steps[kept], spikes.indices[kept])


@dataclass(frozen=True, eq=False, slots=True)
class Trace:
    """Samples of one variable of some neurons or synapses, taken at the ends of steps.

    Attributes:
        neuron_ids: The id of each column's neuron. For synapses, it holds their positions in the
            group's list of weights.
        dt: The length of a step in ms.
        steps: The step of each sample.
        values: A row for each sample, in the variable's unit.
    """

    neuron_ids: Shaped[np.ndarray, " neurons"]
    dt: float
    steps: Int64[np.ndarray, " samples"]
    values: Shaped[np.ndarray, "samples neurons"]

    @property
    def t_ms(self) -> Float64[np.ndarray, " samples"]:
        """The time of each sample in ms."""
        return to_ms(self.steps, self.dt)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, axes: "Axes | None" = None
    ) -> "Figure":
        """Draw a line for each neuron. `vessel.plot.traces` has more options.

        Args:
            path: A file to save the figure in. Default: none.
            axes: The Matplotlib axes to draw on. Default: those of a new figure, which pyplot
                doesn't know of.
        """
        from matplotlib.figure import Figure

        from vessel.drawing.axes import saved, tidy
        from vessel.drawing.traces import draw_traces

        axes = axes or tidy(Figure(figsize=(10, 3), layout="constrained").subplots())
        draw_traces(axes, [self], int(np.ptp(self.steps)) if len(self.steps) else 0)
        return saved(axes, path)

    def to_pandas(self) -> "pd.DataFrame":
        """A pandas table with a row for each time `t_ms`, and a column for each `neuron_id`."""
        return trace_frame(self)

    @staticmethod
    def join(parts: Sequence["Trace"]) -> "Trace":
        """The samples of consecutive periods of one run, as one.

        Args:
            parts: The trace of each period, in order of time.
        """
        steps, first = _joined_steps(parts, "samples"), parts[0]
        if not all(np.array_equal(part.neuron_ids, first.neuron_ids) for part in parts):
            raise InputError(
                "the traces are of different neurons or synapses, and cannot be joined; "
                "keep the results from before and after the call of record apart"
            )
        return Trace(first.neuron_ids, first.dt, steps, np.concatenate([p.values for p in parts]))

    def __repr__(self) -> str:
        return f"Trace({len(self.steps):,} samples of {len(self.neuron_ids):,} neurons)"
