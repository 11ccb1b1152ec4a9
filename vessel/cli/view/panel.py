"""A widget of plain text that repaints only the lines that changed."""

from collections.abc import Hashable
from itertools import zip_longest

from reactivex.disposable import CompositeDisposable
from rich.cells import cell_len, set_cell_size
from rich.segment import Segment
from rich.style import Style
from textual.geometry import Region
from textual.strip import Strip
from textual.widget import Widget

from vessel.text import plain

FRAME_SECONDS = 1 / 20
MUTED = "#9aa5b1"
_COLOURS = ("#5fd7ff", "#ffaf5f", "#87d787", "#ff87af", "#d7afff", "#ffd75f")

Line = list[tuple[str, str]]
"""Pieces of text, each with a Rich style such as "bold red". The text is never read as markup."""


def colour(number: int) -> str:
    """The colour of a population, by its place in the network."""
    return _COLOURS[number % len(_COLOURS)]


def label(name: str, width: int) -> str:
    """A user's name as printable text, cut or padded to `width` cells."""
    text = plain(name)
    if cell_len(text) > width:
        return set_cell_size(text, width - 1) + "…"
    return set_cell_size(text, width)


def label_width(names: list[str], most: int) -> int:
    """The cells that the longest of some names takes, up to `most`."""
    return min(max(cell_len(plain(name)) for name in names), most)


class Panel(Widget):
    """A subclass subscribes in its constructor, and gives `version` and `draw`.

    Observers only take notes. Up to 20 times a second, and only if `version` or the size has
    changed, the panel draws its lines from them.
    """

    DEFAULT_CSS = """
    Panel {
        border: round $panel-lighten-2;
        border-title-color: $text;
        border-subtitle-color: $text-muted;
        padding: 0 1;
    }
    """

    def __init__(self, title: str = "") -> None:
        super().__init__()
        self.border_title = title
        self.subscriptions = CompositeDisposable()
        self._drawn: list[Line] = []
        self._drawn_for: Hashable = None

    def version(self) -> Hashable:
        """Any value that changes when the drawing would."""
        raise NotImplementedError

    def draw(self, width: int, height: int) -> list[Line]:
        """The lines that fill the panel."""
        raise NotImplementedError

    def redraw(self) -> None:
        """Bring the panel up to date."""
        (width, height), version = self.size, self.version()
        if (width, height, version) == self._drawn_for or not width or not height:
            return
        before, self._drawn = self._drawn, self.draw(width, height)[:height]
        self._drawn_for = (width, height, version)
        for y, (old, new) in enumerate(zip_longest(before, self._drawn)):
            if old != new:
                self.refresh(Region(0, y, width, 1))

    def render_line(self, y: int) -> Strip:
        base, line = self.rich_style, self._drawn[y] if y < len(self._drawn) else []
        segments = [Segment(plain(text), base + Style.parse(style)) for text, style in line]
        return Strip(segments).adjust_cell_length(self.size.width, base)

    def on_mount(self) -> None:
        self.set_interval(FRAME_SECONDS, self.redraw)

    def on_resize(self) -> None:
        self.redraw()

    def on_unmount(self) -> None:
        self.subscriptions.dispose()
