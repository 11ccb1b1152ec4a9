"""Connections as columns: one entry for each pair of neurons, and no Python object per synapse."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool, Int, Int32, Int64, Shaped

from vessel.arrays.blocks import over_blocks
from vessel.arrays.display import summarised
from vessel.arrays.sorting import entries_of_rows, sort_in_place
from vessel.errors import InputError, warn

MAX_NEURONS = 100_000_000
MAX_CONTACTS = 2**31 - 1

_Array = TypeVar("_Array", bound=np.ndarray)


def frozen(array: _Array) -> _Array:
    """The same array, which can no longer be written to."""
    array.flags.writeable = False
    return array


def by_fields(owner: Any) -> tuple[type, tuple[object, ...]]:
    """A dataclass as its constructor and arguments, for `pickle` and `copy`.

    They refuse a read-only mapping. The constructor also makes the copy's arrays read-only again.
    """
    values = (getattr(owner, each.name) for each in fields(owner))
    return type(owner), tuple(dict(v) if isinstance(v, MappingProxyType) else v for v in values)


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of texts, few of them distinct: entry `i` is `names[codes[i]]`."""

    names: Shaped[np.ndarray, " distinct"]
    codes: Int[np.ndarray, " entries"]

    @classmethod
    def of(cls, texts: Any) -> "Labels":
        """The column that holds these texts."""
        names, codes = np.unique(np.asarray(texts, str), return_inverse=True)
        return cls(names, codes.astype(np.int32))

    def renamed(self, names: Sequence[str]) -> "Labels":
        """The column with a new text for each of its names. Equal ones become one."""
        new = Labels.of(names)
        return Labels(new.names, new.codes[self.codes])

    def texts(self) -> Shaped[np.ndarray, " entries"]:
        """Each entry in full."""
        return self.names[self.codes]

    def __getitem__(self, entries: Any) -> "Labels":
        return Labels(self.names, self.codes[entries])

    def __len__(self) -> int:
        return len(self.codes)


Column = np.ndarray | Labels


