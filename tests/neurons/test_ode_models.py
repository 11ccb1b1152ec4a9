"""The built-in models that are written as derivatives, against Brian2 and against SciPy."""

import json
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
from driving import start, traced
from scipy.integrate import solve_ivp
from scipy.special import expit, exprel

import vessel
from vessel import (
    AdaptiveLIF,
    AdEx,
    GradedNeuron,
    HodgkinHuxley,
    Network,
    Population,
    Receptor,
    ReceptorLIF,
)
from vessel.neurons.integration import METHODS

# Made by benchmarks/peers/brian2_models.py.
BRIAN2 = json.loads(Path(__file__).with_name("brian2_spikes.json").read_text(encoding="utf-8"))
CONDUCTANCES = {"exc": Receptor(tau=5, reversal=0), "inh": Receptor(tau=10, reversal=-80)}


def driven(model, dt=0.1, arrivals=None, size=1):
    """A network in which each port gets a weight at the ends of the given steps."""
    populations, synapses = {"cell": Population(model, size)}, {}
    for port, (weight, steps) in (arrivals or {}).items():
        source = vessel.SpikeSource([0] * len(steps), (np.array(steps) - 1) * dt)
        populations[port] = Population(source, 1)
        synapses[port] = vessel.Synapses(port, "cell", vessel.AllToAll(), weight=weight, port=port)
    return Network(populations, synapses, dt=dt)


def spikes_of(network, duration):
    return start(network, "host").run(duration).spikes["cell"]


