"""The controls that are in force, and passing them to an engine.

Most reach the engine at once. Two kinds wait for its next step, since nothing else depends on
them: currents that replace earlier ones, and the restoring of synapses after `clear`.
"""

from math import inf

import numpy as np

from vessel.engine import Engine, Float32Bytes
from vessel.network.network import Network
from vessel.network.plausibility import highest_rates, warn_of_capped_rate
from vessel.network.precision import warn_of_small_changes
from vessel.neurons.mistakes import warn_of_ignored_current
from vessel.simulation.changes import Intervention


def exceeds(currents: Float32Bytes, limit: float) -> bool:
    """Whether any of some currents is above a limit."""
    values = np.frombuffer(currents, np.float32)
    return values.item(values.argmax()) > limit  # `max` takes five times as long


class HeldControls:
    """The last intervention of each kind and name, for the engine given to `attach`."""

    def __init__(self) -> None:
        self._given: dict[tuple[str, str | None], Intervention] = {}
        self.replaced_currents: dict[str, tuple[int, Float32Bytes]] = {}
        """The newest currents of each population that has had earlier ones, after the step at
        which they were set. Storing them here is all that it takes to put them in force."""
        self.current_limits: dict[str, float] = {}
        """For a population that holds a current, the highest that surely needs no warning."""
        self._checked: set[tuple[str, str | None]] = set()

    def attach(self, engine: Engine) -> None:
        """Give the controls to a new engine."""
        self._engine = engine
        self._sent_currents: dict[str, tuple[int, Float32Bytes]] = {}
        self._stale_ablations: dict[str | None, np.ndarray] = {}
        for _, kind, name, value in self.interventions():
            engine.control(kind, name, value)

    def value(self, kind: str, name: str | None) -> np.ndarray | None:
        """The value of a control, if it is in force."""
        given = self._given.get((kind, name))
        return None if given is None else self._newest(given).value

    def interventions(self) -> tuple[Intervention, ...]:
        """The interventions that are in force."""
        return tuple(map(self._newest, self._given.values()))

    def _newest(self, given: Intervention) -> Intervention:
        _, kind, name, _ = given
        if kind != "currents" or name not in self.replaced_currents:
            return given
        step, currents = self.replaced_currents[name]
        return Intervention(step, kind, name, np.frombuffer(currents, np.float32))

    def put(self, intervention: Intervention, network: Network) -> None:
        """Put a control in force, and warn of what it cannot do in the network."""
        _, kind, name, value = intervention
        if kind == "currents":
            self._put_currents(intervention, network)
            return
        if kind == "rewards" and (kind, name) not in self._checked and value.any():
            self._checked.add((kind, name))
            largest = float(value.flat[np.argmax(abs(value))])
            warn_of_small_changes(network.group(str(name)), str(name), largest)
        stale = self._stale_ablations.pop(name, None) if kind == "ablated" else None
        if stale is None or not np.array_equal(stale, value):
            self._engine.control(kind, name, value)
        self._given[kind, name] = intervention

    def _put_currents(self, intervention: Intervention, network: Network) -> None:
        step, kind, name, values = intervention
        assert name is not None
        limit, currents = self.current_limits.get(name), values.tobytes()
        if limit is None:
            rates = highest_rates(network, name)
            limit = inf if rates is None else 1000 / network.dt - float(np.max(rates))
        if limit != inf and exceeds(currents, limit):
            warn_of_capped_rate(network, name, values)
        if (kind, name) not in self._checked:
            self._checked.add((kind, name))
            warn_of_ignored_current(network.populations[name].model, name, network.dt)
        if (kind, name) in self._given:
            self.replaced_currents[name] = step, currents
        else:
            self._engine.control(kind, name, values)
            self._given[kind, name] = intervention
        self.current_limits[name] = limit

    def lift(self, kind: str, name: str | None) -> None:
        """End a control that lasts for one step."""
        self._engine.control(kind, name, np.zeros_like(self._given.pop((kind, name)).value))

    def clear(self) -> None:
        """End all controls."""
        for _, kind, name, value in self._given.values():
            if kind == "ablated":
                # Laying a group out again is slow, and the next trial often cuts the same synapses.
                self._stale_ablations[name] = value
            else:
                self._engine.control(kind, name, np.full_like(value, kind == "learning"))
        self._given, self.replaced_currents, self.current_limits = {}, {}, {}

    def send(self) -> None:
        """Give the engine what has waited for its next step."""
        while self._stale_ablations:
            group, cut = self._stale_ablations.popitem()
            self._engine.control("ablated", group, np.zeros_like(cut))
        newest, sent = self.replaced_currents, self._sent_currents
        for name in newest:
            if (entry := newest[name]) is not sent.get(name):
                self._engine.replace_current(name, entry[1])
                sent[name] = entry
