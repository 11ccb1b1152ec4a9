"""Adjacency matrices, with a row for each presynaptic neuron and a column for each target."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped

from vessel.connectome.assembly import EdgeRows, NeuronRows, respell, unite_ids
from vessel.connectome.readers.edge_list import is_numeric
from vessel.errors import InputError, located
from vessel.tables import DataTable, column_key
from vessel.values.ids import Ids

_MARGIN = 6
_SMALL = 5
# As spreadsheets, pandas and R label the sums around a table.
_TOTALS = ("total", "totals", "grand_total", "sum", "all")


def has_labels(table: DataTable) -> bool:
    """Whether the headings and the first column are the ids of a matrix."""
    if not table.has_header or len(table.columns) < 2 or not len(table):
        return False
    if _overlap(table.headings[1:], table.labels(0)[0].tolist()):
        return True
    # A block of a larger matrix has other neurons in its columns than in its rows.
    is_wide = len(table.columns) > _SMALL + 1
    return is_wide and not table.headings[0] and all(table.headings[1:]) and _is_counts(table, 1)


def is_square(table: DataTable) -> bool:
    """Whether a table of bare numbers is a matrix. A tiny one might as well be an edge list."""
    size = len(table)
    if size != len(table.columns) or size < 2 or not _is_counts(table, 0):
        return False
    if size <= _SMALL and not any(table.numbers(at, allow_blank=True)[at] for at in range(size)):
        raise InputError(
            f"{table.name}: {size} rows of {size} numbers could be a matrix or an edge list; "
            'add a header, or say which with --layout (in Python, layout="matrix" or "edges")'
        )
    return size > _SMALL


def _is_counts(table: DataTable, first: int) -> bool:
    return all(is_numeric(table, at) for at in range(first, min(len(table.columns), 8)))


def _overlap(across: Sequence[str], down: Sequence[str]) -> int:
    one, other = ({label.casefold() for label in labels if label} for labels in (across, down))
    shared = len(one & other)
    return shared if 2 * shared > min(len(one), len(other)) else 0


def crop(grid: DataTable) -> DataTable | None:
    """The labelled matrix within a sheet that has captions or numbering around it, if any."""
    top = grid.take(np.arange(min(len(grid), _MARGIN)))
    across = list(zip(*(top.text(at).tolist() for at in range(len(grid.columns))), strict=True))
    best, corner = 1, None
    for column in range(min(len(grid.columns), _MARGIN)):
        down = grid.text(column).tolist()
        for row, labels in enumerate(across):
            names = [label for label in labels[column + 1 :] if not label[:1].isdigit()]
            if (shared := _overlap(names, down[row + 1 :])) > best:
                best, corner = shared, (row, column)
    if corner is None:
        return None
    row, column = corner
    down = grid.text(column).tolist()
    # The same captions may be repeated below and to the right, so a label counts only once.
    columns = [at for at in range(column + 1, len(grid.columns)) if across[row][at]]
    rows = [at for at in range(row + 1, len(grid)) if down[at]]
    headings = ["", *(across[row][at] for at in columns)]
    cropped = grid.take(np.array(rows)).with_headings(headings, [column, *columns])
    cropped.notes += ("Rows and columns around the matrix that have no label are left out.",)
    return cropped


def _without_totals(table: DataTable) -> DataTable:
    """A labelled matrix less any row or column of sums, which would be a neuron wired to all."""
    down = table.text(0).tolist()
    rows = [at for at, label in enumerate(down) if column_key(label) not in _TOTALS]
    columns = [at for at, key in enumerate(table.columns) if not at or key not in _TOTALS]
    for side, labels, kept in (("row", down, rows), ("column", table.headings, columns)):
        for at in sorted(set(range(len(labels))) - set(kept)):
            table.notes += (f"The {side} {labels[at]!r} is taken to hold sums, and is left out.",)
    if not rows or len(columns) < 2:
        raise InputError(f"{table.name}: the matrix has no neurons in its rows or its columns")
    if len(rows) < len(down):
        table = table.take(np.array(rows))
    return table.with_headings([table.headings[at] for at in columns], columns)


def read_matrix(table: DataTable, is_gap: bool) -> EdgeRows:
    """The non-zero cells of a matrix. Without labels, its neurons are 0, 1, ..."""
    first = int(table.has_header and (len(table.columns) != len(table) or has_labels(table)))
    table = _without_totals(table) if first else table
    width = len(table.columns)
    targets = table.heading_ids(first) if table.has_header else np.arange(width)
    sources: Shaped[np.ndarray, " rows"] = table.ids(0) if first else targets
    if len(sources) != len(table):
        raise InputError(
            f"{table.name}: a matrix without labels must be square, not {len(table)} by {width}"
        )
    for side, labels in (("rows", sources), ("columns", targets)):
        with located(f"{table.name}, among its {side}"):
            Ids(labels)
    respelt = respell(targets, sources, str.casefold)
    if n_respelt := int((respelt != targets).sum()):
        table.notes += (f"Columns matched to rows despite letter case: {n_respelt:,}.",)
    ids, (of_row, of_column) = unite_ids([sources, respelt])

    rows, counts = [], []
    blank_at, has_zeros = None, False
    for at in range(first, width):
        is_blank = np.isnan(values := table.numbers(at, allow_blank=True))
        has_zeros = has_zeros or bool((values == 0).any())
        if is_blank.any():
            blank_at = at
        rows.append(np.flatnonzero((values != 0) & ~is_blank))
        counts.append(table.with_headings([table.headings[at]], [at]).take(rows[-1]).counts(0))
    if has_zeros and blank_at is not None:
        # Blanks stand for zeros only in a matrix that writes none.
        table.counts(blank_at)
    kind = "gap junctions, as its name says" if is_gap else "chemical contacts"
    note = f"The matrix is read as {kind}, from the neuron of a row to that of a column."
    return EdgeRows(
        NeuronRows(table.name, ids, notes=[*table.notes, note]),
        of_row[np.concatenate(rows)],
        np.repeat(of_column, [len(found) for found in rows]),
        np.concatenate(counts),
        is_gap=np.bool_(is_gap),
    )
