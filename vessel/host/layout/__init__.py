"""A network's neurons, synapses and spikes in the memory layout that the driver reads."""
