"""The recorded spikes and traces of a population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float64, Int32, Int64, Shaped

from vessel.exact.clock import to_ms
from vessel.values.ids import Ids, NeuronIds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 10


@dataclass(frozen=True, eq=False, slots=True)
class Spikes:
    """The spikes of one population, in order of time and then of position."""

    population_ids: Ids
    """The ids of all its neurons, whether they fired or not."""
    dt: float
    steps: Int64[np.ndarray, " spikes"]
    indices: Int32[np.ndarray, " spikes"]
    """The position in the population of each spike's neuron."""

    @property
    def t_ms(self) -> Float64[np.ndarray, " spikes"]:
        """The time of each spike."""
        return to_ms(self.steps, self.dt)

    @property
    def neuron_ids(self) -> Shaped[np.ndarray, " spikes"]:
        """The id of each spike's neuron."""
        return self.population_ids.values[self.indices]

    def counts(self) -> Int64[np.ndarray, " neurons"]:
        """How often each neuron fired."""
        return np.bincount(self.indices, minlength=len(self.population_ids))

    def of(self, neurons: NeuronIds) -> "Spikes":
        """The spikes of some neurons, given by id."""
        kept = np.isin(self.indices, self.population_ids.index(neurons))
        return Spikes(self.population_ids, self.dt, self.steps[kept], self.indices[kept])

    @staticmethod
    def join(parts: Sequence["Spikes"]) -> "Spikes":
        """The spikes of consecutive stretches of time, as one."""
        steps = np.concatenate([part.steps for part in parts])
        return Spikes(
            parts[0].population_ids, parts[0].dt, steps, np.concatenate([p.indices for p in parts])
        )

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"Spikes({len(self):,} from {len(self.population_ids):,} neurons)"


@dataclass(frozen=True, eq=False, slots=True)
class Trace:
    """Samples of one variable of some neurons, taken at the ends of steps."""

    neuron_ids: Shaped[np.ndarray, " neurons"]
    dt: float
    steps: Int64[np.ndarray, " samples"]
    values: Shaped[np.ndarray, "samples neurons"]

    @property
    def t_ms(self) -> Float64[np.ndarray, " samples"]:
        """The time of each sample."""
        return to_ms(self.steps, self.dt)

    def plot(self, path: Any = None, *, axes: Any = None) -> "Figure":
        """Draw a line for each neuron, on new or given `axes`, and save it if `path` is given."""
        from matplotlib.figure import Figure

        axes = axes or Figure(figsize=(10, 3), layout="constrained").subplots()
        lines = axes.plot(self.t_ms, self.values, linewidth=0.8)
        axes.set_xlabel("time (ms)")
        if len(lines) <= _MOST_LABELS:
            labels = self.neuron_ids.astype(str).tolist()
            legend = axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
            for text in legend.get_texts():
                text.set_parse_math(False)
        if path is not None:
            axes.figure.savefig(path, dpi=120)
        return axes.figure

    @staticmethod
    def join(parts: Sequence["Trace"]) -> "Trace":
        """The samples of consecutive stretches of time, as one."""
        steps = np.concatenate([part.steps for part in parts])
        values = np.concatenate([part.values for part in parts])
        return Trace(parts[0].neuron_ids, parts[0].dt, steps, values)

    def __repr__(self) -> str:
        return f"Trace({len(self.steps):,} samples of {len(self.neuron_ids):,} neurons)"
