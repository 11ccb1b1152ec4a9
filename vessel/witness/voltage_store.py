"""Writing the samples of a simulation's probes as segments, and ageing those that are tiered."""

from functools import partial
from pathlib import Path

import numpy as np
from jaxtyping import Int32

from vessel.engine import Probe
from vessel.spikes import Trace
from vessel.witness.archive import described, description, open_archive, write_archive
from vessel.witness.damage import expect
from vessel.witness.ledger import Ledger
from vessel.witness.manifest import Recording, Segment
from vessel.witness.scribe import Scribe
from vessel.witness.segments import Samples, read_segment, write_segment
from vessel.witness.tiers import AGED_BITS, SEGMENT_MS, Quantised, bits_at, quantise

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


class Recorder:
    """Gathers one probe's samples, and has the scribe write them a segment at a time."""

    def __init__(self, probe: Probe, recording: Recording, ledger: Ledger, scribe: Scribe) -> None:
        self.probe, self.recording, self._ledger, self._scribe = probe, recording, ledger, scribe
        self._dt, self._tiered = (
            ledger.manifest.dt,
            ledger.manifest.tiered and probe.variable == "v",
        )
        self._buffer: np.ndarray | None = None
        self._first_step = self._filled = 0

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
        rows = min(_SEGMENT_BYTES // like[0].nbytes, _MOST_ROWS)
        if self._tiered:
            rows = min(rows, round(SEGMENT_MS / (self.probe.every * self._dt)))
        return np.empty((max(rows, 1), like.shape[1]), like.dtype)

    def add(self, trace: Trace) -> None:
        """Take the next samples."""
        done = 0
        while done < len(trace.values):
            if self._buffer is None:
                self._buffer, self._first_step = (
                    self._new_buffer(trace.values),
                    int(trace.steps[done]),
                )
            part = trace.values[done : done + len(self._buffer) - self._filled]
            self._buffer[self._filled : self._filled + len(part)] = part
            self._filled, done = self._filled + len(part), done + len(part)
            if self._filled == len(self._buffer):
                self.flush(int(trace.steps[done - 1]))

    def flush(self, now: int) -> None:
        """End the segment, and age the others as of the step `now`."""
        if self._buffer is not None:
            self._scribe.submit(self._append, self._buffer[: self._filled], self._first_step)
            self._buffer, self._filled = None, 0
        if self._tiered:
            self._scribe.submit(self._age, now)

    def end(self, step: int) -> None:
        """End the recording, since another has taken its place."""
        self.flush(step)
        self._scribe.submit(setattr, self.recording, "stop_step", step)

    def _write(self, samples: Samples, first_step: int, rows: int) -> Segment:
        path = self._ledger.add(
            "voltages", first_step, ".zarr.zip", partial(write_segment, samples)
        )
        return Segment(path, first_step, rows, getattr(samples, "bits", None))

    def _append(self, values: np.ndarray, first_step: int) -> None:
        samples = quantise(values) if self._tiered and values.dtype.kind == "f" else values
        self.recording.segments.append(self._write(samples, first_step, len(values)))

    def _age(self, now: int) -> None:
        segments = self.recording.segments
        for number in reversed(range(len(segments))):
            old = segments[number]
            if old.bits is None or old.bits == AGED_BITS[0][1]:
                return
            bits = bits_at((now - old.first_step - (old.rows - 1) * self.probe.every) * self._dt)
            if bits < old.bits:
                finer = read_segment(
                    self._ledger.directory / old.path, old, len(self.probe.neurons)
                )
                assert isinstance(finer, Quantised)
                segments[number] = self._write(finer.coarsened(bits), old.first_step, old.rows)
                self._ledger.drop(old.path)
