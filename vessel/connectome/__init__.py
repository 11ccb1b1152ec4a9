"""Published connectomes: reading, querying and perturbing them."""

from vessel.connectome.graph import Connectome
from vessel.connectome.native import save_connectome
from vessel.connectome.reading import read_connectome

__all__ = ["Connectome", "read_connectome", "save_connectome"]
