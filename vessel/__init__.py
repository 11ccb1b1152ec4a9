"""Vessel: spiking networks on two engines that give the same bits."""
