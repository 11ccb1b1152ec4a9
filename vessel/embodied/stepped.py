"""One Python loop for a creature in a task or in a Gymnasium environment."""

import copy
import os
from collections.abc import Callable, Generator
from contextlib import nullcontext
from typing import Any

import gymnasium
import numpy as np
from jaxtyping import Float32, Int64

from vessel.arrays.plain import require_plain
from vessel.embodied.agent import Agent, Move, rest, send_reward
from vessel.embodied.creature import Creature, Ending, check_fit
from vessel.embodied.gym_spaces import action_in, flat_size, senses_from
from vessel.embodied.life import Life, padded_life
from vessel.embodied.task import Task, TaskState, listed_senses
from vessel.embodied.task_checks import given_kind, stepper
from vessel.errors import InputError
from vessel.exact.random import RandomStream

AnyWorld = Task | gymnasium.Env
Decision = int | Float32[np.ndarray, " actions"]
Given = Callable[[int, int], tuple[float, Ending]]
"""From an episode and a move, both counted from 0, to the reward and ending of a control."""


class _SteppedTask:
    """A task with one call for each move."""

    def __init__(self, task: Task) -> None:
        self._task, self._stepper = task, stepper(task)
        self.senses, self.actions, self.draw = task.senses, task.actions, task.draw
        self.description: dict[str, object] = {"task": type(task).__name__}
        if scene := task.scene():
            self.description["scene"] = scene

    def check(self, creature: Creature) -> None:
        check_fit(creature, self._task)

    def reset(self, seed: int, episode: int) -> tuple[TaskState, np.ndarray]:
        self._state, senses = self._stepper.reset(np.uint32(seed), np.uint32(episode))
        self._moves = 0
        return self._state, np.asarray(senses)

    def step(self, action: Decision) -> tuple[TaskState, np.ndarray, float, Ending]:
        taken = action if self._task.continuous else np.int32(action)
        self._state, senses, reward, done = self._stepper.step(self._state, taken)
        self._moves += 1
        ending = Ending.of(bool(done), self._moves == self._task.moves)
        return self._state, np.asarray(senses), float(reward), ending


def _reset_seeds(seed: int, episodes: range) -> list[int]:
    """A seed for each episode, so that all conditions of a study get the same initial states."""
    return RandomStream(seed, "gymnasium").below(2**31, episodes).tolist()


class _SteppedEnvironment:
    """A Gymnasium environment with the same calls. Its senses serve as its hidden state."""

    def __init__(self, env: gymnasium.Env) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(
                "world must be a World, another Task or one Gymnasium environment, "
                f"not {given_kind(env)}"
            )
        self._env = env
        self.senses = tuple(map(str, range(flat_size(env.observation_space, "observation"))))
        self.actions = tuple(map(str, range(flat_size(env.action_space, "action"))))
        self.draw = listed_senses
        self.description = {"task": env.spec.id if env.spec else type(env.unwrapped).__name__}

    def check(self, creature: Creature) -> None:
        creature.check(len(self.senses), len(self.actions))

    def _senses(self, observation: Any) -> np.ndarray:
        return senses_from(self._env.observation_space, observation)

    def reset(self, seed: int, episode: int) -> tuple[TaskState, np.ndarray]:
        (start,) = _reset_seeds(seed, range(episode, episode + 1))
        return (senses := self._senses(self._env.reset(seed=start)[0])), senses

    def step(self, action: Decision) -> tuple[TaskState, np.ndarray, float, Ending]:
        taken = action_in(self._env.action_space, action)
        observation, reward, terminated, truncated, _ = self._env.step(taken)
        require_plain(reward, "the reward")
        senses = self._senses(observation)
        return senses, senses, float(reward), Ending.of(terminated, truncated)


SteppedWorld = _SteppedTask | _SteppedEnvironment


def stepped(world: AnyWorld) -> SteppedWorld:
    """A task or an environment, ready for `play_episodes`."""
    return _SteppedTask(world) if isinstance(world, Task) else _SteppedEnvironment(world)


def agent_in(world: SteppedWorld, creature: Creature, seed: int, engine: str) -> Agent:
    """An agent with a world's senses and actions."""
    return Agent(creature, len(world.senses), len(world.actions), seed=seed, engine=engine)


def play_episodes(
    agent: Agent,
    world: SteppedWorld,
    seed: int,
    episodes: range,
    given: Given | None = None,
    log: str | os.PathLike[str] | None = None,
) -> Generator[tuple[Move, Ending], None, None]:
    """Each move in the episodes of these numbers, and whether it ends its episode."""
    from vessel.embodied.move_log import move_log  # It imports pyarrow.

    with nullcontext() if log is None else move_log(log, world) as write:
        for episode, number in enumerate(episodes):
            (place, senses), move, ending = world.reset(seed, number), 0, Ending.NONE
            while not ending:
                before = episode, move, agent.simulation.t_ms, place, senses
                action = agent.act(senses)
                place, senses, reward, ending = world.step(action)
                if write is not None:
                    write(*before, action, reward)
                    if ending:
                        write(episode, move + 1, agent.simulation.t_ms, place, senses, None, None)
                send_reward(agent, *((reward, ending) if given is None else given(episode, move)))
                if ending:
                    rest(agent)
                move += 1
                yield Move(episode, action, reward, place), ending


def stepped_life(
    agent: Agent,
    moves: Generator[tuple[Move, Ending], None, None],
    width: int | None,
    progress: Callable[[int], None] = lambda episodes: None,
) -> Life:
    """The life made of an agent's moves, padded to `width` moves or to its longest episode."""
    episodes: list[list[tuple[Decision, float]]] = [[]]
    terminated = []
    for move, ending in moves:
        episodes[-1].append((move.action, move.reward))
        if ending:
            terminated.append(ending == Ending.TERMINATED)
            episodes.append([])
            progress(1)
    width = width or max(map(len, episodes))
    return padded_life(episodes[:-1], terminated, width, agent.creature, agent.simulation.state)


def random_episodes(
    env: gymnasium.Env, seed: int, episodes: range
) -> tuple[Float32[np.ndarray, "episodes moves"], Int64[np.ndarray, " episodes"]]:
    """The rewards under random actions, padded with 0, and the length of each episode."""
    space, played = copy.deepcopy(env.action_space), list[list[float]]()
    for reset_seed in _reset_seeds(seed, episodes):
        env.reset(seed=reset_seed)
        # With the environment's own seed, the actions would repeat its random numbers.
        space.seed(reset_seed + 2**31)
        played.append([])
        is_over = False
        while not is_over:
            _, reward, terminated, truncated, _ = env.step(space.sample())
            played[-1].append(float(reward))
            is_over = terminated or truncated
    lengths = np.array([len(each) for each in played])
    padded = [each + [0.0] * (lengths.max() - len(each)) for each in played]
    return np.array(padded, np.float32), lengths
