"""How a stored file that cannot be trusted is reported."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vessel.errors import InputError, VesselError


class DamagedFile(InputError):
    """A file is not as Vessel wrote it."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(f"{path} is damaged: {cause}")
        self.path = path


class Unsound(Exception):
    """What was read makes no sense. `reading` names the file."""


def expect(holds: Any, cause: str) -> None:
    """Refuse what is being read, unless `holds`."""
    if not holds:
        raise Unsound(cause)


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
        if not isinstance(error, Unsound):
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
