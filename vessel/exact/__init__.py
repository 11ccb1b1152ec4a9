"""Arithmetic that both engines share, so that they give the same bits."""
