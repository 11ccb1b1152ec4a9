"""Evaluating a model outside a run, to find out what its equations do."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from vessel.exact.random import Random
from vessel.neurons.base import Drive, IntegerInput, NeuronModel, Real

_ZERO, _ZERO_WORD = np.float32(0), np.uint32(0)


def is_built_in(model: NeuronModel) -> bool:
    """Whether the model is Vessel's own."""
    return type(model).__module__.startswith("vessel.")


def probe_drive(
    model: NeuronModel,
    weight: ArrayLike = _ZERO,
    current: ArrayLike = _ZERO,
    word: ArrayLike = _ZERO_WORD,
) -> Drive:
    """A drive with `weight` at each port, and `word` as the key of the random numbers."""
    weight = jnp.asarray(weight, jnp.int32 if isinstance(model, IntegerInput) else jnp.float32)
    key = jnp.asarray(word)
    random = Random((key, key), (key, key), key)
    return Drive((weight,) * len(model.ports), jnp.asarray(current), random)


def first_state(model: NeuronModel, dt: Real) -> Any:
    """The model's initial state, with an array for each variable."""
    return jax.tree.map(jnp.asarray, model.init(model.coefficients(dt)))


def after_current(current: Real, state: Any, model: NeuronModel, dt: Real) -> Any:
    """The state after one step under a current."""
    return model.advance(model.coefficients(dt), state, probe_drive(model, current=current))
