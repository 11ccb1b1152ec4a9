"""What more trials of a sweep cost, and the time and memory of a lesion screen.

    python benchmarks/sweep.py EXPERIMENT [--release CHECKOUT] [--lesions 100] [--dask 2]

With `--release`, that checkout's `vessel run` is timed in turn with the sweeps.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT, MORE_TRIALS = Path(__file__).resolve().parents[1], 30


def command(checkout, *arguments):
    """A command's JSON, with its wall time, CPU time and peak memory."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as output:
        line = [sys.executable, "-m", "vessel", *map(str, arguments), "--out", "out", "--json"]
        environment, started = os.environ | {"PYTHONPATH": str(checkout)}, time.perf_counter()
        process = subprocess.Popen(line, cwd=folder, env=environment, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        wall = time.perf_counter() - started
        if status:
            sys.exit(f"{' '.join(line)} failed")
        output.seek(0)
        cpu, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
        return json.load(output) | {"wall_s": wall, "cpu_s": cpu, "peak_gb": peak}


def more_trials(experiment, release, repeats):
    added, cpu, simulated = [], [], []
    for _ in range(repeats):
        one, more = (command(ROOT, "sweep", experiment, "--seeds", n) for n in (1, 1 + MORE_TRIALS))
        assert one["trials"][0] == more["trials"][0]
        added.append(more["run_s"] - one["run_s"])
        cpu.append(more["cpu_s"] - one["cpu_s"])
        if release:
            simulated.append(command(release, "run", experiment)["simulate_s"])
    added, cpu = statistics.median(added), statistics.median(cpu)
    print(f"{MORE_TRIALS} more trials add {added:.2f} s, and {cpu:.2f} s of CPU time")
    if release:
        each = statistics.median(simulated)
        print(f"the release simulates one in {each:.3f} s, and {added / each:.1f} in that time")


def screen(experiment, lesions, seeds):
    """Silence each of the most active neurons in turn."""
    import numpy as np

    import vessel

    loaded = vessel.load_experiment(experiment)
    name, spikes = next(iter(loaded.simulation().run(loaded.duration).spikes.items()))
    active = spikes.population_ids.values[np.argsort(-spikes.counts(), kind="stable")[:lesions]]
    option = f"{name}={','.join(map(str, active))}"
    done = command(ROOT, "sweep", experiment, "--seeds", seeds, "--silence-each", option)
    print(
        f"{lesions} lesions and a control, {len(done['trials'])} trials: {done['wall_s']:.1f} s",
        f"with loading, {done['cpu_s']:.1f} s of CPU time, {done['peak_gb']:.2f} GB",
    )


def on_dask(experiment, workers):
    """How a local cluster divides the trials, and how often it moves the network."""
    from distributed import Client

    import vessel

    loaded = vessel.load_experiment(experiment)
    sweep = vessel.Sweep(loaded, seeds=MORE_TRIALS, measure=lambda result: {"pid": os.getpid()})
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=workers, threads_per_worker=1, **local) as client:
        started = time.perf_counter()
        table = sweep.run(executor=client.get_executor())
        seconds = time.perf_counter() - started
        moved = client.run(lambda dask_worker: dask_worker.state.transfer_incoming_count_total)
    shares = table["pid"].value_counts().field("counts").to_pylist()
    print(f"Dask: {seconds:.1f} s, trials for each worker {shares},", end=" ")
    print(f"{sum(moved.values())} transfers between workers")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", type=Path)
    parser.add_argument("--release", type=Path, help="a checkout to compare with")
    parser.add_argument("--repeats", type=int, default=3, help="0 leaves out the added trials")
    parser.add_argument("--lesions", type=int, default=100, help="0 leaves out the screen")
    parser.add_argument("--seeds", type=int, default=10, help="trials for each lesion")
    parser.add_argument("--dask", type=int, default=0, help="workers of a local cluster")
    options = parser.parse_args()
    experiment = options.experiment.resolve()
    if options.repeats:
        more_trials(experiment, options.release and options.release.resolve(), options.repeats)
    if options.lesions:
        screen(experiment, options.lesions, options.seeds)
    if options.dask:
        on_dask(experiment, options.dask)


if __name__ == "__main__":
    main()
