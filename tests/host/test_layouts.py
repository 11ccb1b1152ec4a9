"""However the host engine lays a network out, it delivers what a sum over synapses does."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest

import vessel
from vessel.host.compiler import neuron_kernel
from vessel.host.layout import tiling
from vessel.host.layout import time_wheel as wheel

STEPS = 120


class Tally(NamedTuple):
    v: float


class Adder(vessel.NeuronModel):
    """Its voltage is the step's input. Weights are multiples of 1/8, so that all sums are exact."""

    ports = ("exc", "inh")

    def coefficients(self, dt):
        return None

    def init(self, c):
        return Tally(jnp.float32(0))

    def advance(self, c, state, drive):
        return Tally(drive.synaptic[0] + 2 * drive.synaptic[1])

    def margin(self, c, state):
        return jnp.float32(-1)

    def reset(self, c, state):
        return state


def wiring(n_post, count, longest, uniform):
    random = np.random.default_rng(n_post + count + longest)
    pre = np.minimum(random.geometric(0.1, count) - 1, 39)
    weight = np.full(count, 0.5) if uniform else random.integers(-40, 40, count) / 8
    return pre, random.integers(0, n_post, count), weight, random.integers(1, longest + 1, count)


def summed(spikes, pre, post, weight, delay, n_post):
    expected = np.zeros((2 * STEPS, n_post))
    for step, neuron in zip(spikes.steps, spikes.indices, strict=True):
        row = pre == neuron
        amounts = np.where(weight[row] < 0, 2, 1) * weight[row]
        np.add.at(expected, (step + delay[row] - 1, post[row]), amounts)
    return expected[:STEPS]


@pytest.mark.parametrize("uniform", [True, False], ids=["one weight", "many weights"])
@pytest.mark.parametrize(
    ("n_post", "longest", "threads", "tile"),
    [(100, 1, 1, 32768), (700, 5, 3, 128), (9000, 9, 1, 32768), (5000, 70, 2, 64)],
    ids=["one tile", "ring", "wide entries", "bands and many tiles"],
)
def test_every_layout_delivers_the_sum_over_synapses(
    monkeypatch, n_post, longest, threads, tile, uniform
):
    monkeypatch.setattr(tiling, "_TILE_NEURONS", tile)
    require_sum_over_synapses(monkeypatch, wiring(n_post, 6000, longest, uniform), n_post, threads)


@pytest.mark.parametrize("uniform", [True, False], ids=["one weight", "many weights"])
@pytest.mark.parametrize(
    ("n_post", "shortest", "threads", "saved_at"),
    [(2000, 1, 1, 59), (2000, 4, 2, 60), (17000, 1, 1, 61), (200, 2, 3, 62)],
    ids=["packed", "windows", "wide entries", "sleeping blocks"],
)
def test_delivery_by_the_age_of_spikes_gives_the_sum_over_synapses(
    monkeypatch, n_post, shortest, threads, saved_at, uniform
):
    monkeypatch.setattr(tiling, "_CACHED_RING", 0)
    monkeypatch.setattr(tiling, "_LEAST_OF_A_DELAY", 0)
    pre, post, weight, delay = wiring(n_post, 6000, 35, uniform)
    # Two delays of three have no synapse, and over a thousand spikes are on their way at once.
    network = require_sum_over_synapses(
        monkeypatch, (pre, post, weight, 3 * (delay - 1) + shortest), n_post, threads, saved_at
    )
    assert tiling.tilings(network, threads)["adder"].by_age


def require_sum_over_synapses(monkeypatch, synapses, n_post, threads, saved_at=STEPS // 2):
    monkeypatch.setattr(wheel, "_SPARE_SPIKES", 16)
    pre, post, weight, delay = synapses
    network = vessel.Network(
        {
            "source": vessel.Population(vessel.PoissonSource(300.0), 40),
            "adder": vessel.Population(Adder(), n_post),
        },
        {
            "all": vessel.Synapses(
                "source", "adder", vessel.Edges(pre, post), weight=weight, delay=delay
            )
        },
        dt=1.0,
    )
    results, state = [], None
    # The second half starts from a saved state, so the ring is rebuilt from the spikes in flight.
    for steps in (saved_at, STEPS - saved_at):
        simulation = vessel.Simulation(network, engine="host", threads=threads, state=state)
        simulation.record("adder")
        results.append(simulation.run(steps))
        state = simulation.state
    result = vessel.Result.join(results)
    expected = summed(result.spikes["source"], pre, post, weight, delay, n_post)
    assert np.count_nonzero(expected) > 5000
    np.testing.assert_array_equal(result.voltages["adder"].values, expected)
    return network


def test_wider_vectors_give_the_same_bits(monkeypatch):
    def run():
        cells = vessel.Population(vessel.LIF(bias=np.linspace(0, 30, 300)), 300)
        inputs = {"noise": vessel.PoissonInput("cells", 4000.0, 0.2)}
        simulation = vessel.Simulation(vessel.Network({"cells": cells}, {}, inputs), engine="host")
        fired = simulation.run(50).spikes["cells"].indices
        (kernel,) = simulation._timeline.engine._populations["cells"]._kernels
        return kernel.entry, simulation.output_sha256, fired.max()

    wide = run()
    monkeypatch.setattr(neuron_kernel, "_WIDENED_SIZE", 301)
    narrow = run()
    assert wide[0] != narrow[0]
    assert wide[1:] == (narrow[1], 299)


def test_many_populations_stay_whole_and_are_shared_out_evenly():
    def columns_and_owners(*sizes):
        populations = {f"p{at}": vessel.Population(vessel.LIF(), n) for at, n in enumerate(sizes)}
        found = tiling.tilings(vessel.Network(populations), 2).values()
        return [each.columns for each in found], [each.first_owner for each in found]

    assert columns_and_owners(900, 200, 800, 300, 700, 400) == ([1] * 6, [0, 1, 1, 0, 1, 0])
    assert columns_and_owners(900, 800, 700)[0] == [2, 2, 2]


def test_threads_chosen_by_timing_give_the_bits_of_one_thread():
    network = vessel.load_experiment("realtime_50k").network
    digests = set()
    for threads in (1, None, 5):
        simulation = vessel.Simulation(network, engine="host", threads=threads)
        simulation.advance(100)
        digests.add(simulation.output_sha256)
    assert len(digests) == 1


def test_a_run_leaves_the_processor_with_its_denormals():
    network = vessel.Network({"cell": vessel.Population(vessel.LIF(), 1)})
    vessel.Simulation(network, engine="host").run(1)
    assert (np.full(1, 2e-38, np.float32) / np.float32(4)).view(np.int32) > 0
