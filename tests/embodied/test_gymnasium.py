import os
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.utils.env_checker import check_env
from own_tasks import Walk

import vessel as v
from vessel.embodied.gym_spaces import action_in

pytestmark = pytest.mark.filterwarnings("ignore:the rewards reach no synapse")


def reflex(n_inputs, pre, post, encoder, decoder):
    """A brain in which each of `pre` drives the one of `post` among two motor neurons."""
    cell = v.LIF(kernel="delta", refractory=0.0)
    brain = v.Network(
        {"in": v.Population(v.PoissonSource(0.0), n_inputs), "out": v.Population(cell, 2)},
        {"reflex": v.Synapses("in", "out", v.Edges(pre, post), weight=20.0)},
        dt=1.0,
    )
    return v.Creature(brain, encoder, decoder("out"), think=20)


@pytest.mark.filterwarnings("error")
def test_the_world_passes_gymnasiums_checker():
    assert issubclass(v.WorldEnv, gymnasium.Env)
    check_env(gymnasium.make("vessel/World-v0").unwrapped)


def test_a_subclass_chooses_the_actions_of_live():
    class Straight(v.GymAgent):
        def act(self, observation):
            return 1

    env = v.WorldEnv(v.World.from_text(">X", moves=1))
    with Straight(v.load_scenario("forager").creature, env, threads=1) as driver:
        assert driver.live(8).tolist() == [-1] * 8


def test_a_reflex_balances_the_cart_pole_and_its_mirror_image_does_not():
    eyes = v.TuningEncoder("in", gain=1000, low=[-1, -1, -0.1, -0.5], high=[1, 1, 0.1, 0.5])

    def mean_return(post):
        creature = reflex(8, [4, 5, 6, 7], post, eyes, v.VoteDecoder)
        return v.GymAgent(creature, gymnasium.make("CartPole-v1")).live(2).mean()

    assert mean_return([0, 1, 0, 1]) > 100
    assert mean_return([1, 0, 1, 0]) < 15


def test_levels_drive_a_continuous_action_and_a_vote_cannot():
    eyes = v.TuningEncoder("in", gain=1000, low=[-2, -1e-4], high=[1, 1e-4])
    env = gymnasium.make("MountainCarContinuous-v0")
    # Pushing the way that the car is going gets it up the hill, which pays 100 less the effort.
    assert v.GymAgent(reflex(4, [2, 3], [0, 1], eyes, v.BalanceDecoder), env).live(1)[0] > 80
    with pytest.raises(v.InputError, match="needs a level for each value"):
        v.GymAgent(reflex(4, [2, 3], [0, 1], eyes, v.VoteDecoder), env).live(1)
    with pytest.raises(v.InputError, match="3 senses"):
        v.GymAgent(reflex(4, [2], [0], eyes, v.BalanceDecoder), gymnasium.make("Pendulum-v1"))


def test_levels_stand_for_the_action_that_flattens_to_them():
    inner = spaces.Tuple([spaces.MultiBinary(2), spaces.MultiDiscrete([2, 3], start=[1, -1])])
    space = spaces.Dict(a=spaces.Discrete(3, start=5), b=inner, c=spaces.Box(0, 1, (2, 2)), seed=0)
    for _ in range(10):
        levels = spaces.flatten(space, space.sample()).astype(np.float32)
        action = action_in(space, levels)
        assert space.contains(action)
        np.testing.assert_array_equal(spaces.flatten(space, action), levels)
    with pytest.raises(v.InputError, match="needs bounds"):
        action_in(spaces.Box(0, np.inf, (1,)), np.zeros(1))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore")
def test_forked_workers_run_a_world_and_refuse_a_task_in_jax():
    v.World().reset(0)
    forked = partial(gymnasium.vector.AsyncVectorEnv, context="fork")
    envs, alone = forked([v.WorldEnv] * 2), v.WorldEnv()
    try:
        envs.reset_async(seed=4)
        np.testing.assert_array_equal(envs.reset_wait(30)[0][1], alone.reset(seed=5)[0])
        envs.step_async([0, 2])
        np.testing.assert_array_equal(envs.step_wait(30)[0][1], alone.step(2)[0])
    finally:
        envs.close(terminate=True)
    envs = forked([lambda: v.WorldEnv(Walk())])
    try:
        envs.reset_async(seed=0)
        with pytest.raises(v.SimulationError, match='context="spawn"'):
            envs.reset_wait(30)
    finally:
        envs.close(terminate=True)
