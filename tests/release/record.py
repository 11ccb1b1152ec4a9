"""Record the interface and the stored formats of the Vessel that Python imports.

    PYTHONPATH=tests python -m release.record

Run it once for each release, on the released code. It makes a folder named after the version,
which the tests beside it then compare every later version with. Never edit such a folder.
"""

import json
import sys
import tempfile
from pathlib import Path

from release import commands, formats, interface, objects

import vessel


def write_json(path, sections):
    """Write a dictionary of dictionaries with one line for each inner entry."""

    def block(entries):
        return ",\n".join(f"  {json.dumps(key)}: {json.dumps(entries[key])}" for key in entries)

    blocks = (f" {json.dumps(name)}: {{\n{block(each)}\n }}" for name, each in sections.items())
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n", encoding="utf-8")


def main():
    folder = Path(__file__).with_name(vessel.__version__)
    if folder.exists():
        sys.exit(f"{folder} is already recorded; raise vessel.__version__ for a new release")
    formats.write_all(folder / "files")
    contents, keys = {}, {}
    for name in formats.READERS:
        with tempfile.TemporaryDirectory() as scratch:
            contents[name] = formats.read(folder / "files", name, Path(scratch))
    write_json(folder / "contents.json", contents)
    with tempfile.TemporaryDirectory() as scratch:
        python = interface.describe_package(objects.examples(Path(scratch)))
    for command in commands.JSON_COMMANDS:
        with tempfile.TemporaryDirectory() as scratch:
            keys[command] = commands.json_keys(command, Path(scratch))
    write_json(folder / "interface.json", python | commands.describe_commands() | {"json": keys})


if __name__ == "__main__":
    main()
