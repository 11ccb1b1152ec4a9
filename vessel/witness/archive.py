"""Named arrays with a description in JSON, and the `.npz` file that holds them."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from vessel.errors import InputError
from vessel.limits import require_memory
from vessel.witness.damage import expect, reading, require_format

ARCHIVE_VERSION = 1
Arrays = Mapping[str, np.ndarray]


def described(kind: str, about: dict[str, Any], arrays: Arrays) -> Arrays:
    """The arrays, with their format, its version and `about` as one more array."""
    text = json.dumps({"format": kind, "format_version": ARCHIVE_VERSION} | about)
    return {"about": np.frombuffer(text.encode(), np.uint8), **arrays}


def description(arrays: Arrays, kind: str) -> dict[str, Any]:
    """The inverse of `described`."""
    about = json.loads(arrays["about"].tobytes())
    require_format(about, kind, ARCHIVE_VERSION)
    return about


def write_archive(arrays: Arrays, path: Path) -> None:
    """Write the arrays uncompressed, which is as quick as the disk."""
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


@contextmanager
def open_archive(path: Path) -> Iterator[Arrays]:
    """The arrays of a file, each read when asked for. Errors raised inside name the file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    with reading(path), path.open("rb") as file:
        expect(zipfile.is_zipfile(file), "it is not a whole .npz archive")
        with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            assert arrays.zip is not None
            require_memory(sum(member.file_size for member in arrays.zip.filelist), "loading it")
            yield arrays
