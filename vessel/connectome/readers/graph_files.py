"""Matrix Market, SciPy, NumPy, GraphML and GML files, through the libraries that read them."""

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from vessel.connectome.assembly import EdgeRows, NeuronRows
from vessel.connectome.pairs import MAX_NEURONS
from vessel.connectome.readers.weights import are_counts, as_weights, refuse_unless_weights
from vessel.errors import InputError
from vessel.tables import DataFile, DataTable, limits
from vessel.tables.encoding import to_utf8
from vessel.tables.table import Lines

if TYPE_CHECKING:
    from scipy.sparse import coo_array

MATRIX_FORMATS = ("Matrix Market", "SciPy sparse matrix", "NumPy")
GRAPH_FORMATS = ("GraphML", "GML")


@contextmanager
def _reporting_damage(file: DataFile) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    # These libraries let the errors of their parsers through, and those share no base.
    except Exception as error:
        raise InputError(f"{file.name}: the {file.format} file cannot be read ({error})") from None


def read_numbered_matrix(file: DataFile, weights: bool | None) -> EdgeRows:
    """The entries of a matrix that has no labels. Its neurons have the numbers of its rows."""
    with _reporting_damage(file):
        entries = _load_matrix(file)
    first = int(file.format == "Matrix Market")
    if entries.dtype.kind not in "biuf":
        raise InputError(f"{file.name}: holds values of type {entries.dtype}, not real numbers")
    values = entries.data.astype(np.float64)
    pre, post = entries.row.astype(np.int32), entries.col.astype(np.int32)

    def place(at: int) -> str:
        return f"{file.name}, row {pre[at] + first}, column {post[at] + first}"

    if not (finite := np.isfinite(values)).all():
        raise InputError(f"{place(int(finite.argmin()))}: is not a finite number")
    notes = [f"The matrix has no labels, so its neurons are numbered from {first}."]
    neurons = NeuronRows(file.name, np.arange(entries.shape[0]) + first, notes=notes)
    if not weights:
        if are_counts(values):
            return EdgeRows(neurons, pre, post, values.astype(np.int32), is_numbered=True)
        at = int(np.argmax((values != np.floor(values)) | (values < 0) | (values >= 2**31)))
        refuse_unless_weights(
            values, weights, InputError(f"{place(at)}: {values[at]:g} is not a count")
        )
    contacts, columns = as_weights(values, notes)
    return EdgeRows(
        neurons, pre, post, contacts, columns, place=place, is_numbered=True, is_weighted=True
    )


def _load_matrix(file: DataFile) -> "coo_array":
    import scipy.io
    from scipy import sparse

    data = file.read()
    if file.format == "Matrix Market":
        matrix = scipy.io.mmread(io.BytesIO(_checked_market_text(file.name, data)))
    elif file.format == "NumPy":
        matrix = np.load(io.BytesIO(data), allow_pickle=False)
    else:
        matrix = sparse.load_npz(io.BytesIO(data))
    _require_square(file.name, matrix.shape)
    if hasattr(matrix, "check_format"):
        # The conversion is compiled, and trusts every index.
        matrix.check_format(full_check=True)
    if isinstance(matrix, np.ndarray) and matrix.dtype == np.float16:
        matrix = matrix.astype(np.float32)
    entries = sparse.coo_array(matrix)
    limits.check_shape(file.name, entries.nnz, 3)
    return entries


