"""Reading a connectome from the files in which it was published."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from vessel.arrays.hashing import file_sha256
from vessel.connectome.assembly import assemble
from vessel.connectome.container import is_container
from vessel.connectome.events import Source
from vessel.connectome.graph import Connectome
from vessel.connectome.native import open_connectome
from vessel.connectome.readers.headings import NEURON_HEADINGS, ColumnNames, known_headings
from vessel.connectome.readers.neuron_table import read_neuron_table
from vessel.connectome.readers.wiring import read_wiring
from vessel.connectome.signs import Signs
from vessel.errors import InputError, unknown
from vessel.tables import Table, list_parts, read_table

Path = str | os.PathLike[str]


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
    tables = [read_table(path, known=known_headings(NEURON_HEADINGS, given)) for path in paths]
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
        rows, description = read_wiring(edges, parts, part, layout, columns or {}, extra)
    names = [source.name for source in (rows.neurons, *described)]
    layouts = [description, *["neuron table"] * len(paths)]
    provenance = tuple(map(Source, names, digests, layouts))
    return assemble(
        rows,
        described,
        provenance,
        "default" if signs is None else signs,
        per_synapse=transmitters == "synapse",
        keep_unconnected=keep_unconnected,
    )


def _applies(name: str | int | None, table: Table) -> bool:
    return not (name and isinstance(name, str)) or name in table
