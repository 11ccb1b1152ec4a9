"""Writing to the terminal, so that users' text stays text."""

import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout

from vessel.progress import ProgressBar
from vessel.text import plain as plain

progress = ProgressBar


def say(text: object = "") -> None:
    """Write a line of the result."""
    print(plain(text))


def tell(text: object) -> None:
    """Write a warning or an error."""
    print(plain(text), file=sys.stderr)


def printing_aside(as_json: bool) -> AbstractContextManager[object]:
    """With `--json`, send what plug-ins print to standard error."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()
