"""50,000 neurons recorded at 1 kHz in the tiered store: its size, error, memory and speed.

A run a tenth as long shows whether memory is flat. Each run has a process of its own.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from measure import MAX_RSS_BYTES

import vessel

# The true voltages of all neurons are put aside at these intervals, to measure the error.
KEPT_EVERY = 499


def record(folder: Path, seconds: float) -> str:
    simulation = vessel.load_experiment("realtime_50k").simulation()
    simulation.run(0)
    started, cpu, raw = time.perf_counter(), time.process_time(), 0
    with vessel.Witness(simulation, folder / "run", tiered=True) as witness:
        for name in simulation.network.names:
            witness.simulation.record(name, interval=1.0)
        for chunk in simulation.chunks(1000 * seconds):
            for name, trace in chunk.voltages.items():
                raw += trace.values.nbytes
                for row in np.flatnonzero(trace.steps % KEPT_EVERY == 0):
                    np.save(folder / f"{name}-{trace.steps[row]}.npy", trace.values[row])
    wall, cpu = time.perf_counter() - started, time.process_time() - cpu
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * MAX_RSS_BYTES
    stored, whole = (
        sum(path.stat().st_size for path in each.rglob("*") if path.is_file())
        for each in (folder / "run/voltages", folder / "run")
    )
    return (
        f"{seconds:g} s: {raw / 1e9:.2f} GB of voltages stored in {stored / 1e9:.3f} GB "
        f"({whole / 1e9:.3f} GB with the rest of the run); peak memory {peak / 1e9:.2f} GB; "
        f"{wall:.1f} s with all writing ({seconds / wall:.2f} times real time), {cpu:.1f} s of CPU"
    )


def report_errors(folder: Path) -> None:
    run, tiers = vessel.open_run(folder / "run"), {}
    for recording in run.manifest["recordings"]:
        name = recording["population"]
        for path in folder.glob(f"{name}-*.npy"):
            step = int(path.stem.rpartition("-")[2])
            window = {"start": (step - 1) * run.dt, "stop": step * run.dt}
            error = abs(run.voltages(name, **window).values[0] - np.load(path))
            share = error / run.voltage_errors(name, **window).values[0]
            bits = [each["bits"] for each in recording["segments"] if each["first_step"] <= step]
            tiers.setdefault(bits[-1], []).append((error.max(), share.max(), len(error)))
    for bits, found in sorted(tiers.items(), reverse=True):
        errors, shares, counts = zip(*found, strict=True)
        print(
            f"  {bits} bits, {sum(counts):,} samples checked: largest error {max(errors):.3f} mV, "
            f"and at most {max(shares):.4f} of the stated bound"
        )
        if max(shares) > 1:
            raise SystemExit("an error is above its bound")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--replay", action="store_true", help="also check every sample by replay")
    arguments = parser.parse_args()
    for seconds in (arguments.seconds / 10, arguments.seconds):
        with tempfile.TemporaryDirectory() as folder:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                print(process.submit(record, Path(folder), seconds).result())
            if seconds == arguments.seconds:
                report_errors(Path(folder))
                if arguments.replay:
                    print("replay:", vessel.replay(Path(folder, "run")).message)


if __name__ == "__main__":
    main()
