"""The columns that describe neurons, the standard spelling of their values, and selection."""

import re
from collections.abc import Iterable, Mapping
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np
from jaxtyping import Bool, Shaped

from vessel.connectome.pairs import Labels, frozen
from vessel.errors import InputError, unknown
from vessel.tables import column_key

UNKNOWN = "unknown"
FAST_TRANSMITTERS = ("acetylcholine", "glutamate", "GABA")
PLASTICITY_TAGS = ("static", "stp", "ltp", "ltd", "pending")
TEXT_ATTRIBUTES = (
    "cell_class",
    "cell_type",
    "transmitter",
    "region",
    "side",
    "sensory_label",
    "motor_label",
    "morphology_hash",
    "provenance",
)


def _spellings(**others: str) -> dict[str, str]:
    return {word: name for name, words in others.items() for word in (name.lower(), *words.split())}


SPELLINGS: Mapping[str, Mapping[str, str]] = {
    "transmitter": _spellings(
        acetylcholine="ach cholinergic",
        glutamate="glu glut glutamatergic",
        GABA="gabaergic",
        dopamine="da dop dopaminergic",
        serotonin="ser 5ht 5_ht serotonergic",
        octopamine="oct oa octopaminergic",
        tyramine="tyr",
        histamine="his hist",
        norepinephrine="ne noradrenaline",
        glycine="gly",
        peptide="neuropeptide peptidergic",
        unknown="unk unclear uncertain neither na nan none null ?",
    ),
    "side": _spellings(left="l lhs", right="r rhs", midline="m c center centre middle unpaired"),
    "cell_class": _spellings(
        sensory="sensory_neuron sensory_ascending sensory_descending cb_sensory vnc_sensory "
        "ol_sensory",
        interneuron="inter central optic visual_projection visual_centrifugal intrinsic_neuron "
        "cb_intrinsic vnc_intrinsic ol_intrinsic central_brain_intrinsic optic_lobe_intrinsic "
        "ventral_nerve_cord_intrinsic",
        motor="motor_neuron motorneuron motoneuron cb_motor vnc_motor",
        ascending="ascending_neuron",
        descending="descending_neuron",
    ),
}


def standard(attribute: str, value: str) -> str:
    """The standard spelling of a value. One that has none stays as it is."""
    key = value.strip().lower().replace(" ", "_").replace("-", "_")
    if attribute == "transmitter":
        # Tables in papers mark footnotes and new findings, as in "*GABA" and "ACh - NEW".
        key = re.sub(r"^[*†‡]+|[*†‡]+$|_+\(?new\)?$", "", key) if key else "unknown"
    return SPELLINGS.get(attribute, {}).get(key, value.strip())


def blank(attribute: str) -> str:
    """What stands in a text attribute where nothing is known."""
    return standard(attribute, "")


def standard_attribute(name: str, values: Any, n_neurons: int) -> Shaped[np.ndarray, "neurons ..."]:
    """A checked copy of one attribute, with its values in their standard spelling."""
    array = np.array(values)
    shape = (n_neurons, 3) if name == "position" else (n_neurons,)
    if array.shape != shape:
        raise InputError(f"the attribute {name!r} must have the shape {shape}, not {array.shape}")
    if name == "position":
        if array.dtype.kind not in "iuf" or np.isinf(array).any():
            raise InputError("a position must be three finite numbers, or NaN where it is unknown")
        return array.astype(np.float32)
    if array.dtype.kind in "biuf" and name not in TEXT_ATTRIBUTES:
        return array
    if array.dtype.kind != "U":
        array = np.array(["" if x is None or x != x else str(x) for x in array.tolist()], str)
    if name not in SPELLINGS:
        return array
    labels = Labels.of(array)
    return labels.renamed([standard(name, text) for text in labels.names.tolist()]).texts()


def complete(attributes: Mapping[str, np.ndarray], n_neurons: int) -> Mapping[str, np.ndarray]:
    """These attributes, read-only, with a blank column for each standard one that is absent."""
    blanks = {name: np.full(n_neurons, blank(name)) for name in TEXT_ATTRIBUTES}
    columns = {**blanks, "position": np.full((n_neurons, 3), np.nan, np.float32), **attributes}
    for name, column in columns.items():
        if len(column) != n_neurons:
            raise InputError(f"{name!r} has {len(column)} values for {n_neurons} neurons")
        frozen(column)
    return MappingProxyType(columns)


def is_known(name: str, column: Shaped[np.ndarray, "neurons ..."]) -> Bool[np.ndarray, " neurons"]:
    """Which neurons have a value in this column."""
    if column.dtype.kind == "U":
        return column != blank(name)
    return ~np.isnan(column).any(axis=tuple(range(1, column.ndim)))


def look_up(attributes: Mapping[str, np.ndarray], name: str) -> str:
    """The name under which an attribute is kept. `class_` finds `class`."""
    for spelling in (name, column_key(name)):
        if spelling in attributes:
            return spelling
    raise unknown("attribute", name, attributes)


def matches(
    attributes: Mapping[str, np.ndarray], name: str, wanted: Any
) -> Bool[np.ndarray, " neurons"]:
    """Which neurons have the wanted value of an attribute, or one of the wanted values."""
    name = look_up(attributes, name)
    column = attributes[name]
    if column.ndim > 1:
        raise InputError(f"neurons cannot be selected by {name}; compare `attribute({name!r})`")
    is_many = isinstance(wanted, Iterable) and not isinstance(wanted, str | Mapping)
    present, codes = np.unique(column, return_inverse=True)
    chosen = np.zeros(len(present), bool)
    for value in wanted if is_many else [wanted]:
        found = _find(name, present, value)
        if not found.any():
            if not is_known(name, column).any():
                raise InputError(f"no neuron has a {name}; give a neuron table that has one")
            raise unknown(name, value, [str(other) for other in present.tolist() if other != ""])
        chosen |= found
    return chosen[codes]


def _find(
    name: str, present: Shaped[np.ndarray, " values"], value: Any
) -> Bool[np.ndarray, " values"]:
    if present.dtype.kind != "U":
        try:
            return present == (value if isinstance(value, Real) else float(value))
        except (TypeError, ValueError):
            return np.zeros(len(present), bool)
    text = standard(name, str(value))
    # Cell types may differ only in case, so case is forgiven only where nothing matches exactly.
    exact = present == text
    return exact if exact.any() else np.strings.lower(present) == text.lower()
