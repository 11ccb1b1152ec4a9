"""Hyperedges: many sources to many targets, stored as the two lists and not as their product."""

from collections.abc import Sequence, Sized
from dataclasses import KW_ONLY, dataclass
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float32, Int32

from vessel.arrays.sorting import count_each, entries_of_rows
from vessel.errors import InputError, located
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.synapses.base import (
    Group,
    NeuronMask,
    Projection,
    WeightMask,
    bound_fan_in,
    require_weights,
)
from vessel.synapses.rows import (
    Rows,
    arrange,
    delay_memory,
    delay_values,
    sum_by_key,
)
from vessel.synapses.share import Share
from vessel.synapses.weights import Positions
from vessel.validation.limits import MAX_SYNAPSES
from vessel.values.ids import NeuronIds, as_ids
from vessel.values.parameters import Parameter, resolve


class HyperedgeGroup(Group):
    """Built hyperedges. `rows` leads from sources to edges, and `fan_out` from edges to targets."""

    rows: Rows
    fan_out: Rows
    weight: Float32[Any, " edges"]
    pre: str = eqx.field(static=True)
    post: str = eqx.field(static=True)
    n_post: int = eqx.field(static=True)
    fan_in: int = eqx.field(static=True)

    plasticity = None

    def __len__(self) -> int:
        """The number of plain synapses that the hyperedges stand for."""
        return int(count_each(self.rows.target, len(self.weight)) @ np.diff(self.fan_out.offsets))

    def __repr__(self) -> str:
        size = f"{self.n_weights:,} hyperedges for {len(self):,} synapses"
        return f"HyperedgeGroup({self.pre} -> {self.post}, {size})"

    @property
    def n_weights(self) -> int:
        return self.weight.shape[-1]

    def pairs(self, chosen: WeightMask | None = None) -> tuple[Positions, Positions]:
        sources, edges = self.rows.sources(), np.asarray(self.rows.target)
        if chosen is not None:
            sources, edges = sources[chosen[edges]], edges[chosen[edges]]
        at, counts = entries_of_rows(np.asarray(self.fan_out.offsets), edges)
        return np.repeat(sources, counts), np.asarray(self.fan_out.target)[at] % self.n_post

    def between(self, sources: NeuronMask | None, targets: NeuronMask | None) -> WeightMask:
        if sources is not None or targets is not None:
            raise InputError("hyperedges can only be chosen all together; leave out pre and post")
        return np.ones(self.n_weights, bool)

    def onto(self, targets: NeuronMask) -> WeightMask:
        reached = targets[np.asarray(self.fan_out.target) % self.n_post]
        return np.bincount(self.fan_out.sources()[reached], minlength=self.n_weights) > 0

    def total_by_target(self, xp: Any, amounts: Int32[Any, "*weights"]) -> Any:
        edge = self.fan_out.sources() if xp is np else self.fan_out.row_of_each()
        each = (amounts * sum_by_key(xp, self.rows.target, self.n_weights, 1))[edge]
        return sum_by_key(xp, self.fan_out.target % self.n_post, self.n_post, each)

    def weighted_sum(self, weight: Any, spikes: Any, size: int) -> Any:
        arrived = jax.ops.segment_sum(spikes, self.rows.target, self.n_weights)
        amounts = (weight * arrived)[self.fan_out.row_of_each()]
        return jax.ops.segment_sum(amounts, self.fan_out.target, size)

    def ports(self) -> Int32[np.ndarray, " weights"]:
        ports = np.zeros(self.n_weights, np.int32)
        ports[self.fan_out.sources()] = np.asarray(self.fan_out.target) // self.n_post
        return ports

    def check_wiring(self, pre: Population, post: Population, depth: int) -> None:
        if self.weight.ndim != 1:
            raise InputError("weight needs one value for each hyperedge")
        self.rows.check(pre.size, self.n_weights, depth)
        self.fan_out.check(self.n_weights, len(post.model.ports) * post.size, 1)

    def check(self, dt: float) -> None:
        require_weights(self.weight, "weight")


