"""Continuous coupling between neurons: gap junctions, graded synapses and rate units."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float32, Int32

from vessel.errors import InputError, unknown
from vessel.neurons.base import IntegerInput, Real, naming_variables
from vessel.neurons.population import Population
from vessel.plasticity.base import PlasticityRule
from vessel.synapses.base import NeuronMask, Projection, WeightMask
from vessel.synapses.connection_base import Connection
from vessel.synapses.connections import Edges
from vessel.synapses.group import SynapseGroup, Synapses
from vessel.synapses.pair_functions import PairFunction
from vessel.synapses.rows import Rows
from vessel.synapses.share import Share
from vessel.validation.arguments import numbers_of, require, whole_number
from vessel.values.parameters import Parameter


class Transfer(eqx.Module):
    """What one connection's weight multiplies: a variable, its difference, or a user's function."""

    variable: str | None = eqx.field(static=True)
    function: Callable[..., Real] | None = eqx.field(static=True, default=None)
    is_difference: bool = eqx.field(static=True, default=False)

    @property
    def reads_post(self) -> bool:
        """Whether it depends on the target."""
        return self.is_difference or (self.function is not None and _arity(self.function) == 2)

    def value(self, pre: Any, post: Any) -> Real:
        """The value, from the states of the source and the target."""
        with naming_variables(pre=pre, post=post):
            if self.function is not None:
                value = self.function(*(pre, post)[: _arity(self.function)])
            else:
                value = getattr(pre, str(self.variable))
                value = value - getattr(post, str(self.variable)) if self.is_difference else value
        if value is None or jnp.ndim(value):
            raise InputError("a coupling's function must return one number; write it for one pair")
        return jnp.asarray(value, jnp.float32)


def _arity(function: Callable[..., Any]) -> int:
    return sum(p.default is p.empty for p in inspect.signature(function).parameters.values())


def all_pairs_of(rows: Rows) -> tuple[int, int] | None:
    """The numbers of sources and of targets, if each of the one is joined to each of the other."""
    lengths = np.diff(rows.offsets)
    n_sources, target = int(np.count_nonzero(lengths)), np.asarray(rows.target)
    if not n_sources or lengths.max() * n_sources != len(target):
        return None
    table = target.reshape(n_sources, -1)
    return table.shape if (np.diff(table[0]) > 0).all() and (table == table[0]).all() else None


class CouplingGroup(SynapseGroup):
    """Built coupling, whose sum reaches `output_port`, or with None the input current.

    If `transfer.is_difference`, each pair acts both ways. `all_pairs` is the numbers of sources and
    of targets if all of those are joined and the value doesn't depend on the target.
    """

    transfer: Transfer = eqx.field(kw_only=True)
    all_pairs: tuple[int, int] | None = eqx.field(static=True, kw_only=True)

    carries_spikes = False

    def __repr__(self) -> str:
        arrow = "<->" if self.transfer.is_difference else "->"
        return f"CouplingGroup({self.pre} {arrow} {self.post}, {len(self):,} connections)"

    @property
    def junction_variable(self) -> str | None:
        return self.transfer.variable if self.transfer.is_difference else None

    @property
    def is_one_sum(self) -> bool:
        """Whether every target gets the same sum, which is then computed once."""
        return self.all_pairs is not None and not np.ndim(self.weight)

    def ports(self) -> Int32[np.ndarray, " weights"]:
        port = -1 if self.output_port is None else self.output_port
        return np.broadcast_to(np.int32(port), len(self))

    def between(self, sources: NeuronMask | None, targets: NeuronMask | None) -> WeightMask:
        """A gap junction within a population is found from either end."""
        chosen = super().between(sources, targets)
        if self.transfer.is_difference and self.pre == self.post:
            return chosen | super().between(targets, sources)
        return chosen

    def check_wiring(self, pre: Population, post: Population, depth: int) -> None:
        self.rows.check(pre.size, post.size, 1)
        if self.output_port is not None:
            whole_number(self.output_port, "output_port", 0, len(post.model.ports) - 1)
        if (
            not isinstance(self.transfer, Transfer)
            or self.plasticity is not None
            or (self.transfer.is_difference and self.output_port is not None)
            or (
                self.all_pairs
                and (self.transfer.reads_post or self.all_pairs != all_pairs_of(self.rows))
            )
        ):
            raise InputError("the coupling doesn't fit its wiring or its function; build it again")

    def check(self, dt: float) -> None:
        super().check(dt)
        if self.transfer.is_difference:
            require(self.weight >= 0, "weight", self.weight, "zero or more, as a conductance is")

    def check_ablation(self, ablated: WeightMask) -> None:
        if self.is_one_sum and self.all_pairs is not None:
            table = np.reshape(ablated, self.all_pairs)
            if (table != table[:, :1]).any():
                raise InputError(
                    "all its targets share one sum, so it is ablated only by source; "
                    "give it a list of weights to ablate it by target"
                )


@dataclass(frozen=True, eq=False)
class _Continuous(Projection):
    pre: str
    post: str
    connect: Connection
    _: KW_ONLY
    weight: Parameter | PairFunction

    def __post_init__(self) -> None:
        self._as_synapses()

    def _as_synapses(self) -> Synapses:
        return _WithoutPorts(self.pre, self.post, self.connect, weight=self.weight)

    def memory(
        self, pre: Population, post: Population, dt: float, part: float = 1.0
    ) -> tuple[float, float]:
        return 2 * self._as_synapses().memory(pre, post, dt)[0], 0.0

    def _group(
        self,
        transfer: Transfer,
        port: str | None,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
    ) -> CouplingGroup:
        if any(isinstance(each.model, IntegerInput) for each in (pre, post)):
            raise InputError(
                "a fixed-point neuron cannot be coupled continuously; use another model"
            )
        if port is None:
            post.require_current()
        built = self._as_synapses().build(name, pre, post, dt, seed)
        number = None if port is None else int(post.port(port, False))
        fields: dict[str, Any] = vars(built) | {"output_port": number}
        return CouplingGroup(
            **fields,
            transfer=transfer,
            all_pairs=None if transfer.reads_post else all_pairs_of(built.rows),
        )


class _WithoutPorts(Synapses):
    """The pairs and weights of a coupling, whose targets are neurons and not ports."""

    def _ports(self, post: Population, weight: np.ndarray, rule: PlasticityRule | None) -> Any:
        return np.int32(0)


def _times_contacts(weight: Parameter, contacts: np.ndarray) -> Float32[np.ndarray, " pairs"]:
    return numbers_of(weight, "weight", len(contacts)) * contacts.astype(np.float32)


@dataclass(frozen=True, eq=False)
class GapJunctions(_Continuous):
    """Gap junctions, or electrical synapses. Each is listed once, and acts both ways.

    In each step, a neuron's input current gains `weight * (v_other - v)` from each junction,
    with the membrane potentials at the start of the step. A pair that is listed twice counts twice.
    Give it to `Network` among the synapses.

    Args:
        pre: The name of the population at one end.
        post: The name of the population at the other end, which may be the same.
        connect: The rule that chooses the pairs, such as `Edges` or `Probability`.
        weight: The conductance, in the unit of the model's `bias` per mV: nS for `AdEx`, and a
            multiple of the leak's for `LIF`. Any value that `Synapses` takes.
        variable: The state variable whose difference drives the current. The default is `"v"`.

    Example:
        >>> junctions = vessel.GapJunctions("cells", "cells", vessel.Indegree(5), weight=0.05)
    """

    _: KW_ONLY
    variable: str = "v"

    @classmethod
    def from_connectome(cls, connectome: Any, population: str, *, weight: Parameter) -> Self:
        """A connectome's gap junctions.

        Args:
            connectome: A `Connectome`.
            population: The name of the population that has its neurons' ids.
            weight: The conductance of each contact, or of each unit of the file's own weights: one
                number, or one for each coupled pair.
        """
        pairs, ids = connectome.gap_junctions, connectome.ids
        if not len(pairs):
            raise InputError(
                "the connectome has no gap junctions; read a file that lists them, or leave out "
                "this group"
            )
        connect = Edges(ids[pairs.pre], ids[pairs.post])
        sizes = pairs.contacts * np.asarray(pairs.columns.get("weight", 1))
        return cls(population, population, connect, weight=_times_contacts(weight, sizes))

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> CouplingGroup:
        pre.require_current()
        transfer = Transfer(self.variable, is_difference=True)
        return self._group(transfer, None, name, pre, post, dt, seed)


@dataclass(frozen=True, eq=False)
class Coupling(_Continuous):
    """Continuous coupling, as in graded synapses, saturating NMDA synapses and rate networks.

    In each step, each target gets the sum of `weight * value` over its connections, from the state
    variables at the start of the step. There is no further delay. Give it to `Network` among the
    synapses.

    Args:
        pre: The name of the source population.
        post: The name of the target population.
        connect: The rule that chooses the pairs, as for `Synapses`.
        weight: Any value that `Synapses` takes, functions included. With one number and all
            pairs joined, the sum is computed once for all targets.
        value: The name of a state variable of the source, or a function of the source's state, or
            a function of the states of the source and the target, written with `jax.numpy`.
        port: The target's port that gets the sum, such as a `Receptor` with no `tau`. By default
            the sum is added to the input current, in the unit of the model's `bias`.

    Example:
        >>> graded = vessel.Coupling("a", "b", vessel.AllToAll(), weight=1, value="s", port="gaba")
        >>> import jax.numpy as jnp
        >>> kuramoto = vessel.Coupling(
        ...     "a", "a", vessel.AllToAll(), weight=0.01,
        ...     value=lambda pre, post: jnp.sin(pre.phase - post.phase),
        ... )
    """

    _: KW_ONLY
    value: str | Callable[..., Real]
    port: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.value, str) and not (
            callable(self.value) and _arity(self.value) in (1, 2)
        ):
            raise InputError(
                "value must be the name of a variable, or a function of (pre) or of (pre, post), "
                f"not {self.value!r:.60}"
            )

    @classmethod
    def from_connectome(
        cls,
        connectome: Any,
        population: str,
        *,
        weight: Parameter,
        value: str | Callable[..., Real],
        port: str | None = None,
        only: str | None = None,
    ) -> Self:
        """A connectome's chemical synapses as graded ones.

        Args:
            connectome: A `Connectome`.
            population: The name of the population that has its neurons' ids.
            weight: The weight of each signed contact, or of each unit of the file's own weights:
                one number, or one for each pair.
            value: As for `Coupling`.
            port: As for `Coupling`.
            only: `"excitatory"` or `"inhibitory"` keeps just those synapses, without their sign, as
                a conductance needs. By default all are kept.
        """
        signs, ids = {"excitatory": 1, "inhibitory": -1}, connectome.ids
        if only is not None and only not in signs:
            raise unknown("kind of synapse", only, signs)
        kept = slice(None) if only is None else connectome.sign == signs[only]
        contacts = connectome.contacts * (connectome.sign if only is None else 1)
        if "weight" in connectome.pairs.columns:
            contacts = contacts * connectome.synapse_column("weight")
        connect = Edges(ids[connectome.pre[kept]], ids[connectome.post[kept]])
        weights = _times_contacts(weight, contacts)[kept]
        return cls(population, population, connect, weight=weights, value=value, port=port)

    def build(
        self,
        name: str,
        pre: Population,
        post: Population,
        dt: float,
        seed: int,
        share: Share | None = None,
    ) -> CouplingGroup:
        transfer = (
            Transfer(self.value) if isinstance(self.value, str) else Transfer(None, self.value)
        )
        return self._group(transfer, self.port, name, pre, post, dt, seed)
