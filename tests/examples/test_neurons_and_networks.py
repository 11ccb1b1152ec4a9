"""The examples that have no plasticity, against Brian2's figures or a closed form."""

import importlib.util
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import erfcx
from scipy.stats import kstest

import vessel

ROOT = Path(__file__).parents[2]
# A model that the host engine cannot run would only warn.
pytestmark = pytest.mark.filterwarnings("error::vessel.VesselWarning")


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def run(name, **arguments):
    """An example's numbers, after drawing them."""
    example = load(ROOT / "examples" / f"{name}.py")
    numbers = example.run(**arguments)
    figure = example.plot(numbers)
    assert any(axes.has_data() for axes in figure.axes)
    plt.close(figure)
    return numbers


def brian2(name):
    return json.loads((Path(__file__).parent / "data" / f"{name}.json").read_text())


def test_naud_2008_has_brian2s_spikes():
    patterns = run("naud_2008")
    for name, steps in brian2("naud_2008")["steps"].items():
        ours = np.rint(patterns[name][0] / 0.05).tolist()
        if name in ("delayed_regular_bursting", "irregular_spiking"):  # Sensitive to rounding
            assert ours[:5] == steps[:5]
            assert abs(len(ours) - len(steps)) <= 2
        else:
            np.testing.assert_allclose(ours, steps, atol=1, rtol=0)


def test_hodgkin_huxley_1952_has_brian2s_voltages_and_a_threshold_between_6_and_7_mv():
    v = run("hodgkin_huxley_1952").values
    np.testing.assert_allclose(v[4::5], brian2("hodgkin_huxley_1952")["v"], atol=0.02)
    assert (v.max(0) > 0).tolist() == [True, True, True, False]


def test_each_spike_of_brette_2004_follows_from_the_last_by_the_closed_form():
    means, spikes = run("brette_2004", size=20, transient=500, duration=1000)
    for neuron, mean in enumerate(means):
        times = spikes.of([neuron]).t_ms
        assert len(times) > 10
        t = (times[:-1, None] + 0.05 * np.arange(4000)) / 100
        periodic = mean + 2 * np.sin(2 * np.pi * t - np.arctan(2 * np.pi)) / np.hypot(1, 2 * np.pi)
        v = periodic - periodic[:, :1] * np.exp(t[:, :1] - t)
        np.testing.assert_allclose(np.diff(times), 0.05 * (v >= 1).argmax(1), atol=0.051)


def test_brunel_2000_solves_the_mean_field_equation():
    def excess(rate, g, drive):
        external = drive * 20 / (0.1 * 1000 * 20)
        mean = 1000 * 0.1 * 20 * (external + rate * (1 - g / 4))
        sd = 0.1 * np.sqrt(1000 * 20 * (external + rate * (1 + g**2 / 4)))
        integral, _ = quad(lambda u: erfcx(-u), (10 - mean) / sd, min((20 - mean) / sd, 20))
        return 1 / (2 + 20 * np.sqrt(np.pi) * integral) - rate

    strengths, rates = run("brunel_2000", points=17)
    expected = [[brentq(excess, 0, 0.5, (g, drive)) for g in strengths] for drive in (1, 2, 4)]
    np.testing.assert_allclose(rates, 1000 * np.array(expected), rtol=1e-3)


def test_wang_buzsaki_1996_has_brian2s_spikes_and_synchronises():
    expected = brian2("wang_buzsaki_1996")
    spikes, _ = run("wang_buzsaki_1996", duration=expected["duration"])
    for neuron, steps in enumerate(expected["steps"]):
        np.testing.assert_allclose(spikes.of([neuron]).t_ms / 0.05, steps, atol=1.001, rtol=0)
    assert np.ptp(spikes.t_ms[-100:]) < 1


def test_ben_yishai_1995_has_the_tuning_curve_of_the_closed_form():
    """The rate is `height * max(cos(2 angle) - cos(2 width), 0)`."""

    def over_height(width):
        mean = (np.sin(2 * width) - 2 * width * np.cos(2 * width)) / np.pi
        first_harmonic = (width - np.sin(4 * width) / 4) / np.pi
        return 7.3 * mean - np.cos(2 * width), 1 - 11 * first_harmonic

    width = brentq(lambda w: 0.1 * over_height(w)[0] - 0.9 * over_height(w)[1], 0.1, 1)
    angles, _, rates = run("ben_yishai_1995")
    heights = 40 * np.array([[0.1], [0.2], [0.4], [0.8]]) * 0.1 / over_height(width)[1]
    expected = np.maximum(np.cos(2 * angles) - np.cos(2 * width), 0)
    np.testing.assert_allclose(rates / heights, np.tile(expected, (4, 1)), atol=1e-3)


