"""The few lines that say what a run did."""

from collections.abc import Mapping

import numpy as np

from vessel.cli.terminal import say
from vessel.network.network import Network
from vessel.values.spikes import Spikes

_MOST_NAMED = 24


class Summary:
    """Counts each neuron's spikes as a run goes."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._counts = {
            name: np.zeros(network.populations[name].size, np.int64) for name in network.names
        }

    def add(self, spikes: Mapping[str, Spikes]) -> None:
        """Count some spikes."""
        for name, counts in self._counts.items():
            np.add.at(counts, spikes[name].indices, 1)

    def _answering(self, name: str) -> str | None:
        """Where named neurons are stimulated, the others that fired."""
        ids, stimuli = self._network.populations[name].ids, self._network.stimuli(name).values()
        chosen = [stimulus.chosen for stimulus in stimuli if stimulus.chosen is not None]
        if self._network.populations[name].named is None or not chosen:
            return None
        counts = np.where(np.any(chosen, axis=0), 0, self._counts[name])
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
        named = ", ".join(f"{ids.values[at]} ({counts[at]})" for at in order[:_MOST_NAMED])
        more = f" and {len(order) - _MOST_NAMED} more" if len(order) > _MOST_NAMED else ""
        return f"{named}{more}" or "none"

    def show(self, duration: float) -> None:
        """Write a line for each population."""
        for name, counts in self._counts.items():
            rate = counts.mean() / (duration / 1000) if duration else 0.0
            active = f"{np.count_nonzero(counts):,} of {len(counts):,} neurons"
            say(f"  {name}: {counts.sum():,} spikes from {active}, {rate:.3g} Hz")
            if (answering := self._answering(name)) is not None:
                say(f"    answering the stimulus (spikes): {answering}")
