"""Writing to the terminal, so that users' text stays text."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout

from vessel.plotting.text import plain as plain


def say(text: object = "") -> None:
    """Write a line of the result."""
    print(plain(text))


def tell(text: object) -> None:
    """Write a warning or an error."""
    print(plain(text), file=sys.stderr)


def printing_aside(as_json: bool) -> AbstractContextManager[object]:
    """With `--json`, send what plug-ins print to standard error."""
    return redirect_stdout(sys.stderr) if as_json else nullcontext()


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """A progress bar on standard error, if that is a terminal. Yields a way to say what is done."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(plain(label)), total=total)
        yield lambda done: bar.update(task, completed=done)
