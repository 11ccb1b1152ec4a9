"""Small networks of the kinds that papers couple in unusual ways, against NumPy in float64."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from driving import start
from scipy import integrate, special

import vessel
from vessel import AllToAll, Coupling, Network, OneToOne, Population, Synapses

DT = 0.1


class Unit(vessel.ODENeuron):
    """A linear rate unit. `signal` is what reaches its port."""

    bias: float = 0.0
    ports = ("first",)

    def initial(self):
        return {"r": 0.0, "signal": 0.0}

    def derivatives(self, s, inputs):
        return {"r": (self.bias + inputs.current - s.r) / 2}

    def after_step(self, s, inputs):
        return {"signal": inputs["first"]}


def after(network, steps):
    simulation = start(network, "host")
    simulation.step(steps)
    return simulation


class Remembering(vessel.ODENeuron):
    bias: float

    def initial(self):
        return {"r": 0.0} | {f"past{k}": 0.0 for k in range(51)}

    def derivatives(self, s, inputs):
        return {"r": (self.bias + inputs.current - s.r) / 2}

    def after_step(self, s, inputs):
        return {"past0": s.r} | {f"past{k}": getattr(s, f"past{k - 1}") for k in range(1, 51)}


def test_rate_units_with_a_delay_of_fifty_steps():
    bias, weights = np.array([1.0, 2.0]), np.array([[-0.9, 0.3], [-0.5, -0.7]])
    late = Coupling("a", "a", AllToAll(), weight=lambda i, j: weights[i, j], value="past50")
    simulation = after(Network({"a": Population(Remembering(bias), 2)}, {"late": late}), 300)
    rates = np.zeros((351, 2))
    for step in range(50, 350):
        rates[step + 1] = rates[step] + DT * (bias + rates[step - 50] @ weights - rates[step]) / 2
    assert simulation.read("a", "r") == pytest.approx(rates[-1], rel=1e-4)


class Weight(NamedTuple):
    weight: float


class HebbAndScaling(vessel.SynapseModel):
    w_min: float = 0.0
    w_max: float = 2.0

    def init(self, weight):
        return Weight(weight)

    def on_step(self, synapse, dt, pre, post):
        w = synapse.weight
        return Weight(w + dt * 0.01 * (pre.r * post.r + (0.2 - post.r) * w**2 * 30))

    def output(self, synapse, pre):
        return synapse.weight * pre.r


def test_rate_units_that_learn_by_a_hebbian_rule_with_scaling():
    bias = np.array([0.5, 0.8])
    loop = Synapses("a", "a", AllToAll(), weight=0.1, plasticity=HebbAndScaling())
    simulation = after(Network({"a": Population(Unit(bias), 2)}, {"loop": loop}), 3000)
    r, w = simulation.read("a", "r"), simulation.weights("loop").reshape(2, 2)
    assert r == pytest.approx(bias + r @ w, rel=1e-3)
    assert w == pytest.approx(np.sqrt(np.outer(r, r) / (30 * (r - 0.2))), rel=1e-3)


class ErrorDriven(vessel.SynapseModel):
    w_min: float = -5.0
    w_max: float = 5.0

    def init(self, weight):
        return Weight(weight)

    def on_step(self, synapse, dt, pre, post):
        return Weight(synapse.weight + dt * 0.05 * pre.r * post.signal)

    def output(self, synapse, pre):
        return synapse.weight * pre.r


def test_a_hidden_layer_learns_from_an_error_that_another_population_broadcasts():
    sizes = {"in": (Unit(1.0), 1), "hidden": (Unit(), 3), "out": (Unit(), 1)}
    synapses = {
        "feed": Synapses("in", "hidden", AllToAll(), weight=0.0, plasticity=ErrorDriven()),
        "read": Coupling("hidden", "out", AllToAll(), weight=0.5, value="r"),
        "error": Coupling(
            "out", "hidden", AllToAll(), weight=1.0, value=lambda pre: 3 - pre.r, port="first"
        ),
    }
    network = Network({name: Population(*each) for name, each in sizes.items()}, synapses)
    simulation = after(network, 3000)
    assert simulation.read("out", "r") == pytest.approx([3.0], rel=1e-3)
    assert simulation.weights("feed") == pytest.approx([2.0] * 3, rel=1e-3)


class Cleft(NamedTuple):
    weight: float
    transmitter: float


class Inhibited(vessel.SynapseModel):
    """Its target is an astrocyte, whose activity lowers the release."""

    def init(self, weight):
        return Cleft(weight, 0.0)

    def on_step(self, synapse, dt):
        return synapse._replace(transmitter=synapse.transmitter * (1 - dt / 50))

    def on_pre(self, synapse, post):
        return synapse._replace(transmitter=synapse.transmitter + 0.02 / (1 + post.r))

    def output(self, synapse):
        return synapse.weight * synapse.transmitter


def test_a_synapse_and_an_astrocyte_in_a_closed_loop():
    times = np.arange(1, 1001) * 0.5
    source = Population(vessel.SpikeSource(np.zeros(len(times), int), times), 1)
    cleft = Synapses("source", "glia", OneToOne(), weight=1.0, plasticity=Inhibited())
    network = Network({"source": source, "glia": Population(Unit(), 1)}, {"cleft": cleft})
    # r = 0.02 / (1 + r) * 50 / 0.5
    assert after(network, 5000).read("glia", "r") == pytest.approx([1.0], rel=0.01)


NODES, WEIGHTS = (x.astype(np.float32) for x in np.polynomial.legendre.leggauss(12))


class Siegert(vessel.ODENeuron):
    """The mean rate of LIF neurons, per membrane time constant, with threshold 1 and reset 0."""

    ports = ("mean", "variance")

    def initial(self):
        return {"r": 0.0}

    def derivatives(self, s, inputs):
        mean, sd = 0.9 + inputs["mean"], jnp.sqrt(0.25 + inputs["variance"])

        def add(total, node):
            u = ((node[0] + 1) / 2 - mean) / sd
            return total + node[1] * jnp.exp(u * u) * jax.scipy.special.erfc(-u), None

        total, _ = jax.lax.scan(add, jnp.float32(0), (NODES, WEIGHTS))
        return {"r": 2 * sd / (np.sqrt(np.pi) * total) - s.r}


def test_a_mean_field_gets_the_mean_and_the_variance_of_its_input():
    synapses = {
        port: Coupling("a", "a", OneToOne(), weight=weight, value="r", port=port)
        for port, weight in {"mean": -0.4, "variance": 0.2}.items()
    }
    (r,) = after(Network({"a": Population(Siegert(), 1)}, synapses), 300).read("a", "r")
    mean, sd = 0.9 - 0.4 * r, np.sqrt(0.25 + 0.2 * r)
    integral, _ = integrate.quad(lambda u: special.erfcx(-u), -mean / sd, (1 - mean) / sd)
    assert r == pytest.approx(1 / (np.sqrt(np.pi) * integral), rel=1e-4)
