"""A network, its state, the controls that act on it, and the checks of all three."""
