"""Taking what a model's or a rule's method returns, with an error for the usual slips."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from vessel.errors import InputError


def next_state(method: Callable[..., Any], old: Any, new: Any) -> Any:
    """`new` with the types of `old`, so that a method may return a plain 0 or 1.0."""
    owner = type(getattr(method, "__self__", method)).__name__
    structure: Any = jax.tree.structure(old)
    if structure != jax.tree.structure(new):
        returned = "nothing" if new is None else f"a {type(new).__name__}"
        raise InputError(
            f"{owner}.{method.__name__} must return a {type(old).__name__} with the variables that "
            f"init gives it, but returns {returned}"
        )

    def like(path: tuple, before: Any, after: Any) -> Any:
        if jnp.result_type(before).kind != "f" and jnp.result_type(after).kind == "f":
            raise InputError(
                f"{owner}.init makes {jax.tree_util.keystr(path, simple=True)} a whole number, and "
                f"{method.__name__} then gives it a real one; start it at 0.0, not 0"
            )
        return after if after is before else jnp.asarray(after, jnp.result_type(before))

    return jax.tree.map_with_path(like, old, new)
