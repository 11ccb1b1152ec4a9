"""Refusing numbers whose meaning NumPy would drop: those with a unit, and those with a mask."""

import numpy as np

from vessel.errors import InputError

_PLAIN = frozenset({int, float, bool, str, np.ndarray, np.float32, np.float64, np.int64, np.int32})
# Brian2, quantities (which Neo uses), pint and unyt, and Astropy mark their types with these.
_UNIT_MARKS = ("dim", "dimensionality", "units", "unit")


def require_plain(value: object, name: str) -> None:
    """Refuse a value that has a unit or a masked entry, or a list that holds one."""
    if type(value) in _PLAIN and getattr(value, "dtype", np.dtype(float)).kind not in "mMO":
        return
    if isinstance(value, list | tuple):
        if not _PLAIN.issuperset(map(type, value)) or np.ndarray in map(type, value[:1]):
            for item in value:
                require_plain(item, name)
        return
    # A pandas frame gives a column for any attribute, and a tensor's `dim` is a method.
    marks = () if hasattr(value, "iloc") else (getattr(value, key, None) for key in _UNIT_MARKS)
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if any(mark is not None and not callable(mark) for mark in marks) or kind in ("m", "M"):
        raise InputError(
            f"{name} has a unit, and Vessel takes plain numbers in ms, mV and Hz; divide it by "
            "that unit first, as in `value / ms` or `value.rescale('ms').magnitude`"
        )
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; give them values with .filled(...)")
    if kind == "O" and np.ndim(value):  # type: ignore[arg-type]
        for item in np.asarray(value).flat:
            require_plain(item, name)
