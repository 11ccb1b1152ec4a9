"""Kill runs with SIGKILL at random moments, resume each, and compare it with an unbroken run.

Every other kill waits from its moment until a file is being written. The kills go through all
four pairings of the engine that is killed and the engine that resumes.
"""

import argparse
import multiprocessing
import random
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

import vessel

DURATION, CHECKPOINT_EVERY = 600.0, 100.0
# A new process is forked from one that has imported these, and has started no thread.
PRELOADED = ["vessel.runs.witness", "vessel.host.engine", "vessel.device.engine"]
PRELOADED += ["orbax.checkpoint", "zarr"]


def record(directory: Path, engine: str) -> None:
    rule = vessel.STDP(a_plus=0.05, a_minus=0.06, w_max=3.0)
    delay = vessel.Uniform(0.5, 8)
    loop = vessel.Synapses(
        "cells", "cells", vessel.Indegree(10), weight=1.0, delay=delay, plasticity=rule
    )
    network = vessel.Network(
        {"cells": vessel.Population(vessel.LIF(bias=vessel.Uniform(12, 20)), 300)},
        {"loop": loop},
        {"noise": vessel.NoiseInput("cells", 8.0)},
        dt=0.5,
    )
    simulation = vessel.Simulation(network, engine=engine)
    simulation.record("cells", interval=1.0)
    simulation.silence("cells", range(30), at=250)
    simulation.unsilence("cells", at=450)
    simulation.run(0)
    with vessel.Witness(
        simulation, directory, duration=DURATION, checkpoint_every=CHECKPOINT_EVERY
    ):
        simulation.advance(DURATION)


def being_written(directory: Path) -> list[str]:
    found = (*directory.glob(".new-*"), *directory.glob("*/.new-*"))
    return [path.relative_to(directory).as_posix() for path in found]


def start(directory: Path, engine: str) -> multiprocessing.Process:
    """A process that has got as far as its first manifest."""
    process = multiprocessing.Process(target=record, args=(directory, engine))
    process.start()
    while not (directory / "run_manifest.json").exists():
        if not process.is_alive():
            raise SystemExit("a run failed to start")
        time.sleep(0.002)
    return process


def is_same(run: vessel.Run, unbroken: vessel.Run) -> bool:
    tables = (pq.read_table(each.directory / "spikes.parquet") for each in (run, unbroken))
    return (
        run.output_sha256 == unbroken.output_sha256
        and next(tables).equals(next(tables))
        and np.array_equal(run.voltages("cells").values, unbroken.voltages("cells").values)
        and vessel.replay(run.directory).match
    )


def experiment(folder: Path, kills: int, chance: random.Random) -> None:
    process, started = start(folder / "unbroken", "host"), time.perf_counter()
    while vessel.open_run(folder / "unbroken").manifest["status"] != "complete":
        time.sleep(0.01)
    length, unbroken = time.perf_counter() - started, vessel.open_run(folder / "unbroken")
    process.join()
    done = same = within_write = attempts = 0
    while done < kills:
        attempts += 1
        directory = folder / str(attempts)
        first, second = (("host", "device")[done >> bit & 1] for bit in (2, 1))
        process = start(directory, first)
        time.sleep(chance.uniform(0, length))
        while done % 2 and process.is_alive() and not being_written(directory):
            time.sleep(0.0005)
        process.kill()
        process.join()
        left, partial = vessel.open_run(directory), being_written(directory)
        if left.manifest["status"] == "complete":
            continue
        agrees = is_same(vessel.resume(directory, engine=second), unbroken)
        done, same, within_write = done + 1, same + agrees, within_write + bool(partial)
        print(
            f"{first} to {second}, from {left.duration:g} ms: {'same' if agrees else 'DIFFERENT'}",
            *partial,
        )
    print(f"{same} of {kills} killed runs resumed to the same bits; {within_write} died in a write")
    if same < kills:
        raise SystemExit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    multiprocessing.set_start_method("forkserver")
    multiprocessing.set_forkserver_preload(PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        experiment(Path(folder), arguments.kills, random.Random(arguments.seed))


if __name__ == "__main__":
    main()
