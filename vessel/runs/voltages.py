"""Storing recorded variables as segments: Zarr 3 groups in zip files, whose chunks decode alone.

An exact segment has the array `values`. A tiered one has `codes`, `low` and `high`: a neuron's
range within it is cut into `2**bits` equal bins, and a sample reads as the middle of its bin.
Ageing drops low bits, which merges bins, so errors don't add up from tier to tier.
"""

import json
import zipfile
from collections import deque
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int32, Int64, Shaped, UInt8

from vessel.engine import Probe
from vessel.runs.directory import DirectoryWriter
from vessel.runs.manifest import RecordingEntry, Segment
from vessel.simulation.live_network import LiveNetwork
from vessel.storage.archive import (
    described,
    description,
    expect,
    open_archive,
    reading,
    write_archive,
)
from vessel.values.spikes import Trace

FRESH_BITS, FINAL_BITS = 8, 3
# A segment has at most so many bits once its newest sample is so many ms old.
AGED_BITS = ((10_000.0, FINAL_BITS), (1_000.0, 6))
SEGMENT_MS = 1_000.0

_BLOCK = 1 << 16
_ROUNDING = 1e-6


_CHUNK_VALUES = 1 << 20
_CHUNK_NEURONS = 1 << 13

_FORMAT = "vessel-recorded-neurons"
_SEGMENT_BYTES = 1 << 26
_MOST_ROWS = 1 << 16


def bits_at(age_ms: float) -> int:
    """The tier of a segment whose newest sample is this old."""
    return next((bits for least, bits in AGED_BITS if age_ms >= least), FRESH_BITS)


