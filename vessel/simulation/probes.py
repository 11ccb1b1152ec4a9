"""What `Simulation.record` is asked for, as a probe."""

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from vessel.engine import Probe
from vessel.errors import InputError, located
from vessel.network.network import Network
from vessel.simulation.changes import synapses_between
from vessel.simulation.edits import target_of
from vessel.simulation.variables import Quantity
from vessel.synapses.share import gather_all
from vessel.validation.arguments import whole_steps
from vessel.values.ids import NeuronIds


def _among(chosen: np.ndarray, synapses: ArrayLike, count: int) -> Int[np.ndarray, " chosen"]:
    positions = np.atleast_1d(synapses)
    if positions.dtype.kind not in "iu" or not np.isin(positions // count, 0).all():
        raise InputError(f"synapses must be positions from 0 to {count - 1}")
    return np.intersect1d(chosen, positions)


def probe_of(
    network: Network,
    what: Quantity,
    interval: float | None,
    neurons: NeuronIds | None,
    pre: NeuronIds | None,
    post: NeuronIds | None,
    synapses: ArrayLike | None,
) -> Probe:
    """The probe of a quantity, for some of its neurons or some of its synapses."""
    name, variable = what.name, what.variable
    if not what.is_per_synapse:
        if any(each is not None for each in (pre, post, synapses)):
            raise InputError(f"{variable!r} belongs to neurons; choose them with neurons=")
        ids = network.populations[target_of(network, what.table, name)].ids
        with located(f"population {name!r}"):
            chosen = np.arange(len(ids)) if neurons is None else np.unique(ids.index(neurons))
    elif neurons is not None:
        raise InputError(f"{variable!r} belongs to synapses; choose them with pre= and post=")
    else:
        chosen = np.flatnonzero(synapses_between(network, name, pre, post))
        if synapses is not None:
            chosen = _among(chosen, synapses, network.group(name).n_weights)
    every = 1 if interval is None else whole_steps(interval, network.dt, "interval")
    if not 1 <= every < 2**30:
        raise InputError(f"interval must be from one step (dt = {network.dt:g}) to 2**30 steps")
    if not gather_all(network.share, len(chosen)).any():
        if what.is_per_synapse:
            raise InputError("no synapse is chosen; check pre, post and synapses")
        raise InputError("neurons is empty; give some ids, or leave it out to record all")
    return Probe(name, variable, chosen.astype(np.int32), every)
