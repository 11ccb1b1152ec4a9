"""A creature stepped from Python, on either engine."""

from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import ArrayLike, Float32
from reactivex import operators
from reactivex.subject import Subject

from vessel.embodied.creature import Creature
from vessel.embodied.life import Life, episode_numbers, require_actions
from vessel.embodied.world import World, WorldState, begin_and_sense, step_and_sense
from vessel.errors import InputError, SimulationError
from vessel.exact.clock import to_steps, to_words
from vessel.network.state import initial_state
from vessel.reactive.stream import Stream
from vessel.reactive.streams import Streams
from vessel.reactive.windows import Window
from vessel.simulation.simulation import Simulation
from vessel.validation.arguments import MAX_WORD, number, numbers_of, whole_number


def _is_not_zero(signal: Any) -> bool:
    return bool(np.any(signal))


class Move(NamedTuple):
    """An action in an episode counted from 0, its reward, and the world afterwards."""

    episode: int
    action: int
    reward: float
    place: WorldState


class Agent:
    """A creature whose brain is a `Simulation`, for a world of so many senses and actions.

    Senses and rewards flow into `simulation`, and `actions` is a stream decoded from the spikes
    of `streams`. Attach observers or a `Witness` to those. `seed` draws the brain's noise and a
    `World`'s maps, and `options` are `Simulation`'s. It lives the same life as under `live`.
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
        self._senses: Subject[Any] = Subject()
        self._rewards: Subject[Any] = Subject()
        self._decided: list[Any] = []

        @jax.jit
        def feel(last: Any, reward: Any) -> Any:
            return creature.reward.signal(last[0], reward)

        encode = jax.jit(lambda senses: creature.currents(senses))
        self._senses.pipe(operators.map(encode)).subscribe(self._stimulate)
        felt = operators.scan(feel, (creature.reward.init(), None))
        if creature.rewarded:
            signals = self._rewards.pipe(
                felt, operators.map(itemgetter(1)), operators.map(np.asarray)
            )
            signals.pipe(operators.filter(_is_not_zero)).subscribe(self.simulation.reward)
        windows = self.streams.windows(creature.think_steps * brain.dt)
        self.actions: Stream[Any] = windows.pipe(operators.map(self._action))
        """Emits each action as it is decided."""
        self.actions.subscribe(self._decided.append)

    def _stimulate(self, currents: dict[str, Any]) -> None:
        for name, current in currents.items():
            self.simulation.set_current(name, np.asarray(current))

    def _action(self, window: Window) -> Any:
        counts = {name: each.counts().astype(np.int32) for name, each in window.spikes.items()}
        clock = to_words(int(to_steps(window.t_ms, self.streams.dt)))
        action = np.asarray(self._decode(counts, clock=clock))
        return action if action.ndim else int(action)

    @property
    def creature(self) -> Creature:
        """The creature with the weights that it has learned so far."""
        return self._creature.taught(self.simulation.state)

    def act(self, senses: ArrayLike) -> int | Float32[np.ndarray, " actions"]:
        """Think about some senses, and return what the decoder makes of the spikes."""
        if np.shape(senses) != (self.n_senses,):
            raise InputError(f"there must be {self.n_senses} senses, not shape {np.shape(senses)}")
        self._senses.on_next(numbers_of(senses, "senses", self.n_senses))
        self._decided.clear()
        self.simulation.step(self._creature.think_steps)
        if not self._decided:
            raise SimulationError("the brain was stopped before it had decided")
        if isinstance(action := self._decided.pop(), int):
            require_actions(np.asarray(action), self.n_actions)
        return action

    def reward(self, reward: float) -> None:
        """Pass the reward for the last action down the reward path. Call it after every action."""
        self._rewards.on_next(numbers_of(number(reward, "reward"), "reward", 1))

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
            place, senses = begin_and_sense(world, np.uint32(self._seed), np.uint32(numbered))
            for _ in range(world.moves):
                action = int(self.act(np.asarray(senses)))
                place, senses, earned = step_and_sense(world, place, np.int32(action))
                self.reward(reward := float(earned))
                yield Move(episode, action, reward, place)

    def live(self, world: World, episodes: int, *, held_out: bool = False) -> Life:
        """Live in a world, as `live` does in a compiled loop."""
        diary = [move[1:3] for move in self.moves(world, episodes, held_out=held_out)]
        actions, rewards = np.array(diary, np.float32).T.reshape(2, episodes, -1)
        return Life(actions.astype(np.int32), rewards, self.creature, self.simulation.state)

    def close(self) -> None:
        """Close the simulation, which completes the streams."""
        self.simulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
