"""The stock observers: metrics, alarms, a stop condition and a JSON Lines logger."""

import dataclasses
import json
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import reactivex
from jaxtyping import Int64
from reactivex import Observable, abc, operators

from vessel.arrays.display import summarised
from vessel.errors import InputError, VesselWarning
from vessel.reactive.spikes import Window
from vessel.reactive.stream import Stream
from vessel.reactive.streams import Streams
from vessel.reactive.synapses import WeightStatistics
from vessel.validation.arguments import number, whole_steps
from vessel.values.intervals import IntervalSums, run_starts
from vessel.values.spikes import Spikes

_Integers = Int64[np.ndarray, " spikes"]


class Activity(NamedTuple):
    """The firing statistics of a population. A value is None if there are too few spikes for it."""

    rate: float
    """The mean firing rate in the window, in Hz."""
    cv: float | None
    """The coefficient of variation of the interspike intervals, averaged over the neurons with two
    or more intervals since the subscription: 0 for regular firing, near 1 for Poisson firing."""
    synchrony: float | None
    """Golomb's χ of the spike counts in the window's bins: 1 for neurons that fire together, and
    near `1 / sqrt(neurons)` for independent ones."""


@summarised
class Metrics(NamedTuple):
    """The statistics of a network in one time window.

    Attributes:
        t_ms: The end of the window in ms.
        rate: The mean firing rate of all neurons, in Hz.
        mean_weight: The mean synaptic weight, or None without synapses.
        populations: The rate, irregularity and synchrony of each population.
    """

    t_ms: float
    rate: float
    mean_weight: float | None
    populations: dict[str, Activity]


def _mean_cv(intervals: IntervalSums) -> float | None:
    cvs = intervals.cvs()[1]
    # A running sum adds in the same order on every machine.
    return float(cvs.cumsum()[-1]) / len(cvs) if len(cvs) else None


def _synchrony(neurons: _Integers, bins: _Integers, size: int, n_bins: int) -> float | None:
    """Golomb's χ, from spikes sorted by neuron and bin. Integer sums keep it exact."""
    by_both = np.diff(run_starts(neurons * n_bins + bins), append=len(bins))
    both, by_bin, by_neuron = (int(n @ n) for n in (by_both, *map(np.bincount, (bins, neurons))))
    variance = n_bins * both - by_neuron
    return math.sqrt((n_bins * by_bin - len(bins) ** 2) / size / variance) if variance else None


class _SpikeStatistics:
    """Turns consecutive windows into each population's activity."""

    def __init__(self, streams: Streams, bin_steps: int) -> None:
        self._intervals = {n: IntervalSums(len(i)) for n, i in streams.populations.items()}
        self._dt, self._bin_steps = streams.dt, bin_steps

    def __call__(self, window: Window) -> dict[str, Activity]:
        start, stop = round(window.start_ms / self._dt), round(window.t_ms / self._dt)
        span, n_bins, activities = stop - start + 1, (stop - start) // self._bin_steps, {}
        for name, rate in window.rates.items():
            spikes, intervals, synchrony = window.spikes[name], self._intervals[name], None
            if len(spikes):
                keys = spikes.indices.astype(np.int64) * span + spikes.steps - start
                # Narrow integers sort twice as fast.
                keys = np.sort(keys.astype(np.int32) if keys.max() < 2**31 else keys).astype(
                    np.int64
                )
                neurons = keys // span
                offsets = keys - neurons * span
                intervals.add(neurons, start + offsets)
                bins = (offsets - 1) // self._bin_steps
                whole, size = (bins >= 0) & (bins < n_bins), len(spikes.population_ids)
                synchrony = _synchrony(neurons[whole], bins[whole], size, n_bins)
            activities[name] = Activity(rate, _mean_cv(intervals), synchrony)
        return activities


def _mean_weight(groups: dict[str, WeightStatistics]) -> float:
    counts = [each.n_weights for each in groups.values()]
    return float(np.average([each.mean for each in groups.values()], weights=counts))


def metrics(streams: Streams, window: float = 100.0, *, bin: float = 5.0) -> Stream[Metrics]:
    """A stream of firing rates, irregularity (CV), synchrony and the mean weight.

    It emits at the end of each window in which any of them has changed.

    Args:
        streams: The streams of the run.
        window: The length of a window in ms. Default: 100.
        bin: The width in ms of the bins in which spikes are counted for synchrony. At least one
            time step is used. Default: 5.
    """
    bin_steps = max(whole_steps(bin, streams.dt, "bin"), 1)
    windows, sizes = streams.windows(window), [len(ids) for ids in streams.populations.values()]
    activities = reactivex.defer(
        lambda _: windows.pipe(operators.map(_SpikeStatistics(streams, bin_steps)))
    )
    none: dict[str, WeightStatistics] = {}
    mean_weights = streams.weights(window).pipe(
        operators.scan(lambda groups, new: groups | {new.group: new}, none),
        operators.map(_mean_weight),
        operators.start_with(None),
    )

    def combined(populations: dict[str, Activity], mean_weight: float | None) -> Metrics:
        rates = (each.rate for each in populations.values())
        rate = sum(each * size for each, size in zip(rates, sizes, strict=True)) / sum(sizes)
        return Metrics(streams.t_ms, rate, mean_weight, populations)

    return streams.derive(combined, activities, mean_weights)


AlarmState = Literal["silent", "runaway", "normal"]


