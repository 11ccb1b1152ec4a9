"""Run one simulator in a process of its own and measure it."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

MAX_RSS_BYTES = 1 if sys.platform == "darwin" else 1024


@dataclass(frozen=True)
class Measurement:
    seconds_per_second: float
    rate_hz: float
    first_result_s: float
    peak_mb: float
    printed: dict[str, float | str]


@dataclass(frozen=True)
class NoResult:
    reason: str
    failed: bool


def measure(command: list[str], duration_ms: float) -> Measurement | NoResult:
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=stdout, stderr=stderr)
        # Unlike `getrusage`, `wait4` covers this one process and the children it waited for.
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        stdout.seek(0)
        stderr.seek(0)
        output, errors = stdout.read(), stderr.read().strip()

    if process.returncode:
        print(errors, file=sys.stderr)
        last_line = errors.rpartition("\n")[2]
        return NoResult(f"exit status {process.returncode}: {last_line}", failed=True)
    try:
        # A peer may print a banner first.
        printed = json.loads(("\n" + output)[("\n" + output).rindex("\n{") :])
    except ValueError:
        return NoResult("it printed no JSON object", failed=True)
    if "unsupported" in printed:
        return NoResult(printed["unsupported"], failed=False)

    seconds = duration_ms / 1000
    return Measurement(
        seconds_per_second=printed["simulate_s"] / seconds,
        rate_hz=printed["n_spikes"] / printed["n_neurons"] / seconds,
        # Reusing a Brian2 project shortens the benchmark, but a user would wait for its build.
        first_result_s=elapsed + printed.get("reused_build_s", 0),
        peak_mb=max(usage.ru_maxrss, printed.get("reused_max_rss", 0)) * MAX_RSS_BYTES / 1e6,
        printed=printed,
    )
