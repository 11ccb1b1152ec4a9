"""`vessel creature`: train a creature, and test whether it has learned."""

import json
import math
from contextlib import closing
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from vessel.cli.observe import ObserveOption, attach_observers, load_observers
from vessel.cli.options import JsonOption, OverwriteOption, default_directory
from vessel.cli.references import ModelOption, load_models, load_reference
from vessel.cli.terminal import printing_to_stderr, require_terminal, say
from vessel.errors import InputError, SimulationError, located
from vessel.progress import ProgressBar

if TYPE_CHECKING:
    from vessel.embodied.agent import Agent
    from vessel.embodied.findings import Estimate, Findings
    from vessel.embodied.life import Life
    from vessel.embodied.stepped import SteppedWorld

_BRAIN, _CURVE, _SCORES, MOVES = "brain.npz", "learning_curve.png", "scores.json", "moves.parquet"
_MOST_SEEDS = 100_000


def _require_vacant(out: Path, overwrite: bool) -> None:
    from vessel.runs.directory import require_vacant

    require_vacant(out, overwrite)
    for file in (_BRAIN, _CURVE, _SCORES, MOVES):
        if (out / file).exists() and not overwrite:
            raise InputError(f"{out} already holds a {file}; give --overwrite to replace it")


def _record(
    agent: "Agent", world: "SteppedWorld", seed: int, life: "Life", out: Path, **options: Any
) -> None:
    """Repeat one creature's training and record it, since a study keeps no spikes."""
    import numpy as np

    from vessel.embodied.stepped import play_episodes
    from vessel.runs.witness import Witness

    actions = np.concatenate([row[:n] for row, n in zip(life.actions, life.lengths, strict=True)])
    (out / MOVES).unlink(missing_ok=True)
    with (
        ProgressBar("recording", len(actions)) as done,
        Witness(agent.simulation, out, **options),
        closing(
            play_episodes(agent, world, seed, range(len(life.actions)), log=out / MOVES)
        ) as moves,
    ):
        for at, (move, action) in enumerate(zip_longest(moves, actions)):
            if move is None or not np.array_equal(move[0].action, action):
                raise SimulationError(
                    f"move {at} differs between the training and its record, as it does if an "
                    "observer acts on the brain, or if the task is not deterministic; use such an "
                    'observer with --watch, and for a task that rounds write engine = "host"'
                )
            done(at + 1)


def _task_class(reference: str | None) -> Any:
    if reference is None:
        return None
    with located(f"--task {reference}"):
        return load_reference(reference, "class", "my_tasks:Maze")


def _report(findings: "Findings") -> dict[str, Any]:
    report: dict[str, Any] = {name: each.tolist() for name, each in findings.scores.items()}
    report["seeds"] = findings.seeds
    report["means"] = {name: findings.score(name)._asdict() for name in findings.scores}
    if controls := list(findings.scores)[1:]:
        report["leads"] = {name: findings.lead(name)._asdict() for name in controls}
        report["gap_closed"] = {name: findings.gap_closed(name) for name in findings.scores}
    return report | {"curves": {name: each.tolist() for name, each in findings.curves.items()}}


def _formatted(estimate: "Estimate", digits: int) -> str:
    mean, low, high, _ = estimate
    interval = "" if low is None else f" ({low:.{digits}f} to {high:.{digits}f})"
    return f"{mean:6.{digits}f}{interval}"


def _show(findings: "Findings") -> None:
    has_controls, seeds = len(findings.scores) > 1, findings.seeds
    over = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]} (95% CI)"
    largest = max(abs(scores).max() for scores in findings.scores.values())
    digits = 2 - math.floor(math.log10(largest)) if 0 < largest < 10 else 1
    title = findings.score_name[:1].upper() + findings.score_name[1:]
    where = "the test," if title.startswith("Share") else "a held-out episode"
    say(f"{title} in {where} with learning off, {over}")
    if has_controls:
        say(f"  {'':16}{' score':24}{'gap closed':>10}   {'lead of learning':24} paired t-test")
    for name in findings.scores:
        line = f"  {name.replace('_', ' '):16}{_formatted(findings.score(name), digits):24}"
        if has_controls:
            gap = findings.gap_closed(name)
            line += f"{'-' if gap is None else f'{gap:.0%}':>10}"
        if name != "learning":
            lead = findings.lead(name)
            line += f"   {_formatted(lead, digits):24} " + (
                "-" if lead.p is None else f"p = {lead.p:.2g}"
            )
        say(line.rstrip())


