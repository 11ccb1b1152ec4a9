import numpy as np
import pytest

import vessel
from vessel import VoltageSTDP

CLAMPS = np.array([-80.0, -65.0, -50.0, -40.0, -20.0])


def clamped(rule, dt=0.1):
    """The change of weight that one spike makes at each voltage, long after the clamp began."""
    clamp = vessel.LIF(v_rest=CLAMPS, v_threshold=100, tau_exc=1e-3)
    populations = {
        "pre": vessel.Population(vessel.SpikeSource([0], [300]), 1),
        "cells": vessel.Population(clamp, len(CLAMPS)),
    }
    group = vessel.Synapses("pre", "cells", vessel.AllToAll(), weight=0.125, plasticity=rule)
    simulation = vessel.Simulation(vessel.Network(populations, {"g": group}, dt=dt), engine="host")
    simulation.advance(500)
    return simulation.weights("g") - 0.125


@pytest.mark.parametrize("u_ref_squared", [None, 900])
def test_under_voltage_clamp_the_change_is_the_papers_closed_form(u_ref_squared):
    change = clamped(VoltageSTDP(w_max=1, u_ref_squared=u_ref_squared, tau_mean=20))
    u = np.maximum(CLAMPS + 70.6, 0)
    depression = 14e-5 * u * (1 if u_ref_squared is None else u**2 / u_ref_squared)
    potentiation = 8e-5 * u * np.maximum(CLAMPS + 45.3, 0)
    np.testing.assert_allclose(change + depression, potentiation, rtol=0.005, atol=1e-7)


def paired(neuron, rule, dt, lag=10):
    """Five pairs at 50 Hz. Pulses make the neuron fire."""
    times = 20 + 20 * np.arange(5)
    return vessel.Network(
        {
            "pre": vessel.Population(vessel.SpikeSource([0] * 5, times), 1),
            "pulses": vessel.Population(vessel.SpikeSource([0] * 5, times + lag), 1),
            "cell": vessel.Population(neuron, 1),
        },
        {
            "g": vessel.Synapses("pre", "cell", vessel.OneToOne(), weight=0.5, plasticity=rule),
            "pulses": vessel.Synapses("pulses", "cell", vessel.OneToOne(), weight=100),
        },
        dt=dt,
    )


def learned(network, engine="host"):
    simulation = vessel.Simulation(network, engine=engine)
    simulation.record("cell", "v")
    return simulation, simulation.run(150)


@pytest.mark.parametrize("dt", [0.05, 0.3])
@pytest.mark.parametrize(
    ("neuron", "width"),
    [(vessel.AdEx(bias=300), 2), (vessel.HodgkinHuxley(substeps=6), 0)],
    ids=["adex", "hodgkin_huxley"],
)
def test_the_weight_is_the_integral_over_the_recorded_voltage(neuron, width, dt):
    simulation, result = learned(paired(neuron, VoltageSTDP(w_max=2, spike_width=width), dt))
    assert len(result.spikes["cell"]) == 5
    fine = 0.005
    t = fine * (np.arange(29_000) + 0.5)
    trace = result.traces["cell", "v"]
    v = trace.values[np.maximum(np.searchsorted(trace.t_ms, t) - 1, 0), 0].astype(float)
    for spike in result.spikes["cell"].t_ms:
        v[(t > spike) & (t < spike + width)] = 33

    def filtered(x, tau):
        size, kernel = 2 * len(t), fine / tau * np.exp(-t / tau)
        return np.fft.irfft(np.fft.rfft(x, size) * np.fft.rfft(kernel, size))[: len(t)]

    u = v + 70.6
    for _ in range(4):
        u = filtered(u, 1)
    arrivals = result.spikes["pre"].t_ms + dt
    x = sum((t > each) * np.exp((each - t) / 15) / 15 for each in arrivals)
    gain = 8e-5 * fine * (x * np.maximum(v + 45.3, 0) * np.maximum(filtered(u, 7), 0)).sum()
    loss = 14e-5 * np.maximum(np.interp(arrivals, t, filtered(u, 10)), 0).sum()
    # The error of a step is of the first order.
    assert simulation.weights("g")[0] - 0.5 == pytest.approx(gain - loss, abs=0.2 * dt * gain)


def test_both_engines_and_a_saved_network_give_the_same_bits(tmp_path):
    network = paired(vessel.AdEx(bias=300), VoltageSTDP(w_max=2, u_ref_squared=60), 0.1)
    vessel.save_network(network, tmp_path / "pair.npz")
    loaded = vessel.load_network(tmp_path / "pair.npz").network
    host, device = learned(loaded)[0], learned(network, "device")[0]
    assert host.output_sha256 == device.output_sha256
    assert host.weights("g")[0] == device.weights("g")[0] > 0.5


@pytest.mark.parametrize("name", ["tau_x", "spike_width", "filter_delay", "u_ref_squared"])
def test_negative_constants_are_refused(name):
    with pytest.raises(vessel.InputError, match=f"{name} must be"):
        paired(vessel.AdEx(), VoltageSTDP(w_max=1, **{name: -1}), 0.1)
