"""Checking the numbers that users give, with errors that name them."""

import math
import numbers
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import UInt32

from vessel.arrays.plain import require_plain
from vessel.errors import InputError
from vessel.exact.clock import to_steps, to_words
from vessel.exact.evaluate import flush

MAX_WORD = 2**32 - 1


def number(value: Any, name: str) -> float:
    """`value`, if it is one finite number."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_real or not (abs(value) < 2**1023 if type(value) is int else math.isfinite(value)):
        require_plain(value, name)
        raise InputError(f"{name} must be a finite number, not {value!r:.60}")
    return float(value)


def whole_number(value: Any, name: str, least: int = 0, most: int | None = None) -> int:
    """`value`, if it is a whole number from `least` up to any `most`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if most is not None and int(value) > most:
        raise InputError(f"{name} must be at most {most}, but is {value}")
    return int(value)


def switch(value: object, name: str) -> bool:
    """`value` as True or False. Text and lists are refused: `"no"` and `[0]` count as True."""
    if isinstance(value, str):
        raise InputError(f"{name} must be True or False, not the text {value!r:.60}")
    if isinstance(value, list | tuple) or np.size(value) != 1:  # type: ignore[arg-type]
        raise InputError(f"{name} must be one True or False, not {value!r:.60}")
    return bool(value)


def whole_steps(ms: Any, dt: float, name: str, least: int = 0) -> int:
    """One time in ms as steps. With a `least` of 1, one that rounds to no step is refused."""
    steps = int(to_steps(number(ms, name), dt, name))
    if steps < least:
        raise InputError(f"{name} must be at least one step (dt = {dt:g}), but is {ms:g}")
    return steps


def seed_number(seed: Any) -> int:
    """`seed`, if it is a whole number of up to 64 bits."""
    if whole_number(seed, "seed") >= 2**64:
        raise InputError(f"seed must be under 2**64, but is {seed}")
    return int(seed)


def seed_words(seed: Any) -> UInt32[Any, "2"]:
    """A seed as its low and high word. Under `vmap` it may be a traced 32-bit integer."""
    if isinstance(seed, jax.Array):
        if seed.ndim or jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
            raise InputError(
                f"seed must be one whole number, not {seed.dtype} of shape {seed.shape}; give an "
                "integer, or use vmap over an array of integers"
            )
        if jnp.issubdtype(seed.dtype, jnp.floating):
            seed = eqx.error_if(seed, seed != jnp.floor(seed), "seed must be a whole number")
        return jnp.stack([seed.astype(jnp.uint32), jnp.uint32(0)])
    return to_words(seed_number(seed))


def require(holds: Any, name: str, value: Any, condition: str) -> None:
    """Refuse a parameter at the first of its values for which `holds` is false."""
    holds, values = np.broadcast_arrays(holds, value)
    if not holds.all():
        at = int(np.argmin(holds))
        place = f" at position {at}" if holds.ndim else ""
        raise InputError(f"{name} must be {condition}, but is {values.flat[at]:g}{place}")


def require_positive(owner: object, *names: str) -> None:
    """Refuse any of these fields that is not above zero."""
    for name in names:
        require(getattr(owner, name) > 0, name, getattr(owner, name), "positive")


def require_not_negative(owner: object, *names: str) -> None:
    """Refuse any of these fields that is below zero."""
    for name in names:
        require(getattr(owner, name) >= 0, name, getattr(owner, name), "zero or more")


def numbers_of(value: Any, name: str, count: int, dtype: type = np.float32) -> np.ndarray:
    """`value` as one finite number, or as `count` of them."""
    require_plain(value, name)
    try:
        given = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a number or a flat list of numbers") from None
    if given.dtype.kind not in "fiu":
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r:.60}")
    if given.shape not in ((), (count,)):
        had = len(given) if given.ndim == 1 else f"shape {given.shape}"
        raise InputError(f"{name} needs one value or {count}, but has {had}")
    with np.errstate(over="ignore"):
        values: np.ndarray = given.astype(dtype)
    require(np.isfinite(values), name, given, "finite")
    return flush(values) if dtype is np.float32 else values


def own_models(models: Any) -> list[Any]:
    """`models`, if it lists classes or functions of the user's."""
    listed = list(models) if np.iterable(models) else [None]
    if not all(callable(each) and hasattr(each, "__name__") for each in listed):
        raise InputError(f"models must be a list of classes, such as [AdEx], not {models!r:.60}")
    return listed
