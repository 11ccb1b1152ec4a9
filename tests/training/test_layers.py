import equinox as eqx
import jax
import numpy as np
import pytest

import vessel as v
from vessel import training
from vessel.training import Conv, Dense, Pool, sequential

LAYERS = [Conv(3, 3, padding=1), Pool(2), Conv(4, 2), Pool(2, kind="max"), Dense(9, recurrent=True)]


def test_a_stack_has_the_named_populations_and_weights_scaled_by_fan_in():
    network = sequential((2, 10, 10), [*LAYERS, Dense(200)], seed=1)
    sizes = {name: network.populations[name].size for name in network.names}
    assert list(sizes.values()) == [200, 300, 64, 16, 9, 200]
    assert network.names == ("input", "hidden1", "hidden2", "hidden3", "hidden4", "output")
    counts = {name: group.n_weights for name, group in network.synapses.items()}
    assert counts == {
        **{"to_hidden1": 54, "to_hidden2": 48, "to_hidden3": 4, "to_hidden4": 144},
        **{"within_hidden4": 81, "to_output": 1800},
    }
    assert network.synapses["to_output"].weight.var() == pytest.approx(1 / 9, rel=0.1)
    assert network.synapses["to_hidden1"].bias.shape == (3,)
    other = sequential((2, 10, 10), [*LAYERS, Dense(200)], seed=2)
    assert (other.synapses["to_hidden1"].weight != network.synapses["to_hidden1"].weight).all()


def test_max_pooling_fires_a_step_after_any_neuron_of_its_window():
    network = sequential((2, 7), [Pool(3, kind="max"), Dense(1)], source=v.SpikeSource())
    spikes = np.random.default_rng(0).random((20, 2, 7)) < 0.3
    simulation = v.Simulation(network, engine="host", threads=1)
    result = training.play(simulation, 20, spikes={"input": spikes.reshape(20, -1)})
    steps, neurons = np.nonzero(spikes[:-1, :, :6].reshape(19, 4, 3).any(axis=2))
    assert np.array_equal(result.spikes["hidden1"].steps, steps + 2)
    assert np.array_equal(result.spikes["hidden1"].indices, neurons)


def test_a_deep_stack_has_the_bits_of_the_host_engine_also_when_a_trial_is_continued():
    network = sequential((2, 10, 10), [*LAYERS, Dense(3, delay=3.0)])
    image = np.random.default_rng(0).random(200, np.float32)

    @eqx.filter_jit
    def half(network, state):
        return training.unroll(network, 9, spikes={"input": image}, record="output", state=state)

    start = v.device.prepare(network, surrogate=training.Arctan()).initial_state()
    first = half(network, start)
    second = half(network, first.state)
    simulation = v.Simulation(network, engine="host", threads=1)
    simulation.record("output")
    result = training.play(simulation, 18, spikes={"input": image})
    voltages = np.concatenate([first.voltages["output"], second.voltages["output"]])
    assert voltages[-1].all()
    assert np.array_equal(voltages, result.voltages["output"].values)


def test_a_gradient_through_convolutions_lowers_for_cuda():
    network = sequential((1, 6, 6), [Conv(2, 3), Conv(2, 2), Pool(2), Dense(2)])
    parameters, frozen = eqx.partition(network, training.select(network))

    def loss(parameters, image, exact):
        model = eqx.combine(parameters, frozen)
        trial = training.unroll(model, 4, spikes={"input": image}, record="output", exact=exact)
        return trial.voltages["output"].sum()

    @jax.jit
    def step(parameters, images):
        each = jax.vmap(jax.value_and_grad(loss), (None, 0, None))
        return [each(parameters, images, exact) for exact in (True, False)]

    exported = jax.export.export(step, platforms=["cuda"])(parameters, np.ones((2, 36), "f"))
    assert "dot_general" in exported.mlir_module()
    assert "custom_call" not in exported.mlir_module()


@pytest.mark.parametrize(
    ("shape", "layers", "message"),
    [
        (64, [Conv(2, 3)], r"layers\[0\]: the input's shape must be \(channels, length\)"),
        ((1, 8, 8), [Conv(2, 3), Pool(2)], "ends with a Dense or a Conv"),
        ((1, 8, 8), [Conv(2, 3), Pool(7), Dense(2)], r"layers\[2\]: the kernel spans"),
        ((1, 8, 8), [Pool(2, kind="max"), Dense(2)], "max pooling needs spikes"),
        ((1, 9), [Conv(1, 2), Pool(2), Pool(2, kind="max"), Dense(2)], "cannot follow sum pooling"),
        (4, [8, Dense(2)], r"layers\[0\]: needs a Dense, a Conv or a Pool, not 8"),
        (4, [Dense(0)], r"layers\[0\]: size must be a whole number"),
    ],
)
def test_layers_that_do_not_fit_are_refused(shape, layers, message):
    with pytest.raises(v.InputError, match=message):
        sequential(shape, layers)
