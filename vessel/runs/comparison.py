"""Finding the first place where a replay differs from what is stored."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from vessel.engine import Events
from vessel.runs.manifest import Checkpoint, Recording
from vessel.runs.shelf import Shelf
from vessel.runs.spike_log import SpikeBuffer
from vessel.runs.tiers import Quantised
from vessel.simulation.digest import output_sha256
from vessel.simulation.result import Result
from vessel.simulation.timeline import Snapshot
from vessel.values.spikes import Trace

_BLOCK = 1 << 20


class Difference(NamedTuple):
    """Where the file `name` departs from the replay, and how."""

    step: int
    name: str
    how: str
    population: str | None = None
    position: int | None = None


def _first_unshared(stored: Events, replayed: Events) -> tuple[int, int, bool] | None:
    """The step and neuron of the first spike that only one has, and whether that is `stored`."""
    shared = min(len(stored[0]), len(replayed[0]))
    differs = (stored[0][:shared] != replayed[0][:shared]) | (
        stored[1][:shared] != replayed[1][:shared]
    )
    at = int(differs.argmax()) if differs.any() else shared
    sides = ((stored, True), (replayed, False))
    return min(
        ((int(s[at]), int(n[at]), side) for (s, n), side in sides if at < len(s)), default=None
    )


class SpikeComparison:
    """Compares the replay's chunks with the spike log, a stretch at a time."""

    def __init__(self, shelf: Shelf) -> None:
        self.difference: Difference | None = None
        self._shelf, self._number, self._buffer = shelf, 0, SpikeBuffer(shelf.ids)

    def add(self, chunk: Result) -> None:
        """Take the next chunk, which lies within one stretch."""
        if self.difference is not None:
            return
        self._buffer.add(chunk.spikes)
        stretch = self._shelf.manifest.spike_log[self._number]
        if chunk.stop_step < stretch.stop_step and self._buffer.count <= stretch.count:
            return
        stored, found = self._shelf.spikes(stretch, self._shelf.ids), []
        for name, replayed in self._buffer.events().items():
            if first := _first_unshared((stored[name].steps, stored[name].indices), replayed):
                step, position, is_stored = first
                how = (
                    "a spike that the replay lacks"
                    if is_stored
                    else "no spike, where the replay has one"
                )
                found.append(Difference(step, stretch.path, how, name, position))
        self.difference = min(found, key=lambda each: each.step, default=None)
        self._number, self._buffer = self._number + 1, SpikeBuffer(self._shelf.ids)


class SampleComparison:
    """Compares the replay's samples with a recording: exactly, or within its tier's bound."""

    def __init__(self, shelf: Shelf, recording: Recording) -> None:
        self.difference: Difference | None = None
        self.probe, self._shelf, self._recording = shelf.probe(recording), shelf, recording
        self._blocks, self._left = self._read(), np.zeros((0, 0))

    def _read(self) -> Iterator[tuple[str, np.ndarray, Any]]:
        width = len(self.probe.neurons)
        for segment in self._recording.segments:
            samples, rows = self._shelf.samples(segment, width), max(_BLOCK // width, 1)
            for start in range(0, segment.rows, rows):
                if isinstance(samples, Quantised):
                    part = samples._replace(codes=samples.codes[start : start + rows])
                    yield segment.path, part.values(), part.error()
                else:
                    yield segment.path, samples[start : start + rows], None

    def add(self, trace: Trace) -> None:
        """Take the next samples."""
        done = 0
        while done < len(trace.steps) and self.difference is None:
            if not len(self._left):
                self._name, self._left, self._bound = next(self._blocks)
            replayed = trace.values[done : done + len(self._left)]
            stored, self._left = self._left[: len(replayed)], self._left[len(replayed) :]
            same = (
                stored == replayed if self._bound is None else abs(stored - replayed) <= self._bound
            )
            if not same.all():
                row, column = at = np.unravel_index(same.argmin(), same.shape)
                how = f"{self.probe.variable} = {stored[at]}, where the replay has {replayed[at]}"
                place = (self.probe.population, int(self.probe.neurons[column]))
                self.difference = Difference(int(trace.steps[done + row]), self._name, how, *place)
            done += len(replayed)


def _controls(snapshot: Snapshot) -> Any:
    return snapshot.opening, {each[1:3]: each.value.tobytes() for each in snapshot.held}


def compare_snapshots(
    checkpoint: Checkpoint, stored: Snapshot, replayed: Snapshot
) -> Difference | None:
    """Where a checkpoint differs from the replay at that moment, if anywhere."""
    step, name = checkpoint.step, checkpoint.path
    pairs = zip(
        jax.tree.leaves_with_path(stored.state), jax.tree.leaves(replayed.state), strict=True
    )
    for (path, given), expected in pairs:
        if not np.array_equal(given, expected):
            at = int(np.argmax(np.ravel(given != expected)))
            values = f"{np.ravel(given)[at]}, where the replay has {np.ravel(expected)[at]}"
            if path[0].name == "neurons":
                return Difference(step, name, f"{path[-1].name} = {values}", path[1].key, at)
            return Difference(step, name, f"state{jax.tree_util.keystr(path)}[{at}] = {values}")
    hashes = {output_sha256(each.chains or {}, each.state) for each in (stored, replayed)}
    if len(hashes) > 1 or _controls(stored) != _controls(replayed):
        return Difference(step, name, "other controls or earlier spikes than the replay")
    return None
