"""What drives a population from outside the network: Poisson input, noise and currents."""
