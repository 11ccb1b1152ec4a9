"""Reading a connectome from the files in which it was published."""

import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from vessel.arrays.hashing import file_sha256
from vessel.connectome.assembly import EdgeRows, NeuronRows, assemble
from vessel.connectome.container import is_container
from vessel.connectome.events import Source
from vessel.connectome.graph import Connectome
from vessel.connectome.readers import headings
from vessel.connectome.readers.headings import NEURON_HEADINGS, ColumnNames
from vessel.connectome.readers.layouts import read_wiring
from vessel.connectome.readers.neuron_table import read_neuron_table
from vessel.connectome.readers.options import EdgeOptions, RowFilter
from vessel.connectome.readers.parts import select_neurons
from vessel.connectome.saving import open_connectome
from vessel.connectome.signs import Signs
from vessel.errors import InputError, unknown
from vessel.tables import DataTable, open_file
from vessel.tables.reader import require_file
from vessel.values.ids import Ids

FilePath = str | os.PathLike[str]


def read_connectome(
    edges: FilePath,
    neurons: FilePath | Sequence[FilePath] = (),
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
    neuron_part: str | Sequence[str] = (),
    where: RowFilter | None = None,
    header: bool | None = None,
    transpose: bool | None = None,
    gap_junctions: bool | None = None,
    weights: bool | None = None,
) -> Connectome:
    """Read an edge table, an adjacency matrix, a graph file or a saved connectome.

    An option that is None, as most are by default, is decided from the file. Where the file
    leaves doubt, an error names the option. The result's `notes` say what was assumed.

    Args:
        edges: The file with the wiring. Rows of the same pair are summed.
        neurons: Tables of attributes, joined by id. Where they differ, the first is kept.
            Default: none.
        signs: "default", "shiu2024", a mapping from transmitter to sign, or a table
            `transmitter,sign`. Without it, the default rule, or the one that was saved.
        part: The file of an archive or the sheet of a workbook, or the start of its name.
        layout: "edges" or "matrix", for a file that could be either.
        columns: The heading or the position of pre, post, contacts, kind, transmitter, sign,
            region, delay or plasticity, where it is not recognised. "" says there is none. An
            integer counts from 0, and a number in a string from 1.
        neuron_columns: The same for the id, sign and standard attributes of the neuron tables.
        synapse_columns: Further columns to keep. Numbers are averaged over a pair's contacts.
            Default: none.
        transmitters: "neuron" gives each synapse the transmitter of its presynaptic neuron.
            "synapse" lets a row's own override it, which the synapse's provenance then says.
            Default: `"neuron"`.
        keep_unconnected: Whether to keep neurons that a table lists but no edge does.
            Default: True.
        verify: Whether to check a saved connectome against its SHA-256 as well as its CRC-32.
            Default: False.
        neuron_part: As `part`, for each archive or workbook in `neurons`, or several parts of one.
            Without `neurons`, they are parts of `edges`. Default: none.
        where: The value, or the list of values, that a row must have in each of these columns.
            Default: all rows.
        header: Whether the first row of the edges holds headings.
        transpose: Whether a matrix has the presynaptic neurons in its columns. By default its
            captions decide, and without any they are in its rows. Reverses a list of edges.
        gap_junctions: Whether every edge is a gap junction, or every one a chemical synapse. By
            default a column of kinds decides, and without one the name of the file.
        weights: Whether the values are weights, not counts. Each is then one contact, with its size
            in the synapse column `weight`. By default they are if most are fractional.

    Returns:
        The connectome.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("edges.csv").write_text("pre,post,synapses\\nA,B,5\\nB,C,2\\n")
        >>> vessel.read_connectome("edges.csv")
        Connectome(3 neurons, 2 pairs, 7 contacts, 0 gap junctions)
    """
    if not isinstance(edges, str | os.PathLike):
        raise InputError(
            f"edges must be a file, not a {type(edges).__name__}; for data in memory, use "
            "vessel.connectome.from_edges, from_scipy or from_networkx"
        )
    paths = [neurons] if isinstance(neurons, str | os.PathLike) else list(neurons)
    parts = [neuron_part] if isinstance(neuron_part, str) else list(neuron_part)
    extra = (synapse_columns,) if isinstance(synapse_columns, str) else tuple(synapse_columns)
    flags = (header, transpose, gap_junctions, weights)
    options = EdgeOptions(part or None, layout, columns or {}, extra, where or {}, *flags)
    if transmitters not in ("neuron", "synapse"):
        raise unknown("choice of transmitters", transmitters, ("neuron", "synapse"))
    if is_container(edges):
        for_tables = (paths, parts, neuron_columns, options != EdgeOptions())
        if any(for_tables) or transmitters != "neuron" or not keep_unconnected:
            raise InputError(
                f"{edges}: is a saved connectome, so only `signs` can be changed; leave out the "
                "other options, or read the original files"
            )
        return open_connectome(edges, signs, verify)

    paths = paths or ([edges] if parts else [])
    for path in (*paths, edges):
        require_file(path)
    with ThreadPoolExecutor(1) as pool:
        digests = {path: pool.submit(file_sha256, path) for path in dict.fromkeys((edges, *paths))}
        wiring = read_wiring(edges, options)
        rows, given = wiring.rows, neuron_columns or {}
        found = list(_open_neuron_tables(paths, parts, given, rows))
    tables = [table for _, table in found]
    described = _read_neuron_tables(tables, wiring.nodes, given, rows)
    provenance = (
        Source(rows.neurons.name, digests[edges].result(), wiring.description),
        *(Source(table.name, digests[path].result(), "neuron table") for path, table in found),
    )
    signs = "default" if signs is None else signs
    return assemble(rows, described, provenance, signs, transmitters == "synapse", keep_unconnected)


