"""Run the simulators side by side on one workload, and keep each one's fastest setting."""

import statistics
import sys
from dataclasses import dataclass, field
from pathlib import Path

from measure import Measurement, NoResult, measure
from simulators import LABELS, Launcher

STATISTICS = {"median": statistics.median, "best": min}

# A setting this many times slower than the simulator's fastest is not worth repeating.
HOPELESS = 2.0


@dataclass(frozen=True)
class Workload:
    name: str
    path: Path
    duration_ms: float


@dataclass(frozen=True)
class Score:
    setting: str
    seconds_per_second: float
    rate_hz: float
    first_result_s: float
    peak_mb: float


@dataclass
class Entry:
    """Everything measured for one simulator on one workload, by setting."""

    runs: dict[str, list[Measurement]] = field(default_factory=dict)
    missing: dict[str, NoResult] = field(default_factory=dict)

    def score(self, statistic: str) -> Score | None:
        reduce = STATISTICS[statistic]
        scores = [
            Score(
                setting,
                reduce([run.seconds_per_second for run in runs]),
                statistics.mean(run.rate_hz for run in runs),
                reduce([run.first_result_s for run in runs]),
                max(run.peak_mb for run in runs),
            )
            for setting, runs in self.runs.items()
        ]
        return min(scores, key=lambda score: score.seconds_per_second, default=None)

    def worth_running(self, setting: str) -> bool:
        if setting in self.missing or any(not why.failed for why in self.missing.values()):
            return False
        best = {name: min(r.seconds_per_second for r in runs) for name, runs in self.runs.items()}
        return setting not in best or best[setting] <= HOPELESS * min(best.values())


def run_contest(
    workload: Workload, simulators: list[str], launcher: Launcher, repeats: int, rebuild: bool
) -> dict[str, Entry]:
    """Take turns within each repeat, so that a change in the machine's load touches all alike."""
    entries = {simulator: Entry() for simulator in simulators}
    for repeat in range(repeats):
        for simulator, entry in entries.items():
            commands = launcher.commands(simulator, workload.path, workload.duration_ms)
            flags = ["--rebuild"] if rebuild and simulator == "brian2" and repeat == 0 else []
            for setting, command in commands.items():
                if not entry.worth_running(setting):
                    continue
                result = measure([*command, *flags], workload.duration_ms)
                if isinstance(result, NoResult):
                    entry.missing[setting], outcome = result, result.reason
                else:
                    entry.runs.setdefault(setting, []).append(result)
                    outcome = f"{result.seconds_per_second:.3g} s/s"
                place = f"{workload.name} {repeat + 1}/{repeats}"
                print(f"{place}: {LABELS[simulator]} ({setting}): {outcome}", file=sys.stderr)
    return entries
