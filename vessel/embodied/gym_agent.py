"""A creature in any Gymnasium environment."""

from typing import Any, Self

import gymnasium
import numpy as np
from jaxtyping import Float64

from vessel.arrays.plain import require_plain
from vessel.embodied.agent import Agent, frozen_unless
from vessel.embodied.creature import Creature
from vessel.embodied.gym_spaces import action_in, flat_size, senses_from
from vessel.errors import InputError
from vessel.validation.arguments import MAX_WORD, whole_number


class GymAgent:
    """A creature as an agent in a Gymnasium environment.

    The senses are the observation as `gymnasium.spaces.flatten` gives it. A `Discrete` action may
    come from a `VoteDecoder`. Any other needs a level for each value, as from a `BalanceDecoder`.

    Args:
        creature: The creature.
        env: The environment.
        seed: The seed of the brain's noise and of the environment's first reset. Default: 0.
        **options: Passed to `Simulation`, such as `engine` and `threads`.

    Attributes:
        agent: The `Agent`, with the brain's `simulation` and its `reward` method.
    """

    def __init__(
        self, creature: Creature, env: gymnasium.Env, *, seed: int = 0, **options: Any
    ) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(f"env must be one Gymnasium environment, not {type(env).__name__}")
        n_senses = flat_size(env.observation_space, "observation")
        n_actions = flat_size(env.action_space, "action")
        action_in(env.action_space, np.zeros(n_actions, np.float32))
        self.env, self.agent = env, Agent(creature, n_senses, n_actions, seed=seed, **options)
        self._seed: int | None = int(seed)

    def __repr__(self) -> str:
        return f"GymAgent in {type(self.env.unwrapped).__name__}: {self.agent!r}"

    def act(self, observation: Any) -> Any:
        """Run the brain for one move, and return an action in the environment's action space.

        Args:
            observation: An observation of the environment.
        """
        action = self.agent.act(senses_from(self.env.observation_space, observation))
        return action_in(self.env.action_space, action)

    def _episode(self, seed: int | None) -> float:
        # Unlike a study's loop, this seeds only the first reset, and calls a subclass's `act`.
        (observation, _), total, is_over = self.env.reset(seed=seed), 0.0, False
        while not is_over:
            observation, reward, terminated, truncated, _ = self.env.step(self.act(observation))
            require_plain(reward, "the reward")
            total, is_over = total + float(reward), terminated or truncated
            self.agent.reward(float(reward), terminated=terminated, truncated=truncated)
        return total

    def live(self, episodes: int, *, learning: bool = True) -> Float64[np.ndarray, " episodes"]:
        """Play some episodes, and return the total reward of each.

        Args:
            episodes: The number of episodes.
            learning: Whether plastic weights may change. Default: True.
        """
        returns = np.zeros(whole_number(episodes, "episodes", most=MAX_WORD))
        with frozen_unless(learning, self.agent.simulation):
            for episode in range(episodes):
                seed, self._seed = self._seed, None
                returns[episode] = self._episode(seed)
        return returns

    def close(self) -> None:
        """Close the agent's simulation. The environment stays open."""
        self.agent.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
