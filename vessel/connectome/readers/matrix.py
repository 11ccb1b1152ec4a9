"""Adjacency matrices in a table: finding one among captions, and reading its cells."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vessel.connectome.assembly import EdgeRows, NeuronRows, respell, unite_ids
from vessel.connectome.readers.captions import Caption, names_an_end
from vessel.connectome.readers.edge_list import is_numeric
from vessel.connectome.readers.headings import NEURON_HEADINGS, TOTALS, known_headings
from vessel.connectome.readers.weights import as_weights, refuse_unless_weights
from vessel.errors import InputError
from vessel.tables import DataFile, DataTable, column_key
from vessel.tables.body import UnevenRow
from vessel.tables.header import is_number, label_key

SMALL = 5
"""A table of numbers with no more columns than this might as well be a list of edges."""
_MARGIN = 6
_ATTRIBUTE_HEADINGS = known_headings(NEURON_HEADINGS, {}) - {*"xyz"} | {"index", "group"}


def has_labels(table: DataTable) -> bool:
    """Whether the headings and the first column are the ids of a matrix."""
    if not table.has_header or len(table.columns) < 2 or not len(table):
        return False
    down = table.labels(0)[0].tolist()
    width = len(table.columns) - 1
    if width <= SMALL and all(map(is_number, table.headings[1:])):
        # These may be edges under numbered columns, or edges of which the first has lost an id.
        n_rows = len(table) - sum(column_key(label) in TOTALS for label in down)
        if n_rows > width or n_rows < width <= 2:
            return False
    if _overlap(table.headings[1:], down):
        return True
    # A block of a larger matrix has other neurons in its columns than in its rows.
    corner, is_wide = table.headings[0], len(table.columns) > SMALL + 1
    is_index = down[0] in ("0", "1") and not any(map(is_number, table.headings))
    is_corner = not corner or (
        names_an_end(corner) and not any(map(names_an_end, table.headings[1:]))
    )
    return (
        is_wide
        and is_corner
        and not is_index
        and all(table.headings[1:])
        and holds_numbers(table, 1)
    )


def holds_numbers(table: DataTable, first: int) -> bool:
    """Whether the columns from `first` on hold no words, to judge by a few of them."""
    columns = range(first, min(len(table.columns), first + 8))
    return all(is_numeric(table, at) or not table.sample(at) for at in columns)


def _overlap(across: Sequence[str], down: Sequence[str]) -> int:
    one, other = ({label_key(label) for label in labels if label} for labels in (across, down))
    shared = len(one & other)
    return shared if 2 * shared > min(len(one), len(other)) else 0


def captions_of(table: DataTable) -> list[Caption]:
    """The corner of a matrix, and the cells of the titles above it."""
    rows = [*table.above, table.headings[:1]]
    return [
        Caption(row + 1 - len(rows), column, text)
        for row, cells in enumerate(rows)
        for column, text in enumerate(cells)
        if text
    ]


def crop(file: DataFile, is_certain: bool) -> tuple[DataTable, list[Caption]] | None:
    """The labelled matrix within a sheet that has captions or numbering around it, if any."""
    try:
        grid = file.table(None)
    except UnevenRow:
        return None
    across = [grid.row(row) for row in range(min(len(grid), _MARGIN))]
    downs = [grid.text(column).tolist() for column in range(min(len(grid.columns), _MARGIN))]
    corner = _find_corner(across, downs) or (_before_numbers(across, downs) if is_certain else None)
    if corner is None:
        return None
    row, column = corner
    # The same captions may be repeated below and to the right, so a label counts only once.
    columns = [at for at in range(column + 1, len(grid.columns)) if across[row][at]]
    rows = [at for at in range(row + 1, len(grid)) if downs[column][at]]
    headings = ["", *(across[row][at] for at in columns)]
    cropped = grid.take(np.array(rows, int)).with_headings(headings, [column, *columns])
    cells = [cell for at in range(1, len(headings))[:20] for cell in cropped.sample(at)]
    if 2 * sum(map(is_number, cells)) <= len(cells):
        return None
    cropped.notes += ("Rows and columns around the matrix that have no label are left out.",)
    places = {(r, c): text for c in range(column) for r, text in enumerate(downs[c])}
    places |= {(r, c): text for r in range(row) for c, text in enumerate(across[r])}
    places[row, column] = across[row][column]
    # A caption may also have a row or a column of its own, between the labels and the numbers.
    places |= {
        (row, c): text for c, text in enumerate(across[row]) if c > column and names_an_end(text)
    }
    for r, title in enumerate(grid.above, -len(grid.above)):
        places |= {(r, c): text for c, text in enumerate(title)}
    return cropped, [Caption(r - row, c - column, text) for (r, c), text in places.items() if text]


def _find_corner(across: list[list[str]], downs: list[list[str]]) -> tuple[int, int] | None:
    """The row and the column that have the most labels in common."""
    best, corner, numbered = 1, None, None
    for column, down in enumerate(downs):
        for row, labels in enumerate(across):
            right = [label for label in labels[column + 1 :] if label]
            below = [label for label in down[row + 1 :] if label]
            names = [label for label in right if not label[:1].isdigit()]
            if (shared := _overlap(names, below)) > best:
                best, corner = shared, (row, column)
            # Counts overlap by chance, so ids that are numbers must be the same on both sides.
            if len(set(right)) == len(right) > max(best, 2) and sorted(right) == sorted(below):
                numbered = numbered or (len(right), row, column)
    return numbered[1:] if numbered and numbered[0] > best + 1 else corner


def _before_numbers(across: list[list[str]], downs: list[list[str]]) -> tuple[int, int] | None:
    """The last row and the last column of words, for a matrix with other labels on each side."""

    def last_of_words(lines: list[list[str]]) -> int | None:
        words = [sum(bool(cell) and not is_number(cell) for cell in line) for line in lines]
        rows = zip(words, lines, strict=True)
        return max(
            (at for at, (n, line) in enumerate(rows) if 2 * n > sum(map(bool, line))), default=None
        )

    column = last_of_words(downs)
    row = None if column is None else last_of_words([cells[column + 1 :] for cells in across])
    return None if row is None or column is None else (row, column)


def only_neurons(table: DataTable) -> tuple[DataTable, list[Caption]]:
    """A labelled matrix less its rows and columns of sums or attributes, and less its captions."""
    down, captions, notes = table.text(0).tolist(), [], list(table.notes)

    def is_neuron(side: str, label: str, others: set[str], cells: list[str] | None) -> bool:
        if column_key(label) in TOTALS:
            why = "is taken to hold sums"
        elif cells is None or label_key(label) in others:
            return True
        elif not cells and names_an_end(label):
            captions.append(Caption(int(side == "row"), int(side == "column"), label))
            return False
        elif column_key(label) in _ATTRIBUTE_HEADINGS or (
            cells and all(c[0].isalpha() for c in cells)
        ):
            why = "is taken to describe the neurons"
        else:
            return True
        notes.append(f"The {side} {label!r} {why}, and is left out.")
        return False

    in_rows, in_columns = set(map(label_key, down)), set(map(label_key, table.headings[1:]))
    rows = [
        at
        for at, label in enumerate(down)
        if is_neuron("row", label, in_columns, _filled(table, at, label, in_columns))
    ]
    table = table.take(np.array(rows, int)) if len(rows) < len(down) else table
    width = len(table.columns)
    columns = [
        at
        for at, label in enumerate(table.headings)
        if not at
        or is_neuron(
            "column", label, in_rows, table.sample(at) if min(at, width - at) <= _MARGIN else None
        )
    ]
    if not rows or len(columns) < 2:
        raise InputError(f"{table.name}: the matrix has no neurons in its rows or its columns")
    kept = table.with_headings([table.headings[at] for at in columns], columns)
    return replace(kept, notes=tuple(notes)), captions


def _filled(table: DataTable, row: int, label: str, headings: set[str]) -> list[str] | None:
    """The filled cells of a row near the top that matches no column, and may be no neuron."""
    if row >= _MARGIN or label_key(label) in headings or not table.is_text:
        return None
    return [cell for cell in table.row(row)[1:] if cell]


def has_row_labels(table: DataTable) -> bool:
    """Whether the first column of a matrix holds labels."""
    is_square = len(table.columns) == len(table)
    return table.has_header and (
        not is_square or not table.headings[0] or has_labels(table) or not is_numeric(table, 0)
    )


def read_matrix(table: DataTable, first: int, weights: bool | None, is_gap: bool) -> EdgeRows:
    """The non-zero cells from column `first` on. Without labels, the neurons are 0, 1, ..."""
    width, notes = len(table.columns), list(table.notes)
    if first:
        table = _headed_as_rows(table, notes)
    targets = table.heading_ids(first) if table.has_header else np.arange(width)
    sources = table.ids(0) if first else targets
    if len(sources) != len(table):
        raise InputError(
            f"{table.name}: a matrix without labels must be square, not {len(table)} by {width}"
        )
    for side, labels in (("rows", sources), ("columns", targets)):
        distinct, counts = np.unique(labels, return_counts=True)
        if (counts > 1).any():
            raise InputError(
                f"{table.name}, among its {side}: the id {distinct[counts.argmax()].item()!r} is "
                "listed twice; correct the label that is wrong"
            )
    ids, (of_row, of_column) = unite_ids([sources, targets])

    if len(ids) == len(sources) + len(targets):
        notes.append("No neuron is both in the rows and in the columns of the matrix.")

    rows, values = [], []
    blank, has_zeros = None, False
    for at, target in enumerate(of_column, first):
        is_blank = np.isnan(column := table.numbers(at, allow_blank=True))
        has_zeros = has_zeros or bool((column == 0).any())
        if is_blank.any() and (is_missing := is_blank & (of_row != target)).any():
            blank = blank or (int(is_missing.argmax()), table.headings[at])
        rows.append(np.flatnonzero((column != 0) & ~is_blank))
        values.append(column[rows[-1]])
    # Blanks stand for zeros in a matrix that writes none, or that need fill only one half.
    if has_zeros and blank and not is_gap:
        raise InputError(
            f"{table.place(blank[0])}, column {blank[1]!r}: the value is missing, in a matrix that "
            "writes 0 elsewhere; write 0 where there is no synapse"
        )
    edges = EdgeRows(
        NeuronRows(table.name, ids, notes=notes),
        of_row[np.concatenate(rows)],
        np.repeat(of_column, [len(found) for found in rows]),
        np.concatenate(values),
        is_numbered=not table.has_header,
    )
    if not weights:
        try:
            filled = zip(range(first, width), rows, strict=True)
            cells = (table.with_headings([table.headings[at]], [at]).take(i) for at, i in filled)
            return replace(edges, contacts=np.concatenate([column.counts(0) for column in cells]))
        except InputError as error:
            refuse_unless_weights(edges.contacts, weights, error)
    contacts, columns = as_weights(edges.contacts, notes)
    return replace(edges, contacts=contacts, columns=columns, is_weighted=True)


def _headed_as_rows(table: DataTable, notes: list[str]) -> DataTable:
    """The matrix with each heading spelt as its row is, where a program has altered it."""
    across, down = np.array(table.headings[1:], str), table.ids(0).astype(str)
    respelt = respell(across, down, str.casefold)
    if n_respelt := int((respelt != across).sum()):
        notes.append(f"Columns matched to rows despite letter case: {n_respelt:,}.")
    # R calls the columns of a matrix without names V1, V2, ..., and its rows 1, 2, ...
    unnamed = across.tolist() == [f"V{label}" for label in down.tolist()]
    altered = down if unnamed else respell(respelt, down, label_key)
    if n_altered := int((altered != respelt).sum()):
        notes.append(f"Columns matched to rows despite what R changes in headings: {n_altered:,}.")
    return table.with_headings([table.headings[0], *altered.tolist()])
