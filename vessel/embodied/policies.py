"""Ways to act without a brain, to measure a creature against."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float32, Float64, Int32

from vessel.embodied.world import World, WorldState, pick
from vessel.exact.random import Random

Sensed = Float32[Array, "3"]
# From what is good, what is bad and the walls, as sensed in each direction, to an action.
Policy = Callable[[Sensed, Sensed, Sensed, Random], Int32[Array, ""]]

# What food, a danger and a wall are worth when out of sight, next to the creature, two cells away
# and further. These are the best that a search found for the default world.
_WORTH = np.array([[0, 110, 50, 45], [0, -85, -25, -12], [0, -150, -30, -25]], np.int32)
_FOR_GOING_AHEAD = np.array([0, 16, 0], np.int32)
_WHIM = np.uint32(30)


def at_random(good: Sensed, bad: Sensed, walls: Sensed, random: Random) -> Int32[Array, ""]:
    """Any action."""
    return pick(jnp.ones(len(good), bool), random.bits())


def scripted(good: Sensed, bad: Sensed, walls: Sensed, random: Random) -> Int32[Array, ""]:
    """Towards near food, away from near dangers and walls, and otherwise mostly straight on.

    A little chance keeps it from walking in circles.
    """
    sensed = jnp.stack([good, bad, walls])
    distance = jnp.select([sensed == 1, sensed == 0.5, sensed > 0], [1, 2, 3], 0)
    worth = jnp.take_along_axis(jnp.asarray(_WORTH), distance, axis=1).sum(axis=0)
    whims = jnp.stack([random.bits() % _WHIM for _ in good]).astype(jnp.int32)
    worth += _FOR_GOING_AHEAD + whims
    return pick(worth == worth.max(), random.bits())


@jax.jit(static_argnames="policy")
def _play(world: World, seeds: Any, episode: Any, policy: Policy) -> Float32[Array, " seeds"]:
    def move(place: WorldState, _: None) -> tuple[WorldState, Any]:
        food, dangers, walls = world.sense(place).reshape(3, -1)
        good, bad = jnp.where(place.swapped, dangers, food), jnp.where(place.swapped, food, dangers)
        return world.step(place, policy(good, bad, walls, place.random("policy")))

    def score(seed: Any) -> Any:
        return jax.lax.scan(move, world.reset(seed, episode), length=world.moves)[1].sum()

    return jax.vmap(score)(seeds)


def play(
    policy: Policy, world: World, seeds: Sequence[int], episodes: range
) -> Float64[np.ndarray, "seeds episodes"]:
    """A policy's score on the maps of these seeds and episodes. It is told of a swap."""
    words = np.array(seeds, np.uint32)
    return np.array([_play(world, words, np.uint32(each), policy) for each in episodes], float).T
