"""Rules on a connectome, chosen by its tags and acting on weights of both signs."""

import numpy as np
import pytest
from driving import start
from learning_rig import ENGINES

import vessel

PAIRS = {"a_plus": 0.1, "a_minus": 0.1, "w_max": 3}
EDGES = """\
pre,post,contacts,plasticity
e,a,2,ltp
i,a,2,ltp
e,b,1,pending
i,b,1,pending
e,c,2,stp
i,c,2,static
e,d,1,ltd
"""
RULES = {
    "ltp": vessel.STDP(**PAIRS),
    "pending": vessel.RewardSTDP(**PAIRS, dopamine=vessel.Dopamine(baseline=0.01)),
    "stp": vessel.TsodyksMarkram(),
}


def read(folder, edges=EDGES):
    (folder / "edges.csv").write_text(edges)
    (folder / "neurons.csv").write_text("id,transmitter\ne,acetylcholine\ni,GABA\n")
    return vessel.read_connectome(folder / "edges.csv", folder / "neurons.csv")


@pytest.fixture(scope="module")
def connectome(tmp_path_factory):
    return read(tmp_path_factory.mktemp("tagged"))


def network_of(connectome, plasticity, weight=0.5):
    groups = vessel.connectome_synapses(
        connectome, "n", "n", weight=weight, delay=1.0, plasticity=plasticity
    )
    return vessel.Network({"n": vessel.Population(vessel.LIF(), ids=connectome.ids)}, groups, dt=1)


def test_tags_choose_the_rules_and_the_rest_stay_static(connectome):
    network = network_of(connectome, RULES)
    ids = network.populations["n"].ids.values
    pairs = {
        name: {ids[pre] + ids[post] for pre, post in zip(*group.pairs(), strict=True)}
        for name, group in network.synapses.items()
    }
    assert pairs == {
        "wiring": {"ic", "ed"},
        "wiring.ltp": {"ea", "ia"},
        "wiring.pending": {"eb", "ib"},
        "wiring.stp": {"ec"},
    }
    assert network.synapses["wiring"].plasticity is None
    assert isinstance(network.synapses["wiring.stp"].plasticity, vessel.TsodyksMarkram)


def test_an_inhibitory_synapse_grows_in_size_as_an_excitatory_one_does(connectome):
    network, hashes = network_of(connectome, RULES | {"stp": None}), set()
    for options in ENGINES.values():
        simulation = vessel.Simulation(network, **options)
        simulation.fire("n", ["e", "i"])
        simulation.fire("n", ["a", "b"], at=5)
        simulation.run(100)
        change = 0.1 * np.exp(-4 / 20)
        earned = change * 0.01 * 1000 * -np.expm1(-94 / 1000)
        for name, size in (("wiring.ltp", 1 + change), ("wiring.pending", 0.5 + earned)):
            assert np.sort(simulation.weights(name)) == pytest.approx([-size, size], rel=1e-5)
        hashes.add(simulation.output_sha256)
    assert len(hashes) == 1


def test_depression_stops_at_zero_from_both_sides(connectome):
    rule = vessel.STDP(a_plus=0.0, a_minus=vessel.Uniform(5, 6), w_max=vessel.Uniform(2, 3))
    simulation = vessel.Simulation(network_of(connectome, rule))
    simulation.fire("n", list("abcd"))
    simulation.fire("n", ["e", "i"], at=2)
    simulation.run(10)
    assert not simulation.weights("wiring").any()


class Halved(vessel.STDP):
    def delivered_weight(self, synapse):
        return synapse.weight / 2


@pytest.mark.parametrize(
    ("others", "share"), [([], 1), ([vessel.TsodyksMarkram(release=0.2)], 0.2)]
)
def test_a_rule_decides_what_is_delivered_at_either_sign_and_in_a_list(connectome, others, share):
    simulation = start(network_of(connectome, {"ltp": [Halved(**PAIRS), *others]}), "host")
    simulation.fire("n", ["e", "i"])
    simulation.step(2)
    a = connectome.ids.index(["a"])
    currents = [simulation.read("n", port)[a].item() for port in ("exc", "inh")]
    assert currents == pytest.approx([0.5 * share, -0.5 * share])


