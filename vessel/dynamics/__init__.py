"""One step of one neuron and of one synapse, written once for both engines."""
