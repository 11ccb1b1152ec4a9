"""The world as a Gymnasium environment."""

from typing import Any, ClassVar

import gymnasium
import jax
import numpy as np
from jaxtyping import Float32

from vessel.embodied.world import World, WorldState, reset_and_sense, step_and_sense
from vessel.errors import InputError, unknown

Senses = Float32[np.ndarray, "9"]
_COLOURS = np.array([[245, 245, 240], [46, 160, 67], [215, 58, 73], [70, 70, 80]], np.uint8)
_CREATURE = np.array([31, 111, 235], np.uint8)
_CELL_PIXELS = 16


def _picture(place: WorldState) -> np.ndarray:
    pixels = _COLOURS[np.asarray(place.cells)].repeat(_CELL_PIXELS, 0).repeat(_CELL_PIXELS, 1)
    down, across = np.indices((_CELL_PIXELS, _CELL_PIXELS))
    arrow = np.rot90(abs(2 * across + 1 - _CELL_PIXELS) <= down, -int(place.heading))
    top, left = np.asarray(place.position) * _CELL_PIXELS
    pixels[top : top + _CELL_PIXELS, left : left + _CELL_PIXELS][arrow] = _CREATURE
    return pixels


class WorldEnv(gymnasium.Env):
    """A `World` for any Gymnasium agent. An episode is truncated after the world's `moves`.

    `reset(seed=n)` gives the first map of that seed, and each later `reset()` the next one. Once
    this class is imported, `gymnasium.make("vessel/World-v0")` makes it too.
    """

    metadata: ClassVar = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20}  # type: ignore[misc]

    def __init__(self, world: World | None = None, render_mode: str | None = None) -> None:
        if not isinstance(world, World | None):
            raise InputError(f"world must be a World, not {type(world).__name__}")
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render_mode", render_mode, self.metadata["render_modes"])
        self.world, self.render_mode = jax.device_put(world or World()), render_mode
        self.observation_space = gymnasium.spaces.Box(0, 1, (len(World.senses),), np.float32)
        self.action_space = gymnasium.spaces.Discrete(len(World.actions))
        self._place: WorldState | None = None
        self._seed = self._episode = 0

    def _present(self) -> WorldState:
        if self._place is None:
            raise gymnasium.error.ResetNeeded("call reset first")
        return self._place

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Senses, dict]:
        """Begin an episode, and return the senses."""
        for option in options or ():
            raise unknown("option", option, ())
        super().reset(seed=seed)
        if seed is None and self._place is not None:
            self._episode += 1
        else:
            self._seed, self._episode = self.np_random_seed % 2**32, 0
        numbers = np.uint32(self._seed), np.uint32(self._episode)
        self._place, senses = reset_and_sense(self.world, *numbers)
        return np.array(senses), {}

    def step(self, action: Any) -> tuple[Senses, float, bool, bool, dict]:
        """Take an action: 0 for left, 1 for ahead, 2 for right."""
        if not self.action_space.contains(action):
            raise InputError(f"an action must be 0, 1 or 2, not {action!r}")
        self._place, senses, reward = step_and_sense(self.world, self._present(), np.int32(action))
        over = int(self._place.moves) >= self.world.moves
        return np.array(senses), float(reward), False, over, {}

    def render(self) -> Any:
        """The world as a text map or as pixels, by `render_mode`."""
        if self.render_mode is None:
            return None
        return (str if self.render_mode == "ansi" else _picture)(self._present())


gymnasium.register("vessel/World-v0", entry_point=f"{__name__}:WorldEnv")
