"""Working out which synapses are present from the log of ablations and restorations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool, Int64

from vessel.connectome.events import Perturbation, SynapseRestored
from vessel.connectome.pairs import Pairs
from vessel.errors import InputError
from vessel.values.ids import Ids


def pairs_between(ids: Ids, pairs: Pairs, pre: Any, post: Any) -> Int64[np.ndarray, " found"]:
    """The pairs from any of `pre` to any of `post`, where None stands for every neuron."""
    found = np.arange(len(pairs)) if pre is None else pairs.leaving(np.unique(ids.index(pre)))
    if post is None:
        return found
    is_target = np.zeros(len(ids), bool)
    is_target[ids.index(post)] = True
    return found[is_target[pairs.post[found]]]


def listed_pairs(ids: Ids, pairs: Pairs, pre: Any, post: Any) -> Int64[np.ndarray, " found"]:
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


def replay(ids: Ids, pairs: Pairs, log: Iterable[Perturbation]) -> Bool[np.ndarray, " pairs"]:
    """Which pairs are present once every event of the log has been applied."""
    present = np.ones(len(pairs), bool)
    for event in log:
        changed = listed_pairs(ids, pairs, event.pre_ids, event.post_ids)
        present[changed] = isinstance(event, SynapseRestored)
    return present
