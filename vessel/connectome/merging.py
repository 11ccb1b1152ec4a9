"""Summing the rows of a table into one entry for each pair of neurons."""

import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Int64, Shaped

from vessel.connectome.pairs import MAX_CONTACTS, Labels, Pairs, sort_keys
from vessel.errors import InputError


class Merge:
    """The grouping of some rows by pair. Its methods turn a value per row into one per pair."""

    def __init__(
        self,
        n_neurons: int,
        pre: Int32[np.ndarray, " rows"],
        post: Int32[np.ndarray, " rows"],
        contacts: Int[np.ndarray, " rows"],
    ) -> None:
        keys = pre.astype(np.int64)
        keys <<= (bits := n_neurons.bit_length())
        keys |= post
        self._order: Int64[np.ndarray, " rows"] | slice = slice(None)
        if (keys[1:] < keys[:-1]).any():
            keys, self._order = sort_keys(keys)
        is_first = np.ones(len(keys), bool)
        is_first[1:] = keys[1:] != keys[:-1]
        self._starts = None if is_first.all() else np.flatnonzero(is_first)
        if self._starts is not None:
            keys = keys[is_first]
        self._weights = contacts
        totals = self._sum(contacts)
        if totals.max(initial=0) > MAX_CONTACTS:
            raise InputError(f"a pair of neurons has over {MAX_CONTACTS:,} contacts, the limit")
        post = (keys & (2**bits - 1)).astype(np.int32)
        keys >>= bits
        self.pairs = Pairs(n_neurons, keys.astype(np.int32), post, totals.astype(np.int32))

    def _sum(self, values: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " pairs"]:
        values = values[self._order]
        return values if self._starts is None else np.add.reduceat(values, self._starts)

    def first(self, values: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " pairs"]:
        """The value in each pair's first row."""
        values = values[self._order]
        return values if self._starts is None else values[self._starts]

    def differs(self, values: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        """Which rows hold another value than the first row of their pair."""
        differs = np.zeros(len(values), bool)
        if self._starts is not None:
            firsts = np.repeat(self.first(values), np.diff(self._starts, append=len(values)))
            differs[self._order] = values[self._order] != firsts
        return differs

    def mean(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " pairs"]:
        """The mean over each pair's contacts."""
        if self._starts is None:
            return self.first(values)
        return self._sum(values * self._weights) / self.pairs.contacts

    def majority(self, labels: Labels) -> Labels:
        """The label of most of each pair's contacts. A blank one wins only if it is alone."""
        codes, most = self.first(labels.codes).copy(), np.zeros(len(self.pairs), np.int64)
        for code in np.flatnonzero(labels.names != ""):
            votes = self._sum(np.where(labels.codes == code, self._weights, 0))
            codes[votes > most] = code
            most = np.maximum(most, votes)
        return Labels(labels.names, codes)


def label_of_most_contacts(
    n_neurons: int,
    ends: list[Int32[np.ndarray, " rows"]],
    contacts: Int[np.ndarray, " rows"],
    labels: Labels,
) -> Shaped[np.ndarray, " neurons"]:
    """For each neuron, the label of most contacts in the rows where it is one of `ends`."""
    from scipy import sparse

    votes = np.where((labels.names != "")[labels.codes], contacts, 0)
    shape = (n_neurons, len(labels.names))
    if not votes.any():
        return np.full(n_neurons, "")
    tables = [sparse.coo_array((votes, (end, labels.codes)), shape) for end in ends]
    # A dense tally is several times faster, and is small for the hundred or so regions of a brain.
    if n_neurons * len(labels.names) <= 2**25:
        tally = sum(table.toarray() for table in tables)
    else:
        tally = sum(table.tocsr() for table in tables)
    return np.where(tally.sum(axis=1) > 0, labels.names[tally.argmax(axis=1)], "")  # type: ignore[union-attr]


def merge_gap_junctions(
    n_neurons: int,
    one: Int32[np.ndarray, " rows"],
    other: Int32[np.ndarray, " rows"],
    contacts: Int[np.ndarray, " rows"],
) -> tuple[Pairs, int]:
    """Undirected pairs, lower position first, and how many had two different counts.

    Some tables list a junction once and others from both sides, so the two are not added up.
    """
    directed = Merge(n_neurons, one, other, contacts).pairs
    low, high = np.minimum(directed.pre, directed.post), np.maximum(directed.pre, directed.post)
    merge = Merge(n_neurons, low, high, directed.contacts.astype(np.int64))
    first = merge.first(directed.contacts)
    second = merge.pairs.contacts - first
    pairs = Pairs(n_neurons, merge.pairs.pre, merge.pairs.post, np.maximum(first, second))
    return pairs, int(((second > 0) & (second != first)).sum())
