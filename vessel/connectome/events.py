"""What has happened to a connectome, as small immutable records."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Shaped


@dataclass(frozen=True)
class Source:
    """A file or object that a connectome was made from. `layout` says how it was understood."""

    name: str
    sha256: str
    layout: str


@dataclass(frozen=True)
class ConnectomeLoaded:
    """A connectome was read. `sha256` is that of the file, or the one that a saved file carries."""

    source: str
    sha256: str
    n_neurons: int
    n_synapses: int


@dataclass(frozen=True, eq=False)
class _SynapsesChanged:
    pre_ids: Shaped[np.ndarray, " pairs"]
    post_ids: Shaped[np.ndarray, " pairs"]
    reason: str = ""

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, _SynapsesChanged)
            and (type(self), self.reason) == (type(other), other.reason)
            and np.array_equal(self.pre_ids, other.pre_ids)
            and np.array_equal(self.post_ids, other.post_ids)
        )

    def __hash__(self) -> int:
        return hash((type(self), self.reason, len(self.pre_ids)))


class SynapseAblated(_SynapsesChanged):
    """The synapse from `pre_ids[i]` to `post_ids[i]` was taken out, for each `i`."""


class SynapseRestored(_SynapsesChanged):
    """The synapse from `pre_ids[i]` to `post_ids[i]` was put back, for each `i`."""


Perturbation = SynapseAblated | SynapseRestored


@dataclass(frozen=True, eq=False)
class EmbeddingRecomputed:
    """These neurons have new activity embeddings."""

    neuron_ids: Shaped[np.ndarray, " neurons"]
    source: str
    version: int


@dataclass(frozen=True)
class RegionFluxSnapshot:
    """The spikes per second of all the neurons of a region, in a window that ended at `t_ms`."""

    region: str
    total_rate: float
    t_ms: float
