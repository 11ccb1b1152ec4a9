"""Fashion-MNIST (Xiao, Rasul and Vollgraf 2017): images of ten kinds of clothing, 28 by 28."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Float32, Int32, UInt8

from vessel.errors import InputError
from vessel.network.network import Network
from vessel.simulation.simulation import Simulation
from vessel.training.fitting import Epoch, Fit, fit
from vessel.training.idx import find_idx, read_idx
from vessel.training.layers import Conv, Dense, sequential
from vessel.training.losses import accuracy, cross_entropy
from vessel.training.selection import select
from vessel.training.trials import play, unroll
from vessel.validation.arguments import whole_number

DEBIAN_DIRECTORY = Path("/usr/share/datasets/fashion-mnist")
EPOCHS = 8
STEPS = 7
BATCH_SIZE = 64
LEARNING_RATE = 1.5e-3
WEIGHT_DECAY = 0.2
DROPOUT = 0.15
HOST_IMAGES = 1000
_SIDE, _CLASSES = 28, 10


class Images(NamedTuple):
    """Flat images, and the class of each."""

    pixels: UInt8[np.ndarray, "images 784"]
    labels: Int32[np.ndarray, " images"]

    def part(self, rows: slice) -> "Images":
        """Some of the images."""
        return Images(self.pixels[rows], self.labels[rows])


class Splits(NamedTuple):
    """The last twelfth of the training file is for validation: 5,000 of its 60,000 images."""

    training: Images
    validation: Images
    test: Images


def _read(directory: Path, prefix: str) -> Images:
    try:
        paths = [find_idx(directory, f"{prefix}-{x}-ubyte") for x in ("images-idx3", "labels-idx1")]
    except InputError as error:
        raise InputError(
            f"{error}; install Debian's dataset-fashion-mnist, or name the directory of the four "
            "IDX files with --data"
        ) from None
    pixels, labels = map(read_idx, paths)
    if pixels.shape[1:] != (_SIDE, _SIDE):
        raise InputError(f"{paths[0]}: needs images of 28 by 28, but has the shape {pixels.shape}")
    if labels.shape != pixels.shape[:1] or labels.max() >= _CLASSES:
        raise InputError(
            f"{paths[1]}: needs a label from 0 to 9 for each of {len(pixels):,} images"
        )
    return Images(pixels.reshape(len(pixels), -1), labels.astype(np.int32))


def load(directory: Path) -> Splits:
    """The images of the four IDX files in a directory."""
    images, test = _read(directory, "train"), _read(directory, "t10k")
    cut = len(images.labels) - max(len(images.labels) // 12, 1)
    if not cut:
        raise InputError(f"{directory}: needs more than one training image")
    return Splits(images.part(slice(cut)), images.part(slice(cut, None)), test)


def build(seed: int) -> Network:
    """The untrained network."""
    layers: list[Conv | Dense] = [Conv(16, 5, stride=2), Dense(128), Dense(_CLASSES)]
    return sequential((1, _SIDE, _SIDE), layers, seed=seed)


def _input(pixels: UInt8[ArrayLike, " 784"]) -> dict[str, Float32[ArrayLike, " 784"]]:
    # A power of two, so that NumPy and JAX give the same values.
    return {"input": pixels.astype(np.float32) * np.float32(1 / 128)}  # type: ignore[union-attr]


def _scores(network: Network, pixels: Any, **options: Any) -> Float32[Array, " classes"]:
    trial = unroll(network, STEPS, spikes=_input(pixels), record="output", **options)
    return trial.voltages["output"][-1]


def _loss(network: Network, example: Images, seed: Array, is_training: bool) -> tuple[Array, dict]:
    dropout = DROPOUT if is_training else None
    scores = _scores(network, example.pixels, exact=False, seed=seed, dropout=dropout)
    return cross_entropy(scores, example.labels), {"accuracy": accuracy(scores, example.labels)}


def train(
    splits: Splits,
    seed: int = 0,
    *,
    epochs: int = EPOCHS,
    freeze_hidden: bool = False,
    checkpoints: Path | None = None,
    progress: Callable[[Epoch], object] | None = None,
) -> Fit:
    """Train the network. With `freeze_hidden`, only its last layer learns."""
    network, batches = build(seed), -(-len(splits.training.labels) // BATCH_SIZE)
    steps = max(whole_number(epochs, "epochs", 1) * batches, 2)
    rate = optax.warmup_cosine_decay_schedule(0.0, LEARNING_RATE, max(steps // 20, 1), steps)
    return fit(
        network,
        _loss,
        splits.training,
        optax.adamw(rate, weight_decay=WEIGHT_DECAY),
        epochs=epochs,
        batch_size=BATCH_SIZE,
        trainable=select(network, (lambda n: n.synapses["to_output"]) if freeze_hidden else None),
        validation=splits.validation,
        seed=seed,
        checkpoints=checkpoints,
        progress=progress,
    )


@eqx.filter_jit
def predict(network: Network, pixels: UInt8[ArrayLike, "images 784"]) -> Int32[Array, " images"]:
    """The class of each image, from exact trials in JAX."""
    return jax.lax.map(lambda each: _scores(network, each).argmax(), pixels, batch_size=BATCH_SIZE)


def predict_on_host(
    network: Network, pixels: UInt8[np.ndarray, "images 784"]
) -> Int32[np.ndarray, " images"]:
    """The same on the host engine."""
    classes = []
    with Simulation(network, engine="host", threads=1) as simulation:
        for image in pixels:
            play(simulation, STEPS, spikes=_input(image))
            classes.append(simulation.read("output").argmax())
            simulation.reset()
    return np.array(classes, np.int32)


def assess(network: Network, splits: Splits) -> dict[str, float]:
    """The accuracies, and how often the host engine gives a test image the same class."""
    held_out, test = (np.asarray(predict(network, each.pixels)) for each in splits[1:])
    on_host = predict_on_host(network, splits.test.pixels[:HOST_IMAGES])
    return {
        "validation_accuracy": float(np.mean(held_out == splits.validation.labels)),
        "test_accuracy": float(np.mean(test == splits.test.labels)),
        "host_agreement": float(np.mean(on_host == test[:HOST_IMAGES])),
        "host_images": len(on_host),
    }
