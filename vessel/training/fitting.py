"""A small training loop, with batches, progress and checkpoints."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from vessel.errors import InputError, SimulationError, located
from vessel.exact.random import RandomStream
from vessel.network.network import Network
from vessel.training.batches import Batch, Examples
from vessel.training.checkpoints import Checkpoint, by_path, filled, fingerprint, newest, save
from vessel.training.descent import ExampleLoss, Position, Problem, batch_loss, descend
from vessel.training.selection import free_groups, select
from vessel.validation.arguments import seed_number, whole_number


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


def _resumed(saved: Checkpoint, start: Position, origin: dict[str, Any], epochs: int) -> Position:
    for key, value in origin.items():
        if saved.origin.get(key) != value:
            raise InputError(
                f"its checkpoints are of another training, which differs in {key}; "
                f"choose another directory"
            )
    if len(saved.losses) > epochs:
        raise InputError(f"it holds {len(saved.losses)} epochs, more than the {epochs} asked for")
    return Position(
        filled(start.parameters, saved.parameters, "model"),
        filled(start.optimizer, saved.optimizer, "optimizer"),
    )


def _step(position: Position, problem: Problem, batch: Batch) -> tuple[Position, float]:
    after, loss, finite = descend(position, problem, batch)
    if not math.isfinite(loss):
        hint = " (as cross_entropy is for a label that is no class from 0 up)" * math.isnan(loss)
        raise SimulationError(f"the loss is {float(loss)}{hint}")
    if not finite:
        raise SimulationError("the gradient or the optimizer's step is not finite")
    return after, float(loss)


def _require_runnable(model: Any) -> None:
    for part in jax.tree.leaves(model, is_leaf=lambda part: isinstance(part, Network)):
        if isinstance(part, Network):
            try:
                part.check()
            except InputError as error:
                raise SimulationError(str(error)) from None


def _epoch(
    position: Position, problem: Problem, batches: Any, *, confirm: bool
) -> tuple[Position, float]:
    losses, sizes = [], []
    for batch in batches:
        position, loss = _step(position, problem, batch)
        losses.append(loss)
        sizes.append(batch.real.sum())
    if confirm:
        # No loss has seen the last step's parameters, and a checkpoint of them must be good.
        _step(position, problem, batch)
    return position, float(np.average(losses, weights=sizes))


def _validation_loss(position: Position, problem: Problem, batches: Any) -> float:
    parts = [(batch_loss(position.parameters, problem, b), b.real.sum()) for b in batches]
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
    examples = Examples(data, "data")
    held_out = None if validation is None else Examples(validation, "validation")
    parameters, frozen = _split(model, trainable)
    on_device = jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, frozen)
    problem = Problem(on_device, loss, optimizer, free_groups(model, free_signs))
    position = Position(parameters, optimizer.init(parameters))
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
            "the optimizer": list(by_path(position.optimizer)),
            "the free signs": sorted(problem.free),
        }
        if (saved := newest(directory)) is not None:
            with located(directory):
                position = _resumed(saved, position, origin, epochs)
            losses, validation_losses = saved.losses, saved.validation_losses
        directory.mkdir(parents=True, exist_ok=True)

    for number in range(len(losses) + 1, epochs + 1):
        batches = examples.batches(size, RandomStream(seed, f"fit.epoch.{number}"))
        try:
            confirm = directory is not None or number == epochs
            position, mean = _epoch(position, problem, batches, confirm=confirm)
            model = eqx.combine(position.parameters, frozen)
            _require_runnable(model)
            if held_out is not None:
                batches = held_out.batches(size, RandomStream(seed, "fit.validation"))
                validation_losses.append(_validation_loss(position, problem, batches))
        except SimulationError as error:
            kept = f"; epoch {number - 1} is kept in {directory}" if directory and losses else ""
            raise SimulationError(f"training stopped in epoch {number}: {error}{kept}") from None
        losses.append(mean)
        if directory is not None:
            arrays = by_path(position.parameters), by_path(position.optimizer)
            save(directory, Checkpoint(*arrays, losses, validation_losses, origin))
        if progress is not None:
            progress(Epoch(number, model, mean, validation_losses[-1] if held_out else None))
    trained = jax.device_get(position.parameters)
    return Fit(eqx.combine(trained, frozen), losses, validation_losses)
