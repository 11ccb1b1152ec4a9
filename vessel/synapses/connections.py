"""Rules for which neurons connect."""

import itertools
import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Int32

from vessel.arrays.blocks import blocks
from vessel.errors import InputError, located
from vessel.exact.random import RandomStream
from vessel.neurons.population import Population
from vessel.synapses.connection_base import Connection, Pairs, reaching, selected
from vessel.synapses.pair_functions import PairFunction, candidates, is_pair_function, on_indices
from vessel.synapses.parts import Indices, find_in
from vessel.synapses.sampling import distinct, partners
from vessel.validation.arguments import number, switch, whole_number
from vessel.validation.limits import MAX_SYNAPSES, require_at_most, require_memory
from vessel.values.distributions import substream
from vessel.values.ids import NeuronIds, as_ids

_BYTES_PER_PAIR = 32


def _each(size: int, times: int) -> Int32[np.ndarray, " synapses"]:
    return np.repeat(np.arange(size, dtype=np.int32), times)


def _avoided(self_connections: bool, neurons: Population, others: Population) -> Indices | None:
    """For each neuron, the one of `others` that it must not be joined to, or -1."""
    return None if switch(self_connections, "self_connections") else find_in(neurons, others)


def _joined(sources: list[np.ndarray], keys: list[np.ndarray]) -> Pairs:
    """Blocks of synapses whose counters hold their target in the high word."""
    counters = np.concatenate([np.zeros(0, np.int64), *keys])
    source = np.concatenate([np.zeros(0, np.int32), *sources])
    return Pairs(source, (counters >> 32).astype(np.int32), counters)


@dataclass(frozen=True)
class Indegree(Connection):
    """A fixed number of synapses onto each target, from sources drawn at random.

    Args:
        degree: The number of synapses onto each target.
        self_connections: Whether a neuron may be its own source. Default: True.
        repeats: Whether a pair may be drawn more than once. Default: True.
    """

    degree: int
    _: KW_ONLY
    self_connections: bool = True
    repeats: bool = True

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
        own = _avoided(self.self_connections, post, pre)
        source = partners(targets, self.degree, pre.size, own, self.repeats, stream)
        return Pairs(source, target, counters)


@dataclass(frozen=True)
class Outdegree(Connection):
    """A fixed number of synapses from each source, onto targets drawn at random.

    Args:
        degree: The number of synapses from each source.
        self_connections: Whether a neuron may be its own target. Default: True.
        repeats: Whether a pair may be drawn more than once. Default: True.
    """

    degree: int
    _: KW_ONLY
    self_connections: bool = True
    repeats: bool = True

    is_random = True

    def count(self, n_pre: int, n_post: int) -> int:
        return n_pre * whole_number(self.degree, "outdegree")

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        counters = range(self.count(pre.size, post.size))
        own = _avoided(self.self_connections, pre, post)
        target = partners(range(pre.size), self.degree, post.size, own, self.repeats, stream)
        return Pairs(_each(pre.size, self.degree), target, counters)


