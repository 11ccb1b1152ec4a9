"""The ways in which the device engine delivers spikes to their targets."""
