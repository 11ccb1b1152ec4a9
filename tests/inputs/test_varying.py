"""Inputs that vary in time: Ornstein-Uhlenbeck, sinusoidal, Poisson, and a user's own."""

import dataclasses
import functools
from fractions import Fraction

import equinox as eqx
import jax
import numpy as np
import pytest
from driving import Meter, start, traced
from scipy import stats

import vessel
from vessel import Input, InputError, Network, OUInput, PoissonInput, Population, Signal, SineInput
from vessel.inputs.sine import SineSignal


class RampSignal(Signal):
    slope: float

    def coefficients(self, dt):
        return self.slope * dt

    def init(self):
        return np.int32(0)

    def advance(self, c, state, random):
        return state + 1, c * state.astype(np.float32)


@dataclasses.dataclass(frozen=True, eq=False)
class RampInput(Input):
    slope: float

    def signal(self, population, count, dt, drawn):
        return drawn(RampSignal(self.slope)), None


def network_of(drive, size, dt=0.1):
    return Network({"a": Population(Meter(), size)}, inputs={"drive": drive}, dt=dt)


def given(drive, size, steps, dt=0.1, variable="current"):
    run = traced(network_of(drive, size, dt), "host", steps * dt, ("a", variable))
    return run.traces["a", variable].values.astype(np.float64)


@pytest.mark.parametrize("dt", [0.1, 5.0])
def test_an_ou_current_is_stationary_from_the_start_and_exact_at_any_dt(dt):
    values = given(OUInput("a", sd=3.0, tau=4.0, mean=-1.0), 5000, 30, dt)
    for step in (0, 29):
        assert stats.kstest(values[step], stats.norm(-1, 3).cdf).pvalue > 0.005
    for lag in (1, 20):
        expected = np.exp(-lag * dt / 4)
        measured = np.corrcoef(values[5], values[5 + lag])[0, 1]
        assert measured == pytest.approx(expected, abs=4 * (1 - expected**2) / 5000**0.5)


def test_a_shared_ou_current_is_one_signal_for_all_chosen_neurons():
    drive = OUInput("a", sd=[1.0, 1.0, 2.0], tau=[1.0] * 3, shared=True, neurons=[1, 70, 99])
    values = given(drive, 100, 5000)
    assert (values[:, 1] == values[:, 70]).all()
    assert (values[:, 99] == 2 * values[:, 1]).all()
    assert values[:, 1].std() == pytest.approx(1, abs=0.15)
    assert not values[:, 0].any()


def test_a_sine_keeps_its_phase_in_a_long_run():
    frequencies, steps = [0.125, 40.0, 1234.5], 2_000_000
    simulation = start(network_of(SineInput("a", 2.0, frequencies, 0.5, mean=1.0), 3), "host")
    simulation.advance(steps / 10)
    simulation.record("a", "current")
    values = simulation.run(10).traces["a", "current"].values
    cycles = np.outer(steps + np.arange(100), frequencies) / 10_000
    assert abs(values - (1 + 2 * np.sin(2 * np.pi * cycles + 0.5))).max() < 3e-6


def test_the_step_of_a_phase_has_46_bits():
    frequency = np.float32(1234.567)
    step = SineSignal(1.0, frequency, 0.0, 0.0, 0.1).coefficients(0.1)
    cycles = Fraction(int(step.high) << 32 | int(step.low), 2**64)
    assert abs(cycles / (Fraction(float(frequency)) / 10_000) - 1) < 2**-46


def test_a_new_frequency_goes_on_from_the_present_phase():
    simulation = start(network_of(SineInput("a", 1.0, [50.0] * 3, 0.5), 3), "host")
    simulation.record("a", "current")
    simulation.set("drive", "frequency", 200.0, at=3)
    cycles = np.cumsum([0] + [0.005] * 30 + [0.02] * 69)
    values = simulation.run(10).traces["a", "current"].values[:, 0]
    assert values == pytest.approx(np.sin(2 * np.pi * cycles + 0.5), abs=2e-6)


def test_a_sine_has_a_gradient_in_its_frequency():
    network = network_of(SineInput("a", 1.0, 30.0), 1)

    def last(frequency):
        edited = eqx.tree_at(lambda n: n.inputs["drive"].signal.frequency, network, frequency)
        state, _ = vessel.device.run(edited, vessel.initial_state(network), steps=51)
        return state.neurons["a"].current[0]

    angle = 2 * np.pi * 0.005
    assert jax.grad(last)(np.float32(30)) == pytest.approx(angle * np.cos(30 * angle), rel=1e-4)


def test_a_table_of_rates_gives_the_spikes_of_each_rate_in_its_time():
    spikes = functools.partial(given, size=3, steps=300, variable="exc")
    rates = [[9000.0, 0.0], [500.0, 4000.0]]
    table = spikes(PoissonInput("a", rates, 1.0, times=[10, 20], neurons=[2, 0]))
    first, second = (spikes(PoissonInput("a", row, 1.0, neurons=[2, 0])) for row in rates)
    assert (table == np.concatenate([0 * first[:100], first[100:200], second[200:]])).all()
    assert table[100:200, 2].any()


