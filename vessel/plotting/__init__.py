"""Figures and notebook tables, drawn from plain arrays."""
