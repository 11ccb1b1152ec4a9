"""Checks of the arguments that users give, and of the memory that they would need."""
