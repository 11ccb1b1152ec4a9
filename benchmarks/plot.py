"""The results as bars: one panel per measure, one cluster per workload."""

from pathlib import Path

from report import Report
from simulators import LABELS

MEASURES = {
    "seconds_per_second": "Wall seconds per simulated second",
    "first_result_s": "Time to first result, s",
    "peak_mb": "Peak memory, MB",
}
COLOURS = {
    "host": "#0072b2",
    "device": "#56b4e9",
    "brian2": "#e69f00",
    "nest": "#999999",
    "brainevent": "#cc79a7",
}


def write_plot(report: Report, path: Path) -> None:
    # A child's peak memory starts from its parent's, so the parent stays small until the end.
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    slots = len(report.simulators) + 1
    figure = Figure(figsize=(12, 1.5 + 0.2 * slots * len(report.entries)), layout="constrained")
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for panel, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        values = []
        for row, workload in enumerate(report.entries):
            for simulator, score in report.scores(workload).items():
                values.append(value := getattr(score, measure))
                position = row * slots + report.simulators.index(simulator)
                bars = panel.barh(position, value, color=COLOURS[simulator])
                label = f"{value:.0f}" if value >= 100 else f"{value:.3g}"
                panel.bar_label(bars, [label], padding=2, fontsize=8)
        limits = min(values, default=1) / 4, max(values, default=1) * 4
        panel.set(xscale="log", xlabel=title, xlim=limits)
        panel.spines[["top", "right"]].set_visible(False)
    centres = [row * slots + slots / 2 - 1 for row in range(len(report.entries))]
    panels[0].set_yticks(centres, [workload.name for workload in report.entries])
    panels[0].invert_yaxis()
    keys = [Patch(color=COLOURS[name], label=LABELS[name]) for name in report.simulators]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    figure.savefig(path, dpi=150, format="png")
