"""Branching a stored run without some neurons or synapses, and how far its spikes then diverge."""

import contextlib
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float64, Int64

from vessel.engine import Events
from vessel.errors import InputError, located, unknown
from vessel.exact.clock import to_ms
from vessel.network.network import Network
from vessel.runs.directory import require_vacant
from vessel.runs.logs import SPIKES_PER_FILE, SpikeBuffer
from vessel.runs.reader import RunReader
from vessel.runs.rerun import Rerun
from vessel.runs.witness import Witness
from vessel.simulation.changes import Change, ablation, neuron_flags
from vessel.simulation.result import Result
from vessel.text import html_summary, html_table, plain
from vessel.validation.arguments import whole_steps
from vessel.values.ids import Ids

_MOST_BINS = 100
# The step that a run has reached, and its spikes since the batch before.
Batches = Iterator[tuple[int, Mapping[str, Events]]]


@dataclass(frozen=True, eq=False)
class Divergence:
    """How a branch differs from its run. A spike is shared if its neuron and step are the same."""

    step: int | None
    """The first step with a spike that is not shared, or None if there is none."""
    t_ms: float | None
    """The time of that spike in ms."""
    population: str | None
    """Its population."""
    neuron_id: int | str | None
    """Its neuron."""
    lost: dict[str, Int64[np.ndarray, " neurons"]]
    """For each neuron, how many spikes only the original has."""
    gained: dict[str, Int64[np.ndarray, " neurons"]]
    """For each neuron, how many spikes only the branch has."""
    onsets: dict[str, Float64[np.ndarray, " neurons"]]
    """For each neuron, the time in ms of its first spike that is not shared, or NaN."""
    times: Float64[np.ndarray, " bins"]
    """The ends of up to 100 equal bins of time, in ms."""
    distances: Float64[np.ndarray, " bins"]
    """In each bin, the fraction of both runs' spikes that are not shared."""
    distance: float
    """The same for the whole branch: 0 if all are shared, and 1 if none is."""

    def __repr__(self) -> str:
        if self.step is None:
            return "The branch has the same spikes as the run"
        first = f"{self.t_ms:.12g} ms, with neuron {self.neuron_id!r} of {self.population!r}"
        lines = [f"The runs first differ at {first}; {self.distance:.1%} of spikes are not shared"]
        for name, onsets in self.onsets.items():
            reached = f"{np.isfinite(onsets).sum():,} of {len(onsets):,} neurons differ"
            counts = f"{self.lost[name].sum():,} spikes lost, {self.gained[name].sum():,} gained"
            lines.append(f"  {plain(name)}: {reached}, {counts}")
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        rows = [
            (name, *(f"{n.sum():,}" for n in (np.isfinite(x), self.lost[name], self.gained[name])))
            for name, x in self.onsets.items()
        ]
        headings = ("population", "neurons that differ", "spikes lost", "spikes gained")
        return html_summary(repr(self).partition("\n")[0], html_table(headings, rows))


