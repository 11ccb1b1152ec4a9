"""A creature stepped from Python, on either engine."""

import os
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import ArrayLike, Float32

from vessel.arrays.display import summarised
from vessel.dynamics.trace_key import plain_array
from vessel.embodied.creature import (
    Creature,
    Ending,
    reward_signal,
    reward_targets,
    summed_currents,
    warn_if_unchanged,
    warn_if_unrewarded,
)
from vessel.embodied.encoders import Currents
from vessel.embodied.life import Life, episode_numbers, require_actions
from vessel.embodied.task import Task, TaskState, require_jax
from vessel.embodied.world import World
from vessel.errors import InputError, SimulationError
from vessel.exact.clock import to_words
from vessel.network.state import initial_state
from vessel.reactive.streams import Streams, published_stream
from vessel.simulation.simulation import Simulation, timeline_of
from vessel.validation.arguments import MAX_WORD, number, numbers_of, whole_number
from vessel.values.parameters import replaced


@summarised
class Move(NamedTuple):
    """One move of an agent.

    Attributes:
        episode: The number of the episode, from 0.
        action: The number of the action, or a level for each action.
        reward: The task's reward for it.
        place: The state of the task afterwards.
    """

    episode: int
    action: int | Float32[np.ndarray, " actions"]
    reward: float
    place: TaskState


class _SteppedRewards:
    """A creature's reward path with its memory, called from Python."""

    def __init__(self, creature: Creature) -> None:
        self._signal = jax.jit(partial(reward_signal, creature))
        self._memory, self._is_steady = creature.reward.init(), False
        self._last: tuple[float, Ending] | None = None

    def __call__(self, reward: float, ending: Ending) -> tuple[np.ndarray | None, Currents]:
        """The signal, unless it is zero, and the currents."""
        is_repeat = (reward, ending) == self._last
        # The path is pure, so once a reward leaves its memory as it was, so do all its repeats.
        if not (is_repeat and self._is_steady):
            value, before = numbers_of(reward, "reward", 1), self._memory
            self._memory, signal, currents = self._signal(before, value, np.int32(ending))
            self._is_steady = is_repeat and _bytes_of(before) == _bytes_of(self._memory)
            signal, self._last = np.asarray(signal), (reward, ending)
            self._result = signal if signal.any() else None, _in_numpy(currents)
        return self._result


def _bytes_of(tree: Any) -> list[bytes]:
    return [plain_array(leaf).tobytes() for leaf in jax.tree.leaves(tree)]


def _in_numpy(currents: Currents) -> Currents:
    return {name: np.asarray(current) for name, current in currents.items()}


def _zeros(populations: list[str]) -> Currents:
    return dict.fromkeys(populations, np.zeros((), np.float32))


