"""A sweep's measure against one of its factors."""

from collections.abc import Hashable
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes

from vessel.drawing.axes import as_text, axes_or_new, colour, legend, note
from vessel.embodied.findings import estimate
from vessel.errors import InputError, unknown

if TYPE_CHECKING:
    import pandas as pd

_MOST_LINES = 20


def _factors(table: pa.Table) -> list[str]:
    """A sweep's table has its factors between the columns `trial` and `seed`."""
    names = table.column_names
    if "trial" not in names or "seed" not in names:
        raise InputError("the table lacks the columns trial and seed; give one from Sweep.run")
    return names[names.index("trial") + 1 : names.index("seed")]


def _levels(table: pa.Table, name: str) -> list[Hashable]:
    values = table[name].to_pylist()
    return [str(each) if isinstance(each, list | dict) else each for each in values]


def sweep_curves(
    table: "pa.Table | pd.DataFrame", x: str, y: str, *, ax: Axes | None = None
) -> Axes:
    """A measure against a factor: a dot for each trial, and the mean over seeds.

    Each combination of the other factors has its own curve. Bands and bars are 95% confidence
    intervals of the mean, from Student's t. A note counts the trials that failed or have no value.

    Args:
        table: What `Sweep.run` returned, or some of its rows, in PyArrow or pandas.
        x: The name of a factor.
        y: The name of a measure, such as `"cells_hz"`.
        ax: The axes to draw on. Default: those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(table, pa.Table):
        if not hasattr(table, "columns"):
            raise InputError(f"expected the table from Sweep.run, not {type(table).__name__}")
        table = pa.table(table)
    factors = _factors(table)
    if x not in factors:
        raise unknown("factor", x, factors)
    if y not in table.column_names:
        if "error" in table.column_names and len(table) and not table["error"].null_count:
            raise InputError(f"every trial failed, the first with {table['error'][0]}")
        raise unknown("measure", y, table.column_names[len(factors) + 2 :])
    if not all(isinstance(each, Real | None) for each in table[y].to_pylist()):
        raise InputError(f"{y!r} must be one number for each trial")
    values, levels = np.array(table[y].to_pylist(), float), _levels(table, x)
    others = {name: _levels(table, name) for name in factors if name != x}
    others = {name: column for name, column in others.items() if len(set(column)) > 1}
    curves: dict[tuple, dict[Hashable, list[float]]] = {}
    for row in np.flatnonzero(np.isfinite(values)):
        curve = curves.setdefault(tuple(column[row] for column in others.values()), {})
        curve.setdefault(levels[row], []).append(values[row])
    if not 0 < len(curves) <= _MOST_LINES:
        remedy = "filter the table's rows first" if curves else "see the column 'error'"
        raise InputError(f"{y!r} gives {len(curves):,} curves; {remedy}")
    # Numbers beyond 2**53 are ids, which would merge on a numeric axis.
    is_numeric = all(
        isinstance(each, int | float) and not isinstance(each, bool) and abs(each) < 2**53
        for each in levels
    )
    places = {each: each if is_numeric else at for at, each in enumerate(dict.fromkeys(levels))}

    ax = axes_or_new(ax, 6.5, 3.8)
    for number, (key, curve) in enumerate(curves.items()):
        shift = 0 if is_numeric else 0.5 * (number + 0.5) / len(curves) - 0.25
        points = sorted((places[level], trials) for level, trials in curve.items())
        at, tint = np.array([place for place, _ in points], float) + shift, colour(number)
        mean, low, high = np.array([estimate(np.array(t))[:3] for _, t in points], float).T
        label = as_text(", ".join(map(str, key))) or None
        ax.plot(at, mean, "o-" if is_numeric else "o", color=tint, markersize=4, label=label)
        if is_numeric and len(at) > 1:
            ax.fill_between(at, low, high, color=tint, alpha=0.18, linewidth=0)
        else:
            ax.vlines(at, low, high, tint)
        each_at = np.repeat(at + (0 if is_numeric else 0.04), [len(trials) for _, trials in points])
        ax.scatter(each_at, np.concatenate([t for _, t in points]), 6, tint, alpha=0.4, lw=0)
    if not is_numeric:
        names = [as_text(each) for each in places]
        ax.set_xticks(range(len(names)), names, rotation=90 * (len("".join(names)) > 50))
    ax.set(xlabel=as_text(x), ylabel=as_text(y))
    legend(ax, as_text(", ".join(others)))
    missing = np.count_nonzero(~np.isfinite(values))
    note(ax, f"{missing:,} of {len(values):,} trials have no value" * bool(missing))
    return ax
