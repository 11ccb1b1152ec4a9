"""A task as a Gymnasium environment."""

from functools import partial
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces
from jaxtyping import Float32

from vessel.arrays.display import brief
from vessel.embodied.task import Task, TaskState, require_jax
from vessel.embodied.task_checks import Stepper, stepper
from vessel.embodied.world import World, WorldState, reset_grid, sense_grid, step_grid
from vessel.errors import InputError, unknown

Senses = Float32[np.ndarray, " senses"]


@np.errstate(over="ignore")
def _reset_in_numpy(world: World, seed: np.uint32, episode: np.uint32) -> tuple[WorldState, Senses]:
    state = reset_grid(np, world, seed, episode)
    return state, sense_grid(np, world, state)


@np.errstate(over="ignore")
def _step_in_numpy(world: World, state: WorldState, action: np.int32) -> tuple[Any, ...]:
    state, reward = step_grid(np, world, state, action)
    return state, sense_grid(np, world, state), reward, world.done(state)


class WorldEnv(gymnasium.Env):
    """A `World` or another `Task` for any Gymnasium agent. It truncates after the task's `moves`.

    `reset(seed=n)` gives the first episode of that seed, and each later `reset()` the next one.
    Once this class is imported, `gymnasium.make("vessel/World-v0")` makes it too. A `World` itself
    runs in NumPy, and so also in forked workers.

    Args:
        world: The task. Default: `World()`.
        render_mode: "ansi" for the task's `draw`, or "rgb_array" for its `image`. Default: none.
    """

    metadata: ClassVar = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20}  # type: ignore[misc]

    def __init__(self, world: Task | None = None, render_mode: str | None = None) -> None:
        if not isinstance(world, Task | None):
            raise InputError(f"world must be a World or another Task, not {type(world).__name__}")
        self.world = world = World() if world is None else world
        modes = self.metadata["render_modes"] if type(world).image is not Task.image else ["ansi"]
        if render_mode not in (None, *modes):
            raise unknown("render_mode", render_mode, modes)
        self.render_mode = render_mode
        self._compiled: tuple[Task, Stepper] | None = None
        low, high = (0, 1) if type(world).sense is World.sense else (-np.inf, np.inf)
        self.observation_space = spaces.Box(low, high, (len(world.senses),), np.float32)
        count = len(world.actions)
        self.action_space = (
            spaces.Box(0, 1, (count,)) if world.continuous else spaces.Discrete(count)
        )
        self._state: TaskState = None
        self._seed = self._episode = self._moves = 0

    def __repr__(self) -> str:
        return f"WorldEnv({brief(self.world, levels=1)})"

    def _stepper(self) -> Stepper:
        if type(world := self.world) is World:
            return Stepper(partial(_reset_in_numpy, world), partial(_step_in_numpy, world))
        require_jax()
        if self._compiled is None or self._compiled[0] is not world:
            self._compiled = world, stepper(world)
        return self._compiled[1]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def _present(self) -> TaskState:
        if self._state is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._state

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Senses, dict]:
        """Begin an episode, and return the senses.

        Args:
            seed: Start again with this seed's first episode. Default: go on to the next episode.
            options: There are none. Default: None.
        """
        for option in options or ():
            raise unknown("option", option, ())
        super().reset(seed=seed)
        if seed is None and self._state is not None:
            self._episode += 1
        else:
            self._seed, self._episode = self.np_random_seed % 2**32, 0
        numbers = np.uint32(self._seed), np.uint32(self._episode)
        (self._state, senses), self._moves = self._stepper().reset(*numbers), 0
        return np.array(senses), {}

    def step(self, action: Any) -> tuple[Senses, float, bool, bool, dict]:
        """Take an action, and return the senses, the reward, terminated, truncated and `{}`.

        Args:
            action: Its number, such as 0 for left in a `World`, or a continuous task's levels.
        """
        state, continuous = self._present(), self.world.continuous
        if not self.action_space.contains(np.asarray(action, np.float32) if continuous else action):
            raise InputError(f"an action must be in {self.action_space}, not {action!r}")
        taken = np.asarray(action, np.float32 if continuous else np.int32)
        self._state, senses, reward, done = self._stepper().step(state, taken)
        self._moves += 1
        return np.array(senses), float(reward), bool(done), self._moves >= self.world.moves, {}

    def render(self) -> Any:
        """A task as a text map or as pixels, by `render_mode`."""
        if self.render_mode is None:
            return None
        return (self.world.draw if self.render_mode == "ansi" else self.world.image)(
            self._present()
        )


gymnasium.register("vessel/World-v0", entry_point=f"{__name__}:WorldEnv")