class Agent:
    """A creature whose brain runs as a `Simulation`, and which you drive one move at a time.

    Call `act` and `reward` in turn, or let `live` do that. Its results are the same as those of
    `vessel.live`, and it can also be observed, recorded and changed as it runs.

    Args:
        creature: The creature.
        n_senses: The number of values in an observation. Default: that of a `World`.
        n_actions: The number of actions. Default: that of a `World`.
        seed: The seed of the brain's noise and of a task's episodes. Default: 0.
        **options: Passed to `Simulation`, such as `engine` and `threads`.

    Attributes:
        simulation: The brain's simulation, to which a `Witness` can be attached.
        streams: Its `Streams`, for observers.
        actions: A stream of the agent's actions.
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
        require_jax()
        try:
            creature.check(n_senses, n_actions)
        except InputError as error:
            if (n_senses, n_actions) != (len(World.senses), len(World.actions)):
                raise
            raise InputError(
                f"{error}. For a task other than the grid world, give Agent its n_senses and "
                "n_actions"
            ) from None
        brain, self._creature = creature.brain, creature
        self._seed = whole_number(seed, "seed", most=MAX_WORD)
        self.simulation = Simulation(brain, state=initial_state(brain, seed=seed), **options)
        self.streams = Streams(self.simulation)
        self._decode = jax.jit(partial(creature.action, n_actions=n_actions, seed=to_words(seed)))
        self._encode = jax.jit(lambda senses: creature.currents(senses))
        self._reward_path = _SteppedRewards(creature)
        self._sensory: list[str] = []
        self._zero_reward_currents = _zeros(reward_targets(creature))
        self._reward_currents = self._zero_reward_currents
        self._has_dopamine, self._has_warned = bool(creature.rewarded), False
        self.actions, self._emit_action = published_stream(self.streams)

    def __repr__(self) -> str:
        body = f"{self.n_senses} senses and {self.n_actions} actions"
        return f"Agent with {body}, at {self.simulation.t_ms:.12g} ms: {self.simulation.network!r}"

    @property
    def creature(self) -> Creature:
        """The creature with what it has learned so far, and with what was set."""
        return replaced(self._creature, brain=self.simulation.network).taught(self.simulation.state)

    def _drive(self, sensed: Currents) -> None:
        """Hold these currents, and those of the last reward, for the next run of the brain."""
        currents = summed_currents(sensed, self._reward_currents)
        self._reward_currents = self._zero_reward_currents
        timeline = timeline_of(self.simulation)
        for name, current in currents.items():
            # Most rewards are the same as the one before, and a witness would log each.
            held = None if name in sensed else timeline.live.controls.value("currents", name)
            if held is None or held.tobytes() != current.tobytes():
                self.simulation.set_current(name, current)

    def act(self, senses: ArrayLike) -> int | Float32[np.ndarray, " actions"]:
        """Run the brain for one move on an observation, and return the decoded action.

        Args:
            senses: One number for each sense.

        Returns:
            The number of an action, or a level from 0 to 1 for each action.
        """
        require_jax()
        if np.shape(senses) != (self.n_senses,):
            raise InputError(
                f"there must be {self.n_senses} senses, not shape {np.shape(senses)}; give a flat "
                "array with one number for each"
            )
        currents = self._encode(numbers_of(senses, "senses", self.n_senses))
        self._sensory = list(currents)
        self._drive(_in_numpy(currents))
        result = self.simulation.step(steps := self._creature.think_steps)
        if result.stop_step - result.start_step < steps:
            raise SimulationError(
                "the simulation was stopped in the middle of a move; start a new Agent"
            )
        counts = {name: each.counts().astype(np.int32) for name, each in result.spikes.items()}
        decoded = np.asarray(self._decode(counts, clock=to_words(result.stop_step)))
        action = decoded if decoded.ndim else int(decoded)
        if isinstance(action, int) and not 0 <= action < self.n_actions:
            require_actions(decoded, self.n_actions)
        self._emit_action(action)
        return action

    def reward(self, reward: float, *, terminated: bool = False, truncated: bool = False) -> None:
        """Give the reward for the last action. Call it after every action.

        Args:
            reward: The world's reward, which goes through the creature's reward path.
            terminated: Whether the task ended the episode with this move. Default false.
            truncated: Whether the episode ran out of moves. Default false. After either, a creature
                with a `rest` takes it.
        """
        send_reward(self, reward, Ending.of(terminated, truncated))
        if terminated or truncated:
            rest(self)

    def moves(
        self,
        world: Task,
        episodes: int,
        *,
        held_out: bool = False,
        learning: bool = True,
        log: str | os.PathLike[str] | None = None,
    ) -> Generator[Move, None, None]:
        """Live in a `World` or another `Task`, one move at a time.

        Args:
            world: The task.
            episodes: How many episodes.
            held_out: Use episodes that no training uses. Default false.
            learning: If false, the weights are frozen meanwhile. Default true.
            log: A Parquet file for the places, senses, actions and rewards. Default none.
        """
        for move, _ in self._play(world, episodes, held_out, learning, log):
            yield move

    def _play(
        self,
        world: Task,
        episodes: int,
        held_out: bool,
        learning: bool,
        log: str | os.PathLike[str] | None,
    ) -> Generator[tuple[Move, Ending], None, None]:
        from vessel.embodied.stepped import play_episodes, stepped

        steps = stepped(world)
        if (self.n_senses, self.n_actions) != (len(steps.senses), len(steps.actions)):
            raise InputError(
                f"the agent has {self.n_senses} senses and {self.n_actions} actions, but the world "
                f"has {len(steps.senses)} and {len(steps.actions)}; make it with "
                f"Agent(creature, {len(steps.senses)}, {len(steps.actions)})"
            )
        steps.check(self._creature)
        with frozen_unless(learning, self.simulation):
            yield from play_episodes(
                self, steps, self._seed, episode_numbers(episodes, held_out), log=log
            )

    def live(
        self,
        world: Task,
        episodes: int,
        *,
        held_out: bool = False,
        learning: bool = True,
        log: str | os.PathLike[str] | None = None,
    ) -> Life:
        """Live in a world, as `live` does in a compiled loop.

        Args:
            world: The task.
            episodes: How many episodes.
            held_out: Use episodes that no training uses. Default false.
            learning: If false, the weights are frozen meanwhile. Default true.
            log: A Parquet file for the places, senses, actions and rewards. Default none.

        Returns:
            Every action and reward, and the creature after them.
        """
        from vessel.embodied.stepped import stepped_life

        width = world.moves if isinstance(world, Task) else None
        moves = self._play(world, episodes, held_out, learning, log)
        before = self.creature if learning and _is_learning(self.simulation) else None
        life = stepped_life(self, moves, width)
        if before is not None:
            warn_if_unchanged(before, life.creature, life.rewards)
        return life

    def close(self) -> None:
        """Close the simulation, which completes the streams."""
        self.simulation.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _is_learning(simulation: Simulation) -> bool:
    return all(each.value for each in timeline_of(simulation).held() if each.kind == "learning")


@contextmanager
def frozen_unless(learning: bool, simulation: Simulation) -> Iterator[None]:
    """Without `learning`, freeze the weights during the block, and then go on as before."""
    if learning or not _is_learning(simulation):
        yield
        return
    simulation.set_learning(False)
    try:
        yield
    finally:
        # A simulation that has been closed or has failed takes no more changes.
        with suppress(SimulationError):
            simulation.set_learning(True)


def send_reward(agent: Agent, reward: float, ending: Ending) -> None:
    """Send a reward through an agent's reward path to its brain."""
    require_jax()
    value = number(reward, "reward")
    if agent._has_dopamine or agent._zero_reward_currents:
        signal, agent._reward_currents = agent._reward_path(value, ending)
        if agent._has_dopamine and signal is not None:
            agent.simulation.reward(signal)
    elif value and not agent._has_warned and _is_learning(agent.simulation):
        agent._has_warned = True
        warn_if_unrewarded(agent._creature)


def rest(agent: Agent) -> None:
    """Run the brain without senses and then reset it, if the creature rests between episodes."""
    if steps := agent._creature.rest_steps:
        agent._drive(_zeros(agent._sensory))
        agent.simulation.step(steps)
        agent.simulation.reset()
