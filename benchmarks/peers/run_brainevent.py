"""Run an experiment file with BrainPy's brainevent, in a jitted scan."""

import argparse
import os
import time
from functools import partial
from importlib.metadata import version

import jax
import numpy as np
from brainevent_network import Matrix, State, build_matrices, initial_state, step
from protocol import Result, answer, peer_parser
from wiring import draw_wiring
from workload import Workload

# A scan returns a dense raster, so the run is cut into chunks whose rasters stay small.
NEURON_STEPS_PER_CHUNK = 4_000_000


def run(workload: Workload, options: argparse.Namespace) -> Result:
    if options.one_core:
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    wiring = draw_wiring(workload)
    varied = any(projection.delay_steps.ndim for projection in wiring.projections)
    operator = options.operator or ("ring" if varied else "csrmv")
    matrices = build_matrices(wiring, operator, options.fused)
    start_state = initial_state(wiring, matrices, operator)

    @partial(jax.jit, static_argnames="length")
    def advance(
        matrices: list[Matrix], state: State, bits: list[np.ndarray], length: int
    ) -> tuple[State, list[jax.Array]]:
        body = partial(step, wiring, matrices, operator, workload.dt)
        return jax.lax.scan(body, state, bits, length=length)

    # NumPy's generator fills a chunk faster than `jax.random` does on a CPU.
    random = np.random.SFC64(workload.seed)

    def draw_bits(length: int) -> list[np.ndarray]:
        sizes = [length * (drive.stop - drive.start) for drive in wiring.drives]
        words = [random.random_raw(size // 2 + 1).view(np.uint32)[:size] for size in sizes]
        return [drawn.reshape(length, -1) for drawn in words]

    chunk = max(1, NEURON_STEPS_PER_CHUNK // workload.n_neurons)
    lengths = [min(chunk, left) for left in range(workload.n_steps, 0, -chunk)]
    # Numba compiles brainevent's kernels on their first call, so compiling ahead is not enough.
    for length in set(lengths):
        jax.block_until_ready(advance(matrices, start_state, draw_bits(length), length))

    state, spikes = start_state, []
    start = time.perf_counter()
    for length in lengths:
        state, rasters = advance(matrices, state, draw_bits(length), length)
        spikes += [np.flatnonzero(np.asarray(raster)) for raster in rasters]
    simulate_s = time.perf_counter() - start
    return {
        "version": version("brainevent"),
        "n_synapses": wiring.n_synapses,
        "n_spikes": sum(found.size for found in spikes),
        "simulate_s": simulate_s,
    }


if __name__ == "__main__":
    parser = peer_parser(__doc__)
    parser.add_argument(
        "--operator", choices=("csrmv", "ring"), help="default: ring if delays vary, else csrmv"
    )
    parser.add_argument("--fused", action="store_true", help="deliver to all ports in one call")
    parser.add_argument("--one-core", action="store_true", help="keep XLA's threads on one core")
    answer(parser, run)
