import jax
import numpy as np
import pytest
from own_tasks import Guess

import vessel as v
from vessel.exact.clock import to_words

BRAIN = v.Network(
    {
        "eyes": v.Population(v.LIF(), 6),
        "legs": v.Population(v.LIF(), ids=["a", "b", "c", "d"]),
        "clock": v.Population(v.SpikeSource([0], [1.0]), 2),
    }
)
EYES, LEGS = v.CurrentEncoder("eyes", gain=1), v.VoteDecoder("legs")


def creature(encoder=EYES, decoder=LEGS):
    return v.Creature(BRAIN, encoder, decoder, think=1)


def actions(made, counts, n_actions, moves=1):
    def act(clock):
        return made.action({"legs": jax.numpy.int32(counts)}, n_actions, to_words(0), clock)

    return np.asarray(jax.jit(jax.vmap(act))(np.array([to_words(at) for at in range(moves)])))


@pytest.mark.parametrize(
    ("encoder", "expected"),
    [
        (v.CurrentEncoder("eyes", gain=[4, -2]), [1, 1, 1, -6, -6, -6]),
        (v.CurrentEncoder("eyes", gain=4, neurons=[[5], [0, 2]]), [12, 0, 12, 0, 0, 1]),
        (v.TuningEncoder("eyes", gain=8, low=[0, -1], high=[2, 1]), [6, 2, 0, 0, 0, 8]),
    ],
)
def test_an_encoder_drives_each_senses_own_neurons(encoder, expected):
    assert (
        jax.jit(creature(encoder).currents.__call__)(np.float32([0.25, 3]))["eyes"].tolist()
        == expected
    )


def test_the_busiest_group_wins_and_a_tie_is_settled_evenly():
    listed = creature(decoder=v.VoteDecoder("legs", neurons=[["d", "b"], ["a", "c"]]))
    assert actions(listed, [3, 2, 0, 2], 2).tolist() == [0]
    tally = np.bincount(actions(creature(), [5, 1, 5, 5], 4, moves=900))
    assert tally[1] == 0
    assert abs(tally[[0, 2, 3]] - 300).max() < 60


def test_a_level_is_the_share_of_spikes_that_pull_it_up():
    balanced = creature(decoder=v.BalanceDecoder("legs"))
    assert actions(balanced, [1, 3, 0, 0], 2).tolist() == [[0.75, 0.5]]
    assert actions(balanced.with_body([1, 0]), [1, 3, 0, 0], 2).tolist() == [[0.5, 0.75]]


def test_a_shuffled_body_is_any_permutation_but_the_plain_one():
    bodies = {tuple(creature().shuffled(3, seed).body.tolist()) for seed in range(40)}
    assert bodies == {(0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)}
    assert actions(creature().with_body([2, 3, 1, 0]), [0, 9, 0, 0], 4).tolist() == [3]


def test_surprise_at_a_steady_reward_fades_geometrically():
    path, memory, signals = v.Surprise(0.5), np.float32(0), []
    for _ in range(4):
        memory, signal = path.signal(memory, np.float32(2))
        signals.append(float(signal))
    assert signals == [2, 1, 0.5, 0.25]


@pytest.mark.parametrize(
    ("part", "cause"),
    [
        (v.CurrentEncoder("eye", gain=1), "unknown population 'eye'; did you mean 'eyes'"),
        (v.CurrentEncoder("eyes", gain=[1, 2, 3]), "gain has 3 values, but there are 2 senses"),
        (v.CurrentEncoder("eyes", gain=1, neurons=[[0]]), "1 groups, but there are 2 senses"),
        (v.CurrentEncoder("eyes", gain=1, neurons=[[0], [6]]), "no neuron has the id 6"),
        (v.CurrentEncoder("eyes", gain=1, neurons=[[0], []]), "group 1 of neurons is empty"),
        (v.CurrentEncoder("clock", gain=1), "takes no current"),
        (v.TuningEncoder("clock", gain=1, low=0, high=1), "at least 2 neurons"),
        (v.VoteDecoder("eyes"), "6 neurons of 'eyes' cannot be shared equally among 4 actions"),
        (v.VoteDecoder("legs", neurons=["a", "b", "c", "a"]), "'a' is listed twice"),
        (v.VoteDecoder("eyes", neurons=[[0, 1], [2], [3], [4]]), "equally large"),
    ],
)
def test_a_body_that_does_not_fit_its_brain_is_refused_with_the_cause(part, cause):
    name = "encoder" if isinstance(part, v.Encoder) else "decoder"
    with pytest.raises(v.InputError, match=f"the {name} doesn't fit: .*{cause}"):
        creature(**{name: part}).check(2, 4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: v.Creature(BRAIN, EYES, LEGS, think=0.01), "think must be from one step"),
        (lambda: v.Creature(BRAIN, LEGS, EYES, think=1), "encoder must be an encoder"),
        (lambda: v.TuningEncoder("eyes", gain=1, low=1, high=1), "low must be below high"),
        (lambda: v.CurrentEncoder("eyes", gain=np.nan), "gain must be finite"),
        (lambda: v.Surprise(2), "rate must be from 0 to 1"),
        (lambda: creature().with_body([0, 0]), "each action's number once"),
        (lambda: creature().with_body([[0], [1, 2]]), "each action's number once"),
        (lambda: creature().with_body([1, 0]).check(2, 4), "shuffled for 2 actions"),
        (lambda: creature(EYES, v.BalanceDecoder("legs")).check(2, 2, choice=True), "levels"),
    ],
)
def test_impossible_parts_are_refused(make, cause):
    with pytest.raises(v.InputError, match=cause):
        make()


def adapting(model):
    """A creature whose neurons never fire, and so adapt in every window."""
    cells = {"eyes": v.Population(model, 2), "legs": v.Population(model, 2)}
    return v.Creature(v.Network(cells, dt=1.0), v.CurrentEncoder("eyes", gain=0), LEGS, think=10)


@pytest.mark.filterwarnings("ignore:the rewards reach no synapse")
def test_a_trained_creature_starts_with_the_thresholds_that_it_learned(tmp_path):
    made = adapting(v.ELIF(tau=20.0, v_threshold=-55.0, window=10, band=(1, 2)))
    with v.Agent(made, 2, 2, threads=1) as agent:
        trained = agent.live(Guess(), 6).creature
    v.save_network(trained.brain, tmp_path / "brain.npz")
    for brain in (trained.brain, v.load_network(tmp_path / "brain.npz").network):
        # Each of the six silent windows moves both by 0.1.
        start = v.initial_state(brain).neurons["legs"]
        assert start.v_threshold == pytest.approx([-55.6] * 2)
        assert start.tau == pytest.approx([20.6] * 2)


def test_a_learned_variable_that_no_parameter_starts_is_not_dropped_in_silence():
    class Lowered(v.ELIF):
        def init(self, dt):
            return super().init(dt)._replace(v_threshold=self.v_threshold - 1)

    made = adapting(Lowered(v_threshold=-55.0, window=10))
    with v.Simulation(made.brain, engine="host", threads=1) as simulation:
        simulation.step(10)
        with pytest.warns(v.VesselWarning, match="learned tau and v_threshold"):
            trained = made.taught(simulation.state)
    assert v.initial_state(trained.brain).neurons["legs"].v_threshold.tolist() == [-56] * 2
