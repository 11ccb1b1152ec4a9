"""The results as a Markdown table and as JSON."""

import json
import os
import platform
import statistics
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from contest import Entry, Score, Workload
from simulators import ENGINES, LABELS, PEER_SIMULATORS

# Each simulator draws its own wiring, which moves the rate of a small network by about 10%.
RATE_TOLERANCE = 0.15


@dataclass(frozen=True)
class Report:
    simulators: list[str]
    statistic: str
    repeats: int
    entries: dict[Workload, dict[str, Entry]]

    def scores(self, workload: Workload) -> dict[str, Score]:
        found = {name: e.score(self.statistic) for name, e in self.entries[workload].items()}
        return {name: score for name, score in found.items() if score}

    def speedups(self, workload: Workload, engine: str) -> dict[str, float]:
        scores = self.scores(workload)
        return {
            peer: scores[peer].seconds_per_second / scores[engine].seconds_per_second
            for peer in PEER_SIMULATORS
            if engine in ENGINES and engine in scores and peer in scores
        }

    def hashes_differ(self, workload: Workload) -> bool:
        entries = (entry for name, entry in self.entries[workload].items() if name in ENGINES)
        runs = (run for entry in entries for runs in entry.runs.values() for run in runs)
        return len({run.printed["output_sha256"] for run in runs}) > 1

    @property
    def failed(self) -> bool:
        entries = (entry for contest in self.entries.values() for entry in contest.values())
        crashed = any(why.failed for entry in entries for why in entry.missing.values())
        return crashed or any(map(self.hashes_differ, self.entries))


def to_markdown(report: Report) -> str:
    has_engine = any(engine in report.simulators for engine in ENGINES)
    peers = [peer for peer in PEER_SIMULATORS if has_engine and peer in report.simulators]
    header = ["Workload", "Simulator", "Setting", "s per s", "Rate, Hz", "First result, s"]
    rows = [[*header, "Peak, MB", *(f"vs {LABELS[peer]}" for peer in peers)]]
    for workload in report.entries:
        for simulator, score in report.scores(workload).items():
            speedups = report.speedups(workload, simulator)
            rows.append(
                [
                    f"{workload.name}, {workload.duration_ms:g} ms",
                    LABELS[simulator],
                    score.setting,
                    f"{score.seconds_per_second:.3g}",
                    f"{score.rate_hz:.1f}",
                    f"{score.first_result_s:.1f}",
                    f"{score.peak_mb:.0f}",
                    *(f"{speedups[peer]:.2f}x" if peer in speedups else "" for peer in peers),
                ]
            )
    legend = [
        f"Times are the {report.statistic} of {report.repeats}, in turns, at each simulator's"
        f" fastest setting, on {_machine()}.",
        "s per s: wall seconds per simulated second with all spikes recorded, without building or"
        " compiling.",
        "First result: the whole process, with Brian2's C++ build, and with Vessel's kernel cache"
        " as it was found.",
        "Peak: the largest resident set of the process or any child.",
        *(["vs: how many times as fast as the peer."] if peers else []),
    ]
    notes = [f"- {note}" for note in (*legend, *_means(report, peers), *_warnings(report))]
    return "\n".join([*_table(rows, text_columns=3), "", *notes, ""])


def to_json(report: Report) -> str:
    workloads = [
        {
            "name": workload.name,
            "duration_ms": workload.duration_ms,
            "scores": {name: asdict(score) for name, score in report.scores(workload).items()},
            "speedups": {engine: report.speedups(workload, engine) for engine in ENGINES},
            "measurements": {name: asdict(entry) for name, entry in entries.items()},
        }
        for workload, entries in report.entries.items()
    ]
    method = {"machine": _machine(), "statistic": report.statistic, "repeats": report.repeats}
    return json.dumps({**method, "workloads": workloads}, indent=2) + "\n"


def _table(rows: list[list[str]], text_columns: int) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * (w - 1) + ("-" if i < text_columns else ":") for i, w in enumerate(widths)]
    formats = [f"{{:{'<' if i < text_columns else '>'}{w}}}" for i, w in enumerate(widths)]
    return [f"| {' | '.join(formats)} |".format(*row) for row in (rows[0], rule, *rows[1:])]


def _means(report: Report, peers: list[str]) -> Iterator[str]:
    for engine in ENGINES:
        speedups = [report.speedups(workload, engine) for workload in report.entries]
        for peer in peers:
            ratios = [by_peer[peer] for by_peer in speedups if peer in by_peer]
            if len(ratios) > 1:
                yield (
                    f"{LABELS[engine]} vs {LABELS[peer]}: {statistics.geometric_mean(ratios):.2f}x"
                    f" in the geometric mean of {len(ratios)} workloads."
                )


def _warnings(report: Report) -> Iterator[str]:
    for workload, entries in report.entries.items():
        for simulator, entry in entries.items():
            for setting, why in entry.missing.items():
                verdict = f"({setting}) failed on" if why.failed else "is left out of"
                yield f"{LABELS[simulator]} {verdict} {workload.name}: {why.reason}."
        if report.hashes_differ(workload):
            yield f"Vessel's runs of {workload.name} differ in `output_sha256`."
        scores = report.scores(workload)
        if reference := next((peer for peer in PEER_SIMULATORS if peer in scores), None):
            expected = scores[reference].rate_hz
            for simulator, score in scores.items():
                if abs(score.rate_hz - expected) > RATE_TOLERANCE * expected:
                    yield (
                        f"{LABELS[simulator]}'s rate on {workload.name} is more than"
                        f" {RATE_TOLERANCE:.0%} from {LABELS[reference]}'s, so their work differs."
                    )


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{os.cpu_count()} cores of {next(names, platform.machine())}"