@summarised
@dataclass(frozen=True, eq=False)
class Adjacency:
    """A list of distinct pairs of neurons, sorted by `pre` and then by `post`.

    Attributes:
        n_neurons: The number of neurons in the connectome.
        pre: The position of each pair's first neuron in the connectome's `ids`.
        post: The position of its second neuron.
        contacts: The number of contacts of each pair.
        columns: Further properties of the pairs, by name.
    """

    n_neurons: int
    pre: Int32[np.ndarray, " pairs"]
    post: Int32[np.ndarray, " pairs"]
    contacts: Int32[np.ndarray, " pairs"]
    columns: Mapping[str, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        pre, post = self.pre, self.post
        for name, column in {"post": post, "contacts": self.contacts, **self.columns}.items():
            if len(column) != len(pre):
                raise InputError(f"{name!r} has {len(column)} values for {len(pre)} pairs")
            frozen(column.codes if isinstance(column, Labels) else column)
        frozen(pre)
        object.__setattr__(self, "columns", MappingProxyType(dict(self.columns)))
        over_blocks(self._check, len(pre))

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return by_fields(self)

    def _check(self, block: slice) -> None:
        rows = slice(block.start, block.stop + 1)
        pre, post = self.pre[rows], self.post[rows]
        if min(pre[0], post.min()) < 0 or max(pre[-1], post.max()) >= self.n_neurons:
            raise InputError("a synapse refers to a neuron that does not exist")
        if (pre[1:] < pre[:-1]).any() or ((post[1:] <= post[:-1]) & (pre[1:] == pre[:-1])).any():
            raise InputError("a pair of neurons is repeated or out of order")
        if self.contacts[block].min() < 1:
            raise InputError("a pair of neurons has no contacts")

    def __len__(self) -> int:
        return len(self.pre)

    @cached_property
    def offsets(self) -> Int64[np.ndarray, " neurons+1"]:
        """The pairs that leave neuron `i` are those from `offsets[i]` to `offsets[i + 1]`."""
        return frozen(np.searchsorted(self.pre, np.arange(self.n_neurons + 1, dtype=np.int32)))

    @cached_property
    def _arrivals(self) -> tuple[Int64[np.ndarray, " pairs"], Int64[np.ndarray, " neurons+1"]]:
        post, order = sort_keys(self.post.astype(np.int64))
        return order, np.searchsorted(post, np.arange(self.n_neurons + 1))

    def leaving(self, neurons: Int[np.ndarray, " neurons"]) -> Int64[np.ndarray, " found"]:
        """The indices of the pairs that start at some neurons.

        Args:
            neurons: The neurons' positions in the connectome's `ids`.
        """
        return entries_of_rows(self.offsets, neurons)[0]

    def arriving(self, neurons: Int[np.ndarray, " neurons"]) -> Int64[np.ndarray, " found"]:
        """The indices of the pairs that end at some neurons. The first call builds an index.

        Args:
            neurons: The neurons' positions in the connectome's `ids`.
        """
        order, offsets = self._arrivals
        return order[entries_of_rows(offsets, neurons)[0]]

    def where(self, kept: Bool[np.ndarray, " pairs"]) -> "Adjacency":
        """A subset of the pairs.

        Args:
            kept: For each pair, whether to keep it.
        """
        columns = {name: column[kept] for name, column in self.columns.items()}
        return Adjacency(
            self.n_neurons, self.pre[kept], self.post[kept], self.contacts[kept], columns
        )

    def among(self, neurons: Bool[np.ndarray, " neurons"]) -> "Adjacency":
        """The pairs within a subset of the neurons, which are renumbered in the same order.

        Args:
            neurons: For each neuron, whether to keep it.
        """
        kept = self.where(neurons[self.pre] & neurons[self.post])
        position = np.cumsum(neurons, dtype=np.int32) - np.int32(1)
        pre, post = position[kept.pre], position[kept.post]
        return Adjacency(int(neurons.sum()), pre, post, kept.contacts, kept.columns)


def counted_contacts(pairs: Adjacency) -> Int32[np.ndarray, " pairs"]:
    """The contacts, for a query that takes them for each pair's strength and ignores weights."""
    if "weight" in pairs.columns:
        warn(
            "this query counts contacts, and does not use the connectome's weights; to use them, "
            "round them to whole numbers of a small unit and give those to from_edges as contacts"
        )
    return pairs.contacts


def contacts_for_threshold(pairs: Adjacency, min_contacts: float) -> Int32[np.ndarray, " pairs"]:
    """The contacts to compare with `min_contacts`, which is checked. Up to 1 it keeps any pair."""
    if not isinstance(min_contacts, Real) or not min_contacts >= 0:
        raise InputError(f"`min_contacts` must be a number from 0 up, not {min_contacts!r}")
    return counted_contacts(pairs) if min_contacts > 1 else pairs.contacts


def renumber(codes: Int32[np.ndarray, " rows"], new: Int32[np.ndarray, " codes"]) -> None:
    """Replace each code by its entry in `new`, in place."""
    if not np.array_equal(new, np.arange(len(new))):
        over_blocks(lambda block: np.copyto(codes[block], new.take(codes[block])), len(codes))


def sort_keys(
    keys: Int64[np.ndarray, " rows"],
) -> tuple[Int64[np.ndarray, " rows"], Int64[np.ndarray, " rows"]]:
    """Some non-negative keys in order, and the row that each came from. `keys` is overwritten."""
    row_bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + row_bits > 63:
        order = np.argsort(keys, kind="stable")
        return keys[order], order
    # NumPy sorts values with vector instructions, several times faster than it sorts indices.
    keys <<= row_bits
    keys |= np.arange(len(keys))
    sort_in_place(keys)
    order = keys & (2**row_bits - 1)
    keys >>= row_bits
    return keys, order
