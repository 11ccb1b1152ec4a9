"""The one list of what can be done to a running simulation, by its user or by an observer."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from vessel.network.network import Network
from vessel.simulation import changes
from vessel.simulation.changes import Change
from vessel.values.ids import NeuronIds


class Interventions(ABC):
    """Methods that act on a run now, or at the simulated time `at` in ms.

    Either way, the steps after that time are the first to differ.
    """

    network: Network
    _takes_current: dict[str, int]

    @abstractmethod
    def _schedule(self, change: Change, at: float | None) -> None:
        """Apply a change that has been checked."""

    def set_current(
        self,
        population: str,
        amplitude: ArrayLike,
        neurons: NeuronIds | None = None,
        *,
        at: float | None = None,
    ) -> None:
        """Hold a current into a population, or into the `neurons` with these ids."""
        size = self._takes_current.get(population) if neurons is None else None
        change = None if size is None else changes.whole_current(population, size, amplitude)
        if change is None:
            change = changes.current(self.network, population, amplitude, neurons)
            self._takes_current[population] = len(change.value)
        self._schedule(change, at)

    def fire(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Make neurons emit a spike in the next step, without being reset."""
        self._schedule(changes.neuron_flags(self.network, "spikes", population, neurons, True), at)

    def silence(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Keep neurons from emitting spikes. Those already on their way still arrive."""
        self._schedule(
            changes.neuron_flags(self.network, "silenced", population, neurons, True), at
        )

    def unsilence(
        self, population: str, neurons: NeuronIds | None = None, *, at: float | None = None
    ) -> None:
        """Undo `silence`."""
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
        """Cut a group's synapses from any of the ids `pre` to any of `post`; None means all."""
        self._schedule(changes.ablation(self.network, group, pre, post, True), at)

    def restore(
        self,
        group: str,
        pre: NeuronIds | None = None,
        post: NeuronIds | None = None,
        *,
        at: float | None = None,
    ) -> None:
        """Undo `ablate`."""
        self._schedule(changes.ablation(self.network, group, pre, post, False), at)

    def reward(
        self, reward: ArrayLike, group: str | None = None, *, at: float | None = None
    ) -> None:
        """Give a reward at the end of the next step, to one group or to all that have dopamine."""
        for change in changes.rewards(self.network, reward, group):
            self._schedule(change, at)

    def set_learning(self, on: bool, *, at: float | None = None) -> None:
        """Freeze the plastic weights, or let them change again."""
        self._schedule(Change("learning", None, np.array(bool(on))), at)

    def reset(self, *, at: float | None = None) -> None:
        """Begin a new episode. The weights, the clock and what the methods above set are kept."""
        self._schedule(Change("reset", None, np.array(True)), at)
