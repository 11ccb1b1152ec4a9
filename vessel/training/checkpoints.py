"""The parameters, the optimizer's state, the losses and the metrics so far, saved after each epoch.

A folder `epoch_N` has the arrays as Orbax writes them, and a record of the rest and of each file.
"""

import json
import re
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from vessel.arrays.hashing import file_sha256, json_sha256, sha256_of
from vessel.errors import InputError, located
from vessel.storage.archive import DamagedFile, expect, reading, require_format
from vessel.storage.atomic import PENDING_PREFIX, atomic_write, remove
from vessel.storage.orbax import read_with_orbax, write_with_orbax

Model = TypeVar("Model")

_FORMAT, FORMAT_VERSION = "vessel-training", 1
_ARRAYS, _RECORD = "arrays", "record.json"
_EPOCH = re.compile(r"epoch_([1-9][0-9]*)")
_KEPT = 2


class EpochMeans(NamedTuple):
    """An epoch's mean loss and metrics, on the training data and on any validation data."""

    loss: float
    validation_loss: float | None
    metrics: dict[str, float]
    validation_metrics: dict[str, float]


class Checkpoint(NamedTuple):
    """Training after some epochs. Arrays go by their path in the model or the optimizer's state."""

    parameters: dict[str, np.ndarray]
    optimizer: dict[str, np.ndarray]
    history: list[EpochMeans]
    origin: dict[str, Any]
    """What must be the same for a training to go on from here."""


def by_path(tree: Any) -> dict[str, np.ndarray]:
    """A tree's arrays by their paths, but for empty ones, which orbax refuses."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves if np.size(leaf)}


def fingerprint(tree: Any) -> str:
    """A hash of a tree's arrays, by which to tell one training from another."""
    arrays = [
        x for x in jax.tree.leaves(tree) if isinstance(x, np.ndarray | np.generic | jax.Array)
    ]
    return sha256_of(part for x in arrays for part in (f"{x.dtype}{x.shape}", np.asarray(x)))


def filled(tree: Model, arrays: dict[str, np.ndarray], owner: str) -> Model:
    """`tree` with each of `arrays` in its place."""
    left = dict(arrays)

    def fill(path: tuple, leaf: Any) -> Any:
        place = jax.tree_util.keystr(path)
        if place not in left:
            return leaf
        saved = left.pop(place)
        if saved.shape != np.shape(leaf):
            raise InputError(
                f"{owner}{place} was saved with the shape {saved.shape}, not {np.shape(leaf)}; "
                "build it as it was for the training"
            )
        dtype = np.asarray(leaf).dtype
        if not jnp.issubdtype(dtype, jnp.inexact) and saved.dtype != dtype:
            raise InputError(
                f"{owner}{place} was saved as {saved.dtype}, not {dtype}; "
                "build it as it was for the training"
            )
        return jnp.asarray(saved)

    result = jax.tree.map_with_path(fill, tree)
    if left:
        raise InputError(
            f"it holds {owner}{next(iter(left))}, which this {owner} doesn't have; "
            "build it as it was for the training"
        )
    return result


def _epochs(directory: Path) -> list[int]:
    """The saved epochs in order. Copies under other names, such as `epoch_2 (1)`, are not."""
    names = (path.name for path in directory.iterdir() if path.is_dir())
    return sorted(int(found[1]) for name in names if (found := _EPOCH.fullmatch(name)))


def save(directory: Path, checkpoint: Checkpoint) -> None:
    """Add a checkpoint, all at once or not at all, and remove all but the newest two."""
    arrays = [*checkpoint.parameters.values(), *checkpoint.optimizer.values()]
    losses, held_out, metrics, validation_metrics = map(list, zip(*checkpoint.history, strict=True))
    record: dict[str, Any] = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "parameters": list(checkpoint.parameters),
        "optimizer": list(checkpoint.optimizer),
        "losses": losses,
        "validation_losses": [loss for loss in held_out if loss is not None],
        "metrics": metrics,
        "validation_metrics": validation_metrics,
        "origin": checkpoint.origin,
    }
    for abandoned in directory.glob(f"{PENDING_PREFIX}*epoch*"):
        remove(abandoned)
    with atomic_write(directory.absolute() / f"epoch_{len(losses)}") as folder:
        folder.mkdir(parents=True)
        write_with_orbax({f"a{at}": array for at, array in enumerate(arrays)}, folder / _ARRAYS)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        record["files"] = {path.relative_to(folder).as_posix(): file_sha256(path) for path in files}
        record["sha256"] = json_sha256(record)
        (folder / _RECORD).write_text(json.dumps(record, indent=1) + "\n")
    for epoch in _epochs(directory)[:-_KEPT]:
        remove(directory / f"epoch_{epoch}")


def _restore(folder: Path, epoch: int) -> Checkpoint:
    expect((folder / _RECORD).is_file(), f"{_RECORD} is missing")
    record = json.loads((folder / _RECORD).read_bytes())
    require_format(record, _FORMAT, FORMAT_VERSION)
    digest = record.pop("sha256", None)
    expect(digest == json_sha256(record), f"{_RECORD} doesn't match its own SHA-256")
    expect(len(record["losses"]) == epoch, f"it holds epoch {len(record['losses'])}")
    # Orbax prints tracebacks from its own threads on damage, so it sees only intact files.
    for name, sha256 in record["files"].items():
        expect((folder / name).is_file(), f"{name} is missing")
        expect(file_sha256(folder / name) == sha256, f"{name} is not as it was saved")
    stored, split = read_with_orbax(folder / _ARRAYS), len(record["parameters"])
    arrays = [np.asarray(stored[f"a{at}"]) for at in range(len(stored))]
    held_out: list[float | None] = [float(loss) for loss in record["validation_losses"]]
    history = zip(
        map(float, record["losses"]),
        held_out or [None] * epoch,
        # Version 0.1.0 wrote no metrics.
        map(dict, record.get("metrics", [{}] * epoch)),
        map(dict, record.get("validation_metrics", [{}] * epoch)),
        strict=True,
    )
    return Checkpoint(
        dict(zip(record["parameters"], arrays[:split], strict=True)),
        dict(zip(record["optimizer"], arrays[split:], strict=True)),
        [EpochMeans(*means) for means in history],
        dict(record["origin"]),
    )


def newest(directory: Path) -> Checkpoint | None:
    """The last checkpoint in a directory, if there is any."""
    if not directory.exists():
        return None
    if not directory.is_dir():
        raise InputError(
            f"{directory} is a file, and checkpoints need a directory; choose another path"
        )
    if not (epochs := _epochs(directory)):
        return None
    folder = directory / f"epoch_{epochs[-1]}"
    try:
        with reading(folder):
            return _restore(folder, epochs[-1])
    except DamagedFile as error:
        remedy = "use the one before" if len(epochs) > 1 else "start again"
        raise InputError(f"{error}; remove it to {remedy}") from None


def load_checkpoint(directory: str | PathLike, model: Model) -> Model:
    """`model` with the trained parameters of the last checkpoint that `fit` left in `directory`.

    Args:
        directory: The directory that `fit` was given as `checkpoints`.
        model: The model that was trained, with any values of its parameters.
    """
    checkpoint = newest(Path(directory))
    if checkpoint is None:
        is_epoch = (Path(directory) / _RECORD).is_file()
        hint = "; give the directory that this epoch is in" if is_epoch else ""
        raise InputError(f"{directory} holds no checkpoint{hint}")
    with located(directory):
        return filled(model, checkpoint.parameters, "model")
