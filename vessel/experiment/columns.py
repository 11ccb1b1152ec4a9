"""The tables of edges, spikes and currents that an experiment file names."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vessel.errors import InputError, VesselWarning
from vessel.exact.clock import MAX_STEP, to_steps
from vessel.values.ids import Ids

if TYPE_CHECKING:
    from vessel.tables import DataTable


def open_table(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> "DataTable":
    """A table that should have `columns`, with a warning of whatever was assumed to read it."""
    from vessel.tables import read_table

    table = read_table(path, columns=columns, known=optional)
    for note in table.notes:
        warnings.warn(note, VesselWarning, stacklevel=2)
    return table


def listed_ids(table: "DataTable", column: str, ids: Ids) -> np.ndarray:
    """A column of ids, each of which must be among `ids`."""
    listed = table.ids(column)
    missing = ids.find(listed) < 0
    table.refuse(missing, lambda row: f"{column}: no neuron has the id {listed[row].item()!r}")
    return listed


def listed_times(table: "DataTable", column: str, dt: float, least_steps: int = 0) -> np.ndarray:
    """A column of times, none of which may be under `least_steps` steps."""
    times, end = table.numbers(column), MAX_STEP * dt / 2
    wrong = (times < 0) | (times >= end) | (to_steps(np.clip(times, 0, end), dt) < least_steps)
    if wrong.any():
        row = int(wrong.argmax())
        least = f"at least one step (dt = {dt:g})" if least_steps else "zero or more"
        condition = f"under {end:g} ms" if times[row] >= end else least
        raise InputError(f"{table.place(row)}: {column} must be {condition}, but is {times[row]:g}")
    return times