def _members(
    lists: Sequence[NeuronIds], population: Population
) -> tuple[Int32[np.ndarray, " n"], ...]:
    """The edge and the neuron of each membership."""
    neurons = [population.ids.index(ids) for ids in lists]
    edges = np.repeat(np.arange(len(lists), dtype=np.int32), [len(at) for at in neurons])
    return edges, np.concatenate([np.zeros(0, np.int32), *neurons])


@dataclass(frozen=True, eq=False)
class Hyperedges(Projection):
    """All-to-all synapses between sets of neurons, stored as the two sets and not pair by pair.

    Hyperedge `k` connects every neuron in `sources[k]` to every neuron in `targets[k]`, with one
    weight and one delay. The weights are static.

    Args:
        pre: The name of the presynaptic population.
        post: The name of the postsynaptic population.
        sources: For each hyperedge, the ids of its presynaptic neurons.
        targets: For each hyperedge, the ids of its postsynaptic neurons.
        weight: One number, one for each hyperedge, or a distribution, in the unit of the target's
            port (mV for `LIF`).
        delay: The delay in ms, given in the same ways. Default: one time step.
        port: The name of the target's port. Default: the one that the weight's sign selects.

    Example:
        >>> fan = vessel.Hyperedges("a", "b", [[0, 1, 2]], [range(100)], weight=0.5, delay=1.0)
    """

    pre: str
    post: str
    sources: Sequence[NeuronIds]
    targets: Sequence[NeuronIds]
    _: KW_ONLY
    weight: Parameter
    delay: Parameter | None = None
    port: str | None = None

    def __post_init__(self) -> None:
        for name, lists in (("sources", self.sources), ("targets", self.targets)):
            if isinstance(lists, str) or not isinstance(lists, Sized):
                raise InputError(f"{name} needs a list of ids for each hyperedge, as in [[0, 1]]")

    def memory(
        self, pre: Population, post: Population, dt: float, part: float = 1.0
    ) -> tuple[float, float]:
        members = sum(len(as_ids(ids)) for ids in (*self.sources, *self.targets))
        rows, spikes = delay_memory(self.delay, len(self.sources), pre.size, dt)
        return 30.0 * members + rows, spikes

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> HyperedgeGroup:
        count, stream = len(self.sources), f"synapses.{name}"
        if count != len(self.targets) or not count:
            raise InputError(
                f"there are {count} lists of sources and {len(self.targets)} of targets; "
                "give one of each for every hyperedge"
            )
        weight: Any = resolve({"weight": self.weight}, range(count), seed, stream)["weight"]
        weight = np.broadcast_to(weight, count).astype(np.float32)
        delay = delay_values(self.delay, range(count), dt, RandomStream(seed, f"{stream}.delay"))
        with located("sources"):
            source_edges, sources = _members(self.sources, pre)
        with located("targets"):
            target_edges, targets = _members(self.targets, post)
        rows, _ = arrange(
            sources, source_edges, np.broadcast_to(delay, count)[source_edges], pre.size, dt
        )
        ports = np.broadcast_to(post.port(self.port, weight < 0), count)[target_edges]
        fan_out, _ = arrange(
            target_edges, targets + ports * np.int32(post.size), np.array(dt), count, dt
        )
        incoming = count_each(targets, post.size, count_each(source_edges, count)[target_edges])
        if incoming.max() > MAX_SYNAPSES // 8:
            raise InputError(
                f"the hyperedges stand for {incoming.max():,} synapses onto one neuron, and the "
                f"limit is {MAX_SYNAPSES // 8:,}; use fewer sources"
            )
        return HyperedgeGroup(
            rows=rows,
            fan_out=fan_out,
            weight=weight,
            pre=self.pre,
            post=self.post,
            n_post=post.size,
            fan_in=bound_fan_in(incoming),
        )
