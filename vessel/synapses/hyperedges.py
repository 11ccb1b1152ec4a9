"""Hyperedges: many sources to many targets, stored as the two lists and not as their product."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float32, Int32

from vessel.errors import InputError, located
from vessel.exact.random import Stream
from vessel.neurons.population import Population
from vessel.synapses.group import bound_fan_in, delay_memory, delay_values, require_weights
from vessel.synapses.rows import Rows, arrange, count_each
from vessel.validation.limits import MAX_SYNAPSES
from vessel.values.ids import as_ids
from vessel.values.parameters import Parameter, resolve


class HyperedgeGroup(eqx.Module):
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

    def check(self, dt: float) -> None:
        """Refuse weights that are not finite."""
        require_weights(self.weight, "weight")


def _members(lists: Sequence[Any], population: Population) -> tuple[Int32[np.ndarray, " n"], ...]:
    """The edge and the neuron of each membership."""
    neurons = [population.ids.index(ids) for ids in lists]
    edges = np.repeat(np.arange(len(lists), dtype=np.int32), [len(at) for at in neurons])
    return edges, np.concatenate([np.zeros(0, np.int32), *neurons])


@dataclass(frozen=True, eq=False)
class Hyperedges:
    """Edge `k` joins every id in `sources[k]` to every id in `targets[k]`.

    `weight` and `delay` are one number, one for each edge, or a distribution.
    """

    pre: str
    post: str
    sources: Sequence[Any]
    targets: Sequence[Any]
    _: KW_ONLY
    weight: Parameter
    delay: Parameter = None
    port: str | None = None

    def memory(self, pre: Population, post: Population, dt: float) -> tuple[float, float]:
        """About how many bytes these hyperedges take, and how many the spikes on their way."""
        members = sum(len(as_ids(ids)) for ids in (*self.sources, *self.targets))
        rows, spikes = delay_memory(self.delay, len(self.sources), pre.size, dt)
        return 30.0 * members + rows, spikes

    def build(
        self, name: str, pre: Population, post: Population, dt: float, seed: int
    ) -> HyperedgeGroup:
        """Put the sources and the targets in rows."""
        count, stream = len(self.sources), f"synapses.{name}"
        if count != len(self.targets) or not count:
            raise InputError(
                f"there are {count} lists of sources and {len(self.targets)} of targets; "
                "give one of each for every hyperedge"
            )
        weight = resolve({"weight": self.weight}, range(count), seed, stream)["weight"]
        weight = np.broadcast_to(weight, count).astype(np.float32)
        delay = delay_values(self.delay, range(count), dt, Stream(seed, f"{stream}.delay"))
        with located("sources"):
            heard, sources = _members(self.sources, pre)
        with located("targets"):
            telling, targets = _members(self.targets, post)
        rows, _ = arrange(sources, heard, np.broadcast_to(delay, count)[heard], pre.size, dt)
        ports = np.broadcast_to(post.port(self.port, weight < 0), count)[telling]
        fan_out, _ = arrange(
            telling, targets + ports * np.int32(post.size), np.array(dt), count, dt
        )
        incoming = count_each(targets, post.size, count_each(heard, count)[telling])
        if incoming.max() > MAX_SYNAPSES // 8:
            raise InputError(
                f"the hyperedges stand for {incoming.max():,} synapses onto one neuron, "
                f"and the limit is {MAX_SYNAPSES // 8:,}"
            )
        return HyperedgeGroup(
            rows, fan_out, weight, self.pre, self.post, post.size, bound_fan_in(incoming)
        )
