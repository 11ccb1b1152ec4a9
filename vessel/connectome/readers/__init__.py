"""Recognising the layouts in which connectomes are published."""
