"""A progress bar for a terminal or a notebook. Where output goes to a file, there is none."""

import sys
import time
from typing import Self

from vessel.text import html_text, plain

_REDRAW_SECONDS = 0.2


class _TerminalBar:
    def __init__(self, label: str, total: float | None) -> None:
        from rich.console import Console
        from rich.progress import Progress, TextColumn

        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            *Progress.get_default_columns()[1:],
            TextColumn("{task.fields[note]}", markup=False),
            console=Console(stderr=True),
            # Its thread would be in the way of a fork.
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(label, total=total, note="")
        self._bar.start()

    def draw(self, done: float, note: str) -> None:
        self._bar.update(self._task, completed=done, note=note, refresh=True)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """An HTML element that is updated in place. Rich's bar would need ipywidgets."""

    def __init__(self, label: str, total: float | None) -> None:
        from IPython.display import display

        self._label, self._total = html_text(label), total
        self._output = display({"text/plain": ""}, raw=True, display_id=True)

    def draw(self, done: float, note: str) -> None:
        share = f' value="{done / self._total:.4f}"' if self._total else ""
        bar = f"{self._label} <progress{share}></progress> {html_text(note)}"
        self._output.update({"text/html": bar, "text/plain": ""}, raw=True)

    def close(self) -> None:
        self._output.update({"text/plain": ""}, raw=True)


def in_notebook() -> bool:
    """Whether this process is the kernel of a notebook."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """A bar on standard error or in a notebook's cell, which is removed when the `with` ends.

    Args:
        label: The text in front of the bar.
        total: The amount of work, or None if that is not known.
        shown: False turns the bar off.
        after: Seconds to wait before the bar appears, so that short work has none.
    """

    def __init__(
        self, label: str, total: float | None, *, shown: bool = True, after: float = 0.0
    ) -> None:
        self._label, self._total, self._next = plain(label), total, time.monotonic() + after
        self._kind: type[_TerminalBar | _NotebookBar] | None = None
        self._bar: _TerminalBar | _NotebookBar | None = None
        if shown and in_notebook():
            self._kind = _NotebookBar
        elif shown and sys.stderr is not None and sys.stderr.isatty():
            self._kind = _TerminalBar

    def __call__(self, done: float, note: str = "") -> None:
        """Say how much of the total is done. `note` is shown behind the bar."""
        if self._kind is None or (now := time.monotonic()) < self._next:
            return
        if self._bar is None:
            self._bar = self._kind(self._label, self._total)
        self._next = now + _REDRAW_SECONDS
        self._bar.draw(done, plain(note))

    def __enter__(self) -> Self:
        self(0)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
        self._kind = self._bar = None
