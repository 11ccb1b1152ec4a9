"""A population's state and kernels on the host."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from vessel.dynamics.neuron import (
    ExternalInput,
    PreparedPopulation,
    RandomKey,
    input_current,
    integrate,
    port_input,
    threshold_and_reset,
    without_spike,
)
from vessel.engine import Float32Bytes
from vessel.exact.sums import Scale
from vessel.exact.table import is_table
from vessel.host.compiler.kernel import Kernel
from vessel.host.compiler.neuron_kernel import Firing, neuron_kernel
from vessel.host.compiler.operands import (
    CLOCK,
    INDEX,
    Buffer,
    CallArgument,
    buffers,
    padded_size,
    read,
)
from vessel.host.driver.structs import AWAKE, BLOCK, DRIVEN, VARIABLE
from vessel.host.layout.struct_array import StructArray
from vessel.host.layout.tiling import may_pack
from vessel.network.constants import prepare_population
from vessel.network.network import Network
from vessel.network.state import State

_EXTERNAL = {"currents": "current", "spikes": "spike", "silenced": "silenced"}


def _step(
    neurons: PreparedPopulation, scale: Scale, sums: tuple, state: Any, inputs: Any, *rest: Any
) -> Any:
    synaptic = tuple(port_input(neurons.model, scale, words) for words in sums)
    external, *_ = rest
    advanced, inputs = integrate(neurons, state, inputs, synaptic, *rest)
    quiet, margin, forced = without_spike(neurons, advanced, external)
    state, fired = threshold_and_reset(neurons, advanced, external)
    return (quiet, inputs), Firing(margin, forced, (state, inputs), fired)


def _step_with_current(
    neurons: PreparedPopulation, scale: Scale, sums: tuple, state: Any, inputs: Any, *rest: Any
) -> Any:
    quiet, firing = _step(neurons, scale, sums, state, inputs, *rest)
    current = input_current(neurons, inputs, *rest)
    return (*quiet, current), firing._replace(state=(*firing.state, current))


def _listed(tree: Any) -> StructArray:
    """The buffers in `tree` that have a value for each neuron, for the driver."""
    leaves = jax.tree.leaves(tree, is_leaf=is_table)
    arrays = [leaf.array for leaf in leaves if not is_table(leaf) and leaf.array.ndim]
    return StructArray(VARIABLE, [{"values": x, "itemsize": x.itemsize} for x in arrays])


class HostPopulation:
    """The arrays that a population's kernels work on, and the mode of each of its blocks."""

    def __init__(
        self, network: Network, name: str, scale: Scale, state: State, seed: tuple, learning: Buffer
    ) -> None:
        self.size = network.populations[name].size
        self.state = buffers(state.neurons[name])
        self.inputs: dict[str, Any] = {}
        self.current: Buffer | None = None
        """The input current of the last step, while that is recorded."""
        self._key, self._external = RandomKey(seed, CLOCK), ExternalInput(learning=learning)
        self.blocks, self.woken = np.empty((2, padded_size(self.size) // BLOCK), np.uint8)
        self._block_bytes, self._woken_bytes = self.blocks.data, self.woken.data
        self.has_input = np.zeros(padded_size(self.size), bool)
        self.neurons = buffers(np.arange(self.size, dtype=np.uint32)).array
        """The neuron at each position of the arrays, which the driver may put in another order."""
        self.positions = np.arange(self.size, dtype=np.int32)
        self.may_pack = may_pack(network, name)
        self.update(network, name, scale, {key: state.inputs[key] for key in network.stimuli(name)})
        self.variables = _listed(self.state)

    def update(self, network: Network, name: str, scale: Scale, inputs: dict[str, Any]) -> None:
        """Take over the network's parameters, and some inputs' states, for the next kernels."""
        self._neurons, self._scale = buffers((prepare_population(network, name), scale))
        self.inputs |= buffers(inputs)
        self.has_input[:] = False
        for stimulus in network.stimuli(name).values():
            chosen = True if stimulus.chosen is None else np.asarray(stimulus.chosen)
            self.has_input[: self.size] |= chosen
        self.woken[:] = np.where(self.has_input.reshape(-1, BLOCK).any(axis=1), DRIVEN, AWAKE)
        self._is_all_driven = self.has_input[: self.size].all()
        self.wake()

    def read(self, tree: Any) -> Any:
        """A copy of what is in some of the population's buffers, in order of neuron."""
        if self.may_pack:
            return jax.tree.map(lambda leaf: leaf.array.take(self.positions), tree)
        return read(tree, self.size)

    @functools.cached_property
    def at_step_start(self) -> Any:
        """A copy of the state for other tiles to read, since its own tiles change it in a step."""
        return buffers(read(self.state, self.size))

    def add_continuous(self, sums: dict[int, tuple[Buffer, ...]] | None) -> None:
        """Have the next kernels add some sums to the ports or the current in every step."""
        self._external = self._external._replace(continuous=sums)

    def keep_current(self, on: bool) -> bool:
        """Start or stop storing the input current. Returns whether that needs new kernels."""
        if on == (self.current is not None):
            return False
        self.current = buffers(np.zeros(self.size, np.float32)) if on else None
        self.wake()
        return True

    def kernels(self, paired: bool) -> dict[str, Any]:
        """The fields of a tile that name this population's kernels, one for pairs if asked."""
        words, ports = self._scale.words, len(self._neurons.model.ports)
        sums = tuple(
            tuple(
                CallArgument("sums", np.dtype(np.int32), port * words + word)
                for word in range(words)
            )
            for port in range(ports)
        )
        fields: dict[str, Any] = {"may_sleep": False, "twice": 0, "n_arrays": 0}
        may_move = self.may_pack and not self._is_all_driven
        index = Buffer(self.neurons) if may_move else INDEX
        self._kernels: list[Kernel] = []

        def add(name: str, inputs: dict, steps: int = 1) -> Kernel:
            neurons = self._neurons if inputs else dataclasses.replace(self._neurons, inputs={})
            given: tuple = (neurons, self._scale, sums, self.state, inputs, self._external)
            arguments = (*given, self._key, index)
            step = _step if self.current is None else _step_with_current
            results = (self.state, inputs, self.current)
            kernel = neuron_kernel(step, arguments, results, self.size, steps)
            self._kernels.append(kernel)
            fields.update({name: kernel.entry, f"{name}_operands": kernel.operands})
            return kernel

        if DRIVEN in self.woken:
            add("driven", self.inputs)
        may_rest = (may_move or AWAKE in self.woken) and not add("quiet", {}).reads_clock
        if may_rest and not self._external.continuous:
            fields["may_sleep"] = True
            if paired:
                add("twice", {}, steps=2)
            if may_move:
                held = (self._neurons, self.state, self.inputs, self._external, self.current)
                arrays = _listed((held, index, Buffer(self.has_input)))
                fields |= {"arrays": arrays, "n_arrays": len(arrays)}
        return fields

    def wake(self) -> None:
        """Wake every block, as anything that changes what a step does must."""
        self.blocks[:] = self.woken

    def replace_current(self, currents: Float32Bytes) -> None:
        """Overwrite the current that `control` has set."""
        self._current_bytes[:], self._block_bytes[:] = currents, self._woken_bytes

    def control(self, field: str, values: np.ndarray) -> bool:
        """Set a control. Returns whether it is a new one, which needs new kernels."""
        held = getattr(self._external, _EXTERNAL[field])
        self.wake()
        if held is not None:
            held.array[: self.size] = values
            return False
        new: dict[str, Any] = {_EXTERNAL[field]: buffers(values)}
        self._external = self._external._replace(**new)
        if field == "currents":
            self._current_bytes = new["current"].array[: self.size].data.cast("B")
        return True
