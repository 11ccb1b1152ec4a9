"""A small training loop, with batches, progress and checkpoints."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float32, UInt32

from vessel.arrays.plain import require_plain
from vessel.device.trace_key import trace_key
from vessel.errors import InputError, SimulationError, located
from vessel.exact.random import RandomStream
from vessel.network.network import Network
from vessel.training.checkpoints import Checkpoint, by_path, filled, fingerprint, newest, save
from vessel.training.selection import free_groups, limit_steps, select
from vessel.validation.arguments import seed_number, whole_number
from vessel.validation.fork import require_usable_jax
from vessel.values.ids import require_same_order


class Batch(NamedTuple):
    """Examples, each with a seed. Where `real` is false, one is repeated to fill the batch."""

    examples: Any
    seeds: UInt32[ArrayLike, " batch"]
    real: Bool[np.ndarray, " batch"]


def _is_plain_list(node: Any) -> bool:
    return isinstance(node, list) and not any(hasattr(item, "shape") for item in node[:1])


class _Dataset:
    """An array, or a tuple or dictionary of them, with an example in each row."""

    def __init__(self, data: Any, name: str) -> None:
        given = jax.tree.leaves(data, is_leaf=_is_plain_list)
        require_plain(given, name)
        rows = [each.index for each in given if hasattr(each, "iloc")]
        for labels in rows[1:]:
            require_same_order(labels, rows[0], f"an array of {name}", "the rows of another")
        self.arrays = jax.tree.map(np.asarray, data, is_leaf=_is_plain_list)
        leaves = jax.tree.leaves(self.arrays)
        if not leaves or any(not leaf.ndim or leaf.dtype.kind not in "biuf" for leaf in leaves):
            raise InputError(
                f"{name} must be an array of numbers, or a tuple or dictionary of them"
            )
        lengths = sorted({len(leaf) for leaf in leaves})
        if len(lengths) > 1 or not lengths[0]:
            raise InputError(
                f"the arrays of {name} need the same number of rows, one for each example, "
                f"but have {' and '.join(map(str, lengths))}"
            )
        self.count = lengths[0]

    def _rows(self, chosen: np.ndarray) -> Any:
        return jax.tree.map(lambda array: array[chosen], self.arrays)

    def batches(self, size: int, stream: RandomStream) -> Iterator[Batch]:
        """Every example once, in an order and with seeds that depend on `stream` alone."""
        words, size = stream.words(range(self.count)), min(size, self.count)
        order = np.argsort(words, kind="stable")
        for start in range(0, self.count, size):
            taken = order[start : start + size]
            chosen, real = np.resize(taken, size), np.arange(size) < len(taken)
            yield Batch(self._rows(chosen), words[chosen].astype(np.uint32), real)


ExampleLoss = Callable[[Any, Any, UInt32[Array, ""]], Float32[Array, ""]]


class TrainSetup(NamedTuple):
    """What stays the same through a training. `frozen` is the model less its parameters."""

    frozen: Any
    loss: ExampleLoss
    optimizer: optax.GradientTransformation
    free: tuple[str, ...]
    code: str = ""
    """Changes with the code of the loss and of the model, so that a step is compiled again."""


class TrainState(NamedTuple):
    """What a step changes."""

    parameters: Any
    optimizer: Any


def _batch_loss(parameters: Any, setup: TrainSetup, batch: Batch) -> Float32[Array, ""]:
    """The mean loss of a batch's real examples."""
    model = eqx.combine(parameters, setup.frozen)
    losses = jax.vmap(lambda *example: setup.loss(model, *example))(batch.examples, batch.seeds)
    if not isinstance(losses, jax.Array) or losses.ndim != 1:
        raise InputError("the loss must return one number for one example")
    return jnp.mean(losses, where=batch.real)


_compiled_loss = eqx.filter_jit(_batch_loss)