def _open_neuron_tables(
    paths: Sequence[FilePath], parts: Sequence[str], given: ColumnNames, edges: EdgeRows
) -> Iterator[tuple[FilePath, DataTable]]:
    """Each table with its file. An archive or a workbook takes the next of `parts`.

    The last of them takes all that are left.
    """
    known, left = headings.known_headings(NEURON_HEADINGS, given), list(parts)
    with ExitStack() as stack:
        files = [stack.enter_context(open_file(path)) for path in paths]
        with_parts = [file for file in files if len(file.all_parts) > 1]
        with_parts = with_parts or [file for file in files if file.parts]
        if left and not with_parts:
            raise InputError(f"no neuron table is an archive or a workbook with a part {left[0]!r}")
        for path, file in zip(paths, files, strict=True):
            n_taken = len(left) if with_parts[-1:] == [file] else int(file in with_parts)
            taken, left = left[:n_taken], left[n_taken:]
            for part in taken or [""]:
                chosen = select_neurons(file, part or None, known)
                table = chosen.table(known)
                if table.header_is_guess and "" not in table.headings:
                    if (Ids(edges.neurons.ids).find(list(table.headings)) >= 0).any():
                        table = chosen.table(known, header=False)
                    elif any(map(headings.is_position, given.values())):
                        table.notes += (f"{table.name}: the first row is taken for a header.",)
                yield path, table


def _read_neuron_tables(
    tables: Sequence[DataTable], nodes: DataTable | None, given: ColumnNames, edges: EdgeRows
) -> list[NeuronRows]:
    """The neuron tables and then a graph's nodes, each read with the names that apply to it."""
    tables = [*tables, *([nodes] if nodes else [])]
    has_headerless = not all(table.has_header for table in tables)

    def applies(role: str, table: DataTable) -> bool:
        name = given[role]
        if table is nodes and role == "id":
            return False
        if not name or not isinstance(name, str):
            return True
        return name in table or (headings.is_position(name) and not has_headerless)

    for role, name in given.items():
        if not any(applies(role, table) for table in tables):
            raise InputError(f"no neuron table has the column {name!r}, named for {role}")
    described = []
    for table in tables:
        names = {role: name for role, name in given.items() if applies(role, table)}
        described.append(
            read_neuron_table(table, names | {"id": 0} if table is nodes else names, edges)
        )
    return described
