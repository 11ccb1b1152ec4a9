"""Synapses between two populations: as the user describes them, and as they are built."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float32, Int32

from vessel.errors import InputError, located
from vessel.exact.clock import to_steps
from vessel.exact.random import Stream
from vessel.neurons.population import Population
from vessel.plasticity.base import LongTermRule, ModulatedRule, PlasticityRule
from vessel.synapses.connections import Connection, Entries
from vessel.synapses.rows import (
    BYTES_PER_ROW,
    Rows,
    arrange,
    count_each,
    delay_slots,
    history_bytes,
    take,
)
from vessel.validation.arguments import numbers_of, require
from vessel.validation.limits import MAX_SYNAPSES, MAX_WEIGHT, require_at_most
from vessel.values.parameters import (
    Counters,
    Distribution,
    Parameter,
    check,
    described,
    map_parameters,
    resolve,
)

# Even a rule with no sweep of its own has one this often, so that its 32-bit stamps never wrap.
STAMP_SWEEP_STEPS = 2**30
MAX_SWEEP_STEPS = 2**16
_SAMPLED_DELAYS = 2**16


class SynapseGroup(eqx.Module):
    """Built synapses. `rows.target` is `port * n_post + neuron`, and `weight` follows its order.

    A `weight` with no axis is shared by all. `fan_in` is a bound on the synapses onto one neuron.
    """

    rows: Rows
    weight: Float32[Any, "*synapses"]
    plasticity: PlasticityRule | None
    pre: str = eqx.field(static=True)
    post: str = eqx.field(static=True)
    n_post: int = eqx.field(static=True)
    fan_in: int = eqx.field(static=True)
    sweep_steps: int = eqx.field(static=True)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        rule = "" if self.plasticity is None else f", {described(self.plasticity)}"
        return f"SynapseGroup({self.pre} -> {self.post}, {len(self):,} synapses{rule})"

    def pairs(self) -> tuple[Int32[np.ndarray, " synapses"], Int32[np.ndarray, " synapses"]]:
        """The positions of each synapse's source and target."""
        return self.rows.sources(), np.asarray(self.rows.target) % np.int32(self.n_post)

    def largest_weights(self, xp: Any) -> Float32[Any, "*synapses"]:
        """The most that each synapse can ever deliver."""
        if isinstance(self.plasticity, LongTermRule):
            return xp.maximum(abs(self.plasticity.w_min), abs(self.plasticity.w_max))
        return abs(self.weight)

    def check(self, dt: float) -> None:
        """Refuse weights that are not finite, and a rule that doesn't fit them."""
        require_weights(self.weight, "weight")
        rule = self.plasticity
        with located("plasticity"):
            check(rule, dt)
            if isinstance(rule, ModulatedRule):
                check(rule.dopamine, dt)
            if isinstance(rule, LongTermRule):
                require_weights(rule.w_min, "w_min")
                require_weights(rule.w_max, "w_max")
                require(rule.w_min <= rule.w_max, "w_min", rule.w_min, "at most w_max")
        if isinstance(rule, LongTermRule):
            inside = (rule.w_min <= self.weight) & (self.weight <= rule.w_max)
            require(inside, "weight", self.weight, "between the rule's w_min and w_max")


def require_weights(values: np.ndarray, name: str) -> None:
    """Refuse weights that are not finite, or whose sums might not be."""
    if not -MAX_WEIGHT <= values.min(initial=0) <= values.max(initial=0) <= MAX_WEIGHT:
        require(abs(values) <= MAX_WEIGHT, name, values, f"finite and within ±{MAX_WEIGHT:g}")


def bound_fan_in(counts: np.ndarray) -> int:
    """The largest count, rounded up so that similar networks share their compiled code."""
    return 2 ** int(counts.max(initial=0)).bit_length() - 1


def delay_values(delay: Parameter, counters: Counters, dt: float, stream: Stream) -> np.ndarray:
    """Delays in ms. Given ones keep all their digits until they are rounded to steps."""
    if isinstance(delay, Distribution):
        with np.errstate(over="ignore", invalid="ignore"):
            return delay.draw(stream, counters)
    return numbers_of(dt if delay is None else delay, "delay", len(counters), np.float64)


def delay_memory(delay: Parameter, count: float, n_sources: int, dt: float) -> tuple[float, float]:
    """The least bytes that `count` such delays take: for rows, and for spikes on their way."""
    is_list = bool(np.iterable(delay))
    if is_list:
        delay = numbers_of(delay, "delay", len(delay), np.float64)[:_SAMPLED_DELAYS]
    else:
        delay = delay_values(delay, range(min(int(count), _SAMPLED_DELAYS)), dt, Stream(0, "delay"))
    delays, _ = delay_slots(delay, n_sources, dt)
    return BYTES_PER_ROW * n_sources * len(delays), history_bytes(n_sources, int(delays[-1]))


