"""Loading a creature file: a creature, its world, and how long it trains."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vessel.embodied.creature import Creature
from vessel.embodied.decoders import BalanceDecoder, VoteDecoder
from vessel.embodied.encoders import CurrentEncoder, TuningEncoder
from vessel.embodied.rewards import Surprise
from vessel.embodied.world import World
from vessel.errors import InputError, located
from vessel.experiment.examples import find_file
from vessel.experiment.experiment import load_experiment
from vessel.experiment.section import Section, read_toml
from vessel.network.network import Network
from vessel.validation.arguments import MAX_WORD, whole_number

_PARTS: dict[str, dict[str, Any]] = {
    "encoder": {"current": CurrentEncoder, "tuning": TuningEncoder},
    "decoder": {"vote": VoteDecoder, "balance": BalanceDecoder},
    "reward": {"surprise": Surprise},
}
_WORLD_KEYS = ("width", "height", "food", "dangers", "walls", "sight", "moves", "swap_at")


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a creature file describes."""

    path: Path
    creature: Creature
    world: World
    episodes: int
    test_episodes: int


def _part(top: Section, name: str) -> Any:
    with top.table(name) as section:
        kind = section.choice("kind", _PARTS[name])
        return kind(**section.fields(kind, ("kind",)))


def _world(top: Section) -> World:
    if "world" not in top:
        return World()
    with top.table("world") as section:
        section.allow("map", *_WORLD_KEYS)
        options = {key: section.need(key) for key in _WORLD_KEYS if key in section}
        if "map" in section:
            return World.from_file(section.path("map"), **options)
        return World(**options)


def _brain(path: Path, seed: int, models: Iterable[Any]) -> tuple[Network, Any]:
    """The network, and the shuffled body that it was saved with, if any."""
    if path.suffix.lower() == ".toml":
        brain = load_experiment(path, seed=seed, models=models)
        if brain.duration is not None or brain.recordings or brain.silencings:
            raise InputError(f"{path}: a brain's file takes no duration, record or silence")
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
) -> Scenario:
    """Read a creature file, or a shipped creature by name, and build its brain from `seed`.

    `brain` replaces the file's: an experiment file, or a saved network with its learned weights.
    `models` are as for `load_experiment`.
    """
    path = find_file(creature, "creature", "creatures")
    seed = whole_number(seed, "seed", most=MAX_WORD)
    with located(path):
        top = Section(read_toml(path), path.parent)
        top.allow("brain", "think", "episodes", "test_episodes", "world", *_PARTS)
        source = top.path("brain") if brain is None else Path(brain)
        encoder, decoder, world = _part(top, "encoder"), _part(top, "decoder"), _world(top)
        reward, think = _part(top, "reward") if "reward" in top else None, top.need("think")
        episodes = whole_number(top.need("episodes"), "episodes", 1, most=MAX_WORD)
        test_episodes = whole_number(
            top.get("test_episodes", default=10), "test_episodes", 1, most=MAX_WORD
        )
    network, body = _brain(source, seed, models)
    with located(path if brain is None else f"{path}, with the brain {brain}"):
        built = Creature(network, encoder, decoder, reward, think=think)
        built = built if body is None else built.with_body(body)
        built.check(len(world.senses), len(world.actions), choice=True)
    return Scenario(path, built, world, episodes, test_episodes)
