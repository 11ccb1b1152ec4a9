import equinox as eqx
import jax
import numpy as np
from driving import start

import vessel
from vessel import Population, Synapses, device
from vessel.device.prepared import Choices


def connected(sizes=(70, 33), indegree=20):
    """The groups differ in their delays, and the populations in their words and recent steps."""
    model = vessel.LIF(bias=vessel.Uniform(20, 300))
    cells = {f"p{at}": Population(model, size) for at, size in enumerate(sizes)}
    groups = {
        f"{pre}_{post}": Synapses(
            pre,
            post,
            vessel.Indegree(indegree),
            weight=vessel.Uniform(-9, 9) if post == "p0" else 2.0,
            delay=vessel.Uniform(0.1, 0.7) if pre == "p0" else 0.2,
        )
        for pre in cells
        for post in cells
    }
    return vessel.Network(cells, groups)


def test_merged_groups_give_the_hosts_bits_through_a_burst_and_an_ablation(monkeypatch):
    choices = Choices("auto", on_cpu=False, for_engine=True)
    monkeypatch.setattr("vessel.device.engine.engine_choices", lambda: choices)
    monkeypatch.setattr("vessel.device.delivery.merged._MOST_ENTRIES", 2200)
    network = connected()
    assert len(set(network.words)) == len(set(network.depths)) == 2
    assert [len(each.spans) for each in device.prepare(network, platform="gpu").merged] == [2, 2]
    host, merged = (start(network, engine) for engine in ("host", "device"))
    for simulation in (host, merged):
        simulation.ablate("p0_p1", post=[0, 5, 32])
        simulation.ablate("p1_p0", pre=[0, 1, 32])
        for at in np.arange(30, 40) / 10:
            simulation.fire("p0", np.arange(70), at=at)
        assert simulation.step(80).n_spikes > 800
    jax.tree.map(np.testing.assert_array_equal, merged.state, host.state)


def test_a_batch_of_gradients_through_spikes_is_the_same_in_either_platforms_loops():
    network = connected((40,), indegree=6)

    def count(weight, platform):
        edited = eqx.tree_at(lambda n: n.synapses["p0_p0"].weight, network, weight)
        surrogate = vessel.training.FastSigmoid()
        prepared = device.prepare(edited, surrogate=surrogate, platform=platform)
        return device.run(prepared, vessel.initial_state(network), 40)[1]["p0"].sum()

    gradients = jax.jit(jax.vmap(jax.value_and_grad(count), (0, None)), static_argnums=1)
    weights = np.float32([1, 30])[:, None] * network.synapses["p0_p0"].weight
    (counts, expected), (same_counts, found) = (gradients(weights, p) for p in ("cpu", "gpu"))
    assert counts.all() and not np.allclose(*expected)
    np.testing.assert_array_equal(same_counts, counts)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-7)


def test_a_step_has_two_loops_for_any_number_of_static_groups():
    for sizes in ((70,), (70, 33)):
        network = connected(sizes)
        arguments = (device.prepare(network, platform="gpu"), vessel.initial_state(network))
        assert jax.jit(device.step).lower(*arguments).as_text().count("stablehlo.while") == 2