@pytest.mark.parametrize("depth", [0.5, 2.0])
def test_a_modulated_rate_follows_its_rectified_sine(depth):
    simulation = start(
        network_of(PoissonInput("a", 10.0, 1.0, modulation=0.0, frequency=250, phase=1), 4000),
        "host",
    )
    simulation.set("drive", "rate", 50_000.0)
    simulation.set("drive", "modulation", depth)
    simulation.record("a", "exc")
    counts = simulation.run(4).traces["a", "exc"].values
    mean = 5 * np.maximum(1 + depth * np.sin(2 * np.pi * np.arange(40) / 40 + 1), 0)
    assert (abs(counts.mean(axis=1) - mean) <= 4 * np.sqrt(mean / 4000)).all()
    assert counts.var(axis=1) == pytest.approx(mean, rel=0.15)


def test_a_users_input_can_be_gated_and_set():
    simulation = start(network_of(RampInput("a", [10.0], neurons=[1], stop=0.6), 2), "host")
    simulation.record("a", "current")
    simulation.set("drive", "slope", 20.0, at=0.4)
    values = simulation.run(0.8).traces["a", "current"].values
    assert values.T.tolist() == [[0] * 8, [0, 1, 2, 3, 8, 10, 0, 0]]


def all_kinds():
    inputs = {
        "ou": OUInput("a", 1.0, vessel.Uniform(1, 5)),
        "common": OUInput("a", 1.0, 3.0, shared=True, neurons=range(5, 40)),
        "sine": SineInput("a", 1.0, vessel.Uniform(1, 500)),
        "rate": PoissonInput("a", [900, 4000], 1.0, times=[0, 5], modulation=0.5, frequency=90),
    }
    return Network({"a": Population(Meter(), 40)}, inputs=inputs)


def course(network, engine):
    simulation = start(network, engine)
    simulation.record("a", "current")
    simulation.record("a", "exc")
    simulation.set("ou", "tau", 0.5, at=3)
    simulation.set_input("sine", SineInput("a", 2.0, vessel.Uniform(1, 9)), at=6)
    return np.array([trace.values for trace in simulation.run(10).traces.values()])


def test_a_saved_network_gives_the_same_bits(tmp_path):
    vessel.save_network(all_kinds(), tmp_path / "network.npz")
    loaded = vessel.load_network(tmp_path / "network.npz", models=[Meter]).network
    assert (course(loaded, "host") == course(all_kinds(), "host")).all()


def test_a_stored_run_replays_changes_of_varying_inputs(tmp_path):
    inputs = {"noise": OUInput("a", 8.0, 3.0, mean=12.0), "wave": SineInput("a", 5.0, 40.0)}
    simulation = start(Network({"a": Population(vessel.LIF(), 20)}, inputs=inputs), "host")
    with vessel.Witness(simulation, tmp_path / "run"):
        simulation.set("wave", "frequency", 90.0, at=10)
        simulation.set_input("noise", PoissonInput("a", [9000, 500], 3.0, times=[0, 30]), at=20)
        assert simulation.run(80).n_spikes
    assert vessel.replay(tmp_path / "run").match


def test_a_users_signal_is_saved_by_name(tmp_path):
    network = network_of(RampInput("a", 2.0), 2)
    vessel.save_network(network, tmp_path / "network.npz")
    loaded = vessel.load_network(tmp_path / "network.npz", models=[Meter, RampSignal]).network
    assert eqx.tree_equal(loaded, network)


def test_both_engines_give_the_same_bits():
    assert (course(all_kinds(), "host") == course(all_kinds(), "device")).all()


@pytest.mark.parametrize(
    ("drive", "cause"),
    [
        (OUInput("a", 1.0, -1.0), "tau must be zero or more"),
        (OUInput("a", 1.0, 1.0, shared="no"), "shared must be True or False"),
        (SineInput("a", 1.0, 6000.0), "frequency must be from 0 to 5000 Hz"),
        (PoissonInput("a", [5, -1], 1.0, times=[0, 1]), "rate must be zero or more"),
        (PoissonInput("a", [5, 1], 1.0, times=[0]), "rate needs a row of 1 or 2 values"),
        (PoissonInput("a", 5.0, 1.0, frequency=5), "needs both modulation and frequency"),
        (PoissonInput("a", 5.0, 1.0, phase=1), "needs both modulation and frequency"),
        (PoissonInput("a", 5e5, 1.0, modulation=1, frequency=5), "rate must be at most 640000"),
        (RampInput("a", [1.0] * 3), "slope needs one value or 2"),
    ],
)
def test_an_impossible_input_is_refused(drive, cause):
    with pytest.raises(InputError, match=cause):
        network_of(drive, 2)
