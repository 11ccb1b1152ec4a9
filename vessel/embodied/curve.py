"""The picture of a study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from vessel.embodied.findings import Findings, estimate

_COLOURS = {
    "learning": "#0072b2",
    "frozen": "#cc79a7",
    "shuffled_reward": "#d55e00",
    "random": "#8a8a8a",
    "scripted": "#009e73",
}


def _curves(axes: Axes, findings: Findings) -> None:
    for name, scores in findings.curves.items():
        episodes, colour = np.arange(scores.shape[1]) + 1, _COLOURS[name]
        mean, low, high, _ = np.array([estimate(each) for each in scores.T], float).T
        axes.fill_between(episodes, low, high, color=colour, alpha=0.18, linewidth=0)
        axes.plot(episodes, mean, ".-", color=colour, markersize=3, label=name.replace("_", " "))
    if findings.swap_at is not None:
        axes.axvline(findings.swap_at + 0.5, color="black", linestyle=":", label="swap")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(title="In training", xlabel="episode", ylabel="food eaten minus dangers met")


def _scores(axes: Axes, findings: Findings) -> None:
    for at, (name, scores) in enumerate(findings.scores.items()):
        spread = np.linspace(-0.25, 0.25, len(scores) + 2)[1:-1]
        axes.plot(at + spread, scores, ".", color=_COLOURS[name], alpha=0.6)
        mean, _, high, _ = findings.score(name)
        axes.errorbar(at, mean, None if high is None else high - mean, fmt="k_", markersize=16)
    names = [name.replace("_", "\n") for name in findings.scores]
    axes.set_xticks(range(len(names)), names, fontsize="small")
    axes.set(title="On new maps, learning off", xlim=(-0.6, len(names) - 0.4))


def draw(findings: Findings, path: Any) -> Figure:
    """The curves of training beside each seed's final score."""
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
    _curves(left, findings)
    _scores(right, findings)
    for axes in (left, right):
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.25)
    count = len(findings.seeds)
    title = f"Means of {count} seeds, with 95% confidence intervals" if count > 1 else None
    figure.legend(loc="outside lower center", ncols=5, frameon=False, title=title)
    if path is not None:
        figure.savefig(path, dpi=110)
    return figure
