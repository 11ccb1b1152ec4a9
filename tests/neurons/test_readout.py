import numpy as np

import vessel as v


def test_a_readout_follows_the_closed_form_and_never_fires(engine):
    populations = {
        "in": v.Population(v.SpikeSource([0], [1.0]), 1),
        "out": v.Population(v.Readout(tau_m=10.0, tau_syn=4.0, bias=2.0), 2),
    }
    group = v.Synapses("in", "out", v.AllToAll(), weight=[500.0, -3.0], delay=1.0)
    simulation = v.Simulation(v.Network(populations, {"g": group}, dt=0.5), engine=engine)
    simulation.record("out")
    result = simulation.run(30)
    t = result.voltages["out"].t_ms[:, None]
    since = np.maximum(t - 2, 0)
    response = 4 / (10 - 4) * (np.exp(-since / 10) - np.exp(-since / 4))
    expected = 2 * (1 - np.exp(-t / 10)) + response * [500, -3]
    np.testing.assert_allclose(result.voltages["out"].values, expected, rtol=1e-5, atol=1e-5)
    assert not len(result.spikes["out"])
