import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import events, start, traced

import vessel
from vessel import Network, ODENeuron, Population
from vessel.training import unroll


def model_class(initial, derivatives, **members):
    members |= {"initial": lambda self: initial, "derivatives": derivatives}
    return type("Mine", (ODENeuron,), members)


def alone(model, size=1, dt=0.1):
    return Network({"n": Population(model, size)}, dt=dt)


def after(model, duration, variable="v", **options):
    simulation = start(alone(model, **options), "host")
    simulation.advance(duration)
    return simulation.read("n", variable)


def kicked(model, times, weight, port=None):
    """A network whose neuron gets a weight at the ends of the steps that end at `times`."""
    source = vessel.SpikeSource([0] * len(times), np.array(times) - 0.1)
    link = vessel.Synapses("source", "n", vessel.OneToOne(), weight=weight, port=port)
    return Network({"source": Population(source, 1), "n": Population(model, 1)}, {"link": link})


class Leaky(ODENeuron):
    bias: float = 2.0
    sigma: float = 0.0
    ports = ("v",)
    method = "exponential_euler"

    def initial(self):
        return {"v": 0, "age": 0}

    def derivatives(self, s, inputs):
        return {"v": (self.bias + inputs.current - s.v) / 10, "age": 1}

    def noise(self, s, inputs):
        return {"v": self.sigma}

    def threshold(self, s):
        return s.v - 1

    def after_spike(self, s):
        return {"v": 0}


@pytest.mark.parametrize(
    ("method", "order"),
    [
        ("euler", 1),
        ("exponential_euler", 1),
        ("midpoint", 2),
        ("exponential_midpoint", 2),
        ("rk4", 4),
    ],
)
def test_a_method_converges_at_its_order(method, order):
    # The solution is v = 1 / (1 + t**2) and u = exp(-arctan(t)).
    model = model_class(
        {"v": 1, "u": 1}, lambda self, s, inputs: {"v": -2 * inputs.t * s.v**2, "u": -s.v * s.u}
    )(method=method)
    steps = (0.5, 0.25) if order == 4 else (0.05, 0.025)
    for name, exact in (("v", 0.1), ("u", np.exp(-np.arctan(3)))):
        coarse, fine = (abs(after(model, 3, name, dt=dt)[0] - exact) for dt in steps)
        assert np.log2(coarse / fine) > order - 0.15


@pytest.mark.parametrize("rate", [-50.0, -0.5, 0.0, 0.5])
def test_exponential_euler_is_exact_for_a_linear_equation(rate):
    model = model_class({"v": 0}, lambda self, s, inputs: {"v": rate * s.v + 1})
    expected = np.expm1(4 * rate) / rate if rate else 4
    assert after(model(method="exponential_euler"), 4, dt=2.0) == pytest.approx(expected, rel=1e-6)


def test_substeps_are_smaller_steps():
    model = model_class({"v": 1}, lambda self, s, inputs: {"v": jnp.cos(inputs.t) - s.v**3})
    assert after(model(substeps=4), 5, dt=0.5) == after(model(), 5, dt=0.125)


def test_a_spike_within_the_substeps_is_kept_and_the_other_variables_go_on():
    # Past its threshold this voltage diverges in 0.1 ms.
    model = model_class(
        {"v": 0, "age": 0},
        lambda self, s, inputs: {"v": s.v**2 + 1, "age": 1},
        threshold=lambda self, s: s.v - 10,
        after_spike=lambda self, s: {"v": 0},
    )
    simulation = start(alone(model(substeps=20), dt=1.0), "host")
    assert simulation.run(10).spikes["n"].t_ms.tolist() == [2, 4, 6, 8, 10]
    assert simulation.read("n", "age") == pytest.approx(10)


def test_a_refractory_neuron_is_the_built_in_one():
    times = np.arange(1, 60, 1.3)
    lif = vessel.LIF(
        tau_m=10, v_rest=0, v_threshold=1, v_reset=0, refractory=3, bias=2, kernel="delta"
    )
    ours = traced(kicked(Leaky(refractory=3), times, 0.1), "host", 60, "n", ("n", "age"))
    theirs = traced(kicked(lif, times, 0.1), "host", 60, "n")
    assert len(ours.spikes["n"]) > 5
    assert events(ours.spikes["n"]) == events(theirs.spikes["n"])
    np.testing.assert_allclose(*(run.traces["n", "v"].values for run in (ours, theirs)), atol=1e-6)
    assert ours.traces["n", "age"].values[-1] == pytest.approx(60)


def test_a_model_chooses_what_is_held():
    class Unheld(Leaky):
        held = ("age",)
        refractory = 3.0

    simulation = start(alone(Unheld(bias=200)), "host")
    assert simulation.run(9.5).spikes["n"].t_ms.tolist() == [0.1, 3.1, 6.1, 9.1]
    assert simulation.read("n", "age") == pytest.approx(0.1)
    assert simulation.read("n") == pytest.approx(200 * -np.expm1(-0.04))


