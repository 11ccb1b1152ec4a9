"""Time the loading of generated connectomes the size of the whole fly brain.

    python benchmarks/connectome.py SCRATCH_DIRECTORY

The files, about 1 GB, are made on the first call and kept. Each case runs in a fresh process,
which reports its time and peak memory, with the file in the page cache.
"""

import argparse
import gzip
import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from jaxtyping import Int32, Int64

import vessel
from vessel.connectome import read_connectome, save_connectome, shuffle

N_NEURONS = 139_255
N_EDGES = 54_000_000
N_CODEX_ROWS = 16_847_997
TRANSMITTERS = {"ACH": 0.59, "GLUT": 0.14, "GABA": 0.115, "": 0.14, "SER": 0.01, "DA": 0.005}


def draw_neurons(rng: np.random.Generator, size: int) -> Int32[np.ndarray, " size"]:
    """Neurons in random order, each drawn with a log-normal share, so degrees are heavy-tailed."""
    shares = rng.lognormal(0.0, 1.2, N_NEURONS)
    degrees = rng.multinomial(size, shares / shares.sum())
    drawn = np.repeat(np.arange(N_NEURONS, dtype=np.int32), degrees)
    rng.shuffle(drawn)
    return drawn


def generate(directory: Path) -> None:
    """Write a neuron table, a Codex table, and 54 million edges: shuffled, in order and native."""
    rng = np.random.default_rng(0)
    ids: Int64[np.ndarray, " n"] = 720575940596125868 + rng.choice(65_000_000, N_NEURONS, False)
    kinds = rng.choice(len(TRANSMITTERS), N_NEURONS, p=list(TRANSMITTERS.values()))
    transmitters = pa.array(list(TRANSMITTERS)).take(kinds)
    plain = pyarrow.csv.WriteOptions(quoting_style="none")
    neurons = pa.table({"root_id": ids, "nt_type": transmitters})
    pyarrow.csv.write_csv(neurons, directory / "neurons.csv", plain)

    def edges(size: int) -> tuple[Int32[np.ndarray, " size"], dict[str, Any]]:
        pre, post = draw_neurons(rng, size), draw_neurons(rng, size)
        contacts = rng.geometric(0.31, size)
        return pre, {"pre_root_id": ids[pre], "post_root_id": ids[post], "syn_count": contacts}

    pre, columns = edges(N_CODEX_ROWS)
    neuropils = pa.array([f"NP{number}_{side}" for number in range(39) for side in "LR"])
    columns["neuropil"] = neuropils.take(rng.integers(len(neuropils), size=len(pre)))
    columns["nt_type"] = transmitters.take(pre)
    with gzip.open(directory / "connections.csv.gz", "wb", compresslevel=4) as file:
        pyarrow.csv.write_csv(pa.table(columns), file, plain)

    pyarrow.parquet.write_table(pa.table(edges(N_EDGES)[1]), directory / "edges.parquet")
    connectome = read_connectome(directory / "edges.parquet", directory / "neurons.csv", "shiu2024")
    ends = (connectome.ids.values[end] for end in (connectome.pre, connectome.post))
    in_order = pa.table([*ends, connectome.contacts], ["pre_root_id", "post_root_id", "syn_count"])
    pyarrow.parquet.write_table(in_order, directory / "sorted.parquet")
    save_connectome(connectome, directory / "edges.connectome")


def load(edges: Path, neurons: list[Path]) -> str:
    """Read a connectome as far as a simulation needs it, which includes its signs."""
    started, used = time.perf_counter(), time.process_time()
    connectome = read_connectome(edges, neurons)
    n_inhibitory = np.count_nonzero(connectome.sign < 0)
    seconds, used = time.perf_counter() - started, time.process_time() - used
    return (
        f"{seconds:5.1f} s ({used:.1f} s of CPU), {peak_gb():.1f} GB: "
        f"{connectome.n_neurons:,} neurons, "
        f"{connectome.n_pairs:,} pairs ({n_inhibitory:,} inhibitory), "
        f"out-degree up to {np.diff(connectome.pairs.offsets).max():,}"
    )


def load_and_simulate(edges: Path, neurons: list[Path]) -> str:
    """Read a connectome, and run Shiu et al.'s neuron on it for 100 ms with 100 neurons driven."""
    brain = read_connectome(edges, neurons, "shiu2024")
    drive = vessel.PoissonInput("brain", 150, 68.75, "v", neurons=brain.ids.values[:100])
    network = vessel.Network(
        {"brain": vessel.Population(vessel.Shiu2024(), ids=brain.ids)},
        vessel.connectome_synapses(brain, "brain", "brain", weight=0.275, delay=1.8),
        {"drive": drive},
    )
    result = vessel.Simulation(network, engine="host").run(100)
    return f"{peak_gb():.1f} GB: {network.n_synapses:,} synapses, {result.n_spikes:,} spikes"


def shuffle_pairs(edges: Path, neurons: list[Path]) -> str:
    """Make a degree-preserving null model of a connectome."""
    brain = read_connectome(edges, neurons)
    used = time.process_time()
    note = shuffle(brain).reading_notes[-1]
    return f"{time.process_time() - used:.1f} s of CPU, {peak_gb():.1f} GB: {note}"


def peak_gb() -> float:
    """The peak resident memory of this process, which Linux counts in KiB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def in_fresh_process(case: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a case whose peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(case, *arguments).result()


def main() -> None:
    """Generate the files if they are absent, and run every case."""
    parser = argparse.ArgumentParser(description="Time the loading of fly-sized connectomes.")
    parser.add_argument("directory", type=Path, help="where to keep the generated files")
    directory = parser.parse_args().directory
    if not (directory / "edges.connectome").exists():
        directory.mkdir(parents=True, exist_ok=True)
        in_fresh_process(generate, directory)
    neurons = [directory / "neurons.csv"]
    for name, tables in (
        ("edges.connectome", []),
        ("sorted.parquet", neurons),
        ("edges.parquet", neurons),
        ("connections.csv.gz", neurons),
    ):
        print(f"load {name:<20}", in_fresh_process(load, directory / name, tables), flush=True)
    report = in_fresh_process(load_and_simulate, directory / "edges.parquet", neurons)
    print("load edges.parquet and simulate", report)
    print("shuffle", in_fresh_process(shuffle_pairs, directory / "connections.csv.gz", neurons))


if __name__ == "__main__":
    main()
