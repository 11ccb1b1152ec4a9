import jax
import numpy as np
from driving import events
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import vessel
from vessel import Normal, Population, Synapses, Uniform

SIZES = {"lif": 200, "izhikevich": 70, "fly": 33}


def random_network(seed, drive, coupling, shortest):
    """Every value is random and every shape is fixed, so that the device compiles once."""
    random = np.random.default_rng(seed)

    def delays(count):
        longest = random.integers(17, 33)
        return 0.1 * np.resize([shortest, random.integers(shortest + 1, longest), longest], count)

    def group(pre, post, degree, **options):
        count = degree * SIZES[post]
        weight = random.choice([-1, 1], count) * random.uniform(0.5, 1, count) * coupling
        weight[0] = 1e-6 if post == "lif" else weight[0]
        options = {"weight": weight, "delay": delays(count)} | options
        return Synapses(pre, post, vessel.Indegree(degree), **options)

    lif = vessel.LIF(
        kernel="alpha",
        tau_m=Uniform(5, 25),
        tau_exc=Uniform(0.05, 6),
        refractory=Uniform(0, 3),
        v_init=Normal(-58, 5),
    )
    models = {
        "lif": lif,
        "izhikevich": vessel.Izhikevich(d=Uniform(2, 8)),
        "fly": vessel.Shiu2024(),
    }
    rule = vessel.STDP(a_plus=random.uniform(0, 1), a_minus=random.uniform(0, 1), w_max=8.0)
    synapses = {
        "loop": group("lif", "lif", 12),
        "out": group("lif", "izhikevich", 20),
        "back": group("izhikevich", "lif", 3),
        "learning": group("lif", "fly", 40, weight=Uniform(2, 8), plasticity=rule),
    }
    inputs = {
        "spikes": vessel.PoissonInput("lif", 2000.0, drive, start=random.uniform(1, 5)),
        "noise": vessel.NoiseInput(
            "izhikevich", 8.0, 4 * drive, neurons=random.permutation(70)[:9]
        ),
    }
    populations = {name: Population(models[name], size) for name, size in SIZES.items()}
    return vessel.Network(populations, synapses, inputs, seed=seed)


@settings(max_examples=10, phases=[Phase.generate])
@given(
    seed=st.integers(0, 2**64 - 1),
    drive=st.floats(1, 8),
    coupling=st.floats(0.1, 12),
    shortest=st.integers(1, 12),
    pause=st.integers(0, 600),
)
def test_the_device_and_the_host_with_any_threads_give_the_same_bits(
    seed, drive, coupling, shortest, pause
):
    network = random_network(seed, drive, coupling, shortest)
    device = vessel.Simulation(network, engine="device")
    expected = device.step(600)
    assert len(expected.spikes["lif"]) > 20
    for threads in (1, 2, 3):
        host = vessel.Simulation(network, engine="host", threads=threads)
        result = vessel.Result.join([host.step(pause), host.step(600 - pause)])
        for name in SIZES:
            assert events(result.spikes[name]) == events(expected.spikes[name])
        assert host.output_sha256 == device.output_sha256
        jax.tree.map(np.testing.assert_array_equal, host.state, device.state)


def test_the_hash_tells_apart_runs_that_differ_in_one_bit_of_one_voltage():
    def hash_from(v_init):
        network = vessel.Network({"cell": Population(vessel.LIF(v_init=v_init), 1)})
        simulation = vessel.Simulation(network, engine="host")
        simulation.step()
        return simulation.output_sha256

    assert hash_from(-60.0) == hash_from(-60) != hash_from(np.nextafter(np.float32(-60), 0))
