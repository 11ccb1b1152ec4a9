import json
import tomllib

import pytest
from driving import command
from hypothesis import given, settings
from hypothesis import strategies as st

from vessel import InputError, load_experiment

GOOD = """\
dt = 0.1
duration = 5
seed = 1
[connectomes.worm]
edges = "wiring.csv"
neurons = ["cells.csv"]
signs = "default"
min_contacts = 1
[populations.worm]
model = "lif"
preset = "motor"
connectome = "worm"
tau_m = { by = "cell_class", values = { sensory = 10.0 }, default = 20.0 }
[populations.cells]
model = "lif"
size = 3
kernel = "alpha"
bias = [1, 2, 3]
v_init = { normal = [-60, 2], clip = [-70, -55] }
[populations.drive]
model = "spikes"
size = 2
file = "spikes.csv"
[synapses.wiring]
pre = "worm"
post = "worm"
connectome = "worm"
weight = 0.5
[synapses.feed]
pre = "drive"
post = "cells"
edges = "edges.csv"
[synapses.loop]
pre = "cells"
post = "cells"
indegree = 2
weight = 1.5
delay = { uniform = [1, 2] }
plasticity = { rule = "stdp", a_plus = 0.1, a_minus = 0.1, w_max = 2.0 }
[synapses.hyper]
pre = "cells"
post = "worm"
sources = [[0, 1]]
targets = [["A"]]
weight = 2.5
[inputs.rain]
kind = "poisson"
target = "worm"
where = { cell_class = "motor" }
rate = 100
weight = 3.5
start = 1
stop = 2
period = 3
[inputs.ramp]
kind = "current"
target = "cells"
times = [1, 2]
amplitude = [3, 4]
[record.v]
population = "cells"
variable = "v"
neurons = [0, 2]
interval = 0.5
[silence.one]
population = "drive"
start = 0.5
stop = 4
"""
FILES = {
    "wiring.csv": "pre,post,contacts\nA,B,3\n",
    "cells.csv": "id,cell_class,transmitter\nA,sensory,ACH\nB,motor,GABA\n",
    "spikes.csv": "neuron,t_ms\n1,0.5\n",
    "edges.csv": "pre,post,weight,delay\n1,2,1.5,1\n",
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    for name, content in FILES.items():
        (folder / name).write_text(content)
    return folder / "mine.toml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dt = 0.1", "dt = ", "is not valid TOML: Invalid value (at line 1"),
        ("dt = 0.1", "dt = 0", "dt must be positive"),
        ("dt = 0.1", 'dt = "0.1 ms"', "dt must be a finite number"),
        ("dt = 0.1", "dt = 0,1", "(at line 1, column 7): 'dt = 0,1'"),
        ("dt = 0.1", "dt =\u00a00.1", "it has a no-break space there"),
        ('"alpha"', "\u201calpha\u201d", "it has a left double quotation mark there"),
        ('"spikes.csv"', r'"data\spikes.csv"', "write a path with / in place of \\"),
        ('"spikes.csv"', r'"data\times.csv"', "write / in place of \\"),
        ("min_contacts = 1", "estimated_delays = true", "estimated_delays: delays cannot be"),
        ("min_contacts = 1", "estimated_delays = { sped = 1 }", "did you mean 'speed'"),
        ("min_contacts = 1", "estimated_delays = 300", "must be true, false or a table"),
        ("min_contacts = 1", "synapse_columns = [0]", "a list of the columns' headings"),
        ("weight = 0.5", 'weight = { column = "r" }', "weight: unknown synapse column 'r'"),
        ("weight = 0.5", 'weight = { column = "transmitter" }', "doesn't hold a number"),
        ("weight = 1.5", 'weight = { column = "r" }', "which only a connectome has"),
        ("duration = 5", "", "the key 'duration' is missing"),
        ("duration = 5", "duration = -5", "duration must be finite and not negative"),
        ("duration", "durration", "unknown key 'durration'; did you mean 'duration'?"),
        ("seed = 1", "seed = 1.5", "seed must be a whole number"),
        ("[populations.cells]", "[population.cells]", "did you mean 'populations'?"),
        ("[record.v]", "[record]", "record.population must be a table"),
        ("bias", "biass", "populations.cells: unknown key 'biass'; did you mean 'bias'?"),
        ("[1, 2, 3]", "[1, 2]", "populations.cells: bias needs one value or 3, but has 2"),
        ("[1, 2, 3]", "nan", "populations.cells: bias must be finite"),
        ("[1, 2, 3]", '"5 mV"', "populations.cells: bias must be a number"),
        ("[-60, 2]", "[-60]", "populations.cells: v_init: normal must be a list of two numbers"),
        ("normal", "gaussian", "populations.cells: v_init: unknown key 'gaussian'"),
        ('"alpha"', '"alfa"', "populations.cells: unknown kernel 'alfa'"),
        ('"spikes"', '"spike"', "populations.drive: unknown model 'spike'; did you mean 'spikes'?"),
        ('model = "spikes"', 'modle = "spikes"', "populations.drive: unknown key 'modle'"),
        ("size = 3", "", "populations.cells: needs exactly one of size, ids, connectome"),
        ("size = 3", "size = 0", "populations.cells: size must be a whole number of at least 1"),
        ("spikes.csv", "gone.csv", "gone.csv: no such file"),
        ("spikes.csv", "\\u0000", "populations.drive: '\\x00' is not the name of a file"),
        ("sensory = 10.0", "sensroy = 10.0", "populations.worm: tau_m: "),
        ('pre = "drive"', 'pre = "driv"', "synapses.feed: pre: unknown population 'driv'"),
        ("indegree = 2", "indegree = 2\nprobability = 1", "but has indegree and probability"),
        ("weight = 1.5", "", "synapses.loop: the key 'weight' is missing"),
        ("{ uniform = [1, 2] }", "0", "synapses.loop: delay must be at least one step (dt = 0.1)"),
        ('"edges.csv"', '"edges.csv"\ndelay = 1', "delay is both a key here and a column of"),
        ("a_plus = 0.1,", "", "synapses.loop: plasticity: the key 'a_plus' is missing"),
        ("[[0, 1]]", "[0, 1]", "synapses.hyper: each of sources must be a list"),
        ('target = "worm"', "", "inputs.rain: the key 'target' is missing"),
        ("rate = 100", "rate = -1", "inputs.rain: rate must be zero or more"),
        ("times = [1, 2]", "where = { a = 1 }", "inputs.ramp: where selects by attribute"),
        ("[0, 2]", "[0, 3]", "record.v: neurons: no neuron has the id 3"),
        ("[0, 2]", "[0.0]", "record.v: neurons must be a list of whole numbers or names"),
        ('variable = "v"', 'variable = "u"', "record.v: population 'cells': unknown variable 'u'"),
        ("start = 0.5", "start = -1", "silence.one: start must be finite and not negative"),
        ("stop = 4", "stop = 0.5", "silence.one: stop must be at least one step"),
    ],
)
def test_a_bad_file_exits_2_with_the_file_the_key_and_the_cause(path, capsys, old, new, message):
    assert GOOD.count(old) == 1
    path.write_text(GOOD.replace(old, new))
    status, output, errors = command(capsys, "run", path, "--out", path.parent / "run", "--json")
    assert (status, output) == (2, "")
    assert f"{path}: " in errors
    assert message in errors
    assert not (path.parent / "run").exists()


