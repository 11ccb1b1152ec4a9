"""Neuron models, one to a file, and the populations made of them."""
