"""The driver: the Numba code that runs every network, its structs and its entry points."""
