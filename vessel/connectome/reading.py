"""Reading a connectome from the files in which it was published."""

import os
import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import PurePosixPath

from vessel.arrays.hashing import file_sha256
from vessel.connectome.assembly import EdgeRows, assemble
from vessel.connectome.container import is_container
from vessel.connectome.events import Source
from vessel.connectome.graph import Connectome
from vessel.connectome.readers import headings, matrix
from vessel.connectome.readers.edge_list import plain_roles, read_edge_list
from vessel.connectome.readers.headings import EDGE_HEADINGS, NEURON_HEADINGS, ColumnNames
from vessel.connectome.readers.neuron_table import read_neuron_table
from vessel.connectome.saving import open_connectome
from vessel.connectome.signs import Signs
from vessel.errors import InputError, unknown
from vessel.tables import DataTable, column_key, list_parts, read_table

Path = str | os.PathLike[str]

_LAYOUTS = ("edges", "matrix")
# In order of preference: a total, then the worm's usual sex, then anything that sounds like edges.
_PART_NAMES = (
    r"(^|_)(all_all|total(_connections)?|all_connectivity|summed)(_|$)",
    r"^herm[a-z]*_chem",
    r"(^|_)(connections|connectivity|edges|edge_?list|adjacency|connectome|chemical|matrix)(_|$)",
)
_GAP_NAME = r"(^|_)(gap|gap_?junctions?|electrical)(_|$)"


def read_connectome(
    edges: Path,
    neurons: Path | Sequence[Path] = (),
    signs: Signs | None = None,
    *,
    part: str | None = None,
    layout: str | None = None,
    columns: ColumnNames | None = None,
    neuron_columns: ColumnNames | None = None,
    synapse_columns: Sequence[str] = (),
    transmitters: str = "neuron",
    keep_unconnected: bool = True,
    verify: bool = False,
) -> Connectome:
    """Read an edge table, an adjacency matrix or a file written by `save_connectome`.

    Args:
        edges: The file with the wiring. Rows of the same pair are summed.
        neurons: Tables of attributes, joined by id. Where they differ, the first is kept.
        signs: "default", "shiu2024", a mapping from transmitter to sign, or a table
            `transmitter,sign`. Without it, the default rule, or the one that was saved.
        part: The file of an archive or the sheet of a workbook, or the start of its name.
        layout: "edges" or "matrix", for a file that could be either.
        columns: The heading or the position of pre, post, contacts, kind, transmitter, sign,
            region, delay or plasticity, where it is not recognised. "" says there is none.
        neuron_columns: The same for the id and the standard attributes of the neuron tables.
        synapse_columns: Further columns to keep. Numbers are averaged over a pair's contacts.
        transmitters: "neuron" gives each synapse the transmitter of its presynaptic neuron.
            "synapse" lets a row's own override it, which the synapse's provenance then says.
        keep_unconnected: Whether to keep neurons that a table lists but no edge does.
        verify: Whether to check a saved connectome against its SHA-256 as well as its CRC-32.
    """
    if not isinstance(edges, str | os.PathLike):
        raise InputError(
            f"edges must be a file, not a {type(edges).__name__}; for data in memory, use "
            "vessel.connectome.from_edges, from_scipy or from_networkx"
        )
    paths = [neurons] if isinstance(neurons, str | os.PathLike) else list(neurons)
    if transmitters not in ("neuron", "synapse"):
        raise unknown("choice of transmitters", transmitters, ("neuron", "synapse"))
    if is_container(edges):
        for_tables = (paths, part, layout, columns, neuron_columns, synapse_columns)
        if any(for_tables) or transmitters != "neuron" or not keep_unconnected:
            raise InputError(f"{edges}: is a saved connectome, so only `signs` can be changed")
        return open_connectome(edges, signs, verify)

    given = neuron_columns or {}
    tables = [
        read_table(path, known=headings.known_headings(NEURON_HEADINGS, given)) for path in paths
    ]
    for role, name in given.items():
        if not any(_applies(name, table) for table in tables):
            raise InputError(f"no neuron table has the column {name!r}, named for {role}")
    described = [
        read_neuron_table(table, {r: name for r, name in given.items() if _applies(name, table)})
        for table in tables
    ]
    extra = [synapse_columns] if isinstance(synapse_columns, str) else synapse_columns
    with ThreadPoolExecutor(1) as pool:
        # Listing the parts refuses a missing or oversized file before anything hashes it.
        parts = list_parts(edges)
        digests = pool.map(file_sha256, [edges, *paths])
        rows, description = _read_wiring(edges, parts, part, layout, columns or {}, extra)
    names = [source.name for source in (rows.neurons, *described)]
    layouts = [description, *["neuron table"] * len(paths)]
    provenance = tuple(map(Source, names, digests, layouts))
    signs = "default" if signs is None else signs
    return assemble(rows, described, provenance, signs, transmitters == "synapse", keep_unconnected)


def _applies(name: str | int | None, table: DataTable) -> bool:
    return not (name and isinstance(name, str)) or name in table


def _read_wiring(
    path: Path,
    parts: Sequence[str],
    part: str | None,
    layout: str | None,
    given: ColumnNames,
    extra: Sequence[str],
) -> tuple[EdgeRows, str]:
    """The edges of a file that has these `parts`, and a description of how it was understood."""
    if layout is not None and layout not in _LAYOUTS:
        raise unknown("layout", layout, _LAYOUTS)
    part = part or _choose_part(parts)
    table = read_table(path, known=headings.known_headings(EDGE_HEADINGS, given), part=part)
    roles = headings.find_columns(table, EDGE_HEADINGS, given)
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
        description = f"{headings.family(table, roles)} ({used})"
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
    table: DataTable, path: Path, part: str | None, is_certain: bool
) -> DataTable | None:
    if matrix.has_labels(table) and all(table.headings[1:]):
        return table
    if not is_certain and not table.has_header and matrix.is_square(table):
        return table
    if len(table.columns) > 6 and (cropped := matrix.crop(read_table(path, part=part, raw=True))):
        return cropped
    is_labelled_above = table.has_header and len(table) == len(table.columns) > 5
    return table if is_certain or is_labelled_above else None


def _plain_roles(table: DataTable, roles: dict[str, int], given: ColumnNames) -> dict[str, int]:
    if table.has_header or len(table.columns) < 2:
        missing = " and ".join(end for end in ("pre", "post") if end not in roles)
        raise InputError(
            f"{table.name}: cannot tell which column is {missing}, among "
            f"{', '.join(map(repr, table.headings[:12]))}; name them with --column pre=NAME "
            '--column post=NAME (in Python, columns={"pre": NAME, "post": NAME})'
        )
    table.notes += ("There is no header, so the first two columns are taken as pre and post.",)
    return {"pre": 0, "post": 1, **roles} if given else plain_roles(table)