@pytest.mark.parametrize(
    ("name", "message"),
    [("celegnas", "did you mean 'celegans'?"), ("gone/experiment.toml", "there is no such file")],
)
def test_a_missing_experiment_exits_2(capsys, name, message):
    status, _, errors = command(capsys, "run", name)
    assert status == 2
    assert message in errors


def test_a_file_in_a_legacy_code_page_is_refused_with_its_line(path):
    path.write_bytes(("\n# µs\n" + GOOD).encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2 .* save it as UTF-8"):
        load_experiment(path)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def places(node, route=()):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield (*route, key)
            yield from places(node[key], (*route, key))


def loads_or_is_refused(path):
    try:
        network = load_experiment(path).network
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        network.check()


ODD = [None, True, 0, -1, 2.5, 1e-300, 1e300, 2**63, 10**400, float("nan"), float("inf"), "", "A"]
ODD += [[], [[]], [1, "A"], [[1], [2, 3]], {}, {"uniform": [0, 1e300]}, {"by": "cell_class"}]
PLACES = list(places(tomllib.loads(GOOD)))


def with_value(path, route, value):
    top = node = tomllib.loads(GOOD)
    for key in route[:-1]:
        node = node[key]
    node[route[-1]] = value
    if value is None:
        del node[route[-1]]
    path.write_text("\n".join(f"{key} = {as_toml(item)}" for key, item in top.items()))


def test_the_undamaged_file_loads(path):
    with_value(path, ["seed"], 5)
    assert load_experiment(path).network.seed == 5


@settings(max_examples=120)
@given(route=st.sampled_from(PLACES), value=st.sampled_from(ODD))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_value_in_any_place_loads_or_is_refused(path, route, value):
    with_value(path, route, value)
    loads_or_is_refused(path)


@settings(max_examples=60)
@given(at=st.integers(0, len(GOOD)), cut=st.integers(0, 30), added=st.binary(max_size=2))
def test_damaged_bytes_load_or_are_refused(path, at, cut, added):
    path.write_bytes(GOOD[:at].encode() + added + GOOD[at + cut :].encode())
    loads_or_is_refused(path)
