"""Neuron ids: whole numbers of up to 64 bits, or names. They stay on the host and stay exact."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias, Union

import numpy as np
from jaxtyping import Int32, Shaped

from vessel.arrays.hashing import sha256_of
from vessel.arrays.labelled import LabelledArray
from vessel.arrays.plain import require_plain
from vessel.errors import InputError, unknown

NeuronIds: TypeAlias = Union[int, str, Sequence[int | str], np.ndarray, "Ids"]
"""The id of one neuron, or the ids of several."""


def as_ids(values: NeuronIds) -> Shaped[np.ndarray, " ids"]:
    """One id or many as a flat array of int64, uint64 or text. Floats are refused."""
    if isinstance(values, Ids):
        return values.values
    require_plain(values, "ids")
    try:
        array = np.atleast_1d(np.asarray(values))
    except ValueError:
        raise InputError("ids must be a flat list, with no lists in it") from None
    if array.ndim != 1:
        raise InputError(f"ids must be a flat list, not of shape {array.shape}")
    if array.size == 0:
        return np.zeros(0, np.int64)
    is_listed = isinstance(values, list | tuple)
    if array.dtype.kind in "fO" or (array.dtype.kind == "U" and is_listed):
        # NumPy makes floats of a list that mixes small integers with ones above 2**63, and text
        # of one that mixes names with floats.
        items: list[Any] = list(values) if is_listed else array.tolist()  # type: ignore[arg-type]
        kinds = dict.fromkeys(map(type, items))
        for wrong in kinds:
            if wrong is bool or not issubclass(wrong, str | int | np.integer):
                item = next(item for item in items if type(item) is wrong)
                is_float = isinstance(item, float | np.floating)
                why = "; a float can lose digits of an id" if is_float else ""
                raise InputError(f"ids must be whole numbers or names, not {item!r:.60}{why}")
        if any(issubclass(kind, str) for kind in kinds):
            return array.astype(str, copy=False)
        try:
            array = np.array(
                [int(item) for item in items], np.int64 if min(items) < 0 else np.uint64
            )
        except OverflowError:
            raise InputError("an id has more than 64 bits; give such ids as text") from None
    if array.dtype.kind in "iu":
        fits = array.dtype.kind == "i" or array.max() < 2**63
        return array.astype(np.int64 if fits else np.uint64, copy=False)
    if array.dtype.kind in "UST":
        return np.array(array.tolist(), str) if array.dtype.kind == "T" else array.astype(str)
    raise InputError(f"ids must be whole numbers or names, not {array.dtype}")


class NeuronValues(LabelledArray[np.ndarray]):
    """A value for each of a connectome's neurons, labelled with their ids."""


def labels_of(value: object) -> Any:
    """The labels along the last axis of a pandas object or of `NeuronValues`, or else None."""
    if isinstance(value, NeuronValues):
        return value.labels
    axes = getattr(value, "axes", None)
    return axes[-1] if isinstance(axes, list) and axes else None


def require_same_order(labels: Any, wanted: Any, name: str, meaning: str) -> None:
    """Refuse labels that are the `wanted` ones in another order. Either may be None."""
    if not hasattr(labels, "tolist") or wanted is None or len(labels) != len(wanted):
        return
    if np.array_equal(labels, wanted):
        return
    given, own = ([str(each) for each in side.tolist()] for side in (labels, wanted))
    if given != own and set(given) == set(own):
        remedy = (
            "values[connectome.ids.index(ids)]"
            if isinstance(labels, np.ndarray)
            else ".loc, or drop its labels with .to_numpy()"
        )
        raise InputError(
            f"{name} is labelled with {meaning} in another order, and values go by position; "
            f"put it in their order with {remedy}"
        )


def require_aligned(**columns: object) -> None:
    """Refuse pandas columns of one table of which some have been sorted and others not."""
    labelled = [(name, labels_of(x)) for name, x in columns.items() if labels_of(x) is not None]
    for name, labels in labelled[1:]:
        require_same_order(labels, labelled[0][1], name, f"the labels of {labelled[0][0]}")


class Ids:
    """The distinct ids of some neurons, as an immutable sequence.

    Args:
        values: Whole numbers of up to 64 bits, or names. Floats are refused, since they can lose
            digits.

    Attributes:
        values: The ids as a NumPy array.

    Example:
        >>> vessel.Ids(["AVAL", "AVAR"]).index("AVAR")
        array([1], dtype=int32)
    """

    def __init__(self, values: NeuronIds) -> None:
        self.values = as_ids(values).copy()
        self.values.flags.writeable = False
        self._order = np.argsort(self.values, kind="stable").astype(np.int32)
        self._sorted = self.values[self._order]
        repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
        if repeated.size:
            raise InputError(f"the id {repeated[0].item()!r} is listed twice; list each id once")

    @cached_property
    def sha256(self) -> str:
        """A digest of the ids and their order."""
        if self.values.dtype.kind == "U":
            return sha256_of(["\0".join(self.values.tolist())])
        return sha256_of([self.values.dtype.str, self.values])

    def find(self, ids: NeuronIds) -> Int32[np.ndarray, " ids"]:
        """The position of each id, or -1 where there is none. `"7"` and `7` are the same id.

        Args:
            ids: One id or several.
        """
        wanted = as_ids(ids)
        if not len(self):
            return np.full(len(wanted), -1, np.int32)
        order, known = self._order, self._sorted
        if wanted.dtype.kind != known.dtype.kind:
            # Text is the one type that holds every id exactly.
            wanted, known = wanted.astype(str), self.values.astype(str)
            order = np.argsort(known).astype(np.int32)
            known = known[order]
        at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known[at] == wanted, order[at], np.int32(-1))

    def index(self, ids: NeuronIds) -> Int32[np.ndarray, " ids"]:
        """The position of each id. An id that is not here is an error.

        Args:
            ids: One id or several.
        """
        positions = self.find(ids)
        if (positions < 0).any():
            missing = as_ids(ids)[np.argmax(positions < 0)].item()
            if self.values.dtype.kind == "U":
                raise unknown("neuron", missing, self.values.tolist())
            raise InputError(f"no neuron has the id {missing!r}")
        return positions

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values.tolist())

    def __getitem__(self, positions: Any) -> Any:
        found = self.values[positions]
        return found if found.ndim else found.item()

    def __contains__(self, neuron: int | str) -> bool:
        return bool((self.find([neuron]) >= 0).all())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    def require_order(self, labels: Any, name: str) -> None:
        """Raise an `InputError` if a pandas object is labelled with these ids in another order.

        Args:
            labels: The object's index, or None.
            name: What the error calls the object.
        """
        require_same_order(labels, self.values, name, "the neurons' ids")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ids) and self.sha256 == other.sha256

    def __hash__(self) -> int:
        return hash(self.sha256)

    def __repr__(self) -> str:
        return f"Ids({np.array2string(self.values, separator=', ', threshold=8)})"
