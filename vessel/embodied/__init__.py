"""Brains with bodies: a world, creatures that live in it, and tests of whether they learn."""
