"""`vessel train`: train a network on a task by surrogate gradients."""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from vessel.cli.options import JsonOption
from vessel.cli.terminal import say, tell
from vessel.errors import InputError, unknown

TASKS = ("yinyang", "fashion_mnist")


def train(
    task: Annotated[str, typer.Argument(help="The task: yinyang or fashion_mnist.")],
    seed: Annotated[int, typer.Option(help="The seed of initial weights and batches.")] = 0,
    epochs: Annotated[
        int | None, typer.Option(help="Number of epochs. By default the task's.")
    ] = None,
    freeze_hidden: Annotated[
        bool, typer.Option("--freeze-hidden", help="Train only the readout, as a control.")
    ] = False,
    checkpoints: Annotated[
        Path | None, typer.Option(help="A directory to save each epoch in, and to resume from.")
    ] = None,
    as_json: JsonOption = False,
    data: Annotated[
        Path | None,
        typer.Option(help="The directory of Fashion-MNIST's IDX files, if not Debian's."),
    ] = None,
) -> None:
    """Train a network by gradient, and test it in JAX and on the host engine."""
    if task not in TASKS:
        raise unknown("task", task, TASKS)
    from vessel.training import fashion_mnist, yinyang

    options: dict[str, Any] = {"freeze_hidden": freeze_hidden, "checkpoints": checkpoints}
    options |= {"progress": tell} | ({} if epochs is None else {"epochs": epochs})
    if task == "yinyang" and data is not None:
        raise InputError("yinyang generates its own points; leave out --data")
    splits = (
        None if task == "yinyang" else fashion_mnist.load(data or fashion_mnist.DEBIAN_DIRECTORY)
    )
    started = time.perf_counter()
    if splits is None:
        trained = yinyang.train(seed, **options)
        seconds, scores = time.perf_counter() - started, yinyang.assess(trained.model)
    else:
        trained = fashion_mnist.train(splits, seed, **options)
        seconds, scores = time.perf_counter() - started, fashion_mnist.assess(trained.model, splits)
    if as_json:
        settings = {"task": task, "seed": seed, "freeze_hidden": freeze_hidden}
        print(json.dumps(settings | scores | {"losses": trained.losses, "train_s": seconds}))
        return
    say(f"validation accuracy {scores['validation_accuracy']:.1%}, after {seconds:.0f} s")
    say(f"test accuracy {scores['test_accuracy']:.1%}")
    if splits is None:
        say(f"accuracy on the published test set {scores['published_accuracy']:.1%}")
    tested = "the test points" if splits is None else f"{scores['host_images']:,} test images"
    say(f"the host engine agrees on {scores['host_agreement']:.1%} of {tested}")
