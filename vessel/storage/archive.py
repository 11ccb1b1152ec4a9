"""The `.npz` file of named arrays with a description in JSON, and the errors for a damaged file."""

import json
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from vessel.errors import InputError, VesselError
from vessel.validation.limits import require_memory


class DamagedFile(InputError):
    """A file is not as Vessel wrote it."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path} is damaged: {cause}")
        self.path = path


class InvalidContent(Exception):
    """What was read is not valid. `reading` names the file."""


def expect(holds: Any, cause: str) -> None:
    """Refuse what is being read, unless `holds`."""
    if not holds:
        raise InvalidContent(cause)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error, and report as damage whatever a decoder raises on its content."""
    try:
        yield
    except (DamagedFile, PermissionError):
        raise
    except VesselError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        if not isinstance(error, InvalidContent):
            cause = f"it cannot be decoded ({type(error).__name__}: {cause})"
        raise DamagedFile(path, cause) from None


def require_format(about: Any, name: str, newest: int) -> None:
    """Refuse a description of another format, or of a later version of this one."""
    expect(isinstance(about, dict) and about.get("format") == name, f"its format is not {name}")
    version = about.get("format_version")
    expect(type(version) is int and version >= 1, "it has no format_version")
    if version > newest:
        raise InputError(
            f"its format_version is {version}, and this release of Vessel reads {name} up to "
            f"version {newest}; install a newer one"
        )


Arrays = Mapping[str, np.ndarray]


def described(kind: str, about: dict[str, Any], arrays: Arrays, version: int = 1) -> Arrays:
    """The arrays, with their format, its version and `about` as one more array."""
    text = json.dumps({"format": kind, "format_version": version} | about)
    return {"about": np.frombuffer(text.encode(), np.uint8), **arrays}


def description(arrays: Arrays, kind: str, newest: int = 1) -> dict[str, Any]:
    """The inverse of `described`."""
    about = json.loads(arrays["about"].tobytes())
    require_format(about, kind, newest)
    return about


def write_archive(arrays: Arrays, path: Path) -> None:
    """Write the arrays uncompressed, which is as quick as the disk."""
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


@contextmanager
def arrays_in(file: BinaryIO) -> Iterator[Arrays]:
    """The arrays of an open archive, each read when asked for."""
    expect(zipfile.is_zipfile(file), "it is not a whole .npz archive")
    file.seek(0)
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
        assert arrays.zip is not None
        require_memory(sum(member.file_size for member in arrays.zip.filelist), "loading it")
        yield arrays


@contextmanager
def open_archive(path: Path) -> Iterator[Arrays]:
    """The arrays of a file, each read when asked for. Errors raised inside name the file."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check the path")
    with reading(path), path.open("rb") as file, arrays_in(file) as arrays:
        yield arrays
