"""Plastic groups between neurons that fire when told, and what they should learn, in float64."""

import functools
from collections import namedtuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import vessel

DT, STEPS, N_PRE, N_POST = 0.5, 400, 24, 140
DURATION = STEPS * DT
# The device engine visits every synapse of a group of up to 1,024, and only events in a larger one.
FEW, MANY = 150, 1100
ENGINES = {"host": {"engine": "host", "threads": 3}, "device": {"engine": "device"}}


@functools.cache
def _totals(ports):
    return namedtuple("Totals", ports)


class Tally(vessel.NeuronModel):
    """Adds up what each port delivers, and fires when the last port is given anything."""

    ports: tuple = eqx.field(static=True, default=())

    def coefficients(self, dt):
        return None

    def init(self, c):
        return _totals(self.ports)(*[jnp.float32(0)] * len(self.ports))

    def advance(self, c, state, drive):
        return type(state)(*(a + b for a, b in zip(state, drive.synaptic, strict=True)))

    def margin(self, c, state):
        return state[-1] - 0.5

    def reset(self, c, state):
        return state._replace(teacher=jnp.float32(0))


def taught(pre, post, groups, dt):
    """A network whose two sides fire at given `(neurons, times, size)`, whatever the weights."""
    return vessel.Network(
        {
            "pre": vessel.Population(vessel.SpikeSource(*pre[:2]), pre[2]),
            "teacher": vessel.Population(
                vessel.SpikeSource(post[0], np.subtract(post[1], dt)), post[2]
            ),
            "post": vessel.Population(Tally((*groups, "teacher")), post[2]),
        },
        {
            name: vessel.Synapses("pre", "post", port=name, **options)
            for name, options in groups.items()
        }
        | {
            "teacher": vessel.Synapses(
                "teacher", "post", vessel.OneToOne(), weight=1.0, port="teacher"
            )
        },
        dt=dt,
    )


def varied(low, high, count):
    """A value for each synapse."""
    return np.random.RandomState(abs(int(1000 * high))).uniform(low, high, count).astype(np.float32)


def _raster(random, size):
    fired = random.rand(STEPS + 1, size) < 0.02
    fired[1:] |= fired[:-1] & (random.rand(STEPS, size) < 0.3)  # bursts
    fired[0] = False
    return fired


class Group:
    """Random synapses with delays of up to 30 ms. Arrays are `[step, synapse]`, as given."""

    def __init__(self, random, rule, weight, pre_fired, post_fired):
        self.rule, self.weight = rule, weight
        self.keys = random.choice(N_PRE * N_POST, len(weight), replace=False)
        self.pre, self.post = np.divmod(self.keys, N_POST)
        self.delay = random.choice([1, 2, 3, 11, 60], len(weight))
        sent = np.arange(STEPS + 1)[:, None] - self.delay
        self.arrived = pre_fired[np.maximum(sent, 0), self.pre]
        self.fired = post_fired[:, self.post]

    def each(self, name):
        return np.broadcast_to(getattr(self.rule, name), self.weight.shape).astype(float)

    def by_target(self, amounts):
        return np.bincount(self.post, amounts, N_POST)

    def pair_change(self, is_post, step, at, weight):
        """The sum over a spike's pairs, one by one. An arrival comes before a spike of its step."""
        side, others = ("plus", self.arrived) if is_post else ("minus", self.fired)
        earlier = np.arange(step + is_post)[:, None]
        window = np.exp((earlier - step) * DT / self.each(f"tau_{side}")[at])
        pairs = others[: len(earlier), at] * window
        change = pairs.sum(axis=0) if self.rule.pairing == "all" else pairs.max(axis=0)
        change *= self.each(f"a_{side}")[at] * (1 if is_post else -1)
        if self.rule.update == "additive":
            return change
        low, high = self.each("w_min")[at], self.each("w_max")[at]
        return change * np.where(change > 0, high - weight, weight - low) / (high - low)

    def _dopamine(self, rewards, step):
        """What one unit of eligibility at the start of a step earns in it."""
        dopamine, level = self.rule.dopamine, np.zeros(N_POST)
        tau, tau_e = dopamine.tau, dopamine.tau_eligibility
        for given, reward in rewards.items():
            if given + 1 < step:
                each = np.asarray(reward)[dopamine.clusters.values] if np.ndim(reward) else reward
                gain = np.where(each < 0, dopamine.punishment_gain, dopamine.reward_gain)
                level += gain * each / tau * np.exp((given + 2 - step) * DT / tau)
        both = 1 / (1 / tau + 1 / tau_e)
        tonic = dopamine.baseline * tau_e * -np.expm1(-DT / tau_e)
        return (level * both * -np.expm1(-DT / both) + tonic)[self.post]

    def follow(self, *, rewards=None, start=0, weight=None, frozen=(), cut=None, change=None):
        """The final weights and each target's total input, stepping every synapse in every step.

        `rewards` are by the steps taken when they are given. `cut` is `(steps, synapses)`.
        """
        weight = np.array(self.weight if weight is None else weight, float)
        eligibility, earned, delivered = np.zeros((3, len(weight)))
        bounds, dopamine = (self.each("w_min"), self.each("w_max")), None
        if isinstance(self.rule, vessel.ModulatedRule):
            dopamine = self.rule.dopamine
        for step in range(1, STEPS + 1):
            live = ~cut[1] if cut and step in cut[0] else np.ones(len(weight), bool)
            free = live & (step not in frozen)
            delivered += weight * self.arrived[step] * live
            if dopamine:
                earned += eligibility * self._dopamine(rewards or {}, step)
                eligibility *= np.exp(-DT / dopamine.tau_eligibility)
            for is_post, spikes in enumerate((self.arrived, self.fired)):
                at, amount = np.flatnonzero(spikes[step]), np.zeros(len(weight))
                amount[at] = (change or self.pair_change)(is_post, step, at, weight[at])
                if dopamine:
                    eligibility += amount
                else:
                    weight = np.clip(weight + amount * free, *bounds)
            if dopamine and (start + step) % round(dopamine.interval / DT) == 0:
                weight, earned = np.clip(weight + earned * free, *bounds), 0 * earned
        return weight, self.by_target(delivered)


class Rig:
    """A network with a group for each `name=(rule, weights)`, and a port for each group."""

    def __init__(self, **groups):
        random = np.random.RandomState(0)
        rasters = [_raster(random, size) for size in (N_PRE, N_POST)]
        self.groups = {name: Group(random, *given, *rasters) for name, given in groups.items()}
        sides = [(r.nonzero()[1], r.nonzero()[0] * DT, r.shape[1]) for r in rasters]
        options = {
            name: {"connect": vessel.Edges(g.pre, g.post), "weight": g.weight}
            | {"delay": g.delay * DT, "plasticity": g.rule}
            for name, g in self.groups.items()
        }
        self.network = taught(*sides, options, DT)

    def start(self, engine, **options):
        return vessel.Simulation(self.network, **ENGINES[engine], **options)

    def weights(self, simulation, name):
        """A group's weights in the order in which they were given."""
        pre, post = self.network.synapses[name].pairs()
        by_key = dict(zip(pre * N_POST + post, simulation.weights(name), strict=True))
        return np.array([by_key[key] for key in self.groups[name].keys], np.float32)

    def assert_learned(self, simulation, name, expected):
        weight, delivered = expected
        np.testing.assert_allclose(self.weights(simulation, name), weight, rtol=0, atol=2e-5)
        np.testing.assert_allclose(simulation.read("post", name), delivered, rtol=1e-5, atol=2e-4)
