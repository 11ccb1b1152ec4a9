"""The brain as a graph of regions, and the traffic between them in a run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64, Int64, Shaped

from vessel.arrays.display import summarised
from vessel.connectome.activity import SpikeData, spikes_in_window
from vessel.connectome.attributes import is_known
from vessel.connectome.events import RegionFluxSnapshot
from vessel.connectome.graph import Connectome
from vessel.connectome.pairs import Labels, counted_contacts
from vessel.errors import InputError, unknown

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The fly's neuropils, as FlyWire and neuPrint abbreviate them, by their best-known role.
_NEUROPILS = {
    "visual": "LA ME AME LO LOP AOTU OCG",
    "olfactory": "AL LH",
    "memory": "MB MB_CA MB_PED MB_ML MB_VL CA PED aL a'L bL b'L gL",
    "navigation": "CX EB FB PB NO BU AB GA",
    "mechanosensory": "AMMC WED SAD",
    "gustatory": "GNG PRW",
    "motor": "LAL VES IPS SPS VNC",
}
_TAGS = {name: tag for tag, names in _NEUROPILS.items() for name in names.split()}


@summarised
@dataclass(frozen=True, eq=False)
class RegionGraph:
    """The connectivity between brain regions.

    In each sparse matrix, `[a, b]` is from region `a` to region `b`.

    Attributes:
        names: The names of the regions. Neurons without a region are in `"unknown"`.
        n_neurons: The number of neurons in each region.
        centroids: The mean position of each region's neurons in µm, or NaN if none has a position.
        tags: The function of each region, such as `"visual"`.
        contacts: The matrix of the numbers of contacts.
        n_pairs: The matrix of the numbers of connected pairs.
        mean_delay: The matrix of the pairs' mean delays in ms, or None without delays.
    """

    names: Shaped[np.ndarray, " regions"]
    n_neurons: Int64[np.ndarray, " regions"]
    centroids: Float64[np.ndarray, "regions 3"]
    tags: Shaped[np.ndarray, " regions"]
    contacts: "csr_array"
    n_pairs: "csr_array"
    mean_delay: "csr_array | None"


@summarised
@dataclass(frozen=True, eq=False)
class RegionFlux:
    """The activity of brain regions in a time window, and the traffic between them.

    Attributes:
        names: The names of the regions.
        rates: The spikes per second of all of each region's neurons together.
        excitatory: A sparse matrix, in which `[a, b]` is the number of excitatory contacts from
            region `a` to `b` that those spikes activated per second.
        inhibitory: The same for inhibitory contacts.
        t_ms: The end of the window in ms.
    """

    names: Shaped[np.ndarray, " regions"]
    rates: Float64[np.ndarray, " regions"]
    excitatory: "csr_array"
    inhibitory: "csr_array"
    t_ms: float

    @property
    def events(self) -> tuple[RegionFluxSnapshot, ...]:
        """One snapshot for each region."""
        rows = zip(self.names.tolist(), self.rates.tolist(), strict=True)
        return tuple(RegionFluxSnapshot(name, rate, self.t_ms) for name, rate in rows)


def region_graph(
    connectome: Connectome, by: str = "region", tags: Mapping[str, str] | None = None
) -> RegionGraph:
    """The connectivity between brain regions, summed over their neurons.

    It counts contacts. A synapse column `weight` is not used.

    Args:
        connectome: The connectome.
        by: The attribute by which the neurons are grouped, such as `"cell_type"`.
            Default: `"region"`.
        tags: A functional tag for some of the groups. Default: fly neuropils get one such as
            `"visual"`, and all others `"other"`.
    """
    groups = _groups(connectome, by)
    names, size = groups.names.tolist(), len(groups.names)
    for name in tags or ():
        if name not in names:
            raise unknown(by, name, names)
    usual = {name: _TAGS.get(re.sub(r"_[LR]$|\([LR]\)$", "", name), "other") for name in names}

    position = connectome.attribute("position")
    placed = is_known("position", position)
    n_placed = np.bincount(groups.codes[placed], minlength=size)
    sums = np.array([np.bincount(groups.codes[placed], axis, size) for axis in position[placed].T])

    ends = groups.codes[connectome.pre], groups.codes[connectome.post]
    n_pairs = _totals(size, ends, np.ones(connectome.n_pairs, np.int64))
    mean_delay = None
    if connectome.delay is not None:
        mean_delay = _totals(size, ends, connectome.delay.astype(np.float64))
        mean_delay.data /= n_pairs.data
    return RegionGraph(
        groups.names,
        np.bincount(groups.codes, minlength=size),
        (sums / np.where(n_placed, n_placed, np.nan)).T,
        np.array([(tags or {}).get(name, usual[name]) for name in names], str),
        _totals(size, ends, counted_contacts(connectome.pairs).astype(np.int64)),
        n_pairs,
        mean_delay,
    )


def region_flux(
    connectome: Connectome,
    spikes: SpikeData,
    start: float,
    stop: float,
    *,
    by: str = "region",
    population: str | None = None,
) -> RegionFlux:
    """The synaptic traffic between brain regions in a time window of a run.

    It counts contacts. A synapse column `weight` is not used.

    Args:
        connectome: The connectome.
        spikes: A `Spikes`, a pair of arrays `(neuron_ids, t_ms)`, or the path of a run directory.
        start: The start of the window in ms. A spike at this time is not included.
        stop: The end of the window in ms. A spike at this time is included.
        by: The attribute by which the neurons are grouped. Default: `"region"`.
        population: With a run directory, the population to read. Default: the only one that fired
            in the window.
    """
    groups = _groups(connectome, by)
    size = len(groups.names)
    fired, counts = np.unique(
        spikes_in_window(spikes, start, stop, population)[0], return_counts=True
    )
    rates = np.zeros(connectome.n_neurons)
    rates[connectome.ids.index(fired)] = counts * 1000.0 / (stop - start)
    used = connectome.pairs.leaving(np.flatnonzero(rates))
    contacts = counted_contacts(connectome.pairs)

    def traffic(sign: int) -> "csr_array":
        pairs = used[connectome.sign[used] == sign]
        pre, post = connectome.pre[pairs], connectome.post[pairs]
        ends = groups.codes[pre], groups.codes[post]
        return _totals(size, ends, rates[pre] * contacts[pairs])

    totals = np.bincount(groups.codes, rates, size).astype(np.float64)
    return RegionFlux(groups.names, totals, traffic(1), traffic(-1), float(stop))


def _groups(connectome: Connectome, by: str) -> Labels:
    column = connectome.attribute(by)
    if column.ndim > 1:
        raise InputError(f"neurons cannot be grouped by {by}; give an attribute such as cell_type")
    known = is_known(by, column)
    if not known.any():
        raise InputError(f"no neuron has a {by}; give a neuron table that has one, or change `by`")
    return Labels.of(np.where(known, column.astype(str), "unknown"))


def _totals(size: int, ends: tuple[np.ndarray, np.ndarray], values: np.ndarray) -> "csr_array":
    from scipy import sparse

    return sparse.csr_array((values, ends), shape=(size, size))
