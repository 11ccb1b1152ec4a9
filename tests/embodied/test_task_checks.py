"""The mistakes that are easy to make in a first task or creature, each of which must be named."""

import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_tasks import learner

import vessel as v
from vessel.embodied.task_checks import check_task


class Cue(v.Task):
    senses, actions, moves = ("tone", "light"), ("left", "right"), 12

    def reset(self, seed, episode):
        return jnp.int32(episode % 2)

    def sense(self, cue):
        return jax.nn.one_hot(cue, 2)

    def step(self, cue, action):
        return cue, jnp.where(action == cue, 1.0, -1.0)


def changed(**methods):
    return type("Mine", (Cue,), methods)()


def test_random_numbers_from_numpy_are_refused_since_they_would_be_drawn_once():
    random = np.random.default_rng(0)
    task = changed(step=lambda self, cue, action: (jnp.int32(random.integers(2)), action))
    with pytest.raises(v.InputError, match=r"Mine: .* draw with jax\.random"):
        v.live(learner(), task, 1)


def test_a_task_that_prints_is_not_taken_for_a_random_one():
    def sense(self, cue):
        jax.debug.callback(lambda cue: print(cue), cue)
        return jax.nn.one_hot(cue, 2)

    assert check_task(changed(sense=sense)) is False


@pytest.mark.parametrize(
    "methods",
    [
        {"step": lambda self, cue, action: (cue, 1.0 if action == cue else -1.0)},
        {"step": lambda self, cue, action: (cue, [1.0, -1.0][action])},
        {"step": lambda self, cue, action: (cue, {0: 1.0, 1: -1.0}[action])},
        {"reset": lambda self, seed, episode: np.random.default_rng(seed).integers(2)},
    ],
)
def test_plain_python_on_traced_values_is_refused_with_its_line(methods):
    with pytest.raises(v.InputError, match=r"test_task_checks.py, line \d+: .*jnp.where"):
        check_task(changed(**methods))


def test_an_action_that_is_compared_with_its_name_draws_a_warning():
    task = changed(step=lambda self, cue, action: (cue, jnp.where(action == "left", 1.0, -1.0)))
    with pytest.warns(v.VesselWarning, match="action == 0 for 'left'"):
        check_task(task)


def test_a_forgotten_call_or_count_is_named():
    with pytest.raises(v.InputError, match="give Agent its n_senses"):
        v.Agent(learner())
    with v.Agent(learner(), 2, 2) as agent, pytest.raises(v.InputError, match=r"write Cue\(\)"):
        agent.live(Cue, 1)


def test_a_creature_whose_senses_never_fire_is_said_to_have_learned_nothing():
    blind = eqx.tree_at(lambda it: it.encoder, learner(), v.CurrentEncoder("eyes", gain=1e-6))
    with v.Agent(blind, 2, 2) as agent, pytest.warns(v.VesselWarning, match="24 rewards changed"):
        agent.live(Cue(), 2)
    with pytest.warns(v.VesselWarning, match="learned nothing"):
        findings = v.study(blind, Cue(), 2, seeds=2, test_episodes=1, controls=False, engine="host")
    assert list(findings.seeds) == [0, 1]
    with warnings.catch_warnings(action="error", category=v.VesselWarning):
        for creature, learning in ((blind, False), (learner(), True)):
            with v.Agent(creature, 2, 2) as agent:
                agent.live(Cue(), 2, learning=learning)
