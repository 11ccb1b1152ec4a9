"""Deciding whether the wiring is a list of edges or a matrix, its direction, and its kind."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from vessel.connectome.assembly import EdgeRows
from vessel.connectome.readers import graph_files, headings, matrix
from vessel.connectome.readers.captions import Caption, names_an_end, presynaptic_axis
from vessel.connectome.readers.edge_list import plain_roles, read_edge_list
from vessel.connectome.readers.headings import EDGE_HEADINGS
from vessel.connectome.readers.options import EdgeOptions
from vessel.connectome.readers.parts import select_edges
from vessel.errors import InputError
from vessel.tables import DataFile, DataTable, column_key, open_file

_GAP_NAME = r"(^|_)(gap|gap_?(junctions?|jns?)|gj|ej|elec|electric|electrical)(_|$)"
_CHEMICAL_NAME = r"chem|(^|_)(no|non|not|without|excl[a-z]*)_(gap|gj|ej|elec)"
_HEADER_OPTIONS = (
    "use --header if it holds headings, or --no-header if it is an edge (in Python, header=True "
    "or False)"
)


@dataclass
class EdgeFile:
    """The edges of a file, how it was understood, and its table of nodes if it has one."""

    rows: EdgeRows
    description: str
    nodes: DataTable | None = None


def read_wiring(path: str | os.PathLike[str], options: EdgeOptions) -> EdgeFile:
    """The edges of a file of any format and layout."""
    known = headings.known_headings(EDGE_HEADINGS, options.columns)
    with open_file(path) as outer:
        file, n_parts = select_edges(outer, options.part, known), len(outer.parts)
        names = file.names
        if file.format in (*graph_files.MATRIX_FORMATS, *graph_files.GRAPH_FORMATS):
            is_graph = file.format in graph_files.GRAPH_FORMATS
            if options.header is not None or options.layout == ("matrix" if is_graph else "edges"):
                raise InputError(f"{file.name}: a {file.format} file has its own header and layout")
            wiring = (_from_graph if is_graph else _from_numbered_matrix)(file, options)
            table = None
        else:
            table = _with_header_settled(file, known, options)
            found = _find_matrix(file, table, options)
    # The text of a large file is let go before its columns are converted.
    del file, outer
    if table is not None:
        wiring = (
            _from_matrix(*found, names, options) if found else _from_list(table, names, options)
        )
    if n_parts > 1:
        neurons = wiring.rows.neurons
        neurons.notes.insert(0, f"Of the {n_parts} tables in the file, {neurons.name} is read.")
    return wiring


def _with_header_settled(file: DataFile, known: set[str], options: EdgeOptions) -> DataTable:
    """The table, unless it is unclear whether its first row is a header, and that matters."""
    table = file.table(known, options.header)
    if options.header is not None or not len(table):
        return table
    if table.header_is_guess and not headings.are_default(table):
        if any(map(headings.is_position, options.columns.values())):
            first = ", ".join(table.headings)
            raise InputError(f"{table.name}: the first row is {first!r}; {_HEADER_OPTIONS}")
    elif not table.has_header and table.row(0) == [str(n) for n in range(len(table.columns))]:
        # pandas heads columns without names 0, 1, 2, which is also an edge with two contacts.
        width, below = len(table.columns), table.take(np.arange(1, min(len(table), 200)))
        ends = [below.sample(at) for at in range(min(width, 2))]
        is_named = any(cells and not any(c[0].isdigit() for c in cells) for cells in ends)
        if is_named or (width > matrix.SMALL and len(table) == width + 1):
            return file.table(known, header=True)
        if width <= matrix.SMALL and len(below):
            if not any(cell in map(str, range(width + 1)) for cells in ends for cell in cells):
                raise InputError(
                    f"{table.name}: the first row, 0, 1, ..., may be how pandas numbers columns; "
                    + _HEADER_OPTIONS
                )
            table.notes += ("The first row, 0, 1, ..., is read as data; if not, use --header.",)
    return table


def _find_matrix(
    file: DataFile, table: DataTable, options: EdgeOptions
) -> tuple[DataTable, list[Caption]] | None:
    """The matrix in a table and the captions around it, or None for a list of edges."""
    is_certain = options.layout == "matrix"
    if not is_certain and (options.layout or options.columns):
        return None
    roles = {} if is_certain else headings.find_columns(table, EDGE_HEADINGS, {})
    has_margins = table.n_header_rows > 1 or not all(table.headings[1:])
    if "pre" in roles and "post" in roles:
        may_be_captions = table.is_text and has_margins and "contacts" not in roles
        return matrix.crop(file, False) if may_be_captions else None
    if not table.is_text and any(not last or names_an_end(last) for last in table.headings[-1:]):
        # pandas stores the index after the columns.
        order = [-1, *range(len(table.columns) - 1)]
        table = table.with_headings([table.headings[at] for at in order], order)
        has_margins = False
    as_it_is = table, matrix.captions_of(table)
    if headings.are_default(table):
        return as_it_is if is_certain or _is_bare_matrix(table) else None
    if not has_margins and matrix.has_labels(table):
        return as_it_is
    if not table.has_header and not is_certain and _is_bare_matrix(table):
        return as_it_is
    # A long and narrow table is no matrix, and is not worth parsing twice.
    may_have_captions = is_certain or len(table) <= 1000 or len(table.columns) > matrix.SMALL + 1
    is_bare = not table.has_header and not table.above and matrix.holds_numbers(table, 0)
    may_have_captions &= table.is_text and not is_bare
    if may_have_captions and (cropped := matrix.crop(file, is_certain)):
        return cropped
    is_labelled_above = table.has_header and len(table) == len(table.columns) > matrix.SMALL
    return as_it_is if is_certain or is_labelled_above else None


def _is_bare_matrix(table: DataTable) -> bool:
    """Whether a table without headings, or with those that pandas and R make up, is a matrix."""
    first = int(not table.headings[0])
    size = len(table.columns) - first
    if size < 2 or not (size == len(table) or (first and size > matrix.SMALL)):
        return False
    if not matrix.holds_numbers(table, first):
        return False
    if size > matrix.SMALL:
        return True
    cells = np.nan_to_num([table.numbers(first + at, allow_blank=True) for at in range(size)])
    has_autapses = np.diagonal(cells).any()
    if first and (size > 3 or not has_autapses or not cells[-1].all()):
        return True
    if not first and has_autapses:
        return False
    raise InputError(
        f"{table.name}: {size} rows of {size} numbers could be a matrix or an edge list; "
        'add a header, or say which with --layout (in Python, layout="matrix" or "edges")'
    )


def _is_gap(names: Sequence[str], options: EdgeOptions) -> tuple[bool, str]:
    """Whether every edge is a gap junction, and the words for what the edges are."""
    if options.gap_junctions is not None:
        return (
            options.gap_junctions,
            "gap junctions" if options.gap_junctions else "chemical contacts",
        )
    for name in names:
        key = column_key(PurePath(name).name)
        if re.search(_CHEMICAL_NAME, key):
            break
        if re.search(_GAP_NAME, key):
            return True, "gap junctions, as its name says (otherwise use --chemical)"
    return False, "chemical contacts"


def _from_matrix(
    table: DataTable, captions: list[Caption], names: Sequence[str], options: EdgeOptions
) -> EdgeFile:
    options.require_no_columns(table.name)
    first = int(matrix.has_row_labels(table))
    if first:
        table, more = matrix.only_neurons(table)
        captions = captions + more
    rows = matrix.read_matrix(table, first, options.weights, _is_gap(names, options)[0])
    return EdgeFile(_oriented(rows, captions, names, options), "adjacency matrix")


def _from_numbered_matrix(file: DataFile, options: EdgeOptions) -> EdgeFile:
    options.require_no_columns(file.name)
    rows = graph_files.read_numbered_matrix(file, options.weights)
    return EdgeFile(_oriented(rows, [], file.names, options), f"adjacency matrix ({file.format})")


def _oriented(
    rows: EdgeRows, captions: list[Caption], names: Sequence[str], options: EdgeOptions
) -> EdgeRows:
    """The cells of a matrix as synapses in the right direction, or as gap junctions."""
    is_gap, kind = _is_gap(names, options)
    notes = rows.neurons.notes
    if is_gap:
        notes.append(f"The matrix is read as {kind}.")
        return replace(rows, is_gap=np.True_)
    transpose, why = options.transpose, ""
    if transpose is None:
        said = presynaptic_axis(rows.neurons.name, captions)
        transpose = said is not None and said[0] == "columns"
        why = f", as the caption {said[1]!r} says" if said else "; --transpose reverses that"
    pre, post = ("column", "row") if transpose else ("row", "column")
    notes.append(
        f"The matrix is read as {kind}, from the neuron of a {pre} to that of a {post}{why}."
    )
    if options.gap_junctions is None and _is_symmetric(rows):
        notes.append("The matrix is symmetric. If it holds gap junctions, use --gap-junctions.")
    return replace(rows, pre=rows.post, post=rows.pre) if transpose else rows


def _is_symmetric(rows: EdgeRows) -> bool:
    size = len(rows.neurons.ids)
    sent, received = (np.bincount(end, rows.contacts, size) for end in (rows.pre, rows.post))
    if np.array_equal(rows.pre, rows.post) or not np.array_equal(sent, received):
        return False
    one, other = np.lexsort((rows.post, rows.pre)), np.lexsort((rows.pre, rows.post))
    values = np.asarray(rows.columns.get("weight", rows.contacts))
    return np.array_equal(rows.post[one], rows.pre[other]) and np.array_equal(
        values[one], values[other]
    )


def _from_list(table: DataTable, names: Sequence[str], options: EdgeOptions) -> EdgeFile:
    if headings.are_default(table):
        table = replace(table, has_header=False)
    roles = headings.find_columns(table, EDGE_HEADINGS, options.columns)
    if not table.has_header and len(table.columns) > 1:
        roles = plain_roles(table, roles, options)
    if missing := " and ".join(end for end in ("pre", "post") if end not in roles):
        raise InputError(
            f"{table.name}: cannot tell which column is {missing}, among "
            f"{', '.join(map(repr, table.headings[:12]))}; name them with --column pre=NAME "
            '--column post=NAME (in Python, columns={"pre": NAME, "post": NAME})'
            + _other_remedy(table)
        )
    if options.transpose:
        roles["pre"], roles["post"] = roles["post"], roles["pre"]
    rows = read_edge_list(table, roles, options)
    if "kind" in roles:
        if options.gap_junctions is not None:
            raise InputError(
                f"{table.name}: the column {table.headings[roles['kind']]!r} gives each row's "
                "kind; to make them "
                'all the same, add --column kind= (in Python, columns={"kind": ""})'
            )
    elif "kind" not in options.columns or options.gap_junctions:
        # A table may count chemical synapses in one column and gap junctions in another.
        of_counts = [table.headings[roles["contacts"]]] if "contacts" in roles else []
        is_gap, kind = _is_gap([*of_counts, *names], options)
        if is_gap:
            rows.is_gap = np.True_
            rows.neurons.notes.append(f"The table is read as {kind}.")
    used = ", ".join(f"{role}={table.headings[at]}" for role, at in roles.items())
    return EdgeFile(rows, f"{headings.family(table, roles)} ({used})")


def _other_remedy(table: DataTable) -> str:
    if table.header_is_guess:
        return ", or use --no-header (header=False) if the first row is an edge"
    if len(table.columns) > 1 and matrix.holds_numbers(table, len(table.columns) - 1):
        return ', or use --layout matrix (layout="matrix") if the headings are neurons'
    return ""


def _from_graph(file: DataFile, options: EdgeOptions) -> EdgeFile:
    edges, nodes, is_directed = graph_files.read_graph(file)
    columns = {"pre": 0, "post": 1, **options.columns}
    rows = _from_list(edges, file.names, replace(options, columns=columns)).rows
    if not is_directed and not np.all(rows.is_gap):
        if options.gap_junctions is None:
            raise InputError(
                f"{file.name}: the graph is undirected; use --gap-junctions if its edges are gap "
                "junctions, or --chemical for a synapse in each direction (in Python, "
                "gap_junctions=True or False)"
            )
        back = np.flatnonzero(rows.pre != rows.post)
        both, place = np.append(np.arange(len(rows.pre)), back), rows.place
        rows.pre, rows.post = (
            np.append(rows.pre, rows.post[back]),
            np.append(rows.post, rows.pre[back]),
        )
        rows.contacts, rows.place = rows.contacts[both], lambda row: place(int(both[row]))
        rows.columns = {name: column[both] for name, column in rows.columns.items()}
        rows.neurons.notes.append("Each undirected edge is a synapse in both directions.")
    return EdgeFile(rows, file.format, nodes)
