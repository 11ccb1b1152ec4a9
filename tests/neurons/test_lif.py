import functools

import equinox as eqx
import jax
import numpy as np
import pytest
from driving import start, traced
from scipy.integrate import quad

import vessel
from vessel import LIF, Edges, InputError, Network, Population, SpikeSource, Synapses
from vessel.neurons import propagators

DT, ARRIVAL, TAU_M = 0.1, 2.0, 10.0
TAUS = [3.0, TAU_M, TAU_M + 1e-6, TAU_M - 1e-6, TAU_M + 1e-3, 0.05, 500.0]
WEIGHTS = np.repeat([4.0, -4.0], len(TAUS))
BIASES = np.array([10.0, 16.0, 30.0, 2000.0, 2000.0, 0.0])
REFRACTORY = np.array([2.0, 2.0, 0.25, 1.0, 0.0, 3.0])
SHAPES = {"exponential": lambda s: np.exp(-s), "alpha": lambda s: s * np.exp(1 - s)}


@functools.cache
def outcome(engine):
    """One neuron for each case: responses to one spike, and neurons under a constant bias."""
    unused = [7.0] * len(TAUS)
    taus = {"tau_m": TAU_M, "tau_exc": TAUS + unused, "tau_inh": unused + TAUS}
    populations = {
        k: Population(LIF(kernel=k, v_rest=0, v_threshold=9, **taus), 14) for k in SHAPES
    }
    populations["delta"] = Population(LIF(kernel="delta", bias=BIASES, refractory=REFRACTORY), 6)
    populations["held"] = Population(LIF(v_init=-40.0, refractory=5.0), 1)
    populations["source"] = Population(SpikeSource([0], [1.0]), 1)
    synapses = {
        k: Synapses("source", k, vessel.AllToAll(), weight=WEIGHTS, delay=1.0) for k in SHAPES
    }
    synapses["held"] = Synapses("source", "held", vessel.AllToAll(), weight=4.0, delay=1.0)
    synapses["jumps"] = Synapses(
        "source", "delta", Edges([0] * 3, [5] * 3), weight=[15, 30, 3], delay=[1, 4, 4.1]
    )
    network = Network(populations, synapses, dt=DT)
    return traced(network, engine, 400, *SHAPES, "delta", "held", ("held", "exc"))


@pytest.mark.parametrize("kernel", SHAPES)
def test_the_response_to_a_spike_is_the_integral_even_at_equal_time_constants(engine, kernel):
    trace = outcome(engine).voltages[kernel]

    def response(t, tau):
        def integrand(s):
            return SHAPES[kernel](s / tau) * np.exp((s - t) / TAU_M) / TAU_M

        return quad(integrand, 0, t, points=[min(t, 20 * tau) / 2])[0]

    assert not trace.values[trace.t_ms <= ARRIVAL].any()
    for row in (20, 21, 30, 100, 300):
        expected = WEIGHTS * [response(trace.t_ms[row] - ARRIVAL, tau) for tau in 2 * TAUS]
        np.testing.assert_allclose(trace.values[row], expected, rtol=3e-5)


def test_a_bias_is_approached_exponentially(engine):
    trace = outcome(engine).voltages["delta"]
    np.testing.assert_allclose(trace.values[:, 0], -55 - 10 * np.exp(-trace.t_ms / 15), atol=5e-4)


@pytest.mark.parametrize(("neuron", "held"), [(1, 20), (2, 3), (3, 10), (4, 0)])
def test_every_interval_is_the_refractory_steps_and_the_time_to_threshold(engine, neuron, held):
    steps, bias = outcome(engine).spikes["delta"].of(neuron).steps, BIASES[neuron]
    assert steps[0] == np.ceil(15 / DT * np.log(bias / (bias - 15)))
    assert set(np.diff(steps)) == {held + np.ceil(15 / DT * np.log((bias + 5) / (bias - 15)))}
    assert steps[-1] > 4000 - np.diff(steps)[0]


def test_a_jump_to_the_threshold_fires_and_jumps_are_dropped_until_the_hold_ends(engine):
    result = outcome(engine)
    assert result.spikes["delta"].of(5).t_ms.tolist() == [2.0]
    v = result.voltages["delta"].values[:, 5]
    assert set(v[19:50]) == {-70}
    assert v[50] == pytest.approx(-65 - 5 * np.exp(-DT / 15) + 3)


def test_currents_arrive_and_decay_while_the_voltage_is_held(engine):
    result = outcome(engine)
    assert set(result.voltages["held"].values[:51, 0]) == {-70}
    assert result.voltages["held"].values[51, 0] > -70
    current = result.traces["held", "exc"].values[19:, 0]
    np.testing.assert_allclose(current[:100], 4 * np.exp(-np.arange(100) * DT / 3), rtol=1e-5)


def test_a_decayed_current_is_flushed_to_zero(engine):
    current = outcome(engine).traces["held", "exc"].values[19:, 0]
    assert current[-1] == 0
    assert current[current > 0].min() >= np.finfo(np.float32).tiny


@pytest.mark.parametrize(
    ("propagator", "power"), [(propagators.decaying, 0), (propagators.rising, 1)]
)
def test_gradients_are_right_at_and_around_equal_time_constants(propagator, power):
    def integral(a, b):
        return quad(lambda s: a * (b * s) ** power * np.exp(-b * s - a * (1 - s)), 0, 1)[0]

    a, h = 2.0, 1e-5
    b = np.float32(a + np.array([0, 1e-6, -1e-6, 0.999, 1.001, -0.999, -1.001, 50]))
    by_a, by_b = jax.jit(jax.vmap(jax.grad(propagator, (0, 1)), (None, 0)))(a, b)
    for at, each in enumerate(b.tolist()):
        expected = [integral(a + x, each + y) - integral(a - x, each - y) for x, y in h * np.eye(2)]
        np.testing.assert_allclose([by_a[at], by_b[at]], np.divide(expected, 2 * h), atol=1e-6)


@pytest.mark.parametrize(
    ("name", "values"),
    [("sensory", (10, -50, 2)), ("interneuron", (15, -50, 2)), ("motor", (20, -55, 3))],
)
def test_a_preset_has_its_values_unless_they_are_given(name, values):
    model = LIF.preset(name)
    assert (model.tau_m, model.v_threshold, model.refractory) == values
    assert (model.v_rest, model.v_reset, model.tau_exc, model.tau_inh) == (-65, -70, 3, 8)
    assert LIF.preset(name, tau_m=1.0).tau_m == 1


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: LIF(tau_m=0.0), "populations.cells: tau_m must be positive"),
        (lambda: LIF(tau_inh=[1, -1]), "tau_inh must be positive, but is -1 at position 1"),
        (lambda: LIF(refractory=-1), "refractory must be zero or more"),
        (lambda: LIF(v_reset=-50), "v_reset must be below v_threshold"),
        (lambda: LIF(bias=np.nan), "populations.cells: bias must be finite"),
        (lambda: LIF(v_init=[0, np.inf]), "populations.cells: v_init must be finite"),
        (lambda: LIF(kernel="alfa"), "did you mean 'alpha'"),
        (lambda: LIF.preset("moter"), "did you mean 'motor'"),
    ],
)
def test_an_impossible_parameter_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        Network({"cells": Population(model(), 2)})


def test_an_impossible_parameter_that_was_edited_in_is_refused(engine):
    network = Network({"cells": Population(LIF(), 2)})
    edited = eqx.tree_at(lambda n: n.populations["cells"].model.tau_m, network, np.nan)
    with pytest.raises(InputError, match=r"populations.cells.*tau_m must be finite"):
        start(edited, engine)
