"""Learning curves, beside the test scores of each condition."""

import os
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float64
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vessel.drawing.axes import as_text, saved, tidy

_COLOURS = {
    "learning": "#0072b2",
    "frozen": "#cc79a7",
    "shuffled_reward": "#d55e00",
    "random": "#8a8a8a",
    "scripted": "#009e73",
}


def draw_learning_curve(
    curves: Mapping[str, Float64[np.ndarray, "3 episodes"]],
    scores: Mapping[str, Float64[np.ndarray, " seeds"]],
    means: Mapping[str, Float64[np.ndarray, "3"]],
    swap_at: int | None,
    score_name: str,
    path: str | os.PathLike[str] | None,
) -> Figure:
    """Draw each condition. `curves` and `means` hold a mean, and its lower and upper bound."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    for name, (mean, low, high) in curves.items():
        episodes, colour = np.arange(len(mean)) + 1, _COLOURS[name]
        left.fill_between(episodes, low, high, color=colour, alpha=0.18, linewidth=0)
        left.plot(episodes, mean, ".-", color=colour, markersize=3, label=name.replace("_", " "))
    if swap_at is not None:
        left.axvline(swap_at + 0.5, color="black", linestyle=":", label="swap")
    left.xaxis.set_major_locator(MaxNLocator(integer=True))
    left.set(title="In training", xlabel="episode", ylabel=as_text(score_name))

    count = len(scores["learning"])
    spread = np.linspace(-0.25, 0.25, count + 2)[1:-1]
    for at, (name, (mean, _, high)) in enumerate(means.items()):
        right.plot(at + spread, scores[name], ".", color=_COLOURS[name], alpha=0.6)
        right.errorbar(at, mean, high - mean if count > 1 else None, fmt="k_", markersize=16)
    names = [name.replace("_", "\n") for name in means]
    right.set_xticks(range(len(names)), names, fontsize="small")
    right.set(title="In new episodes, learning off", xlim=(-0.6, len(names) - 0.4))

    for axes in (left, right):
        tidy(axes).grid(axis="y", alpha=0.25)
    title = f"Means of {count} seeds, with 95% confidence intervals" if count > 1 else None
    figure.legend(loc="outside lower center", ncols=5, frameon=False, title=title)
    return saved(left, path)
