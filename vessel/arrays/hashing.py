"""SHA-256 digests of files and arrays. Stored files hold these digests, so none may change."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping

import numpy as np

from vessel.arrays.blocks import map_on_threads


def file_sha256(path: str | os.PathLike[str]) -> str:
    """The digest of a file's bytes."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256_of(parts: Iterable[str | bytes | np.ndarray]) -> str:
    """The digest of these parts end to end: text as UTF-8, and arrays as little-endian bytes."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            little = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
            digest.update(little.reshape(-1).view(np.uint8).data)
        else:
            digest.update(part.encode() if isinstance(part, str) else part)
    return digest.hexdigest()


def json_sha256(content: object) -> str:
    """The digest of anything that JSON can hold, whatever the order of its keys."""
    return sha256_of([json.dumps(content, sort_keys=True)])


def canonical(array: np.ndarray) -> np.ndarray:
    """An array as it is stored and hashed: contiguous, little-endian, with text at least width."""
    if array.dtype.kind == "U":
        array = array.astype(f"U{max(1, np.strings.str_len(array).max(initial=0))}")
    return np.ascontiguousarray(array, array.dtype.newbyteorder("<"))


def arrays_sha256(arrays: Mapping[str, np.ndarray], about: object = None) -> str:
    """One digest of some named arrays and of a description that JSON can hold."""

    def describe(name: str) -> tuple[str, str, tuple[int, ...], str]:
        array = canonical(arrays[name])
        return name, array.dtype.str, array.shape, sha256_of([array])

    # hashlib releases the GIL, so the large arrays are hashed side by side.
    return json_sha256([map_on_threads(describe, sorted(arrays)), about])
