"""The events of a connectome, and applying its log of ablations."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from vessel.arrays.display import summarised
from vessel.connectome.pairs import Adjacency
from vessel.errors import InputError
from vessel.values.ids import Ids, NeuronIds

IdsOrAll: TypeAlias = NeuronIds | None


@dataclass(frozen=True)
class Source:
    """A file or object that a connectome was made from.

    Attributes:
        name: The file's name, with any sheet or member of an archive.
        sha256: The hash of its content.
        layout: How it was read, such as an edge list or a neuron table.
    """

    name: str
    sha256: str
    layout: str


@dataclass(frozen=True)
class ConnectomeLoaded:
    """The event that a connectome was read.

    Attributes:
        source: The name of the file with the wiring.
        sha256: The hash of that file, or the hash that a saved connectome carries.
        n_neurons: The number of neurons.
        n_synapses: The number of chemically connected pairs.
    """

    source: str
    sha256: str
    n_neurons: int
    n_synapses: int


@summarised
@dataclass(frozen=True, eq=False)
class _SynapsesChanged:
    pre_ids: Shaped[np.ndarray, " pairs"]
    post_ids: Shaped[np.ndarray, " pairs"]
    reason: str = ""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _SynapsesChanged)
            and (type(self), self.reason) == (type(other), other.reason)
            and np.array_equal(self.pre_ids, other.pre_ids)
            and np.array_equal(self.post_ids, other.post_ids)
        )

    def __hash__(self) -> int:
        return hash((type(self), self.reason, len(self.pre_ids)))


class SynapseAblated(_SynapsesChanged):
    """The event that synapses were removed: a lesion.

    Attributes:
        pre_ids: The id of each synapse's presynaptic neuron.
        post_ids: The id of each synapse's postsynaptic neuron.
        reason: The note that was given, or an empty string.
    """


class SynapseRestored(_SynapsesChanged):
    """The event that ablated synapses were put back.

    Attributes:
        pre_ids: The id of each synapse's presynaptic neuron.
        post_ids: The id of each synapse's postsynaptic neuron.
        reason: The note that was given, or an empty string.
    """


Perturbation = SynapseAblated | SynapseRestored


@summarised
@dataclass(frozen=True, eq=False)
class EmbeddingRecomputed:
    """The event that some neurons have new activity embeddings.

    Attributes:
        neuron_ids: The ids of the neurons.
        source: What the embeddings were computed from.
        version: The number of this computation, from 1.
    """

    neuron_ids: Shaped[np.ndarray, " neurons"]
    source: str
    version: int


@dataclass(frozen=True)
class RegionFluxSnapshot:
    """The activity of one brain region in a time window.

    Attributes:
        region: The name of the region.
        total_rate: The spikes per second of all its neurons together.
        t_ms: The end of the window in ms.
    """

    region: str
    total_rate: float
    t_ms: float


def pairs_between(
    ids: Ids, pairs: Adjacency, pre: IdsOrAll, post: IdsOrAll
) -> Int64[np.ndarray, " found"]:
    """The pairs from any of `pre` to any of `post`, where None stands for every neuron."""
    found = np.arange(len(pairs)) if pre is None else pairs.leaving(np.unique(ids.index(pre)))
    if post is None:
        return found
    is_target = np.zeros(len(ids), bool)
    is_target[ids.index(post)] = True
    return found[is_target[pairs.post[found]]]


def listed_pairs(
    ids: Ids, pairs: Adjacency, pre: IdsOrAll, post: IdsOrAll
) -> Int64[np.ndarray, " found"]:
    """The pair from `pre[i]` to `post[i]`, for each `i`. One that doesn't exist is an error."""
    if pre is None or post is None:
        raise InputError("a list of pairs needs both `pre` and `post`")
    starts, ends = ids.index(pre), ids.index(post)
    if len(starts) != len(ends):
        raise InputError(
            f"`pre` has {len(starts)} ids and `post` has {len(ends)}; with paired=True, give one "
            "of each for every synapse"
        )
    candidates = pairs.leaving(np.unique(starts))
    keys = pairs.pre[candidates].astype(np.int64) * len(ids) + pairs.post[candidates]
    wanted = starts.astype(np.int64) * len(ids) + ends
    at = np.searchsorted(keys, wanted)
    if (absent := np.append(keys, -1)[at] != wanted).any():
        one, other = (ids.values[end[absent.argmax()]].item() for end in (starts, ends))
        raise InputError(f"there is no synapse from {one!r} to {other!r}")
    return np.unique(candidates[at])


def present_pairs(
    ids: Ids, pairs: Adjacency, log: Iterable[Perturbation]
) -> Bool[np.ndarray, " pairs"]:
    """Which pairs are present once every event of the log has been applied."""
    present = np.ones(len(pairs), bool)
    for event in log:
        changed = listed_pairs(ids, pairs, event.pre_ids, event.post_ids)
        present[changed] = isinstance(event, SynapseRestored)
    return present
