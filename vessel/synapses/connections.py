"""Rules for which neurons connect."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Int32

from vessel.errors import InputError, located
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.validation.arguments import number, whole_number
from vessel.values.distributions import Counters
from vessel.values.ids import NeuronIds, as_ids


class Pairs(NamedTuple):
    """The positions of each synapse's two neurons, and the counter that its values are drawn at."""

    pre: Int32[np.ndarray, " synapses"]
    post: Int32[np.ndarray, " synapses"]
    counters: Counters


class Connection(ABC):
    """A way to choose the pairs of a synapse group."""

    is_random: ClassVar[bool] = False
    """Whether the pairs are drawn, so that the user doesn't know their order."""

    @abstractmethod
    def count(self, n_pre: int, n_post: int) -> float:
        """How many synapses to expect, without making any."""

    @abstractmethod
    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        """The synapses, in the order that lists of weights and delays follow."""

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        """Those of the synapses that reach some targets. A rule that can draws only these."""
        source, target, counters = self.pairs(pre, post, stream)
        kept = np.flatnonzero((target >= targets.start) & (target < targets.stop))
        counters = kept + counters.start if isinstance(counters, range) else counters[kept]
        return Pairs(source[kept], target[kept], counters)


def _each(size: int, times: int) -> Int32[np.ndarray, " synapses"]:
    return np.repeat(np.arange(size, dtype=np.int32), times)


def _partners(
    own: Int32[np.ndarray, " synapses"],
    size: int,
    others: bool,
    stream: RandomStream,
    counters: range,
) -> Int32[np.ndarray, " synapses"]:
    """A neuron drawn for each synapse: any of `size`, or with `others` any but its `own`."""
    if others and size == 1 and len(own):
        raise InputError("a population of one has nothing to connect to but itself")
    drawn = stream.below(size - others, counters)
    return drawn + (drawn >= own) if others else drawn


@dataclass(frozen=True)
class Indegree(Connection):
    """Each target gets `degree` synapses, from sources drawn with replacement."""

    degree: int
    self_connections: bool = field(default=True, kw_only=True)

    is_random = True

    def count(self, n_pre: int, n_post: int) -> int:
        return n_post * whole_number(self.degree, "indegree")

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        counters = range(self.count(pre.size, targets.start), self.count(pre.size, targets.stop))
        target = _each(len(targets), self.degree)
        target += targets.start
        others = pre is post and not self.self_connections
        return Pairs(_partners(target, pre.size, others, stream, counters), target, counters)


@dataclass(frozen=True)
class Outdegree(Connection):
    """Each source makes `degree` synapses, onto targets drawn with replacement."""

    degree: int
    self_connections: bool = field(default=True, kw_only=True)

    is_random = True

    def count(self, n_pre: int, n_post: int) -> int:
        return n_pre * whole_number(self.degree, "outdegree")

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        counters = range(self.count(pre.size, post.size))
        source, others = _each(pre.size, self.degree), pre is post and not self.self_connections
        return Pairs(source, _partners(source, post.size, others, stream, counters), counters)


@dataclass(frozen=True)
class Probability(Connection):
    """Each pair has one synapse with probability `p`."""

    p: float
    self_connections: bool = field(default=True, kw_only=True)

    is_random = True

    def count(self, n_pre: int, n_post: int) -> float:
        if not 0 <= number(self.p, "probability") <= 1:
            raise InputError(f"probability must be from 0 to 1, not {self.p}")
        return n_pre * n_post * self.p

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        # Each target draws the gaps between its sources, so the work follows the synapses and
        # not the pairs. A table of running products stands in for a library's logarithm.
        chance_within = 1 - np.cumprod(np.full(pre.size, 1 - self.p))
        mean = pre.size * self.p
        draws = math.ceil(mean + 3 * math.sqrt(mean) + 2)
        batch = max(2**20 // draws, 1)
        sources, counters = [np.zeros(0, np.int32)], [np.zeros(0, np.int64)]
        for first in range(targets.start, targets.stop, batch):
            some = np.arange(first, min(first + batch, targets.stop))[:, None]
            width = draws
            while True:
                keys = some << 32 | np.arange(width)
                drawn = (stream.words(keys.ravel()) >> np.uint64(11)) * 2.0**-53
                gaps = np.searchsorted(chance_within, drawn, "right").reshape(keys.shape) + 1
                reached = gaps.cumsum(axis=1) - 1
                if reached[:, -1].min() >= pre.size - 1:
                    break
                width += math.ceil(3 * math.sqrt(mean) + 2)
            draws = width
            kept = reached < pre.size
            if pre is post and not self.self_connections:
                kept &= reached != some
            sources.append(reached[kept].astype(np.int32))
            counters.append(keys[kept])
        joined = np.concatenate(counters)
        return Pairs(np.concatenate(sources), (joined >> 32).astype(np.int32), joined)


@dataclass(frozen=True)
class AllToAll(Connection):
    """Every source to every target. Values follow a flattened matrix with a row for each source."""

    def count(self, n_pre: int, n_post: int) -> int:
        return n_pre * n_post

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        targets = np.tile(np.arange(post.size, dtype=np.int32), pre.size)
        return Pairs(_each(pre.size, post.size), targets, range(len(targets)))


@dataclass(frozen=True)
class OneToOne(Connection):
    """The first source to the first target, and so on."""

    def count(self, n_pre: int, n_post: int) -> int:
        if n_pre != n_post:
            raise InputError(f"one to one needs equal sizes, not {n_pre} and {n_post}")
        return n_pre

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return Pairs(_each(pre.size, 1), _each(post.size, 1), range(pre.size))


@dataclass(frozen=True, eq=False)
class Edges(Connection):
    """A synapse from `pre[k]` to `post[k]`, by id. A pair that is listed twice delivers twice."""

    pre: NeuronIds
    post: NeuronIds

    def count(self, n_pre: int, n_post: int) -> int:
        sources, targets = len(as_ids(self.pre)), len(as_ids(self.post))
        if sources != targets:
            raise InputError(f"there are {sources} pre ids for {targets} post ids")
        return sources

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        with located("pre"):
            sources = pre.ids.index(self.pre)
        with located("post"):
            return Pairs(sources, post.ids.index(self.post), range(len(sources)))


@dataclass(frozen=True, eq=False)
class Entries(Connection):
    """The entries of a matrix of the given shape, by position, with a row for each source."""

    rows: Int32[np.ndarray, " synapses"]
    columns: Int32[np.ndarray, " synapses"]
    shape: tuple[int, ...]
    labels: Any = ()
    """Those of the rows and of the columns, if the matrix is a pandas frame."""

    def count(self, n_pre: int, n_post: int) -> int:
        if self.shape != (n_pre, n_post):
            raise InputError(
                f"the matrix needs a row for each source and a column for each target, "
                f"{n_pre} by {n_post}, but has the shape {self.shape}"
            )
        return len(self.rows)

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        for population, labels in zip((pre, post), self.labels, strict=False):
            population.ids.require_order(labels, "the matrix")
        rows, columns = (np.asarray(a, np.int32) for a in (self.rows, self.columns))
        return Pairs(rows, columns, range(len(rows)))
