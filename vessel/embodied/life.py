"""The record of a creature's episodes, with the trained creature."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float32, Int32, Int64, Shaped

from vessel.embodied.creature import Creature
from vessel.errors import InputError
from vessel.network.state import State
from vessel.validation.arguments import whole_number

_FIRST_HELD_OUT = 2**31


def episode_numbers(episodes: int, held_out: bool) -> range:
    """Numbers for `Task.reset`. Those for training and those held out never overlap."""
    first = _FIRST_HELD_OUT if held_out else 0
    return range(first, first + whole_number(episodes, "episodes", 1, _FIRST_HELD_OUT - 1))


def require_actions(actions: Int32[np.ndarray, "..."], n_actions: int) -> None:
    """Refuse a number that is no action, which JAX would clamp in silence."""
    wrong = np.extract((actions < 0) | (actions >= n_actions), actions)
    if wrong.size:
        raise InputError(
            f"the decoder chose action {wrong[0]}, but there are only {n_actions}; "
            "make it return a number from 0 to one less than that"
        )


@dataclass(frozen=True, eq=False)
class Life:
    """Every move of some episodes, and the creature after them.

    An episode that ended early is padded with the action -1 and the reward 0.
    """

    actions: Shaped[np.ndarray, "episodes moves *levels"]
    """The number of each action, or its levels."""
    rewards: Float32[np.ndarray, "episodes moves"]
    """What the world gave."""
    creature: Creature
    """With what it has learned."""
    state: State
    """Its brain's final state."""
    lengths: Int64[np.ndarray, " episodes"] = None  # type: ignore[assignment]
    """The number of moves of each episode."""
    terminated: Bool[np.ndarray, " episodes"] = None  # type: ignore[assignment]
    """Whether the task ended each episode. The others ran out of moves."""

    def __post_init__(self) -> None:
        episodes, moves = np.shape(self.rewards)
        if self.lengths is None:
            object.__setattr__(self, "lengths", np.full(episodes, moves))
        if self.terminated is None:
            object.__setattr__(self, "terminated", np.zeros(episodes, bool))

    @property
    def scores(self) -> Shaped[np.ndarray, " episodes"]:
        """The sum of each episode's rewards. They are integers if all the rewards are whole."""
        totals = self.rewards.sum(axis=1, dtype=np.float64)
        are_whole = (self.rewards % 1 == 0).all() and abs(totals).max() < 2**53
        return totals.astype(np.int64) if are_whole else totals

    def __repr__(self) -> str:
        first, last = self.scores[[0, -1]]
        return f"Life({len(self.rewards):,} episodes, scoring {first:g} first and {last:g} last)"


class GivenRewards(NamedTuple):
    """What a control gives the reward path in place of the task's own, move by move.

    A reward of NaN and an ending of -1 stand for the task's own.
    """

    rewards: Float32[Any, "*moves"]
    endings: Int32[Any, "*moves"]


def padded_life(
    episodes: Sequence[Sequence[tuple[Any, float]]],
    terminated: Sequence[bool],
    moves: int,
    creature: Creature,
    state: State,
) -> Life:
    """The life with these pairs of an action and a reward in each episode."""
    levels = np.shape(episodes[0][0][0])
    actions = np.full((len(episodes), moves, *levels), -1, np.float32 if levels else np.int32)
    rewards = np.zeros((len(episodes), moves), np.float32)
    for at, episode in enumerate(episodes):
        actions[at, : len(episode)], rewards[at, : len(episode)] = zip(*episode, strict=True)
    lengths = np.array([len(episode) for episode in episodes])
    return Life(actions, rewards, creature, state, lengths, np.array(terminated, bool))
