"""Drawing the partners of neurons, with or without replacement."""

import itertools

import numpy as np
from jaxtyping import Int32, Int64

from vessel.arrays.blocks import blocks
from vessel.errors import InputError
from vessel.exact.random import RandomStream
from vessel.synapses.parts import Indices
from vessel.validation.arguments import switch
from vessel.values.distributions import substream


def distinct(
    rows: range, count: int, sizes: Int64[np.ndarray, " rows"], most: int, stream: RandomStream
) -> Int64[np.ndarray, "rows count"]:
    """For each row, `count` different numbers below its size, rising. No size is above `most`.

    All sets are equally likely, and a row doesn't depend on which others are drawn with it.
    """
    numbers = np.arange(rows.start, rows.stop)[:, None]
    if 2 * count > most:
        # Redrawing would take long to find the last free numbers, so shuffle them all.
        ranks = stream.words(range(rows.start * most, rows.stop * most)).reshape(-1, most)
        ranks[np.arange(most) >= sizes[:, None]] = np.iinfo(np.uint64).max
        return np.sort(np.argsort(ranks, axis=1, kind="stable")[:, :count], axis=1)
    drawn = np.empty((len(rows), count), np.int64)
    row, column = np.divmod(np.arange(drawn.size), max(count, 1))
    for attempt in itertools.count():
        if not len(row):
            break
        words = substream(stream, attempt).words(numbers[row, 0] * count + column)
        drawn[row, column] = words % sizes[row].astype(np.uint64)
        changed = row[np.flatnonzero(np.diff(row, prepend=-1))]
        drawn[changed] = ordered = np.sort(drawn[changed], axis=1)
        row, column = np.nonzero(ordered[:, 1:] == ordered[:, :-1])
        row = changed[row]
    return drawn


def partners(
    neurons: range,
    degree: int,
    size: int,
    own: Indices | None,
    repeats: bool,
    stream: RandomStream,
) -> Int32[np.ndarray, " synapses"]:
    """For each neuron in turn, `degree` of `size` others, but never the one that `own` names.

    `own` has an index for every neuron, or -1 where all are allowed.
    """
    fewest, repeats = size - (own is not None), switch(repeats, "repeats")
    if degree and not fewest:
        raise InputError(
            "a population of one has nothing to connect to but itself; allow self_connections"
        )
    if not repeats and degree > fewest:
        raise InputError(
            f"a neuron has only {fewest} possible partners for {degree} synapses; "
            "lower the degree, or allow repeats"
        )
    counters = range(neurons.start * degree, neurons.stop * degree)
    if own is None and repeats:
        return stream.below(size, counters)
    avoided = np.full(len(neurons), size, np.int32)
    if own is not None:
        avoided = np.where(own < 0, np.int32(size), own)[neurons.start : neurons.stop]
    if repeats:
        drawn = stream.below(size - 1, counters).reshape(len(neurons), degree)
        if (is_free := avoided == size).any():
            drawn[is_free] = stream.below(size, counters).reshape(drawn.shape)[is_free]
    else:
        drawn, sizes = np.empty((len(neurons), degree), np.int32), size - (avoided < size)
        for part in blocks(len(neurons), max(2**20 // max(degree, 1), 1)):
            drawn[part] = distinct(neurons[part], degree, sizes[part], size, stream)
    drawn += drawn >= avoided[:, None]
    return drawn.ravel()
