import jax
import numpy as np
import pytest

import vessel as v
from vessel.embodied.task_checks import stepper

gymnasium, gymnax = pytest.importorskip("gymnasium"), pytest.importorskip("gymnax")


def test_cartpole_falls_as_gymnasiums_does():
    reset, step = stepper(v.GymnaxTask("CartPole-v1"))
    state, senses = reset(np.uint32(0), np.uint32(0))
    peer, fell = gymnasium.make("CartPole-v1").unwrapped, False
    peer.reset()
    peer.state = np.array(senses, float)
    while not fell:
        expected, pay, fell, _, _ = peer.step(1)
        state, senses, reward, done = step(state, np.int32(1))
        np.testing.assert_allclose(senses, expected, atol=1e-5)
        assert (reward, done) == (pay, fell)


def test_levels_are_scaled_to_a_box_and_the_time_limit_is_no_termination():
    task = v.GymnaxTask("Pendulum-v1", max_torque=1.5, max_steps_in_episode=1)
    reset, step = stepper(task)
    state, _, _, done = step(reset(np.uint32(0), np.uint32(0))[0], np.float32([0.25]))
    assert (task.continuous, task.moves, state.env.last_u, done) == (True, 1, -0.75, False)


def test_a_creature_file_names_an_environment_that_gives_one_life_in_both_loops(tmp_path):
    (tmp_path / "brain.toml").write_text(
        """dt = 5.0
        populations.eyes = { model = "poisson", size = 50, rate = 0.0 }
        populations.legs = { model = "lif", size = 3, kernel = "delta" }
        synapses.all = { pre = "eyes", post = "legs", probability = 0.5, weight = 20.0 }"""
    )
    (tmp_path / "creature.toml").write_text(
        """brain = "brain.toml"
        think = 20
        episodes = 8
        world = { kind = "gymnax", id = "Catch-bsuite", max_steps_in_episode = 20 }
        encoder = { kind = "current", population = "eyes", gain = 100.0 }
        decoder = { kind = "vote", population = "legs" }"""
    )
    loaded = v.load_scenario(tmp_path)
    compiled = v.live(loaded.creature, loaded.world, 8, learning=False)
    stepped = v.Agent(loaded.creature, 50, 3, threads=1).live(loaded.world, 8, learning=False)
    jax.tree.map(
        np.testing.assert_array_equal, *((x.actions, x.rewards) for x in (compiled, stepped))
    )
    # The ball falls through the 10 rows, and is caught or missed.
    assert (compiled.lengths.tolist(), abs(compiled.scores).tolist()) == ([9] * 8, [1] * 8)


@pytest.mark.parametrize(
    ("env", "params", "cause"),
    [
        ("CartPole-v0", {}, "did you mean 'CartPole-v1'"),
        ("CartPole-v1", {"gravety": 1.0}, "did you mean 'gravity'"),
        ("CartPole-v1", {"gravity": "low"}, "like its default 9.8"),
        (3, {}, "an environment of gymnax or its id"),
    ],
)
def test_a_wrong_environment_or_parameter_is_refused(env, params, cause):
    with pytest.raises(v.InputError, match=cause):
        v.GymnaxTask(env, **params)
