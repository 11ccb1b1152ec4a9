"""Taking what a model's or a rule's method returns, with an error for the usual mistakes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from vessel.errors import InputError


def check_initial(owner: object, state: Any) -> None:
    """Refuse a result of `init` in which a variable is not one number."""
    for path, leaf in jax.tree.leaves_with_path(state):
        if leaf.size != 1:
            raise InputError(
                f"{type(owner).__name__}.init makes {jax.tree_util.keystr(path, simple=True)} an "
                "array, but each state variable is one number; make a variable of each entry"
            )


def check_next(method: Callable[..., Any], old: Any, new: Any) -> None:
    """Refuse a result of `method` that has other variables than `old`, or reals for integers."""
    owner = type(getattr(method, "__self__", method)).__name__
    structure: Any = jax.tree.structure(old)
    if structure != jax.tree.structure(new):
        returned = "nothing" if new is None else f"a {type(new).__name__}"
        raise InputError(
            f"{owner}.{method.__name__} must return a {type(old).__name__} with the variables that "
            f"init gives it, but returns {returned}"
        )
    leaves = zip(jax.tree.leaves_with_path(old), jax.tree.leaves(new), strict=True)
    for (path, before), after in leaves:
        if jnp.result_type(before).kind != "f" and jnp.result_type(after).kind == "f":
            raise InputError(
                f"{owner}.init makes {jax.tree_util.keystr(path, simple=True)} a whole number, and "
                f"{method.__name__} then gives it a real one; start it at 0.0, not 0"
            )


def next_state(method: Callable[..., Any], old: Any, new: Any) -> Any:
    """`new` with the types of `old`, so that a method may return a plain 0 or 1.0."""
    check_next(method, old, new)

    def like(before: Any, after: Any) -> Any:
        return after if after is before else jnp.asarray(after, jnp.result_type(before))

    return jax.tree.map(like, old, new)
