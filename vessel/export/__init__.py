"""Exporting a network as C, for a microcontroller or a web page."""
