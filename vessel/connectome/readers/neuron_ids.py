"""Which column of a neuron table holds the ids, and which of its rows are neurons."""

import re

import numpy as np
from jaxtyping import Shaped

from vessel.connectome.assembly import EdgeRows, respell, without_zeros_or_case
from vessel.connectome.readers.edge_list import is_numeric
from vessel.connectome.readers.headings import NEURON_HEADINGS, TOTALS
from vessel.errors import InputError
from vessel.tables import DataTable, column_key
from vessel.values.ids import Ids

_ID_HEADINGS = {heading.replace("_", "") for heading in NEURON_HEADINGS["id"]}
# An id changes when its neuron is edited, so a table may list those of several releases.
_ID_OF_RELEASE = r"[a-z]+_\d+_id|root_\d+"


def find_id_column(
    table: DataTable, named: int | None, wired: Shaped[np.ndarray, " neurons"], notes: list[str]
) -> int:
    """The column `named` by its heading, unless another that may hold ids fits the edges better."""
    keys = list(enumerate(table.columns))
    of_releases = [at for at, key in keys if re.fullmatch(_ID_OF_RELEASE, key)]
    unnamed = [at for at, heading in enumerate(table.headings) if not heading]
    usual = [at for at, key in keys if key.replace("_", "") in _ID_HEADINGS]
    if named is None and (not table.has_header or len(table.columns) == 1):
        return 0
    has_index = 0 in unnamed or (bool(unnamed) and not table.is_text)
    if named is None and not of_releases and not has_index:
        raise InputError(
            f"{table.name}: no column is known to hold the ids; call it id, or name it with "
            f"--neuron-column id=NAME (in Python, `neuron_columns`), from "
            + ", ".join(map(repr, table.headings[:20]))
        )
    first, *others = dict.fromkeys(
        [*([] if named is None else [named]), *of_releases, *usual, *unnamed]
    )
    n_found = _count_wired(table, first, wired) if others else None
    if n_found is None or n_found == len(wired):
        return first
    # Row numbers match small ids by chance, so they are used only where nothing else matches.
    rivals = {
        at: _count_wired(table, at, wired) for at in others if not n_found or at in of_releases
    }
    counts = {at: count for at, count in rivals.items() if count is not None and count > n_found}
    if not counts:
        # If nothing matches, the cause is most likely in a column whose ids cannot be read.
        return next((at for at in rivals if rivals[at] is None and not n_found), first)
    best = max(counts, key=lambda at: (at not in unnamed, counts[at]))
    notes.append(
        f"{table.name}: the ids are taken from column {table.headings[best] or best + 1!r}, which "
        f"has {counts[best]:,} of the edges' neurons; {table.headings[first]!r} has {n_found:,}."
    )
    return best


def _count_wired(table: DataTable, at: int, wired: Shaped[np.ndarray, " neurons"]) -> int | None:
    try:
        ids = np.unique(rows_with_ids(table, at, [])[1])
    except InputError:
        return None
    return int((Ids(wired).find(respell(ids, wired, without_zeros_or_case)) >= 0).sum())


def rows_with_ids(
    table: DataTable, at: int, notes: list[str]
) -> tuple[DataTable, Shaped[np.ndarray, " rows"]]:
    """The rows that are neurons, and their ids. Subheadings, footnotes and sums are left out."""
    if table.is_text and len(table) > 1 and column_key(table.row(len(table) - 1)[at]) in TOTALS:
        notes.append(f"{table.place(len(table) - 1)}: is taken to hold sums, and is left out.")
        table = table.take(np.arange(len(table) - 1))
    try:
        return table, table.ids(at)
    except InputError:
        texts = table.text(at)
        is_blank = texts == ""
        if is_blank.all() or not is_blank.any():
            raise
    # A footnote may run into the column of ids, between others that do not.
    is_among_blanks = np.append(False, is_blank[:-1]) & np.append(is_blank[1:], True)
    dropped = is_blank | (is_among_blanks & (np.strings.count(texts, " ") > 1))
    notes.append(
        f"{table.place(int(dropped.argmax()))}: has no id, and is left out. Rows like it: "
        f"{dropped.sum():,}."
    )
    table = table.take(np.flatnonzero(~dropped))
    return table, table.ids(at)


def label_matrix(
    edges: EdgeRows, table: DataTable, ids: Shaped[np.ndarray, " rows"], notes: list[str]
) -> None:
    """Give the numbered neurons of a matrix the ids of a table that has one row for each."""
    size = len(edges.neurons.ids)
    if not len(ids) == len(np.unique(ids)) == size:
        return
    edges.is_numbered = False
    if _counts_rows(ids):
        if ids.min() != edges.neurons.ids[0]:
            edges.neurons.ids = np.sort(ids)
            notes.append(f"The matrix's neurons are numbered from {ids.min()}, as in {table.name}.")
        return
    for at, heading in enumerate(table.headings):
        numbers = table.numbers(at, allow_blank=True) if is_numeric(table, at) else None
        if numbers is not None and _counts_rows(numbers) and (np.diff(numbers) != 1).any():
            raise InputError(
                f"{table.name}: its rows may not be in the order of the matrix; sort them, or say "
                f"that this column numbers them with --neuron-column id={heading or at + 1}"
            )
    edges.neurons.ids = ids
    notes.append(f"The matrix's rows are taken to be the neurons of {table.name}, in its order.")


def _counts_rows(values: np.ndarray) -> bool:
    """Whether these are the numbers from 0 or from 1 up, in any order."""
    if values.dtype.kind == "U" or not len(values) or values.min() not in (0, 1):
        return False
    return np.array_equal(np.sort(values) - values.min(), np.arange(len(values)))
