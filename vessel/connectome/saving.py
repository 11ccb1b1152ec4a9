"""Vessel's own connectome file, which opens without parsing or sorting."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np

from vessel.connectome.container import open_container, write_container
from vessel.connectome.events import (
    ConnectomeLoaded,
    Perturbation,
    Source,
    SynapseAblated,
    SynapseRestored,
)
from vessel.connectome.graph import Connectome
from vessel.connectome.pairs import Adjacency, Column, Labels
from vessel.connectome.signs import SignRule, Signs, sign_rule
from vessel.errors import InputError
from vessel.values.ids import Ids

_KIND, _VERSION = "connectome", 1
_EVENTS = {kind.__name__: kind for kind in (SynapseAblated, SynapseRestored)}


def save_connectome(connectome: Connectome, path: str | os.PathLike[str]) -> None:
    """Save a connectome with its provenance and log, in a file that `read_connectome` opens fast.

    Args:
        connectome: The connectome.
        path: The file to write.
    """
    arrays = {"ids": connectome.ids.values}
    arrays |= {f"neurons/{name}": column for name, column in connectome.attributes.items()}
    arrays |= _store("chemical", connectome.intact) | _store("gap", connectome.gap_junctions)
    for number, event in enumerate(connectome.log):
        arrays |= {f"log/{number}/pre": event.pre_ids, f"log/{number}/post": event.post_ids}
    about = {
        "provenance": [asdict(source) for source in connectome.provenance],
        "notes": connectome.reading_notes,
        "signs": asdict(connectome.sign_rule),
        "log": [
            {"event": type(event).__name__, "reason": event.reason} for event in connectome.log
        ],
    }
    write_container(path, _KIND, _VERSION, arrays, about)


def open_connectome(path: str | os.PathLike[str], signs: Signs | None, verify: bool) -> Connectome:
    """Map a saved connectome, and check its content and its invariants."""
    with open_container(path, _KIND, _VERSION, verify) as (arrays, about, sha256):
        ids = Ids(arrays["ids"])
        intact = _restore("chemical", arrays, len(ids))
        connectome = Connectome(
            ids,
            _within("neurons/", arrays),
            intact,
            _restore("gap", arrays, len(ids)),
            SignRule(about["signs"]["name"], tuple(map(tuple, about["signs"]["table"]))),
            tuple(Source(**source) for source in about["provenance"]),
            ConnectomeLoaded(os.fspath(path), sha256, len(ids), len(intact)),
            tuple(about["notes"]),
        )
        if log := [_event(number, entry, arrays) for number, entry in enumerate(about["log"])]:
            connectome = connectome.with_log(log)
    if signs is None:
        return connectome
    present = np.unique(connectome.attribute("transmitter")).tolist()
    return replace(connectome, sign_rule=sign_rule(signs, present))


def _event(number: int, entry: Mapping[str, str], arrays: Mapping[str, np.ndarray]) -> Perturbation:
    ends = _within(f"log/{number}/", arrays)
    return _EVENTS[entry["event"]](ends["pre"], ends["post"], entry["reason"])


def _within(prefix: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name[len(prefix) :]: array for name, array in arrays.items() if name.startswith(prefix)}


def _store(kind: str, pairs: Adjacency) -> dict[str, np.ndarray]:
    arrays = {"offsets": pairs.offsets, "post": pairs.post, "contacts": pairs.contacts}
    for name, column in pairs.columns.items():
        if isinstance(column, Labels):
            arrays |= {f"columns/{name}": column.codes, f"names/{name}": column.names}
        else:
            arrays[f"columns/{name}"] = column
    return {f"{kind}/{name}": array for name, array in arrays.items()}


def _restore(kind: str, stored: Mapping[str, np.ndarray], n_neurons: int) -> Adjacency:
    arrays = _within(f"{kind}/", stored)
    offsets, post, contacts = arrays["offsets"], arrays["post"], arrays["contacts"]
    degrees = np.diff(offsets)
    fits = offsets.shape == (n_neurons + 1,) and (offsets[0], offsets[-1]) == (0, len(post))
    if not fits or (degrees < 0).any() or not post.dtype == contacts.dtype == np.int32:
        raise InputError("is damaged: its rows of synapses do not fit together")
    columns: dict[str, Column] = dict(_within("columns/", arrays))
    for name, names in _within("names/", arrays).items():
        codes = arrays[f"columns/{name}"]
        if len(codes) and not 0 <= codes.min() <= codes.max() < len(names):
            raise InputError(f"is damaged: a synapse has a {name} that does not exist")
        columns[name] = Labels(names, codes)
    pre = np.repeat(np.arange(n_neurons, dtype=np.int32), degrees)
    return Adjacency(n_neurons, pre, post, contacts, columns)
