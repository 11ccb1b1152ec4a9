"""What all figures share: colours, labels that stay text, legends and notes."""

import os

from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from vessel.errors import InputError
from vessel.text import plain

# The first seven are Okabe and Ito's, which readers with any colour vision can tell apart.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"),
    *("#7b3294", "#8c510a", "#7f7f7f"),
)
GREY = "#666666"
SMALL = 8
"""The size of legends and notes, in points."""


def colour(number: int) -> str:
    """The colour of the line or the group with this number."""
    return _COLOURS[number % len(_COLOURS)]


def ordered_colours(count: int) -> list[str]:
    """Colours from dark to light, for groups that have an order."""
    return [to_hex(colormaps["viridis"](0.85 * at / max(count - 1, 1))) for at in range(count)]


def as_text(name: object) -> str:
    """A user's name in the form that Matplotlib draws letter for letter."""
    text = plain(name).replace("$", r"\$") if rcParams["text.parse_math"] else plain(name)
    # A legend leaves out a label that begins with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def tidy(ax: Axes) -> Axes:
    """The axes, without their top and right border."""
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_or_new(ax: Axes | None, width: float, height: float) -> Axes:
    """The given axes, or those of a new pyplot figure of this size in inches."""
    if ax is None:
        from matplotlib import pyplot

        return tidy(pyplot.subplots(figsize=(width, height), layout="constrained")[1])
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}")
    return ax


def saved(ax: Axes, path: str | os.PathLike[str] | None) -> Figure:
    """The whole figure that holds some axes. It is saved if there is a `path`."""
    figure = ax.figure.figure
    if path is not None:
        figure.savefig(path, dpi=120)
    return figure


def height_in_points(ax: Axes) -> float:
    """How tall the axes are now."""
    return 72 * ax.bbox.height / ax.figure.dpi


def label_time(ax: Axes) -> None:
    """Label the horizontal axis, unless it is shared with one below that has the numbers."""
    if ax.xaxis.majorTicks[0].label1.get_visible():
        ax.set_xlabel("time (ms)")


def legend(ax: Axes, title: str | None = None) -> None:
    """A legend of all that has a label, to the right of the axes."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            alignment="left",
            fontsize=SMALL,
            title_fontsize=SMALL,
            frameon=False,
        )


def note(ax: Axes, *remarks: str) -> None:
    """Say above the axes what is left out or summarised. Empty remarks are skipped."""
    if any(remarks):
        ax.set_title("; ".join(filter(None, remarks)), loc="right", fontsize=SMALL, color=GREY)
