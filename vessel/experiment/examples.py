"""Finding a file by its path, or one of the ready-to-run networks and creatures by its name."""

import os
from pathlib import Path

from vessel.errors import InputError, unknown


def shipped(folder: str) -> Path:
    """A folder that is inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


def find_file(given: str | os.PathLike[str], kind: str, folder: str) -> Path:
    """The file `given`, or the `<kind>.toml` in it, or that of a shipped `folder` of this name."""
    path = Path(given)
    for candidate in (path, path / f"{kind}.toml"):
        if candidate.is_file():
            return candidate
    names = {file.parent.name: file for file in sorted(shipped(folder).glob(f"*/{kind}.toml"))}
    if str(given) in names:
        return names[str(given)]
    if path.suffix or len(path.parts) != 1:
        raise InputError(f"{path}: there is no such file")
    raise unknown(kind, str(given), names)