class Quantised(NamedTuple):
    """The bin of each sample, and each neuron's least and greatest value."""

    codes: UInt8[np.ndarray, "samples neurons"]
    low: Float[np.ndarray, " neurons"]
    high: Float[np.ndarray, " neurons"]
    bits: int

    def _width(self) -> Float[np.ndarray, " neurons"]:
        return (self.high.astype(np.float64) - self.low) / 2**self.bits

    def coarsened(self, bits: int) -> "Quantised":
        """The same samples in fewer bits."""
        return self._replace(codes=self.codes >> np.uint8(self.bits - bits), bits=bits)

    def values(self) -> Float[np.ndarray, "samples neurons"]:
        """The middle of each sample's bin."""
        values, width = np.empty(self.codes.shape, self.low.dtype), self._width()
        first, rows = self.low + width / 2, max(_BLOCK // len(width), 1)
        for start in range(0, len(values), rows):
            values[start : start + rows] = self.codes[start : start + rows] * width + first
        return values

    def error(self) -> Float[np.ndarray, " neurons"]:
        """How far a value can be from the true sample: half a bin, and float32's rounding."""
        return self._width() / 2 + _ROUNDING * np.maximum(abs(self.low), abs(self.high))


Samples = Shaped[np.ndarray, "samples neurons"] | Quantised


def quantise(values: Float[np.ndarray, "samples neurons"]) -> Quantised:
    """Finite samples in the first tier."""
    real = np.promote_types(values.dtype, np.float32)
    low, high = values.min(axis=0).astype(real), values.max(axis=0).astype(real)
    span = high.astype(np.float64) - low
    scale = np.divide(2**FRESH_BITS, span, out=np.ones_like(span), where=span > 0)
    if ((scale > 1e-30) & (scale < 1e30)).all():
        scale = scale.astype(real)
    codes, rows = np.empty(values.shape, np.uint8), max(_BLOCK // len(low), 1)
    for start in range(0, len(values), rows):
        bins = np.subtract(values[start : start + rows], low, dtype=scale.dtype)
        bins *= scale
        codes[start : start + rows] = np.minimum(bins, 2**FRESH_BITS - 1, out=bins)
    return Quantised(codes, low, high, FRESH_BITS)


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Equal parts, since Zarr pads the last chunk to the size of the others."""

    def part(length: int, most: int) -> int:
        return -(-length // -(-length // most))

    if len(shape) == 1:
        return shape
    # A process's share of a network may have none of the recorded synapses.
    columns = -(-part(max(shape[1], 1), _CHUNK_NEURONS) // 8) * 8
    return part(shape[0], _CHUNK_VALUES // columns), columns


def write_segment(samples: Samples, path: Path) -> None:
    """Write samples. Shuffling the bits of codes leaves planes of zeros, which take no room."""
    import zarr

    if isinstance(samples, Quantised):
        arrays = {"codes": samples.codes, "low": samples.low, "high": samples.high}
    else:
        arrays = {"values": samples}
    content: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(content), zarr_format=3)
    for name, values in arrays.items():
        shuffle = "bitshuffle" if name == "codes" else "shuffle"
        blosc: Any = {"cname": "lz4", "clevel": 5, "shuffle": shuffle}
        stored = group.create_array(
            name,
            shape=values.shape,
            dtype=values.dtype,
            chunks=_chunk_shape(values.shape),
            compressors={"name": "blosc", "configuration": blosc},
            config={"write_empty_chunks": True},
        )
        stored[...] = values
    with zipfile.ZipFile(path, "w") as file:
        for key in sorted(content):
            file.writestr(zipfile.ZipInfo(key), content[key].to_bytes())


def _with_own_codecs(path: Path) -> Path:
    """The path, if it names no other codec. Zarr would import any that is installed."""
    with zipfile.ZipFile(path) as file:
        for name in file.namelist():
            if name.endswith("/zarr.json"):
                codecs = [each["name"] for each in json.loads(file.read(name))["codecs"]]
                expect(codecs == ["bytes", "blosc"], "it uses other codecs than Vessel's")
    return path


def read_segment(
    path: Path,
    segment: Segment,
    width: int,
    rows: slice = slice(None),
    columns: Int64[np.ndarray, " neurons"] | slice = slice(None),
) -> Samples:
    """Some rows and columns of a segment of `width` neurons. Only their chunks are decoded."""
    import zarr

    with reading(path), zarr.storage.ZipStore(_with_own_codecs(path)) as store:

        def read(name: str, shape: tuple[int, ...], kinds: str, *chosen: Any) -> np.ndarray:
            array = zarr.open_array(store, path=name, mode="r", zarr_format=3)
            fits = array.shape == shape and array.dtype.kind in kinds
            expect(fits, "it is not the array of samples that the manifest lists")
            return np.asarray(array.oindex[chosen])

        if segment.bits is None:
            return read("values", (segment.rows, width), "fiu", rows, columns)
        low, high = (read(name, (width,), "f", columns) for name in ("low", "high"))
        codes = read("codes", (segment.rows, width), "u", rows, columns)
        return Quantised(codes, low, high, segment.bits)


def read_neurons(path: Path, size: int) -> Int32[np.ndarray, " neurons"]:
    """The positions of a recording's neurons or synapses, among `size`."""
    with open_archive(path) as arrays:
        description(arrays, _FORMAT)
        neurons = arrays["positions"]
        rising = np.diff(neurons.astype(np.int64), prepend=-1, append=size) > 0
        fits = neurons.dtype == np.int32 and neurons.ndim == 1 and rising.all()
        expect(
            fits, "it doesn't list neurons of the population, or synapses of the group, in order"
        )
    return neurons


def owner_of(live: LiveNetwork, name: str, variable: str) -> tuple[str | None, int | None]:
    """The `target` and `n_synapses` of a recording of this variable."""
    what = live.quantity(name, variable)
    if what.table == "populations":
        return None, None
    group = live.network.synapses[name]
    return (None, group.n_weights) if what.is_per_synapse else (group.post, None)


class PendingSegment(NamedTuple):
    """A recent segment, whose raw codes wait in a scratch file.

    Only a checkpoint makes files part of a run, so unless one comes first, a segment is encoded
    and hashed just once: in its last tier.
    """

    path: Path
    first_step: int
    rows: int
    low: Float[np.ndarray, " neurons"]
    high: Float[np.ndarray, " neurons"]


class SampleWriter:
    """Gathers one probe's samples, and has the writer thread store them a segment at a time."""

    def __init__(self, probe: Probe, recording: RecordingEntry, writer: DirectoryWriter) -> None:
        self.probe, self.recording = probe, recording
        self._writer, self._thread = writer, writer.thread
        self._dt = writer.manifest.dt
        self._tiered = (
            writer.manifest.tiered and probe.variable == "v" and recording.n_synapses is None
        )
        self._buffer: np.ndarray | None = None
        self._first_step = self._filled = 0
        self._spare: list[np.ndarray] = []
        self._pending: deque[PendingSegment] = deque()

    @classmethod
    def begin(
        cls, probe: Probe, step: int, writer: DirectoryWriter, live: LiveNetwork
    ) -> "SampleWriter":
        """The writer of a new recording."""
        recording = RecordingEntry(probe.population, probe.variable, probe.every, "", step)
        recording.target, recording.n_synapses = owner_of(live, probe.population, probe.variable)
        arrays = described(_FORMAT, {}, {"positions": probe.neurons})

        def enter() -> None:
            recording.neurons = writer.add("voltages", step, ".npz", partial(write_archive, arrays))
            writer.manifest.recordings.append(recording)

        writer.thread.submit(enter)
        return cls(probe, recording, writer)

    def _new_buffer(self, like: np.ndarray) -> np.ndarray:
        if self._spare:
            return self._spare.pop()
        rows = min(_SEGMENT_BYTES // max(like[0].nbytes, 1), _MOST_ROWS)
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
                self._submit(int(trace.steps[done - 1]), all_due=False)

    def _submit(self, now: int, all_due: bool) -> None:
        if self._buffer is not None:
            self._thread.submit(self._store, self._buffer, self._filled, self._first_step)
            self._buffer, self._filled = None, 0
        if self._tiered:
            self._thread.submit(self._age, now, all_due)

    def flush(self, now: int) -> None:
        """Have every sample written, in its tier as of the step `now`."""
        self._submit(now, all_due=True)

    def end(self, step: int) -> None:
        """End the recording, since another has taken its place."""
        self.flush(step)
        self._thread.submit(setattr, self.recording, "stop_step", step)
        self._thread.wait()
        self._spare.clear()

    def _write(self, samples: Samples, first_step: int, rows: int) -> Segment:
        write = partial(write_segment, samples)
        path = self._writer.add("voltages", first_step, ".zarr.zip", write)
        return Segment(path, first_step, rows, getattr(samples, "bits", None))

    def _store(self, buffer: np.ndarray, rows: int, first_step: int) -> None:
        if self._tiered and buffer.dtype.kind == "f":
            codes, low, high, _ = quantise(buffer[:rows])
            path = self._writer.scratch("voltages", first_step)
            path.write_bytes(codes.data)
            self._pending.append(PendingSegment(path, first_step, rows, low, high))
        else:
            self.recording.segments.append(self._write(buffer[:rows], first_step, rows))
        self._spare.append(buffer)

    def _bits(self, segment: Segment | PendingSegment, now: int) -> int:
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
                finer = read_segment(self._writer.directory / old.path, old, width)
                assert isinstance(finer, Quantised)
                segments[number] = self._write(finer.coarsened(bits), old.first_step, old.rows)
                self._writer.drop(old.path)
        while self._pending and (all_due or self._bits(self._pending[0], now) == FINAL_BITS):
            pending = self._pending.popleft()
            codes = np.fromfile(pending.path, np.uint8).reshape(pending.rows, width)
            pending.path.unlink()
            fresh = Quantised(codes, pending.low, pending.high, FRESH_BITS)
            aged = fresh.coarsened(self._bits(pending, now))
            segments.append(self._write(aged, pending.first_step, pending.rows))
