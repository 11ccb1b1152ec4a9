"""Training the worm's weights toward the response of a worm whose weights are different."""

import equinox as eqx
import numpy as np
import optax

import vessel as v
from vessel import training

DURATION = 40


def responses(network, touches, motor):
    """The motor neurons' spike counts for each pattern of currents, on the host engine."""
    simulation, counts = v.Simulation(network, engine="host", threads=1), []
    for touch in touches:
        result = training.play(simulation, DURATION, currents={"worm": touch})
        counts.append(result.spikes["worm"].counts()[motor])
        simulation.reset()
    return np.float32(counts)


def test_training_lowers_a_held_out_loss_with_no_new_synapse_and_no_flipped_sign():
    worm = v.load_experiment("celegans").connectomes["worm"]
    network = v.Network(
        {"worm": v.Population(v.LIF(), ids=worm.ids)},
        v.connectome_synapses(worm, "worm", "worm", weight=4.0, delay=1.0),
        dt=1.0,
    )
    sensory, motor = (worm.attribute("cell_class") == kind for kind in ("sensory", "motor"))
    before, random = network.synapses["wiring"], np.random.default_rng(0)
    factors = np.exp(random.normal(0, 0.7, len(before))).astype(np.float32)
    teacher = eqx.tree_at(lambda n: n.synapses["wiring"].weight, network, before.weight * factors)
    touches = np.float32(40 * sensory * (random.random((192, worm.n_neurons)) < 0.3))
    targets = responses(teacher, touches, motor)

    def loss(model, example, seed):
        surrogate = training.FastSigmoid(through_reset=False)
        trial = training.unroll(model, DURATION, currents={"worm": example[0]}, surrogate=surrogate)
        return training.squared_error(trial.counts["worm"][motor], example[1])

    data = (touches[:128], targets[:128])
    trained = training.fit(network, loss, data, optax.adam(0.3), epochs=6, batch_size=8).model
    first, last = (
        np.mean((responses(model, touches[128:], motor) - targets[128:]) ** 2)
        for model in (network, trained)
    )
    print(f"held-out loss from {first:.3f} to {last:.3f}")
    assert last < first / 2
    after = trained.synapses["wiring"]
    assert eqx.tree_equal(after.rows, before.rows)
    assert np.array_equal(np.sign(after.weight), np.sign(before.weight))
    assert (before.weight < 0).any()