@dataclass(frozen=True)
class FixedTotal(Connection):
    """A fixed number of synapses in all, between pairs drawn at random.

    Args:
        total: The number of synapses.
        self_connections: Whether a neuron may be joined to itself. Default: True.
        repeats: Whether a pair may be drawn more than once. Default: True.
    """

    total: int
    _: KW_ONLY
    self_connections: bool = True
    repeats: bool = True

    is_random = True

    def count(self, n_pre: int, n_post: int) -> int:
        return whole_number(self.total, "total")

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        total, own = self.count(pre.size, post.size), _avoided(self.self_connections, post, pre)
        own = np.full(post.size, -1, np.int32) if own is None else own
        # The allowed pairs are numbered target by target.
        first = np.append(0, np.cumsum(pre.size - (own >= 0)))
        allowed = int(first[-1])
        repeats = switch(self.repeats, "repeats")
        if total > allowed and not (repeats and allowed):
            raise InputError(
                f"there are only {allowed:,} possible pairs for {total:,} synapses; "
                "lower the total, or allow repeats and self-connections"
            )
        if not repeats:
            drawn = distinct(range(1), total, first[-1:], allowed, stream)[0]
            target = (np.searchsorted(first, drawn, "right") - 1).astype(np.int32)
            source = (drawn - first[target]).astype(np.int32)
            source += (source >= own[target]) & (own[target] >= 0)
            pairs = Pairs(source, target, range(total))
        elif len(targets) == post.size or not total:
            pairs = self._with_repeats(range(total), pre.size, own, stream)
        else:
            parts = (
                self._with_repeats(range(total)[b], pre.size, own, stream) for b in blocks(total)
            )
            kept = [selected(part, reaching(part, targets)) for part in parts]
            return Pairs(*map(np.concatenate, zip(*kept, strict=True)))
        return pairs if len(targets) == post.size else selected(pairs, reaching(pairs, targets))

    @staticmethod
    def _with_repeats(counters: range, n_pre: int, own: Indices, stream: RandomStream) -> Pairs:
        source = substream(stream, 0).below(n_pre, counters)
        target = substream(stream, 1).below(len(own), counters)
        again = np.flatnonzero(source == own[target]) if own.max() >= 0 else np.zeros(0, np.int64)
        for attempt in itertools.count(2, 2):
            if not len(again):
                break
            source[again] = substream(stream, attempt).below(n_pre, again + counters.start)
            target[again] = substream(stream, attempt + 1).below(len(own), again + counters.start)
            again = again[source[again] == own[target[again]]]
        return Pairs(source, target, counters)


@dataclass(frozen=True)
class Probability(Connection):
    """One synapse for each pair with probability `p`, independently of all other pairs.

    Args:
        p: A number from 0 to 1, a `ByDistance`, or a function `p(pre, post)`. The function takes
            two arrays of ids, with an entry for each pair, and returns their probabilities, or
            True and False. It is called for all pairs, a block at a time.
        self_connections: Whether a neuron may be joined to itself. Default: True.

    Example:
        >>> rule = vessel.Probability(lambda pre, post: np.where(pre // 50 == post // 50, 0.5, 0.1))
    """

    p: float | PairFunction
    self_connections: bool = field(default=True, kw_only=True)

    is_random = True

    def count(self, n_pre: int, n_post: int) -> float:
        if is_pair_function(self.p):
            return 0  # unknown, so the memory is checked while they are drawn
        if not 0 <= (p := number(self.p, "probability")) <= 1:
            raise InputError(f"probability must be from 0 to 1, not {self.p}")
        return n_pre * n_post * p

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        own = _avoided(self.self_connections, post, pre)
        if is_pair_function(self.p):
            return _by_function(self.p, targets, pre, post, own, stream)
        return _by_gaps(self.p, targets, pre.size, own, stream)


def _by_function(
    function: PairFunction,
    targets: range,
    pre: Population,
    post: Population,
    own: Indices | None,
    stream: RandomStream,
) -> Pairs:
    probability, count, checked_at = on_indices(function, pre, post), 0, 2**20
    sources, counters = [], []
    for source, target in candidates(function, targets, pre, post):
        if own is not None:
            is_allowed = source != own[target]
            source, target = source[is_allowed], target[is_allowed]
        p = probability(source, target)
        if (wrong := np.flatnonzero(~((p >= 0) & (p <= 1)))).size:
            ends = f"{pre.ids[source[wrong[0]]]!r} to {post.ids[target[wrong[0]]]!r}"
            raise InputError(
                f"probability must be from 0 to 1, but is {p[wrong[0]]:g} from {ends}; "
                "limit it with numpy.clip"
            )
        possible = np.flatnonzero(p)
        keys = target[possible].astype(np.int64) << 32 | source[possible]
        keys = keys[(stream.words(keys) >> np.uint64(11)) * 2.0**-53 < p[possible]]
        sources.append(keys.astype(np.int32))
        counters.append(keys)
        if (count := count + len(keys)) > checked_at:
            require_at_most(count, MAX_SYNAPSES, "synapses", _BYTES_PER_PAIR)
            require_memory(count * _BYTES_PER_PAIR, f"the first {count:,} synapses")
            checked_at = count + 2**20
    return _joined(sources, counters)


