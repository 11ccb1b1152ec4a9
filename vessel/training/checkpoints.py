"""The parameters, the optimiser's state and the losses so far, saved by orbax after each epoch."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from vessel.errors import InputError, located

Model = TypeVar("Model")

FORMAT_VERSION = 1
_KEPT = 2


class Checkpoint(NamedTuple):
    """Training after some epochs. Arrays go by their path in the model or the optimiser's state."""

    parameters: dict[str, np.ndarray]
    optimiser: dict[str, np.ndarray]
    losses: list[float]
    validation_losses: list[float]
    origin: dict[str, Any]
    """What must be the same for a training to go on from here."""


def by_path(tree: Any) -> dict[str, np.ndarray]:
    """A tree's arrays by their paths, but for empty ones, which orbax refuses."""
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path): np.asarray(leaf) for path, leaf in leaves if np.size(leaf)}


def fingerprint(tree: Any) -> str:
    """A hash of a tree's arrays, by which to tell one training from another."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ndarray | np.generic | jax.Array):
            digest.update(f"{leaf.dtype}{leaf.shape}".encode())
            digest.update(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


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
                f"{owner}{place} was saved with the shape {saved.shape}, not {np.shape(leaf)}"
            )
        return jnp.asarray(saved)

    result = jax.tree.map_with_path(fill, tree)
    if left:
        raise InputError(f"it holds {owner}{next(iter(left))}, which this {owner} doesn't have")
    return result


@contextmanager
def _manager(directory: Path, *, writing: bool) -> Iterator[Any]:
    import orbax.checkpoint as ocp

    options = ocp.CheckpointManagerOptions(
        max_to_keep=_KEPT if writing else None,
        step_prefix="epoch",
        create=writing,
        enable_async_checkpointing=False,
    )
    with ocp.CheckpointManager(directory.resolve(), options=options) as manager:
        yield manager


def save(directory: Path, checkpoint: Checkpoint) -> None:
    """Add a checkpoint, all at once or not at all, and remove all but the newest two."""
    from orbax.checkpoint import args

    arrays = [*checkpoint.parameters.values(), *checkpoint.optimiser.values()]
    record = checkpoint._asdict() | {
        "version": FORMAT_VERSION,
        "parameters": list(checkpoint.parameters),
        "optimiser": list(checkpoint.optimiser),
        "sha256": fingerprint(arrays),
    }
    items = args.Composite(arrays=args.StandardSave(arrays), record=args.JsonSave(record))
    with _manager(directory, writing=True) as manager:
        manager.save(len(checkpoint.losses), args=items)


def _restore(manager: Any, epoch: int) -> Checkpoint:
    from orbax.checkpoint import args

    record = manager.restore(epoch, args=args.Composite(record=args.JsonRestore())).record
    if record["version"] != FORMAT_VERSION:
        raise InputError(
            f"its format has the version {record['version']!r}, and not {FORMAT_VERSION}"
        )
    stored = manager.restore(epoch, args=args.Composite(arrays=args.StandardRestore())).arrays
    arrays, split = [np.asarray(array) for array in stored], len(record["parameters"])
    if fingerprint(arrays) != record["sha256"] or len(record["losses"]) != epoch:
        raise ValueError("its contents are not those that were saved")
    return Checkpoint(
        dict(zip(record["parameters"], arrays[:split], strict=True)),
        dict(zip(record["optimiser"], arrays[split:], strict=True)),
        [float(loss) for loss in record["losses"]],
        [float(loss) for loss in record["validation_losses"]],
        dict(record["origin"]),
    )


def newest(directory: Path) -> Checkpoint | None:
    """The last checkpoint in a directory, if there is any."""
    if not directory.exists():
        return None
    if not directory.is_dir():
        raise InputError(f"{directory} is a file, and checkpoints need a directory")
    with _manager(directory, writing=False) as manager:
        epoch = manager.latest_step()
        if epoch is None:
            return None
        with located(directory / f"epoch_{epoch}"):
            try:
                return _restore(manager, epoch)
            except InputError:
                raise
            # orbax passes on whatever its storage layers raise, a bare Exception included.
            except Exception as error:
                cause = str(error).partition("\n")[0][:200]
                raise InputError(
                    f"the checkpoint is damaged ({cause}); remove it to use the one before"
                ) from None


def load_checkpoint(directory: str | PathLike, model: Model) -> Model:
    """`model` with the trained parameters of the last checkpoint that `fit` left in `directory`."""
    checkpoint = newest(Path(directory))
    if checkpoint is None:
        raise InputError(f"{directory} holds no checkpoint")
    with located(directory):
        return filled(model, checkpoint.parameters, "model")
