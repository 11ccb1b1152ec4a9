"""From senses to input currents, and which neurons serve which sense or action."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Int32

from vessel.arrays.display import summarised
from vessel.errors import InputError, located
from vessel.exact.evaluate import exactly
from vessel.network.network import Network
from vessel.neurons.base import Real
from vessel.validation.arguments import numbers_of, require, whole_number
from vessel.values.ids import NeuronIds, as_ids

IdGroups = tuple[tuple[int | str, ...], ...] | None


def as_groups(neurons: Sequence[NeuronIds] | np.ndarray | None) -> IdGroups:
    """Lists of ids in a form that JAX can carry as metadata."""
    if neurons is None:
        return None
    if isinstance(neurons, str) or not isinstance(neurons, Sequence | np.ndarray):
        raise InputError(f"neurons must be a list with the ids of each group, not {neurons!r}")
    with located("neurons"):
        return tuple(tuple(as_ids(group).tolist()) for group in neurons)


def members(
    brain: Network, population: str, neurons: IdGroups, count: int, served: str
) -> list[Int32[np.ndarray, " members"]]:
    """The positions of the neurons in each of `count` groups: as listed, or in equal shares."""
    cells = brain.population(population)
    if neurons is None:
        if cells.size % count:
            raise InputError(
                f"the {cells.size} neurons of {population!r} cannot be shared equally among "
                f"{count} {served}; change its size, or list the neurons of each"
            )
        return list(np.arange(cells.size, dtype=np.int32).reshape(count, -1))
    if len(neurons) != count:
        raise InputError(
            f"neurons has {len(neurons)} groups, but there are {count} {served}; give one group "
            "for each"
        )
    if not all(neurons):
        raise InputError(f"group {neurons.index(())} of neurons is empty; list at least one id")
    with located(f"population {population!r}"):
        groups = [cells.ids.index(group) for group in neurons]
    uses = np.bincount(np.concatenate(groups))
    if uses.max() > 1:
        raise InputError(
            f"the neuron {cells.ids.values[uses.argmax()].item()!r} is listed twice; put it in one "
            "group only"
        )
    return groups


Currents = dict[str, Float32[Any, "*neurons"]]
_PerSense = Float32[Any, "*senses"]


@summarised
class Encoder(eqx.Module):
    """The base class of encoders, which turn an observation into input currents, in pure JAX."""

    @abstractmethod
    def currents(self, brain: Network, senses: Float32[Array, " senses"]) -> Currents:
        """The current into each neuron during one move, by population.

        Args:
            brain: The creature's network.
            senses: One number for each sense.
        """


def number_field(name: str, **options: Any) -> Any:
    """A field that holds one number or a list of them."""

    def convert(given: Any) -> np.ndarray:
        return numbers_of(
            given, name, len(given) if isinstance(given, Sequence) else np.size(given)
        )

    return eqx.field(converter=convert, **options)


def _for_each(values: _PerSense, name: str, count: int) -> Float32[Array, " senses"]:
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{name} has {len(values)} values, but there are {count} senses; give one number, or "
            "one for each sense"
        )
    return jnp.broadcast_to(values, (count,))


def placed(values: Array, groups: list[np.ndarray], size: int) -> Float32[Array, " neurons"]:
    """One value for each member of the groups, as one for each neuron of the population."""
    source = np.full(size, len(values))
    source[np.concatenate(groups)] = np.arange(len(values))
    return jnp.append(values, jnp.float32(0))[source]


def _senses_of(groups: list[np.ndarray]) -> np.ndarray:
    return np.repeat(np.arange(len(groups)), [len(group) for group in groups])


def _check_range(low: _PerSense, high: _PerSense) -> None:
    if low.shape and high.shape and low.shape != high.shape:
        raise InputError(
            f"low has {len(low)} values, but high has {len(high)}; "
            "give each one number, or one for each sense"
        )
    require(low < high, "low", low, "below high")


@exactly
def with_gain(gain: Real, value: Real) -> Real:
    """The current for a sense or a reward."""
    return gain * value


def _position(low: Real, high: Real, sense: Real, last: Real) -> Real:
    return jnp.clip((sense - low) / (high - low), 0.0, 1.0) * last


@exactly
def _tuned(gain: Real, low: Real, high: Real, sense: Real, rank: Real, last: Real) -> Real:
    return gain * jnp.maximum(1.0 - abs(_position(low, high, sense, last) - rank), 0.0)


class CurrentEncoder(Encoder):
    """A rate code: each sense drives a group of neurons with a current proportional to its value.

    Args:
        population: The name of the sensory population.
        gain: The current for a value of 1, in the unit of the model's `bias`, or in Hz for a
            `PoissonSource`. One number, or one for each sense.
        neurons: For each sense, the ids of its neurons. Default: the population is divided equally
            among the senses, in order.
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    gain: _PerSense = number_field("gain")
    neurons: IdGroups = eqx.field(static=True, default=None, converter=as_groups)

    def currents(self, brain: Network, senses: Float32[Array, " senses"]) -> Currents:
        groups = members(brain, self.population, self.neurons, len(senses), "senses")
        values = with_gain(_for_each(self.gain, "gain", len(senses)), senses)[_senses_of(groups)]
        return {self.population: placed(values, groups, brain.population(self.population).size)}


