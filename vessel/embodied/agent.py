"""A creature stepped from Python, on either engine."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import ArrayLike, Float32

from vessel.embodied.creature import Creature
from vessel.embodied.life import Life, episode_numbers, require_actions
from vessel.embodied.world import World, WorldState, reset_and_sense, step_and_sense
from vessel.errors import InputError, SimulationError
from vessel.exact.clock import to_words
from vessel.network.state import initial_state
from vessel.reactive.streams import Streams, published_stream
from vessel.simulation.simulation import Simulation
from vessel.validation.arguments import MAX_WORD, number, numbers_of, whole_number


class Move(NamedTuple):
    """An action in an episode counted from 0, its reward, and the world afterwards."""

    episode: int
    action: int
    reward: float
    place: WorldState


class Agent:
    """A creature whose brain is a `Simulation`, for a world of so many senses and actions.

    Senses and rewards flow into `simulation`, and `actions` is the stream of its decisions.
    Attach observers to `streams`, or a `Witness` to `simulation`. `seed` draws the brain's noise
    and a `World`'s maps, and `options` are `Simulation`'s. It lives the same life as under `live`.
    """

    def __init__(
        self,
        creature: Creature,
        n_senses: int = len(World.senses),
        n_actions: int = len(World.actions),
        *,
        seed: int = 0,
        **options: Any,
    ) -> None:
        if not isinstance(creature, Creature):
            raise InputError(f"an agent needs a Creature, not {type(creature).__name__}")
        self.n_senses = whole_number(n_senses, "n_senses", 1)
        self.n_actions = whole_number(n_actions, "n_actions", 1)
        creature.check(n_senses, n_actions)
        brain, self._creature = creature.brain, creature
        self._seed = whole_number(seed, "seed", most=MAX_WORD)
        self.simulation = Simulation(brain, state=initial_state(brain, seed=seed), **options)
        self.streams = Streams(self.simulation)
        self._decode = jax.jit(partial(creature.action, n_actions=n_actions, seed=to_words(seed)))
        self._encode = jax.jit(lambda senses: creature.currents(senses))
        self._signal = jax.jit(lambda memory, reward: creature.reward.signal(memory, reward))
        self._reward_memory = creature.reward.init()
        self.actions, self._emit_action = published_stream(self.streams)

    @property
    def creature(self) -> Creature:
        """The creature with the weights that it has learned so far."""
        return self._creature.taught(self.simulation.state)

    def act(self, senses: ArrayLike) -> int | Float32[np.ndarray, " actions"]:
        """Think about some senses, and return what the decoder makes of the spikes."""
        if np.shape(senses) != (self.n_senses,):
            raise InputError(f"there must be {self.n_senses} senses, not shape {np.shape(senses)}")
        for name, current in self._encode(numbers_of(senses, "senses", self.n_senses)).items():
            self.simulation.set_current(name, np.asarray(current))
        result = self.simulation.step(self._creature.think_steps)
        if result.stop_step - result.start_step < self._creature.think_steps:
            raise SimulationError("the brain was stopped before it had decided")
        counts = {name: each.counts().astype(np.int32) for name, each in result.spikes.items()}
        decoded = np.asarray(self._decode(counts, clock=to_words(result.stop_step)))
        if not decoded.ndim:
            require_actions(decoded, self.n_actions)
        self._emit_action(action := decoded if decoded.ndim else int(decoded))
        return action

    def reward(self, reward: float) -> None:
        """Pass the reward for the last action down the reward path. Call it after every action."""
        value = numbers_of(number(reward, "reward"), "reward", 1)
        if self._creature.rewarded:
            self._reward_memory, signal = self._signal(self._reward_memory, value)
            if (signal := np.asarray(signal)).any():
                self.simulation.reward(signal)

    def moves(self, world: World, episodes: int, *, held_out: bool = False) -> Iterator[Move]:
        """Live in a world, one move at a time."""
        if (self.n_senses, self.n_actions) != (len(world.senses), len(world.actions)):
            raise InputError(
                f"the agent has {self.n_senses} senses and {self.n_actions} actions, but the world "
                f"has {len(world.senses)} and {len(world.actions)}"
            )
        self._creature.check(self.n_senses, self.n_actions, choice=True)
        world = jax.device_put(world)
        for episode, numbered in enumerate(episode_numbers(episodes, held_out)):
            place, senses = reset_and_sense(world, np.uint32(self._seed), np.uint32(numbered))
            for _ in range(world.moves):
                action = int(self.act(np.asarray(senses)))
                place, senses, earned = step_and_sense(world, place, np.int32(action))
                self.reward(reward := float(earned))
                yield Move(episode, action, reward, place)

    def live(self, world: World, episodes: int, *, held_out: bool = False) -> Life:
        """Live in a world, as `live` does in a compiled loop."""
        trajectory = [move[1:3] for move in self.moves(world, episodes, held_out=held_out)]
        actions, rewards = np.array(trajectory, np.float32).T.reshape(2, episodes, -1)
        return Life(actions.astype(np.int32), rewards, self.creature, self.simulation.state)

    def close(self) -> None:
        """Close the simulation, which completes the streams."""
        self.simulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
