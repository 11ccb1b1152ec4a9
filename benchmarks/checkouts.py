"""Time the host engine on experiments, here and in another checkout. Exits with 1 if bits differ.

    python benchmarks/checkouts.py OTHER_CHECKOUT EXPERIMENT ... [--ms 1000] [--threads 1]

An experiment is a shipped name or a path. Each checkout builds it once, in a process of its own.
The two then take turns to simulate it from the start. Times are medians, in seconds per simulated
second, without building, laying out or compiling. On a busy machine, use one thread and CPU time.
"""

import argparse
import contextlib
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]


def serve(name, ms, threads):
    """Simulate once for each line of input, and print the times and the hash."""
    import vessel

    experiment = vessel.load_experiment(name)
    for _ in sys.stdin:
        with experiment.simulation(engine="host", threads=threads) as simulation:
            wall, cpu = time.perf_counter(), time.process_time()
            simulation.run(ms)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            found = {"wall": 1000 * wall / ms, "cpu": 1000 * cpu / ms}
            print(json.dumps(found | {"hash": simulation.output_sha256}), flush=True)


def compare(name, options):
    """The runs of the other checkout, and those of this one."""
    command = [sys.executable, __file__, "--serve", json.dumps([name, options.ms, options.threads])]
    with contextlib.ExitStack() as stack:
        workers = [
            stack.enter_context(
                subprocess.Popen(
                    command,
                    env=os.environ | {"PYTHONPATH": str(checkout)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                )
            )
            for checkout in (options.other.resolve(), HERE)
        ]
        runs = [], []
        for _ in range(options.repeats):
            for worker, own in zip(workers, runs, strict=True):
                print(file=worker.stdin, flush=True)
                own.append(json.loads(worker.stdout.readline() or sys.exit(f"{name} failed")))
    return runs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the folder of another checkout")
    parser.add_argument("experiments", nargs="+", metavar="EXPERIMENT")
    parser.add_argument("--ms", type=float, default=1000.0, help="simulated time of a run")
    parser.add_argument("--threads", type=int, help="default: the engine's choice")
    parser.add_argument("--repeats", type=int, default=3)
    options, differs = parser.parse_args(), False
    if not (options.other / "vessel").is_dir():
        parser.error(f"{options.other} has no folder vessel; name the root of a checkout")
    for name in options.experiments:
        runs = compare(name, options)
        same = len({run["hash"] for own in runs for run in own}) == 1
        differs |= not same
        print(f"{name}: {'same hash' if same else 'HASHES DIFFER'}")
        for clock in ("wall", "cpu"):
            other, here = (statistics.median(run[clock] for run in own) for own in runs)
            print(f"  {clock:4} other {other:.4f}  here {here:.4f}  speed-up {other / here:.2f}")
    return int(differs)


if __name__ == "__main__":
    sys.exit(serve(*json.loads(sys.argv[2])) if sys.argv[1:2] == ["--serve"] else main())
