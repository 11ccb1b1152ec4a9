"""The table `[synapses.NAME.plasticity]`."""

import equinox as eqx
import pytest

import vessel

HEAD = """
populations.n = { model = "lif", size = 3 }
[synapses.g]
pre = "n"
post = "n"
indegree = 2
weight = 0.5
port = "inh"
[synapses.g.plasticity]
"""
PAIRS = "a_plus = 0.1\na_minus = 0.2\nw_max = 1\n"


def load(folder, text, **options):
    (folder / "rule.toml").write_text(HEAD + text)
    return vessel.load_experiment(folder / "rule.toml", **options).network.synapses["g"].plasticity


def built(rule):
    group = vessel.Synapses("n", "n", vessel.Indegree(2), weight=0.5, port="inh", plasticity=rule)
    network = vessel.Network({"n": vessel.Population(vessel.LIF(), 3)}, {"g": group})
    return network.synapses["g"].plasticity


SAME = {
    f"""rule = "stdp"
    {PAIRS}w_min = 0.25
    tau_plus = {{ uniform = [5, 9] }}
    tau_minus = [1, 2, 3, 4, 5, 6]
    pairing = "nearest"
    update = "weight_dependent"
    """: vessel.STDP(
        a_plus=0.1,
        a_minus=0.2,
        w_max=1,
        w_min=0.25,
        tau_plus=vessel.Uniform(5, 9),
        tau_minus=[1, 2, 3, 4, 5, 6],
        pairing="nearest",
        update="weight_dependent",
    ),
    f"""rule = "reward_stdp"
    {PAIRS}[synapses.g.plasticity.dopamine]
    tau = 50
    tau_eligibility = 300
    baseline = 0.5
    reward_gain = 2
    punishment_gain = 3
    interval = 4.0
    clusters = [0, 1, 0]
    """: vessel.RewardSTDP(
        a_plus=0.1,
        a_minus=0.2,
        w_max=1,
        dopamine=vessel.Dopamine(
            tau=50,
            tau_eligibility=300,
            baseline=0.5,
            reward_gain=2,
            punishment_gain=3,
            interval=4.0,
            clusters=[0, 1, 0],
        ),
    ),
    """rule = "tsodyks_markram"
    release = 0.1
    tau_recovery = 20
    tau_facilitation = 30
    """: vessel.TsodyksMarkram(release=0.1, tau_recovery=20, tau_facilitation=30),
    """rule = "triplet_stdp"
    preset = "hippocampus_nearest"
    tau_y = 30
    w_max = 1
    """: vessel.TripletSTDP.preset("hippocampus_nearest", tau_y=30, w_max=1),
    """rule = "inhibitory_stdp"
    learning_rate = 0.1
    w_max = 1
    """: vessel.InhibitorySTDP(learning_rate=0.1, w_max=1),
    'rule = "power_law_stdp"\nw_max = 1': vessel.PowerLawSTDP(w_max=1),
    """rule = "voltage_stdp"
    u_ref_squared = 60
    w_max = 1
    """: vessel.VoltageSTDP(u_ref_squared=60, w_max=1),
}


@pytest.mark.parametrize("text", SAME, ids=lambda text: text.split('"')[1])
def test_a_table_builds_the_rule_that_python_does(tmp_path, text):
    assert eqx.tree_equal(load(tmp_path, text), built(SAME[text]))


def load_list(folder, *tables):
    text = "".join(f"[[synapses.g.plasticity]]\n{table}\n" for table in tables)
    (folder / "rule.toml").write_text(HEAD.replace("[synapses.g.plasticity]\n", text))
    return vessel.load_experiment(folder / "rule.toml").network.synapses["g"].plasticity


def test_an_array_of_tables_is_a_list_of_rules(tmp_path):
    scaling = 'rule = "normalisation"\ntotal = 3\ninterval = 20.0'
    rule = load_list(tmp_path, f'rule = "stdp"\n{PAIRS}', 'rule = "tsodyks_markram"', scaling)
    stdp = vessel.STDP(a_plus=0.1, a_minus=0.2, w_max=1)
    rules = [stdp, vessel.TsodyksMarkram(), vessel.Normalisation(3, 20.0)]
    assert eqx.tree_equal(rule, built(rules))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ('rule = "normalisation"', "plasticity, table 2: the key 'total' is missing"),
        (f'rule = "stdp"\n{PAIRS}', "plasticity: .* one rule that changes the weights"),
    ],
)
def test_a_mistake_in_a_list_of_rules_is_named(tmp_path, second, message):
    with pytest.raises(vessel.InputError, match=message):
        load_list(tmp_path, f'rule = "stdp"\n{PAIRS}', second)


def test_a_connectomes_tag_takes_a_list_of_rules(tmp_path):
    (tmp_path / "edges.csv").write_text("pre,post,weight,plasticity\na,b,1,ltp\nb,a,1,static\n")
    (tmp_path / "tags.toml").write_text(f"""
        connectomes.c.edges = "edges.csv"
        populations.n = {{ model = "lif", connectome = "c" }}
        [synapses.g]
        pre = "n"
        post = "n"
        connectome = "c"
        weight = 0.5
        [[synapses.g.plasticity.ltp]]
        rule = "tsodyks_markram"
        [[synapses.g.plasticity.ltp]]
        rule = "stdp"
        {PAIRS}""")
    simulation = vessel.Simulation(vessel.load_experiment(tmp_path / "tags.toml").network)
    assert [simulation.read("g.ltp", name).tolist() for name in ("x", "pre_trace")] == [[1], [0]]


def test_a_file_can_name_a_users_rule(tmp_path):
    class Own(vessel.TsodyksMarkram):
        pass

    rule = load(tmp_path, 'rule = "Own"\nrelease = 0.25', models=[Own])
    assert (type(rule), rule.release) == (Own, 0.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('rule = "stpd"', "did you mean 'stdp'"),
        ('rule = "triplet_stdp"\npreset = "cortex"\nw_max = 1', "unknown preset 'cortex'"),
        ('rule = "normalisation"\ntotal = 1', "one rule that changes the weights"),
        ('rule = "stdp"\na_plus = 1\na_minus = 1', "'w_max' is missing"),
        (f'rule = "stdp"\n{PAIRS}tau_pluss = 1', "did you mean 'tau_plus'"),
        (f'rule = "stdp"\n{PAIRS}w_min = 2', "w_min must be at most w_max"),
        (f'rule = "stdp"\n{PAIRS}tau_minus = -2', "tau_minus must be positive"),
        (f'rule = "stdp"\n{PAIRS}dopamine.tau = 1', "unknown key 'dopamine'"),
        (f'rule = "reward_stdp"\n{PAIRS}dopamine = 1', "dopamine must be a table"),
        (f'rule = "reward_stdp"\n{PAIRS}dopamine.tau = 0', "tau must be positive"),
        (f'rule = "reward_stdp"\n{PAIRS}dopamine.interval = "long"', "interval must be"),
        (f'rule = "reward_stdp"\n{PAIRS}dopamine.interval = [1, 2]', "interval must be"),
        (f'rule = "reward_stdp"\n{PAIRS}dopamine.clusters = [[0], 1]', "cluster number"),
    ],
)
def test_a_mistake_names_the_file_the_table_and_the_cause(tmp_path, text, message):
    with pytest.raises(vessel.InputError, match=rf"rule\.toml: synapses\.g: plasticity.*{message}"):
        load(tmp_path, text)
