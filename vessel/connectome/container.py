"""A file of named arrays that opens by memory mapping and carries its own SHA-256.

It holds 8 magic bytes, the length of a JSON header as 8 little-endian bytes, the header, and then
the arrays, each at a multiple of 64 bytes. The header gives the kind of content, its version, the
type, shape and offset of each array, a free description, and two digests of all of these. The
CRC-32 is always checked. The SHA-256 takes ten times as long, and is checked on request.
"""

import json
import math
import mmap
import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from vessel.arrays.hashing import arrays_sha256, canonical
from vessel.errors import InputError, located
from vessel.storage.atomic import atomic_write

_MAGIC = b"\x89VESSEL\n"
_ALIGNMENT = 64
_MAX_HEADER = 2**26
_DAMAGE = (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError)


def is_container(path: str | os.PathLike[str]) -> bool:
    """Whether this file begins as a container does."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return file.read(len(_MAGIC)) == _MAGIC
    return False


def write_container(
    path: str | os.PathLike[str],
    kind: str,
    version: int,
    arrays: Mapping[str, np.ndarray],
    about: Any,
) -> None:
    """Write the arrays and their description. The file appears whole or not at all."""
    arrays = {name: canonical(array) for name, array in arrays.items()}
    index, end = {}, 0
    for name, array in arrays.items():
        index[name] = {"dtype": array.dtype.str, "shape": array.shape, "offset": end}
        end += array.nbytes + -array.nbytes % _ALIGNMENT
    header = {"kind": kind, "version": version, "arrays": index, "about": about}
    header["sha256"] = arrays_sha256(arrays, header)
    text = json.dumps(header | {"crc32": _crc32(arrays, header)}).encode()
    text += b" " * (-(len(_MAGIC) + 8 + len(text)) % _ALIGNMENT)
    # Writing in place would pull the pages from under any process that has the old file mapped.
    try:
        with atomic_write(path) as pending, open(pending, "wb") as file:
            file.write(_MAGIC + len(text).to_bytes(8, "little") + text)
            for array in arrays.values():
                file.write(array.reshape(-1).view(np.uint8).data)
                file.write(bytes(-array.nbytes % _ALIGNMENT))
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None


def _crc32(arrays: Mapping[str, np.ndarray], header: Any) -> int:
    crc = zlib.crc32(json.dumps(header, sort_keys=True).encode())
    for name in sorted(arrays):
        crc = zlib.crc32(arrays[name].reshape(-1).view(np.uint8).data, crc)
    return crc


@contextmanager
def open_container(
    path: str | os.PathLike[str], kind: str, version: int, verify: bool = True
) -> Iterator[tuple[dict[str, np.ndarray], Any, str]]:
    """The read-only arrays, the description and the SHA-256, checked if `verify` is set.

    Within the block, a missing key or a wrong type is reported as damage to this file.
    """
    with located(os.fspath(path)):
        if not is_container(path):
            raise InputError(f"is not a saved {kind}" if os.path.exists(path) else "no such file")
        try:
            yield _map(path, kind, version, verify)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"is truncated or damaged ({error})") from None


def _map(
    path: str | os.PathLike[str], kind: str, version: int, verify: bool
) -> tuple[dict[str, np.ndarray], Any, str]:
    with open(path, "rb") as file:
        # Windows cannot replace a file that is mapped, so there it is read.
        content: bytes | mmap.mmap = (
            file.read()
            if sys.platform == "win32"
            else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        )
    start = len(_MAGIC) + 8
    length = int.from_bytes(content[len(_MAGIC) : start], "little")
    header = json.loads(content[start : start + min(length, _MAX_HEADER)])
    if header["kind"] != kind:
        raise InputError(f"is a saved {header['kind']}, not a saved {kind}")
    if header["version"] > version:
        raise InputError(
            f"has version {header['version']} of the {kind} format, and this release of Vessel "
            f"reads up to version {version}; install a newer one"
        )
    arrays = {}
    for name, entry in header["arrays"].items():
        # NumPy parses other text as a list of fields, with errors and warnings of any kind.
        if not re.fullmatch(r"[<>|][biufU]\d+", entry["dtype"]):
            raise TypeError(f"an array of {entry['dtype']!r:.60}")
        dtype, shape = np.dtype(entry["dtype"]), entry["shape"]
        offset = start + length + entry["offset"]
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)
    if header.pop("crc32") != _crc32(arrays, header):
        raise InputError("is damaged: its content does not match its checksum")
    sha256 = header.pop("sha256")
    if verify and arrays_sha256(arrays, header) != sha256:
        raise InputError("is damaged: its content does not match its SHA-256")
    return arrays, header["about"], sha256
