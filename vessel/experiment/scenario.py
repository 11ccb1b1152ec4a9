"""Loading a creature file: a creature, its world, and how long it trains."""

import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vessel.arrays.display import summarised
from vessel.embodied.arena import Arena, Site
from vessel.embodied.choice_tasks import Poison, TMaze
from vessel.embodied.conditioning import OdourConditioning
from vessel.embodied.creature import Creature
from vessel.embodied.decoders import BalanceDecoder, VoteDecoder
from vessel.embodied.encoders import CurrentEncoder, PlaceCellEncoder, TuningEncoder
from vessel.embodied.gymnax_task import GymnaxTask
from vessel.embodied.maps import Thing
from vessel.embodied.rewards import RewardInput, Surprise
from vessel.embodied.stepped import AnyWorld, stepped
from vessel.embodied.studies import ENGINES, SCORES
from vessel.embodied.task import Task
from vessel.embodied.task_checks import check_task
from vessel.embodied.world import World
from vessel.errors import InputError, located
from vessel.experiment.examples import find_file
from vessel.experiment.experiment import load_experiment
from vessel.experiment.section import Section, read_toml
from vessel.network.network import Network
from vessel.validation.arguments import MAX_WORD, whole_number

_PARTS: dict[str, dict[str, Any]] = {
    "encoder": {
        "current": CurrentEncoder,
        "tuning": TuningEncoder,
        "place_cells": PlaceCellEncoder,
    },
    "decoder": {"vote": VoteDecoder, "balance": BalanceDecoder},
    "reward": {"surprise": Surprise, "input": RewardInput},
}
_WORLD_KEYS = ("width", "height", "food", "dangers", "walls", "sight", "moves", "swap_at")


@summarised
@dataclass(frozen=True, eq=False)
class Scenario:
    """What a creature file describes.

    Attributes:
        path: The file.
        creature: The brain with its body.
        world: A `Task`, or a Gymnasium environment.
        episodes: The number of training episodes.
        test_episodes: The number of episodes in the test.
        score: How `study` scores an episode: "total" or "success".
        engine: The engine for `study`, if the file names one.
    """

    path: Path
    creature: Creature
    world: AnyWorld
    episodes: int
    test_episodes: int
    score: str = "total"
    engine: str | None = None


def _part(top: Section, name: str) -> Any:
    with top.table(name) as section:
        kind = section.choice("kind", _PARTS[name])
        return kind(**section.fields(kind, ("kind",)))


def _thing(section: Section) -> dict[str, Any]:
    section.allow("symbol", "reward", "when_met", "visible", "count")
    return {"symbol": section.need("symbol", str), **section.values}


def _grid(section: Section) -> World:
    section.allow("map", "things", *_WORLD_KEYS)
    options = {key: section.need(key) for key in _WORLD_KEYS if key in section}
    things = [Thing(name, **fields) for name, fields in section.each("things", _thing).items()]
    if "map" not in section:
        return World(**options, things=things)
    names = section.need("map") if isinstance(section.need("map"), list) else [section.need("map")]
    if not all(isinstance(name, str) for name in names):
        raise InputError("map must be the name of a file, or a list of names")
    return World.from_file([section.beside(name) for name in names], **options, things=things)


def _arguments(owner: Callable[..., Any], section: Section, *others: str) -> dict[str, Any]:
    """The keys of a table, but `others`, as the arguments of a function or a class."""
    parameters = inspect.signature(owner).parameters
    names = [name for name in parameters if name not in others]
    section.allow(*names, *others)
    needed = (n for n in names if n in section or parameters[n].default is inspect.Parameter.empty)
    return {name: section.need(name) for name in needed}


def _arena(section: Section) -> Arena:
    def site(table: Section) -> dict[str, Any]:
        table.allow("at", "radius", "reward", "ends", "odour", "spread")
        return {"at": table.need("at"), **table.values}

    sites = [Site(name, **fields) for name, fields in section.each("sites", site).items()]
    return Arena(sites, **_arguments(Arena, section, "sites"))


def _without(section: Section, key: str) -> dict[str, Any]:
    return {name: value for name, value in section.values.items() if name != key}


def _gymnax(section: Section) -> GymnaxTask:
    check_task(task := GymnaxTask(section.need("id", str), **_without(section, "id")))
    return task


