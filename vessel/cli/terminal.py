"""Writing to the terminal, so that users' text stays text."""

import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout

from vessel.errors import InputError
from vessel.text import plain


def say(text: object = "") -> None:
    """Write a line of the result."""
    print(plain(text))


def tell(text: object) -> None:
    """Write a warning or an error."""
    print(plain(text), file=sys.stderr)


def require_terminal(command: str, otherwise: str) -> None:
    """Refuse to start a live view where the input or the output is redirected."""
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError(f"{command} needs a terminal; without one, {otherwise}")


def printing_to_stderr(as_json: bool) -> AbstractContextManager[object]:
    """With `--json`, send what plug-ins print to standard error."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()
