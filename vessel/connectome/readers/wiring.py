"""Choosing the table that holds the wiring, and the reader for its layout."""

import os
import re
from collections.abc import Sequence
from pathlib import PurePosixPath

from vessel.connectome.assembly import Rows
from vessel.connectome.readers import matrix
from vessel.connectome.readers.edge_list import plain_roles, read_edge_list
from vessel.connectome.readers.headings import (
    EDGE_HEADINGS,
    ColumnNames,
    family,
    find_columns,
    known_headings,
)
from vessel.errors import InputError, unknown
from vessel.tables import Table, column_key, read_table

_LAYOUTS = ("edges", "matrix")
# In order of preference: a total, then the worm's usual sex, then anything that sounds like edges.
_PART_NAMES = (
    r"(^|_)(all_all|total(_connections)?|all_connectivity|summed)(_|$)",
    r"^herm[a-z]*_chem",
    r"(^|_)(connections|connectivity|edges|edge_?list|adjacency|connectome|chemical|matrix)(_|$)",
)
_GAP_NAME = r"(^|_)(gap|gap_?junctions?|electrical)(_|$)"


def read_wiring(
    path: str | os.PathLike[str],
    parts: Sequence[str],
    part: str | None,
    layout: str | None,
    given: ColumnNames,
    extra: Sequence[str],
) -> tuple[Rows, str]:
    """The edges of a file that has these `parts`, and a description of how it was understood."""
    if layout is not None and layout not in _LAYOUTS:
        raise unknown("layout", layout, _LAYOUTS)
    part = part or _choose_part(parts)
    table = read_table(path, known=known_headings(EDGE_HEADINGS, given), part=part)
    roles = find_columns(table, EDGE_HEADINGS, given)
    has_ends = "pre" in roles and "post" in roles

    as_matrix = None
    if layout == "matrix" or not (layout or has_ends or given):
        as_matrix = _find_matrix(table, path, part, is_certain=layout == "matrix")
    if as_matrix is not None:
        if given or extra:
            raise InputError(f"{table.name}: is a matrix, which has no columns to name or keep")
        stem = column_key(PurePosixPath(table.name).name)
        is_gap = bool(re.search(_GAP_NAME, stem)) and "chem" not in stem
        rows, description = matrix.read_matrix(as_matrix, is_gap), "adjacency matrix"
    else:
        roles = roles if has_ends else _plain_roles(table, roles, given)
        rows = read_edge_list(table, roles, extra, may_count_rows="contacts" in given)
        used = ", ".join(f"{role}={table.headings[at]}" for role, at in roles.items())
        description = f"{family(table, roles)} ({used})"
    if len(parts) > 1:
        rows.neurons.notes.insert(
            0, f"Of the {len(parts)} tables in the file, {table.name} is read."
        )
    return rows, description


def _choose_part(parts: Sequence[str]) -> str | None:
    for pattern in _PART_NAMES if len(parts) > 1 else ():
        found = [part for part in parts if re.search(pattern, column_key(PurePosixPath(part).name))]
        if len(found) == 1:
            return found[0]
    return None


def _find_matrix(
    table: Table, path: str | os.PathLike[str], part: str | None, is_certain: bool
) -> Table | None:
    if matrix.has_labels(table) and all(table.headings[1:]):
        return table
    if not is_certain and not table.has_header and matrix.is_square(table):
        return table
    if len(table.columns) > 6 and (cropped := matrix.crop(read_table(path, part=part, raw=True))):
        return cropped
    is_labelled_above = table.has_header and len(table) == len(table.columns) > 5
    return table if is_certain or is_labelled_above else None


def _plain_roles(table: Table, roles: dict[str, int], given: ColumnNames) -> dict[str, int]:
    if table.has_header or len(table.columns) < 2:
        missing = " and ".join(end for end in ("pre", "post") if end not in roles)
        raise InputError(
            f"{table.name}: cannot tell which column is {missing}, among "
            f"{', '.join(map(repr, table.headings[:12]))}; name them with --column pre=NAME "
            '--column post=NAME (in Python, columns={"pre": NAME, "post": NAME})'
        )
    table.notes += ("There is no header, so the first two columns are taken as pre and post.",)
    return {"pre": 0, "post": 1, **roles} if given else plain_roles(table)
