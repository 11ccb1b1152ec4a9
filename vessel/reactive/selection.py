"""The neurons that a subscriber has narrowed to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Int32

from vessel.errors import InputError, located, unknown
from vessel.synapses.base import Group
from vessel.values.ids import Ids
from vessel.values.spikes import Spikes


class Selection:
    """Whole populations, or some neurons of one, which then count as the whole of it."""

    def __init__(
        self, ids: Mapping[str, Ids], places: Int32[np.ndarray, " neurons"] | None = None
    ) -> None:
        self.ids = dict(ids)
        self._places = places
        """For each neuron of the population its position among the selected, or -1."""

    def narrowed(self, population: str, neurons: Any) -> "Selection":
        """One of the populations, or the neurons of it that have these ids."""
        if not isinstance(population, str) or population not in self.ids:
            raise unknown("population", population, self.ids)
        ids = self.ids[population]
        if neurons is None:
            return Selection({population: ids}, self._places)
        with located(f"population {population!r}"):
            chosen = np.unique(ids.index(neurons))
        if not len(chosen):
            raise InputError("neurons is empty")
        # The extra place takes the -1 of a neuron that was left out before.
        places = np.full(len(ids) + 1, -1, np.int32)
        places[chosen] = np.arange(len(chosen))
        places = places[:-1] if self._places is None else places[self._places]
        return Selection({population: Ids(ids.values[chosen])}, places)

    def spikes(self, spikes: Mapping[str, Spikes]) -> dict[str, Spikes]:
        """The spikes of the selected neurons."""
        if self._places is None:
            return {name: each for name, each in spikes.items() if name in self.ids}
        selected = {}
        for name in self.ids.keys() & spikes.keys():
            each = spikes[name]
            places = self._places[each.indices]
            kept = places >= 0
            selected[name] = Spikes(self.ids[name], each.dt, each.steps[kept], places[kept])
        return selected

    def onto(self, group: Group) -> Bool[np.ndarray, " weights"] | slice:
        """Which weights of a group onto a selected population reach a selected neuron."""
        return slice(None) if self._places is None else group.onto(self._places >= 0)
