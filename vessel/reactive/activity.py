"""The stock metrics: rates, interval variability, synchrony and mean weight."""

import math
from typing import Any, NamedTuple

import numpy as np
import reactivex
from reactivex import operators

from vessel.reactive.stream import Stream
from vessel.reactive.streams import Streams
from vessel.reactive.weights import WeightStatistics
from vessel.reactive.windows import Window
from vessel.validation.arguments import whole_steps


class Activity(NamedTuple):
    """How a population fires. A figure that there are too few spikes for is None."""

    rate: float
    """In Hz, over the window."""
    cv: float | None
    """The intervals' standard deviation over their mean, averaged over the neurons that have had
    two or more since the subscription: 0 for clocks, and near 1 for Poisson neurons."""
    synchrony: float | None
    """Golomb's χ of the spike counts in the window's bins: 1 for neurons that fire together, and
    near `1 / sqrt(neurons)` for independent ones."""


class Metrics(NamedTuple):
    """The figures of the window that ended at `t_ms`. `rate` is the mean of all neurons, in Hz."""

    t_ms: float
    rate: float
    mean_weight: float | None
    populations: dict[str, Activity]


class _Activities:
    """Turns consecutive windows into each population's activity."""

    def __init__(self, streams: Streams, bin_steps: int) -> None:
        from vessel.reactive.tally import NEURON, tally

        self._neurons = {n: np.zeros(len(ids), NEURON) for n, ids in streams.populations.items()}
        self._cvs: dict[str, float | None] = dict.fromkeys(self._neurons)
        self._dt, self._bin_steps, self._tally = streams.dt, bin_steps, tally()

    def __call__(self, window: Window) -> dict[str, Activity]:
        start, stop = round(window.start_ms / self._dt), round(window.t_ms / self._dt)
        bins, activities = (stop - start) // self._bin_steps, {}
        for name, rate in window.rates.items():
            neurons, spikes, synchrony = self._neurons[name], window.spikes[name], None
            if len(spikes):
                steps = np.ascontiguousarray(spikes.steps, np.int64)
                indices = np.ascontiguousarray(spikes.indices, np.int32)
                total, by_bin, by_neuron, by_both, cv_sum, cv_count = self._tally(
                    neurons, steps, indices, start, stop, self._bin_steps
                )
                self._cvs[name] = cv_sum / cv_count if cv_count else None
                if own_variance := bins * by_both - by_neuron:
                    synchrony = math.sqrt((bins * by_bin - total**2) / len(neurons) / own_variance)
            activities[name] = Activity(rate, self._cvs[name], synchrony)
        return activities


def _with_group(groups: dict[str, Any], group: WeightStatistics) -> dict[str, Any]:
    return groups | {group.group: group}


def _mean_weight(groups: dict[str, WeightStatistics]) -> float:
    counts = [each.n_weights for each in groups.values()]
    return float(np.average([each.mean for each in groups.values()], weights=counts))


def metrics(streams: Streams, window: float = 100.0, *, bin: float = 5.0) -> Stream[Metrics]:
    """Emits the figures of each `window` ms, if any has changed.

    Synchrony counts spikes in bins of `bin` ms, or of a step if that is longer.
    """
    bin_steps = max(whole_steps(bin, streams.dt, "bin"), 1)
    windows, sizes = streams.windows(window), [len(ids) for ids in streams.populations.values()]
    activities = reactivex.defer(
        lambda _: windows.pipe(operators.map(_Activities(streams, bin_steps)))
    )
    mean_weights = streams.weights(window).pipe(
        operators.scan(_with_group, {}), operators.map(_mean_weight), operators.start_with(None)
    )

    def combined(populations: dict[str, Activity], mean_weight: float | None) -> Metrics:
        rates = (each.rate for each in populations.values())
        rate = sum(each * size for each, size in zip(rates, sizes, strict=True)) / sum(sizes)
        return Metrics(streams.t_ms, rate, mean_weight, populations)

    return streams.derive(combined, activities, mean_weights)
