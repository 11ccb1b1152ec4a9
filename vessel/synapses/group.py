"""Synapses between two populations: as the user describes them, and as they are built."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Float32, Int32

from vessel.arrays.blocks import extremes
from vessel.arrays.display import brief
from vessel.arrays.plain import require_plain
from vessel.arrays.sorting import count_each
from vessel.errors import InputError, located, warn
from vessel.exact.clock import to_steps
from vessel.exact.random import RandomStream
from vessel.neurons.base import IntegerInput
from vessel.neurons.population import Population
from vessel.plasticity.base import (
    LongTermRule,
    ModulatedRule,
    PlasticityRule,
    ShortTermRule,
    SynapseModel,
)
from vessel.plasticity.combined import combined
from vessel.plasticity.dopamine import Dopamine
from vessel.plasticity.normalisation import Normalisation
from vessel.synapses.base import (
    Group,
    NeuronMask,
    Projection,
    WeightMask,
    bound_fan_in,
    require_weights,
)
from vessel.synapses.connection_base import Connection
from vessel.synapses.connections import Entries
from vessel.synapses.drawing import draw_pairs
from vessel.synapses.pair_functions import PairFunction, is_pair_function
from vessel.synapses.rows import (
    Rows,
    arrange,
    delay_memory,
    delay_values,
)
from vessel.synapses.share import Share, gather_all
from vessel.synapses.weights import Positions, Weights, Wiring, in_order_of, lists_pairs
from vessel.validation.arguments import numbers_of, require, whole_number
from vessel.validation.limits import MAX_SYNAPSES, require_at_most
from vessel.values.ids import require_aligned, require_same_order
from vessel.values.parameters import (
    Parameter,
    check,
    require_base,
    require_shapes,
    resolve,
)

# Even a rule without dopamine is updated this often, so that its 32-bit time stamps never wrap.
STAMP_UPDATE_STEPS = 2**30
_MOST_UPDATE_STEPS = 2**16


class SynapseGroup(Group):
    """Built synapses, with `weight` in the order of `rows.target`, or one that all share.

    A plastic group's synapses are all brought up to date every `update_steps` steps.
    """

    rows: Rows
    weight: Float32[Any, "*synapses"]
    plasticity: PlasticityRule | None
    pre: str = eqx.field(static=True)
    post: str = eqx.field(static=True)
    n_post: int = eqx.field(static=True)
    fan_in: int = eqx.field(static=True)
    update_steps: int = eqx.field(static=True)
    output_port: int | None = eqx.field(
        static=True, default=None, metadata={"omit_if_default": True}
    )
    """The port that a continuous output reaches, or None for the input current."""

    fan_out = None

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        rule = "" if self.plasticity is None else f", {brief(self.plasticity)}"
        return f"SynapseGroup({self.pre} -> {self.post}, {len(self):,} synapses{rule})"

    @property
    def n_weights(self) -> int:
        return len(self.rows)

    def _targets(self) -> Positions:
        return np.asarray(self.rows.target) % np.int32(self.n_post)

    def pairs(self, chosen: WeightMask | None = None) -> tuple[Positions, Positions]:
        kept = slice(None) if chosen is None else chosen
        return self.rows.sources()[kept], self._targets()[kept]

    def between(self, sources: NeuronMask | None, targets: NeuronMask | None) -> WeightMask:
        chosen = np.ones(len(self), bool) if targets is None else self.onto(targets)
        return chosen if sources is None else chosen & sources[self.rows.sources()]

    def onto(self, targets: NeuronMask) -> WeightMask:
        return targets[self._targets()]

    def total_by_target(self, xp: Any, amounts: Int32[Any, "*weights"]) -> Any:
        target, each = self.rows.target, xp.broadcast_to(amounts, len(self))
        if xp is not np:
            return jax.ops.segment_sum(each, target % self.n_post, self.n_post)
        # Each port is counted apart, which spares a division for each synapse.
        size = (int(extremes(target)[1]) // self.n_post + 1) * self.n_post
        return count_each(target, size, each).reshape(-1, self.n_post).sum(axis=0)

    def weighted_sum(self, weight: Any, spikes: Any, size: int) -> Any:
        return jax.ops.segment_sum(weight * spikes, self.rows.target, size)

    def ports(self) -> Int32[np.ndarray, " weights"]:
        if "output" in self.events and self.output_port is None:
            return np.broadcast_to(np.int32(-1), len(self))
        return np.asarray(self.rows.target) // np.int32(self.n_post)

    def check_wiring(self, pre: Population, post: Population, depth: int) -> None:
        ports = len(post.model.ports)
        self.rows.check(pre.size, max(ports, 1) * post.size, depth)
        if self.output_port is not None:
            whole_number(self.output_port, "output_port", 0, ports - 1)
        if self.plasticity is not None:
            self.rows.check_order(post.size)

    def check(self, dt: float) -> None:
        rule = self.plasticity
        if not isinstance(rule, PlasticityRule | None):
            raise InputError(f"plasticity must be a rule such as STDP(…), not {rule!r:.60}")
        require_shapes({"weight": self.weight, "plasticity": rule}, len(self))
        require_weights(self.weight, "weight")
        if rule is None:
            return
        with located("plasticity"):
            check(rule, dt)
            check(self.dopamine, dt)
            steps = _update_steps(self.dopamine, self.n_post, dt)
            if type(self.update_steps) is not int or self.update_steps != steps:
                raise InputError("the group was built for another interval; build it again")
            if self.normalisation:
                self.normalisation.steps(dt)
            if bounds := rule.weight_bounds():
                require_weights(bounds[0], "w_min")
                require_weights(bounds[1], "w_max")
                require(bounds[0] <= bounds[1], "w_min", bounds[0], "at most w_max")
        if bounds:
            inside = (bounds[0] <= self.weight) & (self.weight <= bounds[1])
            require(inside, "weight", self.weight, "between the rule's w_min and w_max")


@dataclass(frozen=True, eq=False)
class Synapses(Projection):
    """A group of chemical synapses from one population to another: a projection.

    Args:
        pre: The name of the presynaptic population.
        post: The name of the postsynaptic population, which may be the same.
        connect: The connection rule, such as `Probability(0.1)`, `Indegree(100)` or `Edges`.
        weight: The weight, in the unit of the target's port (mV for `LIF`). It is one number, one
            for each synapse, a distribution, a `ByDistance`, or a function `f(pre, post)` of two
            arrays of ids.
        delay: The delay in ms, given in the same ways. It is rounded to whole time steps, and must
            be at least one. Default: one time step.
        plasticity: A rule such as `STDP`, or a list of a long-term rule with a short-term rule or a
            `Normalisation`. Default: static synapses.
        port: The name of the target's synaptic input, such as a receptor. Default: `exc` or `inh`
            by the sign of the weight, or else the model's first port.

    Example:
        >>> rule, delay = vessel.Probability(0.1), vessel.Uniform(1, 3)
        >>> inhibition = vessel.Synapses("inh", "exc", rule, weight=-2.0, delay=delay)
    """

    pre: str
    post: str
    connect: Connection
    _: KW_ONLY
    weight: Parameter | PairFunction
    delay: Parameter | PairFunction | None = None
    plasticity: PlasticityRule | Sequence[PlasticityRule | Normalisation] | None = None
    port: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.connect, Connection):
            raise InputError(f"connect must be a rule such as Indegree(10), not {self.connect!r}")
        if self.weight is None:
            raise InputError("weight must be a number, a list, a distribution or a function")
        if getattr(self.weight, "ndim", 0) == 2:
            raise InputError("weight is a matrix; use Synapses.from_matrix, or flatten it")
        if isinstance(self.plasticity, list | tuple | Normalisation):
            rules = (
                [self.plasticity] if isinstance(self.plasticity, Normalisation) else self.plasticity
            )
            object.__setattr__(self, "plasticity", combined(rules))
        if not isinstance(self.plasticity, PlasticityRule | None):
            raise InputError(f"plasticity must be a rule such as STDP(…), not {self.plasticity!r}")
        if not isinstance(self.plasticity, SynapseModel):
            require_base(self.plasticity, LongTermRule, "on_post", arguments=1)
        require_base(self.plasticity, SynapseModel, "on_step", arguments=2)
        require_base(self.plasticity, ShortTermRule, "efficacy", arguments=1)
        has_dopamine = isinstance(getattr(self.plasticity, "dopamine", None), Dopamine)
        if has_dopamine and not isinstance(self.plasticity, ModulatedRule):
            raise InputError(
                f"{type(self.plasticity).__name__}.dopamine would have no effect; "
                "make its class a subclass of vessel.ModulatedRule"
            )
        ends = {key: getattr(self.connect, key, None) for key in ("pre", "post")}
        require_aligned(**ends, weight=self.weight, delay=self.delay)

    @classmethod
    def from_matrix(cls, pre: str, post: str, weights: Any, **options: Any) -> Self:
        """Synapses from a weight matrix, with a row for each presynaptic neuron.

        Args:
            pre: The name of the presynaptic population.
            post: The name of the postsynaptic population.
            weights: An array, whose nonzero entries become synapses, or a SciPy sparse matrix,
                whose stored entries do.
            **options: `delay`, `plasticity` and `port`, as for `Synapses`. `delay` may be a matrix
                of the same shape, in ms.
        """
        from scipy.sparse import coo_array, csr_array, issparse

        require_plain(weights, "weights")
        require_plain(options.get("delay"), "delay")
        if np.ndim(weights) != 2:
            raise InputError(f"weights must be a matrix, but has {np.ndim(weights)} axes")
        entries, delay = coo_array(weights), options.get("delay", ())
        if np.ndim(delay) == 2:
            for axes in zip(getattr(delay, "axes", ()), getattr(weights, "axes", ()), strict=False):
                require_same_order(*axes, "delay", "the labels of the weights")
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
        count = self.connect.count(pre.size, post.size) * part
        each = 20 if self.plasticity is None else 60
        require_at_most(count, MAX_SYNAPSES, "synapses", each)
        # The delays that a function gives are checked once the pairs are known.
        delay = None if is_pair_function(self.delay) else self.delay
        rows, spikes = delay_memory(delay, count, pre.size, dt)
        return count * each + rows, spikes

    def _ports(self, post: Population, weight: np.ndarray, rule: PlasticityRule | None) -> Any:
        # A source of spikes can teach a synapse, and a continuous output is by default a current.
        has_output = rule is not None and "output" in rule.rule_events()
        if self.port is None and rule is not None and (has_output or not post.model.ports):
            return np.int32(0)
        if rule is None or not (bounds := rule.weight_bounds()):
            return post.port(self.port, weight < 0)
        sign_picks_port = self.port is None and len(post.model.ports) > 1
        if sign_picks_port and rule.only_inhibits() and np.any(bounds[1] > 0):
            raise InputError(
                "the rule is for inhibitory synapses, but positive weights would excite; name an "
                "inhibitory port, or give negative weights and w_min"
            )
        low = post.port(self.port, bounds[0] < 0)
        high = post.port(self.port, (bounds[1] <= 0) & (bounds[0] < 0))
        condition = "zero or more where w_max is positive, since the sign picks the port"
        try:
            require(low == high, "w_min", bounds[0], condition)
        except InputError as error:
            raise InputError(
                f"{error}; for weights of both signs, name a port= or use a model with one port, "
                'such as LIF(kernel="delta")'
            ) from None
        return low

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> SynapseGroup:
        stream = f"synapses.{name}"
        given = {key: getattr(self, key) for key in ("weight", "delay", "plasticity")}
        (source, target, counters), given = draw_pairs(
            self.connect, given, pre, post, RandomStream(seed, stream), share
        )
        fan_in = bound_fan_in(count_each(target, post.size))
        has_wiring = share is None and getattr(self.weight, "wiring", None) is not None
        is_listed = has_wiring and lists_pairs(given["weight"], (source, target))
        delay = delay_values(given["delay"], counters, dt, RandomStream(seed, f"{stream}.delay"))
        rows, order = arrange(source, target, delay, pre.size, dt)
        del source, target, delay
        weight = resolve({"weight": given["weight"]}, counters, seed, stream, order)["weight"]
        weight = weight.astype(np.float32, copy=False)
        if has_wiring:
            weight = _matched_to_wiring(
                given["weight"], weight, Wiring(rows, pre.ids, post.ids), is_listed
            )
        elif self.connect.is_random and order is not None and np.iterable(self.weight):
            warn(
                f"synapses.{name}: a list of weights follows the order in which "
                f"{type(self.connect).__name__} draws its synapses, which is not the order of "
                "weights(); to reload weights, use Network.with_weights"
            )
        with located("plasticity"):
            rule = resolve(given["plasticity"], counters, seed, f"{stream}.plasticity", order)
            steps = _update_steps(None if rule is None else rule.neuromodulator(), post.size, dt)
        order = None  # frees it
        rows = rows.with_ports(self._ports(post, weight, rule), post.size)
        if share is not None:
            # Every process needs the delays and the fan-in of the whole group.
            delays = np.unique(gather_all(share, rows.delays[: None if len(rows) else 0]))
            rows = rows.with_delays(delays) if len(delays) else rows
            fan_in = int(gather_all(share, fan_in).max())
        has_output = rule is not None and "output" in rule.rule_events()
        if has_output and self.port is None:
            post.require_current()
        if rule is not None:
            _check_reads(rule, pre, post, share)
        return SynapseGroup(
            rows=rows,
            weight=weight,
            plasticity=rule,
            pre=self.pre,
            post=self.post,
            n_post=post.size,
            fan_in=fan_in,
            update_steps=steps,
            output_port=post.model.ports.index(self.port) if has_output and self.port else None,
        )


def _matched_to_wiring(
    given: Weights, by_position: np.ndarray, wiring: Wiring, is_listed: bool
) -> np.ndarray:
    """Weights that were read from a simulation, on the synapses that they belong to."""
    assert given.wiring is not None
    if is_listed and not np.array_equal(given.wiring.rows.offsets, wiring.rows.offsets):
        return by_position
    try:
        return numbers_of(in_order_of(given, wiring), "weight", len(given))
    except InputError:
        warn(
            "weight was read from other synapses, and is placed by position; pass "
            "numpy.asarray(weights) if that is meant"
        )
        return by_position


def _check_reads(
    rule: PlasticityRule, pre: Population, post: Population, share: Share | None
) -> None:
    reads = rule.rule_reads()
    for role, population in (("pre", pre), ("post", post)):
        if role in reads and isinstance(population.model, IntegerInput):
            raise InputError("a rule cannot read a fixed-point neuron; use another model")
    if "random" in reads and share is not None:
        raise InputError(
            "a rule with random numbers cannot be divided among processes; use devices="
        )


def _update_steps(dopamine: Dopamine | None, n_post: int, dt: float) -> int:
    if dopamine is None:
        return STAMP_UPDATE_STEPS
    if dopamine.clusters is not None and len(labels := dopamine.clusters.values) != n_post:
        raise InputError(f"clusters needs {n_post} values, but has {len(labels)}")
    steps = int(to_steps(dopamine.interval, dt, "interval"))
    if not 1 <= steps <= _MOST_UPDATE_STEPS:
        raise InputError(f"interval must be from 1 to {_MOST_UPDATE_STEPS} steps (dt = {dt:g})")
    return steps
