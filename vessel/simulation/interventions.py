"""The one list of what can be done to a running simulation, by its user or by an observer."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from vessel.engine import Float32Bytes
from vessel.inputs.base import Input
from vessel.network.network import Network
from vessel.neurons.spike_source import SpikeSource
from vessel.simulation import changes, edits
from vessel.simulation.changes import Change
from vessel.simulation.live_network import LiveNetwork
from vessel.simulation.plain_currents import plain_currents
from vessel.simulation.timeline import Request
from vessel.validation.arguments import switch
from vessel.values.ids import Ids, NeuronIds
from vessel.values.parameters import Parameter


class Interventions(ABC):
    """Methods that act on a run now, or at the simulated time `at` in ms.

    Either way, the steps after that time are the first to differ.
    """

    _takes_current: dict[str, Ids]
    """The ids of each population that `set_current` has found to take a current."""

    @property
    @abstractmethod
    def network(self) -> Network:
        """The network, with the parameters and the static weights that it has now."""

    @abstractmethod
    def _schedule(self, change: Change | Request, at: float | None) -> None:
        """Apply a change that has been checked."""

    def set(
        self,
        population: str,
        name: str,
        value: Parameter,
        neurons: NeuronIds | None = None,
        at: float | None = None,
    ) -> None:
        """Set a parameter or a state variable, and keep everything else as it is.

        A parameter keeps its new value through a `reset`. Where a model has both of one name, the
        state variable is set.

        Args:
            population: The name of a population. It may also be that of an input, for its `rate`,
                `weight`, `amplitude`, `mean` or `sd`, or of a synapse group, for its rule.
            name: The parameter or variable, such as `"bias"`, `"v"` or `"dopamine.tau"`.
            value: One number, one for each chosen neuron (or each synapse), or a distribution,
                in the unit that the model gives it.
            neurons: The ids of the neurons to change. By default all, or all that an input reaches.
            at: The simulated time in ms. By default now.

        Example:
            >>> simulation.set("cells", "v_threshold", -52.0, neurons=[0, 1], at=200)
        """

        def change(live: LiveNetwork, step: int) -> Change:
            edit = edits.assignment(live.fixed, live.types, step, population, name, value, neurons)
            return Change("set", population, edit)

        self._schedule(change, at)

    def set_weights(self, group: str, values: Parameter, at: float | None = None) -> None:
        """Set the weights of a static or a plastic group. Spikes on their way deliver the new ones.

        Args:
            group: The name of the synapse group.
            values: One weight, one for each synapse in the order of `weights(group)`, or a
                distribution. Those of a plastic group must be within its rule's bounds.
            at: The simulated time in ms. By default now.

        Example:
            >>> simulation.set_weights("loop", 0.5 * simulation.weights("loop"))
        """
        self.network.group(group)
        self.set(group, "weight", values, at=at)

    def set_spike_times(
        self, population: str, neurons: NeuronIds, times: ArrayLike, at: float | None = None
    ) -> None:
        """Give a `SpikeSource` new spikes, in place of those that it has yet to emit.

        Args:
            population: The name of the source's population.
            neurons: The id of each spike's neuron.
            times: Each spike's time in ms, counted from this change and again from each `reset`.
                The earliest is one step.
            at: The simulated time of the change in ms. By default now.
        """
        edit = edits.new_spike_times(self.network, population, SpikeSource(neurons, times))
        self._schedule(Change("set", population, edit), at)

    def set_input(self, name: str, input: Input, at: float | None = None) -> None:
        """Replace one of the network's inputs, to give it a new schedule, kind or neurons.

        Args:
            name: The name of the input.
            input: The new input, with the same target. Its `start`, `stop` and `times` count from
                this change, and again from each `reset`.
            at: The simulated time of the change in ms. By default now.

        Example:
            >>> simulation.set_input("drive", vessel.CurrentInput("cells", 30.0, start=5, stop=10))
        """
        self._schedule(Change("set", name, edits.new_input(self.network, name, input)), at)

    def set_current(
        self,
        population: str,
        amplitude: ArrayLike,
        neurons: NeuronIds | None = None,
        *,
        at: float | None = None,
    ) -> None:
        """Inject a constant current, until it is set again. It adds to the network's inputs.

        Args:
            population: The name of the population.
            amplitude: One number, or one for each chosen neuron, in the unit of the model's `bias`
                (mV for `LIF`). 0 switches it off.
            neurons: The ids of the neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        ids = self._takes_current.get(population) if isinstance(population, str) else None
        if ids is None:
            target = self.network.population(population)
            target.require_current()
            ids = self._takes_current[population] = target.ids
        plain = plain_currents(amplitude, len(ids.values)) if neurons is None else None
        if plain is None:
            self._schedule(changes.current(population, ids, amplitude, neurons), at)
        elif at is not None or not self._replace_current(population, plain):
            self._schedule(Change("currents", population, np.frombuffer(plain, np.float32)), at)

    def _replace_current(self, population: str, currents: Float32Bytes) -> bool:
        """Put checked currents in force now, if that can be done without `_schedule`."""
        return False

    def fire(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Force neurons to emit a spike in the next step. Their state is not reset.

        Args:
            population: The name of the population.
            neurons: The ids of the neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(changes.neuron_flags(self.network, "spikes", population, neurons, True), at)

    def silence(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Keep neurons from emitting spikes. Spikes that they have already emitted still arrive.

        The neurons go on integrating their input and being reset.

        Args:
            population: The name of the population.
            neurons: The ids of the neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(
            changes.neuron_flags(self.network, "silenced", population, neurons, True), at
        )

    def unsilence(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Let silenced neurons emit spikes again.

        Args:
            population: The name of the population.
            neurons: The ids of the neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(
            changes.neuron_flags(self.network, "silenced", population, neurons, False), at
        )

    def ablate(
        self,
        group: str,
        pre: NeuronIds | None = None,
        post: NeuronIds | None = None,
        *,
        at: float | None = None,
    ) -> None:
        """Lesion the synapses from any of `pre` to any of `post`. They neither transmit nor learn.

        Args:
            group: The name of the synapse group.
            pre: The ids of the presynaptic neurons. Default: all.
            post: The ids of the postsynaptic neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(changes.ablation(self.network, group, pre, post, True), at)

    def restore(
        self,
        group: str,
        pre: NeuronIds | None = None,
        post: NeuronIds | None = None,
        *,
        at: float | None = None,
    ) -> None:
        """Undo the lesion of the synapses from any of `pre` to any of `post`.

        Args:
            group: The name of the synapse group.
            pre: The ids of the presynaptic neurons. Default: all.
            post: The ids of the postsynaptic neurons. Default: all.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(changes.ablation(self.network, group, pre, post, False), at)

    def reward(
        self, reward: ArrayLike, group: str | None = None, *, at: float | None = None
    ) -> None:
        """Give a reward, which releases dopamine at the end of the next step.

        Args:
            reward: One number, negative for a punishment, or one for each cluster of the group's
                `Dopamine`. Rewards in the same step add up.
            group: The name of the synapse group. Default: every group whose rule has dopamine.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        for change in changes.rewards(self.network, reward, group):
            self._schedule(change, at)

    def set_learning(self, on: bool, *, at: float | None = None) -> None:
        """Switch the learning of weights, and intrinsic plasticity, on or off.

        While learning is off, traces and short-term plasticity go on. Reward-driven weight changes
        are discarded, not postponed.

        Args:
            on: False freezes the plastic weights, and True lets them change again.
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(Change("learning", None, np.array(switch(on, "on"))), at)

    def reset(self, *, at: float | None = None) -> None:
        """Begin a new trial: return the neurons, the inputs and the traces to their initial state.

        Learned weights, the clock, parameters that were set, currents, silencing and lesions are
        kept.

        Args:
            at: The simulated time in ms at which it takes effect. Default: now, or for a `Feedback`
                the earliest time that its latency allows.
        """
        self._schedule(Change("reset", None, np.array(True)), at)