def _by_gaps(
    p: float, targets: range, n_pre: int, own: Indices | None, stream: RandomStream
) -> Pairs:
    # Each target draws the gaps between its sources, so the work follows the synapses and
    # not the pairs. A table of running products stands in for a library's logarithm.
    chance_within = 1 - np.cumprod(np.full(n_pre, 1 - p))
    mean = n_pre * p
    draws = math.ceil(mean + 3 * math.sqrt(mean) + 2)
    batch = max(2**20 // draws, 1)
    sources, counters = [], []
    for first in range(targets.start, targets.stop, batch):
        some = np.arange(first, min(first + batch, targets.stop))[:, None]
        width = draws
        while True:
            keys = some << 32 | np.arange(width)
            drawn = (stream.words(keys.ravel()) >> np.uint64(11)) * 2.0**-53
            gaps = np.searchsorted(chance_within, drawn, "right").reshape(keys.shape) + 1
            reached = gaps.cumsum(axis=1) - 1
            if reached[:, -1].min() >= n_pre - 1:
                break
            width += math.ceil(3 * math.sqrt(mean) + 2)
        draws = width
        kept = reached < n_pre
        if own is not None:
            kept &= reached != own[some]
        sources.append(reached[kept].astype(np.int32))
        counters.append(keys[kept])
    return _joined(sources, counters)


@dataclass(frozen=True)
class AllToAll(Connection):
    """Every source to every target. Values follow a flattened matrix with a row for each source.

    Args:
        self_connections: Whether a neuron is joined to itself. If not, lists of values leave out
            those entries of the matrix. Default: True.
    """

    self_connections: bool = field(default=True, kw_only=True)

    def count(self, n_pre: int, n_post: int) -> int:
        return n_pre * n_post

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return self.pairs_onto(range(post.size), pre, post, stream)

    def pairs_onto(
        self, targets: range, pre: Population, post: Population, stream: RandomStream
    ) -> Pairs:
        source = _each(pre.size, len(targets))
        target = np.tile(np.arange(targets.start, targets.stop, dtype=np.int32), pre.size)
        pairs = Pairs(source, target, range(len(target)))
        if len(targets) < post.size:
            pairs = pairs._replace(counters=source.astype(np.int64) * post.size + target)
        own = _avoided(self.self_connections, post, pre)
        return pairs if own is None else selected(pairs, np.flatnonzero(source != own[target]))


@dataclass(frozen=True)
class OneToOne(Connection):
    """The first source to the first target, and so on."""

    def count(self, n_pre: int, n_post: int) -> int:
        if n_pre != n_post:
            raise InputError(
                f"one to one needs equal sizes, not {n_pre} and {n_post}; choose parts "
                "of equal size with between"
            )
        return n_pre

    def pairs(self, pre: Population, post: Population, stream: RandomStream) -> Pairs:
        return Pairs(_each(pre.size, 1), _each(post.size, 1), range(pre.size))


@dataclass(frozen=True, eq=False)
class Edges(Connection):
    """An explicit list of synapses. A pair that is listed twice has two synapses.

    Args:
        pre: The id of each synapse's presynaptic neuron.
        post: The id of each synapse's postsynaptic neuron.

    Example:
        >>> chain = vessel.Synapses("a", "a", vessel.Edges([0, 1], [1, 2]), weight=[0.5, 2.0])
    """

    pre: NeuronIds
    post: NeuronIds

    def count(self, n_pre: int, n_post: int) -> int:
        sources, targets = len(as_ids(self.pre)), len(as_ids(self.post))
        if sources != targets:
            raise InputError(
                f"there are {sources} pre ids for {targets} post ids; give one of each "
                "for every synapse"
            )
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