class _SpikeCounts:
    """Counts for the steps after `start` and up to `stop`. Side 0 is the run, and 1 the branch."""

    def __init__(self, ids: Mapping[str, Ids], start: int, stop: int) -> None:
        self._ids, self._start, self._steps = ids, start, stop - start
        self._bin_steps = -(-self._steps // _MOST_BINS)
        self._all, self._unshared = np.zeros((2, -(-self._steps // self._bin_steps)), np.int64)
        self._only = {name: np.zeros((2, len(each)), np.int64) for name, each in ids.items()}
        self._first = {name: np.full(len(each), self._steps) for name, each in ids.items()}
        self._waiting = {name: [np.zeros(0, np.int64)] * 2 for name in ids}

    def add(self, side: int, events: Mapping[str, Events]) -> None:
        for name, (steps, positions) in events.items():
            age = steps - (self._start + 1)
            keys = (age * len(self._ids[name]) + positions)[(age >= 0) & (age < self._steps)]
            self._waiting[name][side] = np.append(self._waiting[name][side], keys)

    def compare(self, before: int) -> None:
        """Compare the spikes before a step, of which neither side has more to come."""
        for name, waiting in self._waiting.items():
            size = len(self._ids[name])
            end = min(before - self._start - 1, self._steps) * size
            ready = [keys[keys < end] for keys in waiting]
            waiting[:] = [keys[keys >= end] for keys in waiting]
            for side, keys in enumerate(ready):
                age, positions = np.divmod(keys[~np.isin(keys, ready[1 - side])], size)
                np.add.at(self._all, keys // size // self._bin_steps, 1)
                np.add.at(self._unshared, age // self._bin_steps, 1)
                np.add.at(self._only[name][side], positions, 1)
                np.minimum.at(self._first[name], positions, age)

    def result(self, dt: float) -> Divergence:
        onsets = {
            name: np.where(first < self._steps, to_ms(self._start + 1 + first, dt), np.nan)
            for name, first in self._first.items()
        }
        name = min(self._first, key=lambda each: self._first[each].min())
        at, differs = self._first[name].argmin(), bool(self._unshared.any())
        ends = np.minimum(np.arange(1, len(self._all) + 1) * self._bin_steps, self._steps)
        return Divergence(
            self._start + 1 + int(self._first[name][at]) if differs else None,
            float(onsets[name][at]) if differs else None,
            name if differs else None,
            self._ids[name].values[at].item() if differs else None,
            {name: only[0] for name, only in self._only.items()},
            {name: only[1] for name, only in self._only.items()},
            onsets,
            to_ms(self._start + ends, dt),
            self._unshared / np.maximum(self._all, 1),
            int(self._unshared.sum()) / max(int(self._all.sum()), 1),
        )


def divergence(
    sides: list[Batches], ids: Mapping[str, Ids], dt: float, start: int, stop: int
) -> Divergence:
    """Compare the steps after `start` and up to `stop`, holding about a batch of each side."""
    counts, reached, done = _SpikeCounts(ids, start, stop), [start, start], stop + 1
    while min(reached) < done:
        side = int(reached[1] < reached[0])
        reached[side], events = next(sides[side], (done, {}))
        counts.add(side, events)
        counts.compare(min(reached))
    return counts.result(dt)


def _entries(table: Any, name: str) -> Iterable[tuple[str, Any]]:
    if not isinstance(table, Mapping | None):
        raise InputError(f"{name} must be a dictionary, not {table!r}")
    return (table or {}).items()


def _lesions(
    network: Network, silence: Mapping[str, Any] | None, ablate: Mapping[str, Any] | None
) -> Iterator[Change]:
    for name, neurons in _entries(silence, "silence"):
        yield neuron_flags(network, "silenced", name, neurons, True)
    for name, choices in _entries(ablate, "ablate"):
        for ends in choices if isinstance(choices, list) else [choices]:
            with located(f"ablate.{name}"):
                chosen = dict(_entries(ends, "a choice of synapses"))
                for key in chosen.keys() - {"pre", "post"}:
                    raise unknown("key", key, ("pre", "post"))
                yield ablation(network, name, chosen.get("pre"), chosen.get("post"), True)


def _batched(chunks: Iterator[Result], names: tuple[str, ...]) -> Batches:
    buffer = SpikeBuffer(names)
    for chunk in chunks:
        buffer.add(chunk.spikes)
        if buffer.count >= SPIKES_PER_FILE:
            yield chunk.stop_step, buffer.events()
            buffer = SpikeBuffer(names)
    yield chunk.stop_step, buffer.events()


def branch(
    directory: str | os.PathLike[str],
    at: float,
    *,
    silence: Mapping[str, Any] | None = None,
    ablate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    engine: str | None = None,
    threads: int | None = None,
    models: Iterable[Any] = (),
) -> Divergence:
    """Repeat a stored run with a lesion from a given time on, and compare the spikes.

    The branch has the same noise and the same logged interventions as the original, so every
    difference is caused by the lesion.

    Args:
        directory: The run directory.
        at: The simulated time of the lesion in ms.
        silence: For each population, the ids of the neurons to silence, or None for all of them.
            Default: none.
        ablate: For each synapse group, `{"pre": ids, "post": ids}` with either key or both, a list
            of those, or None for all its synapses. Default: none.
        out: A directory in which to store the branch as a run of its own. Default: it is not
            stored.
        overwrite: Whether to replace a run that is already in `out`. Default: False.
        engine: `"host"` or `"device"`. Default: the host engine, unless the run needs the device
            engine.
        threads: The number of threads of the host engine. Default: chosen by the engine.
        models: Your own model, input and rule classes that the stored network uses. They must be
            given here, since loading never imports code. Default: none.
    """
    directory = Path(directory)
    reader = RunReader(directory, models)
    manifest, network = reader.manifest, reader.network
    reader.require_same_arithmetic()
    start, stop = whole_steps(at, network.dt, "at"), manifest.stop_step
    if not manifest.start_step <= start < stop:
        first, last = to_ms([manifest.start_step, stop], network.dt)
        raise InputError(f"at must be within the run, from {first:.12g} to before {last:.12g} ms")
    lesions = list(_lesions(network, silence, ablate))
    if out is not None:
        if Path(out).resolve() == directory.resolve():
            raise InputError(
                f"{out}: a branch cannot replace the run that it comes from; give another directory"
            )
        require_vacant(Path(out), overwrite)

    checkpoint = [each for each in manifest.checkpoints if each.step <= start][-1]
    rerun = Rerun(reader, checkpoint, engine, threads=threads)
    deque(rerun.until(start), maxlen=0)
    for lesion in lesions:
        rerun.impose(lesion)
    with contextlib.ExitStack() as recording:
        if out is not None:
            witness = Witness(rerun.simulation, out, raster=manifest.raster, overwrite=overwrite)
            recording.enter_context(witness)
        chunks = rerun.until(stop, manifest.checkpoints[-1].n_interventions)
        sides = (_batched(each, network.names) for each in (reader.chunks((start, stop)), chunks))
        return divergence(list(sides), reader.ids, network.dt, start, stop)
