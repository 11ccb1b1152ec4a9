"""One segment of a recording: a Zarr 3 group in a zip file, in chunks that decode on their own.

An exact segment has the array `values`. A tiered one has `codes`, `low` and `high`.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int64, Shaped

from vessel.runs.manifest import Segment
from vessel.runs.tiers import Quantised
from vessel.storage.archive import expect, reading

Samples = Shaped[np.ndarray, "samples neurons"] | Quantised

_CHUNK_VALUES = 1 << 20
_CHUNK_NEURONS = 1 << 13


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Equal parts, since Zarr pads the last chunk to the size of the others."""

    def part(length: int, most: int) -> int:
        return -(-length // -(-length // most))

    if len(shape) == 1:
        return shape
    columns = -(-part(shape[1], _CHUNK_NEURONS) // 8) * 8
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
