"""Experiment files: TOML to a network."""