@pytest.mark.parametrize(
    ("method", "substeps", "dt"),
    [("euler", 1, 0.05), ("euler", 8, 0.5), ("rk4", 1, 2.0), ("exponential_euler", 1, 25.0)],
)
def test_white_noise_gives_the_variance_of_its_equation(method, substeps, dt):
    model = model_class(
        {"v": 0, "walk": 0},
        lambda self, s, inputs: {"v": -s.v / 5},
        noise=lambda self, s, inputs: {"v": 3 * np.sqrt(2 / 5), "walk": 2},
    )
    simulation = start(alone(model(method=method, substeps=substeps), 10_000, dt), "host")
    simulation.advance(50)
    v, walk = simulation.read("n"), simulation.read("n", "walk")
    assert [v.std(), walk.std()] == pytest.approx([3, 2 * np.sqrt(50)], rel=0.025)
    assert abs(np.corrcoef(v, walk)[0, 1]) < 0.04


def test_noise_does_not_move_a_held_voltage():
    result = traced(alone(Leaky(bias=500, sigma=1, refractory=5)), "host", 5, "n")
    assert len(result.spikes["n"]) == 1
    assert not result.traces["n", "v"].values.any()


Clock = model_class(
    {"t": 0, "phase": 0},
    lambda self, s, inputs: {},
    after_step=lambda self, s, inputs: {"t": inputs.t, "phase": inputs.phase(1000 / 64)},
)


@pytest.mark.parametrize("steps", [0, 10**9 + 7, 2**32 - 2, 2**40 + 77])
def test_the_time_and_a_phase_are_right_late_in_a_run(steps):
    network = alone(Clock(), dt=0.125)
    state = vessel.initial_state(network)
    low, high = (np.uint32([word]) for word in (steps % 2**32, steps >> 32))
    state.neurons["n"] = state.neurons["n"]._replace(steps_low=low, steps_high=high)
    simulation = start(network, "host", state=state)
    simulation.step(5)
    assert simulation.read("n", "t") == pytest.approx((steps + 5) / 8, rel=2e-7)
    assert simulation.read("n", "phase") == pytest.approx((steps + 5) % 512 / 256 * np.pi, abs=1e-6)


def test_a_reset_of_the_simulation_starts_the_time_again():
    simulation = start(alone(Clock()), "host")
    simulation.advance(7)
    simulation.reset()
    simulation.advance(2)
    assert simulation.read("n", "t") == pytest.approx(2)


def test_a_model_with_no_reset_fires_once_at_each_upward_crossing():
    model = model_class(
        {"v": 1},
        lambda self, s, inputs: {"v": -0.2 * np.pi * jnp.sin(inputs.phase(100))},
        threshold=lambda self, s: s.v - 0.02,
        method="rk4",
    )
    for refractory, expected in ((None, [7.6, 17.6, 27.6]), (12, [7.6, 27.6])):
        spikes = start(alone(model(refractory=refractory)), "host").run(30).spikes["n"]
        assert spikes.t_ms.tolist() == expected


def test_a_crossing_may_change_variables_too():
    model = model_class(
        {"v": -1, "count": 0},
        lambda self, s, inputs: {"v": 1},
        threshold=lambda self, s: s.v,
        after_spike=lambda self, s: {"count": s.count + 1},
        crossing=True,
    )
    assert after(model(), 5, "count") == 1


def test_slow_variables_stay_right_for_a_million_steps():
    def derivatives(self, s, inputs):
        return {"theta": -s.theta / 1e7, "t": 1}

    model = model_class({"theta": 20, "t": 0}, derivatives)
    assert after(model(), 1e5, "theta") == pytest.approx(20 * np.exp(-0.01), rel=2e-7)
    assert after(model(), 1e5, "t") == pytest.approx(1e5, rel=2e-7)
    uncorrected = model_class({"theta": 20, "t": 0}, derivatives, fast=("theta",))
    assert after(uncorrected(), 1e5, "theta") == 20


def test_a_variable_that_is_set_loses_the_rounding_error_of_its_old_value():
    network = alone(model_class({"x": 1e6}, lambda self, s, inputs: {"x": 0.01})())
    simulation = start(network, "host")
    simulation.step(20)
    state = simulation.state
    assert state.neurons["n"].x_rounding_error == pytest.approx(0.02)
    state.neurons["n"] = state.neurons["n"]._replace(x=np.float32([0]))
    simulation = start(network, "host", state=state)
    simulation.step()
    assert simulation.read("n", "x") == pytest.approx(0.001)


def test_a_port_can_be_read_in_the_derivatives_and_after_the_step():
    model = model_class(
        {"v": 0, "gate": 0},
        lambda self, s, inputs: {"v": inputs["flow"]},
        after_step=lambda self, s, inputs: {"gate": s.gate + inputs["flow"] * (1 - s.gate)},
        ports=("flow",),
    )
    simulation = start(kicked(model(), [1, 2], 0.5), "host")
    simulation.advance(3)
    assert [simulation.read("n", name)[0] for name in ("v", "gate")] == pytest.approx([0.1, 0.75])


