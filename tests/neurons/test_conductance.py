import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vessel
from vessel import ConductanceLIF, Network, Population

ARRIVALS = [(2.0, 0.8), (6.0, -1.5), (10.0, 0.4)]


def network(dt):
    times, weights = np.transpose(ARRIVALS)
    return Network(
        {
            "source": Population(vessel.SpikeSource([0, 1, 2], times - 1), 3),
            "quiet": Population(ConductanceLIF(v_threshold=10.0, bias=3.0), 1),
            "tonic": Population(ConductanceLIF(bias=30.0), 1),
            "flooded": Population(ConductanceLIF(v_threshold=10.0), 1),
        },
        {
            "few": vessel.Synapses("source", "quiet", vessel.AllToAll(), weight=weights, delay=1.0),
            "flood": vessel.Synapses("source", "flooded", vessel.AllToAll(), weight=weights * 1e4),
        },
        dt=dt,
    )


def run(dt, engine="host"):
    simulation = vessel.Simulation(network(dt), engine=engine)
    simulation.record("quiet", interval=1.0)
    simulation.record("flooded")
    return simulation, simulation.run(100)


@pytest.fixture(scope="module")
def runs():
    return {engine: run(0.1, engine) for engine in ("host", "device")}


@pytest.fixture(scope="module")
def solved():
    def slope(t, v):
        exc = sum(w * np.exp((at - t) / 5) for at, w in ARRIVALS if at <= t and w > 0)
        inh = sum(-w * np.exp((at - t) / 10) for at, w in ARRIVALS if at <= t and w < 0)
        return (-65 - v + 3 + exc * (0 - v) + inh * (-80 - v)) / 20

    return solve_ivp(slope, (0, 100), [-65], t_eval=np.arange(1, 101), rtol=1e-10, atol=1e-10).y[0]


def error(result, solved):
    return abs(result.voltages["quiet"].values[:, 0] - solved).max()


def test_the_voltage_follows_the_differential_equation(runs, solved, engine):
    assert error(runs[engine][1], solved) < 3e-4


def test_halving_the_step_quarters_the_error(solved):
    assert error(run(1.0)[1], solved) / error(run(0.5)[1], solved) == pytest.approx(4, rel=0.1)


def test_huge_conductances_keep_the_voltage_between_the_reversal_potentials(runs, engine):
    v = runs[engine][1].voltages["flooded"].values
    assert -80 <= v.min() < -70
    assert -0.1 < v.max() <= 0


def test_a_constant_drive_fires_at_the_period_of_the_closed_form(runs, engine):
    period = 20 + np.ceil(200 * np.log((30 + 5) / (30 - 15)))
    assert set(np.diff(runs[engine][1].spikes["tonic"].steps)) == {period}


def test_both_engines_give_the_same_bits(runs):
    assert runs["host"][0].output_sha256 == runs["device"][0].output_sha256


@pytest.mark.parametrize(
    ("name", "value"),
    [("tau_m", 0), ("tau_exc", -1), ("tau_inh", 0), ("refractory", -1), ("v_reset", -50)],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(vessel.InputError, match=f"populations.n: {name} must be"):
        Network({"n": Population(ConductanceLIF(**{name: value}), 1)})
