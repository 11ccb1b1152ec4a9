"""The driver: Numba code that is the same for every network. Only `host.native` imports it."""
