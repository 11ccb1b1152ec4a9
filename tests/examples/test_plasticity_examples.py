"""The examples of plasticity, against the figures of Brian2 or NEST, or a closed form."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vessel

HERE = Path(__file__).parent
pytestmark = pytest.mark.filterwarnings("error::vessel.VesselWarning")


def script(name):
    return SimpleNamespace(**runpy.run_path(str(HERE.parents[1] / "examples" / f"{name}.py")))


def drawn(example, numbers):
    figure = example.plot(numbers)
    assert figure.axes[0].has_data()
    plt.close(figure)
    return numbers


def peer(name):
    return json.loads((HERE / "data" / f"{name}.json").read_text())


def assert_within_spread(measures, figures):
    """The mean over Vessel's seeds is within three standard errors of the mean over Brian2's."""
    error = np.array(figures["sd"]) * np.sqrt(1 / len(measures) + 1 / figures["runs"])
    mean = np.mean(measures, axis=0)
    assert (np.abs(mean - figures["mean"]) < 3 * error).all(), (mean, figures)


def over_seeds(name, measure, seeds=3):
    example, figures = script(name), peer(name)
    outcomes = [example.run(**figures["arguments"], seed=seed) for seed in range(seeds)]
    drawn(example, outcomes[0])
    measures = [measure(outcome, **figures["arguments"]) for outcome in outcomes]
    assert_within_spread(measures, figures)
    return np.mean(measures, axis=0)


def test_vogels_2011_slows_down_as_in_brian2():
    def rates(spikes, size, duration):
        edges = [0, 200, 400, 1000, duration]
        return np.histogram(spikes.t_ms, edges)[0] / np.diff(edges) * 1000 / (0.8 * size)

    first, *_, last = over_seeds("vogels_2011", rates)
    assert first > 5 * last


def test_song_2000_spreads_its_weights_as_in_brian2():
    over_seeds("song_2000", lambda found, **_: [found[10][0].mean(), found[10][0].std()])


def test_morrison_2007_narrows_its_weights_as_in_brian2():
    over_seeds(
        "morrison_2007", lambda found, **_: [found[0][-1].mean(), found[0][-1].std(), found[1]]
    )


def test_dopamine_neurons_learn_the_rewarded_cue_as_in_brian2():
    def answers(spikes, trials):
        trial, t = np.divmod(spikes.t_ms - 1, 10_000)
        counts = [
            ((t >= onset) & (t < onset + 20) & ((trial >= trials / 2) == late)).sum()
            for onset in (1000, 6000)
            for late in (False, True)
        ]
        return [*np.divide(counts, 25 * trials), len(t) / (500 * trials)]

    _, rewarded, _, other, _ = over_seeds("dopamine_neurons", answers)
    assert rewarded > 3 * other


def test_izhikevich_2007_without_reward_fires_and_drifts_as_in_brian2():
    example, figures = script("izhikevich_2007"), peer("izhikevich_2007")
    seconds = figures["arguments"]["seconds"]
    outcomes = [example.trial(seed, seconds, "random") for seed in range(3)]
    drawn(example, dict.fromkeys(example.TITLES, outcomes))
    # Two of the synapses start at 0.
    measures = [[each.rate, each.peaks[each.peaks >= 1].mean(dtype=float) - 1] for each in outcomes]
    assert_within_spread(measures, figures)


def test_vasilaki_giugliano_2014_has_brian2s_spikes_and_weights():
    example, figures = script("vasilaki_giugliano_2014"), peer("vasilaki_giugliano_2014")
    outcomes = drawn(example, example.run(**figures["arguments"]))
    for (matrix, spikes), expected in zip(outcomes.values(), figures["outcome"], strict=True):
        for neuron, times in enumerate(expected["t_ms"]):
            np.testing.assert_allclose(spikes.of([neuron]).t_ms, times, atol=1e-6)
        np.testing.assert_allclose(
            matrix[example.PRE, example.POST], expected["weights"], atol=2e-5
        )


@pytest.mark.parametrize(("filter_delay", "points"), [(0, 0.2), (4, 4)])
def test_clopath_2010_has_nests_weights(filter_delay, points):
    example, expected = script("clopath_2010"), peer("clopath_2010")["by_filter_delay"]
    weights = drawn(example, example.run(filter_delay=filter_delay))
    np.testing.assert_allclose(weights, expected[str(filter_delay)], rtol=0, atol=points)


def test_clopath_2010_potentiates_more_at_higher_frequencies_on_adex_too():
    causal, acausal = script("clopath_2010").run(vessel.AdEx(v_reset=-49.6, refractory=2))
    assert causal[0] == pytest.approx(100, abs=5)
    assert acausal[0] < 90 < 110 < causal[-1]


def test_pfister_gerstner_2006_is_the_sum_over_triplets_and_has_the_papers_errors():
    example = script("pfister_gerstner_2006")
    changes = drawn(example, example.run())
    for name, found in changes.items():
        rule = vessel.TripletSTDP.preset(name, w_max=3)

        def trace(times, spikes, tau, rule=rule):
            ages = times[:, None] - spikes
            terms = np.exp(-np.where(ages > 0, ages, np.inf) / tau)
            return terms.sum(axis=1) if rule.pairing == "all" else terms.max(axis=1)

        for (row, column), change in np.ndenumerate(found):
            pre = example.PERIODS[column] * np.arange(60)
            post = pre + example.LAGS[row]
            up = rule.a2_plus + rule.a3_plus * trace(post, post, rule.tau_y)
            down = rule.a2_minus + rule.a3_minus * trace(pre, pre, rule.tau_x)
            expected = trace(post, pre, 16.8) @ up - trace(pre, post, 33.7) @ down
            assert change == pytest.approx(expected, abs=1e-5)
    measured = np.isin(1000 / example.PERIODS, example.MEASURED_HZ)
    mean, error = np.swapaxes(example.MEASURED, 0, 1)
    errors = [(((found[:, measured] - mean) / error) ** 2).mean() for found in changes.values()]
    np.testing.assert_allclose(errors, [0.33, 0.34, 0.22, 0.34], atol=0.02)


def test_tsodyks_1998_is_a_sum_of_potentials_whose_sizes_follow_the_recurrence():
    example = script("tsodyks_1998")
    for title, trace in drawn(example, example.run()).items():
        rule, weight, tau_m, tau_s, rate = example.PANELS[title]
        arrivals = np.round(100 + np.arange(20) * 1000 / rate, 1) + 0.1
        u, x, expected = 0, 1, 0
        for arrival, gap in zip(arrivals, np.diff(arrivals, prepend=0), strict=True):
            x = 1 - (1 - x * (1 - u)) * np.exp(-gap / rule.tau_recovery)
            u *= np.exp(-gap / rule.tau_facilitation) if rule.tau_facilitation else 0
            u += rule.release * (1 - u)
            age = np.maximum(trace.t_ms - arrival, 0)
            shape = (np.exp(-age / tau_m) - np.exp(-age / tau_s)) * tau_s / (tau_m - tau_s)
            expected += weight * u * x * shape
        np.testing.assert_allclose(trace.values[:, 0], expected, atol=1e-4 * expected.max())


def test_graupner_brunel_2012_has_the_mean_and_spread_of_the_papers_theory():
    example, copies = script("graupner_brunel_2012"), 400
    lags, rho = drawn(example, example.run(lags=[-100, -20, 10, 40], copies=copies))
    t = np.arange(-200, 800, 0.01)
    for lag, found in zip(lags, rho, strict=True):
        calcium = sum(c * (t > at) * np.exp((at - t) / 20) for c, at in ((1, 13.7), (2, lag)))
        down, up = (calcium > 1).mean(), (calcium > 1.3).mean()
        # An Ornstein-Uhlenbeck process, which leaves out the slow cubic term.
        rate = 200 * down + 321.808 * up
        goal, kept = 321.808 * up / rate, np.exp(-rate * 60 / 150)
        sd = 2.8284 * np.sqrt((down + up) / (2 * rate) * (1 - kept**2))
        mean = goal + (np.array([0, 1]) - goal) * kept
        np.testing.assert_allclose(found.mean(axis=1), mean, atol=3 * sd / np.sqrt(copies))
        np.testing.assert_allclose(found.std(axis=1), sd, rtol=3 / np.sqrt(2 * copies))


def test_miller_mackay_1994_finds_the_principal_eigenvector_only_with_normalisation():
    example = script("miller_mackay_1994")
    start, normalised, free = drawn(example, example.run()).values()
    p, spread = example.EVENT_RATE / 1000, example.SPREAD
    mean = p * spread.sum(axis=0)
    products = p * (1 - p) * spread.T @ spread + np.outer(mean, mean)
    np.fill_diagonal(products, mean)
    # Arrivals in earlier steps are independent of the spike, and count by the window.
    products += np.outer(mean, mean) / (np.e - 1)
    principal = np.linalg.eigh(products)[1][:, -1]
    principal /= principal.sum()

    def distance(weights):
        return np.linalg.norm(weights.ravel() / weights.sum() - principal) / np.linalg.norm(
            principal
        )

    assert distance(normalised) < 0.05 < 0.3 < distance(start)
    np.testing.assert_allclose(free, example.W_MAX, rtol=0.01)
    assert normalised.sum() == pytest.approx(1, abs=1e-4)


def test_elif_homeostasis_has_the_counts_of_a_plain_loop():
    example = script("elif_homeostasis")
    for (drive, adapts), counts in drawn(example, example.run()).items():
        cells = vessel.Population(vessel.ELIF(), example.SIZE)
        start = vessel.Simulation(vessel.Network({"cells": cells}, dt=1.0))
        v, tau, threshold = (
            start.read("cells", n).astype(float) for n in ("v", "tau", "v_threshold")
        )
        expected = np.zeros(counts.shape, int)
        for window in expected:
            for _ in range(50):
                v = v + drive - (v + 70) / tau
                window += v >= threshold
                v[v >= threshold] = -70
            step = 0.1 * adapts * (np.sign(window - np.clip(window, 5, 25)))
            tau, threshold = np.clip(tau - step, 15, 25), np.clip(threshold + step, -60, -50)
        # Rounding decides the step of a spike where a neuron only just reaches its threshold.
        assert (counts == expected).all(axis=0).mean() > 0.99
