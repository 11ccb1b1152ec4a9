"""What a creature did and what it became."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float32, Int32, Int64

from vessel.embodied.creature import Creature
from vessel.errors import InputError
from vessel.network.state import State
from vessel.validation.arguments import whole_number

_FIRST_HELD_OUT = 2**31


def episode_numbers(episodes: int, held_out: bool) -> range:
    """Numbers for `World.reset`. Those for training and those held out never meet."""
    first = _FIRST_HELD_OUT if held_out else 0
    return range(first, first + whole_number(episodes, "episodes", 1, _FIRST_HELD_OUT - 1))


def require_actions(actions: Int32[np.ndarray, "..."], n_actions: int) -> None:
    """Refuse a number that is no action, which JAX would clamp in silence."""
    wrong = np.extract((actions < 0) | (actions >= n_actions), actions)
    if wrong.size:
        raise InputError(f"the decoder chose action {wrong[0]}, but there are only {n_actions}")


@dataclass(frozen=True, eq=False)
class Life:
    """Every move of some episodes, and the creature after them."""

    actions: Int32[np.ndarray, "episodes moves"]
    rewards: Float32[np.ndarray, "episodes moves"]
    """What the world gave."""
    creature: Creature
    """With the weights that it has learned."""
    state: State
    """Its brain's final state."""

    @property
    def scores(self) -> Int64[np.ndarray, " episodes"]:
        """Food eaten minus dangers met, in each episode."""
        return self.rewards.astype(np.int64).sum(axis=1)

    def __repr__(self) -> str:
        scores = self.scores
        return f"Life({len(scores):,} episodes, scoring {scores[0]} first and {scores[-1]} last)"