def test_kuramoto_1975_has_the_order_parameter_that_its_frequencies_imply():
    strengths, order, frequencies = run("kuramoto_1975", size=300, strengths=(0.25, 2, 4))
    assert kstest(frequencies, "cauchy", (0, 0.05)).pvalue > 0.01
    assert order[0] < 2 / np.sqrt(300)
    for strength, measured in zip(strengths[1:], order[1:], strict=True):
        field = 1 + 0j  # The mean of exp(i phase), and the frequency of the locked oscillators
        common = np.median(frequencies)
        for _ in range(200):
            x = (frequencies - common) / (0.1 * strength * abs(field))
            drifting = np.sign(x) * np.sqrt(np.maximum(x**2 - 1, 0))
            field = np.mean(np.sqrt(np.maximum(1 - x**2, 0)) + 1j * (x - drifting))
            common += 0.05 * field.imag
        assert measured == pytest.approx(abs(field), abs=0.02)


def test_song_2005_measures_931_lognormal_epsps_and_none_onto_the_source():
    epsps = run("song_2005")
    assert np.count_nonzero(epsps) == 931
    assert not epsps.diagonal().any()
    assert kstest(np.log(epsps[epsps > 0]), "norm", (-0.702, 0.9355)).pvalue > 0.01


def test_hestrin_1990_has_the_closed_form_currents_of_equally_many_ampa_and_nmda_synapses():
    current = run("hestrin_1990")
    t, v = current.t_ms[101:, None] - 10.1, np.arange(-100, 41, 10)
    peak = np.log(50) * 200 / 98
    nmda = (np.exp(-t / 100) - np.exp(-t / 2)) / (np.exp(-peak / 100) - np.exp(-peak / 2))
    one = (0.1 * np.exp(-t / 2) + 0.05 * nmda / (1 + np.exp(-0.062 * v) / 3.57)) * v
    counts = np.rint(current.values[101, v != 0] / one[0, v != 0])
    assert len(set(counts)) > 1
    np.testing.assert_allclose(current.values[101:, v != 0], counts * one[:, v != 0], rtol=1e-4)


def test_the_rate_of_knight_1972_copies_its_input_within_the_counting_error():
    _, rate, given = run("knight_1972")
    errors = (rate - given) / np.sqrt(given / (10_000 * 0.002))
    assert abs(errors).max() < 4
    assert rate.mean() == pytest.approx(given.mean(), rel=0.01)


def ends(spikes):
    return spikes.neuron_ids, spikes.t_ms


def maass_2002(seed, duration, times):
    example = load(ROOT / "examples" / "maass_2002.py")
    return example.respond(vessel.Simulation(example.build(seed)), times)


# For each random network: how many seeds to run, and the neurons and times of one run's spikes.
RANDOM = {
    "brette_2007": (2, lambda **given: ends(run("brette_2007", **given)[0])),
    "wang_2002": (2, lambda **given: ends(run("wang_2002", **given))),
    "ostojic_2009": (
        2,
        lambda sigma, **given: ends(run("ostojic_2009", sigmas=[sigma], **given)[sigma]),
    ),
    "rosenbaum_2014": (1, lambda **given: ends(run("rosenbaum_2014", **given))),
    "platkiewicz_2011": (2, lambda **given: ends(run("platkiewicz_2011", **given)[0])),
    "brody_2003": (2, lambda **given: ends(run("brody_2003", **given))),
    "diesmann_1999": (
        3,
        lambda volley, seed, duration: ends(
            run("diesmann_1999", volleys=[volley], seed=seed)[volley]
        ),
    ),
    "maass_2002": (10, maass_2002),
}


@pytest.mark.parametrize("name", RANDOM)
def test_a_random_network_is_within_brian2s_spread_over_seeds(name):
    seeds, spikes = RANDOM[name]
    measures = getattr(load(ROOT / "benchmarks/peers/examples/spike_measures.py"), name)
    for case in brian2(name)["cases"]:
        given = case["arguments"] | {"duration": case["duration"]}
        ours = np.mean([measures(*spikes(seed=seed, **given)) for seed in range(seeds)], 0)
        error = np.array(case["sd"]) * np.sqrt(1 / seeds + 1 / case["runs"])
        assert (abs(ours - case["mean"]) < 4 * error).all(), (ours, case)


def test_maass_2002_separates_different_inputs_more_than_different_starts():
    same, different = run("maass_2002", pairs=5)[:, 20:].mean(1)
    assert different > 2 * same > 0
