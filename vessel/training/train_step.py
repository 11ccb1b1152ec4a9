"""One compiled step of `fit`: a batch's loss, its gradient and the update, on some devices."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Float32, PyTree, UInt32

from vessel.dynamics.trace_key import trace_key
from vessel.errors import InputError
from vessel.sharding.devices import AXIS
from vessel.training.batches import Batch
from vessel.training.loss_statistics import LossStatistics, collected_statistics
from vessel.training.selection import limit_steps

Number = Float32[Array, ""]
ExampleLoss = Callable[..., Number | tuple[Number, Mapping[str, Any]]]


class TrainSetup(NamedTuple):
    """What stays the same through a training. `frozen` is the model less its parameters."""

    frozen: PyTree
    loss: ExampleLoss
    optimizer: optax.GradientTransformation
    free: tuple[str, ...]
    mesh: Mesh | None = None
    is_training: bool = True
    code: str = ""
    """Changes with the code of the loss and of the model, so that a step is compiled again."""


class TrainState(NamedTuple):
    """What a step changes."""

    parameters: PyTree
    optimizer: optax.OptState


class Means(NamedTuple):
    """Means over the examples of a batch, as arrays, or of an epoch, as floats."""

    loss: Any
    metrics: dict[str, Any]
    statistics: LossStatistics


class StepReport(NamedTuple):
    """A batch's means before the step, and which parameter arrays got any gradient."""

    means: Means
    has_gradient: Bool[Array, " leaves"]
    is_finite: Bool[Array, ""]


def takes_is_training(loss: ExampleLoss) -> bool:
    """Whether the loss asks to be told training from validation."""
    return "is_training" in inspect.signature(loss).parameters


def _is_number(value: object) -> bool:
    return eqx.is_array_like(value) and not jnp.ndim(value)  # type: ignore[arg-type]


def _of_example(
    model: PyTree, setup: TrainSetup, example: PyTree, seed: UInt32[Array, ""]
) -> Means:
    options = {"is_training": setup.is_training} if takes_is_training(setup.loss) else {}
    with collected_statistics() as statistics:
        result = setup.loss(model, example, seed, **options)
    loss, metrics = result if isinstance(result, tuple) and len(result) == 2 else (result, {})
    if not _is_number(loss) or not isinstance(metrics, Mapping):
        raise InputError(
            "the loss must return one number for one example, or that and a dictionary of "
            'metrics, as in `return loss, {"accuracy": accuracy(scores, label)}`'
        )
    for name, value in metrics.items():
        if not isinstance(name, str) or not _is_number(value):
            raise InputError(
                f"the loss's metric {name!r} must be named by text, and be one number for one "
                "example; take its mean first"
            )
    metrics = {name: jnp.asarray(value).astype(jnp.float32) for name, value in metrics.items()}
    return Means(jnp.asarray(loss), metrics, statistics if setup.is_training else {})


def _means(parameters: PyTree, setup: TrainSetup, batch: Batch) -> tuple[Number, Means]:
    """The loss and the means of a batch's real examples, or this device's terms of them."""
    model, count = eqx.combine(parameters, setup.frozen), jnp.sum(batch.real, dtype=jnp.float32)
    count = count if setup.mesh is None else jax.lax.psum(count, AXIS)
    each = jax.vmap(lambda *given: _of_example(model, setup, *given))(batch.examples, batch.seeds)
    means = jax.tree.map(lambda x: jnp.sum(x, where=batch.real) / count.astype(x.dtype), each)
    return means.loss, means


def _summed(function: Callable, parameters: PyTree, setup: TrainSetup, batch: Batch) -> PyTree:
    """The sum of `function` over the devices, each of which has a part of the batch."""
    if setup.mesh is None:
        return function(parameters, setup, batch)
    arrays, rest = eqx.partition((parameters, setup), eqx.is_array)
    return jax.shard_map(
        lambda arrays, part: jax.lax.psum(function(*eqx.combine(arrays, rest), part), AXIS),
        mesh=setup.mesh,
        in_specs=(PartitionSpec(), PartitionSpec(AXIS)),
        out_specs=PartitionSpec(),
        check_vma=False,
    )(arrays, batch)


_gradient_and_means = eqx.filter_grad(_means, has_aux=True)


def with_code(setup: TrainSetup, parameters: PyTree, batch: Batch) -> TrainSetup:
    """The setup with the key of what its loss and model compute now."""
    function = _gradient_and_means if setup.is_training else _means
    return setup._replace(code=trace_key(function, parameters, setup._replace(mesh=None), batch))


@eqx.filter_jit
def evaluate(parameters: PyTree, setup: TrainSetup, batch: Batch) -> Means:
    """A batch's means, with no step."""
    return _summed(_means, parameters, setup, batch)[1]


@eqx.filter_jit
def train_step(state: TrainState, setup: TrainSetup, batch: Batch) -> tuple[TrainState, StepReport]:
    """The state after a batch, and what the batch gave."""
    gradient, means = _summed(_gradient_and_means, state.parameters, setup, batch)
    # Adam raises a float to an integer power, which a user's strict promotion would forbid.
    with jax.numpy_dtype_promotion("standard"):
        updates, moments = setup.optimizer.update(gradient, state.optimizer, state.parameters)
    limited = limit_steps(updates, state.parameters, setup.free)
    parameters = eqx.apply_updates(state.parameters, limited)
    leaves = jax.tree.leaves((gradient, updates, parameters))
    is_finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]).all()
    has_gradient = jnp.stack([(leaf != 0).any() for leaf in jax.tree.leaves(gradient)])
    return TrainState(parameters, moments), StepReport(means, has_gradient, is_finite)