class TuningEncoder(Encoder):
    """A population code: each sense has a group of neurons with triangular tuning curves.

    Their preferred values are evenly spaced from `low` to `high`. A neuron's current is `gain` at
    its preferred value, and falls to zero at those of its neighbours. `gain`, `low` and `high` are
    one number, or one for each sense.

    Args:
        population: The name of the sensory population.
        gain: The peak current, in the unit of the model's `bias`, or in Hz for a `PoissonSource`.
        low: The lowest preferred value. A lower value counts as this one.
        high: The highest preferred value. A higher value counts as this one.
        neurons: For each sense, the ids of at least 2 neurons. Default: the population is divided
            equally among the senses, in order.
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    gain: _PerSense = number_field("gain")
    low: _PerSense = number_field("low")
    high: _PerSense = number_field("high")
    neurons: IdGroups = eqx.field(static=True, default=None, converter=as_groups)

    def __check_init__(self) -> None:
        _check_range(self.low, self.high)

    def currents(self, brain: Network, senses: Float32[Array, " senses"]) -> Currents:
        groups = members(brain, self.population, self.neurons, len(senses), "senses")
        sizes, sense = np.array([len(group) for group in groups], np.float32), _senses_of(groups)
        if sizes.min() < 2:
            raise InputError(
                "each sense needs at least 2 neurons to tell its values apart; "
                "make the population larger"
            )
        gain, low, high = (
            _for_each(getattr(self, name), name, len(senses))[sense]
            for name in ("gain", "low", "high")
        )
        rank = np.concatenate([np.arange(size, dtype=np.float32) for size in sizes])
        values = _tuned(gain, low, high, senses[sense], rank, sizes[sense] - 1)
        return {self.population: placed(values, groups, brain.population(self.population).size)}


@exactly
def _whole_position(low: Real, high: Real, sense: Real, last: Real) -> Int32[Array, ""]:
    return jnp.floor(_position(low, high, sense, last)).astype(jnp.int32)


def _field_counts(fields: int | Sequence[int] | np.ndarray) -> int | tuple[int, ...]:
    if isinstance(fields, Sequence | np.ndarray) and not isinstance(fields, str):
        return tuple(whole_number(each, "fields", 1) for each in fields)
    return whole_number(fields, "fields", 1)


class PlaceCellEncoder(Encoder):
    """Place cells for any senses: each cell responds to a box of their values (tile coding).

    The cells form grids, each shifted against the others by part of a field. In each grid the one
    cell whose field holds the senses gets the current `gain`, and the others get none. So nearby
    states share most of their active cells. The size of the population sets the number of grids.

    Args:
        population: The name of the place cells. Their number is a multiple of the product of
            `fields`, and 8 times that product is a good choice.
        gain: The current into an active cell. For a `PoissonSource` it is in Hz.
        low: The lowest value, for all senses or for each. A lower one counts as this.
        high: The highest value, likewise.
        fields: The number of fields of one grid along a sense, for all or for each. A field is
            `(high - low) / (fields - 1)` wide. A sense with 1 field is ignored.

    Example:
        >>> eyes = vessel.PlaceCellEncoder("place", gain=200.0, low=0.0, high=1.0, fields=[5, 5])
    """

    population: str = eqx.field(static=True)
    _: KW_ONLY
    gain: Float32[Any, ""] = number_field("gain")
    low: _PerSense = number_field("low")
    high: _PerSense = number_field("high")
    fields: int | tuple[int, ...] = eqx.field(static=True, converter=_field_counts)

    def __check_init__(self) -> None:
        _check_range(self.low, self.high)
        if self.gain.shape:
            raise InputError("gain must be one number, since each cell serves all the senses")

    def currents(self, brain: Network, senses: Float32[Array, " senses"]) -> Currents:
        count, size = len(senses), brain.population(self.population).size
        fields = (self.fields,) * count if isinstance(self.fields, int) else self.fields
        if len(fields) != count:
            raise InputError(
                f"fields has {len(fields)} values, but there are {count} senses; give one number, "
                "or one for each sense"
            )
        grids, spare = divmod(size, cells := math.prod(fields))
        if spare:
            raise InputError(
                f"a grid has {cells:,} cells, but {self.population!r} has {size:,}; make its size "
                f"a multiple, such as {8 * cells:,}, or change fields"
            )
        # Positions and shifts are counted in half shifts, so that the borders lie symmetrically.
        width = 2 * grids
        low, high = (_for_each(getattr(self, name), name, count) for name in ("low", "high"))
        position = _whole_position(low, high, senses, (np.array(fields, np.float32) - 1) * width)
        # Each sense is shifted by another odd multiple, or all corners would lie on diagonals.
        shifts = np.outer(np.arange(grids), 2 * np.arange(count) + 1) % grids * 2 + 1
        along = jax.lax.div(position[None] + shifts.astype(np.int32), np.int32(width))
        strides = (cells // np.cumprod(fields)).astype(np.int32)
        active = (along * strides[None]).sum(axis=1)
        active += np.arange(0, size, cells, dtype=np.int32)
        return {self.population: jnp.zeros(size, jnp.float32).at[active].set(self.gain)}
