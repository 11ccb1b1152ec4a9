"""What one connection of a continuous coupling gives, and the order in which such terms are added.

A value has no bound that is known beforehand, so terms are summed as floats. The engines agree
because both add each target's terms one after another, in the order of its `Link`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32

from vessel.arrays.sorting import offsets_of, stable_order
from vessel.exact.evaluate import is_traced
from vessel.neurons.base import Real
from vessel.synapses.coupling import CouplingGroup, Transfer

# A sum that all targets share is made of so many partial sums, which a processor adds side by side.
PARTIAL_SUMS = 16


class ByTarget(NamedTuple):
    """Entries in the order of their targets: those of target `k` are `offsets[k]` up to the next.

    `target` has each entry's target, and `entry` its position in the list that was sorted.
    """

    offsets: Int32[Any, " targets+1"]
    target: Int32[Any, " entries"]
    entry: Int32[Any, " entries"]


class Link(NamedTuple):
    """The terms that a coupling gives one population. An `entry` is the position of its weight.

    With `reached`, the targets are partial sums, whose total goes to those neurons.
    """

    terms: ByTarget
    source: Int32[Any, " entries"]
    reached: Bool[Any, " neurons"] | None = None


def by_target(target: Int32[Any, " entries"], size: int) -> ByTarget:
    """A stable sort by target, in NumPy unless JAX is tracing."""
    if is_traced(target):
        counts = jnp.zeros(size + 1, jnp.int32).at[target + 1].add(1)
        entry = jnp.argsort(target, stable=True).astype(jnp.int32)
        return ByTarget(jnp.cumsum(counts), target[entry], entry)
    order = stable_order(target := np.asarray(target))
    everything = np.arange(len(target), dtype=np.int32) if order is None else order
    return ByTarget(offsets_of(target, size), target[everything], everything)


def link_onto(group: CouplingGroup, population: str, size: int) -> Link:
    """The link from a coupling to a population of `size` neurons, which is one of its two ends."""
    xp: Any = jnp if is_traced(group.rows) else np
    rows = group.rows
    if group.geometry is not None:
        rows, xp = group.geometry.rows(0, 1), np
    if group.is_one_sum and group.all_pairs is not None:
        n_sources, n_targets = group.all_pairs
        starts = np.arange(n_sources, dtype=np.int32) * np.int32(n_targets)
        sources = (xp.searchsorted(rows.offsets, starts, "right") - 1).astype(np.int32)
        terms = by_target(np.arange(n_sources, dtype=np.int32) % PARTIAL_SUMS, PARTIAL_SUMS)
        reached = xp.isin(xp.arange(size, dtype=np.int32), xp.asarray(rows.target[:n_targets]))
        return Link(terms._replace(entry=starts[terms.entry]), sources[terms.entry], reached)
    ends = (rows.row_of_each() if xp is jnp else rows.sources(), xp.asarray(rows.target))
    ways = [ends] * (population == group.post)
    ways += [ends[::-1]] * (group.transfer.is_difference and population == group.pre)
    sources, targets = (xp.concatenate(each) for each in zip(*ways, strict=True))
    terms = by_target(targets, size)
    entry = terms.entry % np.int32(max(len(rows), 1))
    entry = entry if group.geometry is None else group.geometry.entries()[entry]
    return Link(terms._replace(entry=entry), sources[terms.entry])


def term(transfer: Transfer, weight: Real, pre: Any, post: Any) -> Real:
    """What one connection adds to its target's sum."""
    return weight * transfer.value(pre, post)


def total(partial_sums: Sequence[Real], reached: Bool[Array, ""]) -> Real:
    """What one neuron gets of a sum that the targets share."""
    return jnp.where(reached, sum(partial_sums[1:], partial_sums[0]), 0.0)
