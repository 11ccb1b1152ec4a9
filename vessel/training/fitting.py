"""A training loop, with metrics, progress and checkpoints."""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Float, PyTree

from vessel.errors import InputError, SimulationError, located
from vessel.exact.random import RandomStream
from vessel.network.network import Network
from vessel.progress import ProgressBar
from vessel.sharding.devices import local_mesh
from vessel.text import plain
from vessel.training.batches import DEFAULT_BATCH_SIZE, Batch, data_of
from vessel.training.checkpoints import (
    Checkpoint,
    EpochMeans,
    by_path,
    filled,
    fingerprint,
    newest,
    save,
)
from vessel.training.diagnosis import Diagnosis
from vessel.training.selection import free_groups, groups_in, select
from vessel.training.train_step import (
    ExampleLoss,
    Means,
    StepReport,
    TrainSetup,
    TrainState,
    evaluate,
    takes_is_training,
    train_step,
    with_code,
)
from vessel.validation.arguments import seed_number, whole_number
from vessel.validation.fork import require_usable_jax


@dataclass(frozen=True, eq=False)
class Epoch:
    """One pass over the training data, as `fit` gives it to `progress`.

    Attributes:
        number: Its number, from 1.
        model: The model after it.
        loss: The mean loss of its examples, each measured before the step that it took part in.
        validation_loss: The mean loss of the validation data after it, or None without any.
        metrics: By name, the mean of each metric that the loss returns, measured as `loss` is.
        validation_metrics: The same on the validation data.
    """

    number: int
    model: Any
    loss: float
    validation_loss: float | None
    metrics: dict[str, float] = field(default_factory=dict)
    validation_metrics: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        figures = [("loss", self.loss), *self.metrics.items()]
        if self.validation_loss is not None:
            held_out = [("loss", self.validation_loss), *self.validation_metrics.items()]
            figures += [(f"validation {name}", value) for name, value in held_out]
        return f"epoch {self.number}: " + ", ".join(f"{plain(n)} {x:.4g}" for n, x in figures)


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Its lists have a value for each epoch, those before a resume included.

    Attributes:
        model: The trained model.
        losses: The mean loss of the training data.
        validation_losses: The mean loss of the validation data. Empty without any.
        metrics: By name, the mean of each metric that the loss returns. It is NaN for an epoch
            before a resume in which the loss did not return it.
        validation_metrics: The same on the validation data.
    """

    model: Any
    losses: list[float]
    validation_losses: list[float]
    metrics: dict[str, list[float]] = field(default_factory=dict)
    validation_metrics: dict[str, list[float]] = field(default_factory=dict)

    def __repr__(self) -> str:
        first, last = self.losses[0], self.losses[-1]
        return f"Fit of {len(self.losses)} epochs, with the loss from {first:.4g} to {last:.4g}"


def _split(model: PyTree, trainable: PyTree) -> tuple[PyTree, PyTree]:
    parameters, frozen = eqx.partition(model, select(model) if trainable is None else trainable)
    leaves = jax.tree.leaves_with_path(parameters)
    if not leaves:
        raise InputError("trainable selects no parameter; choose some with training.select")
    for path, leaf in leaves:
        if not eqx.is_inexact_array(leaf):
            place = jax.tree_util.keystr(path)
            raise InputError(
                f"trainable selects model{place}, which is no floating-point array; "
                "choose the parameters with training.select"
            )
    arrays = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf.dtype)), parameters)
    return arrays, frozen


def _resumed(saved: Checkpoint, start: TrainState, origin: dict, epochs: int) -> TrainState:
    for key, value in origin.items():
        if saved.origin.get(key) != value:
            raise InputError(
                f"its checkpoints are of another training, which differs in {key}; "
                f"choose another directory"
            )
    if len(saved.history) > epochs:
        raise InputError(
            f"it holds {len(saved.history)} epochs, more than the {epochs} asked for; "
            "ask for at least as many, or choose another directory"
        )
    return TrainState(
        filled(start.parameters, saved.parameters, "model"),
        filled(start.optimizer, saved.optimizer, "optimizer"),
    )


def _checked(model: PyTree) -> PyTree:
    """The model with each network checked, and with as many words as its new weights need."""

    def is_network(part: object) -> bool:
        return isinstance(part, Network)

    try:
        return jax.tree.map(
            lambda x: x.checked() if is_network(x) else x, model, is_leaf=is_network
        )
    except InputError as error:
        raise SimulationError(str(error)) from None


def _mean(batches: Sequence[Means], sizes: Sequence[int]) -> Means:
    return jax.tree.map(lambda *x: float(np.average(np.array(x, float), weights=sizes)), *batches)


def _by_name(epochs: Sequence[dict[str, float]]) -> dict[str, list[float]]:
    names = dict.fromkeys(name for epoch in epochs for name in epoch)
    return {name: [epoch.get(name, math.nan) for epoch in epochs] for name in names}


def _result(model: PyTree, history: Sequence[EpochMeans]) -> Fit:
    losses, held_out, metrics, validation_metrics = zip(*history, strict=True)
    validation_losses = [loss for loss in held_out if loss is not None]
    return Fit(model, [*losses], validation_losses, _by_name(metrics), _by_name(validation_metrics))


class _Trainer:
    """The state of a training, and its passes over batches."""

    def __init__(self, state: TrainState, setup: TrainSetup) -> None:
        if setup.mesh is not None:
            everywhere = NamedSharding(setup.mesh, PartitionSpec())
            state, frozen = eqx.filter_shard((state, setup.frozen), everywhere)
            setup = setup._replace(frozen=frozen)
        self.state, self._setup = state, setup
        self._validating: TrainSetup | None = None

    def _step(self, batch: Batch) -> tuple[TrainState, StepReport]:
        if not self._setup.code:
            self._setup = with_code(self._setup, self.state.parameters, batch)
        after, report = train_step(self.state, self._setup, batch)
        report = jax.device_get(report)
        if not math.isfinite(loss := float(report.means.loss)):
            hint = " (as cross_entropy is for a label that is no class from 0 up)"
            raise SimulationError(f"the loss is {loss}{hint * math.isnan(loss)}")
        if not report.is_finite:
            raise SimulationError("the gradient or the optimizer's step is not finite")
        return after, report

    def train(
        self, batches: Iterable[Batch], bar: ProgressBar, *, confirm: bool
    ) -> tuple[Means, Float[np.ndarray, " leaves"]]:
        """An epoch's means, and for each parameter array the share of batches with a gradient."""
        reports, sizes, total = [], [], 0.0
        for batch in batches:
            self.state, report = self._step(batch)
            reports.append(report)
            sizes.append(int(batch.real.sum()))
            total += float(report.means.loss)
            bar(len(sizes), f"batch {len(sizes)}, loss {total / len(sizes):.4g}")
        if confirm:
            # No loss has seen the last step's parameters, and a checkpoint of them must be good.
            self._step(batch)
        with_gradient = np.mean([each.has_gradient for each in reports], axis=0)
        return _mean([each.means for each in reports], sizes), with_gradient

    def validate(self, batches: Iterable[Batch], bar: ProgressBar) -> Means:
        """The means of some batches, with no step."""
        means, sizes = [], []
        for batch in batches:
            if self._validating is None:
                self._validating = self._setup._replace(is_training=False)
                if takes_is_training(self._setup.loss):
                    self._validating = with_code(self._validating, self.state.parameters, batch)
            means.append(jax.device_get(evaluate(self.state.parameters, self._validating, batch)))
            sizes.append(int(batch.real.sum()))
            bar(len(sizes))
        if not math.isfinite((mean := _mean(means, sizes)).loss):
            raise SimulationError("the validation loss is not finite")
        return mean