def test_an_inhibitory_rule_is_refused_for_the_excitatory_synapses_of_a_connectome(connectome):
    with pytest.raises(vessel.InputError, match="positive weights would excite"):
        network_of(connectome, {"ltp": vessel.InhibitorySTDP(learning_rate=0.1, w_max=3)})


def test_a_drawn_weight_counts_for_each_signed_contact(connectome):
    fixed = network_of(connectome, None, 1.0).synapses["wiring"].weight
    drawn = network_of(connectome, None, vessel.Uniform(2, 3)).synapses["wiring"].weight
    assert ((drawn / fixed >= 2) & (drawn / fixed < 3)).all()
    assert len(set(drawn / fixed)) == 7


def test_a_bad_constant_of_a_tags_rule_is_named(connectome):
    with pytest.raises(vessel.InputError, match=r"wiring\.ltp.*tau_plus must be positive"):
        network_of(connectome, {"ltp": vessel.STDP(**PAIRS, tau_plus=0)})


def test_an_unknown_tag_or_a_connectome_without_tags_is_refused(connectome, tmp_path):
    with pytest.raises(vessel.InputError, match="unknown plasticity tag 'ltpp'"):
        network_of(connectome, {"ltpp": RULES["ltp"]})
    with pytest.raises(vessel.InputError, match="has no plasticity tags"):
        network_of(read(tmp_path, "pre,post,contacts\ne,i,1\n"), RULES)


def test_a_file_gives_a_rule_for_each_tag(connectome, tmp_path):
    read(tmp_path)
    (tmp_path / "tags.toml").write_text("""
        dt = 1.0
        connectomes.c = { edges = "edges.csv", neurons = "neurons.csv" }
        populations.n = { model = "lif", connectome = "c" }
        [synapses.wiring]
        pre = "n"
        post = "n"
        connectome = "c"
        weight = 0.5
        delay = 1.0
        plasticity.ltp = { rule = "stdp", a_plus = 0.1, a_minus = 0.1, w_max = 3 }
        plasticity.stp = { rule = "tsodyks_markram" }
        [synapses.wiring.plasticity.pending]
        rule = "reward_stdp"
        a_plus = 0.1
        a_minus = 0.1
        w_max = 3
        dopamine = { baseline = 0.01 }
    """)
    hashes = set()
    loaded = vessel.load_experiment(tmp_path / "tags.toml").network
    for network in (loaded, network_of(connectome, RULES)):
        simulation = vessel.Simulation(network)
        simulation.set_current("n", 30.0)
        assert simulation.run(100).n_spikes
        hashes.add(simulation.output_sha256)
    assert len(hashes) == 1


def test_a_run_with_every_rule_resumes_and_replays(connectome, tmp_path):
    dopamine = vessel.Dopamine(clusters=np.arange(6) % 2)
    rules = RULES | {"pending": vessel.RewardSTDP(**PAIRS, dopamine=dopamine)}
    groups = vessel.connectome_synapses(connectome, "n", "n", weight=0.5, plasticity=rules)
    cells = vessel.Population(vessel.ELIF(bias=1.5), ids=connectome.ids)
    network = vessel.Network({"n": cells}, groups, dt=1)

    def first_part(simulation):
        simulation.set_learning(False, at=40)
        simulation.set_learning(True, at=60)
        simulation.reset(at=120)
        simulation.reward([1.0, -1.0], at=200)
        simulation.run(233)

    whole, part = vessel.Simulation(network), vessel.Simulation(network)
    first_part(whole)
    whole.run(167)
    with vessel.Witness(part, tmp_path / "run"):
        first_part(part)
    vessel.resume(tmp_path / "run", duration=400)
    verdict = vessel.replay(tmp_path / "run")
    assert (verdict.match, verdict.output_sha256) == (True, whole.output_sha256)
    assert (abs(whole.weights("wiring.pending")) != 0.5).all()
