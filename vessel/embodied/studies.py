"""Training creatures, and testing them against controls and policies that have no brain."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Float64, Int32

from vessel.embodied.creature import Creature
from vessel.embodied.findings import Findings
from vessel.embodied.life import Life, episode_numbers
from vessel.embodied.live import live_batch, per_seed
from vessel.embodied.world import World, WorldState, pick
from vessel.errors import InputError
from vessel.exact.random import Random, RandomStream

Sensed = Float32[Array, "3"]
# From what is good, what is bad and the walls, as sensed in each direction, to an action.
Policy = Callable[[Sensed, Sensed, Sensed, Random], Int32[Array, ""]]

# What food, a danger and a wall are worth when out of sight, next to the creature, two cells away
# and further. These are the best that a search found for the default world.
_VALUES = np.array([[0, 110, 50, 45], [0, -85, -25, -12], [0, -150, -30, -25]], np.int32)
_AHEAD_BONUS = np.array([0, 16, 0], np.int32)
_EXPLORATION_NOISE = np.uint32(30)


def random_policy(good: Sensed, bad: Sensed, walls: Sensed, random: Random) -> Int32[Array, ""]:
    """Any action."""
    return pick(jnp.ones(len(good), bool), random.bits())


def scripted_policy(good: Sensed, bad: Sensed, walls: Sensed, random: Random) -> Int32[Array, ""]:
    """Towards near food, away from near dangers and walls, and otherwise mostly straight on.

    A little chance keeps it from walking in circles.
    """
    sensed = jnp.stack([good, bad, walls])
    distance = jnp.select([sensed == 1, sensed == 0.5, sensed > 0], [1, 2, 3], 0)
    value = jnp.take_along_axis(jnp.asarray(_VALUES), distance, axis=1).sum(axis=0)
    noise = jnp.stack([random.bits() % _EXPLORATION_NOISE for _ in good]).astype(jnp.int32)
    value += _AHEAD_BONUS + noise
    return pick(value == value.max(), random.bits())


@jax.jit(static_argnames="policy")
def _play(world: World, seeds: Any, episode: Any, policy: Policy) -> Float32[Array, " seeds"]:
    def move(place: WorldState, _: None) -> tuple[WorldState, Any]:
        food, dangers, walls = world.sense(place).reshape(3, -1)
        good, bad = jnp.where(place.swapped, dangers, food), jnp.where(place.swapped, food, dangers)
        return world.step(place, policy(good, bad, walls, place.random("policy")))

    def score(seed: Any) -> Any:
        return jax.lax.scan(move, world.reset(seed, episode), length=world.moves)[1].sum()

    return jax.vmap(score)(seeds)


def _policy_scores(
    policy: Policy, world: World, seeds: Sequence[int], episodes: range
) -> Float64[np.ndarray, "seeds episodes"]:
    """A policy's score on the maps of these seeds and episodes. It is told of a swap."""
    words = np.array(seeds, np.uint32)
    return np.array([_play(world, words, np.uint32(each), policy) for each in episodes], float).T


def shuffled_rewards(life: Life, seed: int) -> Float32[np.ndarray, "episodes moves"]:
    """A life's own rewards, each moved to a random one of all its moves."""
    order = np.argsort(RandomStream(seed, "shuffled reward").words(range(life.rewards.size)))
    return life.rewards.ravel()[order].reshape(life.rewards.shape)


def _scores(lives: list[Life]) -> Float64[np.ndarray, "seeds episodes"]:
    return np.array([life.scores for life in lives], np.float64)


def study(
    creatures: Creature | Sequence[Creature],
    world: World,
    episodes: int,
    *,
    seeds: Sequence[int],
    test_episodes: int = 10,
    controls: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Findings:
    """Train one creature, or one for each seed, then score it on new maps with learning off.

    The `controls` meet the same maps: the brain with its weights `frozen` as they were at first;
    the brain trained on the learner's own rewards at `shuffled_reward` times; `random` actions;
    and a `scripted` policy with the same senses. `progress` is told the share that is done.
    """
    training, test = episode_numbers(episodes, False), episode_numbers(test_episodes, True)
    if not len(seeds) or len(set(seeds)) < len(seeds):
        raise InputError("seeds must be one or more different numbers")
    if not isinstance(world, World):
        raise InputError(f"world must be a World, not {type(world).__name__}")
    swap_at = int(world.swap_at) if world.swap_at < episodes else None
    initial = per_seed(creatures, Creature, "creatures", len(seeds))
    done, total = 0, 2 * episodes + 3 * test_episodes if controls else episodes + test_episodes

    def lived(more: int) -> None:
        nonlocal done
        done += more
        if progress is not None:
            progress(done / (total * len(seeds)))

    live = partial(live_batch, seeds=seeds, progress=lived)
    # A swap that training never reached must not come upon the creature in its test.
    tested_in = world.swapped_from(None if swap_at is None else 0)

    def tested(tried: list[Creature]) -> Float64[np.ndarray, " seeds"]:
        lives = live(tried, tested_in, test_episodes, learning=False, held_out=True)
        return _scores(lives).mean(axis=1)

    lives = live(initial, world, episodes)
    curves = {"learning": _scores(lives)}
    scores = {"learning": tested([life.creature for life in lives])}
    if controls:
        rewards = [shuffled_rewards(life, seed) for life, seed in zip(lives, seeds, strict=True)]
        shuffled = live(initial, world, episodes, rewards=rewards)
        curves["shuffled_reward"] = _scores(shuffled)
        scores["frozen"] = tested(initial)
        scores["shuffled_reward"] = tested([life.creature for life in shuffled])
        for name, policy in (("random", random_policy), ("scripted", scripted_policy)):
            curves[name] = _policy_scores(policy, world, seeds, training)
            scores[name] = _policy_scores(policy, tested_in, seeds, test).mean(axis=1)
    return Findings([int(seed) for seed in seeds], scores, curves, lives, swap_at)
