"""A snapshot on disk: the state, the controls and edits, what is scheduled, and the spikes' hash.

Checkpoints within a run are Orbax's. Its two ends hold the same arrays in an `.npz` file, so that
a short run doesn't wait for Orbax to be imported.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from vessel.network.network import Network
from vessel.network.state import initial_state
from vessel.runs.logs import edit_from
from vessel.simulation.changes import Change, Intervention, checked_change
from vessel.simulation.digest import Chain
from vessel.simulation.edits import Edit
from vessel.simulation.simulation import restored
from vessel.simulation.timeline import Snapshot
from vessel.storage.archive import Arrays, described, description, expect, open_archive, reading
from vessel.storage.networks import state_from, state_leaves
from vessel.storage.orbax import read_with_orbax
from vessel.storage.serialization import TreeReader, TreeWriter

_FORMAT, _VERSION = "vessel-checkpoint", 2


def is_initial(network: Network, snapshot: Snapshot) -> bool:
    """Whether the state is the one that the network gives, which then need not be stored."""
    if snapshot.state.step:
        return False
    pairs = zip(*map(jax.tree.leaves, (snapshot.state, initial_state(network))), strict=True)
    return all(np.array_equal(*pair) for pair in pairs)


def network_at(network: Network, snapshot: Snapshot) -> Network:
    """A run's network as it was at a snapshot."""
    is_same = not snapshot.edits and snapshot.words in (None, network.words)
    return network if is_same else restored(network, snapshot)


def _plain(change: Change | Intervention) -> tuple:
    return tuple(tuple(each) if isinstance(each, Edit) else each for each in change)


def checkpoint_arrays(network: Network, snapshot: Snapshot, *, with_state: bool = True) -> Arrays:
    """The content of a checkpoint."""
    encoder, chains = TreeWriter(), snapshot.chains or {}
    parts = {
        "state": state_leaves(snapshot.state, network) if with_state else None,
        "held": [tuple(each) for each in snapshot.held],
        "chains": {name: (link.hex(), tail) for name, (link, tail) in chains.items()},
        "opening": snapshot.opening,
        "scheduled": [(int(step), *_plain(change)) for step, change in snapshot.scheduled],
        "edits": [_plain(each) for each in snapshot.edits],
        "words": snapshot.words and tuple(map(int, snapshot.words)),
    }
    about = {"snapshot": encoder.encode(parts), "models": sorted(encoder.models)}
    return described(_FORMAT, about, encoder.arrays, _VERSION)


def _scheduled(network: Network, now: int, step: int, change: Change) -> tuple[int, Change]:
    kind, name, value, where, adds = change
    expect(type(step) is int and step >= now, "a change is scheduled in the past")
    if kind == "set":
        # It is checked when it is applied, against the network as it is then.
        return step, Change(kind, name, edit_from(value))
    checked_change(network, Intervention(step, kind, name, value))
    fits = where is None or (where.dtype, where.shape) == (bool, value.shape)
    expect(fits and (not adds or kind == "rewards"), "a scheduled change has invalid fields")
    return step, change


def _snapshot(arrays: Arrays, network: Network, step: int, models: Iterable[Any]) -> Snapshot:
    parts = TreeReader(arrays, models).decode(description(arrays, _FORMAT, _VERSION)["snapshot"])
    edits = tuple(
        Intervention(at, kind, name, edit_from(edit))
        for at, kind, name, edit in parts.get("edits", ())
    )
    words = parts.get("words")
    network = network_at(network, Snapshot(parts["state"], edits=edits, words=words))
    state = (
        initial_state(network) if parts["state"] is None else state_from(parts["state"], network)
    )
    expect(state.step == step, "its clock is not at the step that the manifest lists")
    held = tuple(Intervention(*each) for each in parts["held"])
    for intervention in held:
        expect(intervention.kind != "set", "it holds an edit as a control")
        checked_change(network, intervention)
    chains = {}
    for name in network.names:
        link, tail = parts["chains"][name]
        expect(tail.dtype == np.uint64 and tail.ndim == 1, "the hash of its spikes is malformed")
        chains[name] = Chain(bytes.fromhex(link), tail)
    scheduled = [_scheduled(network, step, at, Change(*rest)) for at, *rest in parts["scheduled"]]
    return Snapshot(state, held, chains, bool(parts["opening"]), tuple(scheduled), edits, words)


def read_checkpoint(path: Path, network: Network, step: int, models: Iterable[Any]) -> Snapshot:
    """The snapshot at `step`, checked against the run's first network with the edits so far."""
    if path.is_dir():
        with reading(path):
            return _snapshot(read_with_orbax(path), network, step, models)
    with open_archive(path) as arrays:
        return _snapshot(arrays, network, step, models)
