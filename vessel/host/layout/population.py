"""A population's state and kernels on the host."""

import dataclasses
from typing import Any

import jax
import numpy as np

from vessel.dynamics.neuron import (
    Moment,
    Neurons,
    Outside,
    conclude,
    conclude_quietly,
    integrate,
    port_input,
)
from vessel.exact.sums import Scale
from vessel.host.compiler.kernel import Kernel
from vessel.host.compiler.neuron_kernel import Firing, neuron_kernel
from vessel.host.compiler.operands import (
    CLOCK,
    INDEX,
    Stored,
    Supplied,
    aligned,
    fill,
    padded_size,
    stored,
)
from vessel.host.driver.structs import AWAKE, BLOCK, DRIVEN, VARIABLE
from vessel.host.layout.struct_array import Records
from vessel.network.constants import prepare_population
from vessel.network.network import Network
from vessel.network.state import State

_OUTSIDE = {"currents": "current", "spikes": "spike", "silenced": "silenced"}


def _step(neurons: Neurons, scale: Scale, sums: tuple, state: Any, inputs: Any, *rest: Any) -> Any:
    synaptic = tuple(port_input(neurons.model, scale, words) for words in sums)
    outside, *_ = rest
    advanced, inputs = integrate(neurons, state, inputs, synaptic, *rest)
    quiet, may_fire = conclude_quietly(neurons, advanced, outside)
    state, fired = conclude(neurons, advanced, outside)
    return (quiet, inputs), Firing(may_fire, (state, inputs), fired)


class HostPopulation:
    """The arrays that a population's kernels work on, and the mode of each of its blocks."""

    def __init__(
        self, network: Network, name: str, scale: Scale, state: State, seed: tuple, learning: Stored
    ) -> None:
        self.size = network.populations[name].size
        self._neurons, self._scale = stored((prepare_population(network, name), scale))
        self.state = stored(state.neurons[name])
        self.inputs = stored({key: state.inputs[key] for key in self._neurons.inputs})
        self._moment, self._outside = Moment(seed, CLOCK), Outside(learning=learning)
        driven = np.zeros(padded_size(self.size), bool)
        for stimulus in network.stimuli(name).values():
            driven[: self.size] |= True if stimulus.chosen is None else np.asarray(stimulus.chosen)
        has_input = driven.reshape(-1, BLOCK).any(axis=1)
        self._woken = np.where(has_input, np.uint8(DRIVEN), np.uint8(AWAKE))
        self.blocks = self._woken.copy()
        arrays = [leaf.array for leaf in jax.tree.leaves(self.state)]
        self.variables = Records(VARIABLE, [{"values": x, "itemsize": x.itemsize} for x in arrays])

    def kernels(self, paired: bool) -> dict[str, Any]:
        """The fields of a tile that name this population's kernels, one for pairs if asked."""
        words, ports = self._scale.words, len(self._neurons.model.ports)
        sums = tuple(
            tuple(
                Supplied("sums", np.dtype(np.int32), port * words + word) for word in range(words)
            )
            for port in range(ports)
        )
        fields: dict[str, Any] = {"may_sleep": False, "twice": 0}
        self._kernels: list[Kernel] = []

        def add(name: str, inputs: dict, steps: int = 1) -> Kernel:
            neurons = self._neurons if inputs else dataclasses.replace(self._neurons, inputs={})
            given: tuple = (neurons, self._scale, sums, self.state, inputs, self._outside)
            arguments = (*given, self._moment, INDEX)
            kernel = neuron_kernel(_step, arguments, (self.state, inputs), self.size, steps)
            self._kernels.append(kernel)
            fields.update({name: kernel.entry, f"{name}_operands": kernel.operands})
            return kernel

        if DRIVEN in self._woken:
            add("driven", self.inputs)
        if AWAKE in self._woken and not add("quiet", {}).reads_clock:
            fields["may_sleep"] = True
            if paired:
                add("twice", {}, steps=2)
        return fields

    def wake(self) -> None:
        """Wake every block, as anything that changes what a step does must."""
        self.blocks[:] = self._woken

    def control(self, field: str, values: np.ndarray) -> bool:
        """Set a control. Returns whether it is a new one, which needs new kernels."""
        held = getattr(self._outside, _OUTSIDE[field])
        self.wake()
        if held is not None:
            fill(held.array, values)
            return False
        held = Stored(aligned(padded_size(self.size), values.dtype))
        fill(held.array, values)
        self._outside = self._outside._replace(**{_OUTSIDE[field]: held})
        return True