@eqx.filter_jit
def train_step(
    state: TrainState, setup: TrainSetup, batch: Batch
) -> tuple[TrainState, Float32[Array, ""], Bool[Array, ""]]:
    """The state after a batch, its loss before, and whether the gradient and step are finite."""
    loss, gradient = eqx.filter_value_and_grad(_batch_loss)(state.parameters, setup, batch)
    # Adam raises a float to an integer power, which a user's strict promotion would forbid.
    with jax.numpy_dtype_promotion("standard"):
        updates, moments = setup.optimizer.update(gradient, state.optimizer, state.parameters)
    limited = limit_steps(updates, state.parameters, setup.free)
    parameters = eqx.apply_updates(state.parameters, limited)
    leaves = jax.tree.leaves((gradient, updates, parameters))
    finite = jnp.stack([jnp.isfinite(leaf).all() for leaf in leaves]).all()
    return TrainState(parameters, moments), loss, finite


@dataclass(frozen=True, eq=False)
class Epoch:
    """One pass over the data: its number from 1, the model after it, and its mean losses."""

    number: int
    model: Any
    loss: float
    validation_loss: float | None

    def __repr__(self) -> str:
        held_out = self.validation_loss
        validation = "" if held_out is None else f", validation loss {held_out:.4g}"
        return f"epoch {self.number}: loss {self.loss:.4g}{validation}"


@dataclass(frozen=True, eq=False)
class Fit:
    """The trained model, and the mean losses of each epoch, those before a resume included."""

    model: Any
    losses: list[float]
    validation_losses: list[float]

    def __repr__(self) -> str:
        first, last = self.losses[0], self.losses[-1]
        return f"Fit of {len(self.losses)} epochs, with the loss from {first:.4g} to {last:.4g}"


def _split(model: Any, trainable: Any) -> tuple[Any, Any]:
    parameters, frozen = eqx.partition(model, select(model) if trainable is None else trainable)
    leaves = jax.tree.leaves_with_path(parameters)
    if not leaves:
        raise InputError("trainable selects no parameter")
    for path, leaf in leaves:
        if not eqx.is_inexact_array(leaf):
            place = jax.tree_util.keystr(path)
            raise InputError(f"trainable selects model{place}, which is no floating-point array")
    arrays = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf.dtype)), parameters)
    return arrays, frozen


def _resumed(
    saved: Checkpoint, start: TrainState, origin: dict[str, Any], epochs: int
) -> TrainState:
    for key, value in origin.items():
        if saved.origin.get(key) != value:
            raise InputError(
                f"its checkpoints are of another training, which differs in {key}; "
                f"choose another directory"
            )
    if len(saved.losses) > epochs:
        raise InputError(f"it holds {len(saved.losses)} epochs, more than the {epochs} asked for")
    return TrainState(
        filled(start.parameters, saved.parameters, "model"),
        filled(start.optimizer, saved.optimizer, "optimizer"),
    )


def _step(state: TrainState, setup: TrainSetup, batch: Batch) -> tuple[TrainState, float]:
    after, loss, finite = train_step(state, setup, batch)
    if not math.isfinite(loss):
        hint = " (as cross_entropy is for a label that is no class from 0 up)" * math.isnan(loss)
        raise SimulationError(f"the loss is {float(loss)}{hint}")
    if not finite:
        raise SimulationError("the gradient or the optimizer's step is not finite")
    return after, float(loss)


def _checked(model: Any) -> Any:
    """The model with each network checked, and with as many words as its new weights need."""

    def is_network(part: Any) -> bool:
        return isinstance(part, Network)

    try:
        return jax.tree.map(
            lambda x: x.checked() if is_network(x) else x, model, is_leaf=is_network
        )
    except InputError as error:
        raise SimulationError(str(error)) from None


def _epoch(
    state: TrainState, setup: TrainSetup, batches: Iterable[Batch], *, confirm: bool
) -> tuple[TrainState, float]:
    losses, sizes = [], []
    for batch in batches:
        state, loss = _step(state, setup, batch)
        losses.append(loss)
        sizes.append(batch.real.sum())
    if confirm:
        # No loss has seen the last step's parameters, and a checkpoint of them must be good.
        _step(state, setup, batch)
    return state, float(np.average(losses, weights=sizes))


