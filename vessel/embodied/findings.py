"""The scores of a study, with their confidence intervals and p-values."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float64

from vessel.embodied.life import Life
from vessel.errors import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Estimate(NamedTuple):
    """A mean over seeds with its statistics, from Student's t distribution.

    Attributes:
        mean: The mean.
        low: The lower end of its 95% confidence interval, or None for a single seed.
        high: The upper end, or None.
        p: The two-sided p-value against a mean of zero, or None.
    """

    mean: float
    low: float | None = None
    high: float | None = None
    p: float | None = None


def estimate(values: Float64[np.ndarray, " seeds"]) -> Estimate:
    """The estimate of the mean of independent values."""
    from scipy.special import stdtr, stdtrit

    mean, freedom = float(np.mean(values)), len(values) - 1
    if not freedom:
        return Estimate(mean)
    error = float(np.std(values, ddof=1)) / len(values) ** 0.5
    half = float(stdtrit(freedom, 0.975)) * error
    p = 2 * float(stdtr(freedom, -abs(mean) / error)) if error else float(mean == 0)
    return Estimate(mean, mean - half, mean + half, p)


def _in_blocks(
    scores: Float64[np.ndarray, "seeds episodes"], swap_at: int | None
) -> Float64[np.ndarray, "seeds episodes"]:
    """Each score as the mean of its block, if the scores are 0 or 1. No block spans the swap."""
    if not np.isin(scores, (0, 1)).all():
        return scores
    episodes, size = np.arange(scores.shape[1]), max(scores.shape[1] // 40, 5)
    is_first = (episodes - (swap_at or 0)) % size == 0
    blocks = np.split(scores, np.flatnonzero(is_first[1:]) + 1, axis=1)
    return np.hstack([each.mean(axis=1, keepdims=True).repeat(len(each.T), 1) for each in blocks])


@dataclass(frozen=True, eq=False)
class Findings:
    """What `study` found. The conditions are `learning`, and with controls `frozen`,
    `shuffled_reward`, `random` and, if the task has a baseline, `scripted`."""

    seeds: list[int]
    """The seed of each entry of the scores."""
    scores: dict[str, Float64[np.ndarray, " seeds"]]
    """By condition, the mean score of a held-out episode with learning off."""
    curves: dict[str, Float64[np.ndarray, "seeds episodes"]]
    """The score of each episode of training. A frozen brain has no training."""
    lives: list[Life]
    """Each seed's training in the condition `learning`."""
    swap_at: int | None
    """The episode of training from which the rewards were reversed, if any."""
    score_name: str = "total reward"
    """What a score counts."""

    def _of(self, condition: str) -> Float64[np.ndarray, " seeds"]:
        if condition not in self.scores:
            raise unknown("condition", condition, self.scores)
        return self.scores[condition]

    def score(self, condition: str = "learning") -> Estimate:
        """A condition's mean score.

        Args:
            condition: A key of `scores`. Default: "learning".
        """
        return estimate(self._of(condition))

    def lead(self, over: str) -> Estimate:
        """By how much learning beats a control, seed for seed: the paired t-test.

        Args:
            over: The control, such as "frozen".
        """
        return estimate(self._of("learning") - self._of(over))

    def gap_closed(self, condition: str = "learning") -> float | None:
        """The share of the way from the frozen to the scripted mean that a condition has come.

        It is None unless the scripted policy beats the frozen brain and no condition beats it: a
        policy that was made for another world is no measure of what can be reached.

        Args:
            condition: A key of `scores`. Default: "learning".
        """
        frozen, reached = self._of("frozen").mean(), self._of(condition).mean()
        best = max(scores.mean() for scores in self.scores.values())
        if "scripted" not in self.scores or not frozen < best == self.scores["scripted"].mean():
            return None
        return float((reached - frozen) / (best - frozen))

    def plot(self, path: Any = None) -> "Figure":
        """Draw the learning curves and the scores. Scores of 0 or 1 are averaged in blocks.

        Args:
            path: A file in which to save the figure. Default: none.
        """
        from vessel.drawing.learning_curve import draw_learning_curve

        curves = {
            name: np.array(
                [estimate(each)[:3] for each in _in_blocks(scores, self.swap_at).T], float
            ).T
            for name, scores in self.curves.items()
        }
        means = {name: np.array(self.score(name)[:3], float) for name in self.scores}
        return draw_learning_curve(curves, self.scores, means, self.swap_at, self.score_name, path)

    def __repr__(self) -> str:
        means = ", ".join(f"{name} {scores.mean():.3g}" for name, scores in self.scores.items())
        return f"Findings({means})"
