"""The events of a connectome, and replaying its log of ablations."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Bool, Int64, Shaped

from vessel.connectome.pairs import Adjacency
from vessel.errors import InputError
from vessel.values.ids import Ids, NeuronIds

IdsOrAll: TypeAlias = NeuronIds | None


@dataclass(frozen=True)
class Source:
    """A file or object that a connectome was made from. `layout` says how it was understood."""

    name: str
    sha256: str
    layout: str


@dataclass(frozen=True)
class ConnectomeLoaded:
    """A connectome was read. `sha256` is that of the file, or the one that a saved file carries."""

    source: str
    sha256: str
    n_neurons: int
    n_synapses: int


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
    """The synapse from `pre_ids[i]` to `post_ids[i]` was taken out, for each `i`."""


class SynapseRestored(_SynapsesChanged):
    """The synapse from `pre_ids[i]` to `post_ids[i]` was put back, for each `i`."""


Perturbation = SynapseAblated | SynapseRestored


@dataclass(frozen=True, eq=False)
class EmbeddingRecomputed:
    """These neurons have new activity embeddings."""

    neuron_ids: Shaped[np.ndarray, " neurons"]
    source: str
    version: int


@dataclass(frozen=True)
class RegionFluxSnapshot:
    """The spikes per second of all the neurons of a region, in a window that ended at `t_ms`."""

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
        raise InputError(f"`pre` has {len(starts)} ids and `post` has {len(ends)}")
    candidates = pairs.leaving(np.unique(starts))
    keys = pairs.pre[candidates].astype(np.int64) * len(ids) + pairs.post[candidates]
    wanted = starts.astype(np.int64) * len(ids) + ends
    at = np.searchsorted(keys, wanted)
    if (absent := np.append(keys, -1)[at] != wanted).any():
        one, other = (ids.values[end[absent.argmax()]].item() for end in (starts, ends))
        raise InputError(f"there is no synapse from {one!r} to {other!r}")
    return np.unique(candidates[at])


def replay(ids: Ids, pairs: Adjacency, log: Iterable[Perturbation]) -> Bool[np.ndarray, " pairs"]:
    """Which pairs are present once every event of the log has been applied."""
    present = np.ones(len(pairs), bool)
    for event in log:
        changed = listed_pairs(ids, pairs, event.pre_ids, event.post_ids)
        present[changed] = isinstance(event, SynapseRestored)
    return present
