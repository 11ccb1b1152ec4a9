import dataclasses

import equinox as eqx
import numpy as np
import pytest
from driving import events

import vessel
from vessel import Edges, Network, Normal, Population, Synapses, Uniform, load_experiment

FILES = {
    "spikes.csv": "neuron,t_ms\n1,0\n0,2.5\n",
    "edges.csv": "pre,post,weight,delay\n1,0,-1.5,0.4\n0,2,2,1\n",
    "pairs.csv": "post,pre\n0,1\n2,0\n",
    "ramp.csv": "t_ms,amplitude\n4,2\n1,1\n",
    "each.csv": "neuron,t_ms,amplitude\n2,1,5\n0,2,6\n2,3,7\n",
    "wiring.csv": "pre,post,contacts\nA,B,3\nB,C,1\nC,A,2\n",
    "cells.csv": "id,cell_class,transmitter\nA,sensory,ACH\nB,motor,GLUT\nC,motor,GABA\n",
    "measured.csv": "pre,post,contacts,Peak size\nA,B,3,0.5\nB,C,1,4\nC,A,2,-1\n",
    "places.csv": "id,x,y,z\nA,0,0,0\nB,300,0,0\nC,300,400,0\n",
    "signs.csv": "transmitter,sign\nACH,-1\nGLUT,1\nGABA,1\n",
}
CELLS = '[populations.a]\nmodel = "lif"\nsize = 3\n'
WORM = """
[populations.worm]
model = "lif"
connectome = "worm"
bias = 30.0
tau_m = { by = "cell_class", values = { motor = 20.0 } }
refractory = { by = "cell_class", values = { sensory = 1 }, default = 0.5 }
[synapses.all]
pre = "worm"
post = "worm"
connectome = "worm"
weight = 0.5
delay = 2
[connectomes.worm]
edges = "wiring.csv"
neurons = "cells.csv"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        for name, content in (FILES | {"experiment.toml": text}).items():
            (tmp_path / name).write_text(content)
        return load_experiment(tmp_path / "experiment.toml", **options)

    return load


def assert_builds(experiment, populations=None, **parts):
    expected = Network(populations or {"a": Population(vessel.LIF(), 3)}, **parts)
    assert eqx.tree_equal(experiment.network, expected)


def test_the_top_level_sets_the_step_the_duration_and_the_seed(load):
    text = "dt = 0.25\nduration = 40\nseed = 9\n" + CELLS
    assert_builds(load(text), dt=0.25, seed=9)
    assert_builds(load(text, seed=0), dt=0.25, seed=0)
    assert_builds(load(CELLS), dt=0.1, seed=0)
    assert (load(text).duration, load(CELLS).duration) == (40, None)


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("lif", vessel.LIF(v_init=-60)),
        ("izhikevich", vessel.Izhikevich(u_init=-12)),
        ("shiu2024", vessel.Shiu2024()),
        ("conductance_lif", vessel.ConductanceLIF(v_init=-60)),
        ("fixed_point", vessel.FixedPointIF()),
        ("elif", vessel.ELIF(tau=20, v_threshold=-55)),
        ("poisson", vessel.PoissonSource(5)),
    ],
)
def test_each_parameter_of_each_model_is_a_key(load, name, model):
    fields = [field.name for field in dataclasses.fields(model) if not field.metadata.get("static")]
    values = {key: getattr(model, key) + 0.125 for key in fields}
    keys = "".join(f"{key} = {value}\n" for key, value in values.items())
    assert_builds(
        load(CELLS.replace("lif", name) + keys), {"a": Population(type(model)(**values), 3)}
    )


@pytest.mark.parametrize(
    ("name", "keys", "model"),
    [
        (
            "lif",
            'kernel = "alpha"\nbias = [1, 2.5, 3]',
            vessel.LIF(kernel="alpha", bias=[1, 2.5, 3]),
        ),
        ("lif", "bias = { uniform = [1, 2] }", vessel.LIF(bias=Uniform(1, 2))),
        ("lif", "bias = { normal = [1, 2] }", vessel.LIF(bias=Normal(1, 2))),
        ("lif", "bias = { normal = [1, 9], clip = [0, inf] }", vessel.LIF(bias=Normal(1, 9, 0))),
        ("lif", 'preset = "motor"\ntau_m = 7', vessel.LIF.preset("motor", tau_m=7)),
        ("izhikevich", 'preset = "chattering"', vessel.Izhikevich(c=-50, d=2)),
        ("elif", "window = 80\nband = [1, 9]", vessel.ELIF(window=80, band=(1, 9))),
        ("elif", "adaptation = false", vessel.ELIF(adaptation=False)),
        ("spikes", 'file = "spikes.csv"', vessel.SpikeSource([1, 0], [0, 2.5])),
    ],
)
def test_a_population_is_the_one_that_python_builds(load, name, keys, model):
    assert_builds(load(CELLS.replace("lif", name) + keys), {"a": Population(model, 3)})


def test_a_population_may_be_stored_in_half_precision(load):
    population = Population(vessel.LIF(), 3, precision="half")
    assert_builds(load(CELLS + 'precision = "half"'), {"a": population})


def test_ones_own_model_is_named_by_the_caller(load):
    experiment = load(CELLS.replace("lif", "Izhikevich") + "d = 1", models=[vessel.Izhikevich])
    assert_builds(experiment, {"a": Population(vessel.Izhikevich(d=1), 3)})


@pytest.mark.parametrize(
    ("keys", "connect", "options"),
    [
        ("indegree = 2\nweight = 1", vessel.Indegree(2), {}),
        ("outdegree = 2\nweight = 1\ndelay = 3", vessel.Outdegree(2), {"delay": 3}),
        ('probability = 0.5\nweight = 1\nport = "inh"', vessel.Probability(0.5), {"port": "inh"}),
        (
            "indegree = 2\nweight = { normal = [0, 1] }\ndelay = { uniform = [1, 2] }",
            vessel.Indegree(2),
            {"weight": Normal(0, 1), "delay": Uniform(1, 2)},
        ),
        ('edges = "edges.csv"', Edges([1, 0], [0, 2]), {"weight": [-1.5, 2], "delay": [0.4, 1]}),
        ('edges = "pairs.csv"\nweight = 1\ndelay = 2', Edges([1, 0], [0, 2]), {"delay": 2}),
        (
            'indegree = 1\nweight = 1\nplasticity = {rule="stdp", a_plus=1, a_minus=2, w_max=3}',
            vessel.Indegree(1),
            {"plasticity": vessel.STDP(a_plus=1, a_minus=2, w_max=3)},
        ),
    ],
)
def test_synapses_are_those_that_python_builds(load, keys, connect, options):
    experiment = load(f'{CELLS}[synapses.g]\npre = "a"\npost = "a"\n{keys}')
    assert_builds(
        experiment, synapses={"g": Synapses("a", "a", connect, **{"weight": 1} | options)}
    )


def test_sources_and_targets_make_hyperedges(load):
    keys = "sources = [[0, 1], [2]]\ntargets = [[2], [0, 1]]\nweight = [1, -2]\ndelay = 0.5"
    edges = vessel.Hyperedges("a", "a", [[0, 1], [2]], [[2], [0, 1]], weight=[1, -2], delay=0.5)
    assert_builds(
        load(f'{CELLS}[synapses.g]\npre = "a"\npost = "a"\n{keys}'), synapses={"g": edges}
    )


@pytest.mark.parametrize(
    ("kind", "keys", "expected"),
    [
        ("poisson", 'rate = 5\nweight = 2\nport = "inh"', vessel.PoissonInput("a", 5, 2, "inh")),
        ("noise", "sd = 1\nmean = 2\ninterval = 3", vessel.NoiseInput("a", 1, 2, 3)),
        (
            "current",
            "amplitude = [1, 2]\nneurons = [2, 0]\nstart = 1\nstop = 2\nperiod = 3",
            vessel.CurrentInput("a", [1, 2], neurons=[2, 0], start=1, stop=2, period=3),
        ),
        ("current", "amplitude = [1, 2]\ntimes = [1, 4]", vessel.CurrentInput("a", [1, 2], [1, 4])),
        ("current", 'file = "ramp.csv"', vessel.CurrentInput("a", [1, 2], [1, 4])),
        (
            "current",
            'file = "each.csv"',
            vessel.CurrentInput("a", [[0, 5], [6, 5], [6, 7]], [1, 2, 3], neurons=[0, 2]),
        ),
    ],
)
def test_an_input_is_the_one_that_python_builds(load, kind, keys, expected):
    experiment = load(f'{CELLS}[inputs.i]\nkind = "{kind}"\ntarget = "a"\n{keys}')
    assert_builds(experiment, inputs={"i": expected})


@pytest.mark.parametrize(
    ("keys", "weights"),
    [
        ("", [1.5, 0.5, -1]),
        ('signs = "shiu2024"', [1.5, -0.5, -1]),
        ('signs = "signs.csv"', [-1.5, 0.5, 1]),
        ("signs = { ACH = 1, GLUT = -1, GABA = 1 }", [1.5, -0.5, 1]),
        ("min_contacts = 2", [1.5, -1]),
        ('layout = "edges"\ncolumns = { pre = "post", post = "pre" }', [1, 1.5, -0.5]),
    ],
)
def test_a_connectomes_weight_is_for_each_signed_contact(load, keys, weights):
    group = load(WORM + keys).network.synapses["all"]
    assert (group.weight.tolist(), group.rows.delays.tolist()) == (weights, [20])


@pytest.mark.parametrize(
    ("asked", "steps"),
    [("true", [15, 18, 22]), ("{ speed = 100, shortest = 1, longest = 5.5 }", [40, 50, 55])],
)
def test_a_connectomes_delays_may_be_estimated_from_distance(load, asked, steps):
    text = WORM.replace("delay = 2\n", "").replace('"cells.csv"', '["cells.csv", "places.csv"]')
    group = load(f"{text}estimated_delays = {asked}").network.synapses["all"]
    assert group.rows.delay_steps().tolist() == steps


def test_a_further_synapse_column_may_give_the_weight(load):
    text = WORM.replace("weight = 0.5", 'weight = { column = "Peak size", scale = 2 }')
    experiment = load(
        text.replace("wiring.csv", "measured.csv") + 'synapse_columns = ["Peak size"]'
    )
    assert experiment.connectomes["worm"].synapse_column("peak_size").tolist() == [0.5, 4, -1]
    assert experiment.network.synapses["all"].weight.tolist() == [3, 8, 4]


def test_by_gives_a_value_for_each_class_and_where_chooses_by_class(load):
    poke = '[inputs.i]\nkind = "noise"\ntarget = "worm"\nsd = 1\nwhere = { cell_class = "motor" }'
    network = load(WORM + poke).network
    model = network.populations["worm"].model
    assert network.populations["worm"].ids.values.tolist() == ["A", "B", "C"]
    assert (model.tau_m.tolist(), model.refractory.tolist()) == ([15, 20, 20], [1, 0.5, 0.5])
    assert network.inputs["i"].chosen.tolist() == [False, True, True]


def test_record_tables_sample_their_variables(load):
    tables = """
        record.v = { population = "worm" }
        record.i = { population = "worm", variable = "exc", neurons = ["C"], interval = 2.5 }
    """
    result = load(tables + WORM).simulation(threads=1).run(5)
    assert result.traces["worm", "exc"].t_ms.tolist() == [2.5, 5]
    assert result.traces["worm", "exc"].neuron_ids.tolist() == ["C"]
    expected = -35 - 30 * np.exp(-np.arange(1, 6)[:, None] / [15, 20, 20])
    np.testing.assert_allclose(result.voltages["worm"].values, expected, atol=1e-3)


def test_a_neuron_is_silent_while_any_table_says_so(load):
    experiment = load("""
        dt = 1
        populations.a = { model = "poisson", size = 3, rate = 1000 }
        silence.later = { population = "a", neurons = [0], start = 4, stop = 6 }
        silence.earlier = { population = "a", neurons = [0], start = 2, stop = 4 }
        silence.long = { population = "a", neurons = [1], stop = 7 }
        silence.short = { population = "a", neurons = [1, 2], start = 1, stop = 3 }
        silence.last = { population = "a", start = 8 }
    """)
    spikes = experiment.simulation(threads=1).run(10).spikes["a"]
    steps = [[step for step, _ in events(spikes.of(neuron))] for neuron in range(3)]
    assert steps == [[1, 2, 7, 8], [8], [1, 4, 5, 6, 7, 8]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_file_saved_on_another_system_reads_the_same(tmp_path, encoding, end):
    (tmp_path / "e.toml").write_bytes(("# µs\n" + CELLS).replace("\n", end).encode(encoding))
    assert_builds(load_experiment(tmp_path / "e.toml"))


def test_a_shipped_experiment_is_found_by_name_and_the_worm_answers_a_touch():
    experiment = load_experiment("celegans")
    assert (experiment.network.n_neurons, experiment.network.n_synapses) == (279, 2194)
    spikes = experiment.simulation(threads=1).run(300).spikes["worm"]
    assert spikes.t_ms.min() > 100
    assert set(spikes.neuron_ids) > {"ALML", "ALMR", "AVM"}
