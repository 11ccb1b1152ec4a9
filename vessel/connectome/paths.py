"""Following synapses: what lies downstream or upstream, and what separates two sets of neurons."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Shaped

from vessel.arrays.display import summarised
from vessel.connectome.graph import Connectome
from vessel.connectome.pairs import MAX_CONTACTS, contacts_for_threshold, counted_contacts
from vessel.errors import InputError
from vessel.validation.arguments import whole_number
from vessel.values.ids import NeuronIds


def downstream(
    connectome: Connectome, neurons: NeuronIds, hops: int = 1, *, min_contacts: int = 1
) -> Shaped[np.ndarray, " reached"]:
    """The ids of the postsynaptic partners of some neurons, direct or over several synapses.

    Args:
        connectome: The connectome.
        neurons: The ids of the neurons to start from. They are not part of the result.
        hops: The largest number of chemical synapses in a path. Default: 1.
        min_contacts: Pairs with fewer contacts are not followed, whatever their `weight`.
            Default: 1.

    Example:
        >>> trio = vessel.connectome.from_edges(["A", "B"], ["B", "C"], contacts=[5, 2])
        >>> vessel.connectome.downstream(trio, ["A"], hops=2).tolist()
        ['B', 'C']
    """
    return _reachable(connectome, neurons, hops, min_contacts, forward=True)


def upstream(
    connectome: Connectome, neurons: NeuronIds, hops: int = 1, *, min_contacts: int = 1
) -> Shaped[np.ndarray, " reached"]:
    """The ids of the presynaptic partners of some neurons, direct or over several synapses.

    Args:
        connectome: The connectome.
        neurons: The ids of the neurons to start from. They are not part of the result.
        hops: The largest number of chemical synapses in a path. Default: 1.
        min_contacts: Pairs with fewer contacts are not followed, whatever their `weight`.
            Default: 1.
    """
    return _reachable(connectome, neurons, hops, min_contacts, forward=False)


def _reachable(
    connectome: Connectome, neurons: NeuronIds, hops: int, min_contacts: int, forward: bool
) -> Shaped[np.ndarray, " reached"]:
    pairs = connectome.pairs
    contacts = contacts_for_threshold(pairs, min_contacts)
    pairs_of, far_end = (pairs.leaving, pairs.post) if forward else (pairs.arriving, pairs.pre)
    frontier = start = np.unique(connectome.ids.index(neurons))
    seen = np.zeros(connectome.n_neurons, bool)
    seen[start] = True
    for _ in range(whole_number(hops, "hops")):
        found = pairs_of(frontier)
        ends = far_end[found[contacts[found] >= min_contacts]]
        frontier = np.unique(ends[~seen[ends]])
        if not len(frontier):
            break
        seen[frontier] = True
    seen[start] = False
    return connectome.ids.values[seen]


@summarised
@dataclass(frozen=True, eq=False)
class Cut:
    """A minimum cut: the synapses that separate the sources from the sinks.

    Attributes:
        contacts: The total number of their contacts.
        pre_ids: The id of each synapse's presynaptic neuron.
        post_ids: The id of each synapse's postsynaptic neuron.
        source_side: The ids of the neurons on the sources' side of the cut, the sources included.
    """

    contacts: int
    pre_ids: Shaped[np.ndarray, " pairs"]
    post_ids: Shaped[np.ndarray, " pairs"]
    source_side: Shaped[np.ndarray, " neurons"]


def min_cut(connectome: Connectome, sources: NeuronIds, sinks: NeuronIds) -> Cut:
    """The minimum cut: the fewest chemical contacts whose loss disconnects two sets of neurons.

    Excitatory and inhibitory contacts count alike. A synapse column `weight` is not used.

    Args:
        connectome: The connectome.
        sources: The ids of the neurons at which the paths start.
        sinks: The ids of the neurons at which they end.
    """
    from scipy import sparse
    from scipy.sparse import csgraph

    ids, n = connectome.ids, connectome.n_neurons
    starts, ends = ids.index(sources), ids.index(sinks)
    if not (len(starts) and len(ends)):
        raise InputError("a cut needs at least one source and one sink")
    if len(both := np.intersect1d(starts, ends)):
        raise InputError(
            f"the neuron {ids.values[both[0]].item()!r} is both a source and a sink; remove it "
            "from one of them"
        )

    # Each set becomes one node. Joining it by "infinite" edges would overflow SciPy's int32.
    node = np.arange(n, dtype=np.int32)
    node[starts], node[ends] = starts[0], ends[0]
    pre, post = node[connectome.pre], node[connectome.post]
    contacts = np.where(pre == post, 0, counted_contacts(connectome.pairs).astype(np.int64))
    capacity = sparse.csr_array((contacts, (pre, post)), shape=(n, n))
    capacity.eliminate_zeros()
    # What is left of an edge's capacity can be as much as that of both directions together.
    if capacity.data.max(initial=0) > MAX_CONTACTS // 2:
        raise InputError(f"a cut can handle at most {MAX_CONTACTS // 2:,} contacts on one edge")
    flow = csgraph.maximum_flow(capacity.astype(np.int32), starts[0], ends[0]).flow
    reached = np.zeros(n, bool)
    spare = (capacity - flow) > 0
    reached[csgraph.breadth_first_order(spare, starts[0], return_predecessors=False)] = True

    crosses = reached[pre] & ~reached[post]
    return Cut(
        int(connectome.contacts[crosses].sum(dtype=np.int64)),
        ids.values[connectome.pre[crosses]],
        ids.values[connectome.post[crosses]],
        ids.values[reached[node]],
    )
