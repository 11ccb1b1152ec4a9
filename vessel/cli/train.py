"""`vessel train`: train a network on a task by surrogate gradients."""

import json
import time
from pathlib import Path
from typing import Annotated

import typer

from vessel.cli.options import JsonOption
from vessel.cli.terminal import say, tell
from vessel.errors import unknown

TASKS = ("yinyang",)


def train(
    task: Annotated[str, typer.Argument(help="The task: yinyang.")],
    seed: Annotated[int, typer.Option(help="Of the first weights and the batches.")] = 0,
    epochs: Annotated[int | None, typer.Option(help="In place of the task's.")] = None,
    freeze_hidden: Annotated[
        bool, typer.Option("--freeze-hidden", help="Train only the readout, as a control.")
    ] = False,
    checkpoints: Annotated[
        Path | None, typer.Option(help="A directory to save each epoch in, and to resume from.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Train a network by gradient, and test it in JAX and on the host engine."""
    if task not in TASKS:
        raise unknown("task", task, TASKS)
    from vessel.training import yinyang

    started = time.perf_counter()
    trained = yinyang.train(
        seed,
        epochs=yinyang.EPOCHS if epochs is None else epochs,
        freeze_hidden=freeze_hidden,
        checkpoints=checkpoints,
        progress=tell,
    )
    seconds, scores = time.perf_counter() - started, yinyang.assess(trained.model)
    if as_json:
        settings = {"task": task, "seed": seed, "freeze_hidden": freeze_hidden}
        print(json.dumps(settings | scores | {"losses": trained.losses, "train_s": seconds}))
        return
    say(f"validation accuracy {scores['validation_accuracy']:.1%}, after {seconds:.0f} s")
    say(f"test accuracy {scores['test_accuracy']:.1%}")
    say(f"the host engine agrees on {scores['host_agreement']:.1%} of the test points")