@pytest.mark.parametrize(
    ("case", "model"),
    [
        *(
            (f"squid_{method}", HodgkinHuxley(bias=10, method=method))
            for method in ("euler", "midpoint", "rk4", "exponential_euler")
        ),
        (
            "traub_miles",
            HodgkinHuxley.preset("traub_miles", method="exponential_euler", receptors=CONDUCTANCES),
        ),
        ("receptor_lif", ReceptorLIF(method="rk4")),
        ("adaptive_lif", AdaptiveLIF(bias=30, a=0.3, v_onset=-60, method="rk4")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_model_fires_in_the_same_steps_as_in_brian2(case, model):
    case = BRIAN2[case]
    spikes = spikes_of(driven(model, case["dt"], case["arrivals"]), case["duration"])
    assert len(spikes) > 5
    assert spikes.steps.tolist() == case["spikes"][0]


@pytest.mark.parametrize("name", AdEx.presets)
def test_each_firing_pattern_of_naud_is_that_of_brian2(name):
    case = BRIAN2["adex"]
    expected, stable = (case[key][case["presets"].index(name)] for key in ("spikes", "stable"))
    steps = spikes_of(driven(AdEx.preset(name, method="euler")), case["duration"]).steps.tolist()
    # The later spikes move in Brian2 too, if the current changes by one part in 100,000.
    assert stable
    assert steps[:stable] == expected[:stable]
    assert len(steps) == pytest.approx(len(expected), rel=0.1)


def adex_times(duration):
    def slopes(t, y):
        v, w = y
        upswing = 60 * np.exp(min((v + 50.4) / 2, 30))
        return (30 * (-70.6 - v) + upswing - w + 1000) / 281, (4 * (v + 70.6) - w) / 144

    def peak(t, y):
        return y[0] + 20  # From here to any peak takes under a nanosecond.

    peak.terminal, times, y = True, [0.0], [-70.6, 0.0]
    while (run := solve_ivp(slopes, (times[-1], duration), y, events=peak, rtol=1e-9)).status:
        times.append(run.t[-1])
        y = [-70.6, run.y[1, -1] + 80.5]
    return np.array(times[1:])


@pytest.mark.parametrize(
    ("options", "dt", "error"),
    [
        ({}, 0.1, 0.14),
        ({"substeps": 4}, 0.1, 0.1),
        *(({"method": method}, 0.01, 0.06) for method in METHODS),
    ],
    ids=str,
)
def test_the_intervals_of_adex_are_those_of_a_tight_integration(options, dt, error):
    times = spikes_of(driven(AdEx(bias=1000, **options), dt), 200).t_ms
    expected = adex_times(200)
    assert len(expected) == 8
    np.testing.assert_allclose(np.diff(times, prepend=0), np.diff(expected, prepend=0), atol=error)


@pytest.mark.parametrize("method", METHODS)
def test_adex_stays_finite_with_a_sharp_threshold_and_a_coarse_step(method):
    model = AdEx(bias=vessel.Uniform(800, 3000), slope=0.01, method=method)
    simulation = start(driven(model, dt=1.0, size=200), "host")
    assert len(set(simulation.run(500).spikes["cell"].indices)) == 200
    assert abs(simulation.read("cell", "w")).max() < 3000


@pytest.fixture(scope="module")
def squid_times():
    def rates(v):
        opening = 1 / exprel(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20)
        closing = 4 * np.exp(-(v + 65) / 18), expit((v + 35) / 10), 0.125 * np.exp(-(v + 65) / 80)
        return np.array([*opening, 0.1 / exprel(-(v + 55) / 10)]), np.array(closing)

    def slopes(t, y):
        (v, m, h, n), (opening, closing) = y, rates(y[0])
        current = 120 * m**3 * h * (50 - v) + 36 * n**4 * (-77 - v) + 0.3 * (-54.387 - v)
        return current + 10, *(opening * (1 - y[1:]) - closing * y[1:])

    def crossing(t, y):
        return y[0]

    crossing.direction, (opening, closing) = 1, rates(-65)
    y = [-65, *(opening / (opening + closing))]
    return solve_ivp(slopes, (0, 100), y, events=crossing, rtol=1e-8, atol=1e-10).t_events[0]


@pytest.mark.parametrize(("dt", "error"), [(0.1, 1.0), (0.025, 0.09), (0.01, 0.02)])
def test_the_squid_axon_fires_as_in_a_tight_integration(squid_times, dt, error):
    times = spikes_of(driven(HodgkinHuxley(bias=10), dt), 100).t_ms
    np.testing.assert_allclose(times, squid_times, atol=error)


def test_the_squid_axon_starts_at_rest():
    result = traced(driven(HodgkinHuxley()), "host", 100, "cell")
    assert abs(result.traces["cell", "v"].values + 65).max() < 0.01


def test_the_rates_have_no_gap_where_the_textbook_form_is_zero_over_zero():
    def voltage(v_init):
        model = HodgkinHuxley(v_init=v_init, method="exponential_euler")
        state = model.init(c := model.coefficients(0.01))
        return model.advance(c, state, vessel.Drive((0.0,), 0.0, None)).v

    v = np.float32([[-55.01, -55, -54.99], [-40.01, -40, -39.99]])
    for values in jax.jit(jax.vmap(jax.value_and_grad(voltage)))(v.ravel()):
        left, middle, right = np.reshape(values, (2, 3)).T
        np.testing.assert_allclose(middle, (left + right) / 2, rtol=1e-4, equal_nan=False)


def test_a_threshold_with_a_time_constant_of_hours_decays():
    tau = np.array([1e5, 1e6, 1e7])
    simulation = start(driven(AdaptiveLIF(tau_theta=tau, theta_init=20), size=3), "host")
    simulation.advance(100_000)
    np.testing.assert_allclose(simulation.read("cell", "theta"), 20 * np.exp(-1e5 / tau), rtol=1e-6)


def test_a_graded_neuron_follows_a_tight_integration_and_never_fires():
    def slopes(t, y):
        v, s = y
        return 0.01 * (-35 - v) + 0.5, 0.001 * expit((v + 35) / 8) * (1 - s) - 0.005 * s

    names = [("cell", name) for name in ("v", "s", "release")]
    result = traced(driven(GradedNeuron(bias=0.5), dt=1.0), "host", 500, *names)
    v, s = solve_ivp(slopes, (0, 500), [-35, 1 / 11], t_eval=range(1, 501), rtol=1e-9, atol=1e-12).y
    assert result.n_spikes == 0
    for name, expected in zip(names, (v, s, expit((v + 35) / 8)), strict=True):
        np.testing.assert_allclose(result.traces[name].values[:, 0], expected, atol=2e-5)


@pytest.mark.parametrize("tau_rise", [0.5, 5.0, 5.0001, 20.0])
def test_a_receptor_with_a_rise_time_peaks_at_its_weight(tau_rise):
    model = GradedNeuron(receptors={"slow": Receptor(tau=5, tau_rise=tau_rise)})
    result = traced(driven(model, 0.01, {"slow": (-3.0, [2])}), "host", 30, ("cell", "i_slow"))
    assert result.traces["cell", "i_slow"].values.min() == pytest.approx(-3, rel=1e-4)


def test_a_receptor_with_no_time_constant_acts_in_its_own_step_only():
    model = GradedNeuron(g_leak=0, receptors={"now": Receptor(reversal=10)})
    v = traced(driven(model, 0.1, {"now": (2.0, [3])}), "host", 0.5, "cell").traces["cell", "v"]
    np.testing.assert_allclose(v.values[:, 0], [-35] * 2 + [10 - 45 * np.exp(-0.2)] * 3, rtol=1e-6)


@pytest.mark.parametrize(("port", "weight"), [(None, -0.5), ("inh", -0.5), ("inh", 0.5)])
def test_an_inhibitory_conductance_takes_the_size_of_its_weight(port, weight):
    receptors = CONDUCTANCES | {"ampa": Receptor(tau=2, reversal=0, initial=4)}
    network = Network(
        {
            "source": Population(vessel.SpikeSource([0], [0.0]), 1),
            "cell": Population(AdEx(receptors=receptors), 1),
        },
        {"link": vessel.Synapses("source", "cell", vessel.OneToOne(), weight=weight, port=port)},
    )
    simulation = start(network, "host")
    simulation.step()
    found = [simulation.read("cell", f"g_{name}")[0] for name in receptors]
    assert found == pytest.approx([0, 0.5, 4 * np.exp(-0.05)])


@pytest.mark.parametrize(
    "model",
    [AdEx(), AdaptiveLIF(), ReceptorLIF(), HodgkinHuxley(), GradedNeuron()],
    ids=lambda model: type(model).__name__,
)
def test_a_neuron_comes_to_a_state_that_no_step_changes_and_so_can_sleep(model):
    simulation = start(driven(model, arrivals={model.ports[-1]: (1.0, [2])}), "host")
    simulation.advance(20_000)
    before = simulation.state.neurons["cell"]
    simulation.step()
    np.testing.assert_equal(tuple(simulation.state.neurons["cell"]), tuple(before))


def test_the_models_give_the_same_bits_on_both_engines():
    models = {
        "a": AdEx(bias=vessel.Uniform(800, 1500), method="midpoint", substeps=2, refractory=1),
        "b": HodgkinHuxley(bias=10, method="exponential_euler", receptors=CONDUCTANCES),
        "c": ReceptorLIF(bias=vessel.Uniform(600, 900), method="euler"),
    }
    synapses = {
        post: vessel.Synapses(pre, post, vessel.Indegree(5), weight=0.02, port=port)
        for pre, post, port in (("c", "a", "v"), ("a", "b", "exc"), ("b", "c", "nmda"))
    }
    network = Network({name: Population(model, 20) for name, model in models.items()}, synapses)
    host, device = start(network, "host"), start(network, "device")
    assert all(len(spikes) >= 20 for spikes in host.run(60).spikes.values())
    device.advance(60)
    assert host.output_sha256 == device.output_sha256


def test_a_saved_network_goes_on_with_the_same_bits(tmp_path):
    models = {
        "a": AdEx.preset("adaptation", substeps=2, receptors=CONDUCTANCES),
        "b": HodgkinHuxley.preset("traub_miles", bias=vessel.Uniform(1, 2), refractory=3),
        "c": ReceptorLIF(bias=900),
        "d": AdaptiveLIF(bias=30),
        "e": GradedNeuron(bias=1),
    }
    network = Network({name: Population(model, 3) for name, model in models.items()})
    original = start(network, "host")
    original.advance(30)
    vessel.save_network(network, tmp_path / "network.npz", state=original.state)
    saved = vessel.load_network(tmp_path / "network.npz")
    loaded = start(saved.network, "host", state=saved.state)
    assert loaded.run(30).n_spikes == original.run(30).n_spikes > 0
    np.testing.assert_equal(*(jax.tree.leaves(each.state) for each in (loaded, original)))


def test_the_surrogate_gradient_of_adex_is_near_the_slope_of_its_spike_count():
    network = driven(AdEx(v_peak=-42, method="euler"))

    def count(bias):
        edited = eqx.tree_at(lambda each: each.populations["cell"].model.bias, network, bias)
        return vessel.training.unroll(edited, 300, record="cell").spikes["cell"].sum()

    counts, gradients = jax.jit(jax.vmap(jax.value_and_grad(count)))(np.float32([800, 1100]))
    np.testing.assert_allclose(gradients, (counts[1] - counts[0]) / 300, rtol=0.2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdEx(slope=0), "slope must be positive"),
        (lambda: AdEx(v_reset=30), "v_reset must be below v_peak"),
        (lambda: AdEx(refractory=-1), "refractory must be zero or more"),
        (lambda: AdEx(method="rk45"), "unknown method 'rk45'; did you mean 'rk4'"),
        (lambda: AdEx(substeps=0), "substeps must be a whole number of at least 1"),
        (lambda: HodgkinHuxley(kinetics="frog"), "unknown kinetics"),
        (lambda: GradedNeuron(refractory=2), "never fires"),
        (lambda: AdEx(receptors=["ampa"]), "receptors must be a dictionary"),
        (lambda: AdEx(receptors={"a": {"tua": 2}}), "receptors.a: unknown key 'tua'"),
        (lambda: AdEx(receptors={"a b": {}}), "not a valid name"),
        (lambda: AdEx(receptors={"v": {}}), "already has a port 'v'"),
        (lambda: AdEx(receptors={"a": {"magnesium": 1}}), "also needs reversal"),
        (lambda: AdEx(receptors={"a": {"tau": -2}}), "receptors.a: tau must be positive"),
        (lambda: AdEx(receptors={"a": {"tau": 0.05}}), "at least 0.1 ms for this method"),
    ],
)
def test_a_bad_parameter_is_refused(make, message):
    with pytest.raises(vessel.InputError, match=message):
        driven(make())
