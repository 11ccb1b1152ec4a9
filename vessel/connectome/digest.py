"""SHA-256 digests of files and arrays."""

import hashlib
import json
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np


def file_sha256(path: str | os.PathLike[str]) -> str:
    """The digest of a file's bytes."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def canonical(array: np.ndarray) -> np.ndarray:
    """An array as it is stored and hashed: contiguous, little-endian, with text at least width."""
    if array.dtype.kind == "U":
        array = array.astype(f"U{max(1, np.strings.str_len(array).max(initial=0))}")
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<"))


def arrays_sha256(arrays: Mapping[str, np.ndarray], about: Any = None) -> str:
    """One digest of some named arrays and of a description that JSON can hold."""

    def describe(name: str) -> tuple[str, str, tuple[int, ...], str]:
        array = canonical(arrays[name])
        content = hashlib.sha256(array.reshape(-1).view(np.uint8).data).hexdigest()
        return name, array.dtype.str, array.shape, content

    # hashlib releases the interpreter lock, so the large arrays are hashed side by side.
    with ThreadPoolExecutor(4) as pool:
        parts = list(pool.map(describe, sorted(arrays)))
    return hashlib.sha256(json.dumps([parts, about], sort_keys=True).encode()).hexdigest()
