"""Small tasks, and a creature that fits them, for the tests of creatures."""

import jax
import jax.numpy as jnp

import vessel as v


class Guess(v.Task):
    """One move, which pays if it names the colour."""

    pay: float = 0.5
    senses, actions, moves = ("red", "blue"), ("say red", "say blue"), 1

    def reset(self, seed, episode):
        return jax.random.randint(jax.random.fold_in(jax.random.key(seed), episode), (), 0, 2)

    def sense(self, state):
        return jax.nn.one_hot(state, 2)

    def step(self, state, action):
        return state, jnp.where(action == state, self.pay, -self.pay)

    def baseline(self, state, random):
        return state


class Walk(v.Task):
    """A walk on a line, which ends two steps from the centre."""

    senses, actions, moves = ("left of centre", "right of centre"), ("left", "right"), 5

    def reset(self, seed, episode):
        return {"x": jnp.int32(0), "key": jax.random.key(seed)}

    def sense(self, state):
        return jnp.stack([state["x"] < 0, state["x"] > 0])

    def step(self, state, action):
        return state | {"x": state["x"] + 2 * action - 1}, 0.25

    def done(self, state):
        return abs(state["x"]) == 2

    def draw(self, state):
        return f"x = {state['x']}"


def learner(**options):
    dopamine = v.Dopamine(tau=5.0, tau_eligibility=30.0, interval=50.0)
    rule = v.RewardSTDP(
        a_plus=0.13,
        tau_plus=5.0,
        a_minus=0.007,
        tau_minus=140.0,
        w_min=-18.0,
        w_max=18.0,
        dopamine=dopamine,
    )
    cell = v.LIF(kernel="delta", tau_m=4.5, v_reset=-65.0, refractory=0.0, bias=17.0)
    brain = v.Network(
        {"eyes": v.Population(v.PoissonSource(0.0), 2), "legs": v.Population(cell, 2)},
        {
            "choice": v.Synapses("eyes", "legs", v.AllToAll(), weight=0.0, plasticity=rule),
            "rivalry": v.Synapses("legs", "legs", v.Edges([0, 1], [1, 0]), weight=-8.5, delay=5.0),
        },
        {"exploration": v.NoiseInput("legs", sd=6.5, interval=50.0)},
        dt=5.0,
    )
    eyes, legs = v.CurrentEncoder("eyes", gain=200.0), v.VoteDecoder("legs")
    return v.Creature(brain, eyes, legs, think=50.0, **options)