class Alarm(NamedTuple):
    """The event that a population has fallen silent, run away or returned to normal.

    Attributes:
        t_ms: The end of the window in ms.
        population: The name of the population.
        state: `"silent"`, `"runaway"` or `"normal"`.
        rate: Its mean firing rate in the window, in Hz.
    """

    t_ms: float
    population: str
    state: AlarmState
    rate: float


def alarms(
    streams: Streams, window: float = 100.0, *, low: float = 0.0, high: float = 200.0
) -> Stream[Alarm]:
    """A stream that emits when a population falls silent, runs away or returns to normal.

    Args:
        streams: The streams of the run.
        window: The time in ms over which rates are measured. Only whole windows count.
            Default: 100.
        low: A population is silent at this mean rate in Hz, or below. Default: 0.
        high: It is runaway at this mean rate in Hz, or above. Default: 200.
    """
    if not 0 <= number(low, "low") < number(high, "high"):
        raise InputError(f"an alarm needs 0 <= low < high, but they are {low:g} and {high:g}")
    whole = (whole_steps(window, streams.dt, "window", least=1) - 0.5) * streams.dt

    def subscribe(observer: abc.ObserverBase[Alarm], scheduler: Any) -> abc.DisposableBase:
        states = dict.fromkeys(streams.populations, "normal")

        def classify(last: Window) -> None:
            for name, rate in last.rates.items():
                state: AlarmState = "silent" if rate <= low else "normal"
                state = "runaway" if rate >= high else state
                if state != states[name]:
                    states[name] = state
                    observer.on_next(Alarm(last.t_ms, name, state, rate))

        return windows.subscribe(
            classify, observer.on_error, observer.on_completed, scheduler=scheduler
        )

    windows = streams.windows(window).pipe(operators.filter(lambda w: w.t_ms - w.start_ms >= whole))
    return windows.pipe(lambda _: Observable(subscribe))


def warn_of_alarms(streams: Streams) -> abc.DisposableBase:
    """Give a `VesselWarning` for each event of `alarms`, with its default limits.

    Args:
        streams: The streams of the run.

    Returns:
        The subscription, which `dispose()` ends.
    """

    def report(alarm: Alarm) -> None:
        state = f"{alarm.state} at {alarm.t_ms:.12g} ms ({alarm.rate:.3g} Hz)"
        warnings.warn(f"population {alarm.population!r} is {state}", VesselWarning, stacklevel=1)

    return alarms(streams).subscribe(report)


def stop_when(
    streams: Streams, events: Observable[Any], *, latency: float, every: float | None = None
) -> abc.DisposableBase:
    """Stop a simulation a fixed time after the first event of a stream.

    Args:
        streams: The streams of the simulation.
        events: The stream, such as `alarms(streams)`.
        latency: The simulated time in ms from the event to the stop.
        every: As for `Streams.feedback`, in ms. Default: one time step.

    Returns:
        The subscription, which `dispose()` ends.
    """
    if not isinstance(events, Observable):
        raise InputError("events must be an observable, such as streams.rates().pipe(filter(…))")
    feedback = streams.feedback(latency, every=every)
    first = events.pipe(operators.take(1), operators.finally_action(feedback.close))
    return first.subscribe(lambda _: feedback.stop(), scheduler=streams.scheduler)


_HEADER = {"event": "Log", "format": "vessel-events", "version": 1}
_ID_FIELDS = frozenset(("ids", "started", "stopped", "neuron_ids", "pre_ids", "post_ids"))
_LARGEST_EXACT = 2**53


def _fields(value: Any) -> Mapping[Any, Any] | None:
    if isinstance(value, Spikes):
        return {"neuron_ids": value.neuron_ids, "t_ms": value.t_ms}
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return {"row": entries.row, "column": entries.col, "value": entries.data}
    if hasattr(value, "_asdict"):
        return value._asdict()
    return value if isinstance(value, Mapping) else None


def _plain(value: Any, name: Any = None) -> Any:
    """A value in JSON's own types. Ids are text, since many readers round large numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.astype(str).tolist() if name in _ID_FIELDS else _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int):
        return value if abs(value) < _LARGEST_EXACT else str(value)
    if (fields := _fields(value)) is not None:
        return {str(key): _plain(each, key) for key, each in fields.items()}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _line(event: Any) -> str:
    plain = _plain(event)
    if not isinstance(plain, dict):
        plain = {"value": plain}
    elif not isinstance(event, Mapping):
        plain = {"event": type(event).__name__} | plain
    return json.dumps(plain) + "\n"


def log_json(
    events: Observable[Any], path: str | os.PathLike[str], *, overwrite: bool = False
) -> abc.DisposableBase:
    """Write a stream's events to a JSON Lines file, after a first line that names the format.

    Ids are written as text, and NaN as `null`.

    Args:
        events: The stream, such as `streams.firing`.
        path: The file to write.
        overwrite: Whether to replace an existing file. Default: False.

    Returns:
        The subscription, which `dispose()` ends.
    """
    if not isinstance(events, Observable):
        raise InputError("events must be an observable, such as streams.firing")
    try:
        file = open(path, "w" if overwrite else "x", buffering=1, encoding="utf-8")  # noqa: SIM115
    except FileExistsError:
        raise InputError(f"{path} exists; pass overwrite=True to replace it") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
    file.write(_line(_HEADER))
    closing = events.pipe(operators.finally_action(file.close))
    return closing.subscribe(lambda event: file.writelines([_line(event)]))