def test_escape_noise_fires_at_its_rate():
    model = model_class(
        {"excess": -1},
        lambda self, s, inputs: {},
        after_step=lambda self, s, inputs: {"excess": 0.02 - inputs.random.uniform()},
        threshold=lambda self, s: s.excess,
        crossing=False,
    )
    assert start(alone(model(), 1000), "host").run(100).n_spikes == pytest.approx(20_000, rel=0.03)


def test_noise_and_time_have_the_same_bits_on_both_engines():
    class Driven(Leaky):
        def derivatives(self, s, inputs):
            return {"v": jnp.sin(inputs.phase(37)) + inputs.t / 100 - s.v, "age": 1}

    network = alone(Driven(sigma=0.3, refractory=1, method="midpoint"), 20)
    host, device = start(network, "host"), start(network, "device")
    assert host.run(50).n_spikes == device.run(50).n_spikes > 20
    assert host.output_sha256 == device.output_sha256


def test_an_exponential_method_has_the_same_bits_on_shards():
    class Cubic(Leaky):
        def derivatives(self, s, inputs):
            return {"v": jnp.exp(-(s.v - self.bias) / 3) - s.v**3 - 2}

    network = alone(Cubic(bias=vessel.Uniform(1, 2)), 64)
    host, sharded = start(network, "host"), vessel.Simulation(network, devices=2)
    for simulation in (host, sharded):
        simulation.advance(1)
    assert sharded.output_sha256 == host.output_sha256


def test_a_batch_of_gradients_is_that_of_the_closed_form():
    class Decaying(ODENeuron):
        rate: float = 1.0
        fast = ()

        def initial(self):
            return {"v": 0}

        def derivatives(self, s, inputs):
            return {"v": 1 - self.rate * s.v}

    network = alone(Decaying(method="exponential_euler"))

    def last(rate):
        edited = eqx.tree_at(lambda each: each.populations["n"].model.rate, network, rate)
        return unroll(edited, 2, record="n").voltages["n"][-1, 0]

    # v = (1 - exp(-2 rate)) / rate, which at rate 0 is the 0 / 0 of exprel.
    found = jax.jit(jax.vmap(jax.grad(last)))(np.float32([0, 1]))
    np.testing.assert_allclose(found, [-2, 3 * np.exp(-2) - 1], rtol=1e-5)


def test_a_state_can_be_sent_to_another_process():
    network = alone(Leaky(refractory=2, receptors={"ampa": {"tau": 2, "reversal": 5}}))
    simulation = start(network, "host")
    simulation.advance(8)
    sent = pickle.loads(pickle.dumps(simulation.state))
    assert jax.tree.structure(sent) == jax.tree.structure(simulation.state)
    np.testing.assert_equal(jax.tree.leaves(sent), jax.tree.leaves(simulation.state))


SOUND = {"initial": {"v": 0}, "derivatives": lambda self, s, inputs: {"v": -s.v}}


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (
            {"initial": {"v": np.arange(3.0)}},
            "v is an array, but each state variable is one number",
        ),
        ({"initial": {"v": 0, "countdown": 0}}, "uses the name 'countdown' itself"),
        ({"initial": {"v": 0, "lambda": 0}}, "cannot have this name"),
        ({"initial": (0.0,)}, "must return a dictionary"),
        ({"derivatives": lambda self, s, inputs: {"V": 1}}, "unknown variable 'V'; did you mean"),
        ({"derivatives": lambda self, s, inputs: {"v": inputs["exc"]}}, "unknown port 'exc'"),
        ({"derivatives": lambda self, s, inputs: {"v": inputs.random.normal()}}, "method noise"),
        ({"derivatives": lambda self, s, inputs: {"v": np.exp(s.v)}}, r"test_ode.py, .*jnp.exp"),
        ({"threshold": lambda self, s: s.v > 1}, "not a comparison"),
        ({"after_spike": lambda self, s: {"v": 0}}, "has no threshold"),
        ({"ports": ("exc",)}, "does nothing with its port 'exc'"),
        ({"ports": "exc"}, r'write \("exc",\)'),
        ({"receptors": {"ampa": {"tau": 2}}}, "ignores its receptors"),
        ({"__annotations__": {"noise": float}, "noise": 1.0}, "Mine.noise must be a method"),
        ({"held": ("u",)}, "Mine.held: unknown variable 'u'"),
        ({"fast": ("u",)}, "Mine.fast: unknown variable 'u'"),
    ],
)
def test_a_slip_is_refused_with_its_cause(slip, message):
    with pytest.raises(vessel.InputError, match=message):
        after(model_class(**SOUND | slip)(), 1)
