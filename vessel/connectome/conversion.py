"""Connectomes from and to arrays, SciPy matrices and NetworkX graphs."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Int64
from numpy.typing import ArrayLike

from vessel.arrays.hashing import arrays_sha256
from vessel.connectome.assembly import EdgeRows, NeuronRows, assemble, unite_ids
from vessel.connectome.attributes import is_known
from vessel.connectome.events import Source
from vessel.connectome.graph import Connectome
from vessel.connectome.pairs import MAX_CONTACTS, Adjacency, counted_contacts
from vessel.connectome.signs import Signs
from vessel.connectome.synapse_columns import standard_column
from vessel.errors import InputError, warn
from vessel.values.ids import Ids, NeuronIds, as_ids, require_aligned

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def from_edges(
    pre: NeuronIds,
    post: NeuronIds,
    contacts: ArrayLike = 1,
    *,
    neurons: Mapping[str, Any] | None = None,
    synapse_columns: Mapping[str, Any] | None = None,
    is_gap_junction: ArrayLike = False,
    signs: Signs = "default",
) -> Connectome:
    """A connectome from an edge list in memory. The contacts of repeated pairs are summed.

    Args:
        pre: The id of each edge's presynaptic neuron.
        post: The id of each edge's postsynaptic neuron.
        contacts: The number of synaptic contacts: one whole number, or one for each edge.
            Default: 1.
        neurons: A neuron table, as a mapping from `"id"` and any attributes to one value for each
            neuron. Default: none.
        synapse_columns: A mapping from names such as `"delay"` (in ms) to one value for each edge.
            Gap junctions do not keep theirs. Default: none.
        is_gap_junction: Whether the edges are gap junctions: one flag, or one for each edge.
            Default: False.
        signs: Which transmitters inhibit: `"default"` (GABA), `"shiu2024"` (GABA and glutamate), a
            mapping from transmitter to 1, -1 or 0, or the path of a table `transmitter,sign`.
            Default: `"default"`.

    Example:
        >>> neurons = {"id": ["A", "B"], "transmitter": ["acetylcholine", "GABA"]}
        >>> vessel.connectome.from_edges(["A", "B"], ["B", "A"], [5, 2], neurons=neurons).sign
        array([ 1, -1], dtype=int8)
    """
    require_aligned(pre=pre, post=post, contacts=contacts, is_gap_junction=is_gap_junction)
    starts, ends = as_ids(pre), as_ids(post)
    if len(starts) != len(ends):
        raise InputError(
            f"`pre` has {len(starts)} ids and `post` has {len(ends)}; give one of each for every "
            "edge"
        )
    counts = _counts(_per_edge("contacts", contacts, len(starts)))
    is_gap = _flags(_per_edge("is_gap_junction", is_gap_junction, len(starts)))
    ids, (of_pre, of_post) = unite_ids([starts, ends])
    columns = {
        name: standard_column(name, values, len(starts))
        for name, values in (synapse_columns or {}).items()
    }
    tables = []
    if neurons is not None:
        if "id" not in neurons:
            raise InputError('`neurons` needs an "id" entry')
        attributes = {name: np.asarray(neurons[name]) for name in neurons if name != "id"}
        tables = [NeuronRows("neurons", Ids(neurons["id"]).values, attributes)]
        for name, values in attributes.items():
            if values.shape[:1] != tables[0].ids.shape:
                raise InputError(f"{name!r} needs one value for each of the neurons' ids")
    rows = EdgeRows(NeuronRows("arrays", ids), of_pre, of_post, counts, columns, is_gap)
    sha256 = arrays_sha256({"pre": starts, "post": ends, "contacts": counts, "gap": is_gap})
    source = Source("arrays", sha256, "edge list")
    return assemble(rows, tables, (source,), signs, per_synapse=True)


def _per_edge(name: str, values: ArrayLike, n_edges: int) -> np.ndarray:
    if np.shape(values) not in ((), (n_edges,)):
        raise InputError(f"`{name}` has the shape {np.shape(values)} for {n_edges} edges")
    return np.broadcast_to(values, n_edges)


def _flags(values: np.ndarray) -> Bool[np.ndarray, " edges"]:
    # NumPy takes NaN and any text, even "False", for true.
    for value in [] if values.dtype.kind in "biu" else values.tolist():
        if not isinstance(value, Real | np.bool_) or math.isnan(value):
            raise InputError(
                f"`is_gap_junction` must be True or False, not {value!r:.60}; for a column of "
                'words, give a comparison such as kinds == "electrical"'
            )
    return values.astype(bool)


def _counts(values: np.ndarray) -> Int64[np.ndarray, " edges"]:
    if values.dtype.kind not in "biuf":
        raise InputError("contacts must be numbers")
    is_count = (values >= 0) & (values <= MAX_CONTACTS)
    if values.dtype.kind == "f":
        is_count &= values == np.floor(values)
    if not is_count.all():
        edge = int(is_count.argmin())
        raise InputError(
            f"edge {edge}: contacts must be a whole number from 0 to {MAX_CONTACTS:,}, "
            f"not {values[edge].item()!r}"
        )
    return values.astype(np.int64)


def to_scipy(connectome: Connectome, *, signed: bool = False) -> "csr_array":
    """The adjacency matrix of the chemical synapses, as a SciPy sparse array.

    `matrix[i, j]` is the number of contacts from `ids[i]` to `ids[j]`. A synapse column `weight` is
    not used.

    Args:
        connectome: The connectome.
        signed: Whether to multiply each entry by its sign, so that inhibition is negative.
            Default: False.
    """
    from scipy import sparse

    pairs = connectome.pairs
    contacts = counted_contacts(pairs) * (connectome.sign if signed else 1)
    # SciPy would widen the column indices to match 64-bit offsets.
    offsets = pairs.offsets.astype(np.int32 if len(pairs) < 2**31 else np.int64)
    matrix = sparse.csr_array((contacts, pairs.post.copy(), offsets), (pairs.n_neurons,) * 2)
    matrix.eliminate_zeros()
    return matrix


def from_scipy(
    matrix: Any, ids: NeuronIds | None = None, *, signed: bool = False, signs: Signs = "default"
) -> Connectome:
    """A connectome from an adjacency matrix, sparse or dense.

    Args:
        matrix: A square matrix, in which `[i, j]` is the number of contacts from neuron `i` to `j`.
        ids: The id of the neuron of each row. Default: 0, 1, 2, …
        signed: Whether negative entries are allowed, and mean inhibitory synapses. Default: False.
        signs: Which transmitters inhibit: `"default"` (GABA), `"shiu2024"` (GABA and glutamate), a
            mapping from transmitter to 1, -1 or 0, or the path of a table `transmitter,sign`.
            Default: `"default"`.
    """
    from scipy import sparse

    if len(np.shape(matrix)) != 2 or np.shape(matrix)[0] != np.shape(matrix)[1]:
        raise InputError(f"an adjacency matrix must be square, not of shape {np.shape(matrix)}")
    entries = sparse.coo_array(matrix)
    if signed:
        entries = entries.tocsr().tocoo()
    names = np.arange(entries.shape[0]) if ids is None else as_ids(getattr(ids, "values", ids))
    if len(names) != entries.shape[0]:
        raise InputError(
            f"there are {len(names)} ids for a matrix of {entries.shape[0]} rows; give one id for "
            "each row"
        )
    return from_edges(
        names[entries.row],
        names[entries.col],
        np.abs(entries.data) if signed else entries.data,
        neurons={"id": names},
        synapse_columns={"sign": np.where(entries.data < 0, -1, 1)} if signed else None,
        signs=signs,
    )


def to_networkx(connectome: Connectome) -> Any:
    """A `networkx.DiGraph` with the neurons' attributes, and `weight` as the number of contacts.

    Gap junctions have no direction, so they are in `graph.graph["gap_junctions"]`, as triples
    of two ids and a count. A synapse column `weight` becomes `listed_weight`, which
    `from_networkx` turns back.

    Args:
        connectome: The connectome.
    """
    try:
        import networkx
    except ImportError:
        raise InputError("NetworkX is not installed; run `pip install networkx`") from None

    if connectome.gap_junctions.columns:
        warn(
            "the graph has the gap junctions without their weights; take those from "
            'connectome.gap_junctions.columns["weight"]'
        )
    ids = connectome.ids.values
    graph = networkx.DiGraph(gap_junctions=_triples(ids, connectome.gap_junctions))
    graph.add_nodes_from(ids.tolist())
    for name, column in connectome.attributes.items():
        known = is_known(name, column)
        values = dict(zip(ids[known].tolist(), column[known].tolist(), strict=True))
        networkx.set_node_attributes(graph, values, name)
    triples = _triples(ids, connectome.pairs)
    graph.add_weighted_edges_from(triples)
    for name in dict.fromkeys(("sign", *connectome.pairs.columns)):
        column = connectome.synapse_column(name)
        for (pre, post, _), value in zip(triples, column.tolist(), strict=True):
            graph[pre][post]["listed_weight" if name == "weight" else name] = value
    return graph


def _triples(ids: np.ndarray, pairs: Adjacency) -> list[tuple[Any, Any, int]]:
    columns = (ids[pairs.pre], ids[pairs.post], pairs.contacts)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def from_networkx(graph: Any, *, contacts: str = "weight", signs: Signs = "default") -> Connectome:
    """A connectome from a directed NetworkX graph, with its node and edge attributes.

    Args:
        graph: A `networkx.DiGraph`, whose nodes are the ids.
        contacts: The edge attribute with the number of contacts. If no edge has `"weight"`, each
            edge is one contact. Default: `"weight"`.
        signs: Which transmitters inhibit: `"default"` (GABA), `"shiu2024"` (GABA and glutamate), a
            mapping from transmitter to 1, -1 or 0, or the path of a table `transmitter,sign`.
            Default: `"default"`.
    """
    if not graph.is_directed():
        raise InputError("the graph is undirected; use `graph.to_directed()` to mean both ways")
    edges = list(graph.edges(data=True))
    gaps = list(graph.graph.get("gap_junctions", ()))
    columns = {}
    for name in dict.fromkeys(name for _, _, data in edges for name in data):
        if lacking := [edge[:2] for edge in edges if name not in edge[2]]:
            raise InputError(
                f"the edge {lacking[0]!r} has no {name!r}, though others do; give it to every edge "
                "or to none"
            )
        columns[name] = [data[name] for _, _, data in edges]
    if edges and contacts not in columns and contacts != "weight":
        raise InputError(
            f"no edge has the attribute {contacts!r}; name the one that counts contacts in "
            "`contacts`"
        )
    counts = columns.pop(contacts, [1] * len(edges))
    if "listed_weight" in columns and "weight" not in columns:
        columns["weight"] = columns.pop("listed_weight")

    neurons: dict[str, Any] = {"id": list(graph.nodes)}
    for name in dict.fromkeys(name for _, data in graph.nodes(data=True) for name in data):
        values = [value for _, value in graph.nodes(data=name)]
        example = next((value for value in values if value is not None), "")
        blank = "" if isinstance(example, str) else np.full(np.shape(example), np.nan)
        neurons["listed_id" if name == "id" else name] = [blank if v is None else v for v in values]
    connectome = from_edges(
        [edge[0] for edge in edges + gaps],
        [edge[1] for edge in edges + gaps],
        np.array(counts + [gap[2] for gap in gaps]),
        neurons=neurons,
        # The columns of a gap junction's row are never read, so any valid value fills them.
        synapse_columns={name: values + values[:1] * len(gaps) for name, values in columns.items()},
        is_gap_junction=np.arange(len(edges) + len(gaps)) >= len(edges),
        signs=signs,
    )
    by_rule = connectome.with_signs(signs)
    return by_rule if np.array_equal(by_rule.sign, connectome.sign) else connectome
