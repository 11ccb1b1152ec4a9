import numpy as np
import pytest

import vessel
from vessel import ELIF, Network, Population

SIZE, STEPS = 70, 8000
MODELS = {
    "adapting": ELIF(bias=np.repeat([0.0, 1.5, 5.0, 17.0, 30.0], SIZE // 5)),
    "fixed": ELIF(bias=np.repeat([1.5, 17.0], SIZE // 2), v_threshold=-55.0, adaptation=False),
    "in_hz": ELIF(bias=1.5, band_hz=(20, 40), window=200),
}
GROUPS = ("silent", "weak", "inside", "strong", "flooded")


@pytest.fixture(scope="module")
def network():
    return Network({name: Population(model, SIZE) for name, model in MODELS.items()}, dt=1.0)


@pytest.fixture(scope="module")
def runs(network):
    simulations = {name: vessel.Simulation(network, engine=name) for name in ("host", "device")}
    return {name: (each, each.run(STEPS)) for name, each in simulations.items()}


def raster(result, name):
    fired = np.zeros((result.stop_step - result.start_step, SIZE), bool)
    fired[result.spikes[name].steps - result.start_step - 1, result.spikes[name].indices] = True
    return fired


def test_a_neuron_fires_at_the_period_of_the_closed_form(network, runs, engine):
    model = network.populations["fixed"].model
    tau, bias = model.tau.astype(float), model.bias.astype(float)
    period = np.ceil(np.log(1 - 15 / (bias * tau)) / np.log(1 - 1 / tau))
    expected = np.arange(1, STEPS + 1)[:, None] % period == 0
    assert (raster(runs[engine][1], "fixed") == expected).all()


@pytest.mark.parametrize(
    ("name", "window", "band"), [("adapting", 50, (5, 25)), ("in_hz", 200, (4, 8))]
)
def test_each_window_moves_threshold_and_tau_a_step_within_their_bounds(
    network, runs, engine, name, window, band
):
    simulation, result = runs[engine]
    model = network.populations[name].model
    tau, threshold = model.tau.astype(float), model.v_threshold.astype(float)
    for counts in raster(result, name).reshape(-1, window, SIZE).sum(axis=1):
        move = 0.1 * (counts > band[1]) - 0.1 * (counts < band[0])
        tau, threshold = np.clip(tau - move, 15, 25), np.clip(threshold + move, -60, -50)
    assert (tau != model.tau).any()
    assert simulation.read(name, "tau") == pytest.approx(tau, abs=2e-4)
    assert simulation.read(name, "v_threshold") == pytest.approx(threshold, abs=2e-4)


def test_a_drive_a_little_off_moves_into_the_band_only_with_adaptation(runs, engine):
    result = runs[engine][1]
    counts = raster(result, "adapting")[-500:].sum(axis=0).reshape(5, -1) / 10
    reached = dict(zip(GROUPS, ((counts >= 5) & (counts <= 25)).mean(axis=1), strict=True))
    assert reached == {"silent": 0, "weak": 1, "inside": 1, "strong": 1, "flooded": 0}
    fixed = raster(result, "fixed")[-500:].sum(axis=0) / 10
    assert ((fixed < 5) | (fixed > 25)).all()


@pytest.mark.parametrize("name", MODELS)
def test_the_history_holds_the_last_fifty_steps(runs, engine, name):
    simulation, result = runs[engine]
    assert (simulation.state.neurons[name].spike_history() == raster(result, name)[-50:].T).all()


def test_both_engines_give_the_same_bits(runs):
    assert runs["host"][0].output_sha256 == runs["device"][0].output_sha256


def test_a_reset_keeps_the_adapted_values_and_clears_the_history(network, runs, engine):
    trained = runs[engine][0]
    simulation = vessel.Simulation(network, engine=engine, state=trained.state)
    simulation.reset()
    for name in ELIF.learned:
        assert (simulation.read("adapting", name) == trained.read("adapting", name)).all()
    assert (simulation.read("adapting") == -70).all()
    assert not simulation.state.neurons["adapting"].spike_history().any()


def test_freezing_holds_the_adaptation_but_not_the_history(network, engine):
    simulation, start = vessel.Simulation(network, engine=engine), network.populations["adapting"]
    simulation.set_learning(False)
    result = simulation.run(100)
    state = simulation.state.neurons["adapting"]
    assert (state.tau == start.model.tau).all()
    assert (state.v_threshold == start.model.v_threshold).all()
    assert (state.spike_history() == raster(result, "adapting")[-50:].T).all()
    simulation.set_learning(True)
    simulation.run(50)
    assert (simulation.read("adapting", "tau") != start.model.tau).any()


def test_parameters_are_drawn_around_their_means_and_clipped():
    model = Network({"n": Population(ELIF(), 20_000)}).populations["n"].model
    for values, mean in ((model.tau, 20), (model.v_threshold, -55)):
        assert (values.min(), values.max()) == (mean - 5, mean + 5)
        assert (values.mean(), values.std()) == pytest.approx((mean, 1.98), abs=0.05)


def test_half_precision_stays_close_and_adapts_on_the_device_engine():
    model = ELIF(bias=np.repeat([1.5, 17.0], SIZE // 2), tau=20.0, v_threshold=-55.0)
    network = Network({p: Population(model, SIZE, precision=p) for p in ("half", "single")}, dt=1.0)
    with pytest.raises(vessel.LoweringError, match="half precision needs the device engine"):
        vessel.Simulation(network, engine="host")
    simulation = vessel.Simulation(network, engine="device")
    simulation.run(10)
    # Each step rounds to a sixteenth of a millivolt at worst.
    assert simulation.read("half") == pytest.approx(simulation.read("single"), abs=10 / 32)
    simulation.run(STEPS - 10)
    state = simulation.state.neurons["half"]
    assert state.v.dtype == state.tau.dtype == state.v_threshold.dtype == np.float16
    counts = state.spike_history().sum(axis=1)
    assert ((counts >= 5) & (counts <= 25)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tau": 0.0, "adaptation": False}, "tau must be positive"),
        ({"tau": 30.0}, "tau must be from 15 to 25"),
        ({"v_threshold": -40.0}, "v_threshold must be from -60 to -50"),
        ({"v_reset": -40.0}, "v_reset must be below v_threshold"),
        ({"band": (25, 5)}, "low <= high"),
        ({"band": [[1], 5]}, "a band must be"),
        ({"band": 5}, "a band must be"),
        ({"band": (5, 25), "band_hz": (1, 2)}, "not both"),
        ({"band_hz": (0.1, 0.5)}, "a window of 50 steps cannot resolve the band"),
        ({"band_hz": (0, 0.5)}, "a window of 50 steps cannot resolve the band"),
        ({"window": 0}, "window must be"),
        ({"window": 2**31}, "window must be"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(vessel.InputError, match=message):
        Network({"n": Population(ELIF(**settings), 3)}, dt=1.0)
