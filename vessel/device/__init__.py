"""The device engine: pure JAX functions that compose with `jit`, `scan`, `vmap` and `grad`."""

from vessel.device.prepared import Prepared, prepare
from vessel.device.stepping import run, step

__all__ = ["Prepared", "prepare", "run", "step"]
