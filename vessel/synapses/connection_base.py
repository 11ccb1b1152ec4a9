"""The base class of connection rules, and the methods that every rule has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Int32, Int64

from vessel.arrays.display import summarised
from vessel.arrays.sorting import are_indices
from vessel.errors import InputError, located
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.synapses.parts import Part
from vessel.values.distributions import Counters
from vessel.values.ids import NeuronIds, as_ids


@summarised
class Pairs(NamedTuple):
    """The synapses that a connection rule has chosen.

    Args:
        pre: The index of each synapse's source in its population, from 0.
        post: The index of each synapse's target.
        counters: A different whole number for each synapse, at which its random weight and delay
            are drawn. Usually `range(len(pre))`.
    """

    pre: Int32[np.ndarray, " synapses"]
    post: Int32[np.ndarray, " synapses"]
    counters: Counters


def selected(pairs: Pairs, kept: Int64[np.ndarray, " kept"]) -> Pairs:
    """Some of the synapses, with the counters that they had."""
    own = pairs.counters
    counters = kept * own.step + own.start if isinstance(own, range) else own[kept]
    return Pairs(pairs.pre[kept], pairs.post[kept], counters)


def reaching(pairs: Pairs, targets: range) -> Int64[np.ndarray, " kept"]:
    """Which of the synapses end on some targets."""
    return np.flatnonzero((pairs.post >= targets.start) & (pairs.post < targets.stop))


def checked(pairs: Pairs, rule: "Connection", pre: Population, post: Population) -> Pairs:
    """What a rule returned, as arrays of the right types, if all indices are in range."""
    with located(f"{type(rule).__name__}.pairs"):
        if not isinstance(pairs, tuple) or len(pairs) != 3:
            raise InputError("must return Pairs(pre, post, counters)")
        source, target, counters = np.asarray(pairs[0]), np.asarray(pairs[1]), pairs[2]
        if not isinstance(counters, range):
            given = np.asarray(counters)
            if given.dtype.kind == "f" and (given != np.floor(given)).any():
                raise InputError("counters must be whole numbers, such as range(len(pre))")
            counters = given.astype(np.int64, copy=False)
        shape = (len(counters),) if isinstance(counters, range) else counters.shape
        if source.ndim != 1 or not source.shape == target.shape == shape:
            raise InputError("pre, post and counters must be flat lists of one length")
        for name, ends, size in (("pre", source, pre.size), ("post", target, post.size)):
            if not are_indices(ends, size):
                raise InputError(f"{name} must hold whole numbers from 0 to {size - 1}")
    return Pairs(source.astype(np.int32, copy=False), target.astype(np.int32, copy=False), counters)


@summarised
class Connection(ABC):
    """The base class of connection rules, which choose the pairs of neurons that a group joins.

    A subclass defines `count` and `pairs`.

    Example:
        >>> class Ring(vessel.Connection):
        ...     def count(self, n_pre, n_post):
        ...         return n_pre
        ...
        ...     def pairs(self, pre, post, stream):
        ...         sources = np.arange(pre.size)
        ...         return vessel.Pairs(sources, (sources + 1) % post.size, range(pre.size))
    """

    @property
    def is_random(self) -> bool:
        """Whether the pairs are drawn, so that the user doesn't know their order."""
        return False

    @abstractmethod
    def count(self, n_pre: int, n_post: int) -> float:
        """The approximate number of synapses, for checking the memory before any is made.

        Args:
            n_pre: The number of presynaptic neurons.
            n_post: The number of postsynaptic neurons.
        """

    @abstractmethod
    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        """The synapses, in the order that lists of weights and delays follow.

        Args:
            pre: The sources, with their `size` and `ids`.
            post: The targets.
            stream: Random numbers, from the network's seed and the group's name.
                `stream.uniform(counters)`, `stream.normal(counters)` and
                `stream.below(bound, counters)` give one for each counter. The same counter
                always gives the same number.
        """

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        """Those of `pairs` that reach some targets, for a process that holds part of a network.

        By default all pairs are made first. Override it to draw only these, in less memory.

        Args:
            targets: The positions of those targets in `post`.
            pre: The presynaptic population.
            post: The postsynaptic population.
            stream: The random numbers, as for `pairs`.
        """
        pairs = checked(self.pairs(pre, post, stream), self, pre, post)
        return selected(pairs, reaching(pairs, targets))

    def between(self, pre: NeuronIds | None = None, post: NeuronIds | None = None) -> "Connection":
        """The same rule on parts of the two populations.

        Args:
            pre: The ids of the sources, in the order that the rule takes them. Default: all.
            post: The ids of the targets. Default: all.

        Example:
            >>> from_excitatory = vessel.Indegree(80).between(pre=range(800))
        """
        return _Between(self, pre, post)

    def shared(self, name: str) -> "Connection":
        """The same rule, drawing the same pairs in every group that it is given to.

        Args:
            name: Takes the place of the group's name in the random numbers of the wiring.
                Weights and delays are still drawn for each group.

        Example:
            >>> pairs = vessel.Probability(0.1).shared("recurrent")
            >>> ampa = vessel.Synapses("cells", "cells", pairs, weight=0.5, port="ampa")
            >>> nmda = vessel.Synapses("cells", "cells", pairs, weight=0.1, port="nmda")
        """
        if not isinstance(name, str) or not name:
            raise InputError(f"the name of a shared wiring must be text, not {name!r:.60}")
        return _Shared(self, name)


@dataclass(frozen=True, eq=False)
class _Between(Connection):
    rule: Connection
    sources: NeuronIds | None
    targets: NeuronIds | None

    @property
    def is_random(self) -> bool:
        return self.rule.is_random

    def count(self, n_pre: int, n_post: int) -> float:
        return self.rule.count(
            n_pre if self.sources is None else len(as_ids(self.sources)),
            n_post if self.targets is None else len(as_ids(self.targets)),
        )

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        with located("the part of pre"):
            some_pre = pre if self.sources is None else Part(pre, self.sources)
        with located("the part of post"):
            some_post = post if self.targets is None else Part(post, self.targets)
        pre_at, post_at = pre.ids.index(some_pre.ids), post.ids.index(some_post.ids)
        inside = np.flatnonzero((post_at >= targets.start) & (post_at < targets.stop))
        span = range(int(inside[0]), int(inside[-1]) + 1) if len(inside) else range(0)
        if len(span) == some_post.size:
            pairs = self.rule.pairs(some_pre, some_post, stream)
        else:
            pairs = self.rule.pairs_onto(span, some_pre, some_post, stream)
        source, target, counters = checked(pairs, self.rule, some_pre, some_post)
        pairs = Pairs(pre_at[source], post_at[target], counters)
        return pairs if len(span) == len(inside) else selected(pairs, reaching(pairs, targets))


@dataclass(frozen=True, eq=False)
class _Shared(Connection):
    rule: Connection
    name: str

    @property
    def is_random(self) -> bool:
        return self.rule.is_random

    def _stream(self, stream: RandomStream) -> RandomStream:
        return RandomStream(stream.seed, f"wiring.{self.name}")

    def count(self, n_pre: int, n_post: int) -> float:
        return self.rule.count(n_pre, n_post)

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.rule.pairs(pre, post, self._stream(stream))

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        return self.rule.pairs_onto(targets, pre, post, self._stream(stream))
