"""The recorded spikes and traces of a population."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float64, Int32, Int64, Shaped

from vessel.errors import InputError
from vessel.exact.clock import to_ms
from vessel.values.ids import Ids, NeuronIds

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LABELS = 10


def _joined_steps(parts: Sequence["Spikes | Trace"], what: str) -> Int64[np.ndarray, " steps"]:
    if any(part.dt != parts[0].dt for part in parts):
        raise InputError(f"the {what} have different dt, and cannot be joined")
    steps = np.concatenate([part.steps for part in parts])
    if (steps[1:] < steps[:-1]).any():
        raise InputError(f"the {what} go back in time; join only consecutive parts of one run")
    return steps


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
        """The spikes of consecutive periods of one run, as one."""
        first, steps = parts[0], _joined_steps(parts, "spikes")
        ids = first.population_ids
        if any(part.population_ids is not ids and part.population_ids != ids for part in parts):
            raise InputError("the spikes are of different populations, and cannot be joined")
        return Spikes(ids, first.dt, steps, np.concatenate([part.indices for part in parts]))

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return f"Spikes({len(self):,} from {len(self.population_ids):,} neurons)"


@dataclass(frozen=True, eq=False, slots=True)
class Trace:
    """Samples of one variable of some neurons or synapses, taken at the ends of steps.

    For synapses, `neuron_ids` holds their positions in the group's list of weights.
    """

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
        """The samples of consecutive periods of one run, as one."""
        first, steps = parts[0], _joined_steps(parts, "samples")
        if not all(np.array_equal(part.neuron_ids, first.neuron_ids) for part in parts):
            raise InputError(
                "the traces are of different neurons or synapses, and cannot be joined; "
                "keep the results from before and after the call of record apart"
            )
        return Trace(first.neuron_ids, first.dt, steps, np.concatenate([p.values for p in parts]))

    def __repr__(self) -> str:
        return f"Trace({len(self.steps):,} samples of {len(self.neuron_ids):,} neurons)"
