"""Voltages in few bits.

A neuron's range within a segment is cut into `2**bits` equal bins, and a sample reads as the middle
of its bin. Ageing drops low bits, which merges bins, so errors don't add up from tier to tier.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt8

FRESH_BITS, FINAL_BITS = 8, 3
# A segment has at most so many bits once its newest sample is so many ms old.
AGED_BITS = ((10_000.0, FINAL_BITS), (1_000.0, 6))
SEGMENT_MS = 1_000.0

_BLOCK = 1 << 16
_ROUNDING = 1e-6


def bits_at(age_ms: float) -> int:
    """The tier of a segment whose newest sample is this old."""
    return next((bits for least, bits in AGED_BITS if age_ms >= least), FRESH_BITS)


class Quantised(NamedTuple):
    """The bin of each sample, and each neuron's least and greatest value."""

    codes: UInt8[np.ndarray, "samples neurons"]
    low: Float[np.ndarray, " neurons"]
    high: Float[np.ndarray, " neurons"]
    bits: int

    def _width(self) -> Float[np.ndarray, " neurons"]:
        return (self.high.astype(np.float64) - self.low) / 2**self.bits

    def coarsened(self, bits: int) -> "Quantised":
        """The same samples in fewer bits."""
        return self._replace(codes=self.codes >> np.uint8(self.bits - bits), bits=bits)

    def values(self) -> Float[np.ndarray, "samples neurons"]:
        """The middle of each sample's bin."""
        values, width = np.empty(self.codes.shape, self.low.dtype), self._width()
        first, rows = self.low + width / 2, max(_BLOCK // len(width), 1)
        for start in range(0, len(values), rows):
            values[start : start + rows] = self.codes[start : start + rows] * width + first
        return values

    def error(self) -> Float[np.ndarray, " neurons"]:
        """How far a value can be from the true sample: half a bin, and float32's rounding."""
        return self._width() / 2 + _ROUNDING * np.maximum(abs(self.low), abs(self.high))


def quantise(values: Float[np.ndarray, "samples neurons"]) -> Quantised:
    """Finite samples in the first tier."""
    real = np.promote_types(values.dtype, np.float32)
    low, high = values.min(axis=0).astype(real), values.max(axis=0).astype(real)
    span = high.astype(np.float64) - low
    scale = np.divide(2**FRESH_BITS, span, out=np.ones_like(span), where=span > 0)
    if ((scale > 1e-30) & (scale < 1e30)).all():
        scale = scale.astype(real)
    codes, rows = np.empty(values.shape, np.uint8), max(_BLOCK // len(low), 1)
    for start in range(0, len(values), rows):
        bins = np.subtract(values[start : start + rows], low, dtype=scale.dtype)
        bins *= scale
        codes[start : start + rows] = np.minimum(bins, 2**FRESH_BITS - 1, out=bins)
    return Quantised(codes, low, high, FRESH_BITS)
