"""Vessel: spiking networks on two engines that give the same bits.

The public names are listed once, in `__init__.pyi`, and each is imported when first used.
"""

import lazy_loader

# A fork must be noticed even if nothing else of Vessel was imported before it.
from vessel.validation import fork as _fork  # noqa: F401

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
