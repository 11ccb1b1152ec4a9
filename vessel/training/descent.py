"""The compiled parts of training: one step down the gradient, and the loss of a batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float32, UInt32

from vessel.errors import InputError
from vessel.training.batches import Batch
from vessel.training.selection import limit_steps

ExampleLoss = Callable[[Any, Any, UInt32[Array, ""]], Float32[Array, ""]]


class Problem(NamedTuple):
    """What stays the same through a training. `frozen` is the model less its parameters."""

    frozen: Any
    loss: ExampleLoss
    optimizer: optax.GradientTransformation
    free: tuple[str, ...]


class Position(NamedTuple):
    """What a step changes."""

    parameters: Any
    optimizer: Any


@eqx.filter_jit
def batch_loss(parameters: Any, problem: Problem, batch: Batch) -> Float32[Array, ""]:
    """The mean loss of a batch's real examples."""
    model = eqx.combine(parameters, problem.frozen)
    losses = jax.vmap(lambda *example: problem.loss(model, *example))(batch.examples, batch.seeds)
    if not isinstance(losses, jax.Array) or losses.ndim != 1:
        raise InputError("the loss must return one number for one example")
    return jnp.mean(losses, where=batch.real)


@eqx.filter_jit
def descend(
    position: Position, problem: Problem, batch: Batch
) -> tuple[Position, Float32[Array, ""], Bool[Array, ""]]:
    """The position after a batch, its loss before, and whether the gradient and step are finite."""
    loss, gradient = eqx.filter_value_and_grad(batch_loss)(position.parameters, problem, batch)
    # Adam raises a float to an integer power, which a user's strict promotion would forbid.
    with jax.numpy_dtype_promotion("standard"):
        updates, state = problem.optimizer.update(gradient, position.optimizer, position.parameters)
    limited = limit_steps(updates, position.parameters, problem.free)
    parameters = eqx.apply_updates(position.parameters, limited)
    leaves = jax.tree.leaves((gradient, updates, parameters))
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]).all()
    return Position(parameters, state), loss, finite
