"""Published connectomes: reading, querying and perturbing them."""

from vessel.connectome.activity import active_neurons
from vessel.connectome.conversion import (
    from_edges,
    from_networkx,
    from_scipy,
    to_networkx,
    to_scipy,
)
from vessel.connectome.embeddings import Embeddings, EpisodeLibrary, embed_activity
from vessel.connectome.events import (
    ConnectomeLoaded,
    EmbeddingRecomputed,
    RegionFluxSnapshot,
    SynapseAblated,
    SynapseRestored,
)
from vessel.connectome.graph import Connectome
from vessel.connectome.linear import influence, steady_state
from vessel.connectome.paths import downstream, min_cut, upstream
from vessel.connectome.reading import read_connectome
from vessel.connectome.regions import region_flux, region_graph
from vessel.connectome.saving import save_connectome
from vessel.connectome.shuffling import shuffle

__all__ = [
    "Connectome",
    "ConnectomeLoaded",
    "EmbeddingRecomputed",
    "Embeddings",
    "EpisodeLibrary",
    "RegionFluxSnapshot",
    "SynapseAblated",
    "SynapseRestored",
    "active_neurons",
    "downstream",
    "embed_activity",
    "from_edges",
    "from_networkx",
    "from_scipy",
    "influence",
    "min_cut",
    "read_connectome",
    "region_flux",
    "region_graph",
    "save_connectome",
    "shuffle",
    "steady_state",
    "to_networkx",
    "to_scipy",
    "upstream",
]
