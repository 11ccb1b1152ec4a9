"""Neurons that fire at given times."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int32
from numpy.typing import ArrayLike

from vessel.arrays.display import summarised
from vessel.errors import InputError
from vessel.exact.clock import to_ms, to_steps
from vessel.exact.table import Table
from vessel.neurons.base import Drive, FiresAtStart, NeuronModel, Real
from vessel.values.ids import Ids, NeuronIds, require_aligned
from vessel.values.parameters import Parameter

_NEVER = -1


class ScheduleState(NamedTuple):
    """The entry of the table that is next, and the steps until it."""

    cursor: Int32[Array, ""]
    wait: Int32[Array, ""]


class Schedule(NeuronModel, FiresAtStart):
    """A built `SpikeSource`: for each neuron, a list of the intervals between its spikes."""

    gaps: Table
    first: Parameter
    at_start: Parameter

    ports = ()

    def coefficients(self, dt: Real) -> None:
        return None

    def init(self, c: None) -> ScheduleState:
        return ScheduleState(self.first, self.gaps.at(self.first))

    def fires_at_start(self) -> Bool[Array, ""]:
        return self.at_start

    def advance(self, c: None, state: ScheduleState, drive: Drive) -> ScheduleState:
        return state._replace(wait=jnp.maximum(state.wait - 1, _NEVER))

    def margin(self, c: None, state: ScheduleState) -> Real:
        return jnp.where(state.wait == 0, 1.0, -1.0)

    def reset(self, c: None, state: ScheduleState) -> ScheduleState:
        return ScheduleState(state.cursor + 1, self.gaps.at(state.cursor + 1))


@summarised
@dataclass(frozen=True, eq=False)
class SpikeSource:
    """Neurons that fire at given times: a spike generator.

    With no arguments the neurons are silent, and fire only when `Simulation.fire` or `Controls`
    makes them.

    Args:
        neurons: For each spike, the id of the neuron that fires. Default: no spikes.
        times: For each spike, its time in ms since the start or the last reset. It is rounded to a
            time step, and a neuron can fire once in a step. Default: no spikes.

    Example:
        >>> sources = vessel.Population(vessel.SpikeSource([0, 1, 0], [5.0, 7.5, 20.0]), 2)
    """

    neurons: NeuronIds = ()
    times: ArrayLike = ()

    def build(self, ids: Ids, dt: float) -> Schedule:
        """The neuron model that emits these spikes. `Network` calls this.

        Args:
            ids: The ids of the population.
            dt: The time step in ms.
        """
        require_aligned(neurons=self.neurons, times=self.times)
        neurons, steps = ids.index(self.neurons), np.atleast_1d(to_steps(self.times, dt, "a time"))
        if neurons.shape != steps.shape:
            raise InputError(
                f"there are {len(neurons)} neurons for {steps.size} times; give one id and one "
                "time for each spike"
            )
        order = np.lexsort((steps, neurons))
        neurons, steps = neurons[order], steps[order]
        again = np.diff(neurons, prepend=-1) == 0
        gaps = np.where(again, np.diff(steps, prepend=0), steps)
        for wrong, cause in (
            (again & (gaps == 0), "fires twice in the step at"),
            (gaps >= 2**31, "is silent for 2**31 steps or more before its spike at"),
        ):
            if wrong.any():
                at = wrong.argmax()
                neuron = ids.values[neurons[at]].item()
                raise InputError(
                    f"neuron {neuron!r} {cause} {to_ms(steps[at], dt):g} ms; change its times, or "
                    "dt"
                )
        at_start = np.zeros(len(ids), bool)
        at_start[neurons[steps == 0]] = True
        neurons, gaps = neurons[steps > 0], gaps[steps > 0]
        # Each neuron's list ends with an interval that never ends.
        table = np.full(len(gaps) + len(ids), _NEVER, np.int32)
        table[np.arange(len(gaps)) + neurons] = gaps
        first = np.searchsorted(neurons, np.arange(len(ids))) + np.arange(len(ids))
        return Schedule(Table(table), first.astype(np.int32), at_start)