def _checked_market_text(name: str, data: bytes) -> bytes:
    """A Matrix Market file that SciPy will read whole. It takes "3.5" or "3,5" for 3."""
    import scipy.io

    data = to_utf8(name, data)[0].lstrip() + b"\n"
    n_rows, n_columns, n_entries, form, field, _ = scipy.io.mminfo(io.BytesIO(data))
    _require_square(name, (n_rows, n_columns))
    # SciPy sets memory aside for as many entries as the file claims to have.
    if not 0 <= n_entries <= len(data):
        raise ValueError(f"it is too short for its {n_entries:,} entries")
    banner, _, rest = data.partition(b"\n")
    body = re.sub(rb"\A(\s*%.*\n)*", b"", rest)
    if other := body.translate(None, b"0123456789.eE+- \t\n"):
        line = data.count(b"\n", 0, len(data) - len(body) + body.find(other[:1])) + 1
        raise InputError(f"{name}, line {line}: {chr(other[0])!r} is not part of a number")
    is_filled = np.frombuffer(body, np.uint8) > ord(" ")
    n_numbers = np.count_nonzero(is_filled[:-1] > is_filled[1:])
    if form == "coordinate" and n_numbers != 3 + n_entries * (2 if field == "pattern" else 3):
        raise ValueError(f"its numbers do not make {n_entries:,} {field} entries")
    return re.sub(rb"(?i)(unsigned-)?integer", b"real", banner) + b"\n" + body


def _require_square(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(
            f"{name}: a matrix without labels must be square, not of shape {shape}; save it as a "
            "table with the ids of its rows and columns"
        )
    if shape[0] > MAX_NEURONS:
        raise InputError(f"{name}: has {shape[0]:,} neurons; the limit is {MAX_NEURONS:,}")


def read_graph(file: DataFile) -> tuple[DataTable, DataTable, bool]:
    """The tables of a graph's edges and nodes, which begin with the ids, and if it is directed."""
    try:
        import networkx
    except ImportError:
        raise InputError(
            f"{file.name}: {file.format} is read by NetworkX; run `pip install networkx`"
        ) from None
    data = file.read()
    limits.check_graph_bytes(file.name, len(data))
    with _reporting_damage(file):
        if file.format == "GraphML":
            if b"<!ENTITY" in data.replace(b"\0", b""):
                raise ValueError("it defines XML entities, which can grow without limit")
            if len(re.findall(rb"<graph[\s>]", data)) > 1:
                raise ValueError("it holds several graphs; save the one that you want by itself")
            graph = networkx.read_graphml(io.BytesIO(data), force_multigraph=True)
        else:
            # NetworkX refuses a repeated edge, as published files have, unless this is declared.
            text = re.sub(
                r"(?m)^\s*graph\s*\[",
                "graph [ multigraph 1 ",
                to_utf8(file.name, data)[0].decode(),
                count=1,
            )
            graph = networkx.parse_gml(text, label=None)
            labels = dict(graph.nodes(data="label"))
            if len({*labels.values()} - {None, ""}) == len(labels):
                for _, attributes in graph.nodes(data=True):
                    del attributes["label"]
                graph = networkx.relabel_nodes(graph, labels)
    usual_node, usual_edge = (graph.graph.get(f"{each}_default", {}) for each in ("node", "edge"))
    edges = [((pre, post), usual_edge | more) for pre, post, more in graph.edges(data=True)]
    nodes = [((node,), usual_node | more) for node, more in graph.nodes(data=True)]
    return (
        _table(file.name, "edge", ("source", "target"), edges),
        _table(file.name, "node", ("id",), nodes),
        graph.is_directed(),
    )


def _table(
    name: str,
    unit: str,
    ids: Sequence[str],
    rows: Sequence[tuple[Sequence[object], Mapping[str, object]]],
) -> DataTable:
    keys = list(dict.fromkeys(key for _, more in rows for key in more))
    # An edge's own id is a number that counts nothing.
    keys = [key for key in keys if (unit, key) != ("edge", "id")]
    columns = [[row[at] for row, _ in rows] for at in range(len(ids))]
    columns += [[more.get(key, "") for _, more in rows] for key in keys]
    headings = [*ids, *(f"listed_{key}" if key in ids else str(key) for key in keys)]
    data = [pa.chunked_array([list(map(str, column))], pa.string()) for column in columns]
    return DataTable(name, headings, data, Lines(unit, 1))
