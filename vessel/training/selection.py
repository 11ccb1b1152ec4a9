"""Which parameters are trained, and which of them keep their sign."""

from collections.abc import Callable, Collection
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import optax

from vessel.errors import InputError, unknown

# A value this small shrinks no further, so that it never rounds to a zero, which has no sign.
_SMALLEST = 1e-9


def _group_of(path: tuple) -> str | None:
    """The name of the synapse group, if `path` leads to its weights."""
    match path[-3:]:
        case (jax.tree_util.GetAttrKey(), jax.tree_util.DictKey(), jax.tree_util.GetAttrKey()):
            if (path[-3].name, path[-1].name) == ("synapses", "weight"):
                return path[-2].key
    return None


def select(model: Any, where: Callable[[Any], Any] | None = None) -> Any:
    """An Equinox filter that is true for all synaptic weights, or for what `where` returns.

    `where` is as for `equinox.tree_at`: it takes the model and returns one part of it or several.
    Of a part such as a whole neuron model, the floating-point arrays are chosen.
    """
    if where is None:
        return jax.tree.map_with_path(lambda path, _: _group_of(path) is not None, model)
    leaves, structure = jax.tree.flatten(model)
    chosen = set(jax.tree.leaves(where(jax.tree.unflatten(structure, range(len(leaves))))))
    flags = [at in chosen and eqx.is_inexact_array(leaf) for at, leaf in enumerate(leaves)]
    return jax.tree.unflatten(structure, flags)


def limit_steps(updates: Any, parameters: Any, free: Collection[str]) -> Any:
    """The updates, cut so that no time constant, and no weight outside `free`, crosses zero."""

    def limit(path: tuple, update: Any, value: Any) -> Any:
        group, field = _group_of(path), getattr(path[-1], "name", "") if path else ""
        if group in free or (group is None and field.partition("_")[0] != "tau"):
            return update
        room = jnp.where(abs(value) > _SMALLEST, abs(value) / 2, 0.0)
        return jnp.sign(value) * jnp.maximum(jnp.sign(value) * update, -room)

    return jax.tree.map_with_path(limit, updates, parameters)


def free_groups(model: Any, free: str | Collection[str]) -> tuple[str, ...]:
    """`free` as names of the model's synapse groups."""
    names = (free,) if isinstance(free, str) else tuple(free)
    # A group counts also where its weights are None, as in the trainable part of a model.
    paths = jax.tree.leaves_with_path(model, is_leaf=lambda leaf: leaf is None)
    known = [name for path, _ in paths if (name := _group_of(path)) is not None]
    for name in names:
        if name not in known:
            raise unknown("synapse group", name, known)
    return names


def keep_signs(free: str | Collection[str] = ()) -> optax.GradientTransformation:
    """The last link of an optax chain, which keeps the signs of weights and of time constants.

    A step may at most halve such a value, and a zero stays zero. The weights of the synapse groups
    named in `free` are left alone. A time constant is a field called `tau` or `tau_…`.
    """

    def update(updates: Any, state: Any, params: Any = None) -> tuple[Any, Any]:
        if params is None:
            raise InputError("keep_signs needs the parameters: pass them to the optimizer's update")
        return limit_steps(updates, params, free_groups(params, free)), state

    return optax.GradientTransformation(lambda _: optax.EmptyState(), update)
