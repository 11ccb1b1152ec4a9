"""The traffic between a connectome's regions, window by window."""

from collections.abc import Iterator, Mapping

from vessel.connectome.graph import Connectome
from vessel.connectome.regions import RegionFlux, region_flux
from vessel.errors import InputError
from vessel.reactive.derived import same
from vessel.reactive.selection import Selection
from vessel.reactive.stretch import Stretch
from vessel.reactive.windows import Windows


def wired_population(
    selection: Selection, connectomes: Mapping[str, Connectome], by: str
) -> tuple[str, Connectome]:
    """The one selected population that is made of a connectome's neurons, and that connectome."""
    if not connectomes:
        raise InputError("region flux needs a connectome: Streams(simulation, connectomes={…})")
    found = [
        (name, connectome)
        for name, ids in selection.ids.items()
        for connectome in connectomes.values()
        if (connectome.ids.find(ids.values) >= 0).all()
    ]
    found = [pair for pair in found if len(selection.ids[pair[0]]) == pair[1].n_neurons] or found
    if len(found) != 1:
        raise InputError(
            "region flux needs just one population whose ids are those of just one connectome, "
            f"but there are {len(found)}; choose it with streams.select(population)"
        )
    # An attribute that cannot be grouped by is refused now, and not after the first window.
    region_flux(found[0][1], ([], []), 0, 1, by=by)
    return found[0]


class Fluxes:
    """The feed of `Streams.region_flux`. It computes nothing while the spike counts repeat."""

    def __init__(
        self, selection: Selection, every: int, population: str, connectome: Connectome, by: str
    ) -> None:
        self._windows = Windows(selection.narrowed(population, None), every)
        self._population, self._connectome, self._by = population, connectome, by
        self._told: object = None

    def __call__(self, stretch: Stretch) -> Iterator[tuple[int, RegionFlux]]:
        for step, window in self._windows(stretch):
            spikes = window.spikes[self._population]
            counts = (window.rates, spikes.counts() if len(spikes) else None)
            if not same(counts, self._told):
                self._told, times = counts, (window.start_ms, window.t_ms)
                yield step, region_flux(self._connectome, spikes, *times, by=self._by)
