"""Training creatures, and testing them against controls."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from jaxtyping import Float32, Float64

from vessel.embodied import policies
from vessel.embodied.creature import Creature
from vessel.embodied.findings import Findings
from vessel.embodied.life import Life, episode_numbers
from vessel.embodied.live import live_batch, one_each
from vessel.embodied.world import World
from vessel.errors import InputError
from vessel.exact.random import RandomStream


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
    born = one_each(creatures, Creature, "creatures", len(seeds))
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

    lives = live(born, world, episodes)
    curves = {"learning": _scores(lives)}
    scores = {"learning": tested([life.creature for life in lives])}
    if controls:
        rewards = [shuffled_rewards(life, seed) for life, seed in zip(lives, seeds, strict=True)]
        misled = live(born, world, episodes, rewards=rewards)
        curves["shuffled_reward"] = _scores(misled)
        scores["frozen"] = tested(born)
        scores["shuffled_reward"] = tested([life.creature for life in misled])
        for name, policy in (("random", policies.at_random), ("scripted", policies.scripted)):
            curves[name] = policies.play(policy, world, seeds, training)
            scores[name] = policies.play(policy, tested_in, seeds, test).mean(axis=1)
    return Findings([int(seed) for seed in seeds], scores, curves, lives, swap_at)