@dataclass(frozen=True, eq=False)
class Synapses:
    """Synapses from the population `pre` to the population `post`, chosen by `connect`.

    `weight` and `delay` are one number, one for each synapse, or a distribution. The delay is one
    step unless given. `port` names the target's input, where the weight's sign shouldn't pick it.
    """

    pre: str
    post: str
    connect: Connection
    _: KW_ONLY
    weight: Parameter
    delay: Parameter = None
    plasticity: PlasticityRule | None = None
    port: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.connect, Connection):
            raise InputError(f"connect must be a rule such as Indegree(10), not {self.connect!r}")
        if self.weight is None:
            raise InputError("weight must be a number, a list of numbers or a distribution")
        if getattr(self.weight, "ndim", 0) == 2:
            raise InputError("weight is a matrix; use Synapses.from_matrix, or flatten it")
        if not isinstance(self.plasticity, PlasticityRule | None):
            raise InputError(f"plasticity must be a rule such as STDP(…), not {self.plasticity!r}")

    @classmethod
    def from_matrix(cls, pre: str, post: str, weights: Any, **options: Any) -> Self:
        """A synapse for each stored entry of a SciPy matrix, or each nonzero one of an array.

        Rows are sources. `delay` may be a matrix of the same shape.
        """
        from scipy.sparse import coo_array, csr_array, issparse

        if np.ndim(weights) != 2:
            raise InputError(f"weights must be a matrix, but has {np.ndim(weights)} axes")
        entries, delay = coo_array(weights), options.get("delay", ())
        if np.ndim(delay) == 2:
            if np.shape(delay) != entries.shape:
                raise InputError(f"delay has the shape {np.shape(delay)}, not {entries.shape}")
            delays = csr_array(delay) if issparse(delay) else np.asarray(delay)
            if issparse(delay) and delays.size < delay.size:
                raise InputError("delay stores a pair twice; give one delay for each weight")
            options["delay"] = delays[entries.row, entries.col] if entries.nnz else None
        connect = Entries(entries.row, entries.col, entries.shape, getattr(weights, "axes", ()))
        return cls(pre, post, connect, weight=entries.data, **options)

    def memory(
        self, pre: Population, post: Population, dt: float, part: float = 1.0
    ) -> tuple[float, float]:
        """About how many bytes a `part` of these synapses takes, and how many their spikes."""
        count = self.connect.count(pre.size, post.size) * part
        each = 20 if self.plasticity is None else 60
        require_at_most(count, MAX_SYNAPSES, "synapses", each)
        rows, spikes = delay_memory(self.delay, count, pre.size, dt)
        return count * each + rows, spikes

    def _ports(self, post: Population, weight: np.ndarray, rule: Any) -> Any:
        if not isinstance(rule, LongTermRule):
            return post.port(self.port, weight < 0)
        low = post.port(self.port, rule.w_min < 0)
        high = post.port(self.port, (rule.w_max <= 0) & (rule.w_min < 0))
        condition = "zero or more where w_max is positive, since the sign picks the port"
        require(low == high, "w_min", rule.w_min, condition)
        return low

    def build(
        self, name: str, pre: Population, post: Population, dt: float, seed: int
    ) -> SynapseGroup:
        """Draw the synapses and put them in rows."""
        stream = f"synapses.{name}"
        source, target, counters = self.connect.pairs(pre, post, Stream(seed, stream))
        fan_in = bound_fan_in(count_each(target, post.size))
        delay = delay_values(self.delay, counters, dt, Stream(seed, f"{stream}.delay"))
        rows, order = arrange(source, target, delay, pre.size, dt)
        del source, target, delay
        weight = resolve({"weight": self.weight}, counters, seed, stream)["weight"]
        weight = take(weight.astype(np.float32, copy=False), order)
        with located("plasticity"):
            rule = resolve(self.plasticity, counters, seed, f"{stream}.plasticity")
            rule = map_parameters(lambda _, values: take(values, order), rule)
            sweep_steps = _sweep_steps(rule, post.size, dt)
        del order
        ports = self._ports(post, weight, rule)
        if ports.any():
            rows = Rows(rows.offsets, rows.target + ports * np.int32(post.size), rows.delays)
        return SynapseGroup(rows, weight, rule, self.pre, self.post, post.size, fan_in, sweep_steps)


def _sweep_steps(rule: PlasticityRule | None, n_post: int, dt: float) -> int:
    if not isinstance(rule, ModulatedRule):
        return STAMP_SWEEP_STEPS
    clusters = rule.dopamine.clusters
    if clusters is not None and len(clusters.values) != n_post:
        raise InputError(f"clusters needs {n_post} values, but has {len(clusters.values)}")
    steps = int(to_steps(rule.dopamine.interval, dt, "interval"))
    if not 1 <= steps <= MAX_SWEEP_STEPS:
        raise InputError(f"interval must be from 1 to {MAX_SWEEP_STEPS} steps (dt = {dt:g})")
    return steps
