"""Writing the samples of a simulation's probes as segments, and ageing those that are tiered."""

from collections import deque
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int32

from vessel.engine import Probe
from vessel.runs.ledger import Ledger
from vessel.runs.manifest import Recording, Segment
from vessel.runs.scribe import Scribe
from vessel.runs.segments import Samples, read_segment, write_segment
from vessel.runs.tiers import FINAL_BITS, FRESH_BITS, SEGMENT_MS, Quantised, bits_at, quantise
from vessel.storage.archive import described, description, expect, open_archive, write_archive
from vessel.values.spikes import Trace

_FORMAT = "vessel-recorded-neurons"
_SEGMENT_BYTES = 1 << 26
_MOST_ROWS = 1 << 16


def read_neurons(path: Path, size: int) -> Int32[np.ndarray, " neurons"]:
    """The positions of a recording's neurons in their population of `size`."""
    with open_archive(path) as arrays:
        description(arrays, _FORMAT)
        neurons = arrays["positions"]
        rising = np.diff(neurons.astype(np.int64), prepend=-1, append=size) > 0
        fits = neurons.dtype == np.int32 and neurons.ndim == 1 and len(neurons) and rising.all()
        expect(fits, "it doesn't list neurons of the population in order")
    return neurons


class Draft(NamedTuple):
    """A young segment, whose bare codes wait in a scratch file.

    Only a checkpoint makes files part of a run, so unless one comes first, a segment is encoded
    and hashed just once: in its last tier.
    """

    path: Path
    first_step: int
    rows: int
    low: Float[np.ndarray, " neurons"]
    high: Float[np.ndarray, " neurons"]


class Recorder:
    """Gathers one probe's samples, and has the scribe write them a segment at a time."""

    def __init__(self, probe: Probe, recording: Recording, ledger: Ledger, scribe: Scribe) -> None:
        self.probe, self.recording, self._ledger, self._scribe = probe, recording, ledger, scribe
        self._dt = ledger.manifest.dt
        self._tiered = ledger.manifest.tiered and probe.variable == "v"
        self._buffer: np.ndarray | None = None
        self._first_step = self._filled = 0
        self._spare: list[np.ndarray] = []
        self._drafts: deque[Draft] = deque()

    @classmethod
    def begin(cls, probe: Probe, step: int, ledger: Ledger, scribe: Scribe) -> "Recorder":
        """The recorder of a new recording."""
        recording = Recording(probe.population, probe.variable, probe.every, "", step)
        arrays = described(_FORMAT, {}, {"positions": probe.neurons})

        def enter() -> None:
            recording.neurons = ledger.add("voltages", step, ".npz", partial(write_archive, arrays))
            ledger.manifest.recordings.append(recording)

        scribe.submit(enter)
        return cls(probe, recording, ledger, scribe)

    def _new_buffer(self, like: np.ndarray) -> np.ndarray:
        if self._spare:
            return self._spare.pop()
        rows = min(_SEGMENT_BYTES // like[0].nbytes, _MOST_ROWS)
        if self._tiered:
            rows = min(rows, round(SEGMENT_MS / (self.probe.every * self._dt)))
        return np.empty((max(rows, 1), like.shape[1]), like.dtype)

    def add(self, trace: Trace) -> None:
        """Take the next samples."""
        done = 0
        while done < len(trace.values):
            if self._buffer is None:
                self._buffer = self._new_buffer(trace.values)
                self._first_step = int(trace.steps[done])
            part = trace.values[done : done + len(self._buffer) - self._filled]
            self._buffer[self._filled : self._filled + len(part)] = part
            self._filled, done = self._filled + len(part), done + len(part)
            if self._filled == len(self._buffer):
                self._hand_over(int(trace.steps[done - 1]), all_due=False)

    def _hand_over(self, now: int, all_due: bool) -> None:
        if self._buffer is not None:
            self._scribe.submit(self._take, self._buffer, self._filled, self._first_step)
            self._buffer, self._filled = None, 0
        if self._tiered:
            self._scribe.submit(self._age, now, all_due)

    def flush(self, now: int) -> None:
        """Have every sample written, in its tier as of the step `now`."""
        self._hand_over(now, all_due=True)

    def end(self, step: int) -> None:
        """End the recording, since another has taken its place."""
        self.flush(step)
        self._scribe.submit(setattr, self.recording, "stop_step", step)
        self._scribe.wait()
        self._spare.clear()

    def _write(self, samples: Samples, first_step: int, rows: int) -> Segment:
        write = partial(write_segment, samples)
        path = self._ledger.add("voltages", first_step, ".zarr.zip", write)
        return Segment(path, first_step, rows, getattr(samples, "bits", None))

    def _take(self, buffer: np.ndarray, rows: int, first_step: int) -> None:
        if self._tiered and buffer.dtype.kind == "f":
            codes, low, high, _ = quantise(buffer[:rows])
            path = self._ledger.scratch("voltages", first_step)
            path.write_bytes(codes.data)
            self._drafts.append(Draft(path, first_step, rows, low, high))
        else:
            self.recording.segments.append(self._write(buffer[:rows], first_step, rows))
        self._spare.append(buffer)

    def _bits(self, segment: Segment | Draft, now: int) -> int:
        newest = segment.first_step + (segment.rows - 1) * self.probe.every
        return bits_at((now - newest) * self._dt)

    def _age(self, now: int, all_due: bool) -> None:
        segments, width = self.recording.segments, len(self.probe.neurons)
        for number in reversed(range(len(segments))):
            old = segments[number]
            if old.bits is None or old.bits == FINAL_BITS:
                break
            bits = self._bits(old, now)
            if bits < old.bits and (all_due or bits == FINAL_BITS):
                finer = read_segment(self._ledger.directory / old.path, old, width)
                assert isinstance(finer, Quantised)
                segments[number] = self._write(finer.coarsened(bits), old.first_step, old.rows)
                self._ledger.drop(old.path)
        while self._drafts and (all_due or self._bits(self._drafts[0], now) == FINAL_BITS):
            draft = self._drafts.popleft()
            codes = np.fromfile(draft.path, np.uint8).reshape(draft.rows, width)
            draft.path.unlink()
            samples = Quantised(codes, draft.low, draft.high, FRESH_BITS)
            segments.append(
                self._write(samples.coarsened(self._bits(draft, now)), draft.first_step, draft.rows)
            )