def creature(
    name: Annotated[str, typer.Argument(help="A TOML file, or a name such as forager.")],
    seeds: Annotated[int, typer.Option(min=1, max=_MOST_SEEDS, help="How many creatures.")] = 1,
    seed: Annotated[int, typer.Option(help="The first seed.")] = 0,
    controls: Annotated[
        bool, typer.Option("--controls", help="Also frozen, shuffled reward, random and scripted.")
    ] = False,
    shuffle_body: Annotated[
        bool, typer.Option("--shuffle-body", help="Permute which motor group causes which action.")
    ] = False,
    swap: Annotated[
        bool, typer.Option("--swap", help="Then reverse the rewards, and train as long again.")
    ] = False,
    episodes: Annotated[
        int | None, typer.Option(min=1, help="Number of training episodes. Overrides the file.")
    ] = None,
    brain: Annotated[Path | None, typer.Option(help="Start from this saved brain.")] = None,
    engine: Annotated[
        str, typer.Option(help="To record or watch on: auto, host, device.")
    ] = "auto",
    out: Annotated[
        Path | None, typer.Option(help="The run directory. [default: a new one in runs/]")
    ] = None,
    model: ModelOption = None,
    overwrite: OverwriteOption = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Show one creature live, and write nothing.")
    ] = False,
    as_json: JsonOption = False,
    task: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:CLASS", help="A Task of your own, in place of the grid world."
        ),
    ] = None,
    observe: ObserveOption = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Processes that share the seeds. [default: one for each core, or 1 for a "
            "creature that trains in a compiled loop]",
        ),
    ] = None,
) -> None:
    """Train a creature in its world, and score it in held-out test episodes."""
    from vessel.arrays.blocks import available_cores
    from vessel.embodied.stepped import agent_in, stepped
    from vessel.embodied.studies import study
    from vessel.embodied.task import ReversibleTask, Task
    from vessel.experiment.scenario import load_scenario
    from vessel.storage.networks import save_network

    if watch and (seeds > 1 or controls or as_json or out or overwrite or workers):
        raise InputError(
            "--watch takes none of --seeds, --controls, --json, --out, --overwrite, --workers"
        )
    numbers, models = range(seed, seed + seeds), load_models(model)
    plugins, own = load_observers(observe, installed=False), _task_class(task)
    scenarios = [load_scenario(name, seed=n, brain=brain, models=models, task=own) for n in numbers]
    creatures, first = [each.creature for each in scenarios], scenarios[0]
    world, episodes = first.world, episodes or first.episodes
    if swap:
        if not isinstance(world, ReversibleTask):
            raise InputError("--swap needs a task that can be reversed, such as a grid or an arena")
        world, episodes = world.swapped_from(episodes), 2 * episodes
    steps = stepped(world)
    if shuffle_body:
        pairs = zip(creatures, numbers, strict=True)
        creatures = [each.shuffled(len(steps.actions), number) for each, number in pairs]
    is_compiled = isinstance(world, Task) and first.engine != "host"
    with agent_in(steps, creatures[0], seed, engine) as agent, printing_to_stderr(as_json):
        attach_observers(plugins, agent.streams)
        if watch:
            from vessel.cli.view.world import creature_view

            require_terminal("--watch", "leave it out")
            (view := creature_view(name, agent, world, episodes, seed)).show()
            raise typer.Exit(view.return_code or 0)
        out = out or default_directory(first.path, overwrite)
        _require_vacant(out, overwrite)
        out.mkdir(parents=True, exist_ok=True)
        with ProgressBar(name, 1) as done:
            findings = study(
                creatures,
                world,
                episodes,
                seeds=numbers,
                test_episodes=first.test_episodes,
                controls=controls,
                progress=done,
                score=first.score,
                engine=first.engine,
                workers=workers or (1 if is_compiled else available_cores()),
            )
        # The results are written first, so that they are kept if the record fails.
        life, report = findings.lives[0], _report(findings) | {"out": str(out)}
        save_network(life.creature.brain, out / _BRAIN, notes={"body": life.creature.body})
        findings.plot(out / _CURVE)
        (out / _SCORES).write_text(json.dumps({"version": 1} | report))
        _record(agent, steps, seed, life, out, overwrite=overwrite, plugins=plugins)
    if as_json:
        print(json.dumps(report))
        return
    _show(findings)
    say(f"Written to {out}: {_CURVE}, {_SCORES}, and seed {seed}'s {_BRAIN}, {MOVES} and run")
