"""Playing a stored run to a listener, as if it were running."""

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np
from jaxtyping import Float32

from vessel.network.network import Network
from vessel.reactive.stretch import part
from vessel.simulation.changes import Intervention
from vessel.simulation.result import Result
from vessel.simulation.timeline import Listener
from vessel.values.ids import Ids


class StoredRun(Protocol):
    """What the streams need of a run that is over, such as one from `open_run`."""

    dt: float
    start_step: int
    stop_step: int

    @property
    def ids(self) -> Mapping[str, Ids]:
        """The ids of each population."""

    @property
    def network(self) -> Network:
        """The network. Only the streams about synapses ask for it."""

    def chunks(self) -> Iterator[Result]:
        """The whole run, in consecutive pieces."""

    def interventions(self) -> Iterator[Intervention]:
        """All that was done from outside, in order."""

    def weights(self, group: str) -> Float32[np.ndarray, " synapses"]:
        """A group's weights at the end."""


def play(run: StoredRun, listener: Listener) -> None:
    """Tell a listener all of a run, in chunks that end at each intervention, and then its end."""
    interventions = iter(run.interventions())
    upcoming = next(interventions, None)

    def intervene(step: int) -> None:
        nonlocal upcoming
        while upcoming is not None and upcoming.step <= step:
            listener.on_intervention(upcoming)
            upcoming = next(interventions, None)

    try:
        intervene(run.start_step)
        for chunk in run.chunks():
            step = chunk.start_step
            while step < chunk.stop_step:
                stop = min(chunk.stop_step, step + (listener.most_steps(step) or chunk.stop_step))
                stop = stop if upcoming is None else min(stop, upcoming.step)
                listener.on_chunk(part(chunk, step, stop))
                intervene(step := stop)
    finally:
        listener.on_close()
