"""The spikes of a window of time, from memory or from a run's file."""

import math
import os
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Float64, Shaped
from numpy.typing import ArrayLike

from vessel.errors import InputError, unknown, warn
from vessel.values.ids import Ids, NeuronIds, as_ids
from vessel.values.spikes import Spikes, spikes_between

if TYPE_CHECKING:
    from pyarrow.dataset import Dataset

# A spike's time is a step count times dt, so it may miss the edge of a window by a rounding error.
_SLACK = 1e-7

IdsAndTimes: TypeAlias = tuple[Shaped[np.ndarray, " spikes"], Float64[np.ndarray, " spikes"]]
SpikeData: TypeAlias = Spikes | tuple[NeuronIds, ArrayLike] | str | os.PathLike[str]
"""A population's spikes, their ids and times in ms, or a run directory or its `spikes.parquet`."""


def spikes_in_window(
    spikes: SpikeData, start: float, stop: float, population: str | None
) -> IdsAndTimes:
    """The ids and times of the spikes with `start < t_ms <= stop`.

    The window includes `stop` because a spike has the time of the end of its step.
    """
    if not (math.isfinite(start) and math.isfinite(stop) and start < stop):
        raise InputError(f"a window needs finite times with start < stop, not {start} to {stop} ms")
    after, until = start + _SLACK, stop + _SLACK
    if isinstance(spikes, str | os.PathLike):
        return _from_file(os.fspath(spikes), after, until, population)
    if population is not None:
        raise InputError(
            "`population` chooses within a run's file; these spikes are in memory, so leave it out"
        )
    if isinstance(spikes, Spikes):
        steps = [min(max(math.floor(t / spikes.dt), -1), 2**62) for t in (after, until)]
        found = spikes_between(spikes, *steps)
        return found.neuron_ids, found.steps * spikes.dt
    if not isinstance(spikes, tuple | list) or len(spikes) != 2:
        raise InputError(
            "spikes must be those of one population, a pair (neuron_ids, t_ms), or a run directory"
        )
    ids, times = as_ids(spikes[0]), np.asarray(spikes[1], np.float64)
    if ids.shape != times.shape or not np.isfinite(times).all():
        raise InputError("spikes need one finite time for each neuron id")
    inside = (times > after) & (times <= until)
    return ids[inside], times[inside]


def _from_file(path: str, after: float, until: float, population: str | None) -> IdsAndTimes:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.dataset

    path = os.path.join(path, "spikes.parquet") if os.path.isdir(path) else path
    if not os.path.isfile(path):
        raise InputError(f"{path}: no such file; give a run directory or its spikes.parquet")
    try:
        checked = pyarrow.dataset.ParquetFileFormat(page_checksum_verification=True)
        file = pyarrow.dataset.dataset(path, format=checked)
        # Arrow skips each group of rows whose recorded range of times lies outside the filter.
        inside = (pc.field("t_ms") > after) & (pc.field("t_ms") <= until)
        table = file.to_table(["population", "neuron_id", "t_ms"], filter=inside)
        if any(column.null_count for column in table.columns):
            raise InputError(f"{path}: a spike has no population or no neuron_id")
        names = table["population"].cast(pa.string())
        present = sorted(pc.unique(names).to_pylist())
        if population is None and len(present) > 1:
            raise InputError(f"{path}: choose a `population` from {', '.join(present)}")
        if population is not None:
            if population not in present:
                _check_population(file, population)
            table = table.filter(pc.equal(names, population))
    except (pa.ArrowException, OSError, UnicodeError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{path}: is not a readable table of spikes ({cause})") from None
    return as_ids(table["neuron_id"].to_numpy()), table["t_ms"].to_numpy().astype(np.float64)


def _check_population(file: "Dataset", population: str) -> None:
    """Tell a population that is silent in the window from a misspelt one."""
    seen: set[str] = set()
    for batch in file.to_batches(["population"]):
        seen.update(batch["population"].unique().to_pylist())
        if population in seen:
            return
    raise unknown("population with spikes", population, sorted(seen))


def active_neurons(
    spikes: SpikeData,
    neurons: NeuronIds,
    start: float,
    stop: float,
    *,
    population: str | None = None,
) -> Shaped[np.ndarray, " active"]:
    """The ids of those given neurons that fired in a time window, in ascending order.

    Of a `Spikes` or a stored run, only the part around the window is read.

    Args:
        spikes: A `Spikes`, a pair of arrays `(neuron_ids, t_ms)`, or the path of a run directory.
        neurons: The ids of the neurons to check.
        start: The start of the window in ms. A spike at this time is not included.
        stop: The end of the window in ms. A spike at this time is included.
        population: With a run directory, the population to read. Default: the only one that fired
            in the window.
    """
    wanted = Ids(np.unique(as_ids(neurons)))
    if isinstance(spikes, Spikes):
        absent = wanted.values[spikes.population_ids.find(wanted.values) < 0].tolist()
        if absent:
            warn(
                f"{len(absent):,} of the ids, such as {absent[0]!r}, are not in the "
                "population, and count as silent; check them"
            )
    fired, _ = spikes_in_window(spikes, start, stop, population)
    found = wanted.find(np.unique(fired))
    return wanted.values[np.unique(found[found >= 0])]
