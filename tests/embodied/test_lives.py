import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vessel as v
from vessel.embodied.life import episode_numbers
from vessel.embodied.live import group_by_shape
from vessel.embodied.studies import shuffled_rewards

SEEDS = [5, 6, 7]
WORLDS = [v.World(food=food, moves=40, swap_at=1) for food in (30, 20, 10)]


@pytest.fixture(scope="module")
def creatures():
    born = [v.load_scenario("forager", seed=seed).creature.shuffled(3, seed) for seed in SEEDS]
    return [eqx.tree_at(lambda it: it.reward, each, v.Surprise(0.1)) for each in born]


@pytest.fixture(scope="module")
def batch(creatures):
    return v.live_batch(creatures, WORLDS, 2, seeds=SEEDS)


def weights(creature):
    return np.asarray(creature.brain.synapses["choice"].weight)


def assert_same(life, other):
    for part in ("actions", "rewards", "state"):
        jax.tree.map(np.testing.assert_array_equal, getattr(life, part), getattr(other, part))


def test_a_creature_in_a_batch_lives_the_same_life_as_alone(creatures, batch):
    assert_same(v.live(creatures[1], WORLDS[1], 2, seed=SEEDS[1]), batch[1])
    assert (batch[0].actions != batch[1].actions).any()
    assert (weights(batch[1].creature) != weights(creatures[1])).any()


def test_a_creature_stepped_from_python_lives_the_same_life_as_compiled(creatures, batch, engine):
    with v.Agent(creatures[2], seed=SEEDS[2], engine=engine) as agent:
        heard = []
        agent.actions.subscribe(heard.append)
        assert_same(agent.live(WORLDS[2], 2), batch[2])
    assert heard == batch[2].actions.ravel().tolist()


def test_no_weight_changes_with_learning_off(creatures):
    lives = v.live_batch(creatures, WORLDS, 2, seeds=SEEDS, learning=False)
    for life, born in zip(lives, creatures, strict=True):
        assert life.rewards.any()
        np.testing.assert_array_equal(weights(life.creature), weights(born))


def test_given_rewards_reach_the_brain_in_place_of_the_worlds(creatures, batch):
    given = [batch[0].rewards, -batch[1].rewards, batch[2].rewards]
    own, opposite, _ = v.live_batch(creatures, WORLDS, 2, seeds=SEEDS, rewards=given)
    assert_same(own, batch[0])
    assert (weights(opposite.creature) != weights(batch[1].creature)).any()


def test_shuffled_rewards_are_the_same_rewards_at_other_times(batch):
    own, shuffled = batch[0].rewards.ravel(), shuffled_rewards(batch[0], 0).rewards
    assert sorted(shuffled.ravel()) == sorted(own.ravel())
    assert (shuffled[own != 0] == own[own != 0]).mean() < 0.5


def test_no_training_is_long_enough_to_reach_the_held_out_maps():
    assert episode_numbers(2**31 - 1, False).stop <= episode_numbers(1, True).start
    with pytest.raises(v.InputError, match="episodes must be at most"):
        episode_numbers(2**31 + 1, False)


def test_only_worlds_of_one_shape_share_a_batch():
    assert group_by_shape([v.World(), v.World(10, 10), v.World(food=3), v.World(sight=2)]) == [
        [0, 2],
        [1],
        [3],
    ]


def test_a_decoder_of_ones_own_is_used_and_an_action_that_does_not_exist_is_refused(creatures):
    class Stubborn(v.Decoder):
        def action(self, brain, counts, n_actions, random):
            return jnp.int32(7)

    agent = v.Agent(eqx.tree_at(lambda it: it.decoder, creatures[0], Stubborn()))
    with pytest.raises(v.InputError, match="chose action 7"):
        agent.act(np.zeros(9))
    with pytest.raises(v.InputError, match="must be 9 senses"):
        agent.act(np.zeros(8))
    with pytest.raises(v.InputError, match="senses must be finite"):
        agent.act(np.full(9, np.nan))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"seeds": [1, 2]}, "one for each of 2 seeds"),
        ({"seeds": [1, 2, 2**32]}, "seed must be at most"),
        ({"seeds": SEEDS, "rewards": np.zeros((3, 2, 9))}, "each of 2 by 40 moves"),
    ],
)
def test_a_batch_whose_parts_disagree_is_refused(creatures, options, cause):
    with pytest.raises(v.InputError, match=cause):
        v.live_batch(creatures, WORLDS, 2, **options)


def test_a_decision_after_a_pause_counts_the_spikes_of_its_own_move():
    creature = v.load_scenario("forager").creature
    with v.Agent(creature) as agent:
        times, volleys = [], []
        agent.actions.subscribe(lambda action: times.append(agent.streams.t_ms))
        agent.streams.select("motor").spikes.subscribe(volleys.append)
        for _ in range(20):
            agent.simulation.advance(25)
            volleys.clear()
            action = agent.act(np.ones(9))
            votes = np.bincount([n for each in volleys for n in each.neuron_ids], minlength=3)
            assert votes[action] == votes.max()
    assert times == [75 * move for move in range(1, 21)]


def test_an_agent_freezes_its_weights_for_a_test_and_then_learns_again(creatures):
    agent = v.Agent(creatures[0])
    frozen = agent.live(WORLDS[0], 1, held_out=True, learning=False).creature
    np.testing.assert_array_equal(weights(frozen), weights(creatures[0]))
    assert (weights(agent.live(WORLDS[0], 1).creature) != weights(frozen)).any()


def test_a_reward_that_reaches_no_dopamine_warns_once_unless_learning_is_off():
    cells = {"in": v.Population(v.PoissonSource(0.0), 9), "out": v.Population(v.LIF(), 3)}
    parts = v.Network(cells, dt=5.0), v.CurrentEncoder("in", gain=1.0), v.VoteDecoder("out")
    agent = v.Agent(v.Creature(*parts, think=5.0))
    with warnings.catch_warnings(action="error"):
        assert agent.live(WORLDS[0], 1, learning=False).rewards.any()
    with pytest.warns(v.VesselWarning, match="reach no synapse") as caught:
        agent.live(WORLDS[0], 1)
    assert len(caught) == 1
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(v.VesselWarning, match="no synapse"),
    ):
        v.live(agent.creature, WORLDS[0], 1)