def _validation_loss(state: TrainState, setup: TrainSetup, batches: Iterable[Batch]) -> float:
    parts = [(_compiled_loss(state.parameters, setup, b), b.real.sum()) for b in batches]
    losses, sizes = np.array(parts, np.float64).T
    if not np.isfinite(losses).all():
        raise SimulationError("the validation loss is not finite")
    return float(np.average(losses, weights=sizes))


def fit(
    model: Any,
    loss: ExampleLoss,
    data: Any,
    optimizer: optax.GradientTransformation,
    *,
    epochs: int,
    batch_size: int = 32,
    trainable: Any = None,
    free_signs: str | Collection[str] = (),
    validation: Any = None,
    seed: int = 0,
    checkpoints: str | PathLike | None = None,
    progress: Callable[[Epoch], Any] | None = print,
) -> Fit:
    """Train a network, or any pytree that holds one, to lower `loss(model, example, seed)`.

    `data` and `validation` are arrays, or tuples or dictionaries of them, with an example in each
    row. The loss sees one example and a seed for its noise. `trainable` is an Equinox filter, and
    by default selects all synaptic weights. They keep their signs, as by `keep_signs`, except in
    the groups named in `free_signs`. `progress` is called after each epoch.

    Each epoch is saved in the directory `checkpoints`, and the same call goes on from the last one
    there. A loss that is not finite raises a `SimulationError` and saves nothing.
    """
    epochs, size = whole_number(epochs, "epochs", 1), whole_number(batch_size, "batch_size", 1)
    seed = seed_number(seed)
    require_usable_jax()
    examples = _Dataset(data, "data")
    held_out = None if validation is None else _Dataset(validation, "validation")
    parameters, frozen = _split(model, trainable)
    on_device = jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, frozen)
    setup = TrainSetup(on_device, loss, optimizer, free_groups(model, free_signs))
    first = next(examples.batches(size, RandomStream(seed, "fit")))
    gradient = eqx.filter_value_and_grad(_batch_loss)
    setup = setup._replace(code=trace_key(gradient, parameters, setup, first))
    state = TrainState(parameters, optimizer.init(parameters))
    directory = None if checkpoints is None else Path(checkpoints)
    losses: list[float] = []
    validation_losses: list[float] = []
    if directory is not None:
        origin = {
            "the seed": seed,
            "the batch size": size,
            "the data": fingerprint(examples.arrays),
            "the validation data": held_out and fingerprint(held_out.arrays),
            "what is trained": list(by_path(parameters)),
            "the rest of the model": fingerprint(on_device),
            "the optimizer": list(by_path(state.optimizer)),
            "the free signs": sorted(setup.free),
        }
        if (saved := newest(directory)) is not None:
            with located(directory):
                state = _resumed(saved, state, origin, epochs)
            losses, validation_losses = saved.losses, saved.validation_losses
        directory.mkdir(parents=True, exist_ok=True)

    for number in range(len(losses) + 1, epochs + 1):
        batches = examples.batches(size, RandomStream(seed, f"fit.epoch.{number}"))
        try:
            confirm = directory is not None or number == epochs
            state, mean = _epoch(state, setup, batches, confirm=confirm)
            model = _checked(eqx.combine(state.parameters, frozen))
            if held_out is not None:
                batches = held_out.batches(size, RandomStream(seed, "fit.validation"))
                validation_losses.append(_validation_loss(state, setup, batches))
        except SimulationError as error:
            kept = f"; epoch {number - 1} is kept in {directory}" if directory and losses else ""
            raise SimulationError(f"training stopped in epoch {number}: {error}{kept}") from None
        losses.append(mean)
        if directory is not None:
            arrays = by_path(state.parameters), by_path(state.optimizer)
            save(directory, Checkpoint(*arrays, losses, validation_losses, origin))
        if progress is not None:
            progress(Epoch(number, model, mean, validation_losses[-1] if held_out else None))
    trained = jax.device_get(state.parameters)
    return Fit(_checked(eqx.combine(trained, frozen)), losses, validation_losses)
