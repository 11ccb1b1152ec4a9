"""Dividing a population into labelled groups, by the `by` argument of a figure."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vessel.connectome.attributes import SPELLINGS, is_known
from vessel.connectome.graph import Connectome
from vessel.drawing.axes import GREY, colour, ordered_colours
from vessel.drawing.rows import Band
from vessel.errors import InputError, located
from vessel.values.ids import Ids, NeuronIds, labels_of

Grouping: TypeAlias = str | Mapping[str, NeuronIds] | ArrayLike
_MOST_LEVELS = 10
_RANGES = 6


def in_connectome(ids: Ids, connectome: Connectome) -> np.ndarray:
    """The position of each of these ids in a connectome."""
    if not isinstance(connectome, Connectome):
        raise InputError(f"connectome must be a Connectome, not {type(connectome).__name__}")
    with located("the connectome"):
        return connectome.ids.index(ids)


def _listed(groups: Mapping[str, NeuronIds], ids: Ids) -> list[Band]:
    with located("by"):
        members = [ids.index(each) for each in groups.values()]
    uses = np.bincount(np.concatenate([np.zeros(0, int), *members]), minlength=len(ids))
    if uses.max() > 1:
        raise InputError(f"by lists the neuron {ids[uses.argmax()]!r} twice; put it in one group")
    bands = [Band(str(name), members[at], colour(at)) for at, name in enumerate(groups)]
    return [*bands, Band("other", np.flatnonzero(uses == 0), GREY)]


def _labels(ranges: list[np.ndarray]) -> list[str]:
    """Each group's first and last value, with as many digits as tell the groups apart."""
    for digits in range(4, 18):
        forms = (f".{digits}g" if ends.dtype.kind == "f" else "" for ends in ranges)
        labels = [
            " to ".join(dict.fromkeys(format(end, form) for end in ends.tolist()))
            for ends, form in zip(ranges, forms, strict=True)
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def _by_value(values: np.ndarray, attribute: str) -> list[Band]:
    """A band for each text or number. Many different numbers are divided into ranges."""
    known = np.flatnonzero(is_known(attribute, values))
    order = known[np.argsort(values[known], kind="stable")]
    levels, firsts = np.unique(values[order], return_index=True)
    is_range = values.dtype.kind != "U" and len(levels) > _MOST_LEVELS
    if is_range:
        firsts = np.unique(firsts[np.arange(_RANGES) * len(firsts) // _RANGES])
    parts = np.split(order, firsts[1:]) if len(order) else []
    labels = _labels([values[each[[0, -1]]] for each in parts])
    # The standard values have a natural order, such as sensory, interneuron, motor.
    usual = list(dict.fromkeys(SPELLINGS.get(attribute, {}).values()))
    groups = sorted(zip(labels, parts, strict=True), key=lambda x: [*usual, x[0]].index(x[0]))
    colours = ordered_colours(len(parts)) if is_range else map(colour, range(len(parts)))
    bands = [Band(*group, tint) for group, tint in zip(groups, colours, strict=True)]
    return [*bands, Band("unknown", np.setdiff1d(np.arange(len(values)), known), GREY)]


def bands_of(by: Grouping, ids: Ids, connectome: Connectome | None) -> list[Band]:
    """The groups of a population, which together hold each of its neurons once."""
    if isinstance(by, Mapping):
        return _listed(by, ids)
    if isinstance(by, str):
        if connectome is None and by == "stimulus":
            raise InputError("by='stimulus' is only for raster; give a dictionary of ids")
        if connectome is None:
            raise InputError(f"by={by!r} names an attribute of neurons; give connectome= too")
        positions = in_connectome(ids, connectome)
        values = connectome.attribute(by)[positions]
    else:
        ids.require_order(labels_of(by), "by")
        values = np.asarray(by)
    if values.shape != (len(ids),):
        raise InputError(
            f"by needs one value for each of the population's {len(ids):,} neurons, "
            f"but has the shape {values.shape}"
        )
    if values.dtype.kind not in "biufU":
        values = np.array(
            ["" if x is None or str(x) in ("nan", "<NA>") else str(x) for x in values]
        )
    return _by_value(values, by if isinstance(by, str) else "")


def require_use_of(connectome: Connectome | None, by: Grouping | None) -> None:
    """Refuse a connectome that would be ignored."""
    if connectome is not None and not isinstance(by, str):
        raise InputError("connectome needs the name of an attribute, such as by='cell_class'")
