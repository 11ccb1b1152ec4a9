"""Streams of what changes in a run, and the observers that subscribe to them."""
