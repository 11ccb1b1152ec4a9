"""When the inputs of a network or of a stored run were on, for figures."""

from collections.abc import Iterator, Mapping

import numpy as np
from jaxtyping import Int64

from vessel.drawing.stimuli import Stimulation
from vessel.exact.clock import to_ms
from vessel.inputs.base import Gate, Stimulus
from vessel.runs.reader import RunReader
from vessel.simulation.changes import Intervention

_MOST_PERIODS = 5000


def _periods(gate: Gate | None, origin: int, first: int, last: int) -> Int64[np.ndarray, "on 2"]:
    """The steps at which a gate opens and closes within a window, if it counts from `origin`."""
    start, stop, end, restart = (0, 1, 1, 0) if gate is None else np.asarray(gate).tolist()
    period, starts = end - restart, np.array([origin + start])
    if restart == start and (stop >= end or last - first > _MOST_PERIODS * period):
        # It never closes, or its pulses are too close to tell apart in a figure.
        stop = last - origin
    elif restart == start:
        skipped = max(first - origin - start, 0) // period
        starts = np.arange(origin + start + skipped * period, last, period)
    periods = np.stack([starts, starts + stop - start], axis=1).clip(first, last)
    return periods[periods[:, 0] < periods[:, 1]]


def _stimulation(name: str, stimulus: Stimulus, dt: float, steps: np.ndarray) -> Stimulation:
    positions = None if stimulus.chosen is None else np.flatnonzero(stimulus.chosen)
    periods = to_ms(steps, dt)
    return Stimulation(name, stimulus.target, positions, periods, stimulus.gate is not None)


def scheduled_stimuli(
    inputs: Mapping[str, Stimulus], dt: float, first: int, last: int
) -> list[Stimulation]:
    """The inputs within a window of steps, in a run with no reset and no replaced input."""
    return [
        _stimulation(name, each, dt, _periods(each.gate, 0, first, last))
        for name, each in inputs.items()
    ]


def _schedules(
    name: str, stimulus: Stimulus, origin: int, changes: list[Intervention]
) -> Iterator[tuple[Stimulus, int]]:
    """Each form of an input, and the step that its gate counts from."""
    yield stimulus, origin
    for step, kind, changed, edit in changes:
        if kind == "reset" or changed == name:
            stimulus = stimulus if kind == "reset" else edit.values
            yield stimulus, step


def stored_stimuli(run: RunReader, first: int, last: int) -> list[Stimulation]:
    """The inputs of a stored run within a window of steps, following its resets and `set_input`."""
    is_plain = all(x.gate is None and x.chosen is None for x in run.network.inputs.values())
    if is_plain and not run.manifest.n_edits:
        return []
    changes = [
        each
        for each in run.interventions()
        if each.kind == "reset"
        or (each.kind == "set" and (each.value.table, each.value.kind) == ("inputs", "replacement"))
    ]
    # A run that began in the middle of a simulation has each gate's count in its first checkpoint.
    began, found = run.manifest.start_step, []
    states = run.snapshot(run.manifest.checkpoints[0]).state.inputs if began else {}
    for name, built in run.network.inputs.items():
        age = int(np.max(states[name].age)) if began and built.gate is not None else 0
        schedules = list(_schedules(name, built, began - age, changes))
        ends = [*(origin for _, origin in schedules[1:]), last]
        forms: dict[int, tuple[Stimulus, list[np.ndarray]]] = {}
        for (stimulus, origin), end in zip(schedules, ends, strict=True):
            if (low := max(origin, first)) < (high := min(end, last)):
                periods = _periods(stimulus.gate, origin, low, high)
                forms.setdefault(id(stimulus), (stimulus, []))[1].append(periods)
        dt = run.manifest.dt
        found += [_stimulation(name, x, dt, np.concatenate(on)) for x, on in forms.values()]
    return found
