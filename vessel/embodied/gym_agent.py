"""A creature in any Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from jaxtyping import Float32, Float64

from vessel.embodied.agent import Agent
from vessel.embodied.creature import Creature
from vessel.errors import InputError
from vessel.validation.arguments import MAX_WORD, whole_number


def _width(space: spaces.Space, name: str) -> int:
    try:
        return spaces.flatdim(space)
    except (ValueError, NotImplementedError):
        raise InputError(f"the {name} space {space} has no fixed number of values") from None


def _action(space: spaces.Space, levels: Float32[np.ndarray, " actions"]) -> Any:
    """The action that levels from 0 to 1, laid out as `spaces.flatten` would, stand for."""

    def parts(widths: Any) -> list[np.ndarray]:
        return np.split(levels, np.cumsum(widths)[:-1])

    match space:
        case spaces.Box():
            if not space.is_bounded():
                raise InputError(f"the action space {space} needs bounds to scale levels to")
            share = levels.reshape(space.shape).astype(np.float64)
            values = space.low * (1 - share) + space.high * share
            values = values if space.dtype.kind == "f" else np.rint(values)  # type: ignore[union-attr]
            return np.asarray(np.clip(values, space.low, space.high), space.dtype)
        case spaces.Discrete():
            return int(space.start + levels.argmax())
        case spaces.MultiBinary():
            return (levels > 0.5).astype(space.dtype).reshape(space.shape)
        case spaces.MultiDiscrete():
            chosen = np.reshape([part.argmax() for part in parts(space.nvec)], space.shape)
            return (space.start + chosen).astype(space.dtype)
        case spaces.Tuple() | spaces.Dict():
            inner = list(space.values() if isinstance(space, spaces.Dict) else space)
            actions = map(_action, inner, parts([spaces.flatdim(each) for each in inner]))
            if isinstance(space, spaces.Dict):
                return dict(zip(space.keys(), actions, strict=True))
            return tuple(actions)
    raise InputError(f"a brain cannot act in the space {space}")


class GymAgent:
    """Drives a Gymnasium environment with a creature. `options` are `Agent`'s.

    The senses are the observation as `gymnasium.spaces.flatten` gives it. A `Discrete` action may
    come from a `VoteDecoder`; any other needs a level for each value, as from a `BalanceDecoder`.
    """

    def __init__(
        self, creature: Creature, env: gymnasium.Env, *, seed: int = 0, **options: Any
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"env must be one Gymnasium environment, not {type(env).__name__}")
        sizes = _width(env.observation_space, "observation"), _width(env.action_space, "action")
        _action(env.action_space, np.zeros(sizes[1], np.float32))
        self.env, self.agent = env, Agent(creature, *sizes, seed=seed, **options)
        self._seed: int | None = int(seed)

    def act(self, observation: Any) -> Any:
        """The environment's action for one of its observations."""
        senses = np.asarray(spaces.flatten(self.env.observation_space, observation), np.float64)
        action, space = self.agent.act(senses), self.env.action_space
        if not isinstance(action, int):
            return _action(space, action)
        if not isinstance(space, spaces.Discrete):
            raise InputError(
                f"the decoder doesn't fit: it makes one choice, but the action space {space} needs "
                "a level for each value, as from a BalanceDecoder"
            )
        return int(space.start) + action

    def live(self, episodes: int) -> Float64[np.ndarray, " episodes"]:
        """Play some episodes to their ends, and return the total reward of each."""
        returns = np.zeros(whole_number(episodes, "episodes", most=MAX_WORD))
        for episode in range(episodes):
            (observation, _), self._seed, over = self.env.reset(seed=self._seed), None, False
            while not over:
                observation, reward, terminated, truncated, _ = self.env.step(self.act(observation))
                self.agent.reward(float(reward))
                returns[episode] += float(reward)
                over = terminated or truncated
        return returns
