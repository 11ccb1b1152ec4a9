"""Running one network, or a batch of them, on many devices and in many processes."""