def _require_loss_and_optimizer(loss: ExampleLoss, optimizer: optax.GradientTransformation) -> None:
    try:
        inspect.signature(loss).bind_partial("model", "example", "seed")
    except TypeError:
        raise InputError(
            "loss must be a function of three arguments; write loss(network, example, seed), "
            "also if it does not use the seed"
        ) from None
    if not hasattr(optimizer, "init"):
        raise InputError(
            f"optimizer must be an optax optimizer, not {optimizer!r:.60}; "
            "write optax.adam(0.01), for example"
        )


def fit(
    model: PyTree,
    loss: ExampleLoss,
    data: PyTree | Iterable[PyTree] | Callable[..., Iterable[PyTree]],
    optimizer: optax.GradientTransformation,
    *,
    epochs: int,
    batch_size: int | None = DEFAULT_BATCH_SIZE,
    trainable: PyTree | None = None,
    free_signs: str | Collection[str] = (),
    validation: PyTree | Iterable[PyTree] | Callable[..., Iterable[PyTree]] | None = None,
    seed: int = 0,
    checkpoints: str | PathLike | None = None,
    progress: Callable[[Epoch], object] | None = print,
    devices: int = 1,
) -> Fit:
    """Train a network by gradient descent on batches of examples.

    It warns of a population that never fires or always does, of a parameter that gets no gradient
    or cannot move, and of an empty synapse group.

    Args:
        model: A `Network`, or any pytree that holds one.
        loss: `loss(model, example, seed)` returns the loss of one example, or a pair of that and a
            dictionary of metrics. `seed` is for its noise. If it has a parameter `is_training`,
            that is True for `data` and False for `validation`.
        data: An array, or a tuple or dictionary of arrays, with an example in each row. Or batches
            of that form: an iterable such as a list or a torch `DataLoader`, or a function that
            returns one for each epoch, and may take the epoch's number.
        optimizer: An optax optimizer, such as `optax.adam(0.01)`.
        epochs: The number of passes over `data`.
        batch_size: The examples in a batch that is cut from arrays. None says that a list is a
            list of batches. Default: 32.
        trainable: An Equinox filter, as `select` makes. Default: `select(model)`.
        free_signs: The names of synapse groups whose weights may change sign. The others keep
            their signs, as by `keep_signs`. Default: none.
        validation: Held-out data in any form that `data` may have, which is measured after each
            epoch. Default: none.
        seed: The seed of the order of the examples in arrays, and of each example's own seed.
            Default: 0.
        checkpoints: A directory in which each epoch is saved. The same call goes on from the last
            one there. Default: none.
        progress: Called with each `Epoch`. During an epoch, a terminal or a notebook shows a
            progress bar. None turns both off. Default: `print`.
        devices: The number of this process's devices among which each batch is divided.
            Default: 1.

    Returns:
        The trained model, with the losses and metrics of each epoch.

    Raises:
        SimulationError: If a loss or a gradient is not finite. That epoch is not saved.

    Example:
        >>> import optax
        >>> from vessel.training import Dense, cross_entropy, fit, sequential, unroll
        >>> def loss(network, example, seed):
        ...     pixels, label = example
        ...     trial = unroll(network, 5, spikes={"input": pixels}, record="output")
        ...     return cross_entropy(trial.voltages["output"].max(axis=0), label)
        >>> network, data = sequential(2, [Dense(2)]), (np.eye(2), np.arange(2))
        >>> trained = fit(network, loss, data, optax.adam(0.1), epochs=2)  # doctest: +SKIP
    """
    epochs, seed = whole_number(epochs, "epochs", 1), seed_number(seed)
    size = None if batch_size is None else whole_number(batch_size, "batch_size", 1)
    devices = whole_number(devices, "devices", 1)
    require_usable_jax()
    _require_loss_and_optimizer(loss, optimizer)
    mesh = local_mesh(devices) if devices > 1 else None
    examples, held_out = data_of(data, validation, size, epochs)
    parameters, frozen = _split(model, trainable)
    on_device = jax.tree.map(lambda leaf: jnp.asarray(leaf) if eqx.is_array(leaf) else leaf, frozen)
    setup = TrainSetup(on_device, loss, optimizer, free_groups(model, free_signs), mesh)
    diagnosis = Diagnosis(parameters, setup.free, epochs)
    diagnosis.check_start([name for name, group in groups_in(model) if not len(group)])
    state = TrainState(parameters, optimizer.init(parameters))
    directory = None if checkpoints is None else Path(checkpoints)
    history: list[EpochMeans] = []
    if directory is not None:
        origin = {
            "the seed": seed,
            "the batch size": size,
            "the data": examples.fingerprint(),
            "the validation data": held_out and held_out.fingerprint(),
            "what is trained": list(by_path(parameters)),
            "the rest of the model": fingerprint(on_device),
            "the optimizer": list(by_path(state.optimizer)),
            "the free signs": sorted(setup.free),
        }
        if (saved := newest(directory)) is not None:
            with located(directory):
                state, history = _resumed(saved, state, origin, epochs), saved.history
        directory.mkdir(parents=True, exist_ok=True)

    trainer, shown = _Trainer(state, setup), progress is not None
    for number in range(len(history) + 1, epochs + 1):
        label, tested = f"epoch {number} of {epochs}", None
        try:
            batches = examples.batches(number, RandomStream(seed, f"fit.epoch.{number}"), devices)
            with ProgressBar(label, examples.n_batches, shown=shown) as bar:
                confirm = directory is not None or number == epochs
                means, with_gradient = trainer.train(batches, bar, confirm=confirm)
            model = _checked(eqx.combine(jax.device_get(trainer.state.parameters), frozen))
            if held_out is not None:
                batches = held_out.batches(number, RandomStream(seed, "fit.validation"), devices)
                with ProgressBar(f"{label}, validation", held_out.n_batches, shown=shown) as bar:
                    tested = trainer.validate(batches, bar)
        except SimulationError as error:
            is_kept = directory is not None and number > 1
            kept = f"; epoch {number - 1} is kept in {directory}" if is_kept else ""
            raise SimulationError(f"training stopped in epoch {number}: {error}{kept}") from None
        held_loss, held_metrics = (None, {}) if tested is None else tested[:2]
        history.append(EpochMeans(means.loss, held_loss, means.metrics, held_metrics))
        if directory is not None:
            arrays = by_path(trainer.state.parameters), by_path(trainer.state.optimizer)
            save(directory, Checkpoint(*arrays, history, origin))
        if progress is not None:
            progress(Epoch(number, model, *history[-1]))
        diagnosis.check_epoch(number, means, with_gradient, trainer.state.parameters)
    return _result(_checked(eqx.combine(jax.device_get(trainer.state.parameters), frozen)), history)
