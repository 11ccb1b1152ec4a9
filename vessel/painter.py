"""Drawing a raster's picture with Matplotlib, here or in a process that was started ahead.

Loading Matplotlib and its fonts is a third of a short run's time. This file imports nothing of
Vessel's, so that it can run as a script and do that while the run is still loading JAX.
"""

import atexit
import contextlib
import gc
import io
import json
import os
import subprocess
import sys
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WAITING: list[subprocess.Popen] = []


class Panel(NamedTuple):
    """The marks of one population. `ticks` are rows that have `names`, if any do."""

    label: str
    height: float  # in inches
    times: Any
    rows: Any
    mark_size: float
    limits: tuple[float, float]
    ticks: list[int]
    names: list[str]


class Picture(NamedTuple):
    """Panels over one span of time."""

    panels: list[Panel]
    span: tuple[float, float]
    title: str


def draw_on(all_axes: Any, picture: Picture) -> None:
    """Draw each panel on one of these axes."""
    for number, (axes, panel) in enumerate(zip(all_axes, picture.panels, strict=True)):
        style = {"color": f"C{number}", "markersize": panel.mark_size, "markeredgewidth": 0.8}
        axes.plot(panel.times, panel.rows, "|", **style)
        axes.set_ylim(*panel.limits)
        axes.set_ylabel(panel.label, parse_math=False)
        if panel.ticks:
            axes.set_yticks(panel.ticks, panel.names, fontsize=8, parse_math=False)
    all_axes[-1].set_xlim(*picture.span)


def _new_axes(picture: Picture) -> Any:
    from matplotlib.figure import Figure

    heights = [panel.height for panel in picture.panels]
    figure = Figure(figsize=(10, min(sum(heights) + 0.8, 12)), layout="constrained")
    if picture.title:
        figure.suptitle(picture.title, fontsize=9)
    return figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]


def draw(picture: Picture, path: Any = None, all_axes: Any = None) -> "Figure":
    """The figure, on new axes unless some are given. It is saved if `path` is given."""
    all_axes = _new_axes(picture) if all_axes is None else all_axes
    draw_on(all_axes, picture)
    all_axes[-1].set_xlabel("time (ms)")
    if path is not None:
        all_axes[0].figure.savefig(path, dpi=120)
    return all_axes[0].figure


def _dismiss() -> None:
    while _WAITING:
        with _WAITING.pop() as painter:
            painter.kill()


def prepare() -> None:
    """Start a process for the next `save`. It ends when this one does, at the latest."""
    if _WAITING or "matplotlib" in sys.modules:
        return
    with contextlib.suppress(OSError):
        command, silent = [sys.executable, "-P", __file__], subprocess.DEVNULL
        _WAITING.append(
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=silent, stderr=silent)
        )
        atexit.register(_dismiss)


def save(picture: Picture, path: os.PathLike[str]) -> None:
    """Save the picture. Should the other process fail, it is drawn here, where errors are seen."""
    if _WAITING:
        order = json.dumps([os.path.abspath(path), *picture], default=lambda array: array.tolist())
        with _WAITING.pop() as painter:
            painter.communicate(order.encode())
        if painter.returncode == 0:
            return
    draw(picture, path)


if __name__ == "__main__":
    draw(Picture([Panel("a", 1, [0], [0], 1, (0, 1), [0], ["a"])], (0, 1), ""), io.BytesIO())
    path, panels, span, title = json.load(sys.stdin.buffer)
    draw(Picture([Panel(*panel) for panel in panels], span, title), path)
    gc.freeze()  # the run is waiting, and a last collection would free nothing that matters