def _gymnasium(section: Section) -> AnyWorld:
    import gymnasium

    name, options = section.need("id", str), _without(section, "id")
    # Gymnasium would import the module before a colon, and a data file never names code.
    if ":" in name:
        raise InputError(f"id cannot name a module, as {name!r} does; register the environment")
    try:
        return gymnasium.make(name, **options)
    except (gymnasium.error.Error, ImportError, TypeError, ValueError, AssertionError) as error:
        raise InputError(f"the environment {name!r} cannot be made: {error}") from None


def _own_task(task: type[Task], section: Section) -> Task:
    try:
        built = task(**section.values)
    except (TypeError, ValueError) as error:
        raise InputError(f"the task {task.__name__} cannot be made: {error}") from None
    check_task(built)
    return built


# A function reads the table [world]. A subclass of Task takes its keys as arguments.
_TASKS: dict[str, Any] = {
    "grid": _grid,
    "arena": _arena,
    "gymnasium": _gymnasium,
    "poison": Poison,
    "tmaze": TMaze,
    "gymnax": _gymnax,
    "odour_conditioning": OdourConditioning,
}


def _task(top: Section, task: type[Task] | None) -> AnyWorld:
    section = Section(top.get("world", dict, {}), top.folder)
    with located("world"):
        if task is not None:
            return _own_task(task, section)
        kind = section.choice("kind", _TASKS) if "kind" in section else _grid
        section = Section(_without(section, "kind"), top.folder)
        return kind(**_arguments(kind, section)) if isinstance(kind, type) else kind(section)


def _brain(path: Path, seed: int, models: Iterable[Any]) -> tuple[Network, Any]:
    """The network, and the shuffled body that it was saved with, if any."""
    if path.suffix.lower() == ".toml":
        brain = load_experiment(path, seed=seed, models=models)
        if brain.duration is not None or brain.recordings or brain.silencings or brain.changes:
            raise InputError(f"{path}: a brain's file takes no duration, record, silence or set")
        return brain.network, None
    from vessel.storage.networks import load_network

    network, _, notes = load_network(path, models=models)
    return network, notes.get("body") if isinstance(notes, dict) else None


def load_scenario(
    creature: str | os.PathLike[str],
    *,
    seed: int = 0,
    brain: str | os.PathLike[str] | None = None,
    models: Iterable[Any] = (),
    task: type[Task] | None = None,
) -> Scenario:
    """Read a creature file, and build its brain.

    Args:
        creature: The file, or the name of a shipped creature such as "forager".
        seed: Draws the brain's wiring and first weights. Default 0.
        brain: An experiment file, or a saved network with its learned weights, in place of the
            file's brain. Default none.
        models: Your own classes that the brain uses, as for `load_experiment`. Default none.
        task: A subclass of `Task` in place of the file's kind of world. The table `[world]` gives
            its arguments. Default none.
    """
    if task is not None and not (isinstance(task, type) and issubclass(task, Task)):
        raise InputError(f"task must be a subclass of vessel.Task, not {task!r:.60}")
    path = find_file(creature, "creature", "creatures")
    seed = whole_number(seed, "seed", most=MAX_WORD)
    with located(path):
        top = Section(read_toml(path), path.parent)
        top.allow(
            "brain",
            "think",
            "rest",
            "episodes",
            "test_episodes",
            "world",
            *_PARTS,
            "score",
            "engine",
        )
        source = top.path("brain") if brain is None else Path(brain)
        encoder, decoder, world = _part(top, "encoder"), _part(top, "decoder"), _task(top, task)
        reward, think = _part(top, "reward") if "reward" in top else None, top.need("think")
        episodes = whole_number(top.need("episodes"), "episodes", 1, most=MAX_WORD)
        test_episodes = whole_number(
            top.get("test_episodes", default=10), "test_episodes", 1, most=MAX_WORD
        )
        options = {
            key: top.choice(key, {name: name for name in names})
            for key, names in (("score", SCORES), ("engine", ENGINES))
            if key in top
        }
    network, body = _brain(source, seed, models)
    with located(path if brain is None else f"{path}, with the brain {brain}"):
        built = Creature(network, encoder, decoder, reward, think=think, rest=top.get("rest"))
        built = built if body is None else built.with_body(body)
        stepped(world).check(built)
    return Scenario(path, built, world, episodes, test_episodes, **options)
