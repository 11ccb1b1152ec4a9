"""Accepting plainly valid currents quickly, for a closed loop that sets them at every step.

Each call of NumPy costs about as much as a step of a small network, so few currents are checked
by their bytes, and travel to the engine as bytes.
"""

import struct
import sys
from collections.abc import Container

import numpy as np

from vessel.engine import Float32Bytes

_FLOAT32, _FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_NUMBERS = frozenset({float, int, np.float32, np.float64})
_ZERO = np.zeros((), np.float32)  # adding it turns -0.0 into 0.0
_FEW = 1000  # currents; NumPy is the faster for more
_pack = struct.Struct("f").pack


def _marking(allowed: Container[int]) -> bytes:
    """A table for `bytes.translate` whose result is ASCII only for the allowed bytes."""
    return bytes(0 if byte in allowed else 255 for byte in range(256))


# A float's top byte holds its sign and the high bits of its exponent. These leave out -0.0, and
# all that is not finite as a float32.
_PLAIN32 = _marking({*range(0x7F), *range(0x81, 0xFF)})
_PLAIN64 = _marking({0, *range(0x39, 0x47), *range(0xB9, 0xC7)})
_TOP32, _TOP64 = (slice((size - 1) * (sys.byteorder == "little"), None, size) for size in (4, 8))


def plain_currents(amplitude: object, count: int) -> Float32Bytes | None:
    """A copy of `count` currents, from a number or an array. None leaves it to the full checks."""
    if type(amplitude) is np.ndarray and amplitude.shape == (count,):
        dtype = amplitude.dtype
        if count <= _FEW:
            data = amplitude.tobytes()
            if dtype is _FLOAT32 and data[_TOP32].translate(_PLAIN32).isascii():
                return data
            if dtype is _FLOAT64 and data[_TOP64].translate(_PLAIN64).isascii():
                return amplitude.astype(_FLOAT32).tobytes()
        # Unlike `dot`, `vdot` gives no warning where it overflows.
        if dtype in (_FLOAT32, _FLOAT64) and np.vdot(amplitude, amplitude) < 1e38:
            return (amplitude.astype(_FLOAT32, copy=False) + _ZERO).data.cast("B")
    elif type(amplitude) in _NUMBERS:
        value: float = amplitude  # type: ignore[assignment]
        if value == 0 or 1e-37 < abs(value) < 2**53:
            return _pack(value or 0.0) * count
    return None
