"""The errors that Vessel raises on purpose, and the wording that they share."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_LIBRARIES = ("vessel", "equinox", "jax", "contextlib")


class VesselError(Exception):
    """Base of every error that Vessel raises on purpose. Its message is meant for the user."""


class InputError(VesselError, ValueError):
    """A file, argument or parameter is wrong. The message names the place and the cause."""


class SimulationError(VesselError, ArithmeticError):
    """A run cannot go on, for instance because a voltage is no longer finite."""


class LoweringError(VesselError):
    """A model uses an operation that the two engines cannot compute with the same bits."""


class VesselWarning(UserWarning):
    """Something was assumed or left out, and the result may not be what was meant."""


def warn(message: str) -> None:
    """Give a `VesselWarning`, at the line of the user's code that called Vessel."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, VesselWarning, stacklevel=level)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that doesn't exist, with the nearest one that does."""
    names = list(known)
    nearest = [each for each in names if each.lower() == str(name).lower()]
    nearest += difflib.get_close_matches(str(name), names, n=1, cutoff=0.6)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?")
    if not names:
        return InputError(f"unknown {kind} {name!r}; there are none")
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"unknown {kind} {name!r}; choose from {listed}")


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
