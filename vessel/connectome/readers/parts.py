"""Choosing the wiring, or a neuron table, among the tables of an archive or a workbook."""

import re
from collections.abc import Sequence, Set
from pathlib import PurePosixPath

from vessel.errors import InputError
from vessel.tables import DataFile, column_key
from vessel.tables.archives import SeveralTables

# In order of preference: a total, then the worm's usual sex, then anything that sounds like edges.
_EDGE_NAMES = (
    r"(^|_)(all_all|total(_connections)?|all_connectivity|summed)(_|$)",
    r"^herm[a-z]*_chem",
    r"(^|_)(connections|connectivity|edges|edge_?list|adjacency|connectome|chemical|matrix)(_|$)",
)
_NEURON_NAME = r"(^|_)(neurons|nodes|cells|annotations?|meta|metadata)(_|$)"


def _named(parts: Sequence[str], pattern: str) -> list[str]:
    return [part for part in parts if re.search(pattern, column_key(PurePosixPath(part).name))]


def _like_neurons(parts: Sequence[str]) -> list[str]:
    like_edges = _named(parts, "|".join(_EDGE_NAMES))
    return [part for part in _named(parts, _NEURON_NAME) if part not in like_edges]


def select_edges(file: DataFile, part: str | None, known: Set[str]) -> DataFile:
    """The part of this name, or else the one whose name says that it holds the wiring."""
    if part is None and len(file.all_parts) > 1:
        choices = [_named(file.parts, pattern) for pattern in _EDGE_NAMES]
        if file.format in ("zip", "tar"):
            others = [part for part in file.parts if part not in _like_neurons(file.parts)]
            choices += [others] if others else [_named(file.all_parts, _EDGE_NAMES[-1])]
        part = next((found[0] for found in choices if len(found) == 1), None)
    return _select(file, part, known, "--part NAME (in Python, part=NAME)")


def select_neurons(file: DataFile, part: str | None, known: Set[str]) -> DataFile:
    """The part of this name, or else the one whose name says that it lists neurons."""
    if part is None and len(found := _like_neurons(file.parts)) == 1:
        part = found[0]
    return _select(file, part, known, "--neuron-part NAME (in Python, neuron_part=NAME)")


def _select(file: DataFile, part: str | None, known: Set[str], option: str) -> DataFile:
    try:
        return file.select(part, known)
    except SeveralTables as error:
        raise InputError(f"{error}, with {option}") from None
