"""Summing the rows of a table into one entry for each pair of neurons."""

import numpy as np
from jaxtyping import Bool, Float, Int, Int32, Int64, Shaped

from vessel.arrays.blocks import over_blocks
from vessel.arrays.sorting import sort_in_place
from vessel.connectome.pairs import MAX_CONTACTS, Adjacency, Labels, sort_keys
from vessel.errors import InputError


def sum_pairs(
    n_neurons: int,
    pre: Int32[np.ndarray, " rows"],
    post: Int32[np.ndarray, " rows"],
    contacts: Int[np.ndarray, " rows"],
) -> Adjacency:
    """The distinct pairs of some rows, with their contacts summed."""
    bits, count_bits = n_neurons.bit_length(), int(contacts.max(initial=0)).bit_length()
    # Where a whole row fits in one integer, sorting those needs no gathering afterwards.
    low_bits = count_bits if 2 * bits + count_bits <= 63 else 0
    keys = np.empty(len(pre), np.int64)

    def pack(block: slice) -> None:
        pair = pre[block].astype(np.int64) << bits | post[block]
        keys[block] = pair << low_bits | contacts[block] if low_bits else pair

    over_blocks(pack, len(keys))
    if low_bits:
        sort_in_place(keys)
    else:
        keys, order = sort_keys(keys)
        contacts = contacts[order]

    def whole_pairs(block: slice) -> tuple[slice, Int64[np.ndarray, " rows"], np.ndarray]:
        """The rows of the pairs that start in a block, their keys, and where each pair starts."""
        start, stop = (
            int(np.searchsorted(keys, keys[edge - 1] | 2**low_bits - 1, "right")) if edge else 0
            for edge in (block.start, block.stop)
        )
        pair = keys[start:stop] >> low_bits
        return slice(start, stop), pair, np.append(start < stop, pair[1:] != pair[:-1])

    sizes = over_blocks(lambda b: (b.start, int(whole_pairs(b)[2].sum())), len(keys))
    offsets, n_pairs = {}, 0
    for start, size in sizes:
        offsets[start], n_pairs = slice(n_pairs, n_pairs + size), n_pairs + size
    pres, posts, totals = (np.empty(n_pairs, np.int32) for _ in range(3))

    def unpack(block: slice) -> None:
        rows, pair, is_first = whole_pairs(block)
        starts, out = np.flatnonzero(is_first), offsets[block.start]
        counts = keys[rows] & 2**low_bits - 1 if low_bits else contacts[rows]
        before = np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])
        sums = np.diff(before[starts], append=before[-1]) if len(starts) else starts
        if sums.max(initial=0) > MAX_CONTACTS:
            raise InputError(f"a pair of neurons has over {MAX_CONTACTS:,} contacts, the limit")
        pair = pair[starts]
        pres[out], posts[out], totals[out] = pair >> bits, pair & 2**bits - 1, sums

    over_blocks(unpack, len(keys))
    return Adjacency(n_neurons, pres, posts, totals)


class RowsByPair:
    """The grouping of some rows by pair. Its methods turn a value per row into one per pair."""

    def __init__(
        self,
        pre: Int32[np.ndarray, " rows"],
        post: Int32[np.ndarray, " rows"],
        contacts: Int[np.ndarray, " rows"],
    ) -> None:
        keys, self._order = sort_keys(pre.astype(np.int64) * (int(post.max(initial=0)) + 1) + post)
        self._starts = np.flatnonzero(np.diff(keys, prepend=-1))
        self._weights = contacts

    def largest(self, values: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " pairs"]:
        """The largest value among each pair's rows."""
        return np.maximum.reduceat(values[self._order], self._starts)

    def sum(self, values: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " pairs"]:
        """The sum over each pair's rows."""
        return np.add.reduceat(values[self._order], self._starts)

    def first(self, values: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " pairs"]:
        """The value in each pair's first row."""
        return values[self._order[self._starts]]

    def differs(self, values: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
        """Which rows hold another value than the first row of their pair."""
        differs = np.zeros(len(values), bool)
        firsts = np.repeat(self.first(values), np.diff(self._starts, append=len(values)))
        differs[self._order] = values[self._order] != firsts
        return differs

    def mean(self, values: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " pairs"]:
        """The mean over each pair's contacts. A pair of one row keeps its value to the bit."""
        mean = self.sum(values * self._weights.astype(np.float64)) / self.sum(self._weights)
        return np.where(np.diff(self._starts, append=len(values)) > 1, mean, self.first(values))

    def majority(self, labels: Labels) -> Labels:
        """The label of most of each pair's contacts. A blank one wins only if it is alone."""
        codes, most = self.first(labels.codes), np.zeros(len(self._starts), np.int64)
        for code in np.flatnonzero(labels.names != ""):
            votes = self.sum(np.where(labels.codes == code, self._weights, 0))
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

    votes = np.where((labels.names != "")[labels.codes], contacts, np.int64(0))
    shape = (n_neurons, len(labels.names))
    if not votes.any():
        return np.full(n_neurons, "")
    tables = [sparse.coo_array((votes, (end, labels.codes)), shape) for end in ends]
    # A dense table is several times faster, and is small for the hundred or so regions of a brain.
    if n_neurons * len(labels.names) <= 2**25:
        totals = sum(table.toarray() for table in tables)
    else:
        totals = sum(table.tocsr() for table in tables)
    return np.where(totals.sum(axis=1) > 0, labels.names[totals.argmax(axis=1)], "")  # type: ignore[union-attr]


def merge_gap_junctions(
    n_neurons: int,
    one: Int32[np.ndarray, " rows"],
    other: Int32[np.ndarray, " rows"],
    contacts: Int[np.ndarray, " rows"],
    weights: Float[np.ndarray, " rows"] | None = None,
) -> tuple[Adjacency, int]:
    """Undirected pairs, lower position first, and how many had two different counts.

    Some tables list a junction once and others from both sides, so the two are not added up.
    With `weights`, each pair has one contact and the column `weight`.
    """
    directed = sum_pairs(n_neurons, one, other, contacts)
    low, high = np.minimum(directed.pre, directed.post), np.maximum(directed.pre, directed.post)
    both = sum_pairs(n_neurons, low, high, directed.contacts)
    sizes: np.ndarray = directed.contacts
    if weights is not None:
        sizes = RowsByPair(one, other, contacts).sum(weights)
    sides = RowsByPair(low, high, directed.contacts)
    larger, n_uneven = sides.largest(sizes), int(sides.differs(sizes).sum())
    if weights is None or not len(weights):
        return Adjacency(n_neurons, both.pre, both.post, larger.astype(np.int32)), n_uneven
    ones = np.ones(len(both), np.int32)
    return Adjacency(n_neurons, both.pre, both.post, ones, {"weight": larger}), n_uneven
